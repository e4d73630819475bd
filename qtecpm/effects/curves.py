"""A distribution on the support, and what can be read from it."""

from dataclasses import dataclass

import numpy as np

from qtecpm.numerics.arrays import Array, ratio

# Probabilities closer than this differ only by rounding error.
FORGIVEN = 1e-9


def repaired(raw: Array) -> Array:
    """Clip to [0, 1], take the running maximum, and end at one."""
    cdf = np.maximum.accumulate(raw)
    cdf[: cdf.searchsorted(FORGIVEN / 10)] = 0
    cdf[min(cdf.searchsorted(1 - FORGIVEN / 10), len(cdf) - 1) :] = 1
    return cdf


def interpolate(support: Array, index: Array, p: Array, cdf: tuple[Array, Array, Array]) -> Array:
    """The paper's interpolated quantile.

    ``cdf`` holds the CDF at the lowest value, just below ``index`` and at ``index``.
    """
    lowest, below, at = cdf
    last = len(support) - 1
    along = np.clip(ratio(p - below, at - below), 0, 1)
    share = np.clip(ratio(p - lowest, 1 - lowest), 0, 1)
    value = support[index]
    down, up = (
        value - support[np.maximum(index - 1, 0)],
        support[np.minimum(index + 1, last)] - value,
    )
    shift = (1 - share) * along * up - share * (1 - along) * down
    return np.where((index == 0) | (index == last), value, value + shift)


@dataclass(frozen=True)
class Curve:
    """A step CDF."""

    support: Array
    cdf: Array

    def place(self, y: Array) -> Array:
        """The index of the last support value up to ``y``, or -1."""
        return self.support.searchsorted(y, "right") - 1

    def at(self, index: Array) -> Array:
        """The CDF at support indices, where -1 is below them all."""
        return np.where(index < 0, 0.0, self.cdf[index])

    def index(self, p: Array) -> Array:
        """The index of the first value whose CDF reaches ``p``."""
        return self.cdf.searchsorted(np.minimum(np.maximum(p, 2 * FORGIVEN), 1) - FORGIVEN)

    def quantile(self, p: Array, interpolated: bool = False) -> Array:
        """The quantiles at levels ``p``. Levels beyond 0 and 1 give the extremes."""
        index = self.index(p)
        if not interpolated:
            return self.support[index]
        return interpolate(
            self.support, index, p, (self.cdf[0], self.at(index - 1), self.cdf[index])
        )

    def mid_cdf(self) -> Array:
        """P(Y < t) + P(Y = t) / 2 at each support value."""
        return self.cdf - np.diff(self.cdf, prepend=0) / 2

    def wins_over(self, other: "Curve") -> float:
        """P(Y > Y') + P(Y = Y') / 2 for an independent Y' from ``other``."""
        return float(np.diff(self.cdf, prepend=0) @ other.mid_cdf())
