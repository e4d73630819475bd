"""The content of a result's summary."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.record import Record
from qtecpm.effects.request import METHODS
from qtecpm.inference.bootstrap import Bootstrap
from qtecpm.inference.cov_types import COV_TYPES
from qtecpm.inference.sandwich import positions
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing, short
from qtecpm.report import digits
from qtecpm.report.digits import Format
from qtecpm.report.document import LONG_LABEL, Cell, Document, Head, Row, Table

_TITLES = {
    "QTE": "Quantile treatment effects",
    "PTE": "Probability treatment effects",
    "ATE": "Average treatment effect",
    "WIN": "Win probability",
}
_READINGS = {
    "QTE": "QTE(p) is the treated minus the control p-th quantile: positive is a move up.",
    "PTE": "PTE(y) is the treated minus the control chance of y or less: negative is a move up.",
    "ATE": "ATE is the treated minus the control mean.",
    "WIN": "WIN is the chance that a treated outcome tops an independent control one, with ties "
    "counted half. Its p-value tests 0.5.",
}
_MODELS = {"cpm": "CPM", "normal": "normal linear", "quantreg": "quantile regression"}


def _outcome_model_facts(record: Record) -> list[tuple[str, str]]:
    about = record.description
    model = f"{_MODELS[about.outcome_model]}, {'pooled' if about.pooled else 'per arm'}"
    if about.outcome_model == "cpm":
        facts = [("Outcome model", model), ("Link", about.link)]
    else:
        facts = [("Outcome model", model), ("Scale", about.transform or "original")]
    if METHODS[record.request.method].models_outcome:
        return facts
    return [(name, "not used") for name, _ in facts]


def _formula_facts(record: Record) -> list[tuple[str, str]]:
    unused = None if METHODS[record.request.method].weighs else "Propensity"
    return [
        (name, f"{text} (not used)" if name == unused else text)
        for name, text in record.description.formulas
    ]


def _facts(record: Record) -> list[tuple[str, str]]:
    about, request, inference = record.description, record.request, record.inference
    method = METHODS[request.method]
    arms = [f"{record.arms.named(arm)} (n = {size:,})" for arm, size in enumerate(about.arm_sizes)]
    population = "everyone" if request.target is None else record.arms.named(request.target)
    facts = [
        ("Outcome", record.scale.name),
        ("Method", method.title + ", interpolated" * request.interpolate),
        ("Treated", ", ".join(arms[1:])),
        ("Control", arms[0]),
        ("Observations", f"{sum(about.arm_sizes):,}"),
        ("Rows dropped", f"{about.dropped:,}"),
        *_outcome_model_facts(record),
        ("Std. errors", COV_TYPES[about.cov_type].title),
        ("Population", population),
    ]
    if about.weights:
        facts.append(("Weights", about.weights))
    if np.isfinite(inference.df):
        facts.append(("Clusters", f"{inference.df + 1:,.0f} ({about.cluster_name})"))
    if isinstance(inference, Bootstrap):
        failed = about.reps - len(inference.replicates)
        facts += [("Replicates", f"{about.reps:,} ({failed:,} failed)"), ("Seed", str(about.seed))]
    if request.clip:
        facts.append(("Rows clipped", f"{about.clipped:,} (at {request.clip:g})"))
    return facts + _formula_facts(record)


def _formats(record: Record, estimand: str, rows: Array, limits: Array) -> tuple[Format, Format]:
    """How to show an estimand's values, and its standard errors."""
    sides, effects = record.estimates.sides[rows], record.estimates.effects[rows]
    bse = record.inference.bse[rows]
    if estimand in ("PTE", "WIN"):
        least = np.min(bse[bse > 0], initial=1.0)
        return (digits.decimals(4 if least > 1e-3 else 6),) * 2
    values = [*sides.ravel(), *effects, *limits.ravel()]
    smooth = (bse > 0) & ~record.inference.lumpy[rows]
    units = np.where(smooth, bse, np.where(effects != 0, effects, np.abs(sides).max(axis=1)))
    shown = digits.fitted_format(values, units)
    known = np.array(values)[np.isfinite(values)]
    if estimand == "QTE" and np.abs(known).max() < 1e8 and (known == np.round(known)).all():
        return digits.decimals(0), digits.fitted_format(bse, np.maximum(bse[bse > 0], 1))
    return shown, shown


