"""A result's summary: its head, a table for each estimand, and its notes."""

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.comparisons import rows_of
from qtecpm.effects.estimands.base import Estimand
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import short
from qtecpm.report import digits
from qtecpm.report.digits import Format
from qtecpm.report.document import LONG_LABEL, Cell, Document, Row, Table, joined_by_title
from qtecpm.report.summary.head import summary_head
from qtecpm.report.summary.notes import summary_notes
from qtecpm.report.summary.survival import NOT_REACHED

# Probabilities get more decimals if a standard error is below this.
_TINY_ERROR = 1e-3
_DECIMALS, _MORE_DECIMALS = 4, 6
# Larger whole numbers are shown with an exponent.
_LONGEST_WHOLE = 1e8
# Ratios get the digits for an error of at most this.
_RATIO_ERROR = 0.1
BOUND_SIGNS = {"upper": "≤", "lower": "≥"}


def formats_for(
    table: EffectTable, estimand: Estimand, rows: Array, limits: Array
) -> tuple[Format, Format, Format]:
    """How to show the arms' values, the effects, and their standard errors."""
    arms, effects = table.estimates.arm_values[rows], table.estimates.effects[rows]
    bse, near_point_mass = table.inference.bse[rows], table.inference.near_point_mass[rows]
    if not estimand.scale.is_ratio:
        shown, error = _formats_in_units(estimand, arms, effects, bse, near_point_mass, limits)
        return shown, shown, error
    ratios = digits.fitted_format([1.0], [*bse[bse > 0], _RATIO_ERROR])
    arms = np.where(np.isinf(arms), np.nan, arms)
    differences, errors = arms[:, 0] - arms[:, 1], np.where(np.isinf(bse), 0, bse) * arms[:, 1]
    shown, _ = _formats_in_units(estimand, arms, differences, errors, near_point_mass, effects[:0])
    return shown, ratios, ratios


def _formats_in_units(
    estimand: Estimand,
    arms: Array,
    effects: Array,
    bse: Array,
    near_point_mass: Array,
    limits: Array,
) -> tuple[Format, Format]:
    """How to show values in the arms' own units, and their standard errors."""
    if estimand.is_probability:
        least = np.min(bse[bse > 0], initial=1.0)
        shown = digits.decimals(_DECIMALS if least > _TINY_ERROR else _MORE_DECIMALS)
        return shown, shown
    values = np.concatenate([arms.ravel(), effects, limits])
    known = values[np.isfinite(values)]
    are_whole = np.abs(known).max(initial=0) < _LONGEST_WHOLE and (known == np.round(known)).all()
    if estimand.is_quantile and are_whole:
        return digits.decimals(0), digits.fitted_format(bse, np.maximum(bse[bse > 0], 1))
    smooth = (bse > 0) & ~near_point_mass
    units = np.where(smooth, bse, np.where(effects != 0, effects, np.abs(arms).max(axis=1)))
    shown = digits.fitted_format(values, units)
    return shown, shown


def _effects(
    table: EffectTable, estimand: Estimand, intervals: tuple[Array, Array, Array], alpha: float
) -> Table:
    comparisons, estimates = table.comparisons(estimand), table.estimates
    labels, censored, bounds = table.labels(), table.censored(), table.bounds()
    (lower, upper, pvalues), unreached = intervals, estimates.unreached
    own = rows_of(comparisons)
    in_arm, number, error = formats_for(table, estimand, own, np.append(lower[own], upper[own]))
    has_errors = table.facts.cov_type != "none"
    missing = table.missing_information() if table.facts.imputations and has_errors else None
    steps = table.scale.labels if estimand.is_quantile else None

    def arm_cell(value: float, side: int) -> Cell:
        if np.isinf(value):
            return Cell(NOT_REACHED)
        if side:
            return Cell(("≥" if side > 0 else "≤") + short(value))
        return Cell(short(steps[int(value)])) if steps else in_arm(value)

    def cells(row: int) -> list[Cell]:
        effect = [number(estimates.effects[row])]
        if has_errors:
            effect += [error(table.inference.bse[row]), digits.p_value(pvalues[row])]
            effect += [number(lower[row]), number(upper[row])]
        if missing is not None:
            effect.append(digits.decimals(2)(missing[row]))
        if bounds[row] == "undetermined":
            effect = [Cell("unknown"), *(digits.BLANK for _ in effect[1:])]
        elif unreached[row]:
            unknown = len(effect) if np.isnan(estimates.effects[row]) else min(len(effect), 2)
            effect[:unknown] = [Cell(NOT_REACHED), *[digits.BLANK] * (unknown - 1)]
        elif np.isnan(estimates.effects[row]):
            effect[0] = Cell("undefined")
        elif bounds[row]:
            effect[0] = Cell(BOUND_SIGNS[bounds[row]] + effect[0].text)
        if not estimand.has_arm_values:
            return effect
        return [*map(arm_cell, estimates.arm_values[row].tolist(), censored[row].tolist()), *effect]

    rows, has_sections = [], max(map(len, labels)) > LONG_LABEL
    for comparison in comparisons:
        headings = [table.contrast(comparison)] if table.request.arm_count > 2 else []
        if len(table.groups) > 1:
            headings.append(table.groups[comparison.group])
        for row, name in zip(rows_of([comparison]), table.names(comparison), strict=True):
            if has_sections:
                rows.append(Row(name, cells(row), " | ".join(headings)))
            else:
                rows.append(Row(labels[row], cells(row)))

    header = ["", "treated", "control", "estimate"] if estimand.has_arm_values else ["", "estimate"]
    if has_errors:
        header += ["std err", "p-value", *digits.interval_header(alpha)]
    if missing is not None:
        header.append("FMI")
    title = f"{estimand.title}, in steps of the scale" if steps else estimand.title
    return Table(title, header, rows)


def summary_document(table: EffectTable, alpha: float, simultaneous: bool) -> Document:
    """The whole summary."""
    intervals = table.intervals(alpha, simultaneous)
    tables = [_effects(table, estimand, intervals, alpha) for estimand in table.estimands]
    tables = joined_by_title(tables)
    notes = list(summary_notes(table, intervals[0], intervals[1], alpha, simultaneous))
    return Document([summary_head(table, alpha), *tables], notes)
