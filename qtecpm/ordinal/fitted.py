"""A CPM fitted to arrays."""

from dataclasses import dataclass, replace

import numpy as np

from qtecpm.numerics.arrays import Array, renumber
from qtecpm.numerics.basis import Basis
from qtecpm.numerics.design_matrix import DesignMatrix
from qtecpm.numerics.newton import Stop, thinned_rows
from qtecpm.numerics.sparse_basis import find_basis
from qtecpm.ordinal.censoring import categorise
from qtecpm.ordinal.likelihood import Likelihood
from qtecpm.ordinal.links import Link
from qtecpm.ordinal.solver import MAXITER, Solution, rank_regression, solve


@dataclass(frozen=True)
class OrdinalFit:
    """A solution, with the basis that maps it to the design's own columns."""

    basis: Basis
    solution: Solution

    @property
    def slopes(self) -> Array:
        """One slope for each design column, and zero for a redundant one."""
        return self.basis.transform @ self.solution.beta


def llf_under(fit: OrdinalFit, link: Link) -> float:
    """The greatest log-likelihood of the same rows under any link, or NaN if it is not found."""
    own, start = fit.solution, None
    if link is not own.likelihood.link:
        likelihood, stretch = (
            replace(own.likelihood, link=link),
            link.spread / own.likelihood.link.spread,
        )
        # With few rows a column, another start could find another of the Cauchit's maxima.
        has_one_peak = link.is_concave or thinned_rows(likelihood.z)
        if len(fit.basis.kept) and own.stop is Stop.CONVERGED and has_one_peak:
            below = own.likelihood.marginal_cdf
            alpha = link.ppf(below) + stretch * (own.alpha - own.likelihood.link.ppf(below))
            start = (alpha, stretch * own.beta) if (np.diff(alpha) > 0).all() else None
        if len(fit.basis.kept):
            start = start or rank_regression(likelihood, fit.basis)
        own = solve(likelihood, start, for_llf=True)
    return np.nan if own.stop is Stop.UNFINISHED else own.llf


def fit_ordinal(
    link: Link,
    x: DesignMatrix,
    codes: Array,
    weights: Array,
    like: OrdinalFit | None = None,
    maxiter: int = MAXITER,
    censored: Array | None = None,
    counts: Array | None = None,
) -> OrdinalFit:
    """Fit x (n, k) to rows sorted by outcome. ``like`` is a fit to similar rows, to start from."""
    some, nearby = thinned_rows(x) if like is None and maxiter == MAXITER else None, None
    if some:
        like = _thinned_fit(link, x, codes, weights, censored, some)
    if not codes[-1]:
        # With one outcome value, no slope has any effect.
        x = np.broadcast_to(0.0, x.shape)
    basis = find_basis(x, weights)
    likelihood, start = Likelihood(link, codes, basis.apply(x), weights, censored, counts), None
    if like and like.solution.stop is Stop.CONVERGED and like.solution.alpha.size:
        start = _start_from(like, x, likelihood, basis)
        nearby = _slope_covariance_from(like, likelihood, basis) if some else None
    elif len(basis.kept):
        start = rank_regression(likelihood, basis)
    return OrdinalFit(basis, solve(likelihood, start, maxiter, nearby))


def _thinned_fit(
    link: Link, x: DesignMatrix, codes: Array, weights: Array, censored: Array | None, some: slice
) -> OrdinalFit:
    if censored is None:
        return fit_ordinal(link, x[some], renumber(codes[some])[1], weights[some])
    # At least a code is strictly above the one before it, and at most one is below the next.
    found = categorise(codes[some] + 1 - censored[some], censored[some])
    order = np.argsort(found.codes, kind="stable")
    return fit_ordinal(
        link,
        x[some][order],
        found.codes[order],
        weights[some][order],
        censored=found.censored[order],
    )


def _start_from(
    like: OrdinalFit, x: DesignMatrix, likelihood: Likelihood, basis: Basis
) -> tuple[Array, Array]:
    """Carry the intercepts over by marginal probability, so that each gap suits its new weight."""
    slopes = like.slopes
    eta = x @ slopes - like.basis.centre @ slopes
    share = likelihood.weights / likelihood.weights.sum()
    old, new = (
        likelihood.link.ppf(data.marginal_cdf) for data in (like.solution.likelihood, likelihood)
    )
    alpha = new + np.interp(new, old, like.solution.alpha - old) - share @ eta
    return alpha, basis.least_squares((share * eta) @ likelihood.z)


def _slope_covariance_from(
    thinned: OrdinalFit, likelihood: Likelihood, basis: Basis
) -> Array | None:
    """The thinned fit's, in this basis and for this much weight. It serves for the first steps."""
    if not len(basis.kept) or not np.array_equal(thinned.basis.kept, basis.kept):
        return None
    change = np.linalg.solve(basis.transform[basis.kept], thinned.basis.transform[basis.kept])
    share = thinned.solution.likelihood.weights.sum() / likelihood.weights.sum()
    return share * change @ thinned.solution.information.slope_covariance @ change.T
