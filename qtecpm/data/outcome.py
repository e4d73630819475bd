"""The outcome as ranks on its support, with its labels or detection limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from qtecpm.arguments import as_list, numbers
from qtecpm.data.columns import Column, Level, plain
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing, literal, short

# Values tie within this share of their size, as the rounding of a difference can be that large,
_TIE_SHARE_OF_SIZE = 2e-13
# but not beyond this share of the outcome's range.
_TIE_SHARE_OF_RANGE = 1e-10
# Outside these sizes, squares and their sums overflow or vanish.
_LEAST_SIZE, _GREATEST_SIZE = 1e-100, 1e100


def _tolerance(values: Array, span: float) -> Array:
    """How near two values must be to tie.

    The error is relative to their size. It is wide enough for a difference of two recorded
    numbers, unless that would be coarse beside the outcome's whole range.
    """
    size = np.abs(values)
    last_bits = 2 * np.finfo(float).eps * size
    return np.maximum(last_bits, np.minimum(_TIE_SHARE_OF_SIZE * size, _TIE_SHARE_OF_RANGE * span))


def starts_of_ties(y: Array) -> Array:
    """Which sorted values differ from the one before by more than rounding error."""
    return np.append(True, np.diff(y) > _tolerance(y[1:], y[-1] - y[0]))


@dataclass(frozen=True)
class OutcomeScale:
    """The outcome's distinct values. With ``labels`` they are positions in that list."""

    name: str
    values: Array
    labels: list[Level] | None = None
    lower_limit: float | None = None
    upper_limit: float | None = None

    def locate(self, argument: str, given: object) -> tuple[list[Any], Array]:
        """Thresholds as the user knows them, and as numbers to compare exactly with ``values``."""
        if self.labels is not None:
            spelt = {short(label): position for position, label in enumerate(self.labels)}
            items = [x.item() if hasattr(x, "item") else x for x in as_list(given)]
            wanted = [short(plain(item)) for item in items]
            unknown = [label for label in wanted if label not in spelt]
            if unknown:
                raise InputError(
                    f"{argument} has {listing(unknown)}, but the levels of {self.name!r} are "
                    f"{listing(self.labels, 20)}."
                )
            positions = [spelt[label] for label in wanted]
            return [self.labels[i] for i in positions], np.array(positions, dtype=float)

        asked = numbers(argument, given)
        slack = _tolerance(asked, self.values[-1] - self.values[0])
        # A threshold that ties with an observed value becomes that value.
        last_not_above = np.searchsorted(self.values, asked + slack, "right") - 1
        below = self.values[np.maximum(last_not_above, 0)]
        points = np.where(np.abs(below - asked) <= slack, below, asked)
        if self.lower_limit is not None and (points < self.lower_limit).any():
            raise InputError(
                f"{argument} has {short(points.min())}, below the detection limit of "
                f"{self.name!r}, where the data cannot tell values apart. "
                f"Use {short(self.lower_limit)} or more."
            )
        if self.upper_limit is not None and (points >= self.upper_limit).any():
            raise InputError(
                f"{argument} has {short(points.max())}, at or above the upper detection limit of "
                f"{self.name!r}, where the data cannot tell values apart. "
                f"Use less than {short(self.upper_limit)}."
            )
        return asked.tolist(), points

    def shown(self, points: Array) -> Array:
        """Points of the scale as numbers, or as labels if it has them."""
        if self.labels is None:
            return points
        return np.array(self.labels, dtype=object)[points.astype(int)]

    def cut_labels(self) -> Array:
        """The value that each intercept of a CPM belongs to."""
        return self.shown(self.values[:-1])

    def shown_limits(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The limits of intervals for a quantile. Between labels, they are moved outward."""
        if self.labels is None:
            return lower, upper
        lower, upper = np.clip([np.floor(lower), np.ceil(upper)], 0, len(self.labels) - 1)
        return self.shown(lower), self.shown(upper)

    def side(self, points: Array) -> Array:
        """-1 for points in the mass at the lower limit, 1 at the upper one, else 0."""
        lower = np.nan if self.lower_limit is None else self.lower_limit
        upper = np.nan if self.upper_limit is None else self.upper_limit
        return np.where(points >= upper, 1, 0) - np.where(points <= lower, 1, 0)

    def require_mean(self, asked: str) -> None:
        """Raise unless the outcome has a mean."""
        if self.labels is not None or self.side(self.values[[0, -1]]).any():
            cause = "has values beyond a detection limit" if self.labels is None else "is labelled"
            raise InputError(
                f"{asked}: the mean of {self.name!r} is not defined, as it {cause}. "
                "Use quantiles or probabilities, such as the win probability."
            )


@dataclass(frozen=True)
class Outcome:
    """``order`` sorts the rows by outcome; ``codes`` are the sorted rows' places on the scale."""

    scale: OutcomeScale
    order: Array
    codes: Array
    notes: list[str]
    # As in ``ordinal/censoring.py``, for the sorted rows.
    censored: Array | None = None


def _stated_limits(detection_limit: object) -> list[float | None]:
    """The lower and the upper limit. One number is a lower limit."""
    pair: Sequence[Any] = [detection_limit, None]
    if isinstance(detection_limit, tuple | list):
        pair = detection_limit
    valid = (x is None or (isinstance(x, Real) and np.isfinite(float(x))) for x in pair)
    if len(pair) != 2 or not all(valid):
        raise InputError(
            "detection_limit must be a finite number, or a pair (lower, upper) with None for "
            f"no limit, or for cpm() 'each', not {literal(detection_limit)}."
        )
    return [None if limit is None else float(limit) for limit in pair]


def _pool(
    y: Array, counts: Array, flagged: Array, stated: float | None, sign: int
) -> tuple[Array, float | None, list[str]]:
    """Pool the values beyond the innermost limit. ``sign`` is 1 for lower limits, -1 for upper."""
    # Times the sign, the innermost limit is the greatest on either side.
    candidates = np.unique(sign * y[flagged]).tolist()
    if stated is not None:
        candidates.append(sign * stated)
    if not candidates:
        return y, None, []
    limit = sign * max(candidates)
    beyond = sign * y <= sign * limit + _tolerance(np.array(limit), np.ptp(y))
    moved = int(counts[beyond & (y != limit)].sum())
    where, mark = ("below", "≤") if sign > 0 else ("above", "≥")
    rows = counted(int(counts[beyond].sum()), "row")
    note = f"The category {mark}{short(limit)} holds the {rows} at or {where} the detection limit"
    if len(set(candidates)) > 1:
        note += f", the {'highest' if sign > 0 else 'lowest'} of {len(set(candidates))} limits"
    if moved:
        note += f"; pooling moved {counted(moved, 'row')} reported {where} it"
    return np.where(beyond, limit, y), limit, [note + "."]


def code_outcome(column: Column, name: str, detection_limit: object, counts: Array) -> Outcome:
    """Sort a complete outcome column and find its distinct values. ``counts`` are for notes."""
    lower, upper = _stated_limits(detection_limit)
    labels = None
    notes: list[str] = []
    if column.is_categorical:
        if detection_limit is not None:
            raise InputError(
                f"detection_limit needs a numeric outcome, but {name!r} is categorical. "
                "Merge its lowest categories instead."
            )
        y = column.values.codes.astype(float)
        labels = [plain(label) for label in column.values.categories.tolist()]
    else:
        y = column.values.astype(float, copy=False)
        size = np.abs(y).max()
        if size > _GREATEST_SIZE or 0 < size < _LEAST_SIZE:
            raise InputError(f"{name!r} is of size {size:g}, too extreme to square. Rescale it.")
        side = np.zeros(1) if column.side is None else column.side
        y, lower, notes = _pool(y, counts, np.broadcast_to(side < 0, y.shape), lower, 1)
        y, upper, more = _pool(y, counts, np.broadcast_to(side > 0, y.shape), upper, -1)
        notes += more
        if lower is not None and upper is not None and lower >= upper:
            raise InputError(
                f"The lower detection limit of {name!r} ({short(lower)}) is not below the upper "
                f"one ({short(upper)}). Check detection_limit and any '<' or '>' in the column."
            )

    order = np.argsort(y)
    y = y[order]
    is_new_value = starts_of_ties(y)
    scale = OutcomeScale(name, y[is_new_value], labels, lower, upper)
    if len(scale.values) < 2:
        raise InputError(
            f"The outcome {name!r} has the one value {short(scale.shown(y[:1])[0])} in all "
            f"{counted(len(y), 'complete row')}. It needs two or more: check the column, "
            "subset and detection_limit."
        )
    return Outcome(scale, order, np.cumsum(is_new_value) - 1, notes)
