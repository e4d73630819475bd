"""The argument ``along``: continuous modifiers, and the values at which effects are wanted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qtecpm import limits
from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.continuous import Spread, Variable, as_numbers, require_inside
from qtecpm.arguments import as_list, numbers, require_distinct, require_few
from qtecpm.data.columns import Column, refuse_infinite
from qtecpm.data.groups import Subgroups
from qtecpm.data.source import Source
from qtecpm.data.uses import Use
from qtecpm.errors import InputError
from qtecpm.nuisance.continuous import Continuous
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import Repeated
from qtecpm.phrases import literal, short

_QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class ModifierFacts:
    """A modifier as a result keeps it."""

    spread: Spread
    points: list[float]


class Modifier(NamedTuple):
    """The rows supply the ``variable``, and without ``points`` its quartiles."""

    name: str
    column: Column
    points: Array | None
    variable: Variable | None = None

    @property
    def facts(self) -> ModifierFacts:
        """Once the rows are known."""
        assert self.variable is not None and self.points is not None
        return ModifierFacts(self.variable.spread, self.points.tolist())

    @property
    def labels(self) -> list[str]:
        """Those of its groups, such as "age=30"."""
        return [f"{self.name}={short(x)}" for x in self.facts.points]

    def values(self, data: CodedData) -> Array:
        """Those of the sorted rows."""
        ((_, column),) = data.sorted([(self.name, self.column)])
        refuse_infinite(column.values, self.name)
        return as_numbers("along", self.name, column, "Pass it to by or subgroups.")

    def learnt_from(self, data: CodedData, for_plot: bool) -> "Modifier":
        """With its variable and its points. A plot adds its grid to those."""
        values = Repeated.of(self.values(data), data.sample.frequencies)
        variable, points = self.variable or Variable.of(self.name, values), self.points
        if points is None:
            quartiles = values.quantile(_QUARTILES)
            if not np.ptp(quartiles):
                # One mass holds them all, so the other rows' are added.
                others = values.where(values.values != quartiles[0])
                quartiles = np.append(quartiles, others.quantile(_QUARTILES))
            # Three digits of the spread between them keep the labels short.
            places = 2 - int(np.floor(np.log10(np.ptp(quartiles) or np.ptp(values.values))))
            rounded = quartiles.round(max(places, 0)).clip(values[0], values[-1])
            # Just beside a mass, the spline would have no rows.
            points = np.unique(
                np.where(np.isin(quartiles, variable.spline.masses), quartiles, rounded)
            )
        if not for_plot:
            require_inside("along", self.name, points, values.values)
        points = np.union1d(points, variable.spread.grid) if for_plot else points
        return self._replace(points=points, variable=variable)

    def for_core(self, data: CodedData) -> Continuous:
        """On the sorted rows."""
        assert self.variable is not None and self.points is not None
        return self.variable.at(self.values(data), self.points)


def read_along(along: object, source: Source, reserved: Mapping[str, str]) -> list[Modifier]:
    """A name, a list of names, or a dict of their values. ``reserved`` has some columns' roles."""
    names = [*along] if isinstance(along, Mapping) else as_list(along)
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            "along must be a column's name, or a dict such as {'age': [30, 50, 70]}. Add the "
            "modifier to the data first."
        )
    require_distinct("along", names)
    modifiers = []
    for name in names:
        if name in reserved:
            raise InputError(
                f"along names {name!r}, which is the {reserved[name]}. A modifier must come before "
                "the treatment."
            )
        given, points = along[name] if isinstance(along, Mapping) else None, None
        if given is not None:
            require_few("along", given, limits.SUBGROUPS)
            if not len(points := numbers("along", given)):
                raise InputError(f"along has no value of {name!r} in {literal(given)}. Give some.")
            require_distinct("along", points.tolist())
        modifiers.append(Modifier(*source.argument(name, Use.COVARIATE, "along"), points))
    return modifiers


def group_labels(subgroups: Subgroups, along: Sequence[Modifier]) -> list[str]:
    """Everyone's, the subgroups', and then those of the modifiers' values."""
    labels = ["overall", *subgroups.labels, *(label for x in along for label in x.labels)]
    if both := [x.name for x in along if any(x.name in own for own in subgroups.partitions)]:
        raise InputError(f"along names {both[0]!r}, which makes subgroups too. Leave one out.")
    if len(labels) - 1 > limits.SUBGROUPS:
        raise InputError(
            f"along and any subgroups make {len(labels) - 1:,} groups, and the limit is "
            f"{limits.SUBGROUPS}. Ask for fewer in each call of fit()."
        )
    return labels
