"""Intervals for one arm's own quantiles, risks and mean, from the normal approximation."""

import numpy as np

from qtecpm.effects.comparisons import Comparison
from qtecpm.effects.estimates import Estimates
from qtecpm.inference.arm_errors import ArmErrors
from qtecpm.inference.base import ArmIntervals
from qtecpm.inference.intervals.pushing import pushed_deviation
from qtecpm.inference.intervals.risks import wilson_reaches
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.student import critical_value


def skewed_reaches(errors: Array, shifts: Array) -> tuple[Array, Array]:
    """What stands for the errors below and above: one side grows, and the other gives back half."""
    longer, shorter = np.maximum(shifts, 0), np.minimum(shifts, 0)
    return errors * (1 - shorter - longer / 2), errors * (1 + longer + shorter / 2)


def with_wilson(
    intervals: ArmIntervals,
    estimates: Estimates,
    comparison: Comparison,
    side: int,
    critical: Array,
) -> ArmIntervals:
    """Risks get Wilson's interval, from the same errors. Other values keep their own."""
    behind = estimates.risks(comparison)
    if behind is None:
        return intervals
    risks, sizes = behind.risks[:, side], estimates.sizes[comparison.rows, side]
    each = zip(risks, intervals.errors / behind.span, sizes, critical, strict=True)
    down, up = np.transpose([wilson_reaches(*arguments) for arguments in each])
    lower, upper = behind.low + behind.span * np.array([risks - down, risks + up])
    return ArmIntervals(intervals.errors, lower, upper)


def own_intervals(
    estimates: Estimates, errors: ArmErrors, comparison: Comparison, side: int, alpha: float
) -> ArmIntervals:
    """A pushed quantile gets Woodruff's interval, from Q(p - c s) to Q(p + c s).

    There s is the CDF's error and c the critical value. A risk gets Wilson's, and a mean Wald's.
    """
    rows, small = comparison.rows, errors.small_sample
    values, std_errors = estimates.arm_values[rows, side], errors.std_errors[rows, side]
    df = np.where(small.acts[rows], small.arm_dfs[rows, side], errors.df)
    critical = critical_value(alpha, errors.with_imputations(df, rows, side))
    if errors.pushed[rows.start]:
        curve, centres = estimates.curves(comparison)[side], estimates.centres[rows, side]
        interpolated = estimates.request.interpolate
        pairs = zip(centres, std_errors, strict=True)
        return ArmIntervals(
            np.array([pushed_deviation(curve, *pair, interpolated) for pair in pairs]),
            curve.at_least(curve.quantile(centres - critical * std_errors, interpolated)),
            curve.quantile(
                centres + critical * std_errors * errors.growth_in(rows)[:, side], interpolated
            ),
        )
    below, above = skewed_reaches(std_errors, small.arm_shifts[rows, side])
    wald = ArmIntervals(std_errors, values - critical * below, values + critical * above)
    return with_wilson(wald, estimates, comparison, side, critical)
