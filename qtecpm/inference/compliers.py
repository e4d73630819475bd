"""The first stage's errors, and the test of a compliers' curve that falls."""

from typing import NamedTuple

import numpy as np

from qtecpm.effects.compliers import Compliers
from qtecpm.effects.functionals import Heights
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.inference.sampling import Sampling
from qtecpm.inference.sandwich.covariance import OwnTerms, covariance
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.student import two_sided_p

# Curves are compared at the outcomes that cut the rows into so many parts.
_PARTS = 12
# A fall or an error below this is rounding.
_ROUNDING = 1e-9


def first_stage(treated: CurveEstimate, sampling: Sampling) -> tuple[float, float]:
    """What the instrument adds to the chance of treatment, and its standard error."""
    assert isinstance(treated, Compliers)
    relative = np.sqrt(covariance([treated.influence_on_log_share()], sampling, [None]).item())
    return treated.share, abs(treated.share) * float(relative) * bool(relative > _ROUNDING)


class Fall(NamedTuple):
    """The clearest fall of a curve, between two support indices. -1 is below them all."""

    size: float
    std_error: float
    pvalue: float
    start: int
    end: int


def _points(arm: CurveEstimate) -> Array:
    shares = np.cumsum(arm.models.sample.ties) / arm.models.sample.ties.sum()
    return np.unique([-1, *shares.searchsorted(np.arange(1, _PARTS) / _PARTS), len(shares) - 1])


def _falls(arm: CurveEstimate, points: Array) -> Array:
    """From each point to each later one."""
    heights = np.append(0, arm.unrepaired[points[1:]])
    falls = np.triu(np.subtract.outer(heights, heights))
    return np.where(falls > _ROUNDING, falls, 0)


def may_fall(arm: CurveEstimate) -> bool:
    """A cheap screen: whether some fall exceeds the error that the weights alone would give it."""
    points, weights = _points(arm), arm.weights
    variances = weights.cdf_of(weights.ipw**2 / weights.counts, points[-1] + 1)
    variances = np.append(0, variances[points[1:]])
    return bool((_falls(arm, points) ** 2 > np.abs(np.subtract.outer(variances, variances))).any())


def clearest_fall(arm: CurveEstimate, sampling: Sampling) -> Fall:
    """No interval of outcomes can hold a negative share of compliers (Kitagawa, 2015).

    Each gets a one-sided test, and Bonferroni's rule joins those of both curves.
    """
    points, modelled = _points(arm), arm.models.outcome_side.conditionals.values()
    influence = arm.influence(Heights(points))
    if not all(isinstance(m, LocationShift) for m in modelled) and arm.models_outcome:
        # Quantile regressions have no scores.
        influence = OwnTerms(influence)
    matrix, falls = (
        covariance([influence], sampling, [None]),
        _falls(arm, points),
    )
    errors = np.sqrt(np.maximum(np.add.outer(*[np.diag(matrix)] * 2) - 2 * matrix, 0))
    deviates = ratio(falls, errors)
    start, end = np.unravel_index(deviates.argmax(), falls.shape)
    pvalue = two_sided_p(deviates[start, end], sampling.df) * len(points) * (len(points) - 1) / 2
    size, error = float(falls[start, end]), float(errors[start, end])
    return Fall(size, error, min(float(pvalue), 1.0), int(points[start]), int(points[end]))
