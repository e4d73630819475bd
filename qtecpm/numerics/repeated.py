"""Statistics of rows that each stand for a count of equal ones, without repeating them."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qtecpm.numerics.arrays import Array

# For R's continuous kinds of sample quantile, Hyndman and Fan's (1996) constants a and b.
_PLOTTING_POSITIONS = {
    4: (0, 1),
    5: (1 / 2, 1 / 2),
    6: (0, 0),
    7: (1, 1),
    8: (1 / 3, 1 / 3),
    9: (3 / 8, 3 / 8),
}


def ones(rows: int) -> Array:
    """The counts of rows that stand for themselves. They take no memory."""
    return np.broadcast_to(np.int64(1), rows)


def tally(codes: Array, counts: Array, length: int = 0) -> Array:
    """How many rows have each code."""
    return np.bincount(codes, counts, length).astype(np.int64)


class Repeated:
    """Sorted ``values`` with their ``counts``. It is indexed as the repeated values would be."""

    def __init__(self, values: Array, counts: Array) -> None:
        self.values, self.counts, self._ends = values, counts, np.cumsum(counts)

    @classmethod
    def of(cls, values: Array, counts: Array | None = None) -> Self:
        """From values in any order."""
        if counts is None:
            return cls(np.sort(values), ones(len(values)))
        order = np.argsort(values)
        return cls(values[order], counts[order])

    def __len__(self) -> int:
        return int(self._ends[-1]) if len(self._ends) else 0

    def __getitem__(self, ranks: ArrayLike) -> Any:
        places = np.asarray(ranks, dtype=np.int64) % len(self)
        return self.values[self._ends.searchsorted(places, "right")]

    def count_below(self, points: Array) -> Array:
        """How many rows have less than each point."""
        return np.append(0, self._ends)[self.values.searchsorted(points)]

    def where(self, kept: Array) -> Self:
        """Those of the values that a mask keeps."""
        return type(self)(self.values[kept], self.counts[kept])

    def trimmed(self, cut: int) -> Self:
        """Without this many rows at each end."""
        counts = np.diff(np.clip(self._ends, cut, len(self) - cut), prepend=cut)
        return type(self)(self.values, counts).where(counts > 0)

    def mean(self) -> float:
        """The mean, or NaN of no values."""
        return float((self.values * self.counts).sum() / len(self)) if len(self) else np.nan

    def variance(self) -> float:
        """The variance, with n - 1."""
        squares = self.counts @ (self.values - self.mean()) ** 2
        return float(squares / (len(self) - 1)) if len(self) > 1 else np.nan

    def quantile(self, levels: ArrayLike, kind: int = 7) -> Any:
        """R's ``quantile``, whose ``type`` is ``kind``."""
        count, levels = len(self), np.asarray(levels, dtype=float)
        if not count:
            return levels * np.nan
        if kind in _PLOTTING_POSITIONS:
            a, b = _PLOTTING_POSITIONS[kind]
            place = levels * (count + 1 - a - b) + (a - 1)
        else:
            above = np.ceil(count * levels) - 1
            between = (above + np.floor(count * levels)) / 2
            place = [above, between, np.rint(count * levels) - 1][kind - 1]
        place = np.clip(place, 0, count - 1)
        low, high, share = self[np.floor(place)], self[np.ceil(place)], place % 1
        # From the nearer value, as NumPy does, so that neither can be passed by rounding.
        gap = high - low
        return np.where(share < 0.5, low + share * gap, high - (1 - share) * gap)[()]
