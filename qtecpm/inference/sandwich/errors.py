"""Both arms' errors in every effect, from the rows' influences."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.functionals import Heights
from qtecpm.effects.methods.base import CurveEstimate, Influence
from qtecpm.inference.arm_errors import ArmErrors, StoredCorrelations
from qtecpm.inference.intervals.quantile_errors import (
    errors_at_levels,
    growth_of_errors,
    near_point_masses,
)
from qtecpm.inference.sampling import Sampling
from qtecpm.inference.sandwich.covariance import covariance
from qtecpm.inference.small_sample.decision import Corrections
from qtecpm.nuisance.score_terms import ScoreTerm
from qtecpm.numerics.arrays import Array, correlation_of, standard_errors
from qtecpm.progress import working

# The paper's f_a at some outcome values.
Density: TypeAlias = Callable[[CurveEstimate, Array], Array]
# A probability's error below this is rounding error.
_NO_ERROR = 1e-10


class _OwnTerms:
    """An influence that takes the fitted models as known."""

    def __init__(self, influence: Influence) -> None:
        self.size, self.members, self.own = influence.size, influence.members, influence.own
        self.terms: list[ScoreTerm] = []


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
        self._whole: StoredCorrelations | None = None
        # A table tests each effect of the same comparisons in turn.
        self._latest: dict[bytes, Array] = {}

    def errors(self) -> ArmErrors:
        """The errors of every effect."""
        estimates = self._estimates
        std_errors = np.empty(estimates.arm_values.shape)
        pushed, near_point_mass = np.zeros((2, len(std_errors)), dtype=bool)
        growth = np.ones(std_errors.shape) if estimates.request.censored_arms else None
        for comparison in estimates.comparisons:
            rows = comparison.rows
            std_errors[rows], self._within[rows.start] = self._errors_within(comparison)
            if not comparison.estimand.is_quantile:
                continue
            pushed[rows] = self._density is None
            for side, arm in enumerate(comparison.pair(self._counterfactuals.by_group)):
                own, centres = std_errors[rows, side], estimates.centres[rows, side]
                if self._density:
                    std_errors[rows, side] = own / self._density(
                        arm, estimates.arm_values[rows, side]
                    )
                else:
                    std_errors[rows, side] = errors_at_levels(arm, comparison.levels, centres, own)
                    near_point_mass[rows] |= near_point_masses(
                        arm, centres, std_errors[rows, side], estimates.scale
                    )
                if growth is not None and arm.weights.arm in estimates.request.censored_arms:
                    errors_at = partial(self._errors_at, comparison, arm)
                    growth[rows, side] = growth_of_errors(
                        arm.curve, centres, std_errors[rows, side], errors_at
                    )
        df, small_sample = self._sampling.df, self._corrections.by_effect
        return ArmErrors(std_errors, pushed, near_point_mass, df, self, small_sample, growth=growth)

    def _errors_at(self, comparison: Comparison, arm: CurveEstimate, indices: Array) -> Array:
        """Those of an arm's curve at some support indices."""
        influence = arm.influence(Heights(indices))
        influences = [influence if self._through_models else _OwnTerms(influence)]
        return standard_errors(
            covariance(influences, self._sampling, [self._corrections.scales(comparison)])
        )

    def _errors_within(self, comparison: Comparison) -> tuple[Array, Array]:
        """The arms' standard deviations, (L, 2), and their correlations, (2 L, 2 L)."""
        matrix = self._covariance([comparison])
        if comparison.estimand.is_quantile or comparison.estimand.is_probability:
            certain = standard_errors(matrix) < _NO_ERROR
            matrix[certain] = matrix[:, certain] = 0
        return standard_errors(matrix).reshape(-1, 2), correlation_of(matrix)

    def _influence(self, comparison: Comparison, side: int) -> Influence:
        working()
        pair, estimates = comparison.pair(self._counterfactuals.by_group), self._estimates
        arm, other = pair[side], pair[1 - side]
        gradient = comparison.estimand.gradient(arm, other, estimates.request)
        if self._density and comparison.estimand.is_quantile:
            gradient = Heights(arm.curve.index(estimates.centres[comparison.rows, side]))
        influence = arm.influence(gradient)
        return influence if self._through_models else _OwnTerms(influence)

    def _covariance(self, comparisons: Sequence[Comparison]) -> Array:
        """The covariance of the arms' errors, with the two of each effect side by side."""
        influences, scales, order, start = [], [], [], 0
        for comparison in comparisons:
            count = len(comparison.levels)
            influences += [self._influence(comparison, side) for side in (0, 1)]
            scales += [self._corrections.scales(comparison)] * 2
            order.append(start + np.arange(2 * count).reshape(2, -1).T.ravel())
            start += 2 * count
        matrix = covariance(influences, self._sampling, scales)
        return matrix[np.ix_(np.concatenate(order), np.concatenate(order))]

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
