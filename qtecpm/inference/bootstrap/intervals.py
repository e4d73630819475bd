"""Intervals and p-values from bootstrap replicates."""

import numpy as np

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.scales import winsorised
from qtecpm.inference.arm_errors import ArmErrors, SmallSample, StoredCorrelations
from qtecpm.inference.arm_parts import error_loadings, rows_where, unscaled_values
from qtecpm.inference.base import ArmIntervals, Inference
from qtecpm.inference.bootstrap.percentiles import Percentiles
from qtecpm.inference.intervals.arms import with_wilson
from qtecpm.inference.intervals.quantile_errors import errors_at_levels
from qtecpm.inference.intervals.risks import RiskContrast
from qtecpm.numerics.arrays import Array, correlation_of, ratio
from qtecpm.numerics.student import critical_value, two_sided_p

# Stands for a quantile that is not reached, and keeps sums and differences defined.
_BEYOND = 1e250


def _std_errors(replicates: Array) -> Array:
    """Their standard deviations, which are exactly zero where all are equal."""
    return (replicates - replicates[0]).std(axis=0, ddof=1)


def _correlation(replicates: Array) -> Array:
    scaled = ratio(replicates - replicates[0], _std_errors(replicates))
    return correlation_of(np.atleast_2d(np.cov(scaled, rowvar=False)))


def _known_effects(
    estimates: Estimates, replicates: Array, arm_replicates: Array | None
) -> tuple[Array, Array]:
    """The effects on the link scale, then their replicates, and which quantiles are unreached.

    Such a quantile counts as the least that it can be. The shapes are (1 + B, E) and (1 + B, E, 2).
    """
    effects = np.vstack([estimates.effects, replicates])
    if arm_replicates is None:
        return estimates.scale.on_link_scale(effects), np.zeros((*effects.shape, 2), dtype=bool)
    values = np.concatenate([estimates.arm_values[None], arm_replicates])
    is_open = np.isinf(values)
    for x in (x for x in estimates.comparisons if is_open[:, x.rows].any()):
        known = (c.at_least(values[:, x.rows, side]) for side, c in enumerate(estimates.curves(x)))
        effects[:, x.rows] = estimates.scale.effects(*known)
    return estimates.scale.on_link_scale(effects), is_open


def _endless(limits: Array) -> Array:
    return np.where(np.abs(limits) > np.sqrt(_BEYOND), np.copysign(np.inf, limits), limits)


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
        on_link_scale, is_open = _known_effects(estimates, replicates, arm_replicates)
        self._finite = (
            winsorised(on_link_scale[1:]) if estimates.scale.is_ratio else on_link_scale[1:]
        )
        errors = _std_errors(self._finite)

        def percentiles(values: Array) -> Percentiles:
            return Percentiles(values[0], values[1:], errors, df, rescaled)

        # Lower limits come from the least that each effect can be, and upper ones from the
        # greatest.
        self._low = self._high = percentiles(on_link_scale)
        if is_open.any():
            self._low = percentiles(np.where(is_open[..., 1], -_BEYOND, on_link_scale))
            self._high = percentiles(np.where(is_open[..., 0], _BEYOND, on_link_scale))
        is_endless, null = estimates.at_end | estimates.unreached, estimates.null_on_link_scale
        self.bse_on_link_scale = np.where(is_endless, np.inf, self._low.errors)
        is_above, is_below = on_link_scale[0] > null, on_link_scale[0] < null
        self.pvalues = np.select(
            [is_above & ~is_open[0, :, 1], is_below & ~is_open[0, :, 0]],
            [self._low.pvalues(null), self._high.pvalues(null)],
            1.0,
        )
        for comparison in estimates.comparisons:
            for row, contrast in self._at_end(comparison):
                self.pvalues[row] = two_sided_p(contrast.statistic(), df)

    def _at_end(self, comparison: Comparison) -> list[tuple[int, RiskContrast]]:
        """Resampling an arm without events never finds one, so such ratios get Wilson's limits."""
        rows = rows_of([comparison])[self.estimates.at_end[comparison.rows]]
        if not rows.size or self.arm_replicates is None:
            return []
        # Win odds have no arms' values, and are infinite only where neither arm varies.
        std_errors = np.nan_to_num(_std_errors(self.arm_replicates[:, rows]))
        pairs = zip(rows, std_errors, strict=True)
        return [(i, RiskContrast(self.estimates, comparison, i, own, 0)) for i, own in pairs]

    def _limits(self, comparison: Comparison, alpha: Array) -> tuple[Array, Array]:
        lower = _endless(self._low.limits(comparison.rows, alpha)[0])
        upper = _endless(self._high.limits(comparison.rows, alpha)[1])
        for row, contrast in self._at_end(comparison):
            place = row - comparison.rows.start
            lower[place], upper[place] = contrast.limits(critical_value(alpha, self.df))
        return lower, upper

    def correlation(self, rows: Array) -> Array:
        return _correlation(self._finite[:, rows])

    def has_arm_intervals(self) -> bool:
        return self.arm_replicates is not None

    def arm_intervals(self, comparison: Comparison, side: int, alpha: float) -> ArmIntervals:
        assert self.arm_replicates is not None
        values = self.estimates.arm_values[comparison.rows, side]
        replicates = self.arm_replicates[:, comparison.rows, side]
        least = greatest = np.vstack([values, replicates])
        if comparison.estimand.is_quantile:
            curve = self.estimates.curves(comparison)[side]
            least, greatest = curve.at_least(least), np.minimum(least, _BEYOND)
        low, high = (
            Percentiles(x[0], x[1:], _std_errors(least[1:]), self.df, self._rescaled)
            for x in (least, greatest)
        )
        lower, upper = (
            _endless(x.limits(slice(None), np.array([alpha]))[end])
            for end, x in enumerate((low, high))
        )
        critical = np.full(len(values), critical_value(alpha, self.df))
        intervals = ArmIntervals(low.errors, lower[:, 0], upper[:, 0])
        return with_wilson(intervals, self.estimates, comparison, side, critical)

    def arm_correlation(self, rows: Array, sides: Array | int) -> Array:
        assert self.arm_replicates is not None
        return _correlation(self.arm_replicates[:, rows, sides])

    def as_arm_errors(self, counterfactuals: Counterfactuals, heights: Array) -> ArmErrors:
        """The normal approximation that pooling needs. ``heights`` are those near each quantile."""
        assert self.arm_replicates is not None
        estimates, pushed = self.estimates, rows_where(self.estimates, lambda x: x.is_quantile)
        values = unscaled_values(estimates, self.replicates, self.arm_replicates)
        parts = np.where(pushed[:, None], heights, values * error_loadings(estimates))
        std_errors = _std_errors(parts) * self._low.inflation
        for comparison in (x for x in estimates.comparisons if x.estimand.is_quantile):
            for side, arm in enumerate(comparison.pair(counterfactuals.by_group)):
                own = comparison.rows, side
                centres = estimates.centres[own]
                std_errors[own] = errors_at_levels(arm, comparison.levels, centres, std_errors[own])
        correlations = StoredCorrelations(_correlation(parts.reshape(len(parts), -1)))
        small_sample = SmallSample.nowhere(len(pushed))
        return ArmErrors(
            std_errors, pushed, self.near_point_mass, self.df, correlations, small_sample
        )
