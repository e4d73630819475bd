"""The notes under a result's summary."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.estimands import ESTIMANDS
from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.populations import OVERLAP
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, in_prose, listing, short
from qtecpm.report.summary.compliers import on_compliers
from qtecpm.report.summary.survival import on_effects_in_words, on_unreached

ON_POOLING = (
    "Imputations are pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom. FMI is "
    "the fraction of missing information."
)

_MOST_PLACES = 12


def _on_detection_limits(table: EffectTable, alpha: float) -> Iterator[str]:
    bounds, name = set(table.bounds()), table.estimands[0].name
    if bounds & {"upper", "lower"}:
        yield (
            f"A {name} marked ≤ or ≥ is only a bound, as an arm's quantile is beyond the "
            "detection limit. Intervals count outcomes beyond the limit as equal to it."
        )
    cut_short = table.bounded_limits(alpha).any(axis=1) & (np.array(table.bounds()) == "")
    if cut_short.any():
        yield (
            f"The interval of {listing(np.array(table.labels())[cut_short], quote=False)} is cut "
            "short, as an arm's quantile could be beyond the detection limit."
        )
    if "undetermined" in bounds:
        yield (
            f"Where both quantiles are beyond the detection limit, the {name} is unknown. "
            "The PTE at the limit compares the arms there."
        )


def _on_quantiles(
    table: EffectTable, estimand: Estimand, rows: Array, lower: Array, upper: Array
) -> Iterator[str]:
    name, null = estimand.name, estimand.no_effect
    stuck = rows[
        (lower[rows] == null) & (upper[rows] == null) & ~table.censored()[rows].any(axis=1)
    ]
    if stuck.size:
        masses = table.scale.shown(np.unique(table.estimates.arm_values[stuck, 0])).tolist()
        yield (
            f"For {counted(len(stuck), 'effect')}, both quantiles lie inside a mass at "
            f"{listing(map(short, masses), quote=False)}, so the {name} is "
            f"{'1' if null else 'zero'} whatever the treatment does to that mass. The PTE there "
            "shows it: pass thresholds."
        )


def _on_measures(table: EffectTable, lower: Array, upper: Array) -> Iterator[str]:
    stuck = [
        x.estimand.name
        for x in table.estimates.comparisons
        if x.estimand in table.request.measures and lower[x.rows] == upper[x.rows]
    ]
    if stuck:
        yield (
            f"The levels of {listing(dict.fromkeys(stuck), quote=False)} lie inside masses of tied "
            "values, so an interval has no width. Thresholds show what happens to those masses."
        )


def _on_probabilities(table: EffectTable, estimand: Estimand, rows: Array) -> Iterator[str]:
    plain = rows[~(table.inference.small_sample | table.estimates.at_end)[rows]]
    if np.isin(table.estimates.arm_values[plain], (0, 1)).any():
        yield (
            f"Where an arm's probability is 0 or 1, the interval of the {estimand.name} leaves out "
            "that arm's uncertainty."
        )


def on_endless_ratios(table: EffectTable, lower: Array, upper: Array) -> Iterator[str]:
    """Why a ratio or one of its limits is zero or infinite."""
    at_end = table.estimates.at_end
    explained = at_end | table.inference.open_ended
    if at_end.any():
        yield (
            "Where an arm's risk is 0 or 1, a ratio may be 0 or infinite. It then has a one-sided "
            "interval, and no finite standard error."
        )
    if table.estimates.scale.is_ratio and (((lower == 0) | np.isinf(upper)) & ~explained).any():
        yield "A limit of 0 or infinity means that an arm's value could be zero, given its error."


def on_leftover_weight(table: EffectTable) -> Iterator[str]:
    """Weights that need not sum to one make 1 - F differ from their sum above a threshold."""
    method = table.request.estimator
    if table.request.exceedance and not (method.models_outcome or method.normalised):
        yield (
            "A risk above y is one minus the weighted share up to y. As the weights need not sum "
            "to one, that is not their share above y."
        )


def _on_small_samples(table: EffectTable) -> Iterator[str]:
    """Where the correction acts: in a whole group or contrast, or else for single effects."""
    acts, dfs, labels = table.inference.small_sample, table.inference.complete_df, table.labels()
    scopes: dict[str, list[Comparison]] = {}
    for comparison in table.estimates.comparisons:
        names = [table.contrast(comparison)] if table.request.arm_count > 2 else []
        if len(table.groups) > 1:
            names.append(table.groups[comparison.group])
        scopes.setdefault(" | ".join(names) or "all effects", []).append(comparison)
    places = []
    for scope, comparisons in scopes.items():
        rows = rows_of(comparisons)
        is_shared = acts[rows].all() and (dfs[rows] == dfs[rows[0]]).all()
        named = [(scope, rows[0])] if is_shared else [(labels[i], i) for i in rows[acts[rows]]]
        places += [f"{dfs[row]:,.1f} for {name}" for name, row in named]
    if places:
        yield (
            "A small-sample correction is made for few effective rows, clusters or events. Its "
            f"degrees of freedom are {listing(places, _MOST_PLACES, quote=False)}."
        )


def _on_targeting(table: EffectTable) -> Iterator[str]:
    asked = [x.name for x in table.estimands if not (x.has_levels or x.range_levels)]
    if not (table.request.estimator.is_targeted and asked):
        return
    if table.estimates.scale.is_ratio or table.request.measures:
        names = f"The values of {in_prose(asked)}"
    else:
        names = in_prose(x.name for x in ESTIMANDS if not (x.has_levels or x.scale.is_ratio))
    yield f"{names} come from the AIPW curves, as TMLE targets one level at a time."


def on_target(table: EffectTable) -> Iterator[str]:
    """The field's names for effects in a population other than everyone."""
    target = table.request.target
    if target == OVERLAP:
        yield (
            "The overlap population counts each person by how likely they were to be in any of the "
            "arms (overlap weights, ATO). The fitted propensity score defines it, so another model "
            "gives another population."
        )
    elif target is not None and table.request.arm_count == 2:
        whom = "treated (ATT, QTT)" if target else "controls (ATC, QTC)"
        yield f"These are effects on the {whom}, the arm {table.arms.named(target)}."


