"""Computing the diagnostics of a run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.analysis.run import Run
from qtecpm.data.columns import levels_of
from qtecpm.effects.request import METHODS
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.newton import Stop
from qtecpm.ordinal.links import LINKS
from qtecpm.phrases import short
from qtecpm.report.diagnostics import Diagnostics

_BINS = np.linspace(0, 1, 41)
_FIFTHS = ["lowest", "second", "middle", "fourth", "highest"]


def _frame(rows: list[tuple[str, list[Any]]], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame([values for _, values in rows], [label for label, _ in rows], columns)


def _balancing_weights(run: Run) -> list[Array]:
    return [run.study.sample.weights * arm.odds * arm.in_arm for arm in run.estimator.arms[0]]


def _overlap(run: Run) -> pd.DataFrame:
    rows = []
    for arm, weights in zip(run.estimator.arms[0], _balancing_weights(run), strict=True):
        own = run.study.models.propensity.probabilities[arm.arm, arm.in_arm]
        values = [
            len(own),
            *np.quantile(own, [0, 0.5, 1]),
            arm.effective_size,
            weights.max() / weights.sum(),
        ]
        rows.append((run.study.arms.named(arm.arm), values))
    return _frame(rows, ["rows", "min", "median", "max", "effective_size", "largest_share"])


def _covariates(run: Run) -> Iterator[tuple[str, Array]]:
    """Each covariate of either model on the sorted rows, with categories as indicators."""
    study = run.study
    seen = set(study.spec.propensity.names_in(study.spec.propensity.left).values())
    for design in (study.propensity_design, *study.designs):
        for alias, column in design.columns.items():
            name = design.formula.aliases.columns[alias]
            if name in seen:
                continue
            seen.add(name)
            column = column.take(study.outcome.order)
            if column.missing.any():
                # A term kept these rows. Each value is compared among the rows that have one.
                yield f"{name} missing", column.missing.astype(float)
            known = np.where(column.missing, np.nan, 1.0)
            if column.values.ndim > 1:
                yield from ((f"{name}[{i}]", values) for i, values in enumerate(column.values.T))
            elif design.has_categories(alias):
                codes = np.full(len(known), -1)
                codes[~column.missing], levels = levels_of(column.take(~column.missing))
                for code in range(len(levels) == 2, len(levels)):
                    yield f"{name}={short(levels[code])}", (codes == code) * known
            else:
                yield name, column.values * known


def _balance(run: Run) -> pd.DataFrame:
    plain = np.array([run.study.sample.weights * arm.in_arm for arm in run.estimator.arms[0]])
    weights = plain, np.array(_balancing_weights(run))
    labels, rows = run.study.arms.labels, []
    for name, values in _covariates(run):
        known = ~np.isnan(values)
        shares = [ratio(w * known, (w @ known)[:, None]) for w in weights]
        values = np.where(known, values - values[known.argmax()], 0)
        before, after = (share @ values for share in shares)
        variance = np.maximum(shares[0] @ values**2 - before**2, 0)
        spread = np.sqrt((variance + variance[0]) / 2)
        for arm in range(1, len(labels)):
            differences = np.array([before[arm] - before[0], after[arm] - after[0]])
            standardised = ratio(differences, spread[arm])
            if not shares[0][[0, arm]].any(axis=1).all():
                standardised[:] = np.nan
            rows.append((name, [f"{labels[arm]} vs {labels[0]}", *standardised]))
    return _frame(rows, ["contrast", "before", "after"])


def _modelled_arms(run: Run) -> list[int]:
    return [arm.arm for arm in run.estimator.arms[0] if arm.method.models_outcome]


def _model_positions(run: Run) -> list[int]:
    return sorted({run.study.models.model_of(arm) for arm in _modelled_arms(run)})


def _convergence(run: Run) -> pd.DataFrame:
    study = run.study
    stops = {"propensity model": study.models.propensity.stop}
    for position in _model_positions(run):
        stops[study.model_title(position).removeprefix("the ")] = study.models.outcome(
            position
        ).stop
    if METHODS[run.request.method].targeted:
        stops["TMLE"] = Stop.CONVERGED if run.record.estimates.solved.all() else Stop.UNFINISHED
    rows = [(name, [stop is Stop.CONVERGED, stop.value]) for name, stop in stops.items()]
    return _frame(rows, ["converged", "status"])


def _curves(run: Run) -> pd.DataFrame:
    rows = []
    for group, arms in enumerate(run.estimator.arms):
        for arm in arms:
            inside = np.clip(arm.raw, 0, 1)
            changes = [np.abs(arm.raw - inside).max(), max((arm.curve.cdf - inside).max(), 0)]
            label = run.study.arms.named(arm.arm) + f" | {run.groups[group]}" * (group > 0)
            rows.append((label, [*np.round(changes, 9)]))
    return _frame(rows, ["clipped", "raised"])


def _calibration(run: Run) -> pd.DataFrame:
    sample, rows = run.study.sample, []
    for arm in _modelled_arms(run):
        own = np.flatnonzero(sample.arms == arm)
        conditional, codes = run.study.models.conditional(arm), sample.codes[own]
        below = conditional.cdf_each(np.maximum(codes - 1, 0), own) * (codes > 0)
        up_to, share = (
            conditional.cdf_each(codes, own),
            sample.weights[own] / sample.weights[own].sum(),
        )
        residuals = below + up_to - 1
        mean = share @ residuals
        width = np.maximum(up_to - below, 1e-12)
        cumulative = [share @ np.clip((u - below) / width, 0, 1) for u in (0.2, 0.4, 0.6, 0.8)]
        values = [mean, np.sqrt(share @ (residuals - mean) ** 2), *np.diff([0, *cumulative, 1])]
        rows.append((run.study.arms.named(arm), values))
    return _frame(rows, ["mean", "sd", *_FIFTHS])


def _links(run: Run) -> pd.DataFrame:
    study, positions = run.study, _model_positions(run)
    if study.spec.outcome_model != "cpm" or not positions:
        return _frame([], [])
    rows = []
    for name, link in LINKS.items():
        designs = (study.sample.outcome_designs[position] for position in positions)
        fits = [CPMOutcome(study.sample, design, link, None).fit.solution for design in designs]
        values = [np.nan if fit.stop is Stop.UNFINISHED else fit.llf for fit in fits]
        rows.append((name, values + [sum(values)] * (len(values) > 1)))
    columns = ["pooled"] if study.spec.pooled else [study.arms.named(arm) for arm in positions]
    return _frame(rows, columns + ["total"] * (len(columns) > 1))


def _propensities(run: Run) -> pd.DataFrame:
    """With two arms, both arms' propensity for treatment. With more, everyone's for each arm."""
    study = run.study
    probabilities, arms, weights = (
        study.models.propensity.probabilities,
        study.sample.arms,
        study.sample.weights,
    )
    columns = {"from": _BINS[:-1], "to": _BINS[1:]}
    for arm in range(len(probabilities)):
        rows = arms == arm if len(probabilities) == 2 else slice(None)
        shown = probabilities[1 if len(probabilities) == 2 else arm, rows]
        counts = np.histogram(shown, _BINS, weights=weights[rows])[0]
        columns[study.arms.named(arm)] = counts / counts.sum()
    return pd.DataFrame(columns)


def diagnose(run: Run) -> Diagnostics:
    """All diagnostics. The log-likelihoods need one more fit of each CPM under each link."""
    measures = (_overlap, _balance, _convergence, _curves, _calibration, _links, _propensities)
    return Diagnostics(*(measure(run) for measure in measures))
