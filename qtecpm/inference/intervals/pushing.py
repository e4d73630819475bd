"""Intervals for a QTE without a density estimate.

Errors (Z1, Z0) of the two curves at level p are pushed through the quantile functions, as
Q1(p + Z1) - Q0(p + Z0), or for a ratio the difference of their logarithms. A fixed, weighted point
set stands for their normal distribution.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from qtecpm.effects.curves import Curve
from qtecpm.effects.scales import DIFFERENCE, Scale, winsorised
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.student import two_sided_p

_PAIRS = 2048
# The points are spread wider than the normal and weighted back, which resolves its tails.
_SPREAD = 1.8
# By how much the outermost point inside an ellipse falls short of its edge.
_SHORTFALL = 0.02
# A mass or a gap matters within this many standard errors of the level.
REACH = 2.5
# A point mass has at least this many rows.
_LEAST_TIES = 3
# Among this many outermost values, wide gaps are only the thinning of a tail.
_TAIL_VALUES = 10
# With fewer values within reach, one gap spans half of it by chance.
_LEAST_GAPS = 20
# Points beyond this radius would give a quantile deep in a mass a meaningless tiny error.
_FURTHEST_FOR_SD = 4.5
# Errors are rounded to a grid of this many steps a side, unless its end is so far beyond the bulk.
_STEPS = 1024
_LONG_TAIL = 8
# The points beyond the 24th lowest or highest of every 31st nearly always hold a tail of 2.5%.
_SAMPLED, _TAIL_RANK = 31, 23
_GRID = np.linspace(-1, 1, 2 * _STEPS + 1)


@cache
def _points() -> tuple[Array, Array, Array, Array]:
    """A spiral: (radius, cosine, sine, weight), by radius.

    Each point has its mirror image, so that swapping the arms mirrors the interval exactly.
    """
    rank = np.repeat(np.arange(_PAIRS) + 0.5, 2)
    radius = _SPREAD * np.sqrt(-2 * np.log1p(-rank / _PAIRS))
    # Turning by the golden ratio spreads the angles evenly.
    angle = np.pi * (rank * (np.sqrt(5) - 1) / 2 % 1) * np.tile([1, -1], _PAIRS)
    weight = np.exp(-(1 - _SPREAD**-2) * radius**2 / 2)
    return radius, np.cos(angle), np.sin(angle), weight / weight.sum()


@cache
def _near_shares() -> Array:
    """The weights of the first points, which are those that a standard deviation counts."""
    radius, *_, weight = _points()
    return weight[radius < _FURTHEST_FOR_SD] / weight[radius < _FURTHEST_FOR_SD].sum()


def _student_radius(radius: Array, df: float) -> Array:
    """The radius that a bivariate t exceeds as often as a bivariate normal exceeds ``radius``."""
    return radius if np.isinf(df) else np.sqrt(df * np.expm1(radius**2 / df))


@lru_cache(maxsize=8)
def _tails(df: float) -> tuple[Array, Array]:
    """The chance that an error is longer than each point: along one axis, and in the plane."""
    radius = np.maximum(_points()[0] - _SHORTFALL, 0)
    radius[0] = 0
    return two_sided_p(_student_radius(radius, df), df), np.exp(-(radius**2) / 2)


def _ellipse_alphas(correlation: float, df: float) -> Array:
    """The alpha of the ellipse through each point.

    If one arm can jump a gap while the other moves too, the true QTE lies in a quadrant of the
    errors, and not in a half-plane. An ellipse misses a quadrant with a chi-bar-squared chance.
    """
    along_axis, in_plane = _tails(df)
    opposite = 0.25 + np.arcsin(correlation) / (2 * np.pi)
    return np.maximum(along_axis, along_axis / 2 + opposite * in_plane)


def is_near_point_mass(curve: Curve, ties: Array, level: float, std_error: float) -> bool:
    """Whether a point mass or a gap lies within reach of the quantile.

    There the estimate falls on one side or the other, and percentiles cover too rarely.
    """
    low, high = curve.index(
        np.array([level - REACH * std_error, level + REACH * std_error])
    ).tolist()
    tied = low + (ties[low : high + 1] >= _LEAST_TIES).nonzero()[0]
    if len(tied) and (curve.cdf[tied] - curve.at(tied - 1) >= std_error).any():
        return True
    values = curve.support[max(low, _TAIL_VALUES) : min(high + 1, len(ties) - _TAIL_VALUES)]
    gaps = values[1:] - values[:-1]
    return len(gaps) >= _LEAST_GAPS and gaps.max() > (curve.support[high] - curve.support[low]) / 2


def quantiles_at(curve: Curve, level: float, errors: Array, interpolated: bool) -> Array:
    """The quantiles at ``level + errors``, where the errors come in order of radius.

    Searching in no order is slow, so errors are rounded to a grid that is finer than the point
    set can resolve. The long tails of Student's t would make that grid coarse.
    """
    size = np.abs(errors)
    longest = size.max()
    if not 0 < longest < _LONG_TAIL * size[: _PAIRS // 2].max():
        return curve.quantile(level + errors, interpolated)
    table = curve.quantile(level + longest * _GRID, interpolated)
    return table.take((errors * (_STEPS / longest) + (_STEPS + 0.5)).astype(np.intp))


def difference_range(
    curves: tuple[Curve, Curve], quantiles: list[Array], scale: Scale
) -> tuple[Array, Array]:
    """A QTE's least and greatest on the link scale. They differ if a quantile is unreached."""
    if all(curve.reaches_one for curve in curves):
        treated, control = map(scale.link, quantiles)
        return (treated - control,) * 2
    treated, control = (scale.link(x.at_least(q)) for x, q in zip(curves, quantiles, strict=True))
    treated_is_open, control_is_open = np.isinf(quantiles)
    difference = treated - control
    return np.where(control_is_open, -np.inf, difference), np.where(
        treated_is_open, np.inf, difference
    )


