"""Several results as economists print them: a column each, with standard errors in brackets."""

from collections.abc import Mapping

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.inference.cov_types import COV_TYPES
from qtecpm.report.digits import BLANK
from qtecpm.report.document import Cell, Document, Row, Table
from qtecpm.report.journal.effects import (
    HEADER_WIDTH,
    SCALE_HEADINGS,
    Blocks,
    by_group,
    read_styles,
    require_numbers,
    units_after,
)
from qtecpm.report.journal.intervals import Style, TableOptions, figure, places_for
from qtecpm.report.journal.notes import journal_notes, used_covariates
from qtecpm.report.journal.side_by_side import all_keys, merged_notes, rows_by_key
from qtecpm.report.names import Names
from qtecpm.report.summary.effects import BOUND_SIGNS
from qtecpm.report.summary.head import population_name
from qtecpm.report.summary.survival import NOT_REACHED

_STARS = np.array([0.1, 0.05, 0.01])
# Without a standard error, an estimate gets the digits for one of this share of its size.
_ASSUMED_ERROR = 0.1


def _cells(value: float, error: float, bound: str, style: Style, marks: str) -> list[Cell]:
    """An effect's estimate and its error."""
    if np.isnan(value) or bound == "undetermined":
        return [Cell("unknown" if bound else "undefined"), BLANK]
    size = error if 0 < error < np.inf else _ASSUMED_ERROR * abs(value)
    shown = figure(places_for(size)) if style.digits is None else figure(style.digits, True)
    return [
        Cell(BOUND_SIGNS.get(bound, "") + shown(value) + marks, is_figures=True),
        BLANK if np.isnan(error) else Cell(f"({shown(error)})", is_figures=True),
    ]


def _estimates(
    original: EffectTable, names: Names, options: TableOptions, stars: bool, blocks: Blocks
) -> list[Row]:
    """A row for each effect."""
    require_numbers(original, options.units)
    table, rows = names.applied_to(original), {}
    pvalues = original.intervals(options.alpha, options.simultaneous)[2]
    pairs = np.column_stack([table.estimates.effects, table.inference.bse])
    bounds, unreached = table.bounds(), table.estimates.unreached
    for estimand, style in read_styles(table, options.percent, options.digits).items():
        is_ratio = estimand.scale.is_ratio
        factor = 100 if style.percent and not is_ratio else 1
        after = "" if is_ratio else units_after(estimand, options.units, style.percent)
        for comparison in table.comparisons(estimand):
            labels = names.rows(comparison, options.units)
            for row, label in enumerate(labels, comparison.rows.start):
                marks = "*" * int((pvalues[row] < _STARS).sum()) if stars else ""
                value, error = factor * pairs[row]
                cells = (
                    [Cell(NOT_REACHED), BLANK]
                    if unreached[row]
                    else _cells(value, error, bounds[row], style, marks)
                )
                rows[row] = Row(label + after, cells)
    return by_group(table, rows, blocks)


def _facts(table: EffectTable, names: Names) -> dict[str, str]:
    facts, named = table.facts, names.applied_to(table)
    covariates = "" if facts.covariates is None else "Yes" if any(used_covariates(table)) else "No"
    clusters = f"{names.of(facts.cluster_name)} ({facts.cluster_count:,})"
    return {
        "Outcome": named.outcome_in_words,
        "Effect": SCALE_HEADINGS[table.request.scale],
        "Population": population_name(named).capitalize()
        if table.request.target is None
        else population_name(named),
        "Method": table.request.estimator.title,
        "Covariates": covariates,
        "Standard errors": COV_TYPES[facts.cov_type].title,
        "Clustering": clusters if facts.cluster_count else "None",
        "Observations (n)": f"{sum(facts.arm_sizes):,}",
    }


def economics_document(
    title: str, results: Mapping[str, tuple[EffectTable, Names, TableOptions]], stars: bool
) -> Document:
    """Under the effects stand the method, covariates, clustering and n, and what else differs."""
    has_groups = any(len(table.groups) > 1 for table, *_ in results.values())
    blocks = Blocks(with_sizes=False, with_groups=has_groups)
    each = [rows_by_key(_estimates(*own, stars, blocks)) for own in results.values()]
    rows = []
    for key in all_keys(each):
        estimates, errors = zip(
            *(own[key].cells if key in own else [BLANK] * 2 for own in each), strict=True
        )
        rows.append(Row(key[1], [*estimates], key[0]))
        rows += [Row("", [*errors], key[0])] * any(x.text for x in errors)
    facts = [_facts(table, names) for table, names, _ in results.values()]
    for name in facts[0]:
        values = [own[name] for own in facts]
        if len({*values}) > 1 or name in ("Method", "Covariates", "Clustering", "Observations (n)"):
            rows.append(Row(name, [*map(Cell, values)], "Specification"))
    header = ["", *(f"({number}) {name}" for number, name in enumerate(results, 1))]

    notes = {}
    for number, (table, names, options) in enumerate(results.values(), 1):
        notes[f"({number})"] = journal_notes(names.applied_to(table), names, options, limits=None)
    merged = merged_notes(notes)
    if stars:
        merged.insert(
            0,
            "* p < 0.1, ** p < 0.05, *** p < 0.01. For a percentile, p is not from estimate / "
            "error.",
        )
    return Document([Table(title, header, rows, HEADER_WIDTH)], merged)