def _table(record: Record, estimand: str, intervals: tuple[Array, ...], alpha: float) -> Table:
    blocks, scale, estimates = record.blocks(estimand), record.scale, record.estimates
    lower, upper, pvalues = intervals
    at = positions(blocks)
    number, error = _formats(record, estimand, at, np.append(lower[at], upper[at]))
    inferred = record.description.cov_type != "none"
    sectioned = max(map(len, record.labels)) > LONG_LABEL

    def side(value: float, censored: int) -> Cell:
        if censored:
            return Cell("≤≥"[censored > 0] + short(value))
        if estimand == "QTE" and scale.labels is not None:
            return Cell(short(scale.labels[int(value)]))
        return number(value)

    rows = []
    for block in blocks:
        headings = [record.contrast(block)] * (record.request.arm_count > 2)
        headings += [record.groups[block.group]] * (len(record.groups) > 1)
        for row, name in zip(positions([block]), record.names(block), strict=True):
            effect = [number(estimates.effects[row])]
            if inferred:
                effect += [error(record.inference.bse[row]), digits.p_value(pvalues[row])]
                effect += [number(lower[row]), number(upper[row])]
            if record.bounds[row] == "undetermined":
                effect = [Cell("unknown"), *[digits.BLANK] * (len(effect) - 1)]
            elif record.bounds[row]:
                effect[0] = Cell("≤≥"[record.bounds[row] == "lower"] + effect[0].text)
            sides = zip(estimates.sides[row].tolist(), record.censored[row].tolist(), strict=True)
            cells = [side(*pair) for pair in sides if estimand != "WIN"] + effect
            rows.append(
                Row(name, cells, " | ".join(headings))
                if sectioned
                else Row(record.labels[row], cells)
            )
    header = ["", *["treated", "control"] * (estimand != "WIN"), "estimate"]
    header += ["std err", "p-value", *digits.interval_header(alpha)] * inferred
    steps = ", in steps of the scale" * (estimand == "QTE" and scale.labels is not None)
    return Table(_TITLES[estimand] + steps, header, rows)


def _notes(record: Record, lower: Array, upper: Array, simultaneous: bool) -> Iterator[str]:
    request, scale, estimates = record.request, record.scale, record.estimates
    yield from (reading for estimand, reading in _READINGS.items() if record.blocks(estimand))
    if simultaneous:
        yield "Intervals and p-values are simultaneous over the levels of each curve."
    if request.method == "tmle" and (request.ate or request.win):
        yield "ATE and WIN come from the AIPW curves, as TMLE targets one level at a time."
    if {"upper", "lower"} & set(record.bounds):
        yield (
            "A QTE marked ≤ or ≥ is only a bound, as an arm's quantile is beyond the detection "
            "limit. Intervals count outcomes beyond the limit as equal to it."
        )
    if "undetermined" in record.bounds:
        yield (
            "Where both quantiles are beyond the detection limit, the QTE is unknown. "
            "The PTE at the limit compares the arms there."
        )
    if request.quantiles.size:
        at = positions(record.blocks("QTE"))
        stuck = at[(lower[at] == 0) & (upper[at] == 0) & ~record.censored[at].any(axis=1)]
        if stuck.size:
            masses = scale.shown(np.unique(estimates.sides[stuck, 0])).tolist()
            yield (
                f"In {counted(len(stuck), 'row')} both quantiles lie inside a mass at "
                f"{listing(map(short, masses), quote=False)}, so the QTE is zero whatever the "
                "treatment does to that mass. The PTE there shows it: pass thresholds."
            )
    if request.thresholds.size:
        at = positions(record.blocks("PTE"))
        if np.isin(estimates.sides[at], (0, 1)).any():
            yield (
                "Where an arm's probability is 0 or 1, the interval of the PTE leaves out that "
                "arm's uncertainty."
            )
    yield from record.description.notes
    yield from (f"Warning: {problem}" for problem in record.description.problems)


def summary_document(record: Record, alpha: float, simultaneous: bool) -> Document:
    """The head, a table for each estimand, and notes on reading them."""
    intervals = record.intervals(alpha, simultaneous)
    tables = [_table(record, name, intervals, alpha) for name in _TITLES if record.blocks(name)]
    notes = list(_notes(record, intervals[0], intervals[1], simultaneous))
    return Document([Head("Distributional Treatment Effects", _facts(record)), *tables], notes)
