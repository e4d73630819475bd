"""Computing the diagnostics of an analysis."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qtecpm.analysis.analyse import Analysis
from qtecpm.analysis.cells import outcome_view
from qtecpm.analysis.checks.censoring import further_models, latest_time, uncensored_chances
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.follow_up import at_risk, censored_arms
from qtecpm.inference.compliers import clearest_fall
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.instrument import InstrumentModels
from qtecpm.numerics.arrays import Array, effective_size
from qtecpm.numerics.newton import Stop
from qtecpm.numerics.repeated import Repeated
from qtecpm.ordinal.fitted import llf_under
from qtecpm.ordinal.links import LINKS
from qtecpm.report.diagnostics.covariates import Baseline, describe_baseline, weights_by_arm
from qtecpm.report.diagnostics.doses import dose_frames
from qtecpm.report.diagnostics.learner_fits import learner_rows
from qtecpm.report.diagnostics.tables import BALANCE, CHANCE_BINS, Diagnostics, frame_of

_CENSORING = ["time", "at_risk", "min", "median", "largest_weight", "effective_size"]
_FIFTHS = ["lowest", "second", "middle", "fourth", "highest"]
_FIFTH_EDGES = (0.2, 0.4, 0.6, 0.8)
_NARROWEST_CELL = 1e-12
# Smaller changes to a curve are rounding error.
_CURVE_DIGITS = 9
_WITH_DROPOUT = (
    "Overlap is judged on the propensity score times the chance of being recorded. Weights, and "
    "balance after weighting, are those of the rows with an outcome."
)


def _chances(analysis: Analysis) -> Array:
    """pi(a | x) r(a, x): every row's chance of being in each arm, with an outcome."""
    chances, (_, *others) = analysis.models.propensity.probabilities, analysis.models.weight_models
    for model in others:
        chances = chances / [model.factor(arm, slice(None)) for arm in range(len(chances))]
    return chances


def _overlap(analysis: Analysis) -> pd.DataFrame:
    rows, chances, sample = [], _chances(analysis), analysis.data.sample
    for arm, weights in enumerate(weights_by_arm(analysis, balancing=True)):
        own = Repeated.of(chances[arm, sample.arms == arm], sample.counts[sample.arms == arm])
        values = [len(own), *own.quantile([0, 0.5, 1]), effective_size(weights, sample.counts)]
        values.append((weights / sample.counts).max() / weights.sum())
        rows.append((analysis.data.arms.named(arm), values))
    return frame_of(rows, ["rows", "min", "median", "max", "effective_size", "largest_share"])


def _balance_rows(
    baseline: Baseline, labels: list[str], skipped: Sequence[str] = ()
) -> list[tuple[str, list[object]]]:
    rows = []
    for row, (name, level) in enumerate(zip(baseline.columns, baseline.levels, strict=True)):
        kind = baseline.kinds[row]
        # Of two levels, the first says nothing that the second does not.
        if kind == "first of two" or name in skipped:
            continue
        if kind == "level":
            name = f"{name}={level}"
        elif kind == "missing":
            name = f"{name} missing"
        for arm in range(1, len(labels)):
            rows.append(
                (name, [f"{labels[arm]} vs {labels[0]}", *baseline.differences[:, row, arm]])
            )
    return rows


def balance_frame(baseline: Baseline, labels: list[str]) -> pd.DataFrame:
    """The standardised differences between the arms with these labels."""
    return frame_of(_balance_rows(baseline, labels), BALANCE)


def _subgroups(table: EffectTable) -> dict[int, list[str]]:
    """Each one's columns. A modifier's values have no rows of their own."""
    return {g: x.columns for x in table.partitions if not x.modifier for g in x.groups}


def _subgroup_overlap(analysis: Analysis) -> pd.DataFrame:
    rows, chances, sample = [], _chances(analysis), analysis.data.sample
    for group in _subgroups(analysis.table):
        arms = analysis.counterfactuals.by_group[group]
        members = arms[0].weights.members.rows()
        shares = sample.weights[members] / sample.weights[members].sum()
        for arm, weights in enumerate(weights_by_arm(analysis, True, group)):
            seen, expected = arms[arm].balancing.seen, chances[arm, members] @ shares
            label = f"{analysis.data.arms.named(arm)} | {analysis.table.groups[group]}"
            size = effective_size(weights, sample.counts[members])
            rows.append((label, [arms[arm].weights.count(seen), seen @ shares, expected, size]))
    return frame_of(rows, ["rows", "share", "expected_share", "effective_size"])


