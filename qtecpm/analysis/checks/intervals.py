"""Warnings where too few clusters, units or events lie behind an interval."""

import numpy as np
import pandas as pd

from qtecpm.analysis.checks.study import TINY_ARM
from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.estimands.pte import without_events
from qtecpm.formula.design.matrix import Design
from qtecpm.inference.bootstrap.intervals import Bootstrap
from qtecpm.inference.intervals.risks import VERY_FEW_EVENTS
from qtecpm.inference.sampling import Sampling
from qtecpm.inference.small_sample.correction import effective_units
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import tally
from qtecpm.phrases import counted, listing

FEW_CLUSTERS = 30
_FEW_CLUSTERS_IN_AN_ARM = 5
# An arm with fewer rows or clusters than this, by Kish's count, supports no interval.
_FEWEST_EFFECTIVE = 3
_FEWEST_DESIGN_DF = 8
# An arm is nearly constant if one value holds this share of it, and very few rows have another.
_NEARLY_ALL = 0.8
# Strata are matched sets if this share of them have an arm with a single unit.
_MATCHED = 0.8


def _short_of_df(
    counterfactuals: Counterfactuals, groups: list[str], sampling: Sampling
) -> list[str]:
    """The groups whose strata hold few units beyond one each, in words."""
    if sampling.clusters is None or sampling.strata is None or sampling.stratum_sizes is None:
        return []
    found = []
    for group, (arm, *_) in enumerate(counterfactuals.by_group):
        strata = np.unique(sampling.strata[sampling.clusters[arm.weights.members.rows()]])
        df = int((sampling.stratum_sizes[strata] - 1).sum())
        if df < _FEWEST_DESIGN_DF:
            where = f" within {groups[group]}" if group else ""
            found.append(f"{counted(df, 'degree')} of freedom{where}")
    return found


def check_clusters(
    data: CodedData, counterfactuals: Counterfactuals, groups: list[str], sampling: Sampling
) -> list[str]:
    """Warn of few clusters in all, and of an arm that has very few."""
    if sampling.clusters is None:
        return []
    found, advice = [], "Intervals use Student's t, and may still be too narrow."
    if sampling.strata is None and sampling.units < FEW_CLUSTERS:
        found.append(
            f"There are only {sampling.units} clusters, fewer than {FEW_CLUSTERS}. {advice}"
        )
    if short := _short_of_df(counterfactuals, groups, sampling):
        found.append(f"The strata leave only {listing(short, 4, quote=False)}. {advice}")
    thin = []
    for group, arms in enumerate(counterfactuals.by_group):
        for weights in (arm.weights for arm in arms):
            own = sampling.clusters[weights.members.rows()][weights.seen]
            count, where = len(np.unique(own)), f" within {groups[group]}" if group else ""
            if count < _FEW_CLUSTERS_IN_AN_ARM:
                clusters = counted(count, "cluster")
                thin.append(f"{data.arms.named(weights.arm)} occurs in only {clusters}{where}")
    if thin:
        found.append(
            f"{listing(thin, 4, quote=False)}. No interval can be trusted with so few: report the "
            "estimates alone, or use finer clusters if they are independent."
        )
    return found


def check_matched_sets(data: CodedData, sampling: Sampling) -> list[str]:
    """Warn of strata that hold one unit of each arm, within which no variance can be seen."""
    if sampling.strata is None or sampling.stratum_sizes is None:
        return []
    arms, count = data.sample.arms, data.sample.arm_count
    if sampling.clusters is not None:
        if sampling.arms_in_clusters(arms).max() > 1:
            return []
        arms = arms[np.unique(sampling.clusters, return_index=True)[1]]
    cells = tally(
        sampling.strata * count + arms, sampling.copies, len(sampling.stratum_sizes) * count
    )
    if (cells.reshape(-1, count).min(axis=1) == 1).mean() < _MATCHED:
        return []
    return [
        "Nearly every stratum has one unit of some arm, as matched sets do. Errors within strata "
        "can then be far too small. Pass the sets as groups, and not as strata."
    ]