def on_smoothing(table: EffectTable) -> Iterator[str]:
    """What a value at one dose, or at one value of a modifier, rests on."""
    if table.facts.dose and table.request.estimator.weighs:
        yield (f"All rows count at every dose, through a weighted spline of {table.arms.name}.")
    if names := [x.spread.name for x in table.facts.along]:
        yield f"Effects at a value of {' or '.join(names)} come from a spline through all rows."


def _on_learners_and_scores(table: EffectTable) -> Iterator[str]:
    facts, has_errors = table.facts, table.facts.cov_type != "none"
    if facts.scores:
        errors = ", so the errors have no term for estimating them" if has_errors else ""
        yield f"The propensity scores are taken as known{errors}."
    if facts.folds:
        note = (
            "Each learner's out-of-fold prediction is one more term of its working model, unless "
            "its slope would be negative."
        )
        if has_errors:
            holds = "bootstrap holds" if facts.reps else "errors hold"
            note += f" The {holds} those predictions fixed."
        if facts.repeats > 1:
            spread = (
                ", and the effects' spread between those is added to the errors"
                if has_errors
                else ""
            )
            note += f" They are means over {facts.repeats:,} splits{spread}."
        yield note


def _on_dropout(table: EffectTable) -> Iterator[str]:
    counts = table.facts.missing_outcomes
    if any(counts):
        yield (
            "Rows without an outcome stay in the population. Their outcomes are taken to be "
            "missing at random, given the arm and the covariates."
        )
    elif counts:
        yield "No outcome is missing, so the observed model is not needed."


def _on_imputations(table: EffectTable) -> Iterator[str]:
    if not table.facts.imputations:
        return
    has_quantiles = any(x.is_quantile or x.range_levels for x in table.estimands)
    quantiles = " Quantiles are read from the imputations' mean curves." if has_quantiles else ""
    if table.facts.cov_type == "none":
        yield f"Estimates are pooled over the imputations.{quantiles}"
    else:
        yield f"{ON_POOLING}{quantiles}"


def summary_notes(
    table: EffectTable, lower: Array, upper: Array, alpha: float, simultaneous: bool
) -> Iterator[str]:
    """How to read the effects, then what happened to the data, then the warnings."""
    request = table.request
    yield from (estimand.note_for(request) for estimand in table.estimands)
    yield from on_effects_in_words(table)
    yield from on_unreached(table)
    if table.estimates.scale.is_ratio and table.facts.cov_type != "none":
        yield "Intervals and p-values are made on the log scale, and std err by the delta method."
    yield from on_endless_ratios(table, lower, upper)
    yield from on_leftover_weight(table)
    if simultaneous:
        yield "Intervals and p-values are simultaneous over the levels of each curve."
    yield from _on_targeting(table)
    if not request.estimator.models_outcome:
        yield "IPW is inverse probability of treatment weighting (IPTW). It is not doubly robust."
    elif not request.estimator.weighs:
        yield "Outcome regression is g-computation, or standardisation. It is not doubly robust."
    yield from on_target(table)
    yield from on_compliers(table, alpha, with_overall=False)
    yield from on_smoothing(table)
    yield from _on_learners_and_scores(table)
    yield from _on_dropout(table)
    yield from _on_imputations(table)
    yield from _on_small_samples(table)
    yield from _on_detection_limits(table, alpha)
    for estimand in table.estimands:
        rows = rows_of(table.comparisons(estimand))
        if estimand.is_quantile:
            yield from _on_quantiles(table, estimand, rows, lower, upper)
        if estimand.is_probability and not request.has_non_compliers:
            yield from _on_probabilities(table, estimand, rows)
    yield from _on_measures(table, lower, upper)
    yield from table.facts.notes
    yield from (f"Warning: {problem}" for problem in table.facts.problems)
