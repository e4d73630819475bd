"""A result as a tree of JSON values and arrays, and back.

Field names of the dataclasses that ``_fields`` reads are part of the format. Renaming one needs
a new version, and a migration in ``migrations.py``.
"""

import json
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.facts import AnalysisFacts
from qtecpm.analysis.options import Profile
from qtecpm.argument_types import Label
from qtecpm.data.columns import Level
from qtecpm.data.groups import Arms
from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.comparisons import comparisons_of, effect_count
from qtecpm.effects.estimands.measures import MeasureEffect, MeasureFacts
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.request import Request
from qtecpm.inference.arm_errors import (
    ArmErrors,
    Pooling,
    RangeErrors,
    SeparateCorrelations,
    SmallSample,
    StoredCorrelations,
)
from qtecpm.inference.base import Inference
from qtecpm.inference.bootstrap.intervals import Bootstrap
from qtecpm.inference.cov_types import COV_TYPES
from qtecpm.inference.intervals.analytic import Analytic
from qtecpm.phrases import short
from qtecpm.report.coefficients import Coefficients
from qtecpm.report.diagnostics.covariates import Baseline
from qtecpm.report.diagnostics.tables import Diagnostics
from qtecpm.sensitivity.benchmarks import Benchmarks
from qtecpm.sensitivity.bounds import Bounds
from qtecpm.sensitivity.findings import Findings
from qtecpm.storage import validation
from qtecpm.storage.migrations import migrate
from qtecpm.storage.validation import is_of, require, typed


@dataclass(frozen=True)
class SavedResult:
    """What a file holds. ``grids`` go by estimand; one that could not be made holds the reason."""

    table: EffectTable
    grids: dict[str, EffectTable | str]
    outcome_models: dict[Label, Coefficients]
    propensity_model: Coefficients | None
    observed_model: Coefficients | None
    diagnostics: Diagnostics
    baseline: Baseline | None
    sensitivities: list[Findings]
    # Of the other columns that a baseline table was asked for.
    further_baselines: list[Baseline]
    # The effects along a dose, and along modifiers. Each has its own arms, groups and curves.
    profiles: dict[str, EffectTable | str]


def _encode_whole(table: EffectTable) -> dict[str, object]:
    """A table, with what its grids share."""
    labels = None if table.scale.labels is None else [*map(_label, table.scale.labels)]
    return {
        "scale": {**_fields(table.scale), "labels": labels},
        "arms": {**_fields(table.arms), "values": [*map(_label, table.arms.values)]},
        "groups": table.groups,
        "cdfs": np.asarray(table.estimates.cdfs),
        "record": _encode_table(table, whole=True),
    }


def encode(saved: SavedResult) -> dict[str, object]:
    """Everything that the result's tables, tests and plots need."""
    return {
        **_encode_whole(saved.table),
        "profiles": {
            name: x if isinstance(x, str) else _encode_whole(x)
            for name, x in saved.profiles.items()
        },
        "grids": {
            name: grid if isinstance(grid, str) else _encode_table(grid, whole=False)
            for name, grid in saved.grids.items()
        },
        "outcome_models": [
            [_label(key), _encode_model(model)] for key, model in saved.outcome_models.items()
        ],
        "propensity_model": saved.propensity_model and _encode_model(saved.propensity_model),
        "observed_model": saved.observed_model and _encode_model(saved.observed_model),
        "diagnostics": {name: _encode_frame(x) for name, x in vars(saved.diagnostics).items()},
        "baseline": saved.baseline and asdict(saved.baseline),
        "further_baselines": [*map(asdict, saved.further_baselines)],
        "sensitivities": [
            {
                "bounds": _fields(x.bounds),
                "breakdown": x.breakdown,
                "benchmarks": _fields(x.benchmarks),
            }
            for x in saved.sensitivities
        ],
    }


