"""Intervals for a contrast of two quantile ranges, by pushing all four quantiles jointly.

An arm's range is Q(upper + Z₂) - Q(lower + Z₁), for the errors Z of its curve. The four errors come
in the order treated lower, treated upper, control lower, control upper.
"""

from functools import cache, lru_cache

import numpy as np
from scipy import special

from qtecpm.effects.curves import Curve
from qtecpm.effects.scales import Scale
from qtecpm.inference.arm_errors import RangeErrors
from qtecpm.inference.intervals.pushing import REACH, PushedPoints, pushed_deviation, quantiles_at
from qtecpm.numerics.arrays import Array, correlation_of, ratio, standard_errors

_BASE_POINTS = 2048
# The points are spread wider than the normal and weighted back, which resolves its tails.
_SPREAD = 1.4
# In four dimensions the outermost point inside an ellipsoid falls short of its edge by about this.
_SHORTFALL = 0.1
# The root of x⁵ = x + 1. Its powers fill a cube evenly, as the golden ratio fills a line.
_GOLDEN = 1.1673039782614187


@cache
def _points() -> tuple[Array, Array, Array]:
    """The points, (4, P), their radii and their weights, by radius.

    The set is the same with the arms swapped, so that swapping them mirrors the interval exactly.
    """
    steps = _GOLDEN ** -np.arange(1.0, 5)
    base = _SPREAD * special.ndtri(np.outer(steps, np.arange(_BASE_POINTS) + 0.5) % 1)
    base[:, 0] = 0
    points = np.hstack([base, base[[2, 3, 0, 1]], -base, -base[[2, 3, 0, 1]]])
    radius = np.tile(np.linalg.norm(base, axis=0), 4)
    order, weight = np.argsort(radius), np.exp(-(1 - _SPREAD**-2) * radius**2 / 2)
    return points[:, order], radius[order], weight[order] / weight.sum()


@lru_cache(maxsize=8)
def _student_stretch(df: float) -> Array:
    """What turns each normal point into the point of a multivariate t that is as far out."""
    radius = _points()[1]
    tails = special.chdtrc(4, radius**2)
    return ratio(np.sqrt(df * (1 / special.betaincinv(df / 2, 2, tails) - 1)), radius)


def _ellipsoid_alphas(movable: Array, correlation: Array, radius: Array, df: float) -> Array:
    """The chi-bar-squared chance that an ellipsoid misses a corner of the quantiles that move.

    ``movable`` is (2, 2), by arm. The arms are taken to be independent.
    """
    mixture = np.ones(1)
    for side, count in enumerate(movable.sum(axis=1)):
        opposite = 0.25 + np.arcsin(correlation[2 * side, 2 * side + 1]) / (2 * np.pi)
        mixture = np.convolve(mixture, [[1], [0.5, 0.5], [0.5 - opposite, 0.5, opposite]][count])
    # Tail chances are smooth, so a grid serves.
    grid, k = np.linspace(0, np.sqrt(radius[-1]), 512) ** 2, np.arange(1, 5)[:, None]
    tails = special.chdtrc(k, grid**2) if np.isinf(df) else special.fdtrc(k, df, grid**2 / k)
    alphas = np.maximum(tails[0], mixture[1:] @ tails[: len(mixture) - 1])
    return np.exp(np.interp(radius - _SHORTFALL, grid, np.log(np.maximum(alphas, 1e-300))))


def range_slopes(curve: Curve, centres: Array, std_errors: Array, interpolated: bool) -> Array:
    """By how much an error in the curve moves each of two quantiles, without a density."""
    pairs = zip(centres, std_errors, strict=True)
    return ratio(np.array([pushed_deviation(curve, *x, interpolated) for x in pairs]), std_errors)


class PushedRanges:
    """Both arms' ranges at each point.

    ``std_errors`` are those of the arms' ranges. Where imputations or repeated splits have added to
    them, the curves' errors grow in proportion.
    """

    def __init__(
        self,
        curves: tuple[Curve, Curve],
        errors: RangeErrors,
        std_errors: Array,
        interpolated: bool,
        near_point_mass: bool,
        df: float,
    ) -> None:
        points, radius, self._weights = _points()
        inflation = np.maximum(ratio(std_errors, errors.of_ranges), 1).repeat(2)
        correlation = correlation_of(errors.covariance)
        values, vectors = np.linalg.eigh(correlation)
        normal = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ points
        normal *= (standard_errors(errors.covariance) * inflation)[:, None]

        def quantiles(z: Array) -> Array:
            each = enumerate(
                zip(errors.centres, np.maximum(z, errors.growth[:, None] * z), strict=True)
            )
            return np.array([quantiles_at(curves[i // 2], *own, interpolated) for i, own in each])

        stretch = _student_stretch(df) if np.isfinite(df) else 1.0
        pushed = quantiles(normal * stretch)
        least = np.array([curves[i // 2].at_least(x) for i, x in enumerate(pushed)])
        # Each is (2, points). A quantile that is not reached is known only to lie further on.
        self._least = np.where(np.isinf(pushed[::2]), 0, np.maximum(least[1::2] - least[::2], 0))
        self._greatest = np.where(np.isinf(pushed[1::2]), np.inf, self._least)
        self._alphas: list[Array | None] = [None] * 3
        if near_point_mass:
            movable = np.ptp(least[:, : radius.searchsorted(REACH + 1)], axis=1).reshape(2, 2) > 0
            self._alphas = [
                _ellipsoid_alphas(movable * np.c_[arms], correlation, radius * stretch, df)
                for arms in ([1, 0], [0, 1], [1, 1])
            ]

    def arm(self, side: int) -> PushedPoints:
        """The treated arm's own range if ``side`` is 0, or the control's."""
        least, greatest = self._least[side], self._greatest[side]
        return PushedPoints(least, greatest, self._weights, self._alphas[side])

    def contrast(self, scale: Scale) -> PushedPoints:
        """The effect on the link scale."""
        least = scale.link(self._least)
        greatest = np.where(np.isinf(self._greatest), np.inf, least)
        low, high = least[0] - greatest[1], greatest[0] - least[1]
        return PushedPoints(low, high, self._weights, self._alphas[2])
