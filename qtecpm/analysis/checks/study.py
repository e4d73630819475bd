"""Problems with rows, weights and estimates. Fatal ones raise; the rest are returned."""

from collections.abc import Sequence

import numpy as np

from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.data.columns import Column
from qtecpm.data.suspect_values import column_warnings
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.curves import TAIL_ROWS
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.effects.populations import OVERLAP
from qtecpm.errors import EstimationError
from qtecpm.nuisance.logistic import NO_CHANCE
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import tally
from qtecpm.phrases import counted, listing, short

TINY_ARM = 10
# A propensity is extreme below this share of its arm's prevalence: 0.01 for two equal arms.
EXTREME = 0.02
# Overlap is poor if more rows than this are extreme, or one of them has this share of a weight.
COMMON, DOMINANT = 0.01, 0.05


def check_columns(data: CodedData, columns: Sequence[tuple[str, Column]]) -> list[str]:
    """Warnings about the formulas' columns, and about these further ones."""
    more = (message for pair in data.sorted(columns) for message in column_warnings(*pair))
    return list(dict.fromkeys([*data.warnings, *more]))


def _sizes(data: CodedData, groups: list[str], subgroups: Array, rows: slice) -> Array:
    """How many of some sorted rows each group has in each arm."""
    codes, count = data.sample.arms[rows], data.sample.arm_count
    cells = np.append(codes, (subgroups[:, rows] + 1) * count + codes)
    counts = np.tile(data.sample.counts[rows], len(subgroups) + 1)
    return tally(cells, counts, len(groups) * count).reshape(-1, count)


def check_groups(data: CodedData, groups: list[str], subgroups: Array) -> list[str]:
    """Every group needs outcomes in every arm. ``groups`` start with the overall one."""
    arms, sizes = data.arms, _sizes(data, groups, subgroups, slice(None))
    empty = [f"{groups[g]} has no rows with {arms.named(a)}" for g, a in np.argwhere(sizes == 0)]
    if empty:
        raise EstimationError(
            f"The subgroup {listing(empty, 4, quote=False)}, so no effect exists there. "
            "Merge it with another, or leave it out with subset."
        )
    unit = "row"
    if data.sample.incomplete_arms:
        unit, sizes = "outcome", _sizes(data, groups, subgroups, slice(data.sample.recorded))
    if not sizes.all():
        group, arm = np.argwhere(sizes == 0)[0]
        where = f" in the subgroup {groups[group]}" if group else ""
        raise EstimationError(
            f"No row with {arms.named(arm)}{where} has a recorded outcome, so none can stand for "
            "those that are missing. Merge it with another, or leave it out with subset."
        )
    tiny = [
        f"{groups[g] if g else 'the sample'} has {counted(sizes[g, a], unit)} with {arms.named(a)}"
        for g, a in np.argwhere(sizes < TINY_ARM)
    ]
    return on_tiny_groups(tiny)


def on_tiny_groups(tiny: list[str]) -> list[str]:
    """The warning, if there are any."""
    if not tiny:
        return []
    return [
        f"Too few rows for reliable intervals: {listing(tiny, 4, quote=False)}. Merge small "
        "subgroups or arms."
    ]


def require_weight(data: CodedData, counterfactuals: Counterfactuals, groups: list[str]) -> None:
    """Refuse a group in which an arm's weights all vanish, if nothing else then makes its curve.

    Rescaled to sum to one, such weights would reflect only where the propensity's solver stopped.
    """
    target = counterfactuals.request.target
    if target is None:
        return
    for group, arms in zip(groups, counterfactuals.by_group, strict=True):
        for arm in arms:
            weights = arm.weights
            needs_weights = target == OVERLAP or not arm.models_outcome
            if needs_weights and weights.odds[weights.seen].max() < NO_CHANCE:
                where = f" in the subgroup {group}" if not weights.members.are_everyone else ""
                raise EstimationError(
                    f"The rows with {data.arms.named(weights.arm)}{where} had no chance of another "
                    "arm, as in sites that lack one, so none is like the target population. Merge "
                    "subgroups or levels, or leave those rows out with subset."
                )