def subgroup_balance_frame(baselines: Sequence[Baseline], table: EffectTable) -> pd.DataFrame:
    """``balance_frame`` of each subgroup's baseline, without the columns that define it."""
    rows = []
    for (group, own), baseline in zip(_subgroups(table).items(), baselines, strict=True):
        rows += [
            (f"{name} | {table.groups[group]}", values)
            for name, values in _balance_rows(baseline, table.assigned.labels, own)
        ]
    return frame_of(rows, BALANCE)


def describe_subgroups(analysis: Analysis) -> list[Baseline]:
    """The baseline of each."""
    return [describe_baseline(analysis, x) for x in _subgroups(analysis.table)]


def _convergence(analysis: Analysis) -> pd.DataFrame:
    models, table = analysis.models, analysis.table
    fitted = models.treatment_models[bool(table.facts.scores) :]
    stops = {model.title: model.stop for model in fitted}
    for z, uptake in enumerate(models.uptake if isinstance(models, InstrumentModels) else ()):
        if uptake.fit and table.request.modelled_arms:
            stops[f"uptake model for {analysis.data.arms.named(z)}"] = uptake.fit.stop
    data, side, request = outcome_view(analysis.data, models, table.request)
    for position in side.sample.positions_of(request.modelled_arms):
        stops[data.model_title(position).removeprefix("the ")] = side.outcomes[position].stop
    for title, model, _ in further_models(analysis.data, models, table.request):
        stops[title.removeprefix("the ")] = model.stop
    if table.request.estimator.is_targeted:
        stops[table.request.estimator.title] = (
            Stop.CONVERGED if table.estimates.solved.all() else Stop.UNFINISHED
        )
    rows = [(name, [stop is Stop.CONVERGED, stop.value]) for name, stop in stops.items()]
    return frame_of(rows, ["converged", "status"])


def _censoring(analysis: Analysis) -> pd.DataFrame:
    rows, request = [], analysis.table.request
    for arm in censored_arms(analysis.counterfactuals.overall):
        time = latest_time(arm, request)
        chances, index = uncensored_chances(arm, time), arm.curve.support.searchsorted([time])
        weights = arm.censoring.after(index - 1).values
        spread = Repeated.of(chances, arm.times.counts).quantile([0, 0.5])
        values = [time, int(at_risk(arm, np.array(time))), *spread]
        values += [weights.max(), arm.effective_sizes(index).item()]
        rows.append((analysis.data.arms.named(arm.weights.arm), values))
    return frame_of(rows, _CENSORING if rows else [])


def _curves(analysis: Analysis) -> pd.DataFrame:
    rows = []
    for group, arms in enumerate(analysis.counterfactuals.by_group):
        suffix = f" | {analysis.table.groups[group]}" if group else ""
        for arm in arms:
            inside = np.clip(arm.unrepaired, 0, 1)
            clipped, raised = np.abs(arm.unrepaired - inside).max(), (arm.curve.cdf - inside).max()
            changes = np.round([clipped, max(raised, 0)], _CURVE_DIGITS)
            rows.append((analysis.table.arms.named(arm.weights.arm) + suffix, [*changes]))
    return frame_of(rows, ["clipped", "raised"])


def _calibration(analysis: Analysis) -> pd.DataFrame:
    """A row's probability-scale residual is P(Y < y | x) + P(Y <= y | x) - 1."""
    data, models, request = outcome_view(analysis.data, analysis.models, analysis.table.request)
    sample, rows = data.sample, []
    for arm in models.fitted_arms(request.modelled_arms):
        own, below, up_to = models.probability_cells(arm)
        share = sample.weights[own] / sample.weights[own].sum()
        residuals = below + up_to - 1
        mean = share @ residuals
        width = np.maximum(up_to - below, _NARROWEST_CELL)
        cumulative = [share @ np.clip((u - below) / width, 0, 1) for u in _FIFTH_EDGES]
        values = [mean, np.sqrt(share @ (residuals - mean) ** 2), *np.diff([0, *cumulative, 1])]
        rows.append(("all doses" if sample.dose else data.arms.named(arm), values))
    return frame_of(rows, ["mean", "sd", *_FIFTHS])


