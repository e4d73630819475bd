"""Arms, subgroups and clusters as integer codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qtecpm import limits
from qtecpm.data.columns import Column, Level, levels_of, plain
from qtecpm.data.controls import likelier_control
from qtecpm.data.exports import SAS_ZERO
from qtecpm.data.missing_labels import non_answers
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing, literal, short

_MISSING_MARKS = ("n/a", "#n/a", "na", "<na>", "nan", "null", ".")
_MANY_VALUES = "For a continuous dose, list those to compare with doses=[...]. Or group its values."
# From here on, the 15 digits of a label do not tell whole numbers apart.
_LONG_NUMBER = 1e15
# More distinct floats than this are a continuous variable, which no rounding makes into groups.
_MOST_TO_MERGE = 10 * limits.SUBGROUPS


@dataclass(frozen=True)
class Arms:
    """The treatment's name and values, with the control first."""

    name: str
    values: list[Level]

    @property
    def labels(self) -> list[str]:
        """Each arm's value as text."""
        return [short(value) for value in self.values]

    def named(self, arm: int) -> str:
        """An arm in words, such as ``qsmk=1``."""
        return f"{self.name}={self.labels[arm]}"

    def contrast(self, arm: int) -> str:
        """An arm against the control, such as ``B vs A``."""
        return f"{self.labels[arm]} vs {self.labels[0]}"

    def find(self, value: Any, argument: str) -> int:
        """The position of the arm that an argument names."""
        if np.ndim(value) == 0:
            for arm, known in enumerate(self.values):
                # "is True", as comparing with pd.NA gives neither true nor false.
                if short(plain(value)) == short(known) or (value == known) is True:
                    return arm
            if isinstance(value, str) and value.startswith(f"{self.name}="):
                return self.find(value.removeprefix(f"{self.name}="), argument)
            if isinstance(value, np.generic):
                return self.find(value.item(), argument)
            if isinstance(value, float) and value == SAS_ZERO:
                return self.find(0, argument)
        raise InputError(
            f"{argument} names {literal(value)}, which is not an arm of {self.name!r} in the "
            f"complete rows. The arms are {listing(self.values, limits.ARMS)}."
        )


@dataclass(frozen=True)
class LabelledArms(Arms):
    """``alone`` names each arm by itself, and ``in_pairs`` beside another."""

    alone: list[str]
    in_pairs: list[str]

    @property
    def labels(self) -> list[str]:
        return self.in_pairs

    def named(self, arm: int) -> str:
        return self.alone[arm]


def _distinct_labels(column: Column) -> tuple[Array, Sequence[object]]:
    """Codes and levels, where numbers that differ only by rounding error are one level."""
    codes, levels = levels_of(column)
    if column.values.dtype.kind != "f" or len(levels) > _MOST_TO_MERGE:
        return codes, levels
    shown = [float(short(level)) for level in levels]
    if any(abs(x) >= _LONG_NUMBER and x != near for x, near in zip(levels, shown, strict=True)):
        return codes, [int(level) if level.is_integer() else level for level in levels]
    rounded, merged = np.unique(shown, return_inverse=True)
    return merged[codes], rounded.tolist()


def code_arms(column: Column, name: str, control: object) -> tuple[Arms, Array]:
    """The arms, and each row's position among them."""
    codes, levels = _distinct_labels(column)
    if not 2 <= len(levels) <= limits.ARMS:
        raise InputError(
            f"The treatment {name!r} has {counted(len(levels), 'value')} in the complete rows: "
            f"{listing(levels[:6])}. It needs from 2 to {limits.ARMS} arms. "
            + ("Check subset and missing values." if len(levels) < 2 else _MANY_VALUES)
        )
    values = [plain(level) for level in levels]
    absent = [value for value in values if str(value).lower() in _MISSING_MARKS]
    if absent:
        raise InputError(
            f"The treatment {name!r} has the value {listing(absent)}, which looks like a missing "
            "one. Set it to missing, or rename it if it is an arm."
        )
    if control is None:
        zeros = [arm for arm, value in enumerate(values) if value == 0]
        first = zeros[0] if zeros else 0
    else:
        first = Arms(name, values).find(control, "control")
    order = [first, *(arm for arm in range(len(values)) if arm != first)]
    arm_of_level = np.argsort(order).astype(np.int8)
    return Arms(name, [values[arm] for arm in order]), arm_of_level[codes]


