"""The operators on which R and NumPy disagree."""

import operator
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.errors import InputError
from qtecpm.formula.r.values import Numbers, Vector, is_factor, kind_of, logical, numeric, positions


def _is_logical(x: object) -> bool:
    dtype = getattr(x, "dtype", None)
    if dtype == np.dtype(object):
        return kind_of(x) == "logical"
    return isinstance(x, bool) or getattr(dtype, "kind", "") == "b"


def _is_whole(x: object) -> bool:
    return isinstance(x, Integral) or getattr(getattr(x, "dtype", None), "kind", "") in ("i", "u")


def countable(x: Any) -> Vector:
    """A condition as 0 or 1. NumPy's True + True is True, and pandas' -True is False."""
    # Unlike astype(int), this takes a bool, an array or a Series, and keeps missing values.
    return x * 1 if _is_logical(x) else x


def power(base: Vector, exponent: Vector) -> Numbers:
    """R's ^. Between two conditions it is Python's exclusive or."""
    if _is_logical(base) and _is_logical(exponent):
        return logical(base) ^ logical(exponent)
    return numeric(base) ** numeric(exponent)


def exclusive_or(left: Vector, right: Vector) -> Numbers:
    """^ in an expression that only Python can read, where its precedence is not a power's."""
    if not (_is_logical(left) and _is_logical(right)):
        raise InputError("this term is read as Python, where ^ is not a power. Write ** for one")
    return logical(left) ^ logical(right)


def _logical_or_bitwise(
    combine: Callable[[Vector, Vector], Vector], left: Vector, right: Vector
) -> Vector:
    if isinstance(left, set | frozenset):
        return combine(left, right)
    if all(_is_whole(x) and not _is_logical(x) for x in (left, right)):
        has_constant = np.ndim(left) == 0 or np.ndim(right) == 0
        if has_constant or all(np.isin(x, (0, 1)).all() for x in (left, right)):
            return combine(left, right)
    return combine(logical(left), logical(right))


def both(left: Vector, right: Vector) -> Vector:
    """R's &. With a constant, as in ``flags & 4``, it is Python's bit mask."""
    return _logical_or_bitwise(operator.and_, left, right)


def either(left: Vector, right: Vector) -> Vector:
    """R's |. With a constant it is Python's."""
    return _logical_or_bitwise(operator.or_, left, right)


def negation(x: Vector) -> Numbers:
    """R's !."""
    return np.logical_not(logical(x))


def inverse(x: Numbers) -> Numbers:
    """Python's ~, also for conditions that had missing values."""
    return negation(x) if _is_logical(x) else ~x


def is_in(x: Vector, table: object) -> Numbers:
    """R's %in%."""
    found = positions(x, table) >= 0
    return pd.Series(found) if np.ndim(x) else found[0]


def equal(left: Vector, right: Vector) -> Vector:
    """R's ==, under which the number 2 equals the text "2"."""
    if not np.ndim(left):
        left, right = right, left
    if np.ndim(left) == 1 and not np.ndim(right):
        if isinstance(right, str) or kind_of(left) == "text":
            return is_in(left, right)
    elif is_factor(left) and is_factor(right):
        # pandas compares two factors only if they have the same levels.
        return left.astype(object) == right.astype(object)
    return left == right


def unequal(left: Vector, right: Vector) -> Vector:
    """R's !=."""
    return np.logical_not(equal(left, right))
