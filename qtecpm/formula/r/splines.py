"""Splines with the knots and columns of ``rcs`` and ``lsp`` in R's package rms."""

import numpy as np

from qtecpm.errors import InputError
from qtecpm.formula.r.values import State, Vector, count, numeric, variable
from qtecpm.numerics.arrays import Array, renumber
from qtecpm.numerics.repeated import Repeated, tally
from qtecpm.numerics.smoother import rcs_columns

# With fewer knots, a cubic spline that is straight at both ends is a line.
_LEAST_KNOTS = 3
_USUAL_KNOTS = 5
# The rules of rms follow. A value that holds this share of the rows is a mass.
_MASS = 0.05
# Under this many rows, the outer knots are the values of this rank from each end.
_SMALL_SAMPLE = 100
_OUTER_RANK = 5
# The share of the rows beyond each outer knot, by the number of knots, and for more than these.
_OUTER_SHARES = {3: 0.1, 4: 0.05, 5: 0.05, 6: 0.05}
_LEAST_OUTER_SHARE = 0.025
_MEDIAN = 0.5


def rcs(x: Vector, parms: Vector | None = None, *, k: Vector | None = None, state: State) -> Array:
    """A restricted cubic spline, by the number of its knots or their places."""
    values = variable(x)
    given = [knots for knots in (parms, k) if knots is not None]
    if len(given) > 1:
        raise InputError("it is given its knots twice. Leave out k")
    if "knots" not in state:
        state["knots"] = rcs_knots(state.repeated(values), given[0] if given else _USUAL_KNOTS)
    return rcs_columns(values, state["knots"])


def rcs_knots(x: Repeated, k: Vector) -> Array:
    """The knots for ``rcs(x, k)``, where ``k`` is their number or the knots themselves."""
    if np.size(k) == 1:
        number = count("its number of knots", np.ravel(k)[0], _LEAST_KNOTS)
        knots = np.unique(_default_knots(x, number))
        if len(knots) < _LEAST_KNOTS:
            raise InputError(
                "its variable has too few distinct values to place three knots. "
                "Give the knots as a list, or use a linear term or C()"
            )
        return knots
    knots = np.unique(np.asarray(k, dtype=float))
    if len(knots) < _LEAST_KNOTS or not np.isfinite(knots).all():
        raise InputError(f"it needs a count of 3 or more, or 3 or more distinct knots, not {k!r}")
    return knots


def _default_knots(x: Repeated, k: int) -> Array:
    """Knots at quantiles of x. A mass at an end gets one on the value beside it."""
    values, codes = renumber(x.values)
    if len(values) <= k + 2:
        return values[1:-1]
    is_mass = tally(codes, x.counts) / len(x) >= _MASS
    only_at_ends = not is_mass[1:-1].any()
    first = [values[1]] if only_at_ends and is_mass[0] else []
    last = [values[-2]] if only_at_ends and is_mass[-1] else []
    x = x.where((x.values > max(first, default=-np.inf)) & (x.values < min(last, default=np.inf)))
    free = k - len(first) - len(last)
    if free == 1:
        return np.array([*first, x.quantile(_MEDIAN), *last])

    outer = _OUTER_SHARES.get(k, _LEAST_OUTER_SHARE)
    lowest = outer if free > 2 else _MEDIAN
    knots = x.quantile(np.linspace(lowest, 1 - outer, free))
    if len(np.unique(knots)) < min(free, _LEAST_KNOTS):
        # Ties have merged the knots, so twice as many quantiles are tried.
        knots = x.quantile(np.linspace(outer, 1 - outer, 2 * free))
        if first and len(np.unique(knots)) < _LEAST_KNOTS:
            if last:
                middle, top = (first[0] + last[0]) / 2, last[0]
            else:
                middle, top = x.quantile(_MEDIAN), x.quantile(1 - outer)
            knots = np.sort([first[0], middle, top])
        if len(np.unique(knots)) < _LEAST_KNOTS:
            return knots
    if _OUTER_RANK <= len(x) < _SMALL_SAMPLE:
        if not first:
            knots[0] = x[_OUTER_RANK - 1]
        if not last:
            knots = np.concatenate([knots[: free - 1], [x[-_OUTER_RANK]], knots[free:]])
    return np.concatenate([first, knots, last])


def lsp(x: Vector, parms: Vector) -> Array:
    """A linear spline: x, then max(x - t, 0) for each of k knots t. The result is (n, k + 1)."""
    values = variable(x)
    return np.column_stack([values, np.maximum(values[:, None] - given_knots(parms), 0)])


def given_knots(knots: Vector | None) -> Array:
    """The knots that a formula lists, as a vector."""
    given = np.ravel(numeric([] if knots is None else knots))
    count("the number of its knots", len(given), 0)
    if not np.isfinite(given).all():
        raise InputError("its knots must be finite numbers")
    return given
