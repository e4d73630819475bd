"""Overlap and balance for a continuous dose."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from qtecpm.analysis.analyse import Analysis
from qtecpm.data.columns import Column, levels_of
from qtecpm.effects.doses import AtDose
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.numerics.arrays import Array, effective_size, ratio
from qtecpm.numerics.repeated import Repeated
from qtecpm.phrases import short
from qtecpm.report.diagnostics.covariates import described_columns
from qtecpm.report.diagnostics.tables import BALANCE, CHANCE_BINS, frame_of


def _with_numbers(values: Array, dose: Array, weights: Array) -> float:
    values, dose = (x - np.average(x - x[0], weights=weights) - x[0] for x in (values, dose))
    spreads = np.sqrt((weights @ values**2) * (weights @ dose**2))
    return float(ratio(weights @ (values * dose), spreads))


def _with_levels(codes: Array, dose: Array, weights: Array) -> Array:
    """For each level's indicator, whose variance is p (1 - p)."""
    weights = weights / weights.sum()
    shares, dose = np.bincount(codes, weights), dose - weights @ dose
    spreads = np.sqrt(np.maximum(shares * (1 - shares), 0) * (weights @ dose**2))
    return ratio(np.bincount(codes, weights * dose), spreads) * (len(shares) > 1)


def _correlations(
    name: str, column: Column, has_categories: bool, dose: Array, stages: Array
) -> Iterator[tuple[str, list[float]]]:
    """Pearson's, under each row of weights in ``stages``."""
    if column.missing.any():
        yield f"{name} missing", [_with_numbers(1.0 * column.missing, dose, w) for w in stages]
    if not (known := ~column.missing).any():
        return
    column, dose, stages = column.take(known), dose[known], stages[:, known]
    if column.values.ndim > 1:
        for i, values in enumerate(column.values.T):
            yield f"{name}[{i}]", [_with_numbers(values, dose, w) for w in stages]
    elif has_categories:
        codes, levels = levels_of(column)
        found = np.transpose([_with_levels(codes, dose, w) for w in stages]).tolist()
        # Of two levels, the first says nothing that the second does not.
        yield from [*zip((f"{name}={short(x)}" for x in levels), found, strict=True)][
            len(levels) == 2 :
        ]
    else:
        yield name, [_with_numbers(column.values.astype(float), dose, w) for w in stages]


def _balance(analysis: Analysis, group: int, skipped: list[str]) -> list[tuple[str, list[object]]]:
    data, weights = analysis.data, analysis.counterfactuals.by_group[group][0].weights
    assert data.sample.dose is not None
    rows, suffix = weights.members.rows(), f" | {analysis.table.groups[group]}" * bool(group)
    sampling, dose = data.sample.weights[rows], data.sample.dose.values[rows]
    stages = np.array([sampling, sampling * weights.odds])
    return [
        (label + suffix, [data.arms.name, *values])
        for name, (column, kind) in described_columns(analysis, None).items()
        if name not in skipped
        for label, values in _correlations(name, column.take(data.order[rows]), kind, dose, stages)
    ]


def _local(arm: CurveEstimate) -> Array:
    """The smoother's weights at a dose, whether or not the method uses them."""
    assert isinstance(arm, AtDose)
    return arm.local


def _overlap(analysis: Analysis) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its frame, and the histogram of everyone's chance of at most each dose."""
    sample, model = analysis.data.sample, analysis.models.dose
    assert sample.dose is not None and model is not None
    rows, shares = [], {"from": CHANCE_BINS[:-1], "to": CHANCE_BINS[1:]}
    for arm, dose in zip(analysis.counterfactuals.overall, sample.dose.points, strict=True):
        name, local = analysis.data.arms.named(arm.weights.arm), _local(arm)
        chances = Repeated.of(model.relative_chances(dose), sample.counts).quantile([0, 0.5, 1])
        largest = np.abs(local / sample.counts).max()
        rows.append((name, [*chances, effective_size(local, sample.counts), largest]))
        counts = np.histogram(model.chances_up_to(dose), CHANCE_BINS, weights=sample.weights)[0]
        shares[name] = counts / counts.sum()
    columns = ["min", "median", "max", "effective_size", "largest_share"]
    return frame_of(rows, columns), pd.DataFrame(shares)


def _weights(analysis: Analysis) -> pd.DataFrame:
    sample, odds = analysis.data.sample, analysis.counterfactuals.overall[0].weights.odds
    values = [
        np.average(odds, weights=sample.weights),
        *Repeated.of(odds, sample.counts).quantile([0, 0.5, 1]),
        effective_size(sample.weights * odds, sample.counts),
    ]
    columns = ["mean", "min", "median", "max", "effective_size"]
    return frame_of([(analysis.data.arms.name, values)], columns)


def dose_frames(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """The frames of ``Diagnostics`` that are about the weights."""
    table, (overlap, shares) = analysis.table, _overlap(analysis)
    subgroups = [(group, x.columns) for x in table.partitions for group in x.groups]
    sizes = [
        (
            f"{table.arms.named(arm.weights.arm)} | {table.groups[group]}",
            [effective_size(_local(arm), arm.weights.counts)],
        )
        for group, _ in subgroups
        for arm in analysis.counterfactuals.by_group[group]
    ]
    return {
        "overlap": overlap,
        "propensities": shares,
        "weights": _weights(analysis),
        "balance": frame_of(_balance(analysis, 0, []), BALANCE),
        "subgroup_overlap": frame_of(sizes, ["effective_size"]),
        "subgroup_balance": frame_of(
            [x for y in subgroups for x in _balance(analysis, *y)], BALANCE
        ),
    }