def check_arms(arms: Arms) -> list[str]:
    """The warning for an arm such as "Unknown". Those who refused a treatment may be a real one."""
    if not (found := non_answers(arms.values)):
        return []
    return [
        f"The treatment {arms.name!r} has {listing(found)}, which counts as an arm. If that means "
        "missing, set it to NaN. If it is a real arm, give it another name."
    ]


def check_default_control(arms: Arms) -> list[str]:
    """The warning for a control that nobody chose, if the labels point to another arm."""
    likelier = likelier_control(arms.labels)
    if likelier is None:
        return []
    default, other = arms.values[0], arms.values[likelier]
    return [
        f"The control is {arms.named(0)}, only because it comes first, but {other!r} looks like "
        f"the control. Every effect is measured against the control: pass control={other!r}, "
        f"or control={default!r} to keep it."
    ]


class Subgroups(NamedTuple):
    """Each of P *partitions* puts every row in one subgroup.

    ``codes``, (P, n), has the rows' positions among all the ``labels``.
    """

    labels: list[str]
    codes: Array
    partitions: list[list[str]]

    @property
    def counts(self) -> list[int]:
        """How many subgroups each partition has."""
        return [int(np.ptp(own)) + 1 for own in self.codes]


def _crossed(columns: Sequence[tuple[str, Column]]) -> tuple[list[str], Array]:
    """The combinations of the columns that occur, and each row's position among them."""
    labels, codes = [""], np.zeros(len(columns[0][1].missing), dtype=np.intp)
    for name, column in columns:
        level_codes, levels = _distinct_labels(column)
        # One number for each pair of a subgroup so far and a level of this column.
        found, codes = np.unique(codes * len(levels) + level_codes, return_inverse=True)
        _require_few_subgroups(columns, len(found))
        pairs = (divmod(int(code), len(levels)) for code in found)
        labels = [f"{labels[old]}, {name}={short(levels[new])}" for old, new in pairs]
    return [label.removeprefix(", ") for label in labels], codes


def _require_few_subgroups(columns: Sequence[tuple[str, Column]], count: int) -> None:
    if count > limits.SUBGROUPS:
        raise InputError(
            f"{columns[0][1].argument}={listing(name for name, _ in columns)} makes {count:,} "
            f"subgroups or more, and the limit is {limits.SUBGROUPS}. Group the values, as with "
            "pd.qcut."
        )


def code_subgroups(columns: Sequence[tuple[str, Column]], rows: int) -> Subgroups:
    """Columns from ``by`` make one partition together, and those from ``subgroups`` one each."""
    are_crossed = any(column.argument == "by" for _, column in columns)
    partitions = [columns] if are_crossed else [[column] for column in columns]
    labels: list[str] = []
    codes = np.empty((len(partitions), rows), dtype=np.intp)
    for position, partition in enumerate(partitions):
        own, codes[position] = _crossed(partition)
        codes[position] += len(labels)
        labels += own
    _require_few_subgroups(columns, len(labels))
    return Subgroups(labels, codes, [[name for name, _ in x] for x in partitions])


def code_clusters(name: str, column: Column) -> Array:
    """Each row's cluster, numbered from zero."""
    codes, levels = levels_of(column)
    if len(levels) < 2:
        raise InputError(
            f"groups={name!r} puts every row in one cluster, so no standard error exists. "
            "Use a finer grouping, or leave out groups and any cov_type='cluster'."
        )
    return codes


def natural_order(column: Column, arms: Arms) -> list[int]:
    """The arms as the treatment's own values sort, whichever is the control."""
    return [arms.values.index(plain(level)) for level in _distinct_labels(column)[1]]
