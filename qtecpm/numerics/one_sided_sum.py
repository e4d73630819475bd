"""Sums of a smooth kernel over the pairs on one side of the diagonal, in linear time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from qtecpm.numerics.arrays import Array
from qtecpm.numerics.kernel_sum import Kernel, kernel_sum

# Within cells this wide, polynomials of six terms match every link's CDF and density to 1e-10.
_WIDTH = 1 / 8
_ORDER = 6
_MOST_CELLS = 2**11
# Chebyshev's nodes, as offsets from a cell's middle.
_NODES = np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER) / 2
# Row k turns the values at the nodes into the coefficient of offset**k.
_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True))


@dataclass(frozen=True)
class Sources:
    """Ascending points with weights. Sums for several sets of targets share their moments."""

    points: Array
    weights: Array

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """Each one's cell, counted from the first's, and the running sums Σ w y^p of offsets y."""
        cells, y = _locate(self.points, self.points[0])
        running, term = np.zeros((_ORDER, len(y) + 1)), self.weights
        for power in range(_ORDER):
            np.cumsum(term, out=running[power, 1:])
            term = term * y
        return cells, running

    def take(self, part: slice) -> "Sources":
        """Some neighbours."""
        return Sources(self.points[part], self.weights[part])


def sum_above(kernel: Kernel, targets: Array, weighted: Sources) -> Array:
    """For each ascending target t, the sum of weight × kernel(t - source) over the sources above.

    The kernel and the error are as for ``kernel_sum``.
    """
    sources, weights = weighted.points, weighted.weights
    if not (len(targets) and len(sources)) or sources[-1] <= targets[0]:
        return np.zeros(len(targets))
    if targets[-1] < sources[0]:
        return kernel_sum(kernel, targets, sources, weights)
    low, high = min(targets[0], sources[0]), max(targets[-1], sources[-1])
    if high - low <= _MOST_CELLS * _WIDTH:
        return _in_cells(kernel, targets, weighted)

    # Too wide for one grid: halve both sets. All the upper sources lie above the lower targets.
    t, s = (points.searchsorted((low + high) / 2, "right") for points in (targets, sources))
    below, above = weighted.take(slice(s)), weighted.take(slice(s, None))
    lower = sum_above(kernel, targets[:t], below) + sum_above(kernel, targets[:t], above)
    return np.append(lower, sum_above(kernel, targets[t:], above))


def _locate(points: Array, origin: float) -> tuple[Array, Array]:
    """Each point's cell, and its offset from that cell's middle."""
    scaled = (points - origin) / _WIDTH
    cells = np.floor(scaled).astype(np.intp)
    return cells, scaled - cells - 0.5


def _in_cells(kernel: Kernel, targets: Array, sources: Sources) -> Array:
    """Between two cells d apart, the kernel is a polynomial Σ c[d, q, p] x^q y^p in the offsets.

    So the higher cells enter by a convolution of their moments Σ w y^p. A target's own cell enters
    by the moments of only its sources above that target, which a running sum gives.
    """
    (target_cells, x), (source_cells, running) = (
        _locate(targets, sources.points[0]),
        sources.moments,
    )
    cells = np.arange(min(target_cells[0], 0), max(target_cells[-1], source_cells[-1]) + 1)
    count, through_cell = len(cells), running[:, source_cells.searchsorted(cells, "right")]
    moments = np.diff(through_cell, prepend=0)

    gaps = _NODES[:, None] - _NODES - np.arange(count)[:, None, None]
    c = _COEFFICIENTS @ kernel(_WIDTH * gaps) @ _COEFFICIENTS.T
    own_cell, size = c[0].copy(), fft.next_fast_len(2 * count, real=True)
    c[0] = 0
    spectrum = np.einsum("fqp,pf->qf", fft.rfft(c, size, axis=0).conj(), fft.rfft(moments, size))
    by_cell = fft.irfft(spectrum, size)[:, :count] + own_cell @ through_cell

    polynomials = by_cell.take(target_cells - cells[0], axis=1)
    polynomials -= own_cell @ running.take(sources.points.searchsorted(targets, "right"), axis=1)
    total = polynomials[-1]
    for coefficient in polynomials[-2::-1]:
        total = total * x + coefficient
    return total