def check_effective_units(
    data: CodedData, counterfactuals: Counterfactuals, groups: list[str], sampling: Sampling
) -> list[str]:
    """Warn of an arm that has enough rows or clusters, but whose weight lies on one or two."""
    unit, least = "row", TINY_ARM
    if sampling.clusters is not None:
        unit, least = "cluster", _FEW_CLUSTERS_IN_AN_ARM
    thin = []
    for group, arms in enumerate(counterfactuals.by_group):
        for arm in arms:
            count, effective = effective_units(arm, sampling)
            if effective < _FEWEST_EFFECTIVE and count >= least:
                where = f" within {groups[group]}" if group else ""
                thin.append(f"{data.arms.named(arm.weights.arm)}{where} ({effective:.1f})")
    if not thin:
        return []
    return [
        f"Nearly all of an arm's weight lies on one or two {unit}s. Their effective number is "
        f"under {_FEWEST_EFFECTIVE} for {listing(thin, 4, quote=False)}, so no interval can be "
        "trusted. Look at the weights, the overlap and the clusters' sizes."
    ]


def check_events(table: EffectTable) -> list[str]:
    """Warn where an interval cannot see the uncertainty in an arm whose outcomes hardly vary."""
    estimates, labels = table.estimates, np.array(table.labels())
    found, nearly_constant = [], []
    if table.facts.cov_type == "none":
        return []
    for comparison in estimates.comparisons:
        estimand = comparison.estimand
        risks = estimand.as_risks(
            estimates.arm_values[comparison.rows], estimates.curves(comparison)
        )
        if estimand.has_levels or estimand.range_levels or risks:
            continue
        shares = np.array(
            [np.diff(cdf, prepend=0).max() for cdf in comparison.pair(estimates.cdfs)]
        )
        others = (1 - shares) * estimates.sizes[comparison.rows]
        if ((shares > _NEARLY_ALL) & (others < VERY_FEW_EVENTS)).any():
            nearly_constant += labels[comparison.rows].tolist()
    if nearly_constant:
        found.append(
            f"An arm has under five rows apart from its commonest outcome, so the interval of "
            f"{listing(nearly_constant, quote=False)} may be far too narrow. Use a threshold."
        )
    unseen = (estimates.fewest_events == 0) & (table.inference.bse > 0) & ~estimates.at_end
    if isinstance(table.inference, Bootstrap) and unseen.any():
        found.append(
            f"An arm has no events, or only events, in {listing(labels[unseen], quote=False)}. The "
            "bootstrap leaves out that arm's uncertainty, so use cov_type='sandwich' there."
        )
    return found


def check_modelled_risks(table: EffectTable, counterfactuals: Counterfactuals) -> list[str]:
    """Warn of a ratio for which only the outcome model gives an arm any events."""
    estimates, found = table.estimates, np.zeros(len(table.estimates.effects), dtype=bool)
    for comparison in estimates.comparisons:
        if comparison.estimand.has_thresholds and estimates.scale.is_ratio:
            for side, arm in enumerate(comparison.pair(counterfactuals.by_group)):
                unseen = np.any(without_events(arm, arm.curve.place(comparison.levels)), axis=0)
                is_inner = ~np.isin(estimates.arm_values[comparison.rows, side], (0, 1))
                found[comparison.rows] |= unseen & is_inner
    if not found.any():
        return []
    effects = listing(np.array(table.labels())[found], quote=False)
    return [
        f"An arm has no events, or only events, in {effects}, so its risk comes from the outcome "
        "model alone. Compare with method='aipw'."
    ]


def check_levels_in_clusters(design: Design, clusters: Array) -> list[str]:
    """A level's own scores sum to zero, so a sandwich sees no error in one that is in one cluster.

    ``clusters`` numbers the design's rows.
    """
    messages, count = [], int(clusters.max()) + 1
    for name, _, values in design.categories():
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        spans = np.bincount(np.unique(codes * count + clusters) // count)
        in_one_cluster = int((spans == 1).sum())
        if 2 * in_one_cluster >= len(levels) > 1:
            messages.append(
                f"{name!r} has only one cluster in {in_one_cluster:,} of its {len(levels):,} "
                "levels, so the errors of its coefficients, and of predictions and contrasts that "
                "use them, are far too small. To compare those levels, fit without groups."
            )
    return messages
