"""What a summary and a journal's table say of a censored time."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.nuisance.endings import Ending
from qtecpm.phrases import in_prose

NOT_REACHED = "not reached"
_MOST_IN_WORDS = 12


def by_arm(table: EffectTable, ending: Ending) -> str:
    """How many rows of each arm ended so, with the control last."""
    assert table.facts.follow_up is not None
    counts = [own[ending] for own in table.facts.follow_up.endings]
    arms = [*range(1, len(counts)), 0]
    return ", ".join(f"{counts[arm]:,} with {table.arms.named(arm)}" for arm in arms)


def follow_up_facts(table: EffectTable, units: str = "") -> list[tuple[str, str]]:
    """For the head of a summary."""
    if not (follow_up := table.facts.follow_up):
        return []
    lines = [("Event", follow_up.event), ("Events", by_arm(table, Ending.EVENT))]
    if table.request.has_cause:
        lines.append(("Competing events", by_arm(table, Ending.COMPETING)))
    lines.append(("Censored", by_arm(table, Ending.CENSORED)))
    if table.request.censored_arms:
        median = f"{follow_up.median:.4g}" if follow_up.median < 1e4 else f"{follow_up.median:,.0f}"
        median = f"{median} {units}".rstrip()
        lines.append(("Median follow-up", median if follow_up.median < np.inf else NOT_REACHED))
    return lines


def on_effects_in_words(table: EffectTable) -> Iterator[str]:
    """Which labels stand for what a paper would report."""
    if not table.facts.follow_up:
        return
    pairs = {
        name: x.estimand.in_survival_words(level, "", table.request)
        for x in table.estimates.comparisons
        for name, level in zip(table.names(x), x.levels.tolist(), strict=True)
    }
    if len(pairs) <= _MOST_IN_WORDS:
        yield "; ".join(f"{name}: {words}" for name, words in pairs.items()) + "."


def on_unreached(table: EffectTable) -> Iterator[str]:
    """How to read a quantile that a curve ends short of."""
    if table.estimates.unreached.any():
        yield (
            f"A quantile is {NOT_REACHED} if an arm's curve ends short of its level. It is then "
            "known only to be later than some time, so an interval has one finite limit at most."
        )
    elif table.inference.open_ended.any():
        yield "An infinite limit means that an arm might not reach that quantile during follow-up."


def on_censoring(table: EffectTable, covariates: list[str]) -> Iterator[str]:
    """For a journal's footnote. ``covariates`` are those of the censoring model."""
    request = table.request
    if request.has_cause:
        yield "Other events compete, and risks are cumulative incidences."
    if request.censored_arms and request.estimator.weighs:
        source = (
            f"a model adjusted for {in_prose(covariates)}" if covariates else "Kaplan-Meier curves"
        )
        yield f"Censoring is allowed for by inverse probability weights, from {source} in each arm."
