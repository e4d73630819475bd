"""The normal approximation to both arms' errors: all that intervals without refitting need."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.numerics.arrays import Array


class Correlations(Protocol):
    """Between the arms' errors in some comparisons. Each effect has two rows and two columns."""

    def of(self, comparisons: Sequence[Comparison]) -> Array: ...


@dataclass(frozen=True)
class ArmErrors:
    """``spreads``, (E, 2), has the standard deviations of the two arms' errors in each effect.

    Where ``pushed``, they are errors of the CDF, to be pushed through the quantile functions.
    Elsewhere the effect's error is the first minus the second.
    """

    spreads: Array
    pushed: Array
    near_point_mass: Array
    df: float
    correlations: Correlations


@dataclass(frozen=True)
class StoredCorrelations:
    """The whole matrix."""

    matrix: Array

    def of(self, comparisons: Sequence[Comparison]) -> Array:
        both = (2 * rows_of(comparisons)[:, None] + [0, 1]).ravel()
        return self.matrix[np.ix_(both, both)]


@dataclass(frozen=True)
class SeparateCorrelations:
    """A matrix for each of several equally long comparisons, and nothing between them."""

    matrices: Array

    def of(self, comparisons: Sequence[Comparison]) -> Array:
        (comparison,) = comparisons
        return self.matrices[comparison.rows.start // len(comparison.levels)]
