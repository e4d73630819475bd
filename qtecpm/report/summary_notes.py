"""The notes under a result's summary."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.methods import METHODS
from qtecpm.effects.weights import OVERLAP
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing, short

_MOST_PLACES = 12


def _on_detection_limits(table: EffectTable) -> Iterator[str]:
    bounds = set(table.bounds())
    if bounds & {"upper", "lower"}:
        yield (
            "A QTE marked ≤ or ≥ is only a bound, as an arm's quantile is beyond the detection "
            "limit. Intervals count outcomes beyond the limit as equal to it."
        )
    if "undetermined" in bounds:
        yield (
            "Where both quantiles are beyond the detection limit, the QTE is unknown. "
            "The PTE at the limit compares the arms there."
        )


def _on_quantiles(table: EffectTable, rows: Array, lower: Array, upper: Array) -> Iterator[str]:
    stuck = rows[(lower[rows] == 0) & (upper[rows] == 0) & ~table.censored()[rows].any(axis=1)]
    if stuck.size:
        masses = table.scale.shown(np.unique(table.estimates.arm_values[stuck, 0])).tolist()
        yield (
            f"In {counted(len(stuck), 'row')} both quantiles lie inside a mass at "
            f"{listing(map(short, masses), quote=False)}, so the QTE is zero whatever the "
            "treatment does to that mass. The PTE there shows it: pass thresholds."
        )


def _on_probabilities(table: EffectTable, rows: Array) -> Iterator[str]:
    plain = rows[~table.inference.small_sample[rows]]
    if np.isin(table.estimates.arm_values[plain], (0, 1)).any():
        yield (
            "Where an arm's probability is 0 or 1, the interval of the PTE leaves out that "
            "arm's uncertainty."
        )


def _on_small_samples(table: EffectTable) -> Iterator[str]:
    """Where the allowance acts: in a whole group or contrast, or else for single effects."""
    acts, dfs, labels = table.inference.small_sample, table.inference.effect_df, table.labels()
    scopes: dict[str, list[Comparison]] = {}
    for comparison in table.estimates.comparisons:
        names = [table.contrast(comparison)] if table.request.arm_count > 2 else []
        if len(table.groups) > 1:
            names.append(table.groups[comparison.group])
        scopes.setdefault(" | ".join(names) or "all effects", []).append(comparison)
    places = []
    for scope, comparisons in scopes.items():
        rows = rows_of(comparisons)
        named = (
            [(scope, rows[0])] if acts[rows].all() else [(labels[i], i) for i in rows[acts[rows]]]
        )
        places += [f"{dfs[row]:,.1f} for {name}" for name, row in named]
    if places:
        yield (
            "A small-sample allowance is made where few rows, clusters or events carry an arm. Its "
            f"degrees of freedom are {listing(places, _MOST_PLACES, quote=False)}."
        )


def summary_notes(
    table: EffectTable, lower: Array, upper: Array, simultaneous: bool
) -> Iterator[str]:
    """How to read the effects, then what happened to the data, then the warnings."""
    request = table.request
    yield from (estimand.note for estimand in table.estimands)
    if simultaneous:
        yield "Intervals and p-values are simultaneous over the levels of each curve."
    if METHODS[request.method].targeted and (request.ate or request.win):
        yield "ATE and WIN come from the AIPW curves, as TMLE targets one level at a time."
    if request.target == OVERLAP:
        yield (
            "The overlap population counts each person by how likely they were to be in any of the "
            "arms. The fitted propensity defines it, so another model gives another population."
        )
    yield from _on_small_samples(table)
    yield from _on_detection_limits(table)
    for estimand in table.estimands:
        rows = rows_of(table.comparisons(estimand))
        if estimand.is_quantile:
            yield from _on_quantiles(table, rows, lower, upper)
        if estimand.is_probability:
            yield from _on_probabilities(table, rows)
    yield from table.facts.notes
    yield from (f"Warning: {problem}" for problem in table.facts.problems)
