"""Format version 1: a result as a tree of JSON values and arrays, and back.

Field names of the dataclasses that ``_fields`` reads are part of the format. Renaming one needs
a new version, and a migration in ``decode``.
"""

import json
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.analysis.record import Description, Record
from qtecpm.data.groups import Arms
from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.estimation import Estimates
from qtecpm.effects.request import Request
from qtecpm.errors import EstimationError
from qtecpm.inference.analytic import Analytic
from qtecpm.inference.base import Inference
from qtecpm.inference.bootstrap import Bootstrap
from qtecpm.inference.sandwich import BlockCorrelations, Errors, StoredCorrelations
from qtecpm.phrases import short
from qtecpm.report.diagnostics import Diagnostics
from qtecpm.report.evidence import Evidence, SavedEvidence
from qtecpm.results.regression import Coefficients, RegressionResults

Tree = dict[str, Any]


def _fields(instance: Any) -> Tree:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _label(label: float | str) -> float | str:
    """The label, or its text if JSON would change that, as for a member of an enumeration."""
    return label if short(json.loads(json.dumps(label))) == short(label) else short(label)


def _encode_scale(scale: OutcomeScale) -> Tree:
    labels = None if scale.labels is None else [*map(_label, scale.labels)]
    return {**_fields(scale), "labels": labels}


def _encode_record(record: Record, whole: bool) -> Tree:
    """A grid is only plotted, so it needs no correlations between its curves."""
    inference, estimates, blocks = record.inference, record.estimates, record.request.blocks
    tree = {
        "description": _fields(record.description),
        "request": _fields(record.request),
        "thresholds": [*map(_label, record.thresholds)],
        "df": inference.df if np.isfinite(inference.df) else None,
        "lumpy": inference.lumpy,
        **{name: getattr(estimates, name) for name in ("sides", "centres", "effects", "solved")},
    }
    if isinstance(inference, Bootstrap):
        tree["replicates"] = inference.replicates
    elif isinstance(inference, Analytic):
        errors = inference.errors
        between = errors.correlations.of
        tree["correlations"] = (
            between(blocks) if whole else np.array([between([b]) for b in blocks])
        )
        tree |= {"spreads": errors.spreads, "pushed": errors.pushed}
    return tree


def _decode_record(tree: Tree, shared: Tree) -> Record:
    request, scale = Request(**tree["request"]), OutcomeScale(**shared["scale"])
    arms, groups, cdfs = Arms(**shared["arms"]), shared["groups"], shared["cdfs"]
    size, df = request.size, np.inf if tree["df"] is None else tree["df"]
    shapes = dict.fromkeys(["effects", "solved", "lumpy", "pushed"], (size,))
    shapes |= dict.fromkeys(["sides", "centres", "spreads"], (size, 2))  # type: ignore[arg-type]
    if (
        any(tree[name].shape != shape for name, shape in shapes.items() if name in tree)
        or (len(groups), len(arms.values)) != (request.subgroup_count + 1, request.arm_count)
        or np.shape(cdfs) != (len(groups), len(arms.values), len(scale.values))
        or len(tree["thresholds"]) != len(request.thresholds)
        or len(groups) > limits.SUBGROUPS + 1
    ):
        raise ValueError("its arrays do not match its description")
    parts = (tree[name] for name in ("sides", "centres", "effects", "solved"))
    estimates = Estimates(request, scale.values, cdfs, *parts)
    description = Description(**tree["description"])
    inference = Inference(estimates)
    if description.cov_type == "bootstrap":
        inference = Bootstrap(estimates, tree["replicates"], tree["lumpy"], df)
    elif description.cov_type != "none":
        matrix = tree["correlations"]
        stored = StoredCorrelations(matrix) if matrix.ndim == 2 else BlockCorrelations(matrix)
        inference = Analytic(
            estimates, Errors(tree["spreads"], tree["pushed"], tree["lumpy"], df, stored)
        )
    return Record(description, scale, arms, groups, tree["thresholds"], inference)


def _encode_model(model: RegressionResults) -> Tree:
    return {**_fields(model._coefficients), "llf": np.array([model.llf])}


def _decode_model(tree: Tree) -> RegressionResults:
    return RegressionResults(Coefficients(**{**tree, "llf": float(tree["llf"][0])}))


def _encode_frame(frame: pd.DataFrame) -> Tree:
    columns = [frame.iloc[:, i].to_numpy() for i in range(frame.shape[1])]
    return {
        "index": None if isinstance(frame.index, pd.RangeIndex) else frame.index.tolist(),
        "names": frame.columns.tolist(),
        "columns": [x if x.dtype.kind in "bif" else x.tolist() for x in columns],
    }


def _decode_frame(tree: Tree) -> pd.DataFrame:
    rows = list(zip(*tree["columns"], strict=True))
    return pd.DataFrame(rows, tree["index"], tree["names"])


def encode(record: Record, evidence: Evidence) -> Tree:
    """Everything that the result's tables, tests and plots need."""
    grids: Tree = {}
    for estimand in ("QTE", "PTE"):
        try:
            if not record.blocks(estimand):
                grids[estimand] = _encode_record(evidence.grid(estimand), whole=False)
        except EstimationError as error:
            grids[estimand] = str(error)
    try:
        outcome_models = evidence.outcome_models
    except EstimationError:
        # Weighting alone needs no outcome model, so one may be impossible to fit.
        outcome_models = {}
    return {
        "scale": _encode_scale(record.scale),
        "arms": {**_fields(record.arms), "values": [*map(_label, record.arms.values)]},
        "groups": record.groups,
        "cdfs": np.asarray(record.estimates.cdfs),
        "record": _encode_record(record, whole=True),
        "grids": grids,
        "outcome_models": [
            [_label(key), _encode_model(model)] for key, model in outcome_models.items()
        ],
        "propensity_model": _encode_model(evidence.propensity_model),
        "diagnostics": {k: _encode_frame(v) for k, v in _fields(evidence.diagnostics).items()},
    }


def decode(tree: Tree) -> tuple[Record, Evidence]:
    """The inverse of ``encode``."""
    grids = tree["grids"].items()
    evidence = SavedEvidence(
        {key: _decode_model(model) for key, model in tree["outcome_models"]},
        _decode_model(tree["propensity_model"]),
        Diagnostics(**{name: _decode_frame(x) for name, x in tree["diagnostics"].items()}),
        {name: x if isinstance(x, str) else _decode_record(x, tree) for name, x in grids},
    )
    return _decode_record(tree["record"], tree), evidence
