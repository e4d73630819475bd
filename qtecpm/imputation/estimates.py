"""One table of effects from those of M imputations.

The curves are averaged, and quantiles are read from the averages. Every other value is the mean of
the imputations' own on the scale of the link, so a ratio is their geometric mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from qtecpm.effects.estimates import Estimates
from qtecpm.effects.scales import is_endless
from qtecpm.inference.arm_parts import (
    error_loadings,
    heights_at,
    quantile_points,
    rows_where,
    unscaled_values,
)
from qtecpm.inference.rubin import average
from qtecpm.numerics.arrays import Array


class MeanCurves:
    """The running mean of the imputations' CDFs, (groups, arms, J), on all their outcome values."""

    def __init__(self, first: Estimates) -> None:
        self.support, self.cdfs, self._count = first.support, np.array(first.cdfs), 1

    def add(self, estimates: Estimates) -> None:
        """Take in one more imputation."""
        cdfs = np.array(estimates.cdfs)
        if not np.array_equal(estimates.support, self.support):
            support = np.union1d(self.support, estimates.support)
            self.cdfs = _on(support, self.support, self.cdfs)
            self.support, cdfs = support, _on(support, estimates.support, cdfs)
        self._count += 1
        self.cdfs += (cdfs - self.cdfs) / self._count

    def finish(self, is_new_value: Array) -> None:
        """Merge the values that tie. Rounding must not leave a curve falling."""
        last_of_each = np.append(is_new_value[1:], True)
        self.support = self.support[is_new_value]
        self.cdfs = np.maximum.accumulate(self.cdfs[..., last_of_each], axis=-1)


def _on(wider: Array, support: Array, cdfs: Array) -> Array:
    index = support.searchsorted(wider, "right") - 1
    return np.where(index < 0, 0, cdfs[..., index])


def _curve_quantiles(estimates: Estimates) -> Array:
    """What the curves give for quantiles and their ranges, (E, 2), and else zero."""
    values, interpolated = np.zeros(estimates.centres.shape), estimates.request.interpolate
    for comparison in (x for x in estimates.comparisons if x.estimand.is_quantile):
        for side, curve in enumerate(estimates.curves(comparison)):
            centres = estimates.centres[comparison.rows, side]
            values[comparison.rows, side] = curve.quantile(centres, interpolated)
    for comparison in (x for x in estimates.comparisons if x.estimand.range_levels):
        levels, curves = np.array(comparison.estimand.range_levels), estimates.curves(comparison)
        values[comparison.rows] = [np.ptp(x.quantile(levels, interpolated)) for x in curves]
    return values


class CopyEstimates(NamedTuple):
    """What pooling needs of one imputation, beyond its curves. Each array is (E,) or (E, 2)."""

    effects: Array
    solved: Array
    values: Array
    centres: Array
    sizes: Array
    points: Array
    heights: Array
    # How far a TMLE quantile or range lies from that of the curve.
    off_curve: Array
    ends: Array

    @classmethod
    def of(cls, estimates: Estimates) -> Self:
        """Read them."""
        values = unscaled_values(estimates, estimates.effects, estimates.arm_values)
        points = quantile_points(estimates)
        return cls(
            estimates.effects,
            estimates.solved,
            values,
            estimates.centres,
            estimates.sizes,
            points,
            heights_at(estimates, points),
            np.where(estimates.unreached[:, None], 0, values - _curve_quantiles(estimates)),
            estimates.ends,
        )


@dataclass(frozen=True)
class PooledEstimates:
    """``on_link``, (E,), marks the ratios that are pooled as logarithms.

    The others have a risk of 0 or 1 in some imputation, so their arms' risks are averaged instead.
    ``values``, (E, 2), is ``unscaled_values`` of the pooled ``estimates``, and ``by_copy`` has the
    imputations' own, (M, E, 2). The deviations have that shape, and the signs of ``ArmErrors``.
    """

    estimates: Estimates
    on_link: Array
    values: Array
    by_copy: Array
    deviations: Array
    curve_deviations: Array

    @property
    def as_risks(self) -> Array:
        """Which finite ratios could not be pooled as logarithms, (E,)."""
        return self.estimates.scale.is_ratio & ~self.on_link & ~self.estimates.at_end


def pool_estimates(
    first: Estimates, copies: Sequence[CopyEstimates], curves: MeanCurves
) -> PooledEstimates:
    """``first`` gives the layout of the table."""
    each, scale = CopyEstimates(*map(np.array, zip(*copies, strict=True))), first.scale
    is_quantile = rows_where(first, lambda x: x.is_quantile or bool(x.range_levels))
    has_own = rows_where(first, lambda x: x.has_arm_values)
    on_link = scale.is_ratio & (is_endless(scale.link(each.values)).sum(axis=(0, 2)) == 0)

    on_link_scale = np.where(on_link[:, None], scale.link(each.values), each.values)
    values = average(on_link_scale)
    deviations = (on_link_scale - values) * error_loadings(first)
    values[on_link] = scale.inverse(values[on_link])
    values = np.where((each.values == each.values[0]).all(axis=0), each.values[0], values)

    estimates = replace(
        first,
        support=curves.support,
        cdfs=[list(by_arm) for by_arm in curves.cdfs],
        centres=average(each.centres),
        sizes=average(each.sizes),
        solved=each.solved.min(axis=0),
        ends=each.ends.min(axis=0),
    )
    values[is_quantile] = (_curve_quantiles(estimates) + average(each.off_curve))[is_quantile]
    effects = np.where(
        has_own, scale.effects(*values.T), scale.from_link_scale(scale.link(values[:, 0]))
    )
    agree = (each.effects == each.effects[0]).all(axis=0) & ~is_quantile
    estimates = replace(
        estimates,
        arm_values=np.where(has_own[:, None], values, np.nan),
        effects=np.where(agree, each.effects[0], effects),
    )
    # How far each imputation's curve lies above the mean curve, near its own quantile.
    above = each.heights - heights_at(estimates, each.points) - (each.centres - estimates.centres)
    return PooledEstimates(estimates, on_link, values, each.values, deviations, above)
