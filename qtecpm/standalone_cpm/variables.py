"""A fitted CPM's variables, their typical values, and rows that differ in one of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qtecpm.arguments import no_unknown
from qtecpm.data.columns import Column, levels_of
from qtecpm.data.matrices import Matrix
from qtecpm.errors import InputError
from qtecpm.formula.design.matrix import Design
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import Repeated
from qtecpm.phrases import short

# A number with fewer values than this is compared over its whole range, as in rms.
_FEW_VALUES = 4
# A plot leaves out this many rows at each end, or in a small sample their share of 200.
_OUTER_ROWS, _SMALL_SAMPLE = 10, 200
_PLOTTED_POINTS, _MOST_CURVES = 100, 5


@dataclass(frozen=True)
class Variable:
    """``column`` has the fitted rows on which it is ``known``, and ``counts`` their counts."""

    name: str
    column: Column
    known: Array
    has_categories: bool
    counts: Array

    @property
    def _values(self) -> Repeated:
        return Repeated.of(self.column.values, self.counts)

    @property
    def levels(self) -> list[Any]:
        """Its distinct values, in order."""
        return levels_of(self.column)[1]

    @property
    def has_few_values(self) -> bool:
        """Whether it is drawn at each of its levels, and not along a line."""
        return self.has_categories or len(self.levels) < _FEW_VALUES

    @property
    def typical(self) -> Any:
        """The commonest category, the lower of two numbers, the middle of three, or the median."""
        codes, levels = levels_of(self.column)
        if self.has_categories:
            return levels[np.bincount(codes, self.counts).argmax()]
        if len(levels) < _FEW_VALUES:
            return levels[(len(levels) - 1) // 2]
        return float(self._values.quantile(0.5))

    def _between(self, share: float) -> list[Any]:
        """The values with this share of the rows beyond each, or else the range."""
        levels = self.levels
        if len(levels) >= _FEW_VALUES:
            low, high = self._values.quantile([share, 1 - share]).tolist()
            if low < high:
                return [low, high]
        return [levels[0], levels[-1]]

    def comparisons(self) -> Iterator[tuple[str, Any, Any]]:
        """A label and two values: its quartiles, or the first level and each other."""
        first, *others = self.levels
        if self.has_categories:
            yield from ((f"{self.name}: {short(x)} vs {short(first)}", first, x) for x in others)
        elif others:
            low, high = self._between(0.25)
            yield self.name, low, high

    def along_axis(self) -> list[Any]:
        """The values at which to draw its effect."""
        if self.has_few_values:
            return self.levels
        low, high = self._between(_OUTER_ROWS / max(int(self.counts.sum()), _SMALL_SAMPLE))
        return np.linspace(low, high, _PLOTTED_POINTS).tolist()

    def for_curves(self) -> list[Any]:
        """The values for which to draw another variable's effect."""
        if self.has_categories or len(self.levels) <= _MOST_CURVES:
            return self.levels
        return np.unique(
            self._values[np.ceil(len(self._values) * np.array([0.25, 0.5, 0.75])) - 1]
        ).tolist()


class Settings(NamedTuple):
    """Rows for ``predict``, and the variables that were filled in with typical values."""

    frame: pd.DataFrame
    held: dict[str, Any]


class Variables(dict[str, Variable]):
    """By name. Without a formula, each column of the design is one."""

    def __init__(self, design: Design | Matrix, rows: Array | slice, counts: Array) -> None:
        if isinstance(design, Matrix):
            known = np.ones(len(design.matrix), dtype=bool)
            for name, values in zip(design.names, design.matrix.T, strict=True):
                self[name] = Variable(name, Column(values, ~known), known, False, counts)
            return
        for alias, whole in design.columns.items():
            name, column = design.formula.aliases.columns[alias], whole.take(rows)
            if column.values.ndim > 1:
                raise InputError(
                    f"{name!r} is a matrix, which has no typical value. Make its columns "
                    "variables of the data."
                )
            self.setdefault(
                name,
                Variable(
                    name,
                    column.take(~column.missing),
                    ~column.missing,
                    design.has_categories(alias),
                    counts[~column.missing],
                ),
            )

    def settings(self, given: Mapping[Any, Any] | pd.DataFrame, argument: str) -> Settings:
        """Complete rows that give only some of the variables."""
        frame = pd.DataFrame(given)
        held = {name: x.typical for name, x in self.items() if name not in frame.columns}
        if held:
            # A misspelt name would otherwise be held at its typical value.
            no_unknown(argument, frame.columns, self)
        for name, value in held.items():
            frame[name] = pd.Series([value] * len(frame), frame.index)
        return Settings(frame, held)
