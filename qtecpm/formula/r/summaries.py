"""R's functions that give one value for all rows, such as ``mean`` and ``quantile``."""

import builtins
from collections.abc import Callable, Iterable
from functools import wraps
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qtecpm.errors import InputError
from qtecpm.formula.r.values import State, Vector, known, numeric
from qtecpm.formula.r.vectors import combine
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import Repeated

_Summary = TypeVar("_Summary")

_QUARTILES = (0.25, 0.75)


def remembered(summary: Callable[..., _Summary]) -> Callable[..., _Summary]:
    """Make a summary keep its value on the fitted rows, so that new rows can be predicted.

    Summaries always skip missing values, so ``na.rm`` has nothing left to decide.
    """

    @wraps(summary)
    def call(*values: Vector, state: State, **options: object) -> _Summary:
        if "value" not in state:
            state["value"] = summary(*values, **options)
        return state["value"]

    return call


def of_rows(summary: Callable[..., _Summary]) -> Callable[..., _Summary]:
    """The same for one that gets its first argument with each value as often as its row counts."""

    @wraps(summary)
    def call(x: Vector, *more: object, state: State, **options: object) -> _Summary:
        if "value" not in state:
            state["value"] = summary(state.repeated(x), *more, **options)
        return state["value"]

    return call


def _numbers(*values: Vector) -> Array:
    return known(np.concatenate([np.ravel(numeric(x)) for x in values]))


@of_rows
def mean(x: Repeated, trim: float = 0, na_rm: bool = True) -> float:
    """The mean, without the share ``trim`` at each end."""
    if np.ndim(trim) or isinstance(trim, bool):
        raise InputError("its second argument, trim, must be one number")
    cut = min(int(len(x) * trim), (len(x) - 1) // 2)
    return (x.trimmed(cut) if cut > 0 else x).mean()


@of_rows
def median(x: Repeated, na_rm: bool = True) -> float:
    """The median."""
    return float(x.quantile(0.5))


@of_rows
def variance(x: Repeated, *, na_rm: bool = True) -> float:
    """The variance, with n - 1."""
    return x.variance()


@of_rows
def standard_deviation(x: Repeated, na_rm: bool = True) -> float:
    """The standard deviation, with n - 1."""
    return float(np.sqrt(x.variance()))


@of_rows
def quantile(
    x: Repeated,
    probs: ArrayLike = (0, 0.25, 0.5, 0.75, 1),
    na_rm: bool = True,
    names: bool = True,
    type: int = 7,
) -> Array | float:
    """Sample quantiles."""
    return _quantiles(x, probs, type)


def _quantiles(x: Repeated, probs: ArrayLike, kind: int) -> Any:
    if np.min(probs) < 0 or np.max(probs) > 1:
        raise InputError("its probs must be from 0 to 1")
    if kind not in range(1, 10):
        raise InputError(f"its type must be a whole number from 1 to 9, not {kind}")
    return x.quantile(probs, int(kind))


@of_rows
def interquartile_range(x: Repeated, na_rm: bool = True, type: int = 7) -> float:
    """The distance between the quartiles."""
    return float(np.ptp(_quantiles(x, _QUARTILES, type)))


def _present(values: Iterable[Any]) -> pd.Series:
    return pd.Series(combine(*(x if np.isscalar(x) else list(x) for x in values))).dropna()


@remembered
def greatest(*values: Vector, na_rm: bool = True) -> float | str:
    """The one greatest value of all the arguments."""
    return _present(values).max()


@remembered
def least(*values: Vector, na_rm: bool = True) -> float | str:
    """The one least value of all the arguments."""
    return _present(values).min()


@remembered
def extremes(*values: Any, na_rm: bool = True, finite: bool = False) -> Array | range:
    """R's range(). Of whole numbers alone it is Python's."""
    if all(isinstance(x, Integral) for x in values):
        return builtins.range(*values)
    numbers = _numbers(*values)
    kept = numbers[np.isfinite(numbers)] if finite else numbers
    return np.array([kept.min(), kept.max()])
