"""Checks of the arguments that users pass."""

import difflib
import functools
import inspect
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sized
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from qtecpm import limits
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing, literal, short

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
# How alike a name must be to be suggested, from 0 to 1.
_ALIKE = 0.5


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    folded = {str(item).strip().casefold(): str(item) for item in known}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=_ALIKE)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def choice(argument: str, value: object, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of the named choices."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(
        f"{argument}={literal(value)} is not known. Choose from {listing(choices, 20)}."
    )


def no_unknown(where: str, given: Iterable[object], known: Collection[str]) -> None:
    """Refuse keywords that would otherwise be ignored."""
    for name in given:
        if name not in known:
            raise InputError(
                f"{where} has no keyword {name!r}.{suggestion(name, known)} "
                f"It takes {listing(known, 20)}."
            )


def strict(method: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a public function answer an unknown keyword with our error, and the known ones."""
    known = [x for x in inspect.signature(method).parameters if x not in ("self", "cls")]
    name = method.__qualname__.removesuffix(".__init__")

    @functools.wraps(method)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        no_unknown(f"{name}()", kwargs, known)
        return method(*args, **kwargs)

    return checked


def flag(argument: str, value: object) -> bool:
    """Return ``value`` if it is True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"{argument} must be True or False, not {literal(value)}.")


def text(argument: str, value: object) -> str | None:
    """Return ``value`` if it is text or None."""
    if value is None or isinstance(value, str):
        return value
    raise InputError(f"{argument} must be text, not {literal(value)}.")


def whole_number(argument: str, value: object, least: int) -> int:
    """Return ``value`` if it is an integer of at least ``least``."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise InputError(
        f"{argument} must be a whole number of at least {least}, not {literal(value)}."
    )


def decimal_places(digits: object) -> int | None:
    """The argument ``digits``, where None leaves the choice to us."""
    places = None if digits is None else whole_number("digits", digits, 0)
    if places is not None and places > limits.DIGITS:
        raise InputError(f"digits is {places:,}, and the limit is {limits.DIGITS:,}. Use fewer.")
    return places


def require_few(argument: str, values: object, most: int) -> None:
    """Refuse too many values before any is read, as a range takes no memory until then."""
    is_scalar = getattr(values, "ndim", None) == 0
    if isinstance(values, Sized) and not is_scalar and len(values) > most:
        raise InputError(
            f"{argument} has {len(values):,} values, and the limit is {most:,}. Ask for fewer in "
            "each call."
        )


def job_count(n_jobs: object) -> int | None:
    """joblib's number of workers."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {literal(n_jobs)}."
        )
    return None if n_jobs is None else int(n_jobs)


def fraction(argument: str, value: object, below: float = 1.0) -> float:
    """Return ``value`` if it lies strictly between 0 and ``below``."""
    if isinstance(value, Real) and 0 < float(value) < below:
        return float(value)
    raise InputError(
        f"{argument} must be a number strictly between 0 and {below:g}, not {literal(value)}."
    )


def as_list(value: object) -> list[Any]:
    """One item or many, as a list. None is no items."""
    if value is None:
        return []
    if isinstance(value, np.ndarray):
        value = np.atleast_1d(value)
    return [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)


def numbers(argument: str, value: object) -> Array:
    """One finite number or many, as a vector."""
    if isinstance(value, np.ndarray) and np.ma.is_masked(value):
        raise InputError(f"{argument} has masked entries. Leave them out, as with .compressed().")
    if getattr(value, "dtype", object) == np.dtype(float):
        array = np.array(value)
        if array.ndim == 1 and np.isfinite(array).all():
            return array
    require_few(argument, value, limits.LISTED_VALUES)
    items = as_list(value)
    bad = [x for x in items if not (isinstance(x, Real | np.bool_) and np.isfinite(float(x)))]
    if bad:
        raise InputError(f"{argument} must be finite numbers, but has {listing(bad)}.")
    return np.array([float(str(x)) if isinstance(x, np.float32) else float(x) for x in items])


def quantile_levels(argument: str, value: object) -> Array:
    """One quantile level or many, as a vector."""
    levels = numbers(argument, value)
    outside = levels[(levels <= 0) | (levels >= 1)]
    if outside.size:
        raise InputError(
            f"{argument} must lie strictly between 0 and 1, but has {listing(outside.tolist())}. "
            "The median is 0.5."
        )
    return levels


def as_path(path: object) -> Path:
    """A path argument."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not {type(path).__name__}.")
    try:
        # "~" before an unknown user stays as it is, as in a shell.
        name = os.fsdecode(os.path.expanduser(path))
        is_possible = b"\0" not in os.fsencode(name)
    except ValueError:
        is_possible = False
    if not is_possible:
        raise InputError(f"path={path!r} has a character that no file name can. Choose another.")
    return Path(name)


def require_distinct(argument: str, values: Iterable[object]) -> None:
    """Refuse values that would give two effects the same label."""
    repeated = [label for label, count in Counter(map(short, values)).items() if count > 1]
    if repeated:
        raise InputError(f"{argument} repeats {listing(repeated, quote=False)}. Give each once.")
