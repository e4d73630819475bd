"""An analysis's effects and curves as data frames."""

import numpy as np
import pandas as pd

from qtecpm.analysis.checks.censoring import require_within
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.argument_types import Label
from qtecpm.effects.curves import Curve
from qtecpm.effects.estimands import PROBABILITY_EFFECT, QUANTILE_EFFECT
from qtecpm.effects.estimands.base import Estimand
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array


def keys(table: EffectTable) -> dict[str, list[Label]]:
    """The columns that say which effect a row is."""
    comparisons = table.estimates.comparisons
    each = [comparison for comparison in comparisons for _ in comparison.levels]
    return {
        "estimand": [comparison.estimand.name for comparison in each],
        "contrast": [table.contrast(comparison) for comparison in each],
        "group": [table.groups[comparison.group] for comparison in each],
        "level": [level for comparison in comparisons for level in table.levels(comparison)],
    }


def effects(table: EffectTable, alpha: float, simultaneous: bool) -> pd.DataFrame:
    """The frame behind ``summary_frame``."""
    comparisons, values = table.estimates.comparisons, table.estimates.arm_values
    if table.scale.labels is not None:
        for comparison in comparisons:
            if comparison.estimand.is_quantile:
                values = values.astype(object)
                values[comparison.rows] = table.scale.shown(values[comparison.rows])
    lower, upper, pvalues = table.intervals(alpha, simultaneous)
    numbers = {
        "treated": values[:, 0],
        "control": values[:, 1],
        "estimate": table.estimates.effects,
        "std_err": table.inference.bse,
        "ci_lower": lower,
        "ci_upper": upper,
        "pvalue": pvalues,
    }
    # Left to pandas, the copies and the index would be a noticeable part of a small fit.
    columns = {**keys(table), **{name: x.copy() for name, x in numbers.items()}}
    return pd.DataFrame(columns, pd.RangeIndex(len(values)), copy=False)


def potential_outcomes(table: EffectTable, alpha: float) -> pd.DataFrame:
    """The frame behind ``potential_outcomes``. The control's errors are from its first contrast."""
    rows = []
    for comparison in table.estimates.comparisons:
        estimand, group = comparison.estimand, table.groups[comparison.group]
        if not estimand.has_arm_values:
            continue
        for side in (1, 0) if comparison.arm == 1 else (0,):
            values = table.estimates.arm_values[comparison.rows, side]
            errors, lower, upper = table.arm_intervals(comparison, side, alpha)
            if estimand.is_quantile and table.scale.labels is not None:
                values = table.scale.shown(values)
                if table.facts.cov_type != "none":
                    lower, upper = table.scale.shown_limits(lower, upper)
            arm = table.arms.values[0 if side else comparison.arm]
            numbers = zip(table.levels(comparison), values, errors, lower, upper, strict=True)
            rows += [(estimand.measure, arm, group, *row) for row in numbers]
    if not rows:
        raise InputError(
            "potential_outcomes() needs quantiles, thresholds, ate or measures, as a win "
            "probability belongs to no one arm. Fit again with some."
        )
    columns = ["estimand", "arm", "group", "level", "estimate", "std_err", "ci_lower", "ci_upper"]
    return pd.DataFrame(rows, columns=columns)


def cdfs(table: EffectTable, y: object, group: int) -> pd.DataFrame:
    """The frame behind ``cdf``."""
    shown, points = table.scale.locate("y", y)
    if follow_up := table.facts.follow_up:
        arm = int(np.argmin(follow_up.last_times[group]))
        require_within("y", points, table.arms.named(arm), follow_up.last_times[group][arm])
    columns = []
    for arm, cdf in enumerate(table.estimates.cdfs[group]):
        curve = Curve(table.scale.values, cdf)
        thresholds, targeted = _targeted(table, PROBABILITY_EFFECT, group, arm)
        # Thresholds between the same two outcome values share their probability.
        places = curve.place(points)
        columns.append(_through(places, curve.at(places), curve.place(thresholds), targeted))
    return _by_arm(table, np.column_stack(columns), pd.Index(shown, name=table.scale.name))


def quantiles(table: EffectTable, levels: Array, group: int) -> pd.DataFrame:
    """The frame behind ``quantile``."""
    columns = []
    for arm, cdf in enumerate(table.estimates.cdfs[group]):
        values = Curve(table.scale.values, cdf).quantile(levels, table.request.interpolate)
        columns.append(_through(levels, values, *_targeted(table, QUANTILE_EFFECT, group, arm)))
    shown = table.scale.shown(np.column_stack(columns))
    return _by_arm(table, shown, pd.Index(levels, name="level"))


def _targeted(table: EffectTable, estimand: Estimand, group: int, arm: int) -> tuple[Array, Array]:
    """The levels at which TMLE targeted an arm, if it did, and the arm's values there."""
    if table.request.method_for(arm).is_targeted:
        for comparison in table.estimates.comparisons:
            is_same = comparison.estimand.measure == estimand.measure and comparison.group == group
            if is_same and arm in (0, comparison.arm):
                treated, control = table.estimates.arm_values[comparison.rows].T
                if estimand.has_thresholds and table.request.exceedance:
                    treated, control = 1 - treated, 1 - control
                return comparison.levels, treated if arm else control
    return np.zeros(0), np.zeros(0)


def _through(x: Array, values: Array, fitted_x: Array, fitted: Array) -> Array:
    """Move an increasing function as little as it takes to pass through the fitted points."""
    order = np.argsort(fitted_x)
    fences = np.concatenate([[-np.inf], np.maximum.accumulate(fitted[order]), [np.inf]])
    before, after = fitted_x[order].searchsorted(x, "right"), fitted_x[order].searchsorted(x)
    return np.clip(values, fences[before], fences[after + 1])


def _by_arm(table: EffectTable, values: Array, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(values, index, pd.Index(table.arms.values, name=table.arms.name))
