"""The table of baseline characteristics."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.facts import Balanced
from qtecpm.arguments import as_list
from qtecpm.errors import InputError, older_file
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, in_prose, listing
from qtecpm.report.diagnostics.covariates import MANY_LEVELS, Baseline
from qtecpm.report.digits import BLANK
from qtecpm.report.document import Cell, Document, Row, Table
from qtecpm.report.journal.intervals import figure, places_for
from qtecpm.report.journal.notes import on_clipping, on_rows, target_in_words
from qtecpm.report.names import Names

_HEADER_WIDTH = 13
_PERCENT_PLACES, _SMD_PLACES = 1, 2
# A standard deviation gets three digits if it starts with 1 or 2, and else two.
_SHARE_OF_SD = 1 / 3
_STAGES = "before weighting", "after weighting"
# For median="auto", a number is skewed beyond this.
_SKEWED = 1
_OVERALL = -1


@dataclass(frozen=True)
class BaselineOptions:
    """The arguments of ``baseline_table``."""

    columns: list[str] | None
    median: object
    overall: bool
    missing: bool | None
    weighted: bool
    digits: int | None
    title: str | None


class _Line(NamedTuple):
    """A line of the table: one of a baseline's ``rows``, or all of a factor with many levels."""

    baseline: Baseline
    rows: list[int]

    @property
    def column(self) -> str:
        return self.baseline.columns[self.rows[0]]

    @property
    def kind(self) -> str:
        return self.baseline.kinds[self.rows[0]] if len(self.rows) == 1 else "many"


def _lines(baselines: Sequence[Baseline], options: BaselineOptions) -> list[_Line]:
    found = []
    for column in (
        dict.fromkeys(baselines[0].columns) if options.columns is None else options.columns
    ):
        own = next(x for x in baselines if column in x.columns)
        rows = own.rows_of(column)
        missing = [row for row in rows if own.kinds[row] == "missing"]
        values = [row for row in rows if row not in missing]
        found += [
            _Line(own, [row]) for row in missing if options.missing is not False or not values
        ]
        found += (
            [_Line(own, values)]
            if len(values) > MANY_LEVELS
            else [_Line(own, [row]) for row in values]
        )
    return found


def _read_medians(lines: list[_Line], median: object) -> set[str]:
    numbers = {x.column: x for x in lines if x.kind == "number"}
    if isinstance(median, str) and median == "auto" and "auto" not in numbers:
        skews = {name: _overall(x.baseline)[x.rows[0], 3] for name, x in numbers.items()}
        return {name for name in numbers if abs(skews[name]) > _SKEWED}
    names = [*map(str, as_list(median))]
    if unknown := [name for name in names if name not in numbers]:
        raise InputError(
            f"median names {listing(unknown)}, which is not among the table's numbers: "
            f"{listing(numbers, 12) or 'it has none'}. Name some of those, or pass 'auto'."
        )
    return {*names}


def _overall(baseline: Baseline) -> Array:
    if baseline.overall is None:
        raise older_file("the values of all arms together")
    return baseline.overall


def _median_cell(line: _Line, stage: int, arm: int, digits: int | None) -> Cell:
    if line.baseline.quartiles is None:
        raise InputError(
            "This result was saved without quartiles, as each can be one person's value. Refit the "
            "model, and call baseline_table with median before you save it."
        )
    every = line.baseline.quartiles[:, line.rows[0]]
    spread = (
        np.ptp(every[0, _OVERALL])
        or abs(every[0, _OVERALL, 1])
        or line.baseline.deviations[0, line.rows[0], 0]
    )
    are_whole = np.array_equal(every[0], every[0].round(), equal_nan=True)
    places = 0 if are_whole else places_for(_SHARE_OF_SD * spread)
    lower, median, upper = map(
        figure(places) if digits is None else figure(digits, True), every[stage, arm]
    )
    return Cell(f"{median} ({lower} to {upper})", is_figures=True)


def _cell(line: _Line, stage: int, arm: int, digits: int | None, medians: set[str]) -> Cell:
    baseline, row = line.baseline, line.rows[0]
    if line.kind == "many":
        counts = baseline.counts[line.rows]
        present = counts.sum(axis=1) if arm == _OVERALL else counts[:, arm]
        return BLANK if stage else Cell(counted(int((present > 0).sum()), "level"))
    count, mean, deviation = (
        _overall(baseline)[row, :3]
        if arm == _OVERALL
        else (
            baseline.counts[row, arm],
            baseline.means[stage, row, arm],
            baseline.deviations[stage, row, arm],
        )
    )
    if np.isnan(mean):
        return BLANK
    if line.kind == "number" and line.column in medians:
        return _median_cell(line, stage, arm, digits)
    if line.kind == "number":
        typical = np.fmax.reduce(baseline.deviations[0, row]) or abs(mean)
        shown = (
            figure(places_for(_SHARE_OF_SD * typical)) if digits is None else figure(digits, True)
        )
        return Cell(f"{shown(mean)} ({shown(deviation)})", is_figures=True)
    share = f"{100 * mean:z.{_PERCENT_PLACES if digits is None else digits}f}%"
    return Cell(share if stage else f"{count:,.0f} ({share})", is_figures=True)


def _largest_difference(line: _Line, stage: int) -> Cell:
    """The standardised difference that is furthest from zero."""
    differences = line.baseline.differences[stage, line.rows, 1:].ravel()
    largest = differences[np.nan_to_num(np.abs(differences), nan=-1).argmax()]
    return BLANK if np.isnan(largest) else Cell(figure(_SMD_PLACES, True)(largest), is_figures=True)


