"""Targeted maximum likelihood for a CDF at a point, and for a quantile (section S2.2).

Tilting by the indicator of Y <= t shifts the logit of each row's CDF at t by epsilon times the
row's odds, and rescales the CDF on either side of t. So the tilted CDF is known exactly from
its values at the few points that were targeted.
"""

from bisect import bisect
from typing import NamedTuple

import numpy as np
from scipy import special

from qtecpm.effects.curves import FORGIVEN, interpolated_quantile
from qtecpm.effects.weights import ArmWeights
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, ratio

MOST_TILTS = 60
# After this many tilts the steps count as circling the root.
_FULL_TILTS = 20
# A shortened step grows back by this factor.
_REGROWTH = 1.5
# A logit beyond this is as good as infinite.
_LARGEST_SHIFT = 50.0
# The search for epsilon ends after this many steps, at this score, or in so narrow a bracket.
_MOST_STEPS, _ZERO_SCORE, _NARROW_BRACKET = 200, 1e-12, 1e-13
# After this many guesses at a quantile's index, the search bisects.
_GUESSES = 8


def shifted(cdf: Array, shift: Array) -> tuple[Array, Array]:
    """Add ``shift`` to the logit of ``cdf``. Returns the factors for the mass below and above."""
    gain = np.exp(np.clip(shift, -_LARGEST_SHIFT, _LARGEST_SHIFT))
    above = 1 / ((1 - cdf) + gain * cdf)
    return gain * above, above


def solve_epsilon(cdf: Array, below: Array, odds: Array, weights: Array) -> float:
    """The epsilon that solves Σᵢ vᵢ [Iᵢ - expit{logit(mᵢ) + epsilon oddsᵢ}] = 0.

    The arguments are m, I, the odds and v, on the arm's own rows. It takes Newton steps within
    a bracket.
    """
    logit, observed = special.logit(cdf), weights @ below
    epsilon, (low, high) = 0.0, _LARGEST_SHIFT / odds.min() * np.array([-1.0, 1.0])
    tilted, curved, reach = cdf, weights * odds, 2 / odds.mean()
    for _ in range(_MOST_STEPS):
        score = observed - weights @ tilted
        if abs(score) < _ZERO_SCORE or high - low < _NARROW_BRACKET * abs(epsilon):
            break
        low, high = (epsilon, high) if score > 0 else (low, epsilon)
        slope = curved @ (tilted * (1 - tilted))
        longest = reach + abs(epsilon)
        step = score / slope if abs(score) < longest * slope else np.sign(score) * longest
        epsilon = epsilon + step if low < epsilon + step < high else (low + high) / 2
        tilted = special.expit(logit + epsilon * odds)
    return float(epsilon)


class TargetedPoint(NamedTuple):
    """The CDF at one support value after one tilt.

    ``sensitivity`` is the derivative of that probability in the mean weighted residual.
    """

    probability: float
    epsilon: float
    sensitivity: float
    solved: bool


class TargetedQuantile(NamedTuple):
    """A quantile, with its support index and the tilted CDF there."""

    value: float
    place: int
    probability: float
    solved: bool


class Targeting:
    """TMLE for one arm in one group."""

    def __init__(self, weights: ArmWeights, models: WorkingModels) -> None:
        self.weights, self.sample = weights, models.sample
        self._conditional, self._rows = models.conditionals[weights.arm], weights.members.rows()
        self._own = np.flatnonzero(weights.seen)
        self._codes, self._odds = weights.codes[self._own], weights.odds[self._own]
        self._ipw = weights.ipw[self._own]
        self.heaviest_row = (self._ipw / weights.counts[self._own]).max()
        self.half_a_row = self._ipw.sum() / weights.count(self._own) / 2
        # The mean of ``initial`` at every support value, (J,).
        self.initial_curve = np.maximum.accumulate(
            self._conditional.sum_over_rows(self._rows, weights.averaging)
        )
        self._points: dict[int, TargetedPoint] = {}
        self._quantiles: dict[tuple[float, bool], TargetedQuantile] = {}

    def initial(self, index: int) -> Array:
        """m[index]: each row's CDF at one support value, before any tilt."""
        return self._conditional.cdf(np.array([index]), self._rows)[0]

    def score(self, index: int, cdf: Array) -> float:
        """Σᵢ vᵢ (I[index, i] - cdfᵢ), which TMLE brings to zero."""
        return float(self._ipw @ ((self._codes <= index) - cdf[self._own]))

    def epsilon(self, index: int, cdf: Array) -> float:
        """The maximum likelihood tilt at one support value."""
        return solve_epsilon(cdf[self._own], self._codes <= index, self._odds, self._ipw)

    def point(self, index: int) -> TargetedPoint:
        """F(t[index]) = Σᵢ uᵢ expit{logit(m[index, i]) + epsilon oddsᵢ}."""
        if index < 0:
            return TargetedPoint(0.0, 0.0, 0.0, True)
        if index not in self._points:
            weights, cdf = self.weights, self.initial(index)
            epsilon = self.epsilon(index, cdf)
            cdf = np.minimum(cdf * shifted(cdf, epsilon * weights.odds)[0], 1)
            d_epsilon = cdf * (1 - cdf) * weights.odds
            of_score, of_mean = weights.ipw @ d_epsilon, weights.averaging @ d_epsilon
            self._points[index] = TargetedPoint(
                probability=float(np.clip(weights.averaging @ cdf, 0, 1)),
                epsilon=epsilon,
                sensitivity=of_mean / of_score if of_score > FORGIVEN else 1.0,
                solved=abs(self.score(index, cdf)) <= self.heaviest_row,
            )
        return self._points[index]

    def points(self, indices: Array) -> list[Array]:
        """Each field of ``point``, at several support values."""
        return [*map(np.array, zip(*map(self.point, indices.tolist()), strict=True))]

    def quantile(self, p: float, interpolated: bool) -> TargetedQuantile:
        """Tilt at the current quantile until its estimating equation holds."""
        if (p, interpolated) not in self._quantiles:
            self._quantiles[p, interpolated] = self._search(p, interpolated)
        return self._quantiles[p, interpolated]

    def _search(self, p: float, interpolated: bool) -> TargetedQuantile:
        tilted = Tilted(self)
        index, solved = tilted.solve(p)
        support = self.sample.support
        value = support[index]
        if interpolated:
            lowest, below, at = (np.array(tilted.mean(j)) for j in (0, index - 1, index))
            value = interpolated_quantile(
                support, np.array(index), np.array(p), lowest=lowest, below=below, at=at
            )
        return TargetedQuantile(float(value), index, tilted.mean(index), solved)


