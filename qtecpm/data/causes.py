"""An event column with competing risks: which rows are censored, and which have the cause."""

import re
from typing import Any

import numpy as np

from qtecpm.data.columns import Column, Level, levels_of, plain
from qtecpm.errors import EstimationError, InputError
from qtecpm.nuisance.endings import Ending
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing, literal, short

_MOST_CAUSES = 20
_NO_EVENT = re.compile(r".*(?:censor|alive|event.free|no.event).*|cens|cnsr|none|no|0|false", re.I)


def _spelt(value: object) -> str:
    """True is 1, and 1.0 is too."""
    value = value.item() if isinstance(value, np.generic) else value
    return short(int(value) if isinstance(value, bool) else plain(value))


def says_no_event(label: object) -> bool:
    """Whether it is such as "censored" or "alive"."""
    return bool(_NO_EVENT.fullmatch(_spelt(label)))


def _require_censoring_first(name: str, event: Column, first: Level, levels: list[Level]) -> None:
    """Text has no first level of its own, so its label must say that it is no event."""
    likelier = [x for x in levels if says_no_event(x)]
    if not says_no_event(first) and (likelier or event.is_text):
        doubt = f"{likelier[0]!r} looks like that" if likelier else "it only sorts first"
        raise InputError(
            f"The first level of {name!r}, {first!r}, would mark the censored rows, but {doubt}. "
            "Give those rows a label, also if they are now blank, and make the column a "
            "pd.Categorical with that label first. Or code them as 0."
        )


def code_causes(
    name: str, event: Column, first: Level | None, cause: Any
) -> tuple[Array, list[str], list[str]]:
    """Each row's ``Ending``, the warnings and a note. ``first`` is a categorical's first level."""
    codes, found = levels_of(event)
    levels, problems = [plain(x) for x in found], []
    labels, censored = [*map(_spelt, levels)], "0" if first is None else _spelt(first)
    if len(levels) > _MOST_CAUSES:
        raise InputError(
            f"The event {name!r} has {len(levels):,} values, and the limit is {_MOST_CAUSES}. It "
            "needs 0 for a censored row, and a code for each cause. Write Surv(time, event)."
        )
    if first is not None:
        _require_censoring_first(name, event, first, levels)
    elif censored not in labels:
        problems = [
            f"{name!r} is never 0, so no row was taken as censored, and "
            f"{listing(labels, quote=False)} are all events. If one of them marks censoring, "
            "recode it to 0."
        ]
    if event.values.dtype == bool and _spelt(cause) != "1":
        raise InputError(
            f"cause needs the column of all the causes in Surv(), but {name!r} is only true or "
            "false."
        )
    causes = [x for x, label in zip(levels, labels, strict=True) if label != censored]
    if not causes:
        raise EstimationError(f"{name!r} shows no events. Check its coding, and the subset.")
    if np.ndim(cause) or _spelt(cause) not in map(_spelt, causes):
        raise InputError(
            f"cause={literal(cause)} is not one event of {name!r} in the complete rows. Choose "
            f"from {listing(causes, _MOST_CAUSES)}: {censored} marks the censored rows."
        )
    kinds = {censored: Ending.CENSORED, _spelt(cause): Ending.EVENT}
    endings = np.array([kinds.get(label, Ending.COMPETING) for label in labels], dtype=np.int8)
    competing = listing((x for x in labels if x not in kinds), _MOST_CAUSES, quote=False)
    note = (
        f"The event of interest is {name}={_spelt(cause)}, and {censored} is censored. Competing "
        f"with it: {competing or 'nothing'}."
    )
    return endings[codes], problems, [note]
