"""R's ``scale`` and ``poly``, and ``pol`` of rms."""

from itertools import product
from math import comb
from typing import Any

import numpy as np

from qtecpm.errors import InputError
from qtecpm.formula.r.values import Learnt, count, known, numeric, variable
from qtecpm.numerics.arrays import Array


def scale(
    x: Any,
    center: Any = True,
    scale: Any = True,
    ddof: float = 1,
    rescale: bool = True,
    *,
    learnt: Learnt,
) -> Any:
    """(x - center) / scale. True means the mean, and the root mean square about the centre.

    ``ddof`` and ``rescale`` are the names that the engines' own ``scale`` has.
    """
    x = numeric(x)
    if not learnt:
        if isinstance(center, bool):
            center = np.nanmean(x, axis=0) if center else 0.0
        if scale is False or not rescale:
            scale = 1.0
        elif scale is True:
            rows = np.sum(~np.isnan(x), axis=0)
            scale = np.sqrt(np.nansum((x - center) ** 2, axis=0) / (rows - ddof))
        if not np.all(scale):
            raise InputError("its variable has one value, so it has no scale. Drop the term")
        learnt.update(center=center, scale=scale)
    return (x - learnt["center"]) / learnt["scale"]


def _orthonormal(x: Array, degree: int, learnt: Learnt) -> Array:
    """Polynomials of degree 0 to ``degree``, orthonormal over the fitted rows but for the first.

    Each is x times the one before, less its projections on the two before: p[k + 1] is
    proportional to (x - a[k]) p[k] - b[k] p[k - 1], and has length b[k + 1] before scaling.
    """
    fitting, rows = not learnt, ~np.isnan(x)
    if fitting:
        if degree >= len(np.unique(known(x))):
            raise InputError("its degree must be less than the number of distinct values")
        learnt.update(a=[], b=[np.sqrt(rows.sum())])
    a, b = learnt["a"], learnt["b"]
    columns = [np.zeros(len(x)), np.full(len(x), 1 / b[0])]
    for k in range(degree):
        if fitting:
            a.append(x[rows] @ columns[-1][rows] ** 2)
        following = (x - a[k]) * columns[-1] - b[k] * columns[-2]
        if fitting:
            b.append(np.linalg.norm(following[rows]))
        columns.append(following / b[k + 1])
    return np.column_stack([np.ones(len(x)), *columns[2:]])


def _powers(x: Array, degree: int) -> Array:
    return x[:, None] ** np.arange(degree + 1)


def poly(
    x: Any, *more: Any, degree: Any = 1, raw: bool = False, simple: bool = False, learnt: Learnt
) -> Array:
    """Polynomials in one variable, or all products in several up to a total degree."""
    if more and not np.ndim(more[0]):
        degree, raw, more = more[0], more[1] if len(more) > 1 else raw, ()
    degree, variables = count("degree", degree, 1), [variable(v) for v in (x, *more)]
    count("the number of its columns", comb(degree + len(variables), degree) - 1, 1)
    tables = [
        _powers(v, degree) if raw else _orthonormal(v, degree, learnt.setdefault(str(i), {}))
        for i, v in enumerate(variables)
    ]
    # The first variable's degree changes fastest.
    degrees: list[tuple[int, ...]] = [()]
    for _ in tables:
        degrees = [(*d, k) for k, d in product(range(degree + 1), degrees) if sum(d) + k <= degree]
    return np.column_stack(
        [np.prod([t[:, k] for t, k in zip(tables, d, strict=True)], axis=0) for d in degrees[1:]]
    )


def pol(x: Any, parms: Any = 2) -> Array:
    """x, x², and so on up to the given degree."""
    return _powers(variable(x), count("its degree", parms, 2))[:, 1:]
