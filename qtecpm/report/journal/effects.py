"""The effects as a journal prints them."""

from collections.abc import Mapping

import numpy as np

from qtecpm.analysis.effect_table import EffectTable, Partition
from qtecpm.arguments import decimal_places, no_unknown
from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.estimands.base import Estimand
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.report.digits import BLANK, p_value
from qtecpm.report.document import Cell, Document, Row, Table
from qtecpm.report.journal.intervals import Intervals, Style
from qtecpm.report.journal.notes import journal_notes, on_interaction
from qtecpm.report.names import Names

_HEADINGS = {"difference": "Difference", "ratio": "Ratio", "odds": "Odds ratio"}
_HEADER_WIDTH = 22


def read_styles(table: EffectTable, percent: bool, digits: object) -> dict[Estimand, Style]:
    """Each estimand's style. ``digits`` is one number, or a dict by the estimands' names."""
    names = [estimand.name for estimand in table.estimands]
    by_name = digits if isinstance(digits, Mapping) else dict.fromkeys(names, digits)
    no_unknown("digits", by_name, names)
    places = {name: decimal_places(given) for name, given in by_name.items()}
    return {x: Style(percent, places.get(x.name)) for x in table.estimands}


def effect_heading(table: EffectTable, estimands: list[Estimand], alpha: float) -> str:
    """Such as "Difference (95% CI)"."""
    name = _HEADINGS[table.request.scale]
    if not all(estimand.has_arm_values for estimand in estimands):
        if len(estimands) == 1:
            name = estimands[0].title
        elif not table.estimates.scale.is_ratio:
            name = "Effect"
    return name if table.facts.cov_type == "none" else f"{name} ({100 * (1 - alpha):g}% CI)"


def group_heading(table: EffectTable, group: int) -> str:
    """A group's name at the head of its rows."""
    return "Overall" if table.groups[group] == "overall" and not group else table.groups[group]


def variable_heading(names: Names, partition: Partition) -> str:
    """The same for the subgroups of a column, or of several that are crossed."""
    return " by ".join(map(names.of, partition.columns)) or "Subgroups"


def _pair(table: EffectTable, comparison: Comparison) -> list[str]:
    """The pair of arms, if it is one of several."""
    arms = table.arms
    return [f"{arms.named(comparison.arm)} vs {arms.named(0)}"] if len(arms.values) > 2 else []


def _sizes(table: EffectTable, comparison: Comparison) -> str:
    sizes = [table.facts.arm_sizes, *(table.facts.subgroup_sizes or [])]
    if comparison.group >= len(sizes):
        return ""
    treated, control = comparison.pair(sizes)
    return f" (n = {treated:,} vs {control:,})"


def _by_group(table: EffectTable, rows: dict[int, Row]) -> list[Row]:
    """The effects' ``rows``, in a block for each group and pair of arms."""
    found = []
    for x in sorted(table.estimates.comparisons, key=lambda x: (x.group, x.arm)):
        names = [group_heading(table, x.group)] * (len(table.groups) > 1) + _pair(table, x)
        section = "; ".join(names) + _sizes(table, x) if names else ""
        found += [rows[row]._replace(section=section) for row in rows_of([x])]
    return found


def _by_variable(
    table: EffectTable, names: Names, rows: dict[int, Row], interactions: Array | None
) -> list[Row]:
    """Everyone's block, then one for each variable and effect, with a row for each subgroup."""
    count, no_p = len(rows) // len(table.groups), [] if interactions is None else [BLANK]
    overall = _by_group(table, rows)[:count]
    found = [row._replace(cells=row.cells + no_p) for row in overall]
    places = sorted(range(count), key=lambda place: table.comparison_of(place).arm)
    for position, partition in enumerate(table.partitions):
        for place in places:
            effect = [rows[place].label] * (count >= table.request.arm_count)
            pair = _pair(table, table.comparison_of(place))
            section = "; ".join([variable_heading(names, partition), *effect, *pair])
            last = no_p if interactions is None else [_p_cell(interactions[position, place])]
            for group in partition.groups:
                row = group * count + place
                label = group_heading(table, group) + _sizes(table, table.comparison_of(row))
                found.append(Row(label, rows[row].cells + last, section))
                last = no_p
    return found


