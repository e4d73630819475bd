"""Multiple imputations: completed copies of the same rows."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.data.columns import Column, clean, levels_of
from qtecpm.data.frames import as_frame, named_column
from qtecpm.data.source import Source, read_weights
from qtecpm.data.uses import Use
from qtecpm.data.value_labels import blaming_value_labels
from qtecpm.errors import InputError, QtecpmError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing, short
from qtecpm.progress import with_progress

_Coded = TypeVar("_Coded")
_STILL_MISSING = (
    "An imputation must be complete, with each term defined. Leave the incomplete original out of "
    "the list, impute those values too, or leave their rows out with subset. For lost outcomes, "
    "qte() takes observed='~ ...'."
)
# An outcome with up to this many values, each in several rows, has no values between them.
_FEW_VALUES, _ROWS_A_VALUE = 20, 5
# Two copies of a column are unrelated below this Cohen's kappa, which is about the share recorded.
_UNRELATED = 0.15
# Imputed values do not merely trade places by chance, if this many distinct ones are involved.
_TRADED_VALUES = 10


def read_frames(data: object) -> list[pd.DataFrame]:
    """Private copies of the caller's one frame, or of each imputation in a list."""
    if not isinstance(data, list | tuple):
        return [as_frame(data)]
    if len(data) < 2:
        raise InputError(
            f"data is a list of {counted(len(data), 'frame')}, but pooling needs two or more "
            "imputations. Pass them all, or for one data set pass the frame itself."
        )
    if len(data) > limits.IMPUTATIONS:
        raise InputError(
            f"data is a list of {len(data):,} imputations, and the limit is "
            f"{limits.IMPUTATIONS:,}. Pass fewer: 100 are nearly always enough."
        )
    frames = []
    for position, given in enumerate(data):
        with in_imputation(position):
            frames.append(as_frame(given))
        _require_same_rows(frames[0], frames[-1], position)
    return frames


def _require_same_rows(first: pd.DataFrame, frame: pd.DataFrame, position: int) -> None:
    which = f"Imputation {position + 1}"
    if len(frame) != len(first):
        raise InputError(
            f"{which} has {counted(len(frame), 'row')}, but imputation 1 has {len(first):,}. Their "
            "lengths must agree, as each is a completed copy of the same rows. To choose rows by "
            "an imputed column, keep them all and pass its name to by."
        )
    if unshared := [*first.columns.symmetric_difference(frame.columns, sort=False)]:
        raise InputError(
            f"{which} and imputation 1 have different columns: only one has {listing(unshared)}. "
            "Give each the same columns."
        )
    if not frame.index.equals(first.index):
        raise InputError(
            f"{which} and imputation 1 differ in their index, so their rows may not be the same. "
            "Index each by the row's identifier, as with .set_index('.id').sort_index(), or use "
            ".reset_index(drop=True) if the rows are in the same order."
        )


@contextmanager
def in_imputation(position: int) -> Iterator[None]:
    """Name the imputation in any of our errors. Users count them from one."""
    try:
        yield
    except QtecpmError as error:
        error.args = (f"In imputation {position + 1}: {error}",)
        raise


class Imputations:
    """The frames alone are kept, so that memory does not grow with what is read from them."""

    def __init__(self, frames: Sequence[pd.DataFrame], first: Source, weights: object) -> None:
        self.frames, self.first = frames, first
        self._weights_name = weights if isinstance(weights, str | int) else None
        self._weights = read_weights(first, weights)
        name = first.frequencies.name if first.frequencies else None
        if name in first.frame.columns and not all(x[name].equals(frames[0][name]) for x in frames):
            raise InputError(
                f"freq_weights: {name!r} differs between imputations. Each is a completed copy of "
                "the same rows, so give each the same counts."
            )
        # Warnings about the imputations as a whole, found by ``learn``.
        self.warnings: list[str] = []

    def __len__(self) -> int:
        return len(self.frames)

    def each(
        self, work: Callable[[int, Source], _Coded], progress: bool | None = None
    ) -> Iterator[_Coded]:
        """``work`` on each imputation and its position. Any error will name the imputation."""
        for position in with_progress(len(self), "Imputations", progress):
            frame = self.frames[position]
            with in_imputation(position), blaming_value_labels(frame):
                done = work(position, self.first.with_frame(frame, _STILL_MISSING))
            yield done
            # The next imputation's designs must not be made beside this one's.
            del done

    def weights(self, source: Source) -> tuple[str, Column] | None:
        """Those that were given by name are each imputation's own."""
        if self._weights_name is None or isinstance(source, _Spanning):
            return self._weights
        return read_weights(source, self._weights_name)

    def learn(self, code: Callable[[Source], _Coded]) -> _Coded:
        """``code`` of the data that give all imputations their knots and levels."""
        try:
            spanning = _Spanning(self)
            coded = code(spanning)
        except QtecpmError:
            # One imputation is usually to blame, and its own error says more.
            deque(self.each(lambda _, source: code(source), progress=False), maxlen=0)
            raise
        self.warnings += spanning.check_rows()
        return coded


