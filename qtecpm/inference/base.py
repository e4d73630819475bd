"""What every kind of inference gives: errors, nested intervals, and p-values that agree."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qtecpm.effects.comparisons import Comparison
from qtecpm.effects.estimates import Estimates
from qtecpm.inference.arm_errors import ArmErrors
from qtecpm.numerics.arrays import Array

# An effect is open-ended if its interval at this alpha is.
_OPEN = 0.01


class ArmIntervals(NamedTuple):
    """The standard errors and the limits of one arm's own values in a comparison. Each is (L,)."""

    errors: Array
    lower: Array
    upper: Array


class Inference:
    """This base is cov_type="none": everything is NaN.

    A p-value is below alpha exactly when ``limits`` at alpha exclude no effect. ``pvalues``,
    ``bse_on_link_scale`` and ``near_point_mass`` are (E,). The last marks the QTEs near a point
    mass or a gap, which are far from normal. ``notes`` and ``problems`` go to the summary.

    ``df`` is the sampling's degrees of freedom. ``complete_df`` is each effect's own, which is less
    where ``small_sample`` marks the correction, and ``effect_df`` is what imputations leave of it.
    """

    # The normal approximation, if there is one. The bootstrap makes it only for pooling.
    errors: ArmErrors | None = None

    def __init__(self, estimates: Estimates) -> None:
        self.estimates, self.df = estimates, np.inf
        self.bse_on_link_scale, self.pvalues = np.full((2, len(estimates.effects)), np.nan)
        self.near_point_mass = np.zeros(len(estimates.effects), dtype=bool)
        self.small_sample = np.zeros(len(estimates.effects), dtype=bool)
        self.complete_df, self.effect_df = np.full((2, len(estimates.effects)), np.inf)
        self.notes: list[str] = []
        self.problems: list[str] = []

    @property
    def bse(self) -> Array:
        """The effects' standard errors. A ratio's is by the delta method."""
        if not self.estimates.scale.is_ratio:
            return self.bse_on_link_scale
        return (
            np.where(self.estimates.at_end | self.estimates.unreached, 1, self.estimates.effects)
            * self.bse_on_link_scale
        )

    def limits(self, comparison: Comparison, alpha: Array) -> tuple[Array, Array]:
        """Lower and upper limits, with a row an effect and a column an ``alpha``."""
        lower, upper = map(
            self.estimates.scale.from_link_scale, self.limits_on_link_scale(comparison, alpha)
        )
        # exp(log x) need not be x. An undefined ratio compares as false, and moves nothing.
        effects = self.estimates.effects[comparison.rows, None]
        return np.where(effects < lower, effects, lower), np.where(effects > upper, effects, upper)

    def limits_on_link_scale(self, comparison: Comparison, alpha: Array) -> tuple[Array, Array]:
        """The same for the effects on the link scale."""
        lower, upper = self._limits(comparison, alpha)
        rows = comparison.rows, None
        known = np.where(self.estimates.unreached[rows], lower, self.estimates.on_link_scale[rows])
        return np.minimum(lower, known), np.maximum(upper, known)

    def _limits(self, comparison: Comparison, alpha: Array) -> tuple[Array, Array]:
        unknown = np.full((len(comparison.levels), len(alpha)), np.nan)
        return unknown, unknown

    @cached_property
    def open_ended(self) -> Array:
        """Which QTEs could well rest on a quantile that is not reached, (E,)."""
        found = np.zeros(len(self.pvalues), dtype=bool)
        for x in self.estimates.comparisons:
            has_quantiles = x.estimand.is_quantile or x.estimand.range_levels
            if has_quantiles and not all(c.reaches_one for c in self.estimates.curves(x)):
                found[x.rows] = np.isinf(self._limits(x, np.array([_OPEN]))).any(axis=(0, 2))
        return found

    def has_arm_intervals(self) -> bool:
        """False if it comes from a file that lacks what ``arm_intervals`` needs."""
        return True

    def arm_intervals(self, comparison: Comparison, side: int, alpha: float) -> ArmIntervals:
        """For the treated arm if ``side`` is 0, and for the control if it is 1."""
        return ArmIntervals(*np.full((3, len(comparison.levels)), np.nan))

    def arm_correlation(self, rows: Array, sides: Array | int) -> Array:
        """The correlation of one arm's value in each of some effects."""
        return np.full((len(rows),) * 2, np.nan)

    def correlation(self, rows: Array) -> Array:
        """The correlation of some effects.

        Further rows and columns may follow, for other errors that a band must allow for.
        """
        return np.full((len(rows),) * 2, np.nan)

    def covariance(self, rows: Array) -> Array:
        """The covariance of some effects."""
        bse = self.bse[rows]
        # A ratio that is zero or infinite has an infinite error, and no covariances.
        with np.errstate(invalid="ignore"):
            return self.correlation(rows)[: len(bse), : len(bse)] * np.outer(bse, bse)
