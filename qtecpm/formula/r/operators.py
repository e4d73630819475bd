"""The operators on which R and NumPy disagree."""

import operator
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.errors import InputError
from qtecpm.formula.r.values import is_factor, kind_of, logical, numeric, positions


def _is_logical(x: object) -> bool:
    dtype = getattr(x, "dtype", None)
    if dtype == np.dtype(object):
        return kind_of(x) == "logical"
    return isinstance(x, bool) or getattr(dtype, "kind", "") == "b"


def _is_whole(x: object) -> bool:
    return isinstance(x, Integral) or getattr(getattr(x, "dtype", None), "kind", "") in ("i", "u")


def countable(x: Any) -> Any:
    """A condition as 0 or 1. NumPy's True + True is True, and pandas' -True is False."""
    return x * 1 if _is_logical(x) else x


def power(base: Any, exponent: Any) -> Any:
    """R's ^. Between two conditions it is Python's exclusive or."""
    if _is_logical(base) and _is_logical(exponent):
        return logical(base) ^ logical(exponent)
    return numeric(base) ** numeric(exponent)


def exclusive_or(left: Any, right: Any) -> Any:
    """^ in an expression that only Python can read, where its precedence is not a power's."""
    if not (_is_logical(left) and _is_logical(right)):
        raise InputError("this term is read as Python, where ^ is not a power. Write ** for one")
    return logical(left) ^ logical(right)


def _logical_or_bitwise(combine: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    if isinstance(left, set | frozenset):
        return combine(left, right)
    whole = [x for x in (left, right) if _is_whole(x) and not _is_logical(x)]
    is_mask = len(whole) == 2 and not (np.ndim(left) and np.ndim(right))
    if is_mask or (len(whole) == 2 and all(np.isin(x, (0, 1)).all() for x in whole)):
        return combine(left, right)
    return combine(logical(left), logical(right))


def both(left: Any, right: Any) -> Any:
    """R's &. With a constant, as in ``flags & 4``, it is Python's bit mask."""
    return _logical_or_bitwise(operator.and_, left, right)


def either(left: Any, right: Any) -> Any:
    """R's |. With a constant it is Python's."""
    return _logical_or_bitwise(operator.or_, left, right)


def negation(x: Any) -> Any:
    """R's !."""
    return np.logical_not(logical(x))


def inverse(x: Any) -> Any:
    """Python's ~, also for conditions that had missing values."""
    return negation(x) if _is_logical(x) else ~x


def is_in(x: Any, table: Any) -> Any:
    """R's %in%."""
    found = positions(x, table) >= 0
    return pd.Series(found) if np.ndim(x) else found[0]


def equal(left: Any, right: Any) -> Any:
    """R's ==, under which the number 2 equals the text "2"."""
    if not np.ndim(left):
        left, right = right, left
    if np.ndim(left) == 1 and not np.ndim(right):
        if isinstance(right, str) or kind_of(left) == "text":
            return is_in(left, right)
    elif is_factor(left) and is_factor(right):
        return left.astype(object) == right.astype(object)
    return left == right


def unequal(left: Any, right: Any) -> Any:
    """R's !=."""
    return np.logical_not(equal(left, right))
