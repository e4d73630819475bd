"""What a skewed or heavy-tailed outcome does to the interval of a mean, or of another measure."""

from typing import NamedTuple

import numpy as np

from qtecpm.effects.functionals import Functionals
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.inference.sampling import Sampling
from qtecpm.inference.small_sample.correction import arm_shares, by_unit
from qtecpm.numerics.arrays import Array, ratio

# At 95%, Cornish and Fisher's expansion moves the critical value by this share, for a skew of one.
_SHIFT_A_SKEW = 0.75
_MOST_SHIFT = 0.3


def _shifts(skewness: Array) -> Array:
    return np.clip(_SHIFT_A_SKEW * skewness, -_MOST_SHIFT, _MOST_SHIFT)


def _power_sums(values: Array, copies: Array) -> list[float]:
    """Those of the squares, cubes and fourth powers. Products are far faster than powers."""
    squares = values * values
    counted = copies * squares
    return [counted.sum(), counted @ values, counted @ squares]


def skew_shifts(
    arms: tuple[CurveEstimate, CurveEstimate], means: list[Functionals], sampling: Sampling
) -> tuple[float, Array]:
    """By what share the intervals for a contrast of means, and for each mean, reach further up.

    If units with the shares s have errors of skewness k, their mean has k Σ s³ / (Σ s²)^1.5. A
    difference between n1 and n0 units has

        k (1 / n1² - 1 / n0²) / (1 / n1 + 1 / n0)^1.5.

    k comes from both arms. A small arm's own would be lowest just when it missed the long tail.
    """
    residuals, copies, (inverse_counts, uneven) = [], [], np.empty((2, 2))
    for side, (arm, mean) in enumerate(zip(arms, means, strict=True)):
        own, counts = arm.residuals(mean), arm.weights.counts[arm.weights.seen_places]
        own = own - np.average(own, weights=counts)
        totals, sizes = (by_unit(arm, sampling, x)[1] for x in (counts * own, counts))
        shares = arm_shares(arm, sampling)
        residuals.append(totals / sizes)
        copies.append(shares.copies)
        inverse_counts[side] = 1 / shares.copies.sum()
        second, third, _ = _power_sums(shares.of_one, shares.copies)
        uneven[side] = third / second**1.5
    errors, weights = np.concatenate(residuals), np.concatenate(copies)
    errors -= np.average(errors, weights=weights)
    if not (spread := np.sqrt(np.average(errors**2, weights=weights))):
        return 0.0, np.zeros(2)
    skewness = _power_sums(errors / spread, weights)[1] / weights.sum()
    lopsided = (inverse_counts[0] ** 2 - inverse_counts[1] ** 2) / inverse_counts.sum() ** 1.5
    shifts = _shifts(skewness * np.append(lopsided, uneven))
    return float(shifts[0]), shifts[1:]


def plain_influences(arm: CurveEstimate, gradient: Functionals, weights: Array) -> Array:
    """φ = w (g - mean g) for the rows seen: their influences on one measure, without the models."""
    weights = weights / weights.sum()
    (scores,) = gradient.observed(arm.weights.codes[arm.weights.seen_places])
    scores -= scores[0]
    return weights * (scores - weights @ scores)


class HeavyTails(NamedTuple):
    """The degrees of freedom of a contrast and of each arm's value, and the arms' shifts."""

    df: float
    arm_dfs: Array
    arm_shifts: Array


def heavy_tails(
    arms: tuple[CurveEstimate, CurveEstimate], gradients: list[Functionals], sampling: Sampling
) -> HeavyTails:
    """By Satterthwaite's rule, the variance Σ φ² has 2 (Σ φ²)² / Σ φ⁴ degrees of freedom.

    An arm's own value has the skewness Σ φ³ / (Σ φ²)^1.5. That of a contrast is left out, as it is
    mostly noise.
    """
    pairs = zip(arms, gradients, strict=True)
    each = [by_unit(x, sampling, plain_influences(x, g, x.row_weights()))[1:] for x, g in pairs]
    size = max(np.abs(values).max() for values, _ in each) or 1.0
    second, third, fourth = np.transpose([_power_sums(x / size, copies) for x, copies in each])
    dfs = ratio(2 * np.append(second.sum(), second) ** 2, np.append(fourth.sum(), fourth))
    dfs[dfs == 0] = np.inf
    return HeavyTails(dfs[0], dfs[1:], _shifts(ratio(third, second**1.5)))
