"""Intervals and p-values from the normal approximation, without refitting."""

from collections.abc import Sequence

import numpy as np

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.estimates import Estimates
from qtecpm.inference.arm_errors import ArmErrors
from qtecpm.inference.base import Inference
from qtecpm.inference.covariance import correlation_of
from qtecpm.inference.pushing import Pushed
from qtecpm.inference.risks import RiskDifference
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.student import critical_value, standardised, two_sided_p

# Pushed limits at this alpha are kept, which saves pushing the points twice.
_USUAL_ALPHA = np.array([0.05])


class Analytic(Inference):
    """Each effect's interval is pushed, or made for a difference of risks, or else Wald's."""

    def __init__(self, estimates: Estimates, errors: ArmErrors) -> None:
        super().__init__(estimates)
        self.errors, self.df, self.near_point_mass = errors, errors.df, errors.near_point_mass
        small = errors.small_sample
        self.small_sample, self.effect_df = small.acts, np.where(small.acts, small.df, errors.df)
        self._is_risk = small.acts & (estimates.fewest_events != np.inf)
        effects, comparisons = estimates.effects, estimates.comparisons
        self._between_arms = np.concatenate(
            [np.diag(errors.correlations.of([x]), 1)[::2] for x in comparisons]
        )
        # Each effect's error is nearly the difference of the arms' errors at these sizes.
        self._sizes = errors.spreads.copy()
        # Var(Z1 - Z0) = s1² + s0² - 2 rho s1 s0, written so that nothing cancels.
        treated, control = errors.spreads.T
        self.bse = np.sqrt(
            (treated - control) ** 2 + 2 * (1 - self._between_arms) * treated * control
        )
        # For a skewed estimate, one side of Wald's interval grows and the other gives back half.
        longer, shorter = np.maximum(small.shifts, 0), np.minimum(small.shifts, 0)
        self._below = self.bse * (1 - shorter - longer / 2)
        self._above = self.bse * (1 + longer + shorter / 2)
        distance = effects - estimates.no_effect
        statistics = standardised(distance, np.where(distance > 0, self._below, self._above))
        for comparison in comparisons:
            for row in rows_of([comparison])[self._is_risk[comparison.rows]]:
                statistics[row] = self._risk(comparison, row).statistic(distance[row])
        self.pvalues = two_sided_p(statistics, self.effect_df)

        self._usual = np.empty((2, len(effects), 1))
        for comparison in comparisons:
            for row in rows_of([comparison])[errors.pushed[comparison.rows]]:
                pushed = self._pushed(comparison, row)
                self.bse[row], *self._sizes[row] = pushed.deviations()
                self.pvalues[row] = pushed.pvalue(effects[row])
                self._usual[:, row] = pushed.limits(_USUAL_ALPHA)

    def _pushed(self, comparison: Comparison, row: int) -> Pushed:
        estimates, errors = self.estimates, self.errors
        # Rough quantile functions widen a pushed interval, so it needs half the allowance's t.
        df = float(self.effect_df[row])
        if self.small_sample[row]:
            df = 2 / (1 / df + 1 / errors.df)
        return Pushed(
            estimates.curves(comparison),
            estimates.centres[row],
            errors.spreads[row],
            self._between_arms[row],
            estimates.request.interpolate,
            errors.near_point_mass[row],
            df,
        )

    def _risk(self, comparison: Comparison, row: int) -> RiskDifference:
        behind, sizes = self.estimates.risks(comparison), self.estimates.sizes[row]
        assert behind is not None
        behind = behind._replace(risks=behind.risks[row - comparison.rows.start])
        return RiskDifference(behind, self.errors.spreads[row], sizes, self._between_arms[row])

    def _limits(self, comparison: Comparison, alpha: Array) -> tuple[Array, Array]:
        rows = rows_of([comparison])
        if self.errors.pushed[rows[0]]:
            if np.array_equal(alpha, _USUAL_ALPHA):
                return self._usual[0, rows], self._usual[1, rows]
            limits = np.array([self._pushed(comparison, row).limits(alpha) for row in rows])
            return limits[:, 0], limits[:, 1]

        critical = critical_value(alpha, self.effect_df[rows, None])
        down, up = self._below[rows, None] * critical, self._above[rows, None] * critical
        for place in np.flatnonzero(self._is_risk[rows]):
            down[place], up[place] = self._risk(comparison, rows[place]).reaches(critical[place])
        effects, estimand = self.estimates.effects[rows, None], comparison.estimand
        if estimand.is_probability and not estimand.has_arm_values and self.small_sample[rows[0]]:
            return np.maximum(effects - down, 0), np.minimum(effects + up, 1)
        return effects - down, effects + up

    def correlation(self, comparisons: Sequence[Comparison]) -> Array:
        rows, arms = rows_of(comparisons), self.errors.correlations.of(comparisons)
        sizes = self._sizes[rows]
        # A quantile falls when its CDF rises.
        signs = [-1 if x.estimand.is_quantile else 1 for x in comparisons for _ in x.levels]
        loadings = ratio(sizes, sizes.max(axis=1, keepdims=True)) * np.outer(signs, [1, -1])
        # Near a mass, either arm alone can move the effect by a whole step.
        alone = np.flatnonzero(self.near_point_mass[rows, None] & (sizes > 0))

        def combined(by_arm: Array) -> Array:
            effects = loadings[:, :1] * by_arm[::2] + loadings[:, 1:] * by_arm[1::2]
            return np.vstack([effects, by_arm[alone]])

        return correlation_of(combined(combined(arms).T).T)
