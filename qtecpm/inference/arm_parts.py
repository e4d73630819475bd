"""Each arm's part in each effect, as a number that can be compared between fits.

That is the arm's own value, or for a pushed quantile the height of its curve at a
fixed point nearby. An effect that has no arms' values, like WIN, gives each arm half.
"""

from collections.abc import Callable

import numpy as np

from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.estimates import Estimates
from qtecpm.numerics.arrays import Array


def rows_where(estimates: Estimates, holds: Callable[[Estimand], bool]) -> Array:
    """Which effects have such an estimand, (E,)."""
    comparisons = estimates.comparisons
    return np.repeat([holds(x.estimand) for x in comparisons], [len(x.levels) for x in comparisons])


def error_signs(estimates: Estimates) -> Array:
    """-1 where an arm's value moves against the error that ``ArmErrors`` describes, (E,)."""
    falls = rows_where(estimates, lambda x: x.opposes_gradient(estimates.request))
    return np.where(falls, -1, 1)


def unscaled_values(estimates: Estimates, effects: Array, arm_values: Array) -> Array:
    """The arms' values, (..., E, 2). Without any, both hold the effect, with odds as a chance.

    A quantile that is not reached stands at the last outcome, as only its curve is compared.
    """
    values = np.where(np.isinf(arm_values), estimates.support[-1], arm_values)
    lacking = ~rows_where(estimates, lambda x: x.has_arm_values)
    scale = estimates.scale
    values[..., lacking, :] = scale.inverse(scale.on_link_scale(effects[..., lacking, None]))
    return values


def error_loadings(estimates: Estimates) -> Array:
    """What turns deviations of those values into the arms' errors, (E, 2)."""
    has_own = rows_where(estimates, lambda x: x.has_arm_values)[:, None]
    return np.where(has_own, 1, [0.5, -0.5]) * error_signs(estimates)[:, None]


def quantile_points(estimates: Estimates) -> Array:
    """The outcome values at which the curves' errors stand for the quantiles', (E, 2)."""
    points = np.full(estimates.centres.shape, -np.inf)
    for comparison in (x for x in estimates.comparisons if x.estimand.is_quantile):
        for side, curve in enumerate(estimates.curves(comparison)):
            index = curve.nearest_inner(estimates.centres[comparison.rows, side])
            points[comparison.rows, side] = np.where(index < 0, -np.inf, curve.support[index])
    return points


def heights_at(estimates: Estimates, points: Array) -> Array:
    """Each arm's curve at ``points``, (..., E, 2)."""
    heights = np.zeros(points.shape)
    for comparison in (x for x in estimates.comparisons if x.estimand.is_quantile):
        for side, curve in enumerate(estimates.curves(comparison)):
            where = ..., comparison.rows, side
            heights[where] = curve.at(curve.place(points[where]))
    return heights
