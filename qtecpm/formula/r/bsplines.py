"""Splines with the knots and columns of R's ``bs`` and ``ns``."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from qtecpm.errors import InputError
from qtecpm.formula.r.splines import given_knots
from qtecpm.formula.r.values import State, Vector, count, variable
from qtecpm.numerics.arrays import Array

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

_CUBIC = 3
# R moves a knot that is on the boundary this share of the way to the next knot.
_INWARD_SHARE = 1 / 8


def _learn_knots(
    values: Array,
    df: int | None,
    knots: Vector | None,
    boundary: Vector | None,
    least_df: int,
    state: State,
) -> None:
    """Unless they are given, inner knots cut the values within the boundary into equal parts.

    ``least_df`` is the number of columns without inner knots. Each knot adds one.
    """
    x = state.repeated(values)
    ends = np.sort([x.values.min(), x.values.max()] if boundary is None else given_knots(boundary))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError("it needs two different boundary knots, or a variable that varies")
    inner = np.sort(given_knots(knots))
    if knots is None and df is not None:
        parts = count("df", df, least_df) - least_df + 1
        inside = x.where((x.values >= ends[0]) & (x.values <= ends[1]))
        inner = inside.quantile(np.arange(1, parts) / parts)
    if ((inner < ends[0]) | (inner > ends[1])).any():
        raise InputError(
            f"its knots must lie between the boundary knots, {ends[0]:g} and {ends[1]:g}"
        )
    state.update(inner=inner, ends=ends, on_end=knots is None and np.isin(inner, ends).any())


def _b_splines(state: State, degree: int) -> "BSpline":
    """The B-splines on the learnt knots, as one function of x and of the order of derivative."""
    from scipy.interpolate import BSpline

    low, high = state["ends"]
    inner = state["inner"]
    inside = inner[(inner > low) & (inner < high)]
    knots = np.concatenate([[low] * (degree + 1), inside, [high] * (degree + 1)])
    # An inner knot on the boundary adds a column that is zero.
    columns = np.eye(len(inside) + degree + 1, len(inner) + degree + 1, np.sum(inner == low))
    return BSpline(knots, columns, degree)


def bs(
    x: Vector,
    df: int | None = None,
    knots: Vector | None = None,
    degree: int = _CUBIC,
    intercept: bool = False,
    boundary_knots: Vector | None = None,
    warn_outside: bool = True,
    *,
    state: State,
) -> Array:
    """B-splines. Beyond the boundary, the outermost polynomials go on.

    With K inner knots there are K + degree + 1 of them, which sum to one. x is (n,), and the
    result is (n, K + degree), or has the first B-spline too with ``intercept``.
    """
    values, degree = variable(x), count("degree", degree, 0)
    if not state:
        least_df = degree + 1 if intercept else degree
        _learn_knots(values, df, knots, boundary_knots, least_df, state)
        if state["on_end"]:
            warnings.warn(
                "ties put a knot on the boundary, where it stays, though recent versions of R "
                "move it inside. Choose the knots with knots=c(...)",
                stacklevel=1,
            )
    if warn_outside and ((values < state["ends"][0]) | (values > state["ends"][1])).any():
        warnings.warn(
            "some values are beyond the boundary knots, where a polynomial soon runs wild. "
            "ns() and rcs() are straight there",
            stacklevel=1,
        )
    columns = _b_splines(state, degree)(values)
    return columns if intercept else columns[:, 1:]


def _moved_inside(inner: Array, ends: Array) -> Array:
    """Move knots that are on the boundary towards the next knot."""
    for end in ends:
        others = inner[inner != end]
        if not len(others):
            raise InputError("ties put all its knots on the boundary. Give knots=c(...)")
        nearest = others[np.argmin(np.abs(others - end))]
        inner = np.where(inner == end, end + (nearest - end) * _INWARD_SHARE, inner)
    return inner


def ns(
    x: Vector,
    df: int | None = None,
    knots: Vector | None = None,
    intercept: bool = False,
    boundary_knots: Vector | None = None,
    *,
    state: State,
) -> Array:
    """Natural cubic splines: the combinations of B-splines that are straight at the boundary.

    The result is B(x) N, where B are the cubic B-splines and the columns of N span the null
    space of B'' at the two boundary knots. Beyond a boundary knot b, B(x) = B(b) + (x - b) B'(b).
    x is (n,). With K inner knots the result is (n, K + 1), or (n, K + 2) with ``intercept``.
    """
    values = variable(x)
    if not state:
        least_df = 2 if intercept else 1
        _learn_knots(values, df, knots, boundary_knots, least_df, state)
        if state["on_end"]:
            state["inner"] = _moved_inside(state["inner"], state["ends"])
            warnings.warn(
                "ties put a knot on the boundary, so it was moved inside. Choose the knots with "
                "knots=c(...)",
                stacklevel=1,
            )
    splines = _b_splines(state, _CUBIC)
    within = np.clip(values, *state["ends"])
    columns = splines(within)
    beyond = np.flatnonzero(values != within)
    columns[beyond] += (values - within)[beyond, None] * splines(within[beyond], nu=1)
    # Adding zero turns -0.0 into 0.0, whose sign would steer the QR decomposition.
    curvature = splines(state["ends"], nu=2) + 0.0
    if not intercept:
        columns, curvature = columns[:, 1:], curvature[:, 1:]
    null_space = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return columns @ null_space
