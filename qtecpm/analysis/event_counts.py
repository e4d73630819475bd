"""The raw numbers of events behind each effect, as a paper prints them beside its estimates."""

import numpy as np

from qtecpm.effects.comparisons import Comparison
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.nuisance.endings import Ending


def _in_arm(arm: CurveEstimate, comparison: Comparison, exceedance: bool) -> list[list[int]]:
    """For each level, the events and the rows with an outcome. Empty if there are no events."""
    weights, sample, estimand = arm.weights, arm.models.sample, comparison.estimand
    is_timed = estimand.has_thresholds or estimand.has_horizons
    has_own_rows = not (sample.dose or weights.members.at_value)
    if not (has_own_rows and (is_timed or sample.endings is not None or len(sample.support) == 2)):
        return [[] for _ in comparison.levels]
    codes, counts = weights.codes[weights.seen], weights.counts[weights.seen]
    rows, places = int(counts.sum()), arm.curve.place(np.where(is_timed, comparison.levels, np.inf))
    if sample.endings is not None:
        counts = counts * (sample.endings[weights.members.rows()][weights.seen] == Ending.EVENT)
    elif not is_timed:
        counts = counts * codes
    events = np.append(0, np.cumsum(counts))[codes.searchsorted(places, "right")]
    if exceedance and is_timed and sample.endings is None:
        events = rows - events
    return [[count, rows] for count in events.tolist()]


def count_events(
    counterfactuals: Counterfactuals, comparisons: list[Comparison]
) -> list[list[int]]:
    """For each effect: the treated arm's events and rows, and then the control's.

    A censored time counts its events up to the effect's time, and a binary outcome its higher
    value.
    """
    exceedance, found = counterfactuals.request.exceedance, []
    for comparison in comparisons:
        arms = (
            _in_arm(x, comparison, exceedance) for x in comparison.pair(counterfactuals.by_group)
        )
        found += [treated + control for treated, control in zip(*arms, strict=True)]
    return found
