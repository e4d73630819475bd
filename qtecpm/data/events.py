"""The two arguments of Surv(time, event): which rows are censored, and what looks amiss."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from qtecpm.data.columns import Column, clean
from qtecpm.data.uses import Use
from qtecpm.errors import EstimationError, InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing, literal, short

_CENSORED = re.compile(r"cnsr|censored|alive|survived")
# In many public data sets such a column is 1 for an event, and in others for a censored row.
_EITHER = re.compile(r"censor|(?<!li)cens(?![a-z])")
# Follow-up ends for all at last, so times beyond this quantile are more often censored.
_LATE = 0.8
_NEGATED = re.compile(r"(?:un|non|not?)[\W_]*(?:cnsr|cens|alive|survived)")
# Up to this share of negative times are slips. More suggest an outcome that is no time.
_FEW_NEGATIVE = 0.1
# The level of the test that missing times favour censored rows or events.
_LEVEL = 1e-4
_MANY_LOST = 1 / 3

# Warnings, and notes.
Messages: TypeAlias = tuple[list[str], list[str]]


def as_codes(event: Column) -> Column:
    """A categorical of numbers or truth values as those values. Any other column as it is."""
    if event.is_categorical:
        labels = pd.Series(event.values.categories.astype(str), dtype=object).str.strip()
        with suppress(InputError):
            numbers = labels.str.lower().replace({"false": "0", "true": "1"})
            codes = clean(numbers, "event", Use.NUMBER)
            if not codes.is_categorical and not codes.missing.any():
                return Column(np.append(codes.values, 0)[event.values.codes], event.missing)
    return event


def _spelt(value: object) -> str:
    return short(value) if isinstance(value, float) else literal(value)


def _ask_for_event(time: str, event: str, values: Iterable[object]) -> str:
    """Each value is offered, as nothing tells which of them is the event."""
    choices = listing((f"Surv({time}, {event} == {_spelt(x)})" for x in values), quote=False)
    return (
        f"Say which is the event, as in one of {choices}. For competing risks, pass cause to qte()."
    )


def event_sides(event: Column, greatest: float, time: str, name: str) -> Array:
    """1 where a time is censored. As in R, events are true, or 1 of 0 and 1, or 2 of 1 and 2.

    ``greatest`` is the highest code in all the data, as a subset may hold only ones. ``time`` and
    ``name`` are the two arguments as a formula spells them.
    """
    if event.is_categorical:
        labels = event.values.categories
        raise InputError(
            f"The event {name!r} has the labels {listing(labels)}. "
            + _ask_for_event(time, name, labels)
        )
    codes = event.values.astype(float)
    shifted = codes - 1 if greatest == 2 else codes
    if not np.isin(shifted, (0, 1)).all():
        found = np.union1d(codes, greatest).tolist()
        raise InputError(
            f"The event {name!r} has the codes {listing(map(short, found), quote=False)}, but "
            f"needs 0 and 1, 1 and 2, or true and false. {_ask_for_event(time, name, found)}"
        )
    if not shifted.any():
        raise EstimationError(
            f"{name!r} shows no events, as all {counted(len(codes), 'row')} are censored. Check "
            "its coding, the subset, and whether the events have times."
        )
    return (1 - shifted).astype(np.int8)


def about_flag(time: str, name: str, times: Column, event: Column, is_event: Array) -> Messages:
    """For an event column with the name of its opposite.

    A name that is used both ways gets only a note, if the longest times bear the reading out.
    """
    is_plain = _CENSORED.search(name.lower())
    if not (is_plain or _EITHER.search(name.lower())) or _NEGATED.search(name.lower()):
        return [], []
    values = np.asarray(event.values)
    taken = _spelt(values[is_event.argmax()])
    other = f"!= {taken}" if is_event.all() else f"== {_spelt(values[is_event.argmin()])}"
    message = (
        f"The rows where {name} is {taken} were taken as events, but its name suggests that they "
        "may be the censored ones. Data sets differ in this, so check the codebook, and write "
        f"Surv({time}, {name} {other}) if they are censored, or Surv({time}, {name} == {taken}) if "
        "they are events."
    )
    if is_plain or times.is_categorical:
        return [message], []
    late = times.values >= np.quantile(times.values.astype(float), _LATE)
    return ([], [message]) if is_event[late].mean() < is_event.mean() else ([message], [])


def about_negative(name: str, times: Column) -> Messages:
    """A warning for a few negative times, or a note for many."""
    count = 0 if times.is_categorical else int((times.values < 0).sum())
    if not count or re.search(r"log|\bln|scale", name.lower()):
        return [], []
    message = (
        f"The time {name!r} is negative in {counted(count, 'row')}, which count as the earliest. "
        "If it is a duration, correct them or set them to missing."
    )
    return ([message], []) if count <= _FEW_NEGATIVE * len(times.values) else ([], [message])


def about_lost_times(name: str, is_event: Array, has_time: Array) -> Messages:
    """For times that are missing mainly for censored rows, or mainly for events.

    A smaller loss gets only a note, as an event such as ``time < 5`` is false where time is NaN.
    """
    kinds = (~is_event, is_event)
    table = np.array([[(kind & ~has_time).sum(), (kind & has_time).sum()] for kind in kinds])
    (censored, events), totals = table[:, 0], table.sum(axis=1)
    if censored != max(totals[0], 1) and stats.fisher_exact(table).pvalue > _LEVEL:
        return [], []
    message = (
        f"The time {name!r} is missing for {censored:,} of {counted(totals[0], 'censored row')} "
        f"and {events:,} of {counted(totals[1], 'event')}. They were dropped, which can bias. A "
        "censored row needs the time at which it was last seen, and an event its own time."
    )
    return ([message], []) if (table[:, 0] > _MANY_LOST * totals).any() else ([], [message])


def check_lost_events(name: str, is_event: Array, lacking: int) -> list[str]:
    """The warning for an event column that is left empty where nothing happened."""
    if not lacking or not is_event.all():
        return []
    return [
        f"The event {name!r} is missing in {counted(lacking, 'row')} with a time, and no row is "
        "censored. They were dropped. If they are the censored rows, fill in their code."
    ]
