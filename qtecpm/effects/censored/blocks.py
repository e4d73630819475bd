"""Blocks of time, on which the parts of a curve that are not kernel sums take linear time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qtecpm.effects.functionals import Functionals
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.numerics.arrays import Array, Rows, chunks, ratio

_BLOCKS = 32
_KEPT_CELLS = 10**7
# No chance of surviving, or of being uncensored, is taken to be less.
LEAST_CHANCE = 1e-12


class Blocks:
    """K blocks with equally many event times, between the K + 1 support indices ``nodes``.

    The first node, -1, lies before all times. A time belongs to its nearest node, whose *cell* ends
    at ``cell_ends``, (K,). With no more than ``_BLOCKS`` event times each is a node, and all is
    exact.
    """

    def __init__(self, event: LocationShift, competing: LocationShift | None = None) -> None:
        is_event = np.diff(event.place, prepend=0) > 0
        is_other = np.diff(competing.place, prepend=0) > 0 if competing else np.zeros_like(is_event)
        times = np.concatenate([[-1], np.flatnonzero(is_event | is_other), [len(is_event)]])
        ranks = np.unique(np.linspace(0, len(times) - 2, _BLOCKS + 1).round().astype(int))
        self.nodes = times[ranks]
        self.cell_ends = times[(ranks[:-1] + ranks[1:]) // 2 + 1] - 1

        self._size, self._times = len(is_event), np.flatnonzero(is_event)
        self._of_time = self.nodes.searchsorted(self._times) - 1
        self._counts = self._sums(np.ones(len(self._times)))
        # For a block's events, the mean share of its competing times that came before, (K, 1).
        passed = np.append(0, np.cumsum(is_other))
        before = ratio(self._sums(passed[self._times]), self._counts) - passed[self.nodes[:-1] + 1]
        self.lags = ratio(before * (self._counts > 0), np.diff(passed[self.nodes + 1]))[:, None]

    def __len__(self) -> int:
        return len(self.cell_ends)

    def _sums(self, by_time: Array) -> Array:
        return np.bincount(self._of_time, by_time, len(self))

    def curve_of(self, gains: Array) -> Array:
        """The function on the support that spreads each block's gain over its event times, (J,)."""
        steps = ratio(gains, self._counts)[self._of_time]
        return np.cumsum(np.bincount(self._times, steps, self._size))

    def loadings(self, functionals: Functionals) -> Array:
        """The derivatives of L functionals of that function in the gains, (L, K)."""
        return ratio(np.array([*map(self._sums, functionals.observed(self._times))]), self._counts)


class RowTable:
    """Numbers for each block and row, (..., K, rows), which ``compute`` gives for some of the rows.

    Each estimand reads them, so they are kept if ``may_keep`` and they are not too many.
    """

    def __init__(self, compute: Callable[[slice], Array], rows: int, may_keep: bool) -> None:
        self._compute, self._parts = compute, list(row_chunks(rows))
        self._is_kept = may_keep and rows * _BLOCKS <= _KEPT_CELLS
        self._kept: dict[int, Array] = {}

    def _part(self, part: slice) -> Array:
        if part.start in self._kept:
            return self._kept[part.start]
        values = self._compute(part)
        if self._is_kept:
            self._kept[part.start] = values
        return values

    def over_rows(self, weights: Array) -> Array:
        """The table times a vector, (..., K)."""
        return np.sum([self._part(x) @ weights[x] for x in self._parts], axis=0)

    def over_blocks(self, loadings: Array) -> Array:
        """Loadings, (L, K), times the table, (..., L, rows)."""
        return np.concatenate([loadings @ self._part(x) for x in self._parts], axis=-1)


def row_chunks(rows: int) -> Iterator[slice]:
    """As many rows at a time as have their blocks in the processor's cache."""
    return chunks(rows, 4 * _BLOCKS)


class Survivals(NamedTuple):
    """One CPM's chances of getting past some times, and their derivatives in eta, (times, rows)."""

    chances: Array
    densities: Array

    @classmethod
    def of(cls, m: LocationShift, at: Array, rows: Rows, with_densities: bool) -> "Survivals":
        """At support indices, where -1 is before all."""
        edges, eta = m.edges[edges_at(m, at)], m.eta[rows]
        cdf = m.link.cdf_table(edges, eta)
        densities = m.link.pdf_table(edges, eta, cdf) if with_densities else cdf[:0]
        return cls(np.maximum(np.subtract(1, cdf, out=cdf), LEAST_CHANCE, out=cdf), densities)


def edges_at(m: LocationShift, at: Array) -> Array:
    """Which of a model's edges holds at support indices, where -1 is before all."""
    return np.where(at < 0, 0, m.place[at])


class Gradient:
    """That of the K blocks' gains in one CPM: in its edges ``at`` some times, and in its slopes."""

    def __init__(self, m: LocationShift, at: Array, blocks: int) -> None:
        self.m, self.at = m, at
        self.by_edge = np.zeros((blocks, len(at)))
        self._by_slope = np.zeros((blocks, len(m.model.basis.kept)))

    def add_to_slopes(self, d_eta: Array, rows: Rows) -> None:
        """``d_eta``, (K, rows), has the gains' derivatives in each row's linear predictor."""
        if self._by_slope.size:
            self._by_slope += self.m.sum_of_z(d_eta, rows)

    def of(self, loadings: Array) -> tuple[Array, Array]:
        """One functional's, in all the model's edges and in its slopes."""
        by_edge = np.bincount(edges_at(self.m, self.at), loadings @ self.by_edge, len(self.m.edges))
        return by_edge, loadings @ self._by_slope
