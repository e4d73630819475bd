"""Whom the effects describe, with an instrument."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.phrases import listing

_MOST_GROUPS = 12


def share_in_words(table: EffectTable, group: int, alpha: float, more: str = "") -> str:
    """That of the compliers, with its interval."""
    assert table.facts.first_stage is not None
    share, lower, upper = table.facts.first_stage.share(group, alpha, table.inference.df)
    return f"{share:.1%} ({100 * (1 - alpha):g}% CI {lower:.1%} to {min(upper, 1):.1%}{more})"


def strength_in_words(table: EffectTable, group: int) -> str:
    """The first stage's F."""
    assert table.facts.first_stage is not None
    strength = table.facts.first_stage.strength(group)
    return "infinite" if np.isinf(strength) else f"{strength:,.1f}"


def first_stage_facts(table: EffectTable, alpha: float) -> list[tuple[str, str]]:
    """For a summary's head."""
    if not table.facts.first_stage:
        return []
    return [
        ("Compliers", share_in_words(table, 0, alpha)),
        ("First-stage F", strength_in_words(table, 0)),
    ]


def on_compliers(table: EffectTable, alpha: float, with_overall: bool) -> Iterator[str]:
    """Who they are, and how many in each group."""
    if not (stage := table.facts.first_stage):
        return
    lowers, treated = stage.changes[0] < 0, table.arms.named(1)
    urged, not_urged = stage.arms.named(int(not lowers)), stage.arms.named(int(lowers))
    late = " Their mean effect is the LATE, or CACE." * table.request.ate
    yield (
        f"The effects describe compliers: those who would have {treated} under {urged}, and "
        f"{table.arms.named(0)} under {not_urged}.{late} Each n counts all who had that treatment."
    )
    if lowers:
        yield f"The instrument lowers uptake: {treated} is rarer under {not_urged} than {urged}."
    if groups := range(not with_overall, len(table.groups)):
        shares = (
            share_in_words(table, x, alpha, f"; first-stage F = {strength_in_words(table, x)}")
            + f" within {table.groups[x]}" * bool(x)
            for x in groups
        )
        yield f"The compliers' share is {listing(shares, _MOST_GROUPS, quote=False)}."
