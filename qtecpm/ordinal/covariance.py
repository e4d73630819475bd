"""The covariance of a CPM's estimates: from its information, or by the sandwich.

In the notation of ``information.py``, an error in the intercepts is e + inv(T) B dbeta, where
e = inv(T) Σ s_alpha is what it would be were the slopes known. So any variance follows from those
of e and of the slopes, and their covariance. Under the model that covariance is zero.
"""

from functools import cached_property

import numpy as np

from qtecpm.numerics.arrays import Array, chunks, membership_of
from qtecpm.ordinal.solver import Solution

# A sandwich's variance of e is exact at this many cuts, and interpolated between them.
_MOST_EXACT_CUTS = 128
_ROUNDING = 1 - 1e-9


def _held_by_neighbours(errors: Array, alpha: Array) -> Array:
    """min over k of errors[k] + |alpha[j] - alpha[k]| / 2, by a running minimum from each end.

    Intercepts are ordered, so two standard errors take one no further than they take the others.
    """
    half = alpha / 2
    from_below = np.minimum.accumulate(errors - half) + half
    from_above = np.minimum.accumulate((errors + half)[::-1])[::-1] - half
    return np.minimum(from_below, from_above)


class Covariance:
    """The inverse of the observed information. Slopes are in the fit's basis."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution

    @cached_property
    def of_slopes(self) -> Array:
        """(k, k)."""
        if not self.solution.beta.size:
            return np.zeros((0, 0))
        return self.solution.information.slope_covariance

    @cached_property
    def crossed(self) -> Array | None:
        """That of e and the slopes, (J - 1, k), or None if it is zero."""
        return None

    def of_cuts(self, cuts: Array) -> Array:
        """The variance of e at these cuts."""
        flat, errors = self.flat
        variances = self.solution.information.intercepts.inverse_diagonal.copy()
        variances[flat] = errors**2
        return variances[cuts]

    @cached_property
    def flat(self) -> tuple[Array, Array]:
        """The flat intercepts, and their errors as their neighbours hold them.

        One that is within twice its error without covariates is not flat.
        """
        solution, likelihood = self.solution, self.solution.likelihood
        rows, variances = likelihood.copies.sum(), solution.information.intercepts.inverse_diagonal
        errors = np.sqrt(variances * likelihood.weights.sum() / rows)
        below, link = likelihood.marginal_cdf, likelihood.link
        plain = np.sqrt(below * (1 - below) / rows) / link.pdf(link.ppf(below))
        held = np.maximum(_held_by_neighbours(errors, solution.alpha), 2 * plain)
        flat = np.flatnonzero(held < errors * _ROUNDING)
        return flat, held[flat]

    def of_sums(self, loadings: Array) -> Array:
        """The variance of loadings' e for each column of (J - 1, m)."""
        intercepts = self.solution.information.intercepts
        return (loadings * intercepts.solve(loadings)).sum(axis=0)


class Sandwich(Covariance):
    """The sum of squares of the units' influences. G ``clusters`` get the factor G / (G - 1)."""

    def __init__(self, solution: Solution, clusters: Array | None) -> None:
        super().__init__(solution)
        self._factor = 1.0 if clusters is None else 1 + 1 / clusters.max()
        self._membership = None if clusters is None else membership_of(clusters)
        if clusters is None and (counts := solution.likelihood.counts) is not None:
            # c equal rows, each with a c-th of the influence, give a c-th of its square.
            self._membership = membership_of(np.arange(len(counts)), 1 / np.sqrt(counts))

    def _totals(self, by_row: Array) -> Array:
        return by_row if self._membership is None else self._membership @ by_row

    @cached_property
    def of_slopes(self) -> Array:
        if not self.solution.beta.size:
            return np.zeros((0, 0))
        information = self.solution.information
        bread = information.slope_covariance
        return self._factor * bread @ information.efficient_gram(self._membership) @ bread

    @cached_property
    def crossed(self) -> Array | None:
        information, likelihood = self.solution.information, self.solution.likelihood
        if not self.solution.beta.size:
            return None
        influences = self._totals(information.efficient_scores) @ information.slope_covariance
        by_cut, cells = np.empty((likelihood.cuts, influences.shape[1])), information.cells
        for column, of_units in enumerate(influences.T):
            own = of_units if self._membership is None else self._membership.T @ of_units
            by_cut[:, column] = likelihood.by_cut(-cells.lower * own, cells.upper * own)
        return self._factor * information.floored.solve(by_cut)

    def of_cuts(self, cuts: Array) -> Array:
        exact, count = np.unique(cuts), self.solution.likelihood.cuts
        if len(exact) > _MOST_EXACT_CUTS:
            exact = exact[np.linspace(0, len(exact) - 1, _MOST_EXACT_CUTS).astype(int)]
        variances = np.empty(len(exact))
        for part in chunks(len(exact), count):
            variances[part] = self.of_sums((np.arange(count)[:, None] == exact[part]) * 1.0)
        modelled = self.solution.information.floored.inverse_diagonal
        return (
            np.interp(cuts, exact, variances / modelled[exact]) * modelled[cuts]
            if len(cuts)
            else variances
        )

    def of_sums(self, loadings: Array) -> Array:
        information = self.solution.information
        totals = (
            self._totals(information.row_scores(x)) for x in information.floored.solve(loadings).T
        )
        return self._factor * np.array([x @ x for x in totals])
