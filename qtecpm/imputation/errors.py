"""Rubin's rules for both arms' errors in every effect.

A pushed quantile's errors are those of the curves, so the rules apply on the probability scale,
and the total is then pushed through the mean curves.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, replace

import numpy as np

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.curves import Curve
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.scales import winsorised
from qtecpm.imputation.estimates import PooledEstimates
from qtecpm.inference import rubin
from qtecpm.inference.arm_errors import (
    ArmErrors,
    Correlations,
    Pooling,
    RangeErrors,
    SmallSample,
    StoredCorrelations,
)
from qtecpm.inference.intervals.pushing import pushed_deviation
from qtecpm.numerics.arrays import Array, correlation_of, ratio


class _WithinComparisons:
    """One imputation's correlations within each comparison."""

    def __init__(self, correlations: Correlations, comparisons: Sequence[Comparison]) -> None:
        self._by_first_row = {x.rows.start: correlations.of([x]) for x in comparisons}

    def of(self, comparisons: Sequence[Comparison]) -> Array:
        (comparison,) = comparisons
        return self._by_first_row[comparison.rows.start]


def without_rows(errors: ArmErrors, comparisons: Sequence[Comparison]) -> ArmErrors:
    """A sandwich keeps its designs, for the correlations between comparisons. This does not."""
    if isinstance(errors.correlations, StoredCorrelations):
        return errors
    return replace(errors, correlations=_WithinComparisons(errors.correlations, comparisons))


class _Total:
    """T, from each imputation's ``std_errors`` and ``deviations``, which are (M, E, 2).

    ``refit`` gives each imputation's whole correlations, if those between comparisons are needed.
    """

    def __init__(
        self,
        comparisons: Sequence[Comparison],
        std_errors: Array,
        deviations: Array,
        own: Sequence[Correlations],
        refit: Callable[[], Iterable[Correlations]],
    ) -> None:
        self._comparisons, self._std_errors, self._deviations = comparisons, std_errors, deviations
        self._within = {x.rows.start: self._covariance([x], own) for x in comparisons}
        self._refit = refit
        self._whole: StoredCorrelations | None = None
        if isinstance(own[0], StoredCorrelations):
            self._whole = StoredCorrelations(correlation_of(self._covariance(comparisons, own)))

    def _covariance(self, comparisons: Sequence[Comparison], own: Iterable[Correlations]) -> Array:
        rows, count = rows_of(comparisons), len(self._std_errors)
        total = rubin.added_covariance(self._deviations[:, rows].reshape(count, -1))
        for std_errors, correlations in zip(self._std_errors[:, rows], own, strict=True):
            total += correlations.of(comparisons) * np.outer(std_errors, std_errors) / count
        return total

    def between_arms(self) -> Array:
        """The covariance of each effect's two arms, (E,)."""
        return np.concatenate([np.diag(matrix, 1)[::2] for matrix in self._within.values()])

    def of(self, comparisons: Sequence[Comparison]) -> Array:
        """The correlations."""
        if len(comparisons) == 1:
            return correlation_of(self._within[comparisons[0].rows.start])
        if self._whole is None:
            whole = self._covariance(self._comparisons, self._refit())
            self._whole = StoredCorrelations(correlation_of(whole))
        return self._whole.of(comparisons)


def _small_sample(each: Sequence[SmallSample]) -> SmallSample:
    """The correction acts if it does in any imputation."""
    means = {
        name: rubin.average(np.array([vars(x)[name] for x in each]))
        for name in vars(each[0])
        if name != "acts"
    }
    return SmallSample(acts=np.any([x.acts for x in each], axis=0), **means)


def _mean_of(each: Sequence[RangeErrors]) -> RangeErrors:
    """What the imputations add comes in through the errors of the ranges themselves."""
    return RangeErrors(*(rubin.average(np.array(x)) for x in zip(*map(astuple, each), strict=True)))


def _quantile_slopes(estimates: Estimates, std_errors: Array, pushed: Array) -> Array:
    """By how much an error in each arm's curve moves a quantile on the link scale, or 1."""
    slopes, interpolated = np.ones(std_errors.shape), estimates.request.interpolate
    support = estimates.support
    if estimates.scale.is_ratio:
        support = winsorised(estimates.scale.link(support))
    for comparison in (x for x in estimates.comparisons if pushed[x.rows.start]):
        curves = [Curve(support, curve.cdf) for curve in estimates.curves(comparison)]
        for row in rows_of([comparison]):
            arms = zip(curves, estimates.centres[row], std_errors[row], strict=True)
            moved = np.array([pushed_deviation(*arm, interpolated) for arm in arms])
            # Deep inside point masses neither quantile moves, and the curves count alike.
            if moved.any():
                slopes[row] = ratio(moved, std_errors[row])
    return slopes


def pool_errors(
    pooled: PooledEstimates,
    copies: Sequence[ArmErrors],
    residual_df: float,
    refit: Callable[[], Iterable[Correlations]],
) -> ArmErrors:
    """``residual_df`` and ``refit`` are as for ``rubin.pooled_df`` and ``_Total``."""
    estimates, pushed = pooled.estimates, copies[0].pushed
    on_link = (pooled.on_link & ~pushed)[:, None]

    def link_slopes(values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(on_link, estimates.scale.slope(values), 1)

    std_errors = np.array([x.std_errors for x in copies]) * link_slopes(pooled.by_copy)
    deviations = np.where(pushed[:, None], pooled.curve_deviations, pooled.deviations)
    own = [x.correlations for x in copies]
    total = _Total(estimates.comparisons, std_errors, deviations, own, refit)
    added = rubin.added_variances(deviations)
    variances = (std_errors**2).mean(axis=0) + added

    # Each effect's error is the difference of its arms' errors, times these.
    slopes = _quantile_slopes(estimates, np.sqrt(variances), pushed)
    as_risks = pooled.as_risks & ~pushed
    slopes[as_risks] = estimates.scale.slope(pooled.values[as_risks])
    of_effects = (variances * slopes**2).sum(axis=1) - 2 * total.between_arms() * slopes.prod(
        axis=1
    )
    added_to_effects = rubin.added_variances((deviations * slopes) @ [1, -1])
    shares = rubin.share_of(added_to_effects, of_effects), rubin.share_of(added, variances)
    return ArmErrors(
        std_errors=np.sqrt(variances) / link_slopes(pooled.values),
        pushed=pushed,
        near_point_mass=np.any([x.near_point_mass for x in copies], axis=0),
        df=copies[0].df,
        correlations=total,
        small_sample=_small_sample([x.small_sample for x in copies]),
        pooling=Pooling(len(copies), residual_df, *shares),
        growth=None
        if all(x.growth is None for x in copies)
        else np.mean([x.growth_in(slice(None)) for x in copies], axis=0),
        ranges={row: _mean_of([x.ranges[row] for x in copies]) for row in copies[0].ranges},
    )