def decode(tree: dict[str, Any]) -> SavedResult:
    """The inverse of ``encode``, for a file of any version."""
    migrate(tree)
    table = _decode_table(tree["record"], tree)
    arms, effects = table.request.arm_count, len(table.estimates.effects)
    diagnostics = Diagnostics(**{k: _decode_frame(x) for k, x in tree["diagnostics"].items()})
    validation.check_diagnostics(diagnostics, arms)
    baseline = None if tree["baseline"] is None else typed(Baseline, tree["baseline"])
    balanced = table.facts.balanced
    further = [typed(Baseline, x) for x in tree["further_baselines"]]
    for own in filter(None, [baseline, *further]):
        validation.check_baseline(own, len(balanced.names) if balanced else arms)
    propensity, observed = (
        None if tree[name] is None else _decode_model(tree[name])
        for name in ("propensity_model", "observed_model")
    )
    require(
        outcome_models=is_of(tree["outcome_models"], list[tuple[Level, dict]]),
        sensitivities=is_of(tree["sensitivities"], list),
        profiles=[*tree["profiles"]] == [x for x in get_args(Profile) if getattr(table.facts, x)],
    )
    return SavedResult(
        table=table,
        grids={
            name: grid if isinstance(grid, str) else _decode_table(grid, tree)
            for name, grid in tree["grids"].items()
        },
        outcome_models={key: _decode_model(model) for key, model in tree["outcome_models"]},
        propensity_model=propensity,
        observed_model=observed,
        diagnostics=diagnostics,
        baseline=baseline,
        sensitivities=[_decode_findings(x, effects) for x in tree["sensitivities"]],
        further_baselines=further,
        profiles={
            name: x if isinstance(x, str) else _decode_table(x["record"], x)
            for name, x in tree["profiles"].items()
        },
    )


def _fields(instance: Any) -> dict[str, object]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _label(label: Label) -> Label:
    """The label, or its text if JSON would change that, as for a member of an enumeration."""
    return label if short(json.loads(json.dumps(label))) == short(label) else short(label)


def _encode_table(table: EffectTable, whole: bool) -> dict[str, object]:
    """A grid is only plotted, so it needs no correlations between its comparisons."""
    inference, estimates = table.inference, table.estimates
    tree: dict[str, object] = {
        "description": asdict(table.facts),
        "request": {
            **_fields(table.request),
            "measures": [_fields(x.facts) for x in table.request.measures],
        },
        "thresholds": [*map(_label, table.thresholds)],
        "df": inference.df if np.isfinite(inference.df) else None,
        "lumpy": inference.near_point_mass,
        "sides": estimates.arm_values,
        "centres": estimates.centres,
        "sizes": estimates.sizes,
        "effects": estimates.effects,
        "solved": estimates.solved,
        "ends": estimates.ends,
    }
    if isinstance(inference, Bootstrap):
        tree |= {"replicates": inference.replicates, "arm_replicates": inference.arm_replicates}
    elif isinstance(inference, Analytic):
        errors, comparisons = inference.errors, estimates.comparisons
        if whole:
            tree["correlations"] = errors.correlations.of(comparisons)
        else:
            tree["correlations"] = np.array([errors.correlations.of([x]) for x in comparisons])
        tree |= {"spreads": errors.std_errors, "pushed": errors.pushed, "growth": errors.growth}
        tree["ranges"] = [[row, _fields(x)] for row, x in errors.ranges.items()]
        tree["small_sample"] = _fields(errors.small_sample)
        tree["pooling"] = errors.pooling and _fields(errors.pooling)
    return tree


def _decode_request(tree: dict[str, Any]) -> Request:
    # A request has defaults, which must not stand in for a lost entry.
    require(request=tree.keys() == {x.name for x in fields(Request)})
    require(measures=is_of(tree["measures"], list[dict]))
    measures = [MeasureEffect(typed(MeasureFacts, x), tree["scale"]) for x in tree["measures"]]
    return replace(typed(Request, {**tree, "measures": []}), measures=measures)


