"""Propensities that the caller knows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize, special

from qtecpm import limits
from qtecpm.data.columns import Column
from qtecpm.data.groups import Arms
from qtecpm.data.source import Source
from qtecpm.data.uses import Use
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing

_ARGUMENT = "propensity_scores"
# Each score may have been rounded to three decimals.
_ROUNDING = 5.01e-4
# Scores look swapped if another order of the arms raises their log-likelihood by this much.
_SWAPPED = 4
# An arm's size contradicts them if it is this many SDs off, and its odds are off by this factor.
# The second is for clusters, which chance unbalances more.
_FAR, _ODDS_OFF = 5, 2


@dataclass(frozen=True)
class Scores:
    """``keys`` may name each column's arm, and must if they ``are_arms``."""

    columns: list[tuple[str, Column]]
    keys: list[Any]
    are_arms: bool = False

    @property
    def name(self) -> str:
        """For the summary."""
        return ", ".join(dict.fromkeys(name for name, _ in self.columns))

    def in_copy(self, first: Source, other: Source) -> Self:
        """Those that were given by name are each imputation's own."""
        return replace(
            self, columns=[(name, first.counterpart(x, other)) for name, x in self.columns]
        )


def read_scores(source: Source, given: Any) -> Scores | None:
    """One column or number, or one for each arm."""
    if given is None:
        return None

    def column(value: object) -> tuple[str, Column]:
        if isinstance(value, float | np.floating):
            return f"{value:g}", source.argument(
                np.full(len(source.frame), value), Use.NUMBER, _ARGUMENT
            )[1]
        return source.argument(value, Use.NUMBER, _ARGUMENT)

    if isinstance(given, Mapping):
        return Scores([*map(column, given.values())], list(given), are_arms=True)
    if isinstance(given, pd.DataFrame):
        return Scores([column(own.rename(None)) for _, own in given.items()], list(given.columns))
    # A short list has an entry for each arm, and a long one for each row.
    if isinstance(given, list | tuple) and 0 < len(given) < min(len(source.frame), limits.ARMS + 1):
        return Scores([*map(column, given)], [])
    try:
        is_table = np.ndim(given) == 2
    except ValueError:
        raise InputError(f"{_ARGUMENT} has rows of unequal length. Give a column an arm.") from None
    return Scores([*map(column, np.asanyarray(given).T)] if is_table else [column(given)], [])


def _arms_of_columns(scores: Scores, arms: Arms, natural: list[int]) -> list[int]:
    """By their keys if those are the arms, and else in the ``natural`` order of the arms."""
    try:
        found = [arms.find(key, _ARGUMENT) for key in scores.keys]
    except InputError:
        if scores.are_arms:
            raise
        found = []
    # A frame's default columns 0, 1, 2 name no arm, unless they name them all.
    if len(found) < len(arms.values) and not scores.are_arms:
        found = []
    count, needed = len(scores.columns), len(arms.values)
    if count == 1 and needed == 2:
        return found or [1]
    if count != needed or len(set(found)) < len(found):
        raise InputError(
            f"{_ARGUMENT} has {counted(count, 'column')}, but {arms.name!r} needs one for each of "
            f"its arms: {listing((arms.values[arm] for arm in natural), 20)}. A dict by arm may "
            "hold numbers, names or arrays."
        )
    return found or natural


def code_scores(
    scores: Scores, keep: Array, arms: Arms, codes: Array, natural: list[int]
) -> tuple[Array, list[str]]:
    """Each arm's chance on the kept rows, (A, n), and any warning."""
    chances = np.empty((len(arms.values), len(codes)))
    for arm, (name, column) in zip(
        _arms_of_columns(scores, arms, natural), scores.columns, strict=True
    ):
        title = _ARGUMENT if name == _ARGUMENT else f"{_ARGUMENT} ({name})"
        if lacking := int(column.missing[keep].sum()):
            raise InputError(
                f"{title} is missing in {counted(lacking, 'row')} that the analysis uses. Fill "
                "them in, or leave them out with subset."
            )
        chances[arm] = values = column.values[keep]
        if (outside := values[(values <= 0) | (values >= 1)]).size:
            raise InputError(
                f"{title} must lie strictly between 0 and 1, but does not in "
                f"{counted(outside.size, 'row')}, as with {outside[0]:g}. Give chances, and not "
                "odds or weights, and leave out rows that could have only one arm."
            )
    if len(scores.columns) == 1:
        chances[1 - arm] = 1 - chances[arm]
    totals = chances.sum(axis=0)
    if (off := totals[np.abs(totals - 1) > _ROUNDING * len(chances)]).size:
        raise InputError(
            f"{_ARGUMENT} must sum to one over the arms, but does not in "
            f"{counted(off.size, 'row')}, as with {off[0]:g}. Give each row's chance of every arm."
        )
    return chances, _doubt_order(chances, arms, codes) or _doubt_shares(chances, arms, codes)


def _doubt_order(chances: Array, arms: Arms, codes: Array) -> list[str]:
    """Entry (a, b) of the fit is the log-likelihood of arm a's rows under arm b's scores."""
    fit = np.array([np.bincount(codes, np.log(own)) for own in chances]).T
    rows, best = optimize.linear_sum_assignment(fit, maximize=True)
    if fit[rows, best].sum() - np.trace(fit) < _SWAPPED:
        return []
    arm = int(np.flatnonzero(rows != best)[-1])
    return [
        f"The {_ARGUMENT} taken for {arms.named(int(best[arm]))} look like the other arm's: they "
        f"predict the rows with {arms.named(arm)} better. Give them as a dict by arm."
    ]


def _doubt_shares(chances: Array, arms: Arms, codes: Array) -> list[str]:
    seen, expected = np.bincount(codes) / len(codes), chances.mean(axis=1)
    is_far = (seen - expected) ** 2 > _FAR**2 * (chances * (1 - chances)).mean(axis=1) / len(codes)
    is_off = np.abs(special.logit(seen) - special.logit(expected)) > np.log(_ODDS_OFF)
    return [
        f"The {_ARGUMENT} expect {expected[arm]:.0%} of the rows to have {arms.named(arm)}, but "
        f"{seen[arm]:.0%} do. Check that they are for these rows."
        for arm in np.flatnonzero(is_far & is_off)[-1:]
    ]
