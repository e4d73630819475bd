"""Intervals and p-values from the normal approximation, without refitting."""

import numpy as np

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.estimates import Estimates
from qtecpm.inference.arm_errors import ArmErrors
from qtecpm.inference.arm_parts import error_signs
from qtecpm.inference.base import ArmIntervals, Inference
from qtecpm.inference.intervals.arms import own_intervals, skewed_reaches
from qtecpm.inference.intervals.pushing import Pushed, Tails
from qtecpm.inference.intervals.ranges import PushedRanges
from qtecpm.inference.intervals.risks import RiskContrast
from qtecpm.numerics.arrays import Array, correlation_of, ratio
from qtecpm.numerics.student import critical_value, standardised, two_sided_p

# Pushed tails out to this alpha are kept, which saves pushing the points again.
_USUAL_ALPHA = 0.05


def _errors_on_link_scale(estimates: Estimates, std_errors: Array) -> Array:
    """What each arm's error does to the effect on the link scale, by the delta method, (E, 2)."""
    values, effects = estimates.arm_values, estimates.effects
    with np.errstate(divide="ignore"):
        slopes = [x.estimand.slopes(values[x.rows], effects[x.rows]) for x in estimates.comparisons]
    return std_errors * np.where(
        (estimates.at_end | estimates.unreached)[:, None], 1, np.vstack(slopes)
    )


