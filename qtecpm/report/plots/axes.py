"""Scales and ticks. Those that the caller chose are kept wherever they have a meaning."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qtecpm.errors import warn
from qtecpm.numerics.arrays import Array
from qtecpm.report.plots.text import escaped_for

if TYPE_CHECKING:
    from matplotlib.axis import Axis

# Ratios that span less than the narrow factor get even ticks, and more than the wide one, tens.
_LEAST_SPAN, _NARROW_SPAN, _WIDE_SPAN = 1.1, 5, 300
_FEW_TICKS = 5
# Zero and infinity are drawn this share of the span beyond the other ratios.
_BEYOND = 0.15


def can_show(axis: "Axis", low: float, high: float) -> bool:
    """Whether the scale has a place for this range. A log scale has none for zero."""
    return axis.limit_range_for_scale(low, high) == (low, high)


def _set_scale(axis: "Axis", name: str, **options: Any) -> None:
    if axis is axis.axes.xaxis:
        axis.axes.set_xscale(name, **options)
    else:
        axis.axes.set_yscale(name, **options)


def _make_linear(axis: "Axis", reason: str) -> None:
    warn(f"The {axis.get_scale()} scale of ax was made linear, as {reason}. Pass a linear scale.")
    _set_scale(axis, "linear")


def prepare_for_values(axis: "Axis", values: Array) -> None:
    """matplotlib leaves out, without a word, the values that a scale has no place for."""
    if not values.size or can_show(axis, values.min(), values.max()):
        return
    span = f"which run from {values.min():.3g} to {values.max():.3g}"
    if any(can_show(axis, value, value) for value in values.flat):
        warn(
            f"The {axis.get_scale()} scale of ax cannot show all the values, {span}. "
            "Pass a linear or symlog scale."
        )
    else:
        _make_linear(axis, f"it can show none of the values, {span}")


def prepare_for_names(axis: "Axis") -> None:
    """Names stand at whole numbers from zero, and are evenly spaced."""
    if axis.get_scale() != "linear":
        _make_linear(axis, "that axis lists names")


def prefer_whole_ticks(axis: "Axis") -> None:
    """Put ticks at whole numbers only."""
    from matplotlib.ticker import AutoLocator

    locator = axis.get_major_locator()
    if isinstance(locator, AutoLocator):
        locator.set_params(integer=True)


def prefer_few_ticks(axis: "Axis") -> None:
    """For a short axis."""
    from matplotlib.ticker import AutoLocator

    locator = axis.get_major_locator()
    if isinstance(locator, AutoLocator):
        locator.set_params(nbins=_FEW_TICKS)


def _make_log(axis: "Axis", linear_within: float | None = None) -> bool:
    """Make the axis logarithmic, unless the caller chose its scale or ticks."""
    from matplotlib.ticker import AutoLocator

    if axis.get_scale() != "linear" or not isinstance(axis.get_major_locator(), AutoLocator):
        return False
    if linear_within is None:
        _set_scale(axis, "log")
    else:
        _set_scale(axis, "symlog", linthresh=linear_within)
    return True


def prefer_log(axis: "Axis", linear_within: float | None = None) -> None:
    """A log scale, with the usual ticks. One that is ``linear_within`` some distance holds zero."""
    from matplotlib.ticker import LogFormatter, SymmetricalLogLocator

    if not _make_log(axis, linear_within):
        return
    if linear_within is not None:
        locator = SymmetricalLogLocator(linthresh=linear_within, base=10)
        locator.set_params(numticks=_FEW_TICKS)
        axis.set_major_locator(locator)
        axis.set_major_formatter("{x:g}")
        return
    label = axis.get_major_ticks(1)[0].label1
    if not (label.get_usetex() or label.get_parse_math()):
        # The usual labels are mathematics, and would show as their source.
        axis.set_major_formatter(LogFormatter())
        axis.set_minor_formatter(LogFormatter())


def prefer_ratio_scale(axis: "Axis", ratios: Array) -> tuple[float, float]:
    """A log scale with plain numbers. Returns the places that stand for zero and infinity."""
    from matplotlib import ticker

    shown = np.append(ratios[(ratios > 0) & np.isfinite(ratios)], 1)
    span = max(shown.max() / shown.min(), _LEAST_SPAN)
    if _make_log(axis):
        locator: ticker.Locator = ticker.MaxNLocator(_FEW_TICKS, steps=[1, 2, 5, 10])
        if span > _NARROW_SPAN:
            locator = ticker.LogLocator(subs=(1,) if span > _WIDE_SPAN else (1, 2, 5))
        axis.set_major_locator(locator)
        axis.set_minor_locator(ticker.NullLocator())
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    return shown.min() / span**_BEYOND, shown.max() * span**_BEYOND


def ends_beyond(values: Array) -> tuple[float, float]:
    """The places that stand for infinite values on a linear scale."""
    known = np.append(values[np.isfinite(values)], 0)
    margin = _BEYOND * (np.ptp(known) or 1)
    return known.min() - margin, known.max() + margin


def name_ticks(axis: "Axis", places: Array, names: list[str]) -> None:
    """Put a name at each place."""
    labels = []
    for tick, name in zip(axis.get_major_ticks(len(names)), names, strict=True):
        labels.append(escaped_for(tick.label1, name))
        tick.label2.set_usetex(tick.label1.get_usetex())
    axis.set_ticks(places, labels)
