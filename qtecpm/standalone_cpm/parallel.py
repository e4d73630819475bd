"""A separate binary regression at each of some cuts, to check the CPM's one slope for all."""

from typing import NamedTuple

import numpy as np

from qtecpm.errors import EstimationError
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.newton import Stop
from qtecpm.ordinal import prediction
from qtecpm.ordinal.fitted import fit_ordinal
from qtecpm.standalone_cpm.fitted import FittedCPM

_SHARES = np.linspace(0.1, 0.9, 9)


class ByCut(NamedTuple):
    """``cuts``, (C,), index the intercepts. ``effects`` is (3, contrasts, C), with both limits."""

    cuts: Array
    effects: Array


def _cuts(fitted: FittedCPM) -> Array:
    """Those nearest the deciles, among the cuts at which every row's side is known."""
    likelihood = fitted.fit.solution.likelihood
    cuts, codes, sides = np.arange(likelihood.cuts), likelihood.codes, likelihood.censored
    if sides is not None:
        cuts = cuts[codes[sides < 0].max(initial=0) : codes[sides > 0].min(initial=len(cuts))]
    if len(cuts) > len(_SHARES):
        cuts = np.unique(
            cuts[np.abs(likelihood.marginal_cdf[cuts] - _SHARES[:, None]).argmin(axis=1)]
        )
    if len(cuts) < 2:
        cause = (
            "has only one cut"
            if sides is None
            else "has censored rows on an unknown side of its cuts"
        )
        raise EstimationError(
            f"plot('parallel') compares the slopes at several cuts, but {fitted.scale.name!r} "
            f"{cause}. Use plot('residuals')."
        )
    return cuts


def effects_by_cut(fitted: FittedCPM, differences: Array, critical: float) -> ByCut:
    """For some ``differences`` of rows of the design. A cut whose fit separates has NaN."""
    likelihood, cuts = fitted.fit.solution.likelihood, _cuts(fitted)
    effects = np.full((3, len(differences), len(cuts)), np.nan)
    for column, cut in enumerate(cuts):
        above = (likelihood.codes > cut).astype(np.intp)
        binary = fit_ordinal(
            likelihood.link, likelihood.z, above, likelihood.weights, counts=likelihood.counts
        )
        if binary.solution.stop is Stop.CONVERGED:
            z = differences @ fitted.fit.basis.transform @ binary.basis.transform
            estimate, _, *limits = prediction.linear(
                fitted.covariance_of(binary.solution), z, critical
            )
            effects[..., column] = estimate, *limits
    return ByCut(cuts, effects)
