"""A record's effects and curves as data frames."""

from typing import Any

import numpy as np
import pandas as pd

from qtecpm.analysis.record import Record
from qtecpm.effects.curves import Curve
from qtecpm.inference.sandwich import positions
from qtecpm.numerics.arrays import Array


def effects(record: Record, alpha: float, simultaneous: bool) -> pd.DataFrame:
    """The table behind ``summary_frame``."""
    blocks, sides = record.request.blocks, record.estimates.sides
    if record.scale.labels is not None and record.blocks("QTE"):
        rows, sides = positions(record.blocks("QTE")), sides.astype(object)
        sides[rows] = record.scale.shown(sides[rows])
    lower, upper, pvalues = record.intervals(alpha, simultaneous)
    each = [block for block in blocks for _ in block.levels]
    columns = {
        "estimand": [block.estimand for block in each],
        "contrast": [record.contrast(block) for block in each],
        "group": [record.groups[block.group] for block in each],
        "level": [level for block in blocks for level in record.levels(block)],
        "treated": sides[:, 0],
        "control": sides[:, 1],
        "estimate": record.estimates.effects,
        "std_err": record.inference.bse,
        "ci_lower": lower,
        "ci_upper": upper,
        "pvalue": pvalues,
    }
    return pd.DataFrame(columns, copy=True)


def _by_arm(record: Record, estimand: str, group: int, points: Array) -> Array:
    """Each arm's quantiles or probabilities, in a column."""
    request, columns = record.request, []
    blocks = [block for block in record.blocks(estimand) if block.group == group]
    for arm, cdf in enumerate(record.estimates.cdfs[group]):
        curve = Curve(record.scale.values, cdf)
        if estimand == "QTE":
            values = curve.quantile(points, request.interpolate)
        else:
            values = curve.at(curve.place(points))
        if request.method_for(arm).targeted and blocks:
            block = blocks[max(arm - 1, 0)]
            fitted = record.estimates.sides[block.rows, int(arm == 0)]
            # Thresholds between the same two outcome values share their probability.
            place = curve.place if estimand == "PTE" else np.asarray
            values = _through(place(points), values, place(block.levels), fitted)
        columns.append(values)
    return np.column_stack(columns)


def _through(x: Array, values: Array, fitted_x: Array, fitted: Array) -> Array:
    """Bend an increasing function as little as it takes to pass through the fitted points."""
    order = np.argsort(fitted_x)
    fences = np.concatenate([[-np.inf], np.maximum.accumulate(fitted[order]), [np.inf]])
    before, after = (fitted_x[order].searchsorted(x, side) for side in ("right", "left"))  # type: ignore[call-overload]
    return np.clip(values, fences[before], fences[after + 1])


def _frame(record: Record, table: Array, index: Any, name: str) -> pd.DataFrame:
    arms = pd.Index(record.arms.values, name=record.arms.name)
    return pd.DataFrame(table, pd.Index(index, name=name), arms)


def cdfs(record: Record, y: Any, group: int) -> pd.DataFrame:
    """The table behind ``cdf``."""
    shown, points = record.scale.locate("y", y)
    return _frame(record, _by_arm(record, "PTE", group, points), shown, record.scale.name)


def quantiles(record: Record, levels: Array, group: int) -> pd.DataFrame:
    """The table behind ``quantile``."""
    return _frame(
        record, record.scale.shown(_by_arm(record, "QTE", group, levels)), levels, "level"
    )
