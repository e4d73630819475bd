"""The summary of a sensitivity analysis, and its sentence."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.comparisons import rows_of
from qtecpm.effects.estimands.base import Estimand
from qtecpm.inference.cov_types import COV_TYPES, ByInfluence
from qtecpm.phrases import listing, short
from qtecpm.report import digits
from qtecpm.report.digits import Format
from qtecpm.report.document import Cell, Document, Head, Row, Table, joined_by_title
from qtecpm.report.names import Names
from qtecpm.report.summary.effects import BOUND_SIGNS, formats_for
from qtecpm.report.summary.head import population_name, sampling_facts
from qtecpm.sensitivity.benchmarks import SUMMARIES, Benchmarks
from qtecpm.sensitivity.bounds import Bounds
from qtecpm.sensitivity.breakdown import STRONGEST
from qtecpm.sensitivity.e_values import e_values
from qtecpm.sensitivity.findings import Findings

_MEDIAN = 0.5
_P95 = list(SUMMARIES).index("p95")


def headline_row(table: EffectTable) -> int:
    """The overall median's, or else the first. One with no effect to explain away comes last."""
    estimates, first = table.estimates, table.estimates.comparisons[0]
    rows = np.arange(len(estimates.effects) // len(table.groups))
    is_median = np.isin(rows, np.flatnonzero(first.levels == _MEDIAN)) & first.estimand.is_quantile
    return int(
        np.lexsort(
            [~is_median, estimates.on_link_scale[rows] == estimates.null_on_link_scale[rows]]
        )[0]
    )


def _factor(value: float) -> Cell:
    return Cell(f">{STRONGEST:,}", value) if value > STRONGEST else digits.decimals(2)(value)


def effect_in_words(table: EffectTable, row: int, names: Names) -> str:
    """Such as "the median of cd4 (sex=1)"."""
    comparison, labelled = table.comparison_of(row), names.applied_to(table)
    words = names.rows(comparison)[row - comparison.rows.start]
    # An abbreviation keeps its capitals.
    words = words if words[1:2].isupper() else words[:1].lower() + words[1:]
    if not comparison.estimand.has_thresholds:
        words += f" {'of' if comparison.estimand.has_arm_values else 'for'} {labelled.scale.name}"
    return f"the {words}" + (f" ({labelled.groups[comparison.group]})" if comparison.group else "")


def sentence(table: EffectTable, findings: Findings, row: int, names: Names) -> str:
    """One effect's two breakdowns, beside the strongest benchmark."""
    of_bounds, of_interval = findings.breakdown[:, row]
    by_bounds, by_interval = (
        _factor(x).text.replace(">", "over ") for x in (of_bounds, of_interval)
    )
    effect, level = effect_in_words(table, row, names), f"{100 * (1 - findings.bounds.alpha):g}%"
    if table.bounds()[row] == "undetermined":
        return f"A detection limit hides the effect on {effect}, so there is none to explain away."
    if table.estimates.fewest_events[row] == 0:
        text = f"An arm has no events, or only events, so the bounds on {effect} say nothing"
        by_then = f", but the {level} interval includes no effect from Gamma = {by_interval}"
        return f"{text}{'' if np.isnan(of_interval) else by_then}."
    if of_bounds == 1:
        return f"The estimate shows no effect on {effect}, so there is none to explain away."
    text = (
        f"To explain away the effect on {effect}, an unmeasured confounder would have to change "
        f"the odds of treatment by a factor of {by_bounds}"
    )
    if of_interval == 1:
        text += f", but the {level} interval includes no effect even without one"
    elif not np.isnan(of_interval):
        text += f", and by {by_interval} for the {level} interval to include no effect"
    if findings.benchmarks.names:
        factors = findings.benchmarks.factors[:, _P95]
        name = names.of(findings.benchmarks.names[factors.argmax()])
        size = f"at most {factors.max():,.2f} for 95% of people"
        if factors.max() > STRONGEST:
            size = f"over {STRONGEST:,} for at least 5% of people"
        text += f"; the strongest measured covariate, {name}, changes them by a factor of {size}"
    return f"{text}."


def _number_format(table: EffectTable, bounds: Bounds, estimand: Estimand) -> Format:
    rows = rows_of(table.comparisons(estimand))
    shown = formats_for(
        table, estimand, rows, np.append(bounds.lower[..., rows], bounds.upper[..., rows])
    )[1]
    return lambda value: Cell("unbounded", float(value)) if np.isinf(value) else shown(value)


def _bounds_table(table: EffectTable, bounds: Bounds, estimand: Estimand) -> Table:
    number, labels, censored = (
        _number_format(table, bounds, estimand),
        table.labels(),
        table.bounds(),
    )
    columns = 2 if table.facts.cov_type == "none" else 4
    rows = []
    for row in rows_of(table.comparisons(estimand)):
        for position, gamma in enumerate(bounds.gammas.tolist()):
            values = np.column_stack(
                [bounds.lower[:, position, row], bounds.upper[:, position, row]]
            )
            # Even at Γ = 1, a detection limit leaves these sides open.
            if censored[row] in ("upper", "undetermined"):
                values[:, 0] = estimand.scale.from_link_scale(np.array(-np.inf))
            if censored[row] in ("lower", "undetermined"):
                values[:, 1] = np.inf
            rows.append(
                Row(f"Gamma = {short(gamma)}", [*map(number, values.flat[:columns])], labels[row])
            )
    header = ["", "lower bound", "upper bound", *digits.interval_header(bounds.alpha)]
    steps = ", in steps of the scale" if estimand.is_quantile and table.scale.labels else ""
    return Table(estimand.title + steps, header[: columns + 1], rows)


def _breakdown_table(table: EffectTable, findings: Findings) -> Table:
    count = 1 if table.facts.cov_type == "none" else 2
    ratios, of_ratios = e_values(table, findings.bounds.alpha)
    labels, censored, rows = table.labels(), table.bounds(), {}
    for estimand in table.estimands:
        number = _number_format(table, findings.bounds, estimand)
        for row in rows_of(table.comparisons(estimand)):
            cells = [
                number(table.estimates.effects[row]),
                *map(_factor, findings.breakdown[:count, row]),
            ]
            if censored[row] == "undetermined":
                cells[0] = Cell("unknown")
            elif censored[row]:
                cells[0] = Cell(BOUND_SIGNS[censored[row]] + cells[0].text)
            if ratios.size:
                own = (
                    of_ratios[:count, ratios.searchsorted(row)]
                    if row in ratios
                    else [np.nan] * count
                )
                cells += map(_factor, own)
            rows[row] = Row(labels[row], cells)
    header = ["", "effect", *["for the bounds", "for the interval"][:count]]
    if ratios.size:
        header += ["E-value", "E-value, CI"][:count]
    title = "Breakdown: the least Gamma at which there may be no effect"
    return Table(title, header, [rows[row] for row in sorted(rows)])


def _benchmark_table(benchmarks: Benchmarks, names: Names) -> Table:
    pairs = zip(benchmarks.names, benchmarks.factors, strict=True)
    return Table(
        "Benchmarks: the factor by which leaving out a covariate moves a row's odds of treatment",
        ["", "median", "95th percentile", "greatest"],
        [Row(names.of(name), [*map(_factor, factors)]) for name, factors in pairs],
    )


def _head(table: EffectTable) -> Head:
    facts, arms = table.facts, table.arms
    lines = [
        ("Outcome", table.scale.name),
        ("Population", population_name(table)),
        ("Treated", f"{arms.named(1)} (n = {facts.arm_sizes[1]:,})"),
        ("Control", f"{arms.named(0)} (n = {facts.arm_sizes[0]:,})"),
        *sampling_facts(table),
    ]
    if facts.imputations:
        lines.append(("Imputations", f"{facts.imputations:,}"))
    return Head("Sensitivity to Unmeasured Confounding", lines)


def _notes(table: EffectTable, findings: Findings) -> Iterator[str]:
    bounds, kind = findings.bounds, COV_TYPES[table.facts.cov_type]
    yield (
        "Gamma is the greatest factor by which an unmeasured confounder changes anyone's odds of "
        "treatment, in Tan's marginal sensitivity model. The bounds are the least and the greatest "
        "effect that it then allows."
    )
    if table.facts.cov_type != "none":
        has_own = isinstance(kind, ByInfluence) and kind.density is None
        source = "" if has_own else " Beyond Gamma = 1 it uses the default sandwich's errors."
        yield f"The interval adds sampling error at both ends.{source}"
    if np.isinf([bounds.lower, bounds.upper]).any() or any(table.bounds()):
        yield "A side is unbounded where a quantile reaches the data's end or a detection limit."
    if bounds.retreats.any():
        effects = listing(np.array(table.labels())[bounds.retreats], quote=False)
        yield (
            f"Few rows carry the bounds of {effects}, which stop widening as Gamma grows. They "
            "may be too narrow: rely on the interval."
        )
    if e_values(table, bounds.alpha)[0].size:
        yield (
            "An E-value is the least risk ratio that a confounder needs with both the treatment "
            "and the outcome to explain the effect away. It is not on the scale of Gamma."
        )
    if findings.benchmarks.names:
        yield (
            "Benchmarks summarise that factor over the population's rows, for each covariate in "
            "the propensity model. An unmeasured confounder may be stronger than any of them."
        )
    else:
        yield "No propensity model was fitted to covariates, so there are no benchmarks."
    yield from (f"Warning: {problem}" for problem in table.facts.problems)


def sensitivity_document(table: EffectTable, findings: Findings, names: Names) -> Document:
    """The whole summary. Its first note is the sentence."""
    labelled = names.applied_to(table)
    tables = [_bounds_table(labelled, findings.bounds, estimand) for estimand in table.estimands]
    tables = [*joined_by_title(tables), _breakdown_table(labelled, findings)]
    if findings.benchmarks.names:
        tables.append(_benchmark_table(findings.benchmarks, names))
    notes = [sentence(table, findings, headline_row(table), names), *_notes(table, findings)]
    return Document([_head(labelled), *tables], notes)