def _missing_count(line: _Line) -> Cell:
    """On the first row of a column's values."""
    baseline = line.baseline
    rows = baseline.rows_of(line.column)
    missing = [row for row in rows if baseline.kinds[row] == "missing"]
    if line.rows[0] != rows[min(len(missing), len(rows) - 1)]:
        return BLANK
    return Cell(f"{baseline.counts[missing].sum():,}", is_figures=True)


def _label(line: _Line, names: Names) -> tuple[str, str]:
    """A row's label, and the heading that it is under."""
    column, level = line.column, line.baseline.levels[line.rows[0]]
    if line.kind in ("number", "many"):
        return names.of(column), ""
    if line.kind == "missing":
        return f"{names.of(column)} missing", ""
    if line.kind == "flag":
        return names.of(f"{column}={level}"), ""
    return names.of(f"{column}={level}", level), names.of(column)


def _compared(table: EffectTable, names: Names) -> tuple[Balanced, list[int]]:
    """The groups of rows, and the order of their columns: the control last, or a dose rising."""
    if not (own := table.facts.balanced):
        named = [*map(table.arms.named, range(table.request.arm_count))]
        return Balanced(table.arms.name, named, table.facts.arm_sizes), [*range(1, len(named)), 0]
    label = names.of(own.variable)
    named = [names.of(x, x.replace(own.variable, label)) for x in own.names]
    return Balanced(label, named, own.sizes), [*range(len(named))] if table.facts.dose else [1, 0]


def _notes(
    table: EffectTable, names: Names, lines: list[_Line], has_medians: bool, weighted: bool
) -> list[str]:
    (groups, arms), baseline = _compared(table, names), lines[0].baseline
    sizes = in_prose(f"{baseline.effective_sizes[x]:,.0f} for {groups.names[x]}" for x in arms)
    noun, score = (
        ("band", "stabilised weights") if table.facts.dose else ("arm", "propensity score")
    )
    medians = ", median (lower to upper quartile)" if has_medians else ""
    reading = [
        f"Values are mean (standard deviation){medians}, "
        + ("n (%), or after weighting %." if weighted else "or n (%)."),
        f"SMD is the standardised mean difference from {groups.names[0]}"
        + (f", for the {noun} in which it is largest." if len(arms) > 2 else "."),
    ]
    if any(line.kind == "many" for line in lines):
        reading.append(f"A factor with over {MANY_LEVELS} levels has the largest SMD of any level.")
    if baseline.compliers:
        reading.append("The compliers are described by Abadie's kappa weights.")
    if table.facts.weights:
        reading.append(
            f"All but the counts use sampling weights ({names.of(table.facts.weights)})."
        )
    if table.facts.imputations:
        reading.append(f"All are means over {table.facts.imputations:,} imputations.")
    if any(x.baseline.kinds[x.baseline.rows_of(x.column)[0]] == "missing" for x in lines):
        reading.append("Where values are missing, the others describe the rows that have one.")
    dropout = " and the chance of a recorded outcome" if table.request.incomplete_arms else ""
    weighting = [
        f"Weighting by the {score}{dropout} makes each {noun} stand for {target_in_words(table)}. "
        f"The effective sample size is then {sizes}.",
        *on_clipping(table),
    ]
    return [" ".join(reading), " ".join([*weighting * weighted, on_rows(table)])]


def baseline_document(
    original: EffectTable, baselines: Sequence[Baseline], names: Names, options: BaselineOptions
) -> Document:
    """Two arms have both stages side by side. More arms get a table for each."""
    if not (lines := _lines(baselines, options)):
        raise InputError(
            "baseline_table() needs covariates, but the formulas have none. Name some columns."
        )
    names.require_levels(
        f"{x.column}={x.baseline.levels[row]}"
        for x in lines
        for row in x.rows
        if x.baseline.levels[row]
    )
    table, medians = names.applied_to(original), _read_medians(lines, options.median)
    groups, arms = _compared(table, names)
    named, sizes = groups.names, groups.sizes
    title = (
        f"Baseline characteristics by {groups.variable}" if options.title is None else options.title
    )
    headers = [
        [f"Overall (n = {sum(sizes):,})"] * options.overall
        + [*(f"{named[x]} (n = {sizes[x]:,})" for x in arms), "SMD"]
        + ["Compliers"] * bool(table.facts.first_stage)
        + ["Missing"] * bool(options.missing),
        [*(f"{named[x]} (weighted)" for x in arms), "SMD (weighted)"],
    ]

    def cells_of(line: _Line, stage: int) -> list[Cell]:
        shown = [_OVERALL] * (options.overall and not stage) + arms
        cells = [_cell(line, stage, arm, options.digits, medians) for arm in shown]
        missing = [_missing_count(line)] if options.missing and not stage else []
        compliers = []
        if line.baseline.compliers and not stage:
            own = line._replace(baseline=line.baseline.compliers)
            compliers = [_cell(own, 1, 0, options.digits, medians)]
        return [*cells, _largest_difference(line, stage), *compliers, *missing]

    def table_of(title: str, stages: list[int]) -> Table:
        rows = []
        for line in lines:
            label, section = _label(line, names)
            rows.append(Row(label, [x for stage in stages for x in cells_of(line, stage)], section))
        return Table(
            title, ["", *(x for stage in stages for x in headers[stage])], rows, _HEADER_WIDTH
        )

    if len(arms) == 2 or not options.weighted:
        tables = [table_of(title, [0, 1] if options.weighted else [0])]
    else:
        tables = [table_of(f"{title}, {when}", [stage]) for stage, when in enumerate(_STAGES)]
    return Document([*tables], _notes(table, names, lines, bool(medians), options.weighted))
