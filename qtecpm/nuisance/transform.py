"""An increasing transform of the outcome, on whose scale a comparator is fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qtecpm.numerics.arrays import Array

# A model's mean needs the inverse beyond the data: this many times their range on either side.
_REACH = 2
_POINTS_IN_RANGE = 4096


class Inverse(Protocol):
    """The way back to the outcome's scale."""

    def __call__(self, z: Array, derivative: int = 0) -> Array: ...


def no_transform(z: Array, derivative: int = 0) -> Array:
    """The inverse of leaving the outcome as it is."""
    return np.ones_like(z) if derivative else z


@dataclass(frozen=True)
class TabulatedInverse:
    """A cubic spline through the caller's function, which itself might not pickle.

    It is constant beyond its knots.
    """

    spline: Callable[[Array, int], Array]
    low: float
    high: float

    @classmethod
    def of(
        cls, inverse: Callable[[Array], Array], transformed: Array, support: Array
    ) -> "TabulatedInverse":
        """Tabulate it over the data, and beyond each end where it is finite and increases."""
        from scipy.interpolate import CubicSpline, PchipInterpolator

        low, high = transformed[0], transformed[-1]
        steps = np.arange(-_REACH * _POINTS_IN_RANGE, (_REACH + 1) * _POINTS_IN_RANGE + 1)
        z = low + (high - low) * steps / _POINTS_IN_RANGE
        y = inverse(z)

        def increases(part: Array) -> bool:
            return bool(np.isfinite(y[part]).all() and (np.diff(y[part]) >= 0).all())

        below, above = steps <= 0, steps >= _POINTS_IN_RANGE
        kept = (steps >= 0) & (steps <= _POINTS_IN_RANGE)
        if not increases(kept):
            # All that is known of it then is that it leads back to the outcomes.
            distinct, first = np.unique(transformed, return_index=True)
            return cls(PchipInterpolator(distinct, support[first]), low, high)
        for side in (below, above):
            if increases(side):
                kept |= side
        return cls(CubicSpline(z[kept], y[kept]), z[kept][0], z[kept][-1])

    def __call__(self, z: Array, derivative: int = 0) -> Array:
        inside = np.clip(z, self.low, self.high)
        values = self.spline(inside, derivative)
        return np.where(inside == z, values, 0.0) if derivative else values


@dataclass(frozen=True)
class Transform:
    """``transformed`` is the transform of ``support``."""

    support: Array
    transformed: Array
    inverse: Inverse

    def at(self, values: Array) -> Array:
        """The transform of outcomes that are in the support, but for rounding."""
        if self.inverse is no_transform:
            return values
        return np.interp(values, self.support, self.transformed)