class Analytic(Inference):
    """Each effect's interval is pushed, or made for a contrast of risks, or else Wald's."""

    errors: ArmErrors

    def __init__(self, estimates: Estimates, errors: ArmErrors) -> None:
        super().__init__(estimates)
        self.errors, self.df, self.near_point_mass = errors, errors.df, errors.near_point_mass
        small = errors.small_sample
        self.small_sample, self.complete_df = small.acts, np.where(small.acts, small.df, errors.df)
        self.effect_df = errors.with_imputations(self.complete_df, slice(None))
        self._is_risk = (small.acts | estimates.at_end) & (estimates.fewest_events != np.inf)
        comparisons = estimates.comparisons
        distance = estimates.on_link_scale - estimates.null_on_link_scale
        self._between_arms = np.concatenate(
            [np.diag(errors.correlations.of([x]), 1)[::2] for x in comparisons]
        )
        # On the link scale, an effect's error is nearly the difference of errors of these sizes.
        self._sizes = _errors_on_link_scale(estimates, errors.std_errors)
        # Var(Z1 - Z0) = s1² + s0² - 2 rho s1 s0, written so that nothing cancels.
        treated, control = self._sizes.T
        self.bse_on_link_scale = np.sqrt(
            (treated - control) ** 2 + 2 * (1 - self._between_arms) * treated * control
        )
        self._below, self._above = skewed_reaches(self.bse_on_link_scale, small.shifts)
        self.bse_on_link_scale[estimates.at_end] = np.inf
        statistics = standardised(distance, np.where(distance > 0, self._below, self._above))
        for comparison in comparisons:
            for row in rows_of([comparison])[self._is_risk[comparison.rows]]:
                statistics[row] = self._risk(comparison, row).statistic()
        self.pvalues = two_sided_p(statistics, self.effect_df)

        self._tails: dict[int, Tails] = {}
        for comparison in comparisons:
            for row in rows_of([comparison])[errors.pushed[comparison.rows]]:
                pushed = self._pushed(comparison, row)
                self.bse_on_link_scale[row], *self._sizes[row] = pushed.deviations()
                self.pvalues[row] = pushed.pvalue(distance[row])
                self._tails[row] = pushed.tails(_USUAL_ALPHA)
            if (row := comparison.rows.start) in errors.ranges:
                contrast = self._ranges(comparison).contrast(estimates.scale)
                self.pvalues[row] = contrast.pvalue(distance[row])
                self._tails[row] = contrast.tails(_USUAL_ALPHA)
        self.bse_on_link_scale[estimates.unreached] = np.inf

    def _pushed_df(self, row: int) -> float:
        """Rough quantile functions widen a pushed interval, so it needs half the correction's t."""
        df = self.complete_df[[row]]
        if self.small_sample[row]:
            df = 2 / (1 / df + 1 / self.errors.df)
        return self.errors.with_imputations(df, np.array([row])).item()

    def _ranges(self, comparison: Comparison) -> PushedRanges:
        estimates, errors, row = self.estimates, self.errors, comparison.rows.start
        return PushedRanges(
            estimates.curves(comparison),
            errors.ranges[row],
            errors.std_errors[row],
            estimates.request.interpolate,
            errors.near_point_mass[row],
            self._pushed_df(row),
        )

    def _pushed(self, comparison: Comparison, row: int) -> Pushed:
        estimates, errors = self.estimates, self.errors
        return Pushed(
            estimates.curves(comparison),
            estimates.centres[row],
            errors.std_errors[row],
            self._between_arms[row],
            estimates.request.interpolate,
            errors.near_point_mass[row],
            self._pushed_df(row),
            estimates.scale,
            None if errors.growth is None else errors.growth[row],
        )

    def _risk(self, comparison: Comparison, row: int) -> RiskContrast:
        std_errors, rho = self.errors.std_errors[row], self._between_arms[row]
        return RiskContrast(self.estimates, comparison, row, std_errors, rho)

    def _limits(self, comparison: Comparison, alpha: Array) -> tuple[Array, Array]:
        rows = rows_of([comparison])
        are_kept = alpha.max() <= _USUAL_ALPHA
        if rows[0] in self.errors.ranges:
            scale, tails = self.estimates.scale, self._tails[rows[0]]
            own = tails if are_kept else self._ranges(comparison).contrast(scale)
            lower, upper = own.limits(alpha)
            return lower[None], upper[None]
        if self.errors.pushed[rows[0]]:
            each = (self._tails[row] if are_kept else self._pushed(comparison, row) for row in rows)
            limits = np.array([pushed.limits(alpha) for pushed in each])
            return limits[:, 0], limits[:, 1]

        critical = critical_value(alpha, self.effect_df[rows, None])
        on_link_scale, estimand = self.estimates.on_link_scale[rows, None], comparison.estimand
        lower = on_link_scale - self._below[rows, None] * critical
        upper = on_link_scale + self._above[rows, None] * critical
        for place in np.flatnonzero(self._is_risk[rows]):
            lower[place], upper[place] = self._risk(comparison, rows[place]).limits(critical[place])
        is_chance = not (estimand.has_arm_values or estimand.scale.is_ratio)
        may_pass_ends = self.small_sample[rows[0]] or self.estimates.request.has_non_compliers
        if is_chance and estimand.is_probability and may_pass_ends:
            return np.maximum(lower, 0), np.minimum(upper, 1)
        return lower, upper

    def has_arm_intervals(self) -> bool:
        # Wilson's interval for a risk of 0 or 1 needs the arm's size.
        return not np.isnan(self.estimates.sizes[self.estimates.fewest_events == 0]).any()

    def arm_intervals(self, comparison: Comparison, side: int, alpha: float) -> ArmIntervals:
        if comparison.rows.start in self.errors.ranges:
            limits = self._ranges(comparison).arm(side).limits(np.array([alpha]))
            return ArmIntervals(self.errors.std_errors[comparison.rows, side], *limits)
        return own_intervals(self.estimates, self.errors, comparison, side, alpha)

    def arm_correlation(self, rows: Array, sides: Array | int) -> Array:
        comparisons = self.estimates.comparisons_with(rows)
        places = 2 * rows_of(comparisons).searchsorted(rows) + sides
        return self.errors.correlations.of(comparisons)[np.ix_(places, places)]

    def correlation(self, rows: Array) -> Array:
        comparisons = self.estimates.comparisons_with(rows)
        both: Array = (2 * rows_of(comparisons).searchsorted(rows)[:, None] + [0, 1]).ravel()
        arms = self.errors.correlations.of(comparisons)[np.ix_(both, both)]
        sizes = self._sizes[rows]
        signs = error_signs(self.estimates)[rows]
        loadings = ratio(sizes, sizes.max(axis=1, keepdims=True)) * np.outer(signs, [1, -1])
        # Near a mass, either arm alone can move the effect by a whole step.
        alone = np.flatnonzero(self.near_point_mass[rows, None] & (sizes > 0))

        def combined(by_arm: Array) -> Array:
            effects = loadings[:, :1] * by_arm[::2] + loadings[:, 1:] * by_arm[1::2]
            return np.vstack([effects, by_arm[alone]])

        return correlation_of(combined(combined(arms).T).T)
