"""What ``Mean`` averages: a score for each of the outcome's values."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.arguments import suggestion
from qtecpm.data.columns import plain
from qtecpm.data.outcome import OutcomeScale
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing, literal, short


def _key(value: object) -> str:
    """A flag is stored as 0 or 1."""
    value = plain(value.item() if isinstance(value, np.generic) else value)
    return short(int(value) if isinstance(value, bool) else value)


class Utilities:
    """A number for each category, or for each value of a discrete outcome."""

    name = "utility"

    def __init__(self, given: Mapping[Any, Any] | pd.Series) -> None:
        self._by_key: dict[str, float] = {}
        for category, utility in given.items():
            if not (isinstance(utility, Real | np.bool_) and np.isfinite(float(utility))):
                raise InputError(
                    f"Mean(of=) gives {literal(category)} the utility {literal(utility)}. Give "
                    "each category a finite number."
                )
            if _key(category) in self._by_key:
                raise InputError(f"Mean(of=) has {literal(category)} twice. Give each once.")
            self._by_key[_key(category)] = float(utility)

    def words(self, outcome: OutcomeScale) -> str:
        return "mean utility"

    def at(self, outcome: OutcomeScale, label: str) -> Array:
        """Those of the outcome's values. A number that no row has may be given too."""
        keys = [*map(_key, outcome.shown(outcome.values[: len(self._by_key) + 1]).tolist())]
        known = [*map(_key, outcome.labels or [])]
        if unknown := [key for key in self._by_key if known and key not in known]:
            raise InputError(
                f"{label} gives a utility to {listing(unknown)}, but the categories of "
                f"{outcome.name!r} are {listing(known, 20)}.{suggestion(unknown[0], known)}"
            )
        if lacking := [key for key in keys if key not in self._by_key]:
            raise InputError(
                f"{label} has no utility for {listing(lacking)}. Give one to each value of "
                f"{outcome.name!r}, or for a continuous outcome give Mean a function."
            )
        return np.array([self._by_key[key] for key in keys])


class FunctionScores:
    """A user's function. Its values are kept, as it may not pickle, or may change later."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        name = getattr(function, "__name__", "")
        self.name = name if name.isidentifier() else "f"
        self._function: Callable[[Any], Any] | None = function
        self._outcomes = self._scores = np.zeros(0)

    def __deepcopy__(self, memo: object) -> "FunctionScores":
        """Each fit has its own table."""
        return self if self._function is None else FunctionScores(self._function)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_function": None} if len(self._outcomes) else vars(self)

    def words(self, outcome: OutcomeScale) -> str:
        return f"mean of {self.name}({outcome.name})"

    def at(self, outcome: OutcomeScale, label: str) -> Array:
        """Its values. Each imputation may bring new outcomes."""
        if outcome.labels is not None:
            raise InputError(
                f"{label} needs numbers, but {outcome.name!r} has categories. Give Mean a dict of "
                "each category's utility."
            )
        if np.array_equal(outcome.values, self._outcomes):
            return self._scores
        if len(new := np.setdiff1d(outcome.values, self._outcomes, assume_unique=True)):
            outcomes = np.append(self._outcomes, new)
            scores = np.append(self._scores, self._checked(new, outcome.name, label))
            order = np.argsort(outcomes, kind="stable")
            self._outcomes, self._scores = outcomes[order], scores[order]
        return self._scores[self._outcomes.searchsorted(outcome.values)]

    def _checked(self, values: Array, outcome: str, label: str) -> Array:
        scores, ends = self._run(values, outcome, label), [0, len(values) // 2, -1]
        if not np.isfinite(scores).all():
            undefined = listing(map(short, values[~np.isfinite(scores)].tolist()), 3, quote=False)
            raise InputError(
                f"The function of {label} is NaN or infinite where {outcome!r} is {undefined}. "
                "Give Mean one that has a value for every outcome."
            )
        alone = [self._run(values[[i]], outcome, label).item() for i in ends]
        if not np.allclose(alone, scores[ends], rtol=1e-9, atol=0):
            raise InputError(
                f"The function of {label} depends on the other outcomes, as y - y.mean() does, or "
                "is random. Give Mean a function of one outcome alone, or subclass Measure."
            )
        return scores

    def _run(self, values: Array, outcome: str, label: str) -> Array:
        assert self._function is not None
        try:
            with np.errstate(all="ignore"):
                try:
                    found = self._function(values.copy())
                except Exception:  # It may take one number at a time, as math.log does.
                    found = np.frompyfunc(self._function, 1, 1)(values)
                if np.iscomplexobj(found):
                    raise ValueError("its result is complex")
                scores: Array = np.ma.asarray(found, dtype=float).filled(np.nan)
        except Exception as error:  # A user's code can fail in any way.
            raise InputError(
                f"The function of {label} fails on some value of {outcome!r}, with "
                f"{type(error).__name__}: {error}. Give Mean one that has a value for every "
                "outcome."
            ) from error
        if scores.size != len(values):
            raise InputError(
                f"The function of {label} must give one number for each outcome, as np.log does. "
                "For a summary of all of them, subclass Measure."
            )
        return scores.ravel()
