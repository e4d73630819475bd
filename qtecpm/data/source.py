"""The caller's data, from which every column of an analysis is read."""

import copy
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from qtecpm.arguments import choice
from qtecpm.data.columns import Column, clean, refuse_infinite
from qtecpm.data.frames import aligned, named_column, subset_positions
from qtecpm.data.frequencies import Frequencies, read_frequencies
from qtecpm.data.uses import Use
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import ones
from qtecpm.phrases import counted


class Source:
    """The rows of the data that ``subset`` picks, with each column cleaned once."""

    def __init__(
        self, frame: pd.DataFrame, subset: object, missing: str, freq_weights: object = None
    ) -> None:
        self.frame = frame
        self.may_drop = choice("missing", missing, ("drop", "raise", "none")) == "drop"
        self._positions = subset_positions(frame, subset)
        self.index = frame.index if self._positions is None else frame.index[self._positions]
        self.if_missing = "Fill them in, or pass missing='drop'."
        self._cleaned: dict[tuple[Hashable, Use], Column] = {}
        self.frequencies: Frequencies | None = None
        if freq_weights is not None:
            whole = Source(frame, None, "drop")
            self.frequencies = read_frequencies(
                *whole.argument(freq_weights, Use.NUMBER, "freq_weights")
            )

    @property
    def counts(self) -> Array:
        """How many rows each of the picked ones stands for."""
        if self.frequencies is None:
            return ones(len(self.index))
        return self.frequencies.counts[self.in_whole(np.arange(len(self.index)))]

    def with_frame(self, frame: pd.DataFrame, if_missing: str) -> "Source":
        """The same rows of another copy of the data, none of which may be dropped."""
        other = copy.copy(self)
        other.frame, other.may_drop, other.if_missing, other._cleaned = frame, False, if_missing, {}
        return other

    def counterpart(self, column: Column, other: "Source") -> Column:
        """What another copy has in place of a column. One that came as an array is the same."""
        for (name, use), own in self._cleaned.items():
            if own.missing is column.missing and name in self.frame.columns:
                return replace(other.column(name, use, "data"), argument=column.argument)
        return column

    def in_subset(self, series: pd.Series) -> pd.Series:
        """The picked rows of a column of the data."""
        return series if self._positions is None else series.iloc[self._positions]

    def _clean(self, series: pd.Series, name: str, use: Use) -> Column:
        return clean(self.in_subset(series), name, use)

    def column(self, name: Hashable, use: Use, where: str) -> Column:
        """A column of the data."""
        if (name, use) not in self._cleaned:
            series = named_column(self.frame, name, where)
            self._cleaned[name, use] = self._clean(series, str(name), use)
        return self._cleaned[name, use]

    def argument(self, value: object, use: Use, where: str) -> tuple[str, Column]:
        """An argument that is a column's name or an array. Returns a name for it too."""
        if isinstance(value, str | int):
            name, column = value, self.column(value, use, where)
        else:
            name = getattr(value, "name", None) or where
            column = self._clean(aligned(self.frame, value, where), where, use)
        return str(name), replace(column, argument=where)

    def whole(self) -> "Source":
        """The same data with all its rows."""
        if self._positions is None:
            return self
        whole = Source(self.frame, None, "drop")
        whole.frequencies = self.frequencies
        return whole

    def in_whole(self, rows: Array) -> Array:
        """The positions among all the data's rows of some that ``subset`` picks."""
        return rows if self._positions is None else self._positions[rows]

    def outside_vector(self, name: str, values: object, use: Use) -> Column:
        """One of the caller's variables that has a value for each row."""
        if (name, use) not in self._cleaned:
            series = aligned(self.frame, values, repr(name))
            self._cleaned[name, use] = self._clean(series, name, use)
        return self._cleaned[name, use]

    def picked(self, column: Column) -> Column:
        """A column of all the data's rows, on those that ``subset`` picks."""
        return column if self._positions is None else column.take(self._positions)


def read_weights(source: Source, weights: object) -> tuple[str, Column] | None:
    """Sampling weights, with their name."""
    if weights is None:
        return None
    name, column = source.argument(weights, Use.NUMBER, "weights")
    if source.frequencies and source.frequencies.name == name:
        raise InputError(
            f"weights and freq_weights both name {name!r}, which would count it twice. Pass counts "
            "of equal rows as freq_weights alone."
        )
    values = np.where(column.missing, np.nan, column.values.astype(float))
    refuse_infinite(values, name)
    if (values < 0).any():
        raise InputError(
            f"weights must not be negative, but {name!r} is in "
            f"{counted(int((values < 0).sum()), 'row')}. Give such rows a weight of zero to "
            "leave them out."
        )
    if not (values > 0).any():
        raise InputError(
            f"weights: {name!r} is zero or missing in every row. Some must be positive."
        )
    return name, replace(column, values=values)
