"""An analysis's effects and curves as data frames."""

import numpy as np
import pandas as pd

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.curves import Curve
from qtecpm.effects.estimands import PROBABILITY_EFFECT, QUANTILE_EFFECT
from qtecpm.effects.estimands.base import Estimand
from qtecpm.numerics.arrays import Array


def effects(table: EffectTable, alpha: float, simultaneous: bool) -> pd.DataFrame:
    """The frame behind ``summary_frame``."""
    comparisons, values = table.estimates.comparisons, table.estimates.arm_values
    if table.scale.labels is not None:
        for comparison in comparisons:
            if comparison.estimand.is_quantile:
                values = values.astype(object)
                values[comparison.rows] = table.scale.shown(values[comparison.rows])
    lower, upper, pvalues = table.intervals(alpha, simultaneous)
    each = [comparison for comparison in comparisons for _ in comparison.levels]
    columns = {
        "estimand": [comparison.estimand.name for comparison in each],
        "contrast": [table.contrast(comparison) for comparison in each],
        "group": [table.groups[comparison.group] for comparison in each],
        "level": [level for comparison in comparisons for level in table.levels(comparison)],
        "treated": values[:, 0],
        "control": values[:, 1],
        "estimate": table.estimates.effects,
        "std_err": table.inference.bse,
        "ci_lower": lower,
        "ci_upper": upper,
        "pvalue": pvalues,
    }
    return pd.DataFrame(columns, copy=True)


def cdfs(table: EffectTable, y: object, group: int) -> pd.DataFrame:
    """The frame behind ``cdf``."""
    shown, points = table.scale.locate("y", y)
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
    if table.request.method_for(arm).targeted:
        for comparison in table.comparisons(estimand):
            if comparison.group == group and arm in (0, comparison.arm):
                treated, control = table.estimates.arm_values[comparison.rows].T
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