class Tails(NamedTuple):
    """On each side, ascending alphas, and the limit that holds up to each."""

    lower: tuple[Array, Array]
    upper: tuple[Array, Array]

    def limits(self, alpha: Array) -> tuple[Array, Array]:
        """The lower and upper limits at each ``alpha``."""
        lower, upper = (limits[alphas.searchsorted(alpha)] for alphas, limits in self)
        return lower, upper


def _steps(alphas: Array, limits: Array) -> tuple[Array, Array]:
    """Only the last of equal limits need be kept."""
    is_last = np.ones(len(limits), dtype=bool)
    is_last[:-1] = limits[1:] != limits[:-1]
    return alphas[is_last], limits[is_last]


def _tail(values: Array, weights: Array, alpha: float, way: int) -> tuple[Array, Array]:
    """One side of ``Tails`` for percentiles: the lower if ``way`` is 1, and the upper if -1."""
    inwards = way * values
    # Sorting all the points is most of a small fit's time here, and is seldom needed.
    for edge in (np.sort(inwards[::_SAMPLED])[_TAIL_RANK], np.inf):
        (outer,) = (inwards <= edge).nonzero()
        order = outer[inwards[outer].argsort()]
        alphas = 2 * weights[order].cumsum()
        if alphas[-1] >= alpha:
            break
    needed = alphas.searchsorted(alpha) + 1
    return _steps(alphas[:needed], values[order[:needed]])


