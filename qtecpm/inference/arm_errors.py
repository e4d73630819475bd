"""The normal approximation to both arms' errors: all that intervals without refitting need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.inference.rubin import pooled_df
from qtecpm.numerics.arrays import Array, Rows


class Correlations(Protocol):
    """Between the arms' errors in some comparisons. Each effect has two rows and two columns."""

    def of(self, comparisons: Sequence[Comparison]) -> Array: ...


@dataclass(frozen=True)
class SmallSample:
    """Where the small-sample correction ``acts``, and what the intervals need there. Each is (E,).

    ``shifts`` is ``skew_shifts`` for a contrast of means, and else zero. ``arm_dfs`` and
    ``arm_shifts``, (E, 2), are the same for each arm's own value, which can be skewed anywhere.
    """

    acts: Array
    df: Array
    shifts: Array
    arm_dfs: Array
    arm_shifts: Array

    @classmethod
    def nowhere(cls, count: int) -> Self:
        """For ``count`` effects, none of which has the correction."""
        return cls(np.zeros(count, bool), *np.zeros((2, count)), *np.zeros((2, count, 2)))


@dataclass(frozen=True)
class Pooling:
    """Of ``count`` imputations. ``shares``, (E,), and ``arm_shares``, (E, 2), are Rubin's."""

    count: int
    residual_df: float
    shares: Array
    arm_shares: Array


@dataclass(frozen=True)
class RangeErrors:
    """The curves' errors at the four quantiles of one effect that compares quantile ranges.

    ``centres`` and ``growth`` are (4,), and ``covariance`` (4, 4), in the order of ``ranges.py``.
    ``of_ranges``, (2,), has the standard errors that these give the arms' ranges.
    """

    centres: Array
    growth: Array
    covariance: Array
    of_ranges: Array


@dataclass(frozen=True)
class ArmErrors:
    """``std_errors``, (E, 2), has the standard deviations of the two arms' errors in each effect.

    Where ``pushed``, they are errors of the CDF, to be pushed through the quantile functions.
    Elsewhere a difference's error is the first minus the second. ``df`` is the sampling's.
    """

    std_errors: Array
    pushed: Array
    near_point_mass: Array
    df: float
    correlations: Correlations
    small_sample: SmallSample
    pooling: Pooling | None = None
    # For a censored time, (E, 2): how many times larger a curve's error is at a quantile's upper
    # limit.
    growth: Array | None = None
    # By the effect's row.
    ranges: Mapping[int, RangeErrors] = field(default_factory=dict)

    def growth_in(self, rows: Rows | int) -> Array:
        """That of some effects, which without censoring is 1."""
        return np.ones(self.std_errors[rows].shape) if self.growth is None else self.growth[rows]

    def with_imputations(self, df: Array, rows: Rows, side: int | None = None) -> Array:
        """What pooling leaves of the degrees of freedom of some effects, or of one arm's values."""
        if self.pooling is None:
            return df
        shares = self.pooling.shares if side is None else self.pooling.arm_shares[:, side]
        return pooled_df(self.pooling.count, shares[rows], df, self.pooling.residual_df)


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