def check_overlap(data: CodedData, counterfactuals: Counterfactuals, named: Array) -> list[str]:
    """Warn if extreme propensities are common, or give one row much of its arm's weight.

    With dropout, the propensity is multiplied by the chance of being recorded. The sorted rows that
    another warning has ``named`` do not count.
    """
    target, sample = counterfactuals.request.target, data.sample
    if target == OVERLAP and not sample.incomplete_arms:
        return []
    by_arm = [arm.balancing for arm in counterfactuals.overall]
    prevalence = np.bincount(sample.arms, sample.weights) / sample.weights.sum()
    usual_odds = 1 / prevalence
    if target is not None:
        usual_odds *= 1 / usual_odds.sum() if target == OVERLAP else prevalence[target]
    extreme, dominant = np.zeros(len(sample.arms), dtype=bool), False
    for weights in by_arm:
        rare = (weights.odds > usual_odds[weights.arm] / EXTREME) & ~named
        extreme |= rare
        dominant |= bool((weights.ipw[rare] > DOMINANT * weights.counts[rare]).any())
    if sample.count(extreme) <= COMMON * sample.counts.sum() and not dominant:
        return []
    sizes = ", ".join(
        f"{x.effective_size:,.0f} of {x.count(x.in_arm):,} for {data.arms.named(x.arm)}"
        for x in by_arm
    )
    chance = " times the chance of being recorded" if sample.incomplete_arms else ""
    other_target = "" if sample.incomplete_arms or sample.compliance else "target='overlap', "
    return [
        f"Poor overlap: the propensity score{chance} is extreme in "
        f"{counted(sample.count(extreme), 'row')}. The effective sample size is {sizes}. See "
        f"diagnostics(), and consider {other_target}subset or clip."
    ]


def _has_thin_tail(arm: CurveEstimate, levels: Array, ties: Array) -> Array:
    """Which levels have too few rows beyond them. A mass at the quantile counts on both sides."""
    index = arm.curve.index(levels)
    with_mass = np.minimum(arm.curve.at(index), 1 - arm.curve.at(index - 1))
    beyond = np.where(ties[index] > 1, with_mass, np.minimum(levels, 1 - levels))
    return (arm.weights.effective_size * beyond < TAIL_ROWS) & (levels <= arm.curve.cdf[-1])


def check_tails(data: CodedData, counterfactuals: Counterfactuals, groups: list[str]) -> list[str]:
    """Warn of quantile levels that are too extreme for an arm."""
    request, found = counterfactuals.request, []
    of_ranges = (level for x in request.measures for level in x.range_levels)
    levels = np.array([*dict.fromkeys([*request.quantiles, *of_ranges])])
    for group, arms in zip(groups, counterfactuals.by_group, strict=True):
        thin = np.any([_has_thin_tail(arm, levels, data.sample.ties) for arm in arms], axis=0)
        if thin.any():
            shown = listing(map(short, levels[thin].tolist()), quote=False)
            found.append(f"{shown} in {group}" if len(groups) > 1 else shown)
    if not found:
        return []
    return [
        f"Quantile levels too far in the tail for the data: {'; '.join(found[:4])}. Fewer than "
        "four effective rows of an arm lie beyond them, so their intervals may be too narrow. "
        "Choose levels nearer the median, or merge small subgroups or arms."
    ]


def require_positive(data: CodedData, estimates: Estimates, groups: list[str]) -> None:
    """A ratio of quantiles or of means needs both to be positive."""
    for comparison in estimates.comparisons:
        estimand, values = comparison.estimand, estimates.arm_values[comparison.rows]
        if estimand.scale.is_ratio and not estimand.is_probability and (values <= 0).any():
            place, side = np.argwhere(values <= 0)[0]
            level = f"({short(comparison.levels[place])})" if estimand.has_levels else ""
            where = f" within {groups[comparison.group]}" if comparison.group else ""
            raise EstimationError(
                f"scale='ratio' needs each {estimand.measure} to be positive, but in "
                f"{estimand.name}{level}{where} that of {data.outcome.scale.name!r} is "
                f"{values[place, side]:.4g} for {data.arms.named(0 if side else comparison.arm)}. "
                f"Leave that out, as with {estimand.left_out_by}, or use scale='difference'."
            )


def check_defined(table: EffectTable) -> list[str]:
    """Warn of the ratios that are 0 / 0."""
    undefined = np.isnan(table.estimates.effects) & ~table.estimates.unreached
    if not undefined.any():
        return []
    return [
        "Neither arm has an event, or neither a non-event, in "
        f"{listing(np.array(table.labels())[undefined], quote=False)}, so the ratio is 0 / 0 and "
        "is given as NaN. Use scale='difference' there."
    ]


def check_solved(table: EffectTable) -> list[str]:
    """Warn of the effects whose equation TMLE did not solve."""
    if table.estimates.solved.all():
        return []
    unsolved = np.array(table.labels())[~table.estimates.solved].tolist()
    return [
        f"TMLE stopped without solving its equation for {listing(unsolved, quote=False)}. "
        "Those estimates are not doubly robust: use method='aipw'."
    ]
