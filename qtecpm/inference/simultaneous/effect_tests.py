"""Tests of several effects at once, on the link scale. ``rows`` are their places in the table."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from qtecpm.effects.comparisons import rows_of
from qtecpm.inference.arm_parts import rows_where
from qtecpm.inference.base import Inference
from qtecpm.inference.simultaneous.bands import Family, family_of, largest_difference, normal_draws
from qtecpm.numerics.arrays import Array, correlation_of
from qtecpm.numerics.student import critical_value, hotelling, standardised, two_sided_p

# Intervals cannot resolve a normal deviate beyond this.
LARGEST_STATISTIC = 7.0
# The critical values at which intervals are read.
RADII = np.linspace(0, LARGEST_STATISTIC, 141)
# Beyond this many pairs, Bonferroni's bound takes the place of simulation.
_MOST_SIMULATED_PAIRS = 20_000
# An interval that touches a value but for rounding error holds it.
_TOUCHING = 1 + 1e-9
# Contrasts whose correlation has an eigenvalue below this are redundant.
REDUNDANT = 1e-10
_FEW_DF = 20
# An effect along a modifier counts if the others leave this share of its variance.
_LEAST_LEFT = 0.15
# An infinite reach counts as this, whose square is finite.
_FURTHEST = 1e120


class Verdict(NamedTuple):
    """The most extreme ``among`` some normal deviates, and its p-value among them all.

    Wald's test has ``chi2`` on ``among`` degrees of freedom, and the deviate of its p-value.
    """

    statistic: float
    pvalue: float
    among: int
    chi2: float | None = None
    # In a small sample, its F and that one's second degrees of freedom.
    as_f: tuple[float, float] | None = None


def extreme(statistic: float, family: Family, count: int) -> Verdict:
    statistic = min(abs(statistic), LARGEST_STATISTIC)
    return Verdict(statistic, float(family.adjust(two_sided_p(statistic))), count)


def are_smooth(inference: Inference) -> Array:
    """Which effects are nearly normal: not near a point mass or a curve's end, and with events."""
    estimates = inference.estimates
    is_rare = estimates.at_end | (estimates.events.max(axis=1) < 1)
    is_rough = inference.near_point_mass | inference.open_ended | is_rare
    return ~is_rough & (inference.bse_on_link_scale > 0)


def all_zero(inference: Inference, rows: Array) -> Verdict:
    """Tests that none of the effects exists, by the least of their p-values.

    A smooth quantile's own p-value is too large far out, where a family's is decided. So among
    several it is Wald's, unless its own is less.
    """
    estimates, pvalues = inference.estimates, inference.pvalues
    if len(rows) > 1:
        distance = estimates.on_link_scale - estimates.null_on_link_scale
        wald = two_sided_p(standardised(distance, inference.bse_on_link_scale), inference.effect_df)
        is_quantile = rows_where(estimates, lambda x: x.is_quantile)
        pvalues = np.where(is_quantile & are_smooth(inference), np.fmin(wald, pvalues), pvalues)
    statistic = float(critical_value(pvalues[rows].min()))
    return extreme(statistic, family_of(inference, rows), len(rows))


def wald_equal(inference: Inference, rows: Array) -> Verdict | None:
    """Wald's test that the effects are equal, by F in a small sample. None if it does not hold."""
    dfs = inference.effect_df[rows]
    count, df = len(rows) - 1, float(dfs.min())
    # F takes the least df, so one tiny subgroup would hide a difference between large ones.
    has_tiny_group = df < min(_FEW_DF, dfs.max() / 2)
    if not are_smooth(inference)[rows].all() or count > df or has_tiny_group:
        return None
    contrasts, bse = np.diff(np.eye(len(rows)), axis=0), inference.bse_on_link_scale[rows]
    covariance = (contrasts * bse) @ inference.correlation(rows) @ (contrasts * bse).T
    if (
        np.diag(covariance).min() <= 0
        or np.linalg.eigvalsh(correlation_of(covariance))[0] < REDUNDANT
    ):
        return None
    gaps = contrasts @ inference.estimates.on_link_scale[rows]
    chi2 = float(gaps @ np.linalg.solve(covariance, gaps))
    pvalue, as_f = special.chdtrc(count, chi2), None
    if np.isfinite(df):
        factor, denominator = hotelling(count, df)
        pvalue, as_f = (
            special.fdtrc(count, denominator, factor * chi2),
            (factor * chi2, denominator),
        )
    return Verdict(float(critical_value(pvalue)), float(pvalue), count, chi2, as_f)


