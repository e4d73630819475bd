"""Conditional distributions that differ between rows only by a shift on a link's scale."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from qtecpm.nuisance.score_terms import ScoreTerm
from qtecpm.numerics.arrays import Array, Rows
from qtecpm.numerics.basis import Basis
from qtecpm.numerics.design_matrix import DesignMatrix
from qtecpm.numerics.kernel_sum import kernel_sum
from qtecpm.ordinal.links import EDGE, Link


def loadings_of(scores: Array) -> Array:
    """Summation by parts: E g(Y) = g(t_J) + loadings @ F, where ``scores`` is g on the support."""
    return -np.diff(scores, append=scores[-1])


class Differentiable(Protocol):
    """A model that can say how each row moves its cuts and slopes."""

    basis: Basis

    def point_term(self, cuts: Array, d_cut: Array, d_slopes: Array) -> ScoreTerm:
        """For estimates that each depend on one cut, given a row of gradients for each."""

    def influence(self, d_cuts: Array, d_slopes: Array) -> Array:
        """Each row's effect on one estimate that depends on all cuts."""


@dataclass(frozen=True)
class LocationShift:
    """m[j, i] = link.cdf(edges[place[j]] - eta[i]), for the rows of the design x.

    ``place`` is (J,), ``eta`` (n,) and x (n, k). ``edges`` are the model's cuts between -EDGE and
    EDGE, so edge e is cut e - 1. Sums over a whole side of m are convolutions, which cost O(n).
    """

    link: Link
    edges: Array
    place: Array
    x: DesignMatrix
    eta: Array
    model: Differentiable

    @classmethod
    def of(
        cls,
        link: Link,
        cuts: Array,
        place: Array,
        x: DesignMatrix,
        slopes: Array,
        model: Differentiable,
    ) -> Self:
        """Make one from a model's cuts, and its slopes in the design's own columns."""
        eta = model.basis.centred_times(x, slopes)
        return cls(link, np.concatenate([[-EDGE], cuts, [EDGE]]), place, x, eta, model)

    def sum_of_z(self, weights: Array, rows: Rows) -> Array:
        """weights @ z[rows], where z is the design in the model's basis."""
        return self.model.basis.weighted_sum(weights, self.x[rows])

    def cdf(self, at: Array, rows: Rows) -> Array:
        return self.link.cdf_table(self.edges[self.place[at]], self.eta[rows])

    def cdf_each(self, at: Array, rows: Array) -> Array:
        return self.link.cdf(self.edges[self.place[at]] - self.eta[rows])

    def density(self, at: Array, rows: Rows, cdf: Array) -> Array:
        """The derivative in the cut of ``cdf``, which is ``cdf(at, rows)``."""
        return self.link.pdf_table(self.edges[self.place[at]], self.eta[rows], cdf)

    def sum_over_rows(self, rows: Rows, weights: Array) -> Array:
        link, cuts, eta = self.link, self.edges[1:-1], self.eta[rows]
        inner = kernel_sum(
            lambda u: link.cdf(link.smooth * u), cuts / link.smooth, eta / link.smooth, weights
        )
        return np.concatenate([[0.0], inner, [weights.sum()]]).take(self.place)

    def sum_over_support(self, loadings: Array, rows: Rows) -> Array:
        by_edge = np.bincount(self.place, loadings, len(self.edges))
        inner = kernel_sum(
            lambda u: self.link.cdf(-u), self.eta[rows], self.edges[1:-1], by_edge[1:-1]
        )
        return inner + by_edge[-1]

    def by_cut(self, loadings: Array) -> Array:
        """Loadings on the support, added up for each cut."""
        return np.bincount(self.place, loadings, len(self.edges))[1:-1]

    def means(self, support: Array, rows: Rows) -> Array:
        return support[-1] + self.sum_over_support(loadings_of(support), rows)

    def influence_on_means(self, support: Array, rows: Rows, weights: Array) -> Array:
        """The model's share in the influence on means(support, rows) @ weights."""
        return self.influence(loadings_of(support), rows, weights)

    def point_term(self, at: Array, d_cut: Array, d_slopes: Array) -> ScoreTerm | None:
        """The model's share in the influence on sums of m[at], given their gradients."""
        cuts = len(self.edges) - 2
        if not cuts:
            return None
        # Beyond the cuts the density, and so the gradient, is zero.
        return self.model.point_term(np.clip(self.place[at] - 1, 0, cuts - 1), d_cut, d_slopes)

    def influence(self, loadings: Array, rows: Rows, weights: Array) -> Array:
        """The model's share in the influence on loadings @ m[:, rows] @ weights."""
        return WeightedRows(self, rows, weights).influence(loadings)

    def sums_and_slopes(self, loadings: Array, rows: Rows) -> Array:
        """``sum_over_support``, and its derivative in each row's eta, (2, rows)."""
        link, by_edge = self.link, np.bincount(self.place, loadings, len(self.edges))
        both = kernel_sum(
            lambda u: np.array([link.cdf(-u), -link.pdf(-u)]),
            self.eta[rows],
            self.edges[1:-1],
            by_edge[1:-1],
        )
        both[0] += by_edge[-1]
        return both


@dataclass(frozen=True)
class WeightedRows:
    """The sums m[:, rows] @ weights. Their functionals share the derivatives in the cuts."""

    m: LocationShift
    rows: Rows
    weights: Array

    @cached_property
    def _d_cuts(self) -> Array:
        m = self.m
        return kernel_sum(m.link.pdf, m.edges[1:-1], m.eta[self.rows], self.weights)

    def influence(self, loadings: Array, slopes: Array | None = None) -> Array:
        """The model's share in that on loadings @ sums, given any ``sums_and_slopes``."""
        m, cuts, by_cut = self.m, self.m.edges[1:-1], self.m.by_cut(loadings)
        if not len(cuts):
            return np.zeros(len(m.eta))
        if slopes is None:
            slopes = -kernel_sum(lambda u: m.link.pdf(-u), m.eta[self.rows], cuts, by_cut)
        return m.model.influence(
            by_cut * self._d_cuts, m.sum_of_z(self.weights * slopes, self.rows)
        )
