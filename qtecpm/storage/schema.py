"""A result as a tree of JSON values and arrays, and back.

Field names of the dataclasses that ``_fields`` reads are part of the format. Renaming one needs
a new version, and a migration in ``migrations.py``.
"""

import json
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.facts import AnalysisFacts
from qtecpm.analysis.sensitivity.benchmarks import Benchmarks
from qtecpm.analysis.sensitivity.bounds import Bounds
from qtecpm.analysis.sensitivity.findings import Findings
from qtecpm.argument_types import Label
from qtecpm.data.groups import Arms
from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.comparisons import comparisons_of, effect_count
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.request import Request
from qtecpm.inference.analytic import Analytic
from qtecpm.inference.arm_errors import (
    ArmErrors,
    Pooling,
    SeparateCorrelations,
    SmallSample,
    StoredCorrelations,
)
from qtecpm.inference.base import Inference
from qtecpm.inference.bootstrap import Bootstrap
from qtecpm.phrases import short
from qtecpm.report.coefficients import Coefficients
from qtecpm.report.covariates import Baseline
from qtecpm.report.diagnostics import Diagnostics
from qtecpm.storage.migrations import migrate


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


def encode(saved: SavedResult) -> dict[str, object]:
    """Everything that the result's tables, tests and plots need."""
    table, scale = saved.table, saved.table.scale
    labels = None if scale.labels is None else [*map(_label, scale.labels)]
    return {
        "scale": {**_fields(scale), "labels": labels},
        "arms": {**_fields(table.arms), "values": [*map(_label, table.arms.values)]},
        "groups": table.groups,
        "cdfs": np.asarray(table.estimates.cdfs),
        "record": _encode_table(table, whole=True),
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
        "baseline": saved.baseline and _fields(saved.baseline),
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
    frames = tree["diagnostics"]
    return SavedResult(
        table=_decode_table(tree["record"], tree),
        grids={
            name: grid if isinstance(grid, str) else _decode_table(grid, tree)
            for name, grid in tree["grids"].items()
        },
        outcome_models={key: _decode_model(model) for key, model in tree["outcome_models"]},
        propensity_model=tree["propensity_model"] and _decode_model(tree["propensity_model"]),
        observed_model=tree["observed_model"] and _decode_model(tree["observed_model"]),
        diagnostics=Diagnostics(**{name: _decode_frame(frame) for name, frame in frames.items()}),
        baseline=tree["baseline"] and Baseline(**tree["baseline"]),
        sensitivities=[
            _decode_findings(x, len(tree["record"]["effects"])) for x in tree["sensitivities"]
        ],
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
        "description": _fields(table.facts),
        "request": _fields(table.request),
        "thresholds": [*map(_label, table.thresholds)],
        "df": inference.df if np.isfinite(inference.df) else None,
        "lumpy": inference.near_point_mass,
        "sides": estimates.arm_values,
        "centres": estimates.centres,
        "sizes": estimates.sizes,
        "effects": estimates.effects,
        "solved": estimates.solved,
    }
    if isinstance(inference, Bootstrap):
        tree |= {"replicates": inference.replicates, "arm_replicates": inference.arm_replicates}
    elif isinstance(inference, Analytic):
        errors, comparisons = inference.errors, estimates.comparisons
        if whole:
            tree["correlations"] = errors.correlations.of(comparisons)
        else:
            tree["correlations"] = np.array([errors.correlations.of([x]) for x in comparisons])
        tree |= {"spreads": errors.spreads, "pushed": errors.pushed}
        tree["small_sample"] = _fields(errors.small_sample)
        tree["pooling"] = errors.pooling and _fields(errors.pooling)
    return tree


def _decode_table(tree: dict[str, Any], shared: dict[str, Any]) -> EffectTable:
    request, scale = Request(**tree["request"]), OutcomeScale(**shared["scale"])
    arms, groups, cdfs = Arms(**shared["arms"]), shared["groups"], shared["cdfs"]
    count = effect_count(request)
    shapes = {
        **dict.fromkeys(["effects", "solved", "lumpy", "pushed"], (count,)),
        **dict.fromkeys(["sides", "centres", "sizes", "spreads"], (count, 2)),
    }
    if (
        any(tree[name].shape != shape for name, shape in shapes.items() if name in tree)
        or (len(groups), len(arms.values)) != (request.subgroup_count + 1, request.arm_count)
        or np.shape(cdfs) != (len(groups), len(arms.values), len(scale.values))
        or len(tree["thresholds"]) != len(request.thresholds)
        or len(groups) > limits.SUBGROUPS + 1
    ):
        raise ValueError("its arrays do not match its description")
    parts = (tree[name] for name in ("sides", "centres", "sizes", "effects", "solved"))
    estimates = Estimates(request, comparisons_of(request), scale.values, cdfs, *parts)
    facts = AnalysisFacts(**tree["description"])
    inference = _decode_inference(tree, estimates, facts)
    return EffectTable(facts, scale, arms, groups, tree["thresholds"], inference)


def _decode_inference(
    tree: dict[str, Any], estimates: Estimates, facts: AnalysisFacts
) -> Inference:
    df = np.inf if tree["df"] is None else tree["df"]
    if facts.cov_type == "none":
        return Inference(estimates)
    if "replicates" in tree:
        replicates, by_arm = tree["replicates"], tree["arm_replicates"]
        if by_arm is not None and by_arm.shape != (*replicates.shape, 2):
            raise ValueError("its arrays do not match its description")
        return Bootstrap(estimates, replicates, by_arm, tree["lumpy"], df, facts.strata_count > 0)
    matrix = tree["correlations"]
    stored = StoredCorrelations(matrix) if matrix.ndim == 2 else SeparateCorrelations(matrix)
    small = SmallSample.nowhere(len(estimates.effects))
    if tree["small_sample"]:
        shapes = {name: array.shape for name, array in tree["small_sample"].items()}
        if shapes != {name: np.shape(array) for name, array in vars(small).items()}:
            raise ValueError("its arrays do not match its description")
        small = SmallSample(**tree["small_sample"])
    pooling = tree["pooling"] and Pooling(**tree["pooling"])
    if pooling and (pooling.shares.shape, pooling.arm_shares.shape) != (
        small.df.shape,
        small.arm_dfs.shape,
    ):
        raise ValueError("its arrays do not match its description")
    errors = ArmErrors(tree["spreads"], tree["pushed"], tree["lumpy"], df, stored, small, pooling)
    return Analytic(estimates, errors)


def _decode_findings(tree: dict[str, Any], count: int) -> Findings:
    bounds, breakdown = Bounds(**tree["bounds"]), tree["breakdown"]
    shape = 2, len(bounds.gammas), count
    if (bounds.lower.shape, bounds.upper.shape, breakdown.shape) != (shape, shape, (2, count)):
        raise ValueError("its arrays do not match its description")
    return Findings(bounds, breakdown, Benchmarks(**tree["benchmarks"]))


def _encode_model(model: Coefficients) -> dict[str, object]:
    return {**_fields(model), "llf": np.array([model.llf])}


def _decode_model(tree: dict[str, Any]) -> Coefficients:
    return Coefficients(**{**tree, "llf": float(tree["llf"][0])})


def _encode_frame(frame: pd.DataFrame) -> dict[str, object]:
    columns = [frame.iloc[:, i].to_numpy() for i in range(frame.shape[1])]
    return {
        "index": None if isinstance(frame.index, pd.RangeIndex) else frame.index.tolist(),
        "names": frame.columns.tolist(),
        "columns": [x if x.dtype.kind in "bif" else x.tolist() for x in columns],
    }


def _decode_frame(tree: dict[str, Any]) -> pd.DataFrame:
    rows = list(zip(*tree["columns"], strict=True))
    return pd.DataFrame(rows, tree["index"], tree["names"])
