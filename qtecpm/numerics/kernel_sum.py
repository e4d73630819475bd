"""Sums of a smooth kernel over all pairs of two point sets, in linear time."""

from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy import fft
from scipy.fft import next_fast_len

from qtecpm.numerics.arrays import Array, chunks

Kernel: TypeAlias = Callable[[Array], Array]

# Six-point interpolation at this spacing errs by under 1e-10 for every link's CDF and density.
_SPACING = 1 / 64
_ORDER = 6
_MOST_NODES = 2**16
# Up to this many pairs the plain sum is faster.
_FEW_PAIRS = 2**13
# Between sets further apart than this the kernel is smoother, and the grid coarser in proportion.
_NEAR = 4
# Row k turns the values at a cell's six nodes into the coefficient of offset**k.
_COEFFICIENTS = np.linalg.inv(np.vander(np.arange(_ORDER) - (_ORDER - 1) / 2, increasing=True))


def kernel_sum(kernel: Kernel, targets: Array, sources: Array, weights: Array) -> Array:
    """For each target t, the sum over i of ``weights[i] * kernel(t - sources[i])``.

    The error is below 1e-10 times the sum of the absolute weights. The kernel must vary on a
    scale of one near zero, and on the scale of its argument further out. Several kernels may
    be stacked along a first axis, which the result then has too.
    """
    if min(len(targets), len(sources)) <= 2 or len(targets) * len(sources) <= _FEW_PAIRS:
        return _directly(kernel, targets, sources, weights)
    low, high = targets.min(), targets.max()
    first, last = sources.min(), sources.max()
    distance = max(low - last, first - high)
    spacing = _SPACING * max(1.0, distance / _NEAR)
    if (high - low) + (last - first) <= _MOST_NODES * spacing:
        return _on_grid(kernel, targets - low, sources - first, weights, low - first, spacing)

    # Too wide for one grid: halve the wider set. Distant parts then get coarse grids.
    if high - low >= last - first:
        left = targets <= (low + high) / 2
        halves = [kernel_sum(kernel, targets[part], sources, weights) for part in (left, ~left)]
        total = np.empty((*halves[0].shape[:-1], len(targets)))
        total[..., left], total[..., ~left] = halves
        return total
    left = sources <= (first + last) / 2
    return kernel_sum(kernel, targets, sources[left], weights[left]) + kernel_sum(
        kernel, targets, sources[~left], weights[~left]
    )


def _directly(kernel: Kernel, targets: Array, sources: Array, weights: Array) -> Array:
    parts = [*chunks(len(sources), len(targets))] or [slice(0)]
    return reduce(np.add, (kernel(targets[:, None] - sources[x]) @ weights[x] for x in parts))


def _locate(points: Array) -> tuple[Array, Array]:
    """Each point's grid cell, and its offset from that cell's middle."""
    cell = points.astype(np.intp)
    return cell, points - cell - 0.5


def _on_grid(
    kernel: Kernel, targets: Array, sources: Array, weights: Array, shift: float, spacing: float
) -> Array:
    """Spread the weights over grid nodes, convolve, and interpolate to the targets."""
    cells = int(sources.max() / spacing) + 1
    moments = np.zeros((_ORDER, cells))
    for part in chunks(len(sources), 4, least=cells):
        cell, offset = _locate(sources[part] / spacing)
        term = weights[part]
        for power in range(_ORDER):
            moments[power] += np.bincount(cell, term, cells)
            term = term * offset
    mass = np.zeros(cells + _ORDER - 1)
    for node, share in enumerate(_COEFFICIENTS.T @ moments):
        mass[node : node + cells] += share

    nodes = int(targets.max() / spacing) + _ORDER
    samples = kernel(shift + spacing * np.arange(1 - len(mass), nodes))
    size = next_fast_len(samples.shape[-1], real=True)
    values = fft.irfft(fft.rfft(np.atleast_2d(samples), size) * fft.rfft(mass, size), size)
    values, count = values[:, len(mass) - 1 :], nodes - _ORDER + 1
    by_node = np.stack([values[:, node : node + count] for node in range(_ORDER)], axis=1)
    polynomials, total = _COEFFICIENTS @ by_node, np.empty((len(values), len(targets)))
    for part in chunks(len(targets), 4):
        cell, offset = _locate(targets[part] / spacing)
        for polynomial, value in zip(polynomials, total[:, part], strict=True):
            value[:] = polynomial[-1].take(cell)
            for coefficient in polynomial[-2::-1]:
                value *= offset
                value += coefficient.take(cell)
    return total.reshape(*samples.shape[:-1], -1)
