"""Whom a curve is for: everyone, a subgroup, or those at one value of a continuous modifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from qtecpm.nuisance.continuous import Continuous
from qtecpm.numerics.arrays import Array, Rows
from qtecpm.numerics.smoother import Smoother


class AtValue(NamedTuple):
    """At a modifier's value, every row's u and v are multiplied by its entry of ``factors``."""

    smoother: Smoother
    factors: Array


@dataclass(frozen=True)
class Members:
    """The rows of a group, ascending. None is every row, which saves copying."""

    index: Array | None
    at_value: AtValue | None = None

    @property
    def are_everyone(self) -> bool:
        """Whether it is the overall group."""
        return self.index is None and self.at_value is None

    @property
    def factors(self) -> Array | float:
        """By how much each counts, beyond its weight."""
        return self.at_value.factors if self.at_value else 1.0

    def rows(self, part: slice = slice(None)) -> Rows:
        """The sample's rows at some positions in the group."""
        return part if self.index is None else self.index[part]

    def within(self, rows: slice) -> tuple[slice, Rows]:
        """The members among neighbouring rows: their positions in the group and in ``rows``."""
        if self.index is None:
            return rows, slice(None)
        part = slice(*self.index.searchsorted([rows.start, rows.stop]))
        return part, self.index[part] - rows.start


@dataclass(frozen=True)
class Groups:
    """``subgroups``, (P, n), has a row's one among ``count``, in each of P partitions."""

    subgroups: Array
    count: int
    modifiers: Sequence[Continuous] = ()

    def take(self, rows: Array) -> Self:
        """On some of the rows."""
        return type(self)(
            self.subgroups[:, rows], self.count, [x.take(rows) for x in self.modifiers]
        )

    def members(self, weights: Array) -> list[Members]:
        """Everyone, each subgroup, then each modifier's values. ``weights`` make the population."""
        order = np.argsort(self.subgroups.astype(np.int16), axis=1, kind="stable").ravel()
        ends = np.cumsum(np.bincount(self.subgroups.ravel(), minlength=self.count))
        found = [Members(None), *map(Members, np.split(order, ends)[:-1])]
        for modifier in self.modifiers:
            smoother = modifier.smoother(weights)
            found += [
                Members(None, AtValue(smoother, smoother.factors(x))) for x in modifier.points
            ]
        return found