def _p_cell(pvalue: float) -> Cell:
    return Cell(p_value(pvalue).text)


def _arm_headings(table: EffectTable) -> list[str]:
    sizes = table.facts.arm_sizes
    treated, control = (f"{table.arms.named(arm)} (n = {sizes[arm]:,})" for arm in (1, 0))
    return [treated if len(sizes) == 2 else "Treated", control]


def _own_values(table: EffectTable, estimand: Estimand, alpha: float) -> Array:
    """Both arms' values with their limits, (2, rows, 3)."""
    found = []
    for comparison in table.comparisons(estimand):
        values = table.estimates.arm_values[comparison.rows].T
        limits = np.full((2, 2, len(comparison.levels)), np.nan)
        if estimand.has_arm_values:
            # The control's come from its first contrast, as in potential_outcomes.
            first = next(x for x in table.comparisons(estimand) if x.group == comparison.group)
            limits[0] = table.arm_intervals(comparison, 0, alpha)[1:]
            limits[1] = table.arm_intervals(first, 1, alpha)[1:]
        found.append(np.stack([values, limits[:, 0], limits[:, 1]], axis=2))
    return np.concatenate(found, axis=1)


def _units(table: EffectTable, estimand: Estimand, units: str, percent: bool) -> str:
    """What follows a row's label."""
    if estimand.is_probability:
        return (
            " (%)" if percent and (estimand.has_arm_values or not estimand.scale.is_ratio) else ""
        )
    return f" ({units})" if units else ""


def journal_document(
    original: EffectTable,
    names: Names,
    styles: dict[Estimand, Style],
    *,
    alpha: float,
    simultaneous: bool,
    units: str,
    title: str | None,
    interactions: Array | None,
) -> Document:
    """A row for each effect. ``interactions`` has p for each partition and effect, if wanted."""
    if units and original.scale.labels is not None:
        raise InputError(
            f"units has no meaning for the categories of {original.scale.name!r}. Leave it out."
        )
    table = names.applied_to(original)
    lower, upper, pvalues = original.intervals(alpha, simultaneous)
    effects, bounds = np.column_stack([table.estimates.effects, lower, upper]), table.bounds()
    has_errors = table.facts.cov_type != "none"
    has_arms = any(estimand.has_arm_values for estimand in table.estimands)

    rows: dict[int, Row] = {}
    for estimand, style in styles.items():
        comparisons = table.comparisons(estimand)
        own = np.concatenate([effects[x.rows] for x in comparisons])
        shown, place = (
            Intervals(table, estimand, own, _own_values(table, estimand, alpha), style, alpha),
            0,
        )
        for comparison in comparisons:
            for label in names.rows(comparison, units):
                cells, row = [BLANK, BLANK] if has_arms else [], shown.rows[place]
                if estimand.has_arm_values:
                    cells = [shown.arm(place, 0), shown.arm(place, 1)]
                cells.append(shown.effect(place))
                if has_errors:
                    is_known = bounds[row] != "undetermined" and not np.isnan(effects[row, 0])
                    cells.append(_p_cell(pvalues[row]) if is_known else BLANK)
                label += _units(table, estimand, units, style.percent)
                rows[row] = Row(label, cells)
                place += 1

    header = ["", *(_arm_headings(table) if has_arms else [])]
    header += [effect_heading(table, table.estimands, alpha), *(["p-value"] if has_errors else [])]
    if title is None:
        title = f"Effect of {table.arms.name} on {table.outcome_in_words}"
    header += [] if interactions is None else ["p for interaction"]
    by_variable = bool(table.facts.uncrossed) or interactions is not None
    body = _by_variable(table, names, rows, interactions) if by_variable else _by_group(table, rows)
    percent = any(style.percent for style in styles.values())
    notes = journal_notes(table, names, (lower, upper), alpha, simultaneous, percent)
    if interactions is not None:
        notes[0] += f" {on_interaction(table)}"
    return Document([Table(title, header, body, _HEADER_WIDTH)], notes)
