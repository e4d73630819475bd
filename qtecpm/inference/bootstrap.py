"""Intervals and p-values from bootstrap replicates."""

from collections.abc import Sequence

import numpy as np

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.estimates import Estimates
from qtecpm.inference.base import Inference
from qtecpm.inference.covariance import correlation_of
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.student import critical_value, standardised, two_sided_p

# With fewer degrees of freedom, strata give too few distinct replicates to have tails.
_FEW_DF = 15


class Bootstrap(Inference):
    """Percentile intervals from ``replicates``, (B, E), which has a row for each that succeeded.

    With G clusters the percentiles move outward by what Student's t and G / (G - 1) would add.
    Replicates that were ``rescaled`` within strata need only the first. With few strata, intervals
    also reach at least as far as Wald's.
    Beyond the outermost replicate, limits follow the normal tail.
    """

    def __init__(
        self,
        estimates: Estimates,
        replicates: Array,
        near_point_mass: Array,
        df: float,
        rescaled: bool,
    ) -> None:
        super().__init__(estimates)
        self.replicates, self.near_point_mass, self.df = replicates, near_point_mass, df
        self.effect_df[:] = df
        self._inflation = 1.0 if rescaled else np.sqrt(1 + 1 / df)
        self._sorted = np.sort(replicates, axis=0)
        self._outermost = critical_value(2 / (len(replicates) + 1))
        self.bse = (replicates - replicates[0]).std(axis=0, ddof=1) * self._inflation

        # A p-value is twice the share of replicates on the far side of no effect.
        distance = estimates.effects - estimates.no_effect
        beyond = (replicates - estimates.no_effect) * np.sign(distance)
        crossed = (beyond <= 0).sum(axis=0)
        pvalues = np.minimum(2 * (crossed + 1) / (len(replicates) + 1), 1)
        reach = np.abs(distance) - beyond.min(axis=0)
        far = np.where(reach > 0, ratio(np.abs(distance), reach) * self._outermost, np.inf)
        self.pvalues = np.where(crossed, pvalues, two_sided_p(far))
        if np.isfinite(df):
            z = np.where(crossed, critical_value(pvalues), far)
            self.pvalues = two_sided_p(z / self._inflation, df)
        self._holds_wald = rescaled and df < _FEW_DF
        if self._holds_wald:
            wald = two_sided_p(standardised(distance, self.bse), df)
            self.pvalues = np.maximum(self.pvalues, wald)

    def _limits(self, comparison: Comparison, alpha: Array) -> tuple[Array, Array]:
        z = critical_value(alpha, self.df) * self._inflation
        alpha = two_sided_p(z) if np.isfinite(self.df) else alpha
        count = len(self._sorted)
        # Counted as the p-values are, so that the two agree at every alpha.
        rank = (2 * np.arange(1, count + 1) / (count + 1)).searchsorted(alpha)
        inner, effects = np.maximum(rank - 1, 0), self.estimates.effects[comparison.rows, None]
        lower, upper = (
            np.where(rank > 0, ends.T, effects + (ends.T - effects) * z / self._outermost)
            for ends in (
                self._sorted[inner, comparison.rows],
                self._sorted[-1 - inner, comparison.rows],
            )
        )
        if self._holds_wald:
            reach = self.bse[comparison.rows, None] * z
            return np.minimum(lower, effects - reach), np.maximum(upper, effects + reach)
        return lower, upper

    def correlation(self, comparisons: Sequence[Comparison]) -> Array:
        rows = rows_of(comparisons)
        scaled = ratio(self.replicates[:, rows] - self.replicates[0, rows], self.bse[rows])
        return correlation_of(np.atleast_2d(np.cov(scaled, rowvar=False)))
