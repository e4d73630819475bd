"""The error of a step curve at a level p, which usually lies between two of its heights."""

from collections.abc import Callable

import numpy as np

from qtecpm.effects.curves import Curve
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.effects.scales import Scale
from qtecpm.inference.intervals.pushing import is_near_point_mass
from qtecpm.numerics.arrays import Array, ratio

_LEAST_VARIANCE = 1e-12
# In standard errors above a level: a 95% limit, and the points at which a later one is looked for.
_STEPS_BEYOND = np.array([1.96, 2.5, 3.5, 6])


def binomial_errors(arm: CurveEstimate, levels: Array) -> Array:
    """sqrt{p (1 - p) / effective size}: the CDF's errors, were the arm a simple sample."""
    return np.sqrt(levels * (1 - levels) / arm.weights.effective_size)


def errors_at_levels(arm: CurveEstimate, levels: Array, centres: Array, std_errors: Array) -> Array:
    """Carry the CDF's errors from the nearest support values to the levels themselves.

    A probability near 0 or 1 has a small error only because it is there. As in Wilson's
    interval, the variance is taken to grow with p (1 - p).
    """
    nearest = arm.curve.at(arm.curve.nearest_inner(centres))
    growth = levels * (1 - levels) / np.maximum(nearest * (1 - nearest), _LEAST_VARIANCE)
    binomial = binomial_errors(arm, levels)
    grown = np.minimum(std_errors * np.sqrt(np.maximum(growth, 1)), std_errors + binomial)
    return np.where(std_errors > 0, grown, binomial)


def growth_of_errors(
    curve: Curve, levels: Array, std_errors: Array, errors_at: Callable[[Array], Array]
) -> Array:
    """By what factor censoring has raised a curve's error where it leaves each level behind.

    That is the first point that is significantly above the level by its own error, or else the
    last. Each error is carried to the level, so that without censoring it would be the level's own.
    """
    indices = curve.nearest_inner(levels[:, None] + std_errors[:, None] * _STEPS_BEYOND)
    distinct, places = np.unique(indices, return_inverse=True)
    heights, errors = curve.at(indices), errors_at(distinct)[places].reshape(indices.shape)
    errors *= np.sqrt(ratio((levels * (1 - levels))[:, None], heights * (1 - heights)))
    is_above = heights - _STEPS_BEYOND[0] * errors >= levels[:, None]
    is_above[:, -1] = True
    found = errors[np.arange(len(levels)), is_above.argmax(axis=1)]
    # A level that is not left behind even by its own error has no upper limit to move.
    return np.where(
        curve.cdf[-1] > levels + _STEPS_BEYOND[0] * std_errors, np.maximum(found / std_errors, 1), 1
    )


def near_point_masses(
    arm: CurveEstimate, centres: Array, std_errors: Array, scale: Scale
) -> list[bool]:
    """Which of an arm's quantiles are near a point mass or a gap."""
    curve, ties = arm.curve, arm.models.sample.ties
    if scale.is_ratio and curve.support[0] > 0:
        # Gaps are judged as they would be for the outcome's logarithm.
        curve = Curve(scale.link(curve.support), curve.cdf)
    pairs = zip(centres, std_errors, strict=True)
    return [is_near_point_mass(curve, ties, centre, std_error) for centre, std_error in pairs]
