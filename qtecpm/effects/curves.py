"""A distribution on the support, and what can be read from it."""

from dataclasses import dataclass

import numpy as np

from qtecpm.numerics.arrays import Array, ratio

# Probabilities closer than this differ only by rounding error.
FORGIVEN = 1e-9
# A probability this near to 0 or 1, or a difference this near to 0, is set to it.
SNAPPED = FORGIVEN / 10
# With fewer rows expected beyond a quantile, even the most extreme outcome is not a 97.5% bound.
TAIL_ROWS = -np.log(0.025)


def repaired(unrepaired: Array, reaches_one: bool = True) -> Array:
    """The paper's F^DR* (section 3.2.1): the running maximum, clipped to [0, 1].

    Unlike the paper's it is made to end at one, unless some outcomes lie beyond the support.
    """
    cdf = np.maximum.accumulate(unrepaired)
    cdf[: cdf.searchsorted(SNAPPED)] = 0
    cdf[min(cdf.searchsorted(1 - SNAPPED), len(cdf) - reaches_one) :] = 1
    return cdf


def interpolated_quantile(
    support: Array, index: Array, p: Array, *, lowest: Array, below: Array, at: Array
) -> Array:
    """The paper's Q(p) = w Q^u(p) + (1 - w) Q^b(p), of section S2.1.

    With t[j] the first value whose CDF P[j] reaches p, and s = (p - P[j-1]) / (P[j] - P[j-1]):

        Q^u = t[j-1] + s (t[j] - t[j-1]),   Q^b = t[j] + s (t[j+1] - t[j])
        w   = (p - P[1]) / (1 - P[1])

    ``index`` is j, and ``lowest``, ``below`` and ``at`` are P[1], P[j-1] and P[j]. Unlike in the
    paper, a level inside the lowest or highest value's mass gives that value.
    """
    last = len(support) - 1
    s = np.clip(ratio(p - below, at - below), 0, 1)
    w = np.clip(ratio(p - lowest, 1 - lowest), 0, 1)
    value = support[index]
    down = value - support[np.maximum(index - 1, 0)]
    up = support[np.minimum(index + 1, last)] - value
    shift = (1 - w) * s * up - w * (1 - s) * down
    return np.where((index == 0) | (index == last), value, value + shift)


@dataclass(frozen=True)
class Curve:
    """A step CDF. ``support`` and ``cdf`` are (J,). It may end below 1.

    A quantile that it does not reach is then known only to lie beyond ``end``.
    """

    support: Array
    cdf: Array
    end: float = np.inf

    @property
    def reaches_one(self) -> bool:
        """Whether no outcome lies beyond the support."""
        return bool(self.cdf[-1] > 1 - FORGIVEN)

    def place(self, y: Array) -> Array:
        """The index of the last support value up to ``y``, or -1."""
        return self.support.searchsorted(y, "right") - 1

    def at(self, index: Array) -> Array:
        """The CDF at support indices, where -1 is below them all."""
        return np.where(index < 0, 0.0, self.cdf[index])

    def index(self, p: Array) -> Array:
        """The index of the first value whose CDF reaches ``p``, or else its own end."""
        return self.cdf.searchsorted(
            np.minimum(np.maximum(p, 2 * FORGIVEN), self.cdf[-1]) - FORGIVEN
        )

    def nearest_inner(self, levels: Array) -> Array:
        """The support index whose CDF is nearest each level, among those strictly inside (0, 1).

        At 0 and at 1 the influence is zero, which says nothing about the quantile's error.
        """
        first, last = self.cdf.searchsorted(0, "right"), self.cdf.searchsorted(1) - 1
        index = self.index(levels)
        below, above = np.minimum(np.maximum([index - 1, index], first), last)
        return np.where(levels - self.at(below) < self.at(above) - levels - FORGIVEN, below, above)

    def quantile(self, p: Array, interpolated: bool = False) -> Array:
        """Q(p) = inf{y : F(y) >= p}, where the paper's equation 11 first crosses zero.

        Levels beyond 0 and 1 give the extremes. One that the curve ends short of gives infinity.
        """
        index = self.index(p)
        values = self.support[index]
        if interpolated:
            lowest, below, at = self.cdf[0], self.at(index - 1), self.cdf[index]
            values = interpolated_quantile(
                self.support, index, p, lowest=lowest, below=below, at=at
            )
        return values if self.reaches_one else np.where(p > self.cdf[-1] + FORGIVEN, np.inf, values)

    def at_least(self, quantiles: Array) -> Array:
        """The least that these quantiles can be, as finite numbers."""
        return np.where(np.isinf(quantiles), min(self.end, self.support[-1]), quantiles)

    def mid_cdf(self) -> Array:
        """P(Y < t) + P(Y = t) / 2 at each support value."""
        return self.cdf - np.diff(self.cdf, prepend=0) / 2