class Tilted:
    """Every row's CDF after some tilts."""

    def __init__(self, targeting: Targeting) -> None:
        self._targeting, self._average = targeting, targeting.weights.averaging
        self._last = len(targeting.initial_curve) - 1
        zeros, ones = np.zeros(len(self._average)), np.ones(len(self._average))
        # Each row's initial and tilted CDF: at the targeted values, and at others since looked at.
        self._knots = {-1: (zeros, zeros), self._last: (ones, ones)}
        self._seen: dict[int, tuple[Array, Array]] = {}
        self._means = {-1: 0.0, self._last: 1.0}

    def cdf(self, index: int) -> Array:
        """Each row's tilted CDF at a support value."""
        known = self._knots.get(index) or self._seen.get(index)
        if known:
            return known[1]
        knots = sorted(self._knots)
        above = bisect(knots, index)
        (first, low), (last, high) = self._knots[knots[above - 1]], self._knots[knots[above]]
        initial = tilted = self._targeting.initial(index)
        if len(knots) > 2:
            tilted = np.clip(low + (high - low) * ratio(initial - first, last - first), 0, 1)
        self._seen[index] = initial, tilted
        return tilted

    def mean(self, index: int) -> float:
        """The tilted marginal CDF at a support value."""
        if index not in self._means:
            self._means[index] = float(self._average @ self.cdf(index))
        return self._means[index]

    def tilt(self, index: int, share: float = 1.0) -> None:
        """Take a share of the maximum likelihood step at a support value."""
        cdf = self.cdf(index)
        epsilon = share * self._targeting.epsilon(index, cdf)
        below, above = shifted(cdf, epsilon * self._targeting.weights.odds)
        self._knots[index] = self._knots.get(index) or self._seen[index]
        for knot, (initial, tilted) in self._knots.items():
            if 0 <= knot < self._last:
                tilted = tilted * below if knot <= index else 1 - (1 - tilted) * above
                self._knots[knot] = initial, np.clip(tilted, 0, 1)
        self._seen, self._means = {}, {-1: 0.0, self._last: 1.0}

    def locate(self, p: float) -> int:
        """The first support index whose marginal CDF reaches ``p``."""
        level, initial = p - FORGIVEN, self._targeting.initial_curve
        high = min(knot for knot in self._knots if knot >= 0 and self.mean(knot) >= level)
        low = max(knot for knot in self._knots if knot < high)
        attempts = 0
        while high - low > 1:
            # The tilted curve has nearly the initial one's shape, which makes a good guess.
            start = initial[low] if low >= 0 else 0.0
            along = (level - self.mean(low)) / (self.mean(high) - self.mean(low))
            guess = int(initial.searchsorted(start + along * (initial[high] - start)))
            attempts += 1
            guess = min(max(guess, low + 1), high - 1) if attempts < _GUESSES else (low + high) // 2
            low, high = (low, guess) if self.mean(guess) >= level else (guess, high)
        return high

    def _unsolved_at(self, index: int, p: float) -> tuple[int, float]:
        """Where to tilt next for the quantile at ``index``, and the score there."""
        targeting = self._targeting
        score = targeting.score(index, self.cdf(index))
        if abs(score) > targeting.half_a_row or not index:
            return index, score
        # A point mass is the quantile only if the CDF below it is short of p as well.
        tied = targeting.sample.ties[index] > 1
        if tied or self.mean(index) - self.mean(index - 1) > targeting.heaviest_row:
            below = targeting.score(index - 1, self.cdf(index - 1))
            if self.mean(index - 1) + below >= p - FORGIVEN:
                return index - 1, below
        return index, score

    def solve(self, p: float) -> tuple[int, bool]:
        """The quantile's index, and whether its equation holds to within one row's weight.

        The score jumps by a row's weight at each outcome, so it may have no exact root, and
        full steps can circle the jump for ever. Once they do, they are shortened.
        """
        targeting, share, previous = self._targeting, 1.0, 0.0
        for remaining in range(MOST_TILTS, -1, -1):
            index = self.locate(p)
            at, score = self._unsolved_at(index, p)
            solved = abs(score) <= targeting.heaviest_row
            circling = at in self._knots or remaining < MOST_TILTS - _FULL_TILTS
            if abs(score) <= targeting.half_a_row or (solved and circling) or not remaining:
                break
            overshot = circling and score * previous < 0 and abs(score) > abs(previous) / 2
            share, previous = share / 2 if overshot else min(_REGROWTH * share, 1.0), score
            self.tilt(at, share)
        return index, solved
