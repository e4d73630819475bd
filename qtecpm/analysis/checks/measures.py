"""Measures that need values which the data hide, or that rest on a few rows."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.combinations import of_estimand, require_compatible
from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.curves import FORGIVEN
from qtecpm.effects.estimands.measures import MeasureEffect
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.effects.request import Request
from qtecpm.errors import InputError
from qtecpm.inference.intervals.quantile_errors import binomial_errors
from qtecpm.inference.small_sample.long_tails import plain_influences
from qtecpm.phrases import listing

# A level is near what is hidden if within this many of its standard errors.
_NEAR = 2
# A measure rests on a few rows if so many have this share of the influence on an arm's value.
_FEW_ROWS, _MOST = 5, 2 / 3
# Where few rows pull one way, as in a small study's top tenth, only one in so many is counted.
_ONE_IN = 6


def _each(
    data: CodedData, counterfactuals: Counterfactuals, groups: list[str]
) -> Iterator[tuple[MeasureEffect, CurveEstimate, str]]:
    """Every measure of every arm in every group, with the arm's name."""
    for measure in counterfactuals.request.measures:
        for group, arms in enumerate(counterfactuals.by_group):
            where = f" within {groups[group]}" if group else ""
            yield from ((measure, x, data.arms.named(x.weights.arm) + where) for x in arms)


def _hidden(measure: MeasureEffect, arm: CurveEstimate, scale: OutcomeScale, slack: float) -> str:
    """What hides part of a measure, with its levels ``slack`` standard errors further out."""
    levels, curve = np.array([measure.facts.lower, measure.facts.upper]), arm.curve
    levels += slack * binomial_errors(arm, levels) * [-1, 1]
    if min(levels[1], 1) > curve.cdf[-1] + FORGIVEN:
        return f"past follow-up, where the curve ends at {curve.cdf[-1]:.3g}"
    # A mean reads only what lies above its lower level.
    levels[0] += 2 * FORGIVEN * (not measure.facts.is_range)
    sides = scale.side(curve.quantile(levels))
    if not (measure.needs_numbers and sides.any()):
        return ""
    share = curve.cdf[0] if sides.min() < 0 else 1 - curve.cdf[-2]
    return f"{'below' if sides.min() < 0 else 'above'} the detection limit, as {share:.1%} are"


def check_reach(data: CodedData, counterfactuals: Counterfactuals, groups: list[str]) -> list[str]:
    """Refuse a measure that needs values beyond a detection limit, follow-up or its curve."""
    request = counterfactuals.request
    for measure, arm, _ in _each(data, counterfactuals, groups):
        require_compatible(
            **of_estimand(measure, request.scale),
            method=request.method,
            weights_sum_to_one=bool(abs(arm.unrepaired[-1] - 1) < FORGIVEN),
        )
    near: list[str] = []
    scale = data.outcome.scale
    if not (request.is_censored or scale.side(scale.values[[0, -1]]).any()):
        return near
    for measure, arm, name in _each(data, counterfactuals, groups):
        if hidden := _hidden(measure, arm, scale, 0):
            raise InputError(
                f"{measure.name} needs values of {scale.name!r} with {name} that are "
                f"{hidden}. In measures, choose levels that leave those out."
            )
        if _hidden(measure, arm, scale, _NEAR):
            near.append(f"{measure.name} with {name}")
    if not near:
        return []
    return [
        f"A level is close to a detection limit or the end of follow-up in "
        f"{listing(near, 4, quote=False)}, so the interval may be too narrow. Choose levels "
        "further from there."
    ]


def _share_of_few(measure: MeasureEffect, arm: CurveEstimate, request: Request) -> float:
    """That of the most influential rows in Σ |φ| / 2, which is all the influence one way.

    It is about the outcome's tail. Large propensity weights have their own warning.
    """
    sampling = arm.models.sample.weights[arm.weights.seen_rows]
    try:
        influences = plain_influences(arm, measure.gradient(arm, arm, request), sampling)
    except InputError:
        # The bootstrap needs no gradient, and the sandwich will say what is wrong with it.
        return 0.0
    counts = arm.weights.counts[arm.weights.seen_places]
    if not influences.any():
        return 0.0
    pulling = min(counts[influences > 0].sum(), counts[influences < 0].sum())
    taken, influences = int(np.clip(pulling // _ONE_IN, 2, _FEW_ROWS)), np.abs(influences)
    each = influences / counts
    few = np.argpartition(each, -min(_FEW_ROWS, len(each)))[-_FEW_ROWS:]
    largest = np.sort(each[few].repeat(np.minimum(counts[few], _FEW_ROWS)))[-taken:]
    return float(2 * largest.sum() / influences.sum())


def check_few_rows(
    data: CodedData, counterfactuals: Counterfactuals, groups: list[str]
) -> list[str]:
    """Warn where a few rows carry a measure. Other samples would lack them, or have worse."""
    carried: dict[str, list[str]] = {}
    for measure, arm, name in _each(data, counterfactuals, groups):
        if (
            not measure.range_levels
            and _share_of_few(measure, arm, counterfactuals.request) > _MOST
        ):
            carried.setdefault(measure.name, []).append(name)
    if not carried:
        return []
    found = (
        f"{label} with {first}" + f" (and {len(others)} more)" * bool(others)
        for label, (first, *others) in carried.items()
    )
    return [
        f"A few rows carry {listing(found, quote=False)}: five or fewer have most of the "
        "influence. With so heavy a tail or so few rows, the interval may be far too narrow. "
        "Choose a measure that leaves out the extremes, or merge small subgroups."
    ]
