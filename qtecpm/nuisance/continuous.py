"""A continuous dose or modifier, as the core sees it."""

from dataclasses import dataclass, replace
from typing import Self

from qtecpm.numerics.arrays import Array, Rows
from qtecpm.numerics.smoother import Smoother, Spline


@dataclass(frozen=True)
class Continuous:
    """Each row's ``values``, and the ``points`` at which curves are wanted."""

    values: Array
    spline: Spline
    points: Array

    def take(self, rows: Rows) -> Self:
        """On some of the rows."""
        return replace(self, values=self.values[rows])

    def smoother(self, weights: Array) -> Smoother:
        """Its spline, fitted with these weights."""
        return Smoother(self.spline, self.values, weights)
