"""An estimand against its levels or thresholds, with a band."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.estimands.base import Estimand
from qtecpm.numerics.arrays import Array
from qtecpm.report.plots import axes, text
from qtecpm.report.plots.figure import (
    add_legend,
    add_title,
    colour,
    dashes,
    figure_of,
    given_or_new,
    marker,
)
from qtecpm.report.plots.outcome_axis import label_outcome_axis, prepare_outcome_axis

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# An outcome with up to this many values is drawn in steps.
_MOST_STEPS = 50
_MOST_MARKERS = 12
_BAND_OPACITY = 0.25
_TITLE_CHARACTERS, _Y_LABEL_CHARACTERS = 52, 36
_OF_CHANCES = {
    "difference": "difference in P({})",
    "ratio": "ratio of P({})",
    "odds": "odds ratio for {}",
}
_BOUND_MARKS = {
    "upper": ("v", "at most this (detection limit)"),
    "lower": ("^", "at least this (detection limit)"),
    "undetermined": ("x", "unknown (detection limit)"),
}


def plot_effects(
    given: object,
    table: EffectTable,
    estimand: Estimand,
    groups: list[int],
    arms: list[int],
    alpha: float,
    simultaneous: bool,
) -> "Figure":
    """A curve and a band for each contrast and group."""
    ax = given_or_new(given)
    lower, upper, _ = table.intervals(alpha, simultaneous)
    comparisons = [x for x in table.comparisons(estimand) if x.group in groups and x.arm in arms]
    effects, bounds = table.estimates.effects, np.array(table.bounds())
    if estimand.has_thresholds:
        prepare_outcome_axis(ax.xaxis, table.scale, comparisons[0].levels)
    known, drawn = (
        np.where(bounds == "undetermined", np.nan, [effects, lower, upper]),
        rows_of(comparisons),
    )
    if table.facts.follow_up and estimand.has_thresholds:
        for x in comparisons:
            known[:, rows_of([x])[x.levels > min(x.pair(table.facts.follow_up.last_times))]] = (
                np.nan
            )
    if estimand.scale.is_ratio:
        ends = axes.prefer_ratio_scale(ax.yaxis, known[:, drawn])
    else:
        ends = axes.ends_beyond(known[:, drawn])
        axes.prepare_for_values(ax.yaxis, effects[drawn][np.isfinite(effects[drawn])])
    known[0, table.estimates.at_end | table.estimates.unreached] = np.nan
    known[1:] = np.clip(known[1:], *ends)

    opacity = _BAND_OPACITY / np.sqrt(len(comparisons))
    entries: list[tuple[Artist, str]] = []
    marks: dict[str, Artist] = {}
    for number, comparison in enumerate(comparisons):
        rows, levels = comparison.rows, comparison.levels
        line = _draw(ax, number, levels, known[:, rows], step_style(table, estimand), opacity)
        entries.append((line, _legend_label(table, comparison)))
        marks |= mark_bounds(ax, number, levels, effects[rows], bounds[rows])
    if estimand.scale.is_ratio or np.isin(ends, known[1:, drawn]).any():
        # A band that reaches zero or infinity must run off the axes.
        bottom, top = (end if end in known[1:, drawn] else None for end in ends)
        ax.set_ylim(bottom, top, auto=None if bottom is top is None else False)
    if axes.can_show(ax.yaxis, estimand.no_effect, estimand.no_effect):
        ax.axhline(estimand.no_effect, color="0.35", linewidth=0.8, zorder=1)

    label_axes(ax, table, comparisons[0])
    add_title(ax, *_title(table, estimand, alpha, simultaneous))
    if groups != [0] or table.request.arm_count > 2 or marks:
        add_legend(ax, entries + [(handle, label) for label, handle in marks.items()])
    return figure_of(ax)


def step_style(table: EffectTable, estimand: Estimand) -> Literal["mid", "post"] | None:
    """How a discrete outcome's curve is drawn in steps."""
    if len(table.scale.values) > _MOST_STEPS:
        return None
    return "post" if estimand.has_thresholds else "mid"


def _draw(
    ax: "Axes",
    number: int,
    levels: Array,
    curves: Array,
    step: Literal["mid", "post"] | None,
    opacity: float,
) -> "Artist":
    """``curves`` has three rows: the effects, and their lower and upper limits."""
    order = np.argsort(levels)
    x, (y, low, high) = levels[order], curves[:, order]
    (line,) = ax.plot(
        x,
        y,
        color=colour(number),
        linestyle=dashes(number),
        drawstyle=f"steps-{step}" if step else "default",
        marker=marker(number) if len(x) <= _MOST_MARKERS else None,
        markersize=4,
        zorder=3,
    )
    # The last step of a PTE has no width for a band.
    if len(x) == 1 or step == "post":
        ax.vlines(x[-1], low[-1], high[-1], color=colour(number), alpha=0.5, linewidth=3)
    if len(x) > 1:
        ax.fill_between(x, low, high, color=colour(number), alpha=opacity, linewidth=0, step=step)
    return line


def mark_bounds(
    ax: "Axes", number: int, levels: Array, effects: Array, bounds: Array
) -> dict[str, "Artist"]:
    """Mark the effects that a detection limit leaves open. Returns a handle for each kind."""
    handles: dict[str, Artist] = {}
    for kind, (symbol, label) in _BOUND_MARKS.items():
        marked = bounds == kind
        if marked.any():
            points = levels[marked], effects[marked]
            (handles[label],) = ax.plot(
                *points,
                symbol,
                color=colour(number),
                markerfacecolor="white",
                markersize=7,
                zorder=4,
            )
    return handles


def _legend_label(table: EffectTable, comparison: Comparison) -> str:
    contrast, group = table.contrast(comparison), table.groups[comparison.group]
    if len(table.groups) == 1:
        return contrast
    return f"{contrast} | {group}" if table.request.arm_count > 2 else group


def label_axes(ax: "Axes", table: EffectTable, comparison: Comparison) -> None:
    """For a curve against its levels or thresholds."""
    estimand, scale, levels = comparison.estimand, table.scale, comparison.levels
    if estimand.has_thresholds:
        label_outcome_axis(ax.xaxis, scale, levels, float(np.median(levels)))
        event = f"outcome {'>' if table.request.exceedance else '≤'} x"
        text.write(
            ax.set_ylabel(""), f"{estimand.name}: {_OF_CHANCES[estimand.scale.name].format(event)}"
        )
        return
    ax.set_xlabel("Quantile level")
    unit = "" if scale.labels is None else ", in steps"
    label = f"{estimand.name} on {scale.name}{unit}"
    text.write(ax.set_ylabel(""), label, width=_Y_LABEL_CHARACTERS)
    is_stepped = step_style(table, estimand) and not estimand.scale.is_ratio
    if is_stepped and (scale.values == np.round(scale.values)).all():
        axes.prefer_whole_ticks(ax.yaxis)


def _title(table: EffectTable, estimand: Estimand, alpha: float, simultaneous: bool) -> list[str]:
    treated = "each arm" if table.request.arm_count > 2 else table.arms.named(1)
    lines = [f"{estimand.name}: {treated} vs {table.arms.named(0)}{table.in_whom}"]
    if table.facts.cov_type != "none":
        kind = "simultaneous" if simultaneous else "pointwise"
        lines.append(f"{100 * (1 - alpha):g}% {kind} band")
    return [", ".join(lines)] if sum(map(len, lines)) < _TITLE_CHARACTERS else lines
