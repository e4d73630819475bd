"""Surv(time, event) on the complete rows, and on those that it lost."""

from dataclasses import replace
from itertools import chain

import numpy as np

from qtecpm.analysis.combinations import require_compatible
from qtecpm.data import events
from qtecpm.data.advice import in_formula
from qtecpm.data.causes import code_causes, says_no_event
from qtecpm.data.columns import Column, plain
from qtecpm.data.source import Source
from qtecpm.data.uses import Use
from qtecpm.formula.design.rows import CompleteRows, left_side, rows_with_left
from qtecpm.formula.parse.terms import Formula
from qtecpm.nuisance.endings import Ending
from qtecpm.numerics.arrays import Array


def _spelt(formula: Formula) -> str:
    return in_formula(formula.response) if formula.left.name else formula.response


def _greatest_code(source: Source, event: Formula) -> float:
    """As in R, the codes are read from all the rows, before any are left out."""
    codes = events.as_codes(left_side(source.whole(), event, Use.COVARIATE)[1])
    return 1 if codes.is_categorical else float(codes.values.max())


def read_survival(
    source: Source, formula: Formula, rows: CompleteRows, times: Column, given: Column
) -> tuple[Array, CompleteRows]:
    """1 where a time is censored, and the rows with any further notes and warnings.

    ``times`` and ``given`` are the two arguments on those rows.
    """
    assert formula.event is not None
    event = formula.event
    # For R, factor(event) asks for several kinds of event, so only a stored categorical is read.
    codes = events.as_codes(given) if event.left.name else given
    greatest = 1.0
    if codes.values.dtype.kind in "if":
        greatest = float(codes.values.max())
        # An expression may leave other codes to rows that the subset is there to leave out.
        if event.left.name or (codes.values == 1).all():
            greatest = _greatest_code(source, event)
    names = _spelt(formula), _spelt(event)
    sides = events.event_sides(codes, greatest, *names)

    messages = [(rows.problems, rows.notes), events.about_negative(formula.response, times)]
    if event.left.name:
        messages.append(events.about_flag(*names, times, given, sides == 0))
    if rows.incomplete:
        messages.append(_about_lost(source, formula, event, code=2 if greatest == 2 else 1))
    problems, notes = ([*chain(*kind)] for kind in zip(*messages, strict=True))
    return sides, replace(rows, notes=notes, problems=problems)


def _about_lost(
    source: Source, time: Formula, event: Formula, code: object, is_event_code: bool = True
) -> events.Messages:
    """For the rows that have only one of the two. ``code`` marks the events, or the others."""
    has_time = rows_with_left(source, time, Use.OUTCOME)
    has_event, given = left_side(source, event, Use.COVARIATE)
    values = (events.as_codes(given) if is_event_code else given).values
    is_event = np.asarray(values == code) == is_event_code
    problems, notes = events.about_lost_times(time.response, is_event, has_time[has_event])
    lacking = int((has_time & ~has_event).sum())
    if not (is_event_code or says_no_event(code)) and lacking > (~is_event).sum():
        # The blanks are likelier than the first level to be the censored rows.
        is_event = np.ones(len(is_event), dtype=bool)
    return problems + events.check_lost_events(event.response, is_event, lacking), notes


def read_endings(
    source: Source, formula: Formula, cause: object, rows: CompleteRows
) -> tuple[Array, CompleteRows]:
    """Each row's ``Ending``. The responses are the treatment, the time, and last the event."""
    event, times, given = formula.event, rows.responses[1], rows.responses[-1]
    assert event is not None
    has_limit, name = times.side is not None, formula.response
    require_compatible(
        survival=True, detection_limit=has_limit, categories=times.is_categorical, outcome=name
    )
    if cause is None:
        sides, rows = read_survival(source, formula, rows, times, given)
        return np.where(sides, Ending.CENSORED, Ending.EVENT).astype(np.int8), rows
    first = None
    if given.is_categorical:
        # The level for censoring comes first even if no row has it.
        stored = event.left.name and event.response in source.frame.columns
        whole = source.whole().column(event.response, Use.COVARIATE, "formula") if stored else given
        first = plain(whole.values.categories[0])
    endings, problems, notes = code_causes(event.response, given, first, cause)
    messages = [(rows.problems + problems, rows.notes + notes)]
    messages.append(events.about_negative(formula.response, times))
    if rows.incomplete:
        messages.append(_about_lost(source, formula, event, first or 0, is_event_code=False))
    problems, notes = ([*chain(*kind)] for kind in zip(*messages, strict=True))
    return endings, replace(rows, notes=notes, problems=problems)
