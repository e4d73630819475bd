"""Adjusted survival curves, or cumulative incidences, over the numbers at risk."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.follow_up import FollowUp
from qtecpm.numerics.arrays import Array
from qtecpm.report.plots import axes, text
from qtecpm.report.plots.distributions import BAND_OPACITY, Bands, band, curve_name, followed, title
from qtecpm.report.plots.figure import (
    add_legend,
    add_title,
    colour,
    dashes,
    figure_of,
    given_or_new,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The table starts this many points below the axis, and has lines of this height.
_DROP, _LINE = 48, 13
_HEIGHT, _POINTS = 4.2, 72
_NAME_CHARACTERS = 26


def _write_at_risk(ax: "Axes", follow_up: FollowUp, rows: list[tuple[str, int, int]]) -> None:
    """``rows`` has each curve's name, group and arm."""
    place = ax.get_xaxis_transform()

    def write(words: str, line: int, x: float | None, **style: object) -> None:
        start, shift = ((0, 0), -22) if x is None else ((x, 0), 0)
        below = shift, -_DROP - _LINE * line
        note = ax.annotate(
            "", start, below, "axes fraction" if x is None else place, "offset points"
        )
        note.set(
            ha="right" if x is None else "center", fontsize="small", annotation_clip=False, **style
        )
        text.write(note, words, width=len(words) + 1)

    write("Number at risk", 0, None, fontweight="bold")
    for line, (name, group, arm) in enumerate(rows, 1):
        cut = name if len(name) <= _NAME_CHARACTERS else f"{name[: _NAME_CHARACTERS - 3]}..."
        write(cut, line, None, color=colour(arm))
        for tick, count in zip(follow_up.ticks, follow_up.at_risk[group][arm], strict=True):
            write(f"{count:,}", line, tick, color=colour(arm))


def plot_survival(
    given: object, table: EffectTable, groups: list[int], arms: list[int], bands: Bands | None
) -> "Figure":
    """A step curve for each arm and group, as far as it was followed."""
    follow_up, has_cause = table.facts.follow_up, table.request.has_cause
    assert follow_up is not None
    count = len(groups) * len(arms)
    ax, entries, rows = given_or_new(given, _HEIGHT + _LINE * (count + 1) / _POINTS), [], []
    start = min(table.scale.values[0], 0)

    def heights(risks: Array) -> Array:
        return risks if has_cause else 1 - risks

    for number, group in enumerate(groups):
        for arm in arms:
            curve, shown = followed(table, group, arm, inverted=False)
            x, y = np.append(start, curve.support[shown]), heights(np.append(0, curve.cdf[shown]))
            style = dashes(number if len(groups) > 1 else arm)
            (line,) = ax.plot(x, y, color=colour(arm), linestyle=style, drawstyle="steps-post")
            if bands:
                times, low, high = band(bands, group, arm, curve, shown)
                shading: dict[str, Any] = {
                    "color": colour(arm),
                    "alpha": BAND_OPACITY,
                    "linewidth": 0,
                }
                ax.fill_between(times, heights(low), heights(high), step="post", **shading)
            name = curve_name(table, groups, group, arm)
            entries.append((line, name))
            rows.append((name, group, arm))
    if axes.can_show(ax.xaxis, start, start):
        ax.set_xticks(follow_up.ticks)
    if axes.can_show(ax.yaxis, 0, 0):
        ax.set_ylim(0, None if has_cause else 1.02)
    text.write(ax.set_xlabel(""), table.scale.name)
    ax.set_ylabel("Cumulative incidence" if has_cause else "Survival")
    kind = f"incidence of {follow_up.event}" if has_cause else "survival"
    add_title(ax, title(f"Adjusted {kind}", bands))
    add_legend(ax, entries, below=False)
    _write_at_risk(ax, follow_up, rows)
    return figure_of(ax)
