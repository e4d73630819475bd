"""What every kind of inference gives: errors, nested intervals, and p-values that agree."""

from collections.abc import Sequence

import numpy as np

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.estimates import Estimates
from qtecpm.numerics.arrays import Array


class Inference:
    """This base is cov_type="none": everything is NaN.

    A p-value is below alpha exactly when ``limits`` at alpha exclude no effect. ``bse``,
    ``pvalues`` and ``near_point_mass`` are (E,). The last marks the quantile effects near a point
    mass or a gap, which are far from normal. ``notes`` and ``problems`` go to the summary.

    ``df`` is the sampling's degrees of freedom. ``effect_df`` is each effect's own, which is less
    where ``small_sample`` marks the allowance.
    """

    def __init__(self, estimates: Estimates) -> None:
        self.estimates, self.df = estimates, np.inf
        self.bse, self.pvalues = np.full((2, len(estimates.effects)), np.nan)
        self.near_point_mass = np.zeros(len(estimates.effects), dtype=bool)
        self.small_sample = np.zeros(len(estimates.effects), dtype=bool)
        self.effect_df = np.full(len(estimates.effects), np.inf)
        self.notes: list[str] = []
        self.problems: list[str] = []

    def limits(self, comparison: Comparison, alpha: Array) -> tuple[Array, Array]:
        """Lower and upper limits, with a row an effect and a column an ``alpha``."""
        lower, upper = self._limits(comparison, alpha)
        effects = self.estimates.effects[comparison.rows, None]
        return np.minimum(lower, effects), np.maximum(upper, effects)

    def _limits(self, comparison: Comparison, alpha: Array) -> tuple[Array, Array]:
        unknown = np.full((len(comparison.levels), len(alpha)), np.nan)
        return unknown, unknown

    def correlation(self, comparisons: Sequence[Comparison]) -> Array:
        """The correlation of the comparisons' effects.

        Further rows and columns may follow, for other errors that a band must allow for.
        """
        count = len(rows_of(comparisons))
        return np.full((count, count), np.nan)

    def covariance(self, comparisons: Sequence[Comparison]) -> Array:
        """The covariance of the comparisons' effects."""
        bse = self.bse[rows_of(comparisons)]
        return self.correlation(comparisons)[: len(bse), : len(bse)] * np.outer(bse, bse)
