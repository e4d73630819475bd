"""One column of another library, in a form that pandas takes without losing anything."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from qtecpm.numerics.arrays import Array

# From here on, floats no longer hold every whole number.
EXACT_FLOATS = 2**53

_PandasValues: TypeAlias = Array | pd.api.extensions.ExtensionArray


def library_of(value: object) -> str:
    """The package that a value's type comes from, found without importing it."""
    return type(value).__module__.partition(".")[0]


def as_column(values: Any) -> Any:
    """Convert a polars, Arrow or masked array, or a list. Anything else is returned as it is."""
    if library_of(values) == "polars" and hasattr(values, "dtype"):
        return _from_polars(values)
    if library_of(values) == "pyarrow" and hasattr(values, "null_count"):
        return _with_all_digits(values.to_pandas(), values.to_pylist)
    if isinstance(values, np.ma.MaskedArray) and values.ndim == 1:
        return _with_all_digits(pd.Series(values, copy=True), values.tolist)
    if isinstance(values, list | tuple) and values and pd.api.types.is_scalar(values[0]):
        return _with_all_digits(pd.Series(values), lambda: list(values))
    return values


def _from_polars(column: Any) -> _PandasValues:
    """Convert without pyarrow, which ``to_pandas`` would need."""
    kind = type(column.dtype).__name__
    if kind in ("Int128", "UInt128"):
        return np.array(column.to_list(), dtype=object)
    values = column.to_numpy()
    if kind == "Enum":
        return pd.Categorical(values, column.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return pd.Categorical(values)
    return (
        _with_all_digits(pd.Series(values), column.to_list) if column.dtype.is_integer() else values
    )


def may_have_lost_digits(series: pd.Series) -> bool:
    """Whether a conversion gave floats so large that integers would have been rounded."""
    return series.dtype == np.float64 and bool((series.abs() >= EXACT_FLOATS).any())


def _with_all_digits(converted: pd.Series, originals: Callable[[], list[object]]) -> _PandasValues:
    """One null makes floats of integers, which would merge long identifiers."""
    if may_have_lost_digits(converted):
        return np.array(originals(), dtype=object)
    return converted.to_numpy() if isinstance(converted.dtype, np.dtype) else converted.array


def rounded_identifiers(name: str, values: Array) -> str:
    """The warning for labels so large that their type of float skips whole numbers."""
    bits = min(np.finfo(values.dtype).nmant, np.finfo(float).nmant) + 1
    if not (np.isfinite(values) & (np.abs(values) >= 2**bits)).any():
        return ""
    return (
        f"{name!r} is used as categories, but holds floats beyond 2**{bits}, where different "
        "identifiers may have been rounded to one. Read it from its source again as text, or "
        "with dtype='Int64'."
    )
