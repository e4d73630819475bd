"""R's ``scale`` and ``poly``, and ``pol`` of rms."""

from itertools import product
from math import comb

import numpy as np

from qtecpm.errors import InputError
from qtecpm.formula.r.values import Numbers, State, Vector, count, known, numeric, variable
from qtecpm.numerics.arrays import Array


def scale(
    x: Vector,
    center: bool | float | Array = True,
    scale: bool | float | Array = True,
    ddof: float = 1,
    rescale: bool = True,
    *,
    state: State,
) -> Numbers:
    """(x - center) / scale, for x of shape (n,), or (n, p) with each column on its own.

    True means center = mean(x), and scale = sqrt(Σ (x - center)² / (n - ddof)).
    ``ddof`` and ``rescale`` are the names that the engines' own ``scale`` has.
    """
    values = numeric(x)
    if not state:
        if not {np.size(center), np.size(scale)} <= {1, *np.shape(values)[1:]}:
            raise InputError("its center and scale must each be TRUE, FALSE or one number a column")
        counts = state.counts_of(x)
        rows = counts @ ~np.isnan(np.asarray(values))
        if isinstance(center, bool):
            center = counts @ np.nan_to_num(values) / rows if center else 0.0
        if scale is False or not rescale:
            scale = 1.0
        elif scale is True:
            scale = np.sqrt(counts @ np.nan_to_num((values - center) ** 2) / (rows - ddof))
        if not np.all(scale):
            raise InputError("its variable has one value, so it has no scale. Drop the term")
        state.update(center=center, scale=scale)
    return (values - state["center"]) / state["scale"]


def _orthonormal(x: Array, degree: int, state: State) -> Array:
    """Polynomials of degree 0 to ``degree``, orthonormal over the fitted rows but for the first.

        p[k + 1] = ((x - a[k]) p[k] - b[k] p[k - 1]) / b[k + 1]

    Here a[k] = Σ x p[k]², b[k + 1] is the length of the numerator, p[-1] = 0 and p[0] = 1 / √n.
    x is (n,), and the result is (n, degree + 1), with ones in place of p[0].
    """
    fitting, rows = not state, ~np.isnan(x)
    if fitting:
        if degree >= len(np.unique(known(x))):
            raise InputError("its degree must be less than the number of distinct values")
        counts = state.counts_of(x)[rows]
        state.update(a=[], b=[np.sqrt(counts.sum())])
    a, b = state["a"], state["b"]
    columns = [np.zeros(len(x)), np.full(len(x), 1 / b[0])]
    for k in range(degree):
        if fitting:
            a.append((counts * x[rows]) @ columns[-1][rows] ** 2)
        following = (x - a[k]) * columns[-1] - b[k] * columns[-2]
        if fitting:
            b.append(np.linalg.norm(following[rows] * np.sqrt(counts)))
        columns.append(following / b[k + 1])
    return np.column_stack([np.ones(len(x)), *columns[2:]])


def _powers(x: Array, degree: int) -> Array:
    """1, x, ..., x^degree, as (n, degree + 1)."""
    return x[:, None] ** np.arange(degree + 1)


def _degree_combinations(variables: int, total: int) -> list[tuple[int, ...]]:
    """A degree for each variable, with a sum from 1 to ``total``. The first changes fastest."""
    found: list[tuple[int, ...]] = [()]
    for _ in range(variables):
        found = [(*old, k) for k, old in product(range(total + 1), found) if sum(old) + k <= total]
    return found[1:]


def poly(
    x: Vector,
    *more: Vector,
    degree: object = 1,
    raw: bool = False,
    simple: bool = False,
    state: State,
) -> Array:
    """Polynomials in one variable, or all products in several up to a total degree.

    For m variables of shape (n,), the columns are p[k1](x1) ··· p[km](xm) with
    1 ≤ k1 + ... + km ≤ degree, so the result is (n, choose(degree + m, m) - 1).
    """
    is_raw: object = raw
    if more and not np.ndim(more[0]):
        # poly(x, 3) and poly(x, 3, TRUE) give the degree and raw by position.
        degree, *rest = more
        if len(rest) > 1 or any(map(np.ndim, rest)):
            raise InputError("its variables must come before its degree: write degree= and raw=")
        is_raw = rest[0] if rest else raw
        more = ()
    degree = count("degree", degree, 1)
    variables = [variable(v) for v in (x, *more)]
    count("the number of its columns", comb(degree + len(variables), degree) - 1, 1)
    bases = [
        _powers(v, degree) if is_raw else _orthonormal(v, degree, state.part(str(i)))
        for i, v in enumerate(variables)
    ]
    columns = [
        np.prod([basis[:, k] for basis, k in zip(bases, degrees, strict=True)], axis=0)
        for degrees in _degree_combinations(len(variables), degree)
    ]
    return np.column_stack(columns)


def pol(x: Vector, parms: int = 2) -> Array:
    """x, x², and so on up to the degree ``parms``, as (n, parms)."""
    return _powers(variable(x), count("its degree", parms, 2))[:, 1:]
