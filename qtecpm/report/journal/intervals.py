"""An estimate with its interval, as in "2.4 (1.5 to 3.3)", to as many digits as it can bear."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.comparisons import rows_of
from qtecpm.effects.estimands.base import Estimand
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import short
from qtecpm.report.document import Cell
from qtecpm.report.summary.survival import NOT_REACHED

Shown: TypeAlias = Callable[[float], str]
# Beyond this many decimals, or this size, a number gets an exponent.
_MOST_PLACES, _LARGEST = 6, 1e12
_RATIO_PLACES, _LARGE_RATIO = 2, 100
_PERCENT_PLACES, _RISK_PLACES = 1, 2
# Without an interval, values get the digits for one of this share of their size.
_ASSUMED_WIDTH = 0.1
_LONGEST_CATEGORY = 10
_BOUND_SIGNS = {-1: "≤", 0: "", 1: "≥"}


def places_for(width: float) -> int:
    """The decimal places that show ``width`` to two significant digits. They may be negative."""
    return 1 - math.floor(math.log10(width)) if 0 < width < math.inf else 0


def figure(places: int, chosen: bool = False) -> Shown:
    """Show numbers to these places. Unless they were ``chosen``, extreme ones get an exponent."""

    def shown(value: float) -> str:
        if math.isinf(value):
            return "∞" if value > 0 else "-∞"
        if value and not chosen and (places > _MOST_PLACES or abs(value) >= _LARGEST):
            return f"{value:.{max(math.floor(math.log10(abs(value))) + places, 1)}e}"
        return f"{value:z.{places if chosen or 0 < places <= _MOST_PLACES else 0}f}"

    return shown


def _ratio_figure(places: int) -> Shown:
    """A small ratio never rounds to zero, and a large one needs no decimals."""

    def shown(value: float) -> str:
        if value >= _LARGE_RATIO:
            return figure(places_for(value) + 1)(value)
        return figure(max(places, places_for(value) - 1) if value else 0)(value)

    return shown


def numbered_steps(table: EffectTable) -> dict[str, str]:
    """Each category's number, if their labels are too long for a cell to hold three."""
    labels = [*map(short, table.scale.labels or [])]
    are_long = max(map(len, labels), default=0) > _LONGEST_CATEGORY
    return {label: str(step) for step, label in enumerate(labels, 1)} if are_long else {}


def _joined(parts: Sequence[str], has_interval: bool) -> str:
    return f"{parts[0]} ({parts[1]} to {parts[2]})" if has_interval else parts[0]


def _places_by_row(triples: Array) -> list[int]:
    """For rows of (estimate, lower, upper). No row gets fewer places than a typical one."""
    with np.errstate(invalid="ignore"):
        widths = triples[:, 2] - triples[:, 1]
    widths = np.where(np.isnan(widths), _ASSUMED_WIDTH * np.abs(triples[:, 0]), widths)
    if not np.isfinite(widths).any():
        widths = _ASSUMED_WIDTH * np.abs(triples).max(axis=1, initial=0, where=np.isfinite(triples))
    known = [places_for(width) for width in widths if 0 < width < np.inf]
    typical = (
        int(np.ceil(np.median(known)))
        if known
        else places_for(_ASSUMED_WIDTH * np.fmax.reduce(np.abs(triples[:, 0])))
    )
    return [max(places_for(x), typical) if 0 < x < np.inf else typical for x in widths]


@dataclass(frozen=True)
class TableOptions:
    """The arguments of ``table``. ``digits`` is as the user gave it."""

    alpha: float
    simultaneous: bool
    units: str
    percent: bool
    digits: object
    events: bool


class Style(NamedTuple):
    """Whether an estimand is in percent, and the decimal places that the user chose, if any."""

    percent: bool = False
    digits: int | None = None