def _links(analysis: Analysis) -> pd.DataFrame:
    data, models, request = outcome_view(analysis.data, analysis.models, analysis.table.request)
    positions = data.sample.positions_of(request.modelled_arms)
    fits = [x.fit for x in map(models.outcomes.get, positions) if isinstance(x, CPMOutcome)]
    if not fits:
        return frame_of([], [])
    rows = [(name, [llf_under(fit, link) for fit in fits]) for name, link in LINKS.items()]
    names = ["pooled"] if data.specification.pooled else [*map(data.arms.named, positions)]
    frame = frame_of(rows, names)
    return frame.assign(total=frame.sum(axis=1, skipna=False)) if len(names) > 1 else frame


def _propensities(analysis: Analysis) -> pd.DataFrame:
    """Two arms' propensity for treatment. With more, or dropout, everyone's chance of each arm."""
    chances, sample = _chances(analysis), analysis.data.sample
    by_own_arm = sample.arm_count == 2 and not sample.incomplete_arms
    columns = {"from": CHANCE_BINS[:-1], "to": CHANCE_BINS[1:]}
    for arm in range(sample.arm_count):
        rows = sample.arms == arm if by_own_arm else slice(None)
        shown = chances[1 if by_own_arm else arm, rows]
        counts = np.histogram(shown, CHANCE_BINS, weights=sample.weights[rows])[0]
        columns[analysis.data.arms.named(arm)] = counts / counts.sum()
    return pd.DataFrame(columns)


def first_stage_frame(table: EffectTable) -> pd.DataFrame:
    """The share of compliers in each group."""
    if not (stage := table.facts.first_stage):
        return frame_of([], [])
    rows = [
        (name, [abs(stage.changes[group]), stage.errors[group], stage.strength(group)])
        for group, name in enumerate(table.groups)
    ]
    return frame_of(rows, ["share", "std_err", "F"])


def _falls(analysis: Analysis) -> pd.DataFrame:
    if not analysis.data.received:
        return frame_of([], [])
    sampling = analysis.options.sampling.on(analysis.data)
    rows = [
        (analysis.table.arms.named(arm.weights.arm), clearest_fall(arm, sampling)[:3])
        for arm in analysis.counterfactuals.overall
    ]
    return frame_of(rows, ["fall", "std_err", "pvalue"])


def _arm_frames(analysis: Analysis, baselines: Sequence[Baseline]) -> dict[str, pd.DataFrame]:
    overall, *subgroups = baselines
    return {
        "overlap": _overlap(analysis),
        "propensities": _propensities(analysis),
        "balance": balance_frame(overall, analysis.data.arms.labels),
        "subgroup_overlap": _subgroup_overlap(analysis),
        "subgroup_balance": subgroup_balance_frame(subgroups, analysis.table),
    }


def diagnose(analysis: Analysis, baselines: Sequence[Baseline]) -> Diagnostics:
    """All diagnostics. ``baselines`` has everyone's, and then ``describe_subgroups``.

    The log-likelihoods need one more fit of each CPM under each other link.
    """
    return Diagnostics(
        **(dose_frames(analysis) if analysis.models.dose else _arm_frames(analysis, baselines)),
        convergence=_convergence(analysis),
        curves=_curves(analysis),
        calibration=_calibration(analysis),
        links=_links(analysis),
        learners=frame_of([*learner_rows(analysis)], ["fit", "slope"]),
        censoring=_censoring(analysis),
        first_stage=first_stage_frame(analysis.table),
        falls=_falls(analysis),
        notes=pd.DataFrame(
            {"note": [_WITH_DROPOUT] if analysis.data.sample.incomplete_arms else []}, dtype=object
        ),
    )
