"""Splines with the knots and columns of R's ``ns`` and ``bs``, and rms's ``rcs`` and ``lsp``."""

import warnings
from typing import Any

import numpy as np

from qtecpm.errors import InputError
from qtecpm.formula.r.values import Learnt, count, known, numeric, variable
from qtecpm.numerics.arrays import Array

# For rcs: a value that holds this share of the rows is a mass, and under this many rows the
# outer knots are the fifth values from each end.
_MASS = 0.05
_SMALL_SAMPLE = 100
_CUBIC = 3


def rcs(x: Any, parms: Any = 5, k: Any = None, *, learnt: Learnt) -> Array:
    """A restricted cubic spline, by the number of its knots or their places."""
    values = variable(x)
    if "knots" not in learnt:
        learnt["knots"] = rcs_knots(known(values), parms if k is None else k)
    return rcs_columns(values, learnt["knots"])


def rcs_knots(x: Array, k: Any) -> Array:
    """The knots for ``rcs(x, k)``, where ``k`` is their number or the knots themselves."""
    if np.size(k) == 1:
        knots = np.unique(_place(np.sort(x), count("its number of knots", np.ravel(k)[0], 3)))
        if len(knots) < 3:
            raise InputError(
                "its variable has too few distinct values to place three knots. "
                "Give the knots as a list, or use a linear term or C()"
            )
        return knots
    knots = np.unique(np.asarray(k, dtype=float))
    if len(knots) < 3 or not np.isfinite(knots).all():
        raise InputError(f"it needs a count of 3 or more, or 3 or more distinct knots, not {k!r}")
    return knots


def _place(x: Array, k: int) -> Array:
    """Knots at quantiles of the sorted x. A mass at an end gets one on the value beside it."""
    values, counts = np.unique(x, return_counts=True)
    if len(values) <= k + 2:
        return values[1:-1]
    is_mass = counts / len(x) >= _MASS
    only_at_ends = not is_mass[1:-1].any()
    first = [values[1]] if only_at_ends and is_mass[0] else []
    last = [values[-2]] if only_at_ends and is_mass[-1] else []
    x = x[(x > max(first, default=-np.inf)) & (x < min(last, default=np.inf))]
    free = k - len(first) - len(last)
    if free == 1:
        return np.array([*first, np.median(x), *last])

    outer = 0.1 if k == 3 else 0.05 if k <= 6 else 0.025
    knots = np.quantile(x, np.linspace(outer if free > 2 else 0.5, 1 - outer, free))
    if len(np.unique(knots)) < min(free, 3):
        # Ties have merged the knots, so twice as many quantiles are tried.
        knots = np.quantile(x, np.linspace(outer, 1 - outer, 2 * free))
        if first and len(np.unique(knots)) < 3:
            middle = (first[0] + last[0]) / 2 if last else np.median(x)
            knots = np.sort([*first, middle, *(last or [np.quantile(x, 1 - outer)])])
        if len(np.unique(knots)) < 3:
            return knots
    if 5 <= len(x) < _SMALL_SAMPLE:
        if not first:
            knots[0] = x[4]
        if not last:
            knots = np.concatenate([knots[: free - 1], [x[-5]], knots[free:]])
    return np.concatenate([first, knots, last])


def rcs_columns(x: Array, knots: Array) -> Array:
    """x itself, then one nonlinear column for each knot but the last two."""
    cubes = np.maximum(x[:, None] - knots, 0)
    cubes *= cubes * cubes
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    bends = cubes[:, :-2] - share * cubes[:, [-2]] + (share - 1) * cubes[:, [-1]]
    return np.column_stack([x, bends / (knots[-1] - knots[0]) ** 2])


def lsp(x: Any, parms: Any) -> Array:
    """A linear spline: x itself, then how far x is above each knot."""
    values = variable(x)
    return np.column_stack([values, np.maximum(values[:, None] - _given_knots(parms), 0)])


def _given_knots(knots: Any) -> Array:
    given = np.ravel(numeric([] if knots is None else knots))
    count("the number of its knots", len(given), 0)
    if not np.isfinite(given).all():
        raise InputError("its knots must be finite numbers")
    return given


