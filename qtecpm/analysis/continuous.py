"""A continuous dose or modifier: its spline, where its data lie, and the values that they allow."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from qtecpm.data.columns import Column
from qtecpm.errors import InputError
from qtecpm.formula.r.splines import rcs_knots
from qtecpm.nuisance.continuous import Continuous
from qtecpm.numerics.arrays import Array, renumber
from qtecpm.numerics.repeated import Repeated, tally
from qtecpm.numerics.smoother import Spline
from qtecpm.phrases import short

_KNOTS = 5
# The lowest or highest value is a mass if it holds this share of the rows, as for ``rcs``.
_MASS = 0.05
# A plot spans these quantiles in so many points, and its histogram these in about so many bars.
_PLOTTED, _PLOTTED_POINTS = (0.05, 0.95), 15
_SHOWN, _BARS = (0.01, 0.99), 30
# A value is in a sparse tail with under this share of the rows from there on.
_TAIL = 0.025
# It is in a gap with under this share within a tenth of the plotted range.
_GAP = 0.01


@dataclass(frozen=True)
class Spread:
    """Where a variable's data lie, coarsely enough to be saved.

    A histogram has ``shares`` between its ``edges``, and ``grid`` has the values for a plot.
    """

    name: str
    masses: list[float]
    edges: list[float]
    shares: list[float]
    grid: list[float]


def _round_step(span: float, parts: int) -> float:
    """1, 2 or 5 times a power of ten, that cuts a span into at most so many parts."""
    unit = 10 ** np.floor(np.log10(span / parts))
    return next(x * unit for x in (1, 2, 5, 10) if span / (x * unit) <= parts)


def _rounded(values: Array, step: float) -> Array:
    return np.array([float(f"{x:z.12g}") for x in np.round(values / step) * step])


def _knots(values: Repeated) -> Array:
    """With few values, each is a knot, and the spline passes through every mean."""
    distinct = np.unique(values.values)
    if len(distinct) <= _KNOTS:
        return distinct
    try:
        return rcs_knots(values, _KNOTS)
    except InputError:
        return np.quantile(distinct, np.linspace(0, 1, _KNOTS))


def _span(values: Repeated, levels: tuple[float, float]) -> Array:
    ends = values.quantile(levels)
    return ends if ends[0] < ends[1] else values[[0, -1]]


def _spread(name: str, values: Repeated, smooth: Repeated, masses: Array) -> Spread:
    low, high = _span(values, _SHOWN)
    step = _round_step(high - low, _BARS)
    # Round numbers, where heaps are, stand at the middles of the bars.
    edges = _rounded(step * np.arange(round(low / step) - 0.5, round(high / step) + 1), step / 2)
    shares = np.diff(values.count_below(edges)) / len(values)
    grid = np.unique(values.values)
    if len(grid) > _PLOTTED_POINTS:
        low, high = _span(smooth, _PLOTTED)
        grid = _rounded(np.linspace(low, high, _PLOTTED_POINTS), _round_step(high - low, 1000))
        grid = np.union1d(grid.clip(smooth[0], smooth[-1]), masses)
    return Spread(name, masses.tolist(), edges.tolist(), shares.tolist(), grid.tolist())


class Variable(NamedTuple):
    """What is learnt from its values once, for all imputations.

    The ``cuts`` are the upper ends of *bands* of about a third of the rows, beside any mass.
    """

    spread: Spread
    spline: Spline
    cuts: Array

    @classmethod
    def of(cls, name: str, values: Repeated) -> Self:
        """A mass at an end, such as the non-smokers, is not smoothed together with the rest."""
        distinct, codes = renumber(values.values)
        is_mass = tally(codes, values.counts)[[0, -1]] >= _MASS * len(values)
        masses = distinct[[0, -1]][is_mass & (len(distinct) > _KNOTS)]
        smooth = values.where(~np.isin(values.values, masses))
        thirds = smooth.quantile([1 / 3, 2 / 3], 1)
        cuts = np.union1d(_rounded(thirds, _round_step(np.ptp(distinct), 1000)), masses)
        # Every band must have rows.
        places = distinct.searchsorted(cuts, "right")
        cuts = cuts[(np.diff(places, prepend=0) > 0) & (places < len(distinct))]
        spread, spline = _spread(name, values, smooth, masses), Spline(_knots(smooth), masses)
        return cls(spread, spline, cuts if len(cuts) else distinct[[-2]])

    @property
    def name(self) -> str:
        """Its column's."""
        return self.spread.name

    def bands(self, values: Array) -> Array:
        """Each value's."""
        return self.cuts.searchsorted(values)

    def band_names(self) -> list[str]:
        """Such as "dose ≤ 5", "5 < dose ≤ 15" and "dose > 15"."""
        name, cuts = self.name, [*map(short, self.cuts.tolist())]
        sign = "=" if self.cuts[0] in self.spline.masses else " ≤ "
        inner = (f"{low} < {name} ≤ {high}" for low, high in pairwise(cuts))
        return [f"{name}{sign}{cuts[0]}", *inner, f"{name} > {cuts[-1]}"]

    def at(self, values: Array, points: Array) -> Continuous:
        """For the core."""
        return Continuous(values, self.spline, points)


def as_numbers(argument: str, name: str, column: Column, instead: str) -> Array:
    """The values of a complete column that is to be continuous."""
    if column.is_categorical or column.values.ndim > 1:
        raise InputError(f"{argument} needs numbers, but {name!r} has categories. {instead}")
    values = column.values.astype(float)
    if not np.ptp(values):
        raise InputError(
            f"{argument} needs a variable that varies, but {name!r} is {short(float(values[0]))} "
            "in every complete row. Check the column and the subset."
        )
    return values


def require_inside(argument: str, name: str, points: Array, values: Array, where: str = "") -> None:
    """Refuse a value at which a curve would be all extrapolation."""
    low, high = float(values.min()), float(values.max())
    if len(outside := points[(points < low) | (points > high)]):
        raise InputError(
            f"{argument} has {short(float(outside[0]))}, outside the data: {name!r} runs from "
            f"{low:.6g} to {high:.6g}{where}. Choose values in that range."
        )


def sparse_points(variable: Variable, points: Array, values: Repeated) -> list[str]:
    """Those in a tail or a gap with few rows, as in "age=90"."""
    count, masses = len(values), variable.spline.masses
    smooth = values.where(~np.isin(values.values, masses))
    if not len(smooth):
        return []

    def between(low: Array, high: Array) -> Array:
        return values.count_below(np.nextafter(high, np.inf)) - values.count_below(low)

    reach = np.ptp(_span(smooth, _PLOTTED)) / 10
    beyond = np.minimum(between(values[0], points), between(points, values[-1]))
    is_sparse = (beyond < _TAIL * count) | (points < smooth[0]) | (points > smooth[-1])
    is_sparse |= between(points - reach, points + reach) < _GAP * count
    is_sparse &= ~np.isin(points, masses)
    return [f"{variable.name}={short(x)}" for x in points[is_sparse].tolist()]
