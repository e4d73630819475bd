"""A CPM fitted to arrays."""

from dataclasses import dataclass

import numpy as np

from qtecpm.numerics.arrays import Array, renumber
from qtecpm.numerics.basis import Basis, orthonormalise
from qtecpm.numerics.newton import Stop
from qtecpm.ordinal.censoring import categorise
from qtecpm.ordinal.likelihood import Likelihood
from qtecpm.ordinal.links import Link
from qtecpm.ordinal.solver import MAXITER, Solution, marginal_cdf, solve

# A large fit starts from one to every 16th row, if that leaves this many in all and a column.
_THINNING = 16
_THINNED_ROWS, _THINNED_ROWS_A_COLUMN = 1000, 20


@dataclass(frozen=True)
class OrdinalFit:
    """A solution, with the basis that maps it to the design's own columns."""

    basis: Basis
    solution: Solution

    @property
    def slopes(self) -> Array:
        """One slope for each design column, and zero for a redundant one."""
        return self.basis.transform @ self.solution.beta


def fit_ordinal(
    link: Link,
    x: Array,
    codes: Array,
    weights: Array,
    like: OrdinalFit | None = None,
    maxiter: int = MAXITER,
    censored: Array | None = None,
) -> OrdinalFit:
    """Fit x (n, k) to rows sorted by outcome. ``like`` is a fit to similar rows, to start from."""
    is_large = len(codes) > _THINNING * max(_THINNED_ROWS, _THINNED_ROWS_A_COLUMN * x.shape[1])
    if like is None and maxiter == MAXITER and is_large:
        # Most of the way to the solution is travelled more cheaply on some of the rows.
        like = _thinned_fit(link, x, codes, weights, censored)
    # With one outcome value, no slope has any effect.
    basis, z = orthonormalise(x if codes[-1] else np.zeros_like(x), weights)
    likelihood = Likelihood(link, codes, z, weights, censored)
    usable = like is not None and like.solution.stop is Stop.CONVERGED and like.solution.alpha.size
    start = _start_from(like, x, likelihood) if like and usable else None
    return OrdinalFit(basis, solve(likelihood, start, maxiter))


def _thinned_fit(
    link: Link, x: Array, codes: Array, weights: Array, censored: Array | None
) -> OrdinalFit:
    some = slice(_THINNING // 2, None, _THINNING)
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


def _start_from(like: OrdinalFit, x: Array, likelihood: Likelihood) -> tuple[Array, Array]:
    """Carry the intercepts over by marginal probability, so that each gap suits its new weight."""
    slopes = like.slopes
    eta = x @ slopes - like.basis.centre @ slopes
    share = likelihood.weights / likelihood.weights.sum()
    old, new = (
        likelihood.link.ppf(marginal_cdf(data)) for data in (like.solution.likelihood, likelihood)
    )
    alpha = new + np.interp(new, old, like.solution.alpha - old) - share @ eta
    return alpha, (share * eta) @ likelihood.z