def reaches_of(inference: Inference, rows: Array) -> Array:
    """How far the intervals reach down and up at each radius, (2, rows, radii).

    A smooth effect takes Wald's. A quantile's own would count the noise in its far limits as error.
    """
    alphas, rough = two_sided_p(RADII[1:]), ~are_smooth(inference)[rows]
    critical = critical_value(alphas, inference.effect_df[rows, None])
    reaches = np.tile(inference.bse_on_link_scale[rows, None] * critical, (2, 1, 1))
    if comparisons := inference.estimates.comparisons_with(rows[rough]):
        limits = np.hstack([inference.limits_on_link_scale(x, alphas) for x in comparisons])
        own = limits[:, rows_of(comparisons).searchsorted(rows[rough])]
        reaches[:, rough] = np.abs(own - inference.estimates.on_link_scale[rows[rough], None])
    return np.minimum(reaches, _FURTHEST)


def all_equal(inference: Inference, sets: list[Array]) -> Verdict:
    """Tests that within each set of rows the effects are equal, by the most unequal pair.

    A difference is set against the sides of the two intervals that face each other (the method
    of variance estimates recovery), which respects their skew. The statistic is the critical
    value at which  effect₁ - effect₂ = sqrt(down₁² + up₂² - 2 rho down₁ up₂).
    """
    rows = np.unique(np.concatenate(sets))
    pairs = rows.searchsorted([pair for own in sets for pair in combinations(own.tolist(), 2)])
    effects, at_end = inference.estimates.on_link_scale[rows], inference.estimates.at_end[rows]
    bse = np.where(at_end, 1, inference.bse_on_link_scale[rows])
    down, up = reaches_of(inference, rows)

    correlation = inference.correlation(rows)
    pairs = np.where((effects[pairs[:, 0]] >= effects[pairs[:, 1]])[:, None], pairs, pairs[:, ::-1])
    high, low = pairs.T
    stepped = inference.near_point_mass[rows][pairs].any(axis=1)
    # Two quantiles on the same step can jump by different amounts, so errors need not cancel.
    rho = np.where(stepped, np.minimum(correlation[high, low], 0), correlation[high, low])
    # The endless reach of a ratio of 0 or infinity would drown the other's, so they are added.
    rho[at_end[pairs].any(axis=1)] = -1
    stepped |= at_end[pairs].any(axis=1)
    gap = effects[high] - effects[low]

    def std_error(first: Array, second: Array) -> Array:
        return np.sqrt((first - second) ** 2 + 2 * (1 - rho) * first * second)

    statistic, previous = np.zeros(len(pairs)), np.zeros(len(pairs))
    apart = gap > 0
    for column, radius in enumerate(RADII[1:]):
        reach = std_error(down[high, column], up[low, column]) * _TOUCHING
        met = apart & (reach >= gap)
        statistic[met] = radius - RADII[1] * (reach - gap)[met] / (reach - previous)[met]
        apart, previous = apart & ~met, reach
    statistic[apart] = LARGEST_STATISTIC

    sd = std_error(bse[high], bse[low])
    count = int((sd > 0).sum()) + len(correlation) - len(rows)
    family = Family(count)
    if 1 < count <= _MOST_SIMULATED_PAIRS:
        draws, smooth = normal_draws(correlation), ~stepped & (sd > 0)
        largest = largest_difference(draws, pairs[smooth], bse, sd[smooth])
        beside_steps = np.unique(pairs[stepped])
        alone = [*beside_steps[bse[beside_steps] > 0], *range(len(rows), len(draws))]
        family = Family(count, np.maximum(largest, np.abs(draws[alone]).max(axis=0, initial=0)))
    return extreme(float(statistic.max()), family, len(pairs))


def distinct_rows(inference: Inference, rows: Array) -> Array:
    """Of effects along one spline, the two ends and those that the others do not nearly fix.

    A difference between neighbours would have an error of little but rounding and steps.
    """
    left = inference.correlation(rows)[: len(rows), : len(rows)].copy()
    kept: list[int] = []
    for _ in rows:
        # A pivoted Cholesky factor, whose diagonal has the variance that is left.
        place = [0, len(rows) - 1][len(kept)] if len(kept) < 2 else int(np.diag(left).argmax())
        if len(kept) >= 2 and not left[place, place] > _LEAST_LEFT:
            break
        kept.append(place)
        left -= np.outer(left[place], left[place]) / max(left[place, place], REDUNDANT)
    return rows[np.sort(kept)]
