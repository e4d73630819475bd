"""A CPM fitted to arrays."""

from dataclasses import dataclass

import numpy as np

from qtecpm.numerics.arrays import Array, renumber
from qtecpm.numerics.basis import Basis, orthonormalise
from qtecpm.numerics.newton import Stop
from qtecpm.ordinal.likelihood import Likelihood
from qtecpm.ordinal.links import Link
from qtecpm.ordinal.solver import MAXITER, Solution, marginal_cdf, solve
from qtecpm.phrases import listing

_THINNING = 16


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
) -> OrdinalFit:
    """Fit rows sorted by outcome. ``like`` is a fit to similar rows, to start from."""
    if like is None and maxiter == MAXITER and len(codes) > _THINNING * max(1000, 20 * x.shape[1]):
        # Most of the way to the solution is travelled more cheaply on some of the rows.
        some = slice(_THINNING // 2, None, _THINNING)
        like = fit_ordinal(link, x[some], renumber(codes[some])[1], weights[some])
    # With one outcome value, no slope has any effect.
    basis, z = orthonormalise(x if codes[-1] else np.zeros_like(x), weights)
    likelihood = Likelihood(link, codes, z, weights)
    usable = like is not None and like.solution.stop is Stop.CONVERGED and like.solution.alpha.size
    start = _start_from(like, x, likelihood) if like and usable else None
    return OrdinalFit(basis, solve(likelihood, start, maxiter))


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


def trouble(model: str, stop: Stop, basis: Basis, direction: Array, names: list[str]) -> list[str]:
    """What to tell the user about a solver that did not reach a finite maximum."""
    if stop is Stop.CONVERGED:
        return []
    columns = listing(names[i] for i in basis.leading_columns(direction))
    if stop is Stop.SEPARATED:
        return [
            f"Separation in {model}: some rows are predicted perfectly by {columns}, so the "
            "coefficient is infinite and its standard error means nothing. Merge sparse levels "
            "or drop the term."
        ]
    return [
        f"Fitting {model} did not converge, and its estimates are unreliable. It was still "
        f"moving along {columns}: look for separation or extreme values there, or try another link."
    ]
