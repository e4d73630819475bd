"""Intervals for one arm's own quantiles, risks and mean, from the normal approximation."""

import numpy as np

from qtecpm.effects.comparisons import Comparison
from qtecpm.effects.estimates import Estimates
from qtecpm.inference.arm_errors import ArmErrors
from qtecpm.inference.base import ArmIntervals
from qtecpm.inference.pushing import pushed_deviation
from qtecpm.inference.risks import wilson_reaches
from qtecpm.inference.small_sample import skewed_reaches
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.student import critical_value


def with_wilson(
    intervals: ArmIntervals,
    estimates: Estimates,
    comparison: Comparison,
    side: int,
    critical: Array,
    wanted: Array | bool = False,
) -> ArmIntervals:
    """Keep risks within [0, 1], with Wilson's interval where ``wanted``, and for a 0 or a 1."""
    behind = estimates.risks(comparison)
    if behind is None:
        return intervals
    risks, sizes = behind.risks[:, side], estimates.sizes[comparison.rows, side]
    lower, upper = np.clip([intervals.lower, intervals.upper], behind.low, behind.low + behind.span)
    for i in np.flatnonzero(wanted | np.isin(risks, (0, 1))):
        spread = intervals.errors[i] / behind.span
        down, up = wilson_reaches(risks[i], spread, sizes[i], critical[i])
        lower[i], upper[i] = behind.low + behind.span * np.array([risks[i] - down, risks[i] + up])
    return ArmIntervals(intervals.errors, lower, upper)


def own_intervals(
    estimates: Estimates, errors: ArmErrors, comparison: Comparison, side: int, alpha: float
) -> ArmIntervals:
    """A pushed quantile gets Woodruff's interval, from Q(p - c s) to Q(p + c s).

    There s is the CDF's error and c the critical value. Other values get Wald's or Wilson's.
    """
    rows, small = comparison.rows, errors.small_sample
    values, spreads = estimates.arm_values[rows, side], errors.spreads[rows, side]
    df = np.where(small.acts[rows], small.arm_dfs[rows, side], errors.df)
    critical = critical_value(alpha, errors.with_imputations(df, rows, side))
    if errors.pushed[rows.start]:
        curve, centres = estimates.curves(comparison)[side], estimates.centres[rows, side]
        interpolated = estimates.request.interpolate
        pairs = zip(centres, spreads, strict=True)
        return ArmIntervals(
            np.array([pushed_deviation(curve, *pair, interpolated) for pair in pairs]),
            curve.quantile(centres - critical * spreads, interpolated),
            curve.quantile(centres + critical * spreads, interpolated),
        )
    below, above = skewed_reaches(spreads, small.arm_shifts[rows, side])
    wald = ArmIntervals(spreads, values - critical * below, values + critical * above)
    return with_wilson(wald, estimates, comparison, side, critical, small.acts[rows])
