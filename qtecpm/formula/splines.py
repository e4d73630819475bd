"""Restricted cubic splines with the knots and scaling of R's ``rms::rcs``."""

from numbers import Integral
from typing import Any

import numpy as np

from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array

DEFAULT_KNOTS = 5
_HEAVY = 0.05
_SMALL_SAMPLE = 100


def rcs_knots(x: Array, k: Any) -> Array:
    """The knots for ``rcs(x, k)``, where ``k`` is their number or the knots themselves."""
    if isinstance(k, Integral) and int(k) >= 3:
        knots = np.unique(_place(np.sort(x), int(k)))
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
    values, counts = np.unique(x, return_counts=True)
    if len(values) <= k + 2:
        return values[1:-1]
    heavy = counts / len(x) >= _HEAVY
    low, high = (False, False) if heavy[1:-1].any() else (bool(heavy[0]), bool(heavy[-1]))
    x = x[x > values[1]] if low else x
    x = x[x < values[-2]] if high else x
    outer = 0.1 if k == 3 else 0.05 if k <= 6 else 0.025
    free = k - low - high
    knots = np.quantile(x, np.linspace(outer if free > 2 else 0.5, 1 - outer, free))
    if free > 1 and 5 <= len(x) < _SMALL_SAMPLE:
        knots[0], knots[-1] = knots[0] if low else x[4], knots[-1] if high else x[-5]
    return np.concatenate([values[1 : 1 + low], knots, values[-1 - high : -1]])


def rcs_columns(x: Array, knots: Array) -> Array:
    """x itself, then one nonlinear column for each knot but the last two."""
    cubes = np.maximum(x[:, None] - knots, 0)
    cubes *= cubes * cubes
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    bends = cubes[:, :-2] - share * cubes[:, [-2]] + (share - 1) * cubes[:, [-1]]
    return np.column_stack([x, bends / (knots[-1] - knots[0]) ** 2])
