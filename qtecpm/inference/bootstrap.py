"""Intervals and p-values from bootstrap replicates."""

from collections.abc import Sequence

import numpy as np

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.scales import winsorised
from qtecpm.inference.arm_errors import ArmErrors, SmallSample, StoredCorrelations
from qtecpm.inference.base import ArmIntervals, Inference
from qtecpm.inference.covariance import correlation_of
from qtecpm.inference.own_intervals import with_wilson
from qtecpm.inference.percentiles import Percentiles
from qtecpm.inference.quantile_errors import spreads_at_levels
from qtecpm.inference.readings import error_loadings, rows_where, unscaled_values
from qtecpm.inference.risks import RiskContrast
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.student import critical_value, two_sided_p


def _spreads(replicates: Array) -> Array:
    """Their standard deviations, which are exactly zero where all are equal."""
    return (replicates - replicates[0]).std(axis=0, ddof=1)


def _correlation(replicates: Array) -> Array:
    scaled = ratio(replicates - replicates[0], _spreads(replicates))
    return correlation_of(np.atleast_2d(np.cov(scaled, rowvar=False)))


class Bootstrap(Inference):
    """Percentile intervals from the B replicates that succeeded.

    ``replicates``, (B, E), has the effects. ``arm_replicates``, (B, E, 2), has the arms' values, or
    is None if it comes from a file without them. ``rescaled`` is as for ``Percentiles``.
    """

    def __init__(
        self,
        estimates: Estimates,
        replicates: Array,
        arm_replicates: Array | None,
        near_point_mass: Array,
        df: float,
        rescaled: bool,
    ) -> None:
        super().__init__(estimates)
        self.replicates, self.arm_replicates = replicates, arm_replicates
        self.near_point_mass, self.df, self._rescaled = near_point_mass, df, rescaled
        self.effect_df[:] = df
        linked = estimates.scale.linked(replicates)
        self._finite = winsorised(linked) if estimates.scale.is_ratio else linked
        self._effects = Percentiles(estimates.linked, linked, _spreads(self._finite), df, rescaled)
        self.linked_bse = np.where(estimates.at_end, np.inf, self._effects.errors)
        self.pvalues = self._effects.pvalues(estimates.linked_null)
        for comparison in estimates.comparisons:
            for row, contrast in self._at_end(comparison):
                self.pvalues[row] = two_sided_p(contrast.statistic(), df)

    def _at_end(self, comparison: Comparison) -> list[tuple[int, RiskContrast]]:
        """Resampling an arm without events never finds one, so such ratios get Wilson's limits."""
        rows = rows_of([comparison])[self.estimates.at_end[comparison.rows]]
        if not rows.size or self.arm_replicates is None:
            return []
        # Win odds have no arms' values, and are infinite only where neither arm varies.
        spreads = np.nan_to_num(_spreads(self.arm_replicates[:, rows]))
        pairs = zip(rows, spreads, strict=True)
        return [(i, RiskContrast(self.estimates, comparison, i, own, 0)) for i, own in pairs]

    def _limits(self, comparison: Comparison, alpha: Array) -> tuple[Array, Array]:
        lower, upper = self._effects.limits(comparison.rows, alpha)
        for row, contrast in self._at_end(comparison):
            place = row - comparison.rows.start
            lower[place], upper[place] = contrast.limits(critical_value(alpha, self.df))
        return lower, upper

    def correlation(self, comparisons: Sequence[Comparison]) -> Array:
        return _correlation(self._finite[:, rows_of(comparisons)])

    def has_arm_intervals(self) -> bool:
        return self.arm_replicates is not None

    def arm_intervals(self, comparison: Comparison, side: int, alpha: float) -> ArmIntervals:
        assert self.arm_replicates is not None
        values = self.estimates.arm_values[comparison.rows, side]
        replicates = self.arm_replicates[:, comparison.rows, side]
        own = Percentiles(values, replicates, _spreads(replicates), self.df, self._rescaled)
        lower, upper = own.limits(slice(None), np.array([alpha]))
        critical = np.full(len(values), critical_value(alpha, self.df))
        intervals = ArmIntervals(own.errors, lower[:, 0], upper[:, 0])
        return with_wilson(intervals, self.estimates, comparison, side, critical)

    def arm_correlation(self, comparison: Comparison, side: int) -> Array:
        assert self.arm_replicates is not None
        return _correlation(self.arm_replicates[:, comparison.rows, side])

    def as_arm_errors(self, counterfactuals: Counterfactuals, heights: Array) -> ArmErrors:
        """The normal approximation that pooling needs. ``heights`` are the quantiles' readings."""
        assert self.arm_replicates is not None
        estimates, pushed = self.estimates, rows_where(self.estimates, lambda x: x.is_quantile)
        values = unscaled_values(estimates, self.replicates, self.arm_replicates)
        readings = np.where(pushed[:, None], heights, values * error_loadings(estimates))
        spreads = _spreads(readings) * self._effects.inflation
        for comparison in (x for x in estimates.comparisons if x.estimand.is_quantile):
            for side, arm in enumerate(comparison.pair(counterfactuals.by_group)):
                own = comparison.rows, side
                centres = estimates.centres[own]
                spreads[own] = spreads_at_levels(arm, comparison.levels, centres, spreads[own])
        correlations = StoredCorrelations(_correlation(readings.reshape(len(readings), -1)))
        small_sample = SmallSample.nowhere(len(pushed))
        return ArmErrors(spreads, pushed, self.near_point_mass, self.df, correlations, small_sample)
