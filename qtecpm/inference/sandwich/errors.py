"""Both arms' errors in every effect, from the rows' influences."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.functionals import Heights
from qtecpm.effects.methods.base import CurveEstimate, Influence
from qtecpm.inference.arm_errors import ArmErrors, RangeErrors, StoredCorrelations
from qtecpm.inference.intervals.quantile_errors import (
    errors_at_levels,
    growth_of_errors,
    near_point_masses,
)
from qtecpm.inference.intervals.ranges import range_slopes
from qtecpm.inference.sampling import Sampling
from qtecpm.inference.sandwich.covariance import OwnTerms, covariance
from qtecpm.inference.small_sample.decision import Corrections
from qtecpm.numerics.arrays import Array, correlation_of, ratio, standard_errors
from qtecpm.progress import working

# The paper's f_a at some outcome values.
Density: TypeAlias = Callable[[CurveEstimate, Array], Array]
# A probability's error below this is rounding error.
_NO_ERROR = 1e-10


class Sandwich:
    """Works out each comparison's errors at once, and those between comparisons on demand.

    ``through_models`` allows for the fitted models. With a ``density``, a quantile's error is the
    curve's divided by it (the paper's equation 10), and its interval is Wald's.
    """

    def __init__(
        self,
        counterfactuals: Counterfactuals,
        estimates: Estimates,
        sampling: Sampling,
        *,
        through_models: bool,
        density: Density | None,
        corrections: Corrections,
    ) -> None:
        self._counterfactuals, self._estimates = counterfactuals, estimates
        self._sampling, self._corrections = sampling, corrections
        self._through_models, self._density = through_models, density
        # The correlations within each comparison, by its first row.
        self._within: dict[int, Array] = {}
        # For each range, what turns the errors of its four heights into the arms', (2, 4).
        self._to_ranges: dict[int, Array] = {}
        self._of_control: dict[object, Influence] = {}
        self._whole: StoredCorrelations | None = None
        # A table tests each effect of the same comparisons in turn.
        self._latest: dict[bytes, Array] = {}

    def errors(self) -> ArmErrors:
        """The errors of every effect."""
        estimates = self._estimates
        ranges: dict[int, RangeErrors] = {}
        std_errors, growth = np.ones((2, *estimates.arm_values.shape))
        pushed, near_point_mass = np.zeros((2, len(std_errors)), dtype=bool)
        for comparison in estimates.comparisons:
            rows, estimand = comparison.rows, comparison.estimand
            own, self._within[rows.start] = self._errors_within(comparison)
            if estimand.range_levels:
                errors, near_point_mass[rows] = self._of_ranges(comparison, own)
                std_errors[rows] = errors.of_ranges
                ranges |= {} if self._density else {rows.start: errors}
            elif estimand.is_quantile:
                found = self._of_quantiles(
                    comparison, comparison.levels, estimates.centres[rows], own
                )
                std_errors[rows], growth[rows], near_point_mass[rows] = found
                pushed[rows] = self._density is None
            else:
                std_errors[rows] = own
        return ArmErrors(
            std_errors,
            pushed,
            near_point_mass,
            self._sampling.df,
            self,
            self._corrections.by_effect,
            growth=growth if estimates.request.censored_arms else None,
            ranges=ranges,
        )

    def _of_quantiles(
        self, comparison: Comparison, levels: Array, centres: Array, of_heights: Array
    ) -> tuple[Array, Array, Array]:
        """The errors at L levels and their growth, each (L, 2), and which are near a point mass."""
        request, near = self._estimates.request, np.zeros(len(levels), dtype=bool)
        std_errors, growth = np.ones((2, len(levels), 2))
        for side, arm in enumerate(comparison.pair(self._counterfactuals.by_group)):
            own, at = of_heights[:, side], centres[:, side]
            if self._density:
                values = arm.quantiles(levels, request.interpolate).values
                own = own / self._density(arm, values)
            else:
                own = errors_at_levels(arm, levels, at, own)
                near |= near_point_masses(arm, at, own, self._estimates.scale)
            if arm.weights.arm in request.censored_arms:
                errors_at = partial(self._errors_at, comparison, arm)
                growth[:, side] = growth_of_errors(arm.curve, at, own, errors_at)
            std_errors[:, side] = own
        return std_errors, growth, near

    def _of_ranges(self, comparison: Comparison, of_heights: Array) -> tuple[RangeErrors, bool]:
        """It also reduces the four heights to the two ranges, for all that needs correlations."""
        levels, row = np.array(comparison.estimand.range_levels), comparison.rows.start
        arms = comparison.pair(self._counterfactuals.by_group)
        interpolated = self._estimates.request.interpolate
        centres = np.transpose([arm.quantiles(levels, interpolated).centres for arm in arms])
        std_errors, growth, near = self._of_quantiles(comparison, levels, centres, of_heights)
        slopes = np.ones((2, 2))
        for side, arm in enumerate(() if self._density else arms):
            own = centres[:, side], std_errors[:, side]
            slopes[:, side] = range_slopes(arm.curve, *own, interpolated)
        # A range rises with the curve at its lower quantile, and falls with it at the upper one.
        loadings = np.hstack([np.diag(x) for x in slopes * std_errors * [[1], [-1]]])
        correlation, by_arm = self._within[row], [0, 2, 1, 3]
        of_ranges = loadings @ correlation @ loadings.T
        self._within[row] = correlation_of(of_ranges)
        self._to_ranges[row] = ratio(loadings, of_heights.ravel())
        covariance = (correlation * np.outer(std_errors, std_errors))[np.ix_(by_arm, by_arm)]
        errors = RangeErrors(
            centres.T.ravel(), growth.T.ravel(), covariance, standard_errors(of_ranges)
        )
        return errors, bool(near.any())

    def _errors_at(self, comparison: Comparison, arm: CurveEstimate, indices: Array) -> Array:
        """Those of an arm's curve at some support indices."""
        influence = arm.influence(Heights(indices))
        influences = [influence if self._through_models else OwnTerms(influence)]
        return standard_errors(
            covariance(influences, self._sampling, [self._corrections.scales(comparison)])
        )

    def _errors_within(self, comparison: Comparison) -> tuple[Array, Array]:
        """The arms' standard deviations, (L, 2), and their correlations, (2 L, 2 L)."""
        matrix = self._covariance([comparison])
        estimand = comparison.estimand
        if estimand.is_quantile or estimand.range_levels or estimand.is_probability:
            certain = standard_errors(matrix) < _NO_ERROR
            matrix[certain] = matrix[:, certain] = 0
        return standard_errors(matrix).reshape(-1, 2), correlation_of(matrix)

    def _influence(self, comparison: Comparison, side: int) -> Influence:
        """The control's serves each arm in turn, unless its gradient depends on that arm."""
        if not (side and comparison.estimand.has_arm_values):
            return self._new_influence(comparison, side)
        key = comparison.estimand, comparison.group, len(comparison.levels)
        found = self._of_control.get(key) or self._new_influence(comparison, side)
        self._of_control = (
            {key: found} if comparison.arm < self._estimates.request.arm_count - 1 else {}
        )
        return found

    def _new_influence(self, comparison: Comparison, side: int) -> Influence:
        working()
        pair, estimates = comparison.pair(self._counterfactuals.by_group), self._estimates
        arm, other = pair[side], pair[1 - side]
        gradient = comparison.estimand.gradient(arm, other, estimates.request)
        if self._density and comparison.estimand.is_quantile:
            gradient = Heights(arm.curve.index(estimates.centres[comparison.rows, side]))
        influence = arm.influence(gradient)
        return influence if self._through_models else OwnTerms(influence)

    def _covariance(self, comparisons: Sequence[Comparison]) -> Array:
        """The covariance of the arms' errors, with the two of each effect side by side."""
        influences, scales, order, start = [], [], [], 0
        for comparison in comparisons:
            influences += [self._influence(comparison, side) for side in (0, 1)]
            count = influences[-1].size
            scales += [self._corrections.scales(comparison)] * 2
            order.append(start + np.arange(2 * count).reshape(2, -1).T.ravel())
            start += 2 * count
        matrix = covariance(influences, self._sampling, scales)
        matrix = matrix[np.ix_(np.concatenate(order), np.concatenate(order))]
        if not any(x.rows.start in self._to_ranges for x in comparisons):
            return matrix
        to_effects = sparse.block_diag(
            [self._to_ranges.get(x.rows.start, sparse.eye(2 * len(x.levels))) for x in comparisons]
        )
        return to_effects @ (to_effects @ matrix).T

    def of(self, comparisons: Sequence[Comparison]) -> Array:
        """The correlations of the arms' errors."""
        if len(comparisons) == 1:
            return self._within[comparisons[0].rows.start]
        if self._whole:
            return self._whole.of(comparisons)
        rows = rows_of(comparisons)
        if rows.tobytes() in self._latest:
            return self._latest[rows.tobytes()]
        matrix, start = correlation_of(self._covariance(comparisons)), 0
        for comparison in comparisons:
            end = start + 2 * len(comparison.levels)
            matrix[start:end, start:end] = self._within[comparison.rows.start]
            start = end
        self._latest = {rows.tobytes(): matrix}
        if np.array_equal(rows, np.arange(len(self._estimates.effects))):
            self._whole = StoredCorrelations(matrix)
        return matrix