class PushedPoints:
    """A quantity at each of some weighted points: the least and the greatest that it can be there.

    Intervals are percentiles. With ``alphas``, those of the ellipses through the points, they are
    the range over a confidence ellipse.
    """

    def __init__(self, low: Array, high: Array, weights: Array, alphas: Array | None) -> None:
        self._low, self._high, self._weights, self._alphas = low, high, weights, alphas

    def tails(self, alpha: float) -> Tails:
        """All that the limits need, at ``alpha`` or any smaller one."""
        low, high = self._low, self._high
        if self._alphas is None:
            return Tails(_tail(low, self._weights, alpha, 1), _tail(high, self._weights, alpha, -1))
        # The limits are the extremes within the last ellipse that has at least that alpha.
        inside = max((-self._alphas).searchsorted(-alpha, "right") - 1, 0)
        ends = np.minimum.accumulate(low)[inside:], np.maximum.accumulate(high)[inside:]
        return Tails(*(_steps(self._alphas[inside:][::-1], end[::-1]) for end in ends))

    def limits(self, alpha: Array) -> tuple[Array, Array]:
        """The lower and upper limits at each ``alpha``."""
        return self.tails(alpha.max()).limits(alpha)

    def pvalue(self, estimate: float) -> float:
        """The least alpha whose interval excludes zero."""
        if not abs(estimate) > 0:
            return 1.0
        crossed = self._low <= 0 if estimate > 0 else self._high >= 0
        if crossed.all() or not crossed.any():
            return float(crossed[0])
        if self._alphas is not None:
            return float(self._alphas[crossed.argmax()])
        return min(2 * float(self._weights @ crossed), 1.0)


class Pushed(PushedPoints):
    """The distribution of one QTE on the link scale. Each pair is (treated, control).

    ``near_point_mass`` asks for ellipses. Finite ``df`` makes the errors Student's t. Upward
    errors are ``growth`` times larger.
    """

    def __init__(
        self,
        curves: tuple[Curve, Curve],
        centres: Array,
        std_errors: Array,
        correlation: float,
        interpolated: bool,
        near_point_mass: bool,
        df: float,
        scale: Scale = DIFFERENCE,
        growth: Array | None = None,
    ) -> None:
        radius, cosine, sine, weights = _points()
        # Z1 and Z0 are the sum and the difference of two independent parts.
        common = np.sqrt((1 + correlation) / 2) * cosine
        apart = np.sqrt((1 - correlation) / 2) * sine

        def quantiles(radius: Array) -> list[Array]:
            errors = [
                std_errors[0] * radius * (common + apart),
                std_errors[1] * radius * (common - apart),
            ]
            if growth is not None:
                errors = [np.maximum(x, times * x) for x, times in zip(errors, growth, strict=True)]
            pairs = zip(curves, centres, errors, strict=True)
            return [quantiles_at(curve, p, error, interpolated) for curve, p, error in pairs]

        self._scale, alphas = scale, None
        normal = quantiles(radius)
        self._normal = [scale.link(x.at_least(q)) for x, q in zip(curves, normal, strict=True)]
        pushed = quantiles(_student_radius(radius, df)) if np.isfinite(df) else normal
        if near_point_mass:
            near = int(radius.searchsorted(REACH + 1))
            cornered = all(arm[:near].min() < arm[:near].max() for arm in self._normal)
            alphas = _ellipse_alphas(correlation if cornered else -1.0, df)
        super().__init__(*difference_range(curves, pushed, scale), weights, alphas)

    def deviations(self) -> Array:
        """The standard deviations of the QTE, and of the treated and the control quantile."""
        share = _near_shares()
        near = len(share)
        arms = [winsorised(x[:near]) if self._scale.is_ratio else x[:near] for x in self._normal]
        # Measured from the central point, so that little cancels in the variance.
        treated, control = (x - x[0] for x in arms)
        values = np.array([treated - control, treated, control])
        return np.sqrt(np.maximum((values * values) @ share - (values @ share) ** 2, 0))


@cache
def _normal_shares() -> Array:
    density = np.exp(-((_FURTHEST_FOR_SD * _GRID) ** 2) / 2)
    return density / density.sum()


def pushed_deviation(curve: Curve, centre: float, std_error: float, interpolated: bool) -> float:
    """The standard deviation of one arm's quantile Q(centre + Z), for a normal Z."""
    z = _FURTHEST_FOR_SD * _GRID
    values = curve.at_least(curve.quantile(centre + std_error * z, interpolated))
    values, shares = values - values[_STEPS], _normal_shares()
    return float(np.sqrt(shares @ (values - shares @ values) ** 2))
