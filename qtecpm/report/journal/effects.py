"""The effects as a journal prints them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from qtecpm.analysis.effect_table import EffectTable, Partition
from qtecpm.arguments import decimal_places, no_unknown
from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.estimands.base import Estimand
from qtecpm.errors import InputError, older_file
from qtecpm.numerics.arrays import Array
from qtecpm.report.digits import BLANK, p_value
from qtecpm.report.document import Cell, Document, Row, Table
from qtecpm.report.journal.intervals import Intervals, Style, TableOptions
from qtecpm.report.journal.notes import journal_notes, on_interaction
from qtecpm.report.names import Names

SCALE_HEADINGS = {"difference": "Difference", "ratio": "Ratio", "odds": "Odds ratio"}
HEADER_WIDTH = 22


@dataclass(frozen=True)
class Laid:
    """One result's table. ``headings`` goes by each column's kind, and notes are in sentences.

    ``sizes`` has the arms', if the headings leave them out.
    """

    KINDS: ClassVar = (
        "treated events",
        "control events",
        "treated",
        "control",
        "effect",
        "p",
        "interaction",
    )

    headings: dict[str, str]
    rows: list[Row]
    notes: list[list[str]]
    sizes: str


class Blocks(NamedTuple):
    """What heads each block of rows. Results that share a table need the same, to line up."""

    with_sizes: bool = True
    # Whether to name the group or the effect even if it is the only one.
    with_groups: bool = False
    with_effects: bool = False
    by_variable: bool = False


def read_styles(table: EffectTable, percent: bool, digits: object) -> dict[Estimand, Style]:
    """Each estimand's style. ``digits`` is one number, or a dict by the estimands' names."""
    names = [estimand.name for estimand in table.estimands]
    by_name = digits if isinstance(digits, Mapping) else dict.fromkeys(names, digits)
    no_unknown("digits", by_name, names)
    places = {name: decimal_places(given) for name, given in by_name.items()}
    return {x: Style(percent and table.is_risk(x), places.get(x.name)) for x in table.estimands}


def effect_heading(table: EffectTable, estimands: list[Estimand], alpha: float) -> str:
    """Such as "Difference (95% CI)"."""
    name = SCALE_HEADINGS[table.request.scale]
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
    sizes = table.sizes(comparison.group)
    return f" (n = {sizes[comparison.arm]:,} vs {sizes[0]:,})" if sizes else ""


def by_group(table: EffectTable, rows: dict[int, Row], blocks: Blocks) -> list[Row]:
    """The effects' ``rows``, in a block for each group and pair of arms."""
    found, has_groups = [], blocks.with_groups or len(table.groups) > 1
    for x in sorted(table.estimates.comparisons, key=lambda x: (x.group, x.arm)):
        names = [group_heading(table, x.group)] * has_groups + _pair(table, x)
        section = "; ".join(names) + _sizes(table, x) * blocks.with_sizes if names else ""
        found += [rows[row]._replace(section=section) for row in rows_of([x])]
    return found


def _by_variable(
    table: EffectTable,
    names: Names,
    rows: dict[int, Row],
    interactions: Array | None,
    blocks: Blocks,
) -> list[Row]:
    """Everyone's block, then one for each variable and effect, with a row for each subgroup."""
    count, no_p = len(rows) // len(table.groups), [] if interactions is None else [BLANK]
    overall = by_group(table, rows, blocks)[:count]
    found = [row._replace(cells=row.cells + no_p) for row in overall]
    places = sorted(range(count), key=lambda place: table.comparison_of(place).arm)
    for position, partition in enumerate(table.partitions):
        for place in places:
            effect = [rows[place].label] * (blocks.with_effects or count >= table.request.arm_count)
            pair = _pair(table, table.comparison_of(place))
            section = "; ".join([variable_heading(names, partition), *effect, *pair])
            last = no_p if interactions is None else [_p_cell(interactions[position, place])]
            for group in partition.groups:
                row = group * count + place
                label = (
                    group_heading(table, group)
                    + _sizes(table, table.comparison_of(row)) * blocks.with_sizes
                )
                found.append(Row(label, rows[row].cells + last, section))
                last = no_p
    return found


def _p_cell(pvalue: float) -> Cell:
    return Cell(p_value(pvalue).text)


def _arm_names(table: EffectTable) -> list[str]:
    """Among several arms, each block's heading names its own."""
    return [
        table.arms.named(1) if table.request.arm_count == 2 else f"Compared {table.noun}",
        table.arms.named(0),
    ]