class _Spanning(Source):
    """The first imputation, changed as little as it takes to span the others' values."""

    def __init__(self, imputations: Imputations) -> None:
        vars(self).update(vars(imputations.first.with_frame(imputations.frames[0], _STILL_MISSING)))
        self._frames, self._warnings = imputations.frames, imputations.warnings
        # For each column that was read, the imputations in which it is unrelated to the first's,
        # and those in which it has the same values in other rows.
        self._unrelated: dict[Hashable, list[int]] = {}
        self._moved: dict[Hashable, list[int]] = {}

    def column(self, name: Hashable, use: Use, where: str) -> Column:
        if (name, use) not in self._cleaned:
            first, *others = (named_column(frame, name, where) for frame in self._frames)
            self._unrelated.setdefault(name, [])
            if differing := {i: x for i, x in enumerate(others, 1) if not x.equals(first)}:
                copies = map(self.in_subset, [first, *differing.values()])
                stacked = pd.concat(copies, ignore_index=True)
                together = clean(stacked, str(name), use)
                if use is Use.OUTCOME:
                    self._warnings += _check_fractions(str(name), together, len(self.index))
                self._compare(name, together, list(differing))
                picks = _spanning_rows(together, len(self.index), use is Use.CATEGORY)
                self._cleaned[name, use] = together.take(picks, keep_levels=True)
        return super().column(name, use, where)

    def _compare(self, name: Hashable, together: Column, positions: list[int]) -> None:
        """Keep what a stacked column says about whether these imputations have the first's rows."""
        if together.missing.all():
            return
        values = together.values.codes if together.is_categorical else together.values
        first, *copies = np.where(together.missing, np.inf, values).reshape(len(positions) + 1, -1)
        chance = np.square(np.unique(first, return_counts=True)[1] / len(first)).sum()
        for position, copy in zip(positions, copies, strict=True):
            differs = copy != first
            if differs.mean() > (1 - _UNRELATED) * (1 - chance):
                self._unrelated[name].append(position)
            old, new = np.sort(first[differs]), np.sort(copy[differs])
            if np.array_equal(old, new) and len(np.unique(old)) >= _TRADED_VALUES:
                self._moved.setdefault(name, []).append(position)

    def check_rows(self) -> list[str]:
        """The warning for copies whose rows are in another order, or are other people's."""
        for position in range(1, len(self._frames)):
            names = [name for name, found in self._unrelated.items() if position in found]
            # One column may be drawn afresh in every row, as plausible values are.
            if len(names) <= max(len(self._unrelated) / 2, 1):
                names = [name for name, found in self._moved.items() if position in found]
            if names:
                return [
                    f"The rows of imputation {position + 1} do not line up with those of "
                    f"imputation 1, to judge by {listing(names)}. Pooling needs completed copies "
                    "of the same people, and subset and any arrays need them in one order. Sort "
                    "each by the rows' identifier. If they are different samples, join them with "
                    "pd.concat."
                ]
        return []


def _check_fractions(name: str, together: Column, rows: int) -> list[str]:
    """The warning for a discrete outcome that was imputed as if it were continuous."""
    if together.is_categorical:
        return []
    copies = together.values.reshape(-1, rows)
    is_recorded = (copies == copies[0]).all(axis=0)
    recorded = np.unique(copies[0, is_recorded & ~together.missing[:rows]])
    is_discrete = 0 < len(recorded) <= min(_FEW_VALUES, is_recorded.sum() / _ROWS_A_VALUE)
    if not is_discrete or not (copies[:, ~is_recorded] % 1).any() or (recorded % 1).any():
        return []
    return [
        f"{name!r} was recorded as {listing(map(short, recorded.tolist()), quote=False)}, but "
        "imputed as fractions, which distorts its risks and quantiles. Impute it as a category or "
        "by matching, or in qte() leave its gaps to observed."
    ]


def _spanning_rows(together: Column, rows: int, as_categories: bool) -> Array:
    """The first ``rows`` of a stacked column, with the extremes or the absent levels brought in.

    Any missing value is brought in too, so that it is noticed at once.
    """
    picks, known = np.arange(rows), np.flatnonzero(~together.missing)
    own = known[known < rows]
    if own.size and (as_categories or together.is_categorical):
        codes = levels_of(together.take(known))[0]
        own_codes = codes[: len(own)]
        levels, firsts = np.unique(codes, return_index=True)
        absent = known[firsts[~np.isin(levels, own_codes)]]
        spare = np.delete(own, np.unique(own_codes, return_index=True)[1])
        picks[spare[: len(absent)]] = absent[: len(spare)]
    elif own.size:
        for extreme in (np.argmin, np.argmax):
            picks[own[extreme(together.values[own])]] = known[extreme(together.values[known])]
    if together.missing[rows:].any():
        lacking = rows + together.missing[rows:].argmax()
        picks[lacking % rows] = lacking
    return picks