def _decode_table(tree: dict[str, Any], shared: dict[str, Any]) -> EffectTable:
    request, scale = _decode_request(tree["request"]), typed(OutcomeScale, shared["scale"])
    facts, arms = typed(AnalysisFacts, tree["description"]), typed(Arms, shared["arms"])
    validation.check_scale(scale)
    validation.check_request(request)
    validation.check_facts(facts, request)
    groups, cdfs, count = shared["groups"], shared["cdfs"], effect_count(request)
    shapes = {
        **dict.fromkeys(["effects", "solved", "lumpy", "pushed"], (count,)),
        **dict.fromkeys(["sides", "centres", "sizes", "spreads"], (count, 2)),
    }
    require(**{name: tree[name].shape == shape for name, shape in shapes.items() if name in tree})
    require(**{x: tree[x].dtype == bool for x in ("solved", "lumpy", "pushed") if x in tree})
    require(
        groups=is_of(groups, list[str]) and len(groups) == request.subgroup_count + 1,
        arms=len({*arms.labels}) == len(arms.values) == request.arm_count,
        cdfs=cdfs.shape == (len(groups), len(arms.values), len(scale.values)),
        ends=tree["ends"].shape == cdfs.shape[:2],
        thresholds=is_of(tree["thresholds"], list[Level])
        and len(tree["thresholds"]) == len(request.thresholds),
        df=tree["df"] is None or (is_of(tree["df"], float) and tree["df"] > 0),
        cov_type=(facts.cov_type == "none") != ("replicates" in tree or "spreads" in tree),
    )
    parts = (tree[name] for name in ("sides", "centres", "sizes", "effects", "solved", "ends"))
    estimates = Estimates(request, comparisons_of(request), scale.values, cdfs, *parts)
    inference = _decode_inference(tree, estimates, facts)
    return EffectTable(facts, scale, arms, groups, tree["thresholds"], inference)


def _decode_inference(
    tree: dict[str, Any], estimates: Estimates, facts: AnalysisFacts
) -> Inference:
    df, count = np.inf if tree["df"] is None else float(tree["df"]), len(estimates.effects)
    if facts.cov_type == "none":
        return Inference(estimates)
    if "replicates" in tree:
        replicates, by_arm = tree["replicates"], tree["arm_replicates"]
        require(
            replicates=replicates.shape[1:] == (count,) and COV_TYPES[facts.cov_type].resamples,
            arm_replicates=by_arm is None or by_arm.shape == (*replicates.shape, 2),
        )
        return Bootstrap(estimates, replicates, by_arm, tree["lumpy"], df, facts.strata_count > 0)
    matrix = tree["correlations"]
    blocks = 1 if matrix.ndim == 2 else len(estimates.comparisons)
    require(correlations=matrix.shape[-2:] == (2 * count // blocks,) * 2)
    stored = StoredCorrelations(matrix) if matrix.ndim == 2 else SeparateCorrelations(matrix)
    small = nowhere = SmallSample.nowhere(count)
    if tree["small_sample"] is not None:
        small = typed(SmallSample, tree["small_sample"])
        require(**{k: x.shape == getattr(nowhere, k).shape for k, x in vars(small).items()})
    pooling = None if tree["pooling"] is None else typed(Pooling, tree["pooling"])
    if pooling:
        require(
            count=pooling.count >= 2,
            residual_df=pooling.residual_df > 0,
            shares=(pooling.shares.shape, pooling.arm_shares.shape) == ((count,), (count, 2)),
        )
    growth = tree["growth"]
    require(growth=growth is None or growth.shape == (count, 2))
    ranges = {row: typed(RangeErrors, x) for row, x in tree["ranges"]}
    validation.check_ranges(ranges, estimates)
    errors = ArmErrors(
        tree["spreads"], tree["pushed"], tree["lumpy"], df, stored, small, pooling, growth, ranges
    )
    return Analytic(estimates, errors)


def _decode_findings(tree: dict[str, Any], count: int) -> Findings:
    bounds, benchmarks = typed(Bounds, tree["bounds"]), typed(Benchmarks, tree["benchmarks"])
    findings = Findings(bounds, tree["breakdown"], benchmarks)
    validation.check_findings(findings, count)
    return findings


def _encode_model(model: Coefficients) -> dict[str, object]:
    return {**_fields(model), "llf": np.array([model.llf])}


def _decode_model(tree: dict[str, Any]) -> Coefficients:
    model = typed(Coefficients, {**tree, "llf": float(tree["llf"].item())})
    validation.check_model(model)
    return model


def _encode_frame(frame: pd.DataFrame) -> dict[str, object]:
    columns = [frame.iloc[:, i].to_numpy() for i in range(frame.shape[1])]
    return {
        "index": None if isinstance(frame.index, pd.RangeIndex) else frame.index.tolist(),
        "names": frame.columns.tolist(),
        "columns": [x if x.dtype.kind in "bif" else x.tolist() for x in columns],
    }


def _decode_frame(tree: dict[str, Any]) -> pd.DataFrame:
    require(names=is_of(tree["names"], list[str]), index=is_of(tree["index"], list | None))
    rows = list(zip(*tree["columns"], strict=True))
    return pd.DataFrame(rows, tree["index"], tree["names"])
