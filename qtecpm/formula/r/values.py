"""How R turns a value of one type into another. Columns are pandas Series."""

from numbers import Real
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qtecpm import limits
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import Repeated, ones
from qtecpm.phrases import counted

# A vector as R's functions get it: a column, an array, a list or one value.
Vector: TypeAlias = pd.Series | ArrayLike
# What ``numeric`` and ``logical`` give. One value comes as a NumPy scalar, which acts as an array.
Numbers: TypeAlias = pd.Series | Array


class State(dict[str, Any]):
    """What one call in a formula learnt from the fitted rows. It is empty at the first evaluation.

    With frequency weights, ``counts`` has those of the rows that it learns from.
    """

    def __init__(self, counts: Array | None = None) -> None:
        self.counts = counts

    def part(self, name: str) -> "State":
        """That of one of several things that the call learns."""
        return self.setdefault(name, State(self.counts))

    def counts_of(self, x: object) -> Array:
        """How many rows each entry of an argument stands for. A constant's stand for one."""
        rows = len(np.atleast_1d(np.asarray(x)))
        if self.counts is not None and rows == len(self.counts):
            return self.counts
        if self.counts is not None and isinstance(x, pd.Series):
            raise InputError(
                "it is given only some of the rows, whose freq_weights it cannot know. Compute "
                "its value first"
            )
        return ones(rows)

    def repeated(self, x: object) -> Repeated:
        """The values of an argument that are not missing, as often as their rows count."""
        values = np.ravel(numeric(x))
        is_known = ~np.isnan(values)
        if self.counts is None:
            return Repeated.of(values[is_known])
        counts = self.counts_of(x)
        return Repeated.of(values[is_known], counts.repeat(len(values) // len(counts))[is_known])


def is_factor(x: object) -> TypeGuard[pd.Series]:
    """Whether ``x`` is categorical."""
    return isinstance(getattr(x, "dtype", None), pd.CategoricalDtype)


def kind_of(x: object) -> str:
    """One of "logical", "number" and "text". Factors count as their labels do."""
    if is_factor(x):
        x = pd.Categorical(x).categories
    found = pd.api.types.infer_dtype(np.ravel(np.asarray(x)), skipna=True)
    if found == "boolean":
        return "logical"
    return "text" if found in ("string", "mixed", "interval") else "number"


def numeric(x: object) -> Numbers:
    """``x`` as floats, which cannot overflow as integers do. A Series stays one."""
    try:
        values = np.asarray(x, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "it needs numbers, and was given text or categories. For the number of each "
            "category, write as.numeric(factor(x))"
        ) from None
    if isinstance(x, pd.Series):
        return pd.Series(values, x.index)
    # This index makes a scalar of an array without dimensions, and leaves any other as it is.
    return values[()]


def logical(x: object) -> Numbers:
    """``x`` as true or false, where any number but zero is true."""
    return x if getattr(x, "dtype", None) == np.dtype(bool) else numeric(x) != 0


def label(value: object) -> str:
    """One value as R writes it."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    return f"{value:z.15g}" if isinstance(value, float) else str(value)


def as_number(text: str) -> float:
    """The number that ``text`` spells, or NaN."""
    if text.isalpha():
        return {"TRUE": 1.0, "FALSE": 0.0}.get(text, np.nan)
    try:
        return float(text)
    except ValueError:
        return np.nan


def positions(x: object, table: object) -> Array:
    """Each value's position in ``table``, or -1, as R's ``match`` finds it.

    Text matches text. Other values match as they are written, or else by number: a column of
    "01" and "02" has been read as 1 and 2 by the time that a formula sees it.
    """
    codes, values = pd.factorize(x if isinstance(x, pd.Series) else np.ravel(np.asarray(x)))
    entries = np.ravel(np.asarray(table, dtype=object))
    # Backwards, so that the first of equal entries is the one that stays.
    listed = list(enumerate(entries))[::-1]
    by_label = {label(entry): i for i, entry in listed if not pd.isna(entry)}
    by_number = {
        as_number(text): i for text, i in by_label.items() if not np.isnan(as_number(text))
    }
    if kind_of(x) == kind_of(entries) == "text" and not is_factor(x):
        by_number = {}

    if values.dtype.kind in "if" and len(values) > limits.DESIGN_COLUMNS:
        # Too many to be levels, and to be looked up one by one.
        found = np.append([*by_number.values()], -1)[pd.Index([*by_number]).get_indexer(values)]
    else:
        texts = map(label, values)
        found = np.array([by_label.get(t, by_number.get(as_number(t), -1)) for t in texts])
    # A missing value has the code -1, so it picks the appended place of the table's own NA.
    absent = np.flatnonzero(pd.isna(entries))
    place_of_missing = absent[0] if len(absent) else -1
    return np.append(found, place_of_missing).astype(np.intp)[codes]


def count(argument: str, value: object, least: int) -> int:
    """A number of columns, knots or intervals."""
    if not isinstance(value, Real) or not float(value).is_integer() or float(value) < least:
        raise InputError(f"{argument} must be a whole number, {least} or more, not {value}")
    if float(value) > limits.DENSE_COLUMNS:
        raise InputError(
            f"{argument} is {value}, and the limits allow {limits.DENSE_COLUMNS:,} columns"
        )
    return int(float(value))


def variable(x: object) -> Array:
    """The one column of numbers that a spline or polynomial is made from. NaN stays."""
    values = np.asarray(numeric(x))
    if values.ndim != 1:
        raise InputError("its first argument must be one column of numbers")
    if np.isinf(values).any():
        raise InputError(f"its variable is infinite in {counted(np.isinf(values).sum(), 'row')}")
    return values


def known(values: Array) -> Array:
    """The values that are not missing."""
    return values[~np.isnan(values)]
