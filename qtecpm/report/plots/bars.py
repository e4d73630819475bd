"""Each arm's adjusted shares of an ordered outcome, as stacked bars."""

from typing import TYPE_CHECKING

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.errors import InputError
from qtecpm.phrases import short
from qtecpm.report.plots import axes, text
from qtecpm.report.plots.distributions import curve_name
from qtecpm.report.plots.figure import add_legend, add_title, figure_of, given_or_new

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CATEGORIES = 20
# In inches: around the bars, for each bar, and for each entry of the legend.
_MARGINS, _BAR, _ENTRY = 1.7, 0.5, 0.1
# A smaller share has no room for its figure.
_LEAST_WRITTEN = 4
_NAME_CHARACTERS = 24


def plot_bars(given: object, table: EffectTable, groups: list[int], arms: list[int]) -> "Figure":
    """A bar for each arm and group, from the lowest category in the palest shade."""
    scale = table.scale
    if table.request.is_censored or len(scale.values) > _MOST_CATEGORIES:
        other = "survival" if table.request.is_censored else "cdf"
        raise InputError(
            f"plot('bars') is for an outcome with up to {_MOST_CATEGORIES} categories, which "
            f"{scale.name!r} is not. Use plot({other!r})."
        )
    bars = [(group, arm) for group in groups for arm in arms]
    ax = given_or_new(given, _MARGINS + _BAR * len(bars) + _ENTRY * len(scale.values))
    from matplotlib import colormaps

    ends = 100 * np.array([table.estimates.cdfs[group][arm] for group, arm in bars])
    shares, entries = np.diff(ends, prepend=0), []
    axes.prepare_for_names(ax.yaxis)
    shades = np.linspace(0.12, 0.95, len(scale.values))
    each = zip(scale.shown(scale.values).tolist(), scale.side(scale.values), shades, strict=True)
    for place, (value, side, shade) in enumerate(each):
        own, ink = shares[:, place], "white" if shade > 0.55 else "black"
        drawn = ax.barh(
            range(len(bars)),
            own,
            0.7,
            ends[:, place] - own,
            color=colormaps["Blues"](shade),
            edgecolor="white",
            linewidth=0.5,
        )
        figures = [f"{x:.0f}" if x >= _LEAST_WRITTEN else "" for x in own]
        ax.bar_label(drawn, figures, label_type="center", color=ink, fontsize="small")
        entries.append((drawn[0], ["", "≥", "≤"][side] + short(value)))
    names = [curve_name(table, groups, *bar) for bar in bars]
    axes.name_ticks(
        ax.yaxis, np.arange(len(bars)), [text.wrapped(x, _NAME_CHARACTERS) for x in names]
    )
    ax.set_ylim(len(bars) - 0.5, -0.5)
    if axes.can_show(ax.xaxis, 0, 100):
        ax.set_xlim(0, 100)
    text.write(ax.set_xlabel(""), "Share (%)")
    add_title(ax, f"Adjusted distribution of {scale.name}{table.in_whom}")
    add_legend(ax, entries, below=True)
    return figure_of(ax)