def _learn_knots(
    x: Array, df: Any, knots: Any, boundary: Any, without_knots: int, learnt: Learnt
) -> None:
    """Unless they are given, inner knots cut the values within the boundary into equal parts."""
    x = known(x)
    ends = np.sort([x.min(), x.max()] if boundary is None else _given_knots(boundary))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError("it needs two different boundary knots, or a variable that varies")
    inner = np.sort(_given_knots(knots))
    if knots is None and df is not None:
        parts = count("df", df, without_knots) - without_knots + 1
        inner = np.quantile(x[(x >= ends[0]) & (x <= ends[1])], np.arange(1, parts) / parts)
    if ((inner < ends[0]) | (inner > ends[1])).any():
        raise InputError(
            f"its knots must lie between the boundary knots, {ends[0]:g} and {ends[1]:g}"
        )
    learnt.update(inner=inner, ends=ends, on_end=knots is None and np.isin(inner, ends).any())


def _b_splines(learnt: Learnt, degree: int) -> Any:
    """The B-splines on the learnt knots, as one function of x and of the order of derivative."""
    from scipy.interpolate import BSpline

    low, high = learnt["ends"]
    inner = learnt["inner"]
    inside = inner[(inner > low) & (inner < high)]
    knots = np.concatenate([[low] * (degree + 1), inside, [high] * (degree + 1)])
    # An inner knot on the boundary adds a column that is zero.
    columns = np.eye(len(inside) + degree + 1, len(inner) + degree + 1, np.sum(inner == low))
    return BSpline(knots, columns, degree)


def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: int = _CUBIC,
    intercept: bool = False,
    boundary_knots: Any = None,
    warn_outside: bool = True,
    *,
    learnt: Learnt,
) -> Array:
    """B-splines. Beyond the boundary, the outermost polynomials go on."""
    values, degree = variable(x), count("degree", degree, 0)
    if not learnt:
        _learn_knots(values, df, knots, boundary_knots, degree + bool(intercept), learnt)
        if learnt["on_end"]:
            warnings.warn(
                "ties put a knot on the boundary, where it stays, though recent versions of R "
                "move it inside. Choose the knots with knots=c(...)",
                stacklevel=1,
            )
    if warn_outside and ((values < learnt["ends"][0]) | (values > learnt["ends"][1])).any():
        warnings.warn(
            "some values are beyond the boundary knots, where a polynomial soon runs wild. "
            "ns() and rcs() are straight there",
            stacklevel=1,
        )
    return _b_splines(learnt, degree)(values)[:, 0 if intercept else 1 :]


def _moved_inside(inner: Array, ends: Array) -> Array:
    """Move knots that are on the boundary an eighth of the way to the next knot."""
    for end in ends:
        others = inner[inner != end]
        if not len(others):
            raise InputError("ties put all its knots on the boundary. Give knots=c(...)")
        nearest = others[np.argmin(np.abs(others - end))]
        inner = np.where(inner == end, end + (nearest - end) / 8, inner)
    return inner


def ns(
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    learnt: Learnt,
) -> Array:
    """Natural cubic splines: the combinations of B-splines that are straight at the boundary."""
    values = variable(x)
    if not learnt:
        _learn_knots(values, df, knots, boundary_knots, 1 + bool(intercept), learnt)
        if learnt["on_end"]:
            learnt["inner"] = _moved_inside(learnt["inner"], learnt["ends"])
            warnings.warn(
                "ties put a knot on the boundary, so it was moved inside. Choose the knots with "
                "knots=c(...)",
                stacklevel=1,
            )
    splines, first = _b_splines(learnt, _CUBIC), 0 if intercept else 1
    within = np.clip(values, *learnt["ends"])
    columns = splines(within)
    beyond = np.flatnonzero(values != within)
    columns[beyond] += (values - within)[beyond, None] * splines(within[beyond], 1)
    curvature = splines(learnt["ends"], 2)[:, first:] + 0.0
    straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return columns[:, first:] @ straight
