"""Scales and ticks. Those that the caller chose are kept wherever they have a meaning."""

from typing import TYPE_CHECKING

from qtecpm.errors import warn
from qtecpm.numerics.arrays import Array
from qtecpm.report.plots.text import escaped_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


def can_show(axis: "Axis", low: float, high: float) -> bool:
    """Whether the scale has a place for this range. A log scale has none for zero."""
    return axis.limit_range_for_scale(low, high) == (low, high)


def _make_linear(axis: "Axis", reason: str) -> None:
    warn(f"The {axis.get_scale()} scale of ax was made linear, as {reason}. Pass a linear scale.")
    if axis is axis.axes.xaxis:
        axis.axes.set_xscale("linear")
    else:
        axis.axes.set_yscale("linear")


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


def prefer_log_x(ax: "Axes") -> None:
    """Make the x axis logarithmic."""
    from matplotlib.ticker import AutoLocator, LogFormatter

    if ax.get_xscale() != "linear" or not isinstance(ax.xaxis.get_major_locator(), AutoLocator):
        return
    ax.set_xscale("log")
    label = ax.xaxis.get_major_ticks(1)[0].label1
    if not (label.get_usetex() or label.get_parse_math()):
        # The usual labels are mathematics, and would show as their source.
        ax.xaxis.set_major_formatter(LogFormatter())
        ax.xaxis.set_minor_formatter(LogFormatter())


def name_ticks(axis: "Axis", places: Array, names: list[str]) -> None:
    """Put a name at each place."""
    labels = []
    for tick, name in zip(axis.get_major_ticks(len(names)), names, strict=True):
        labels.append(escaped_for(tick.label1, name))
        tick.label2.set_usetex(tick.label1.get_usetex())
    axis.set_ticks(places, labels)
