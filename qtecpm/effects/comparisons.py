"""The order of the effects in every table: by group, then estimand, then arm, then level."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from qtecpm.effects.estimands import ESTIMANDS
from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.request import Request
from qtecpm.numerics.arrays import Array

_Item = TypeVar("_Item")


class Comparison(NamedTuple):
    """One arm against the control, by one estimand, in one group: some rows of the table."""

    estimand: Estimand
    arm: int
    group: int
    levels: Array
    rows: slice

    def pair(self, by_group: Sequence[Sequence[_Item]]) -> tuple[_Item, _Item]:
        """The treated and the control entry of something held by group and arm."""
        return by_group[self.group][self.arm], by_group[self.group][0]


def _levels_by_estimand(request: Request) -> list[tuple[Estimand, Array]]:
    by_name = {estimand.name: estimand for estimand in (*ESTIMANDS, *request.measures)}
    return [(by_name[name], by_name[name].levels(request)) for name in request.estimands]


def comparisons_of(request: Request) -> list[Comparison]:
    """All that a request asks for."""
    asked = _levels_by_estimand(request)
    comparisons, start = [], 0
    for group in range(request.subgroup_count + 1):
        for estimand, levels in asked:
            for arm in range(1, request.arm_count):
                rows = slice(start, start + len(levels))
                comparisons.append(Comparison(estimand, arm, group, levels, rows))
                start = rows.stop
    return comparisons


def effect_count(request: Request) -> int:
    """The number of rows in the table."""
    levels = sum(len(levels) for _, levels in _levels_by_estimand(request))
    return levels * (request.arm_count - 1) * (request.subgroup_count + 1)


def rows_of(comparisons: Sequence[Comparison]) -> Array:
    """Their rows in the table."""
    return np.concatenate([np.arange(x.rows.start, x.rows.stop) for x in comparisons])