def _arm_headings(table: EffectTable, with_sizes: bool) -> list[str]:
    (treated, control), sizes = _arm_names(table), table.sizes(0)
    if not (with_sizes and sizes):
        return [treated, control]
    return [treated + f" (n = {sizes[1]:,})" * (len(sizes) == 2), f"{control} (n = {sizes[0]:,})"]


def _event_counts(table: EffectTable) -> list[list[Cell]]:
    """Each effect's two cells of events / n."""
    if table.request.has_dose or table.request.has_non_compliers:
        raise InputError(
            "events=True counts each arm's rows, but no rows are known to be the compliers, or "
            "those of one dose. Leave it out."
        )
    if (counts := table.facts.events) is None:
        raise older_file("the counts of events")
    if not any(counts):
        raise InputError(
            "events=True needs risks, a binary outcome or a censored time. Fit again with "
            "thresholds."
        )
    return [
        [Cell(f"{own[i]:,} / {own[i + 1]:,}", is_figures=True) if own else BLANK for i in (0, 2)]
        for own in counts
    ]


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


def units_after(estimand: Estimand, units: str, percent: bool) -> str:
    """What follows a row's label."""
    if estimand.is_probability or percent:
        is_shown = estimand.has_arm_values or not estimand.scale.is_ratio
        return " (%)" if percent and is_shown else ""
    return f" ({units})" if units and estimand.has_units else ""


def require_numbers(table: EffectTable, units: str) -> None:
    """Only numbers have units."""
    if units and table.scale.labels is not None:
        raise InputError(
            f"units has no meaning for the categories of {table.scale.name!r}. Leave it out."
        )


def lay_out(
    original: EffectTable,
    names: Names,
    options: TableOptions,
    interactions: Array | None,
    blocks: Blocks,
) -> Laid:
    """A row for each effect. ``interactions`` has p for each partition and effect, if wanted."""
    require_numbers(original, options.units)
    table, alpha, units = names.applied_to(original), options.alpha, options.units
    lower, upper, pvalues = original.intervals(alpha, options.simultaneous)
    effects, bounds = np.column_stack([table.estimates.effects, lower, upper]), table.bounds()
    has_errors = table.facts.cov_type != "none"
    has_arms = any(estimand.has_arm_values for estimand in table.estimands)
    counts = _event_counts(table) if options.events else [[]] * len(effects)

    rows: dict[int, Row] = {}
    for estimand, style in read_styles(table, options.percent, options.digits).items():
        comparisons = table.comparisons(estimand)
        own = effects[rows_of(comparisons)]
        shown = Intervals(table, estimand, own, _own_values(table, estimand, alpha), style, alpha)
        labels = (label for x in comparisons for label in names.rows(x, units))
        for place, (row, label) in enumerate(zip(shown.rows, labels, strict=True)):
            cells = [BLANK, BLANK] if has_arms else []
            if estimand.has_arm_values:
                cells = [shown.arm(place, 0), shown.arm(place, 1)]
            cells.append(shown.effect(place))
            if has_errors:
                is_known = bounds[row] != "undetermined" and not np.isnan(effects[row, 0])
                cells.append(_p_cell(pvalues[row]) if is_known else BLANK)
            rows[row] = Row(
                label + units_after(estimand, units, style.percent), counts[row] + cells
            )

    headings = [f"{name} (events / n)" if options.events else "" for name in _arm_names(table)]
    headings += _arm_headings(table, blocks.with_sizes) if has_arms else ["", ""]
    headings += [effect_heading(table, table.estimands, alpha), "p-value" * has_errors]
    headings.append("" if interactions is None else "p for interaction")
    if blocks.by_variable or table.facts.uncrossed or interactions is not None:
        body = _by_variable(table, names, rows, interactions, blocks)
    else:
        body = by_group(table, rows, blocks)
    notes = journal_notes(table, names, options, (lower, upper))
    notes[0] += [] if interactions is None else [on_interaction(table)]
    counted = " vs ".join(f"{n:,}" for n in np.roll(table.facts.arm_sizes, -1))
    sizes = "" if blocks.with_sizes else f" (n = {counted})"
    return Laid({k: v for k, v in zip(Laid.KINDS, headings, strict=True) if v}, body, notes, sizes)


def journal_document(title: str, laid: Laid) -> Document:
    """One result's. Each warning is a note of its own."""
    *paragraphs, warnings = laid.notes
    table = Table(title, ["", *laid.headings.values()], laid.rows, HEADER_WIDTH)
    return Document([table], [*map(" ".join, paragraphs), *warnings])
