"""R's functions on vectors: making them, choosing between them, and summing them up."""

import builtins
from collections.abc import Callable
from functools import reduce, wraps
from typing import Any

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.errors import InputError
from qtecpm.formula.r.factors import as_character
from qtecpm.formula.r.values import Learnt, kind_of, known, logical, numeric
from qtecpm.numerics.arrays import Array

_LONGEST = limits.DESIGN_COLUMNS**2
# R's nine kinds of sample quantile, by NumPy's names.
_QUANTILE_TYPES = [
    *("inverted_cdf", "averaged_inverted_cdf", "closest_observation"),
    *("interpolated_inverted_cdf", "hazen", "weibull", "linear"),
    *("median_unbiased", "normal_unbiased"),
]


def combine(*values: Any, **named: Any) -> Array:
    """R's c()."""
    parts = [np.ravel(x) for x in (*values, *named.values()) if x is not None]
    if any(kind_of(part) == "text" for part in parts):
        return np.concatenate([as_character(part).to_numpy() for part in parts])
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
        by = (1 if to >= from_ else -1) if by is None else by
        # The slack lets 0.1 + 0.1 + 0.1 reach 0.3.
        length_out = int(np.floor((to - from_) / by + 1e-10)) + 1
    if length_out is None or not 0 < length_out <= _LONGEST:
        raise InputError(f"a sequence must have from 1 to {_LONGEST:,} values")
    if by is None and to is not None:
        return np.linspace(from_, to, int(length_out))
    values = from_ + np.arange(int(length_out)) * (1 if by is None else by)
    return values if to is None else np.clip(values, min(from_, to), max(from_, to))


def if_else(test: Any, yes: Any, no: Any) -> pd.Series:
    """``yes`` where the test holds, else ``no``. A factor gives its labels."""
    if "text" in (kind_of(yes), kind_of(no)):
        yes, no = (np.nan if x is np.nan else as_character(x) for x in (yes, no))
        options = (np.asarray(x, dtype=object) for x in (yes, no))
        return pd.Series(np.where(logical(test), *options), dtype=object)
    if not (np.asarray(yes).dtype == np.asarray(no).dtype == bool):
        yes, no = numeric(yes), numeric(no)
    return pd.Series(np.where(logical(test), yes, no))


def parallel_maximum(*values: Any, na_rm: bool = False) -> Any:
    """R's pmax()."""
    return reduce(np.fmax if na_rm else np.maximum, map(numeric, values))


def parallel_minimum(*values: Any, na_rm: bool = False) -> Any:
    """R's pmin()."""
    return reduce(np.fmin if na_rm else np.minimum, map(numeric, values))


def as_logical(x: Any) -> Any:
    """True for any number but zero."""
    return logical(x)


def logarithm(x: Any, base: float | None = None) -> Any:
    """The natural logarithm, or that to another base."""
    if base is None:
        return np.log(numeric(x))
    exact = {2: np.log2, 10: np.log10}.get(base) if np.isscalar(base) else None  # type: ignore[call-overload]
    return exact(numeric(x)) if exact else np.log(numeric(x)) / np.log(base)


def rounded(x: Any, digits: int | None = None, ndigits: int | None = None) -> Any:
    """To the nearer of the two candidates as they are stored, and to the even one in a tie."""
    digits = ndigits if digits is None else digits
    if not digits or not np.ndim(x) or np.asarray(x).dtype.kind != "f":
        return np.round(x, digits or 0) if np.ndim(x) else builtins.round(x, digits)
    unit = 10.0**digits
    size = np.abs(x)
    below = np.floor(size * unit)
    down, up = below / unit, np.ceil(size * unit) / unit
    goes_down = (size - down < up - size) | ((size - down == up - size) & (below % 2 == 0))
    return np.sign(x) * np.where(goes_down, down, up)


def significant(x: Any, digits: int = 6) -> Any:
    """To a number of significant digits."""
    x = numeric(x)
    places = digits - 1 - np.floor(np.log10(np.where(x == 0, 1, np.abs(x))))
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.round(x * up / down) * down / up


def remembered(summary: Callable[..., Any]) -> Callable[..., Any]:
    """Make a summary keep its value on the fitted rows, so that new rows can be predicted.

    Summaries always skip missing values, so ``na.rm`` has nothing left to decide.
    """

    @wraps(summary)
    def call(*values: Any, learnt: Learnt, **options: Any) -> Any:
        if "value" not in learnt:
            learnt["value"] = summary(*values, **options)
        return learnt["value"]

    return call


def _numbers(*values: Any) -> Array:
    return known(np.concatenate([np.ravel(numeric(x)) for x in values]))


@remembered
def mean(x: Any, *, na_rm: bool = True) -> float:
    """The mean."""
    return float(np.mean(_numbers(x)))


@remembered
def median(x: Any, na_rm: bool = True) -> float:
    """The median."""
    return float(np.median(_numbers(x)))


@remembered
def variance(x: Any, *, na_rm: bool = True) -> float:
    """The variance, with n - 1."""
    return float(np.var(_numbers(x), ddof=1))


@remembered
def standard_deviation(x: Any, na_rm: bool = True) -> float:
    """The standard deviation, with n - 1."""
    return float(np.std(_numbers(x), ddof=1))


@remembered
def quantile(
    x: Any,
    probs: Any = (0, 0.25, 0.5, 0.75, 1),
    na_rm: bool = True,
    names: bool = True,
    type: int = 7,
) -> Any:
    """Sample quantiles."""
    methods = dict(enumerate(_QUANTILE_TYPES, 1))
    return np.quantile(_numbers(x), probs, method=methods[type])  # type: ignore[call-overload]


@remembered
def interquartile_range(x: Any, na_rm: bool = True) -> float:
    """The distance between the quartiles."""
    return float(np.ptp(np.quantile(_numbers(x), [0.25, 0.75])))


def _present(values: tuple[Any, ...]) -> pd.Series:
    return pd.Series(combine(*(x if np.isscalar(x) else list(x) for x in values))).dropna()


@remembered
def greatest(*values: Any, na_rm: bool = True) -> Any:
    """The one greatest value of all the arguments."""
    return _present(values).max()


@remembered
def least(*values: Any, na_rm: bool = True) -> Any:
    """The one least value of all the arguments."""
    return _present(values).min()


@remembered
def extremes(*values: Any, na_rm: bool = True) -> Any:
    """R's range() of a column. Of whole numbers alone it is Python's."""
    if not any(map(np.ndim, values)):
        return builtins.range(*values)
    return np.array([_numbers(*values).min(), _numbers(*values).max()])
