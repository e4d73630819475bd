"""The correction for an arm that rests on few rows or clusters.

A unit's influence is too small, because the fit was drawn towards that unit. So it is divided by
sqrt(1 - h), for its leverage h. And a variance from few units is itself uncertain, so intervals
use Student's t. Both follow from the weights and designs alone, and not from the outcomes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.inference.sampling import Sampling
from qtecpm.numerics.arrays import Array, effective_size
from qtecpm.numerics.repeated import ones
from qtecpm.numerics.student import critical_value

_ALPHA = 0.05
# A unit with more leverage has a large influence already. More only inflates the width.
_MOST_LEVERAGE = 0.4
# Unequal weights alone take an arm's degrees of freedom no lower. Below it, they over-cover.
_LEAST_WEIGHTED_DF = 8


class Shares(NamedTuple):
    """The ``units`` that have rows in an arm and group, ascending.

    Each stands for some ``copies``, and ``of_one`` is one copy's share of the arm's weight.
    """

    units: Array
    of_one: Array
    copies: Array

    @property
    def squares(self) -> float:
        """Σ s², over all copies."""
        return float((self.copies * self.of_one) @ self.of_one)


def by_unit(arm: CurveEstimate, sampling: Sampling, values: Array) -> tuple[Array, Array, Array]:
    """The units of the rows seen, the total of ``values`` in one copy of each, and the copies."""
    units = arm.weights.seen_rows
    if sampling.clusters is not None:
        units, local = np.unique(sampling.clusters[units], return_inverse=True)
        values = np.bincount(local, values)
    if not sampling.has_copies:
        return units, values, ones(len(units))
    return units, values / sampling.copies[units], sampling.copies[units]


def arm_shares(arm: CurveEstimate, sampling: Sampling) -> Shares:
    weights = arm.row_weights()
    return Shares(*by_unit(arm, sampling, weights / weights.sum()))


def effective_units(arm: CurveEstimate, sampling: Sampling) -> tuple[int, float]:
    """How many units an arm has in its group, and Kish's effective number of them."""
    shares = arm_shares(arm, sampling)
    return int(shares.copies.sum()), 1 / shares.squares


@dataclass(frozen=True, eq=False)
class UnitScales:
    """1 / sqrt(1 - h) for each unit, in one comparison of two arms.

    h is the unit's leverage in the models or, if that is more, its share of an arm's weight.
    ``counted`` is the leverage that the variance's own formula allows for.
    """

    in_models: Array
    shares: list[Shares]
    counted: float

    def of(self, leverages: Array) -> Array:
        """The scales for these leverages."""
        return np.sqrt((1 - self.counted) / (1 - np.clip(leverages, self.counted, _MOST_LEVERAGE)))

    def __call__(self, part: slice) -> Array:
        leverages = self.in_models[part].copy()
        for units, shares, _ in self.shares:
            within = slice(*units.searchsorted([part.start, part.stop]))
            local = units[within] - part.start
            leverages[local] = np.maximum(leverages[local], shares[within])
        return self.of(leverages)


class Correction(NamedTuple):
    """``by_scales`` and ``by_df`` are about what each part does to a 95% interval, as factors."""

    scales: UnitScales
    df: float
    arm_dfs: Array
    by_scales: float
    by_df: float

    @property
    def widening(self) -> float:
        """What both do."""
        return self.by_scales * self.by_df


def _arm_df(shares: Shares, leverages: Array, by_kish: bool) -> float:
    """An arm's variance is about Σ s² e², for shares s and errors e of equal variance.

    That has (Σ s²)² / Σ s⁴ degrees of freedom by Satterthwaite's rule, and never more than Kish's
    effective number of units. The fit uses up a share of them: the mean leverage.
    """
    squares = shares.copies * shares.of_one**2
    count = 1 / squares.sum()
    if not by_kish:
        count = min(count, max(effective_size(squares, shares.copies), _LEAST_WEIGHTED_DF))
    spent = np.minimum(leverages, _MOST_LEVERAGE) @ squares / squares.sum()
    return max(count * (1 - spent), 1.0)


def _strata_df(shares: Array, strata: Array, sizes: Array) -> float:
    """Satterthwaite's rule over strata, where stratum h has a variance Vₕ on nₕ - 1 degrees."""
    variances = np.bincount(strata, shares**2, len(sizes))
    return float(variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum())


def widening(df: float, sampling: Sampling) -> float:
    """By what factor these degrees of freedom widen a 95% interval."""
    return float(critical_value(_ALPHA, df) / critical_value(_ALPHA, sampling.df))


def _share_their_rows(arms: tuple[CurveEstimate, CurveEstimate]) -> bool:
    return np.array_equal(arms[0].weights.seen, arms[1].weights.seen)


def correction_for(
    arms: tuple[CurveEstimate, CurveEstimate],
    sampling: Sampling,
    in_models: Array,
    by_kish: bool = False,
) -> Correction:
    """The correction for comparing two arms in one group. ``by_kish`` leaves out Satterthwaite."""
    by_arm = [arm_shares(arm, sampling) for arm in arms]
    # Centring within strata already makes up for the leverage of equal units.
    counted = 0.0 if sampling.strata is None else min(1 / sampling.copies.sum(), _MOST_LEVERAGE)
    scales = UnitScales(in_models, by_arm, counted)
    variances, scaled, dfs = np.empty((3, 2))
    for side, shares in enumerate(by_arm):
        leverages = np.maximum(in_models[shares.units], shares.of_one)
        variances[side] = shares.squares
        scaled[side] = shares.copies @ (shares.of_one * scales.of(leverages)) ** 2
        dfs[side] = _arm_df(shares, leverages, by_kish)

    # Clusters that hold both arms count only once.
    most = sampling.df
    if sampling.clusters is not None:
        together = np.sum([np.bincount(x.units, x.of_one, sampling.units) for x in by_arm], axis=0)
        most = min(most, max(effective_size(together) - 1, 1.0))
        if sampling.strata is not None and sampling.stratum_sizes is not None:
            most = min(most, _strata_df(together, sampling.strata, sampling.stratum_sizes))
    # Welch's rule joins the arms.
    df = float(min(variances.sum() ** 2 / (variances**2 / dfs).sum(), most))
    by_scales = np.sqrt(scaled.sum() / variances.sum())
    gaps = by_arm[0].of_one - by_arm[1].of_one if _share_their_rows(arms) else np.zeros(0)
    if gaps.any():
        # Between two near doses most weights cancel, and the few rows at the edges decide.
        shares = by_arm[0]._replace(of_one=gaps / (by_arm[0].copies @ np.abs(gaps)))
        leverages = in_models[shares.units]
        df = min(_arm_df(shares, leverages, by_kish=False), most)
        by_scales = np.sqrt(
            shares.copies @ (shares.of_one * scales.of(leverages)) ** 2 / shares.squares
        )
    return Correction(scales, df, np.minimum(dfs, most), by_scales, widening(df, sampling))
