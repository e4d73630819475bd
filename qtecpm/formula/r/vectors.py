"""R's functions on vectors: making them, choosing between them, and rounding them."""

import builtins
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.errors import InputError
from qtecpm.formula.r.factors import as_character
from qtecpm.formula.r.values import Numbers, Vector, kind_of, logical, numeric
from qtecpm.numerics.arrays import Array

_LONGEST = limits.DENSE_COLUMNS**2
# The slack that R allows a sequence, so that 0.1 + 0.1 + 0.1 reaches 0.3.
_STEP_SLACK = 1e-10
_DECIMAL_BASE = 10.0
# Unlike log(x) / log(base), these are exact at the powers of their base.
_EXACT_LOGARITHMS: dict[object, np.ufunc] = {2: np.log2, 10: np.log10}


def combine(*values: Vector | None, **named: Vector | None) -> Array:
    """R's c()."""
    parts = [np.ravel(x) for x in (*values, *named.values()) if x is not None]
    if any(kind_of(part) == "text" for part in parts):
        return np.concatenate([np.asarray(as_character(part)) for part in parts])
    return np.concatenate(parts) if parts else np.zeros(0)


def sequence(
    from_: float = 1,
    to: float | None = None,
    by: float | None = None,
    length_out: int | None = None,
) -> Array:
    """R's seq(), and its a:b."""
    if to is None and length_out is None:
        from_, to = 1, from_
    if length_out is None and to is not None:
        if by is None:
            by = 1 if to >= from_ else -1
        length_out = int(np.floor((to - from_) / by + _STEP_SLACK)) + 1
    if length_out is None or not 0 < length_out <= _LONGEST:
        raise InputError(f"a sequence must have from 1 to {_LONGEST:,} values")
    if by is None and to is not None:
        return np.linspace(from_, to, int(length_out))
    values = from_ + np.arange(int(length_out)) * (1 if by is None else by)
    return values if to is None else np.clip(values, min(from_, to), max(from_, to))


def if_else(test: Vector, yes: Vector, no: Vector) -> pd.Series:
    """``yes`` where the test holds, else ``no``. A factor gives its labels."""
    if "text" in (kind_of(yes), kind_of(no)):
        yes, no = (np.nan if x is np.nan else as_character(x) for x in (yes, no))
        options = (np.asarray(x, dtype=object) for x in (yes, no))
        return pd.Series(np.where(logical(test), *options), dtype=object)
    if not (np.asarray(yes).dtype == np.asarray(no).dtype == bool):
        yes, no = numeric(yes), numeric(no)
    return pd.Series(np.where(logical(test), yes, no))


def parallel_maximum(*values: Vector, na_rm: bool = False) -> Numbers:
    """R's pmax()."""
    return reduce(np.fmax if na_rm else np.maximum, map(numeric, values))


def parallel_minimum(*values: Vector, na_rm: bool = False) -> Numbers:
    """R's pmin()."""
    return reduce(np.fmin if na_rm else np.minimum, map(numeric, values))


def as_logical(x: Vector) -> Numbers:
    """True for any number but zero."""
    return logical(x)


def logarithm(x: Vector, base: float | None = None) -> Numbers:
    """The natural logarithm, or that to another base."""
    if base is None:
        return np.log(numeric(x))
    if np.isscalar(base) and base in _EXACT_LOGARITHMS:
        return _EXACT_LOGARITHMS[base](numeric(x))
    return np.log(numeric(x)) / np.log(base)


def rounded(x: Any, digits: int | None = None, ndigits: int | None = None) -> Vector:
    """To the nearer of the two candidates as they are stored, and to the even one in a tie."""
    digits = ndigits if digits is None else digits
    if not digits or not np.ndim(x) or np.asarray(x).dtype.kind != "f":
        return np.round(x, digits or 0) if np.ndim(x) else builtins.round(x, digits)
    unit = _DECIMAL_BASE**digits
    size = np.abs(x)
    below = np.floor(size * unit)
    down, up = below / unit, np.ceil(size * unit) / unit
    goes_down = (size - down < up - size) | ((size - down == up - size) & (below % 2 == 0))
    return np.sign(x) * np.where(goes_down, down, up)


def significant(x: Vector, digits: int = 6) -> Numbers:
    """To a number of significant digits."""
    values = numeric(x)
    places = digits - 1 - np.floor(np.log10(np.where(values == 0, 1, np.abs(values))))
    # Two factors, as negative powers of ten are not exact in binary.
    up, down = _DECIMAL_BASE ** np.maximum(places, 0), _DECIMAL_BASE ** np.maximum(-places, 0)
    return np.round(values * up / down) * down / up