class Intervals:
    """The cells of one estimand's rows, in the order of ``rows``.

    ``effects``, (rows, 3), has each estimate and its limits. ``arms``, (2, rows, 3), has the same
    for the treated and the control arm, or NaN where only the effects are to be shown.
    """

    def __init__(
        self,
        table: EffectTable,
        estimand: Estimand,
        effects: Array,
        arms: Array,
        style: Style,
        alpha: float,
    ) -> None:
        self.rows = rows_of(table.comparisons(estimand))
        self._table, self._estimand = table, estimand
        self._has_errors, self._bounds = table.facts.cov_type != "none", table.bounds()
        self._bounded_limits = table.bounded_limits(alpha)
        self._unreached = table.estimates.unreached
        is_ratio = estimand.scale.is_ratio
        factor = 100 if style.percent else 1
        self._effects, self._arms = effects * (1 if is_ratio else factor), arms * factor
        if style.digits is not None:
            self._in_arm = self._in_effect = [figure(style.digits, chosen=True)] * len(effects)
            if is_ratio:
                self._in_effect = [figure(max(style.digits, _RATIO_PLACES), True)] * len(effects)
            return

        in_units = self._arms[0] if is_ratio else self._effects
        if not self._has_errors and estimand.has_arm_values:
            in_units = self._arms[0]
        places = _places_by_row(in_units)
        known = np.concatenate([in_units.ravel(), self._arms.ravel()])
        if estimand.is_probability or style.percent:
            places = [max(x, _PERCENT_PLACES if style.percent else _RISK_PLACES) for x in places]
        elif estimand.is_quantile and np.array_equal(known, known.round(), equal_nan=True):
            places = [min(x, 0) for x in places]
        self._in_arm = self._in_effect = [*map(figure, places)]
        if is_ratio:
            # For a ratio the third decimal is worth having only in a very narrow interval.
            places = _places_by_row(self._effects * [1, 10, 10])
            self._in_effect = [_ratio_figure(max(x, _RATIO_PLACES)) for x in places]

    def effect(self, place: int) -> Cell:
        """A detection limit may leave the estimate, or a limit, only a bound."""
        bound, (estimate, *_) = self._bounds[self.rows[place]], self._effects[place]
        is_unreached = self._unreached[self.rows[place]]
        if is_unreached and np.isnan(estimate):
            return Cell(NOT_REACHED)
        if bound == "undetermined" or np.isnan(estimate):
            return Cell("unknown" if bound else "undefined")
        lower, upper = self._bounded_limits[self.rows[place]]
        signs = [
            {"upper": "≤", "lower": "≥"}.get(bound, ""),
            "≤" if lower else "",
            "≥" if upper else "",
        ]
        figures = map(self._in_effect[place], self._effects[place, : 3 if self._has_errors else 1])
        parts = [sign + text for sign, text in zip(signs, figures, strict=False)]
        parts[0] = NOT_REACHED if is_unreached else parts[0]
        return Cell(_joined(parts, self._has_errors), is_figures=True)

    def arm(self, place: int, side: int) -> Cell:
        """The treated arm's value if ``side`` is 0, or the control's."""
        scale, values = self._table.scale, self._arms[side, place, : 3 if self._has_errors else 1]
        if self._estimand.is_quantile and scale.labels is not None:
            labels = [*scale.shown(values[:1])]
            if self._has_errors:
                labels += np.concatenate(scale.shown_limits(values[1:2], values[2:])).tolist()
            if steps := numbered_steps(self._table):
                return Cell(
                    _joined([steps[short(x)] for x in labels], self._has_errors), is_figures=True
                )
            return Cell(_joined([*map(short, labels)], self._has_errors))
        parts = [*map(self._in_arm[place], values)]
        parts[0] = NOT_REACHED if np.isinf(values[0]) else parts[0]
        if self._estimand.is_quantile:
            for i, beyond in enumerate(scale.side(values).tolist()):
                if beyond:
                    limit = scale.upper_limit if beyond > 0 else scale.lower_limit
                    parts[i] = _BOUND_SIGNS[beyond] + short(limit)
        return Cell(_joined(parts, self._has_errors), is_figures=True)
