"""Potential outcomes along a dose, and effects along a modifier, above its histogram."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qtecpm.analysis.continuous import Spread
from qtecpm.analysis.effect_table import EffectTable, Partition
from qtecpm.effects.comparisons import Comparison
from qtecpm.effects.estimands.base import Estimand
from qtecpm.inference.simultaneous.bands import arm_family, family_of
from qtecpm.numerics.arrays import Array
from qtecpm.report.journal.effects import SCALE_HEADINGS
from qtecpm.report.names import Names
from qtecpm.report.plots import axes, text
from qtecpm.report.plots.distributions import BAND_OPACITY
from qtecpm.report.plots.effects import mark_bounds
from qtecpm.report.plots.figure import (
    add_legend,
    add_title,
    colour,
    dashes,
    figure_of,
    given_or_new,
    new_panels,
)
from qtecpm.report.plots.outcome_axis import label_outcome_axis

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The histogram's share of a panel's height, and its tallest bar over the next.
_HISTOGRAM, _TALLEST = 0.14, 3
# In inches.
_FIRST_PANEL, _FURTHER_PANEL = 4.2, 2.6
_Y_LABEL_CHARACTERS = 36


class Profile(NamedTuple):
    """``grid`` has the effects all along the variable. No ``effects`` are all."""

    grid: EffectTable
    names: Names
    effects: Sequence[str]
    alpha: float
    simultaneous: bool


class _Line(NamedTuple):
    """``values`` has the estimates at ``x``, and their limits. ``bounds`` is as for a table."""

    label: str
    x: Array
    values: Array
    bounds: Array


class _Panel(NamedTuple):
    """Its lines have a marker at the ``fitted`` points."""

    estimand: Estimand
    are_effects: bool
    spread: Spread
    fitted: Sequence[float]
    lines: list[_Line]


def _places(profile: Profile, comparison: Comparison) -> Iterator[tuple[int, str]]:
    """The chosen effects of a comparison, in words."""
    pairs = zip(profile.grid.names(comparison), profile.names.rows(comparison), strict=True)
    for place, (name, words) in enumerate(pairs):
        if name in profile.effects or not profile.effects:
            yield place, words


def _effects(profile: Profile, comparisons: list[Comparison], place: int) -> tuple[Array, Array]:
    """One effect in each comparison with its limits, (3, points), and its bounds."""
    grid, alpha = profile.grid, profile.alpha
    rows = np.array([x.rows.start + place for x in comparisons])
    if profile.simultaneous:
        alpha = family_of(grid.inference, rows).single_alpha(alpha)
    limits = [np.array(grid.inference.limits(x, np.array([alpha]))) for x in comparisons]
    values = np.vstack([grid.estimates.effects[rows], np.transpose(limits)[0, place]])
    bounds = np.array(grid.bounds())[rows]
    values[:, bounds == "undetermined"] = np.nan
    values[0, (grid.estimates.at_end | grid.estimates.unreached)[rows]] = np.nan
    return values, bounds


def _potential_outcomes(profile: Profile, comparisons: list[Comparison], place: int) -> Array:
    """The control's value and each other dose's, with their limits, (3, doses)."""
    grid, alpha = profile.grid, profile.alpha
    each = [(comparisons[0], 1), *((x, 0) for x in comparisons)]
    rows, sides = np.transpose([(x.rows.start + place, side) for x, side in each])
    if profile.simultaneous:
        alpha = arm_family(grid.inference, rows, sides).single_alpha(alpha)
    limits = np.array([grid.arm_intervals(x, side, alpha)[1:] for x, side in each])
    return np.vstack([grid.estimates.arm_values[rows, sides], limits[:, :, place].T])


def _dose_lines(profile: Profile, estimand: Estimand, groups: list[int]) -> Iterator[_Line]:
    grid, named = profile.grid, profile.names.applied_to(profile.grid)
    doses = np.array(grid.arms.values, dtype=float)
    for group in groups:
        own = [x for x in grid.comparisons(estimand) if x.group == group]
        for place, words in _places(profile, own[0]):
            if estimand.has_arm_values:
                values = _potential_outcomes(profile, own, place)
            else:
                values = np.insert(_effects(profile, own, place)[0], 0, estimand.no_effect, axis=1)
            label = words + f" | {named.groups[group]}" * (groups != [0])
            sides = grid.scale.side(values[0]) * estimand.is_quantile
            yield _Line(label, doses, values, np.array(["", "lower", "upper"])[sides.astype(int)])


def _modifier_lines(
    profile: Profile, estimand: Estimand, partition: Partition, arms: list[int]
) -> Iterator[_Line]:
    assert partition.modifier is not None
    grid, points = profile.grid, np.array(partition.modifier.points)
    for arm in arms:
        own = [
            x for x in grid.comparisons(estimand) if x.arm == arm and x.group in partition.groups
        ]
        pair = f", {profile.names.applied_to(grid).contrast(own[0])}" * (grid.request.arm_count > 2)
        for place, words in _places(profile, own[0]):
            yield _Line(words + pair, points, *_effects(profile, own, place))


def _draw_line(ax: "Axes", number: int, line: _Line, panel: _Panel, opacity: float) -> "Artist":
    """A mass is not smoothed with the rest, so it stands apart."""
    order = np.argsort(line.x)
    x, (y, low, high), ink = line.x[order], line.values[:, order], colour(number)
    is_mass = np.isin(x, panel.spread.masses)
    smooth, marked = ~is_mass, is_mass | np.isin(x, panel.fitted)
    (drawn,) = ax.plot(x[smooth], y[smooth], color=ink, linestyle=dashes(number), zorder=3)
    ax.fill_between(x[smooth], low[smooth], high[smooth], color=ink, alpha=opacity, linewidth=0)
    ax.vlines(x[is_mass], low[is_mass], high[is_mass], color=ink, alpha=0.5, linewidth=3)
    ax.scatter(x[marked], y[marked], s=16, color=ink, zorder=4)
    return drawn


def _draw_histogram(ax: "Axes", spread: Spread) -> None:
    """At the foot of the panel, in room that is made for it."""
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ax.get_ylim())).ravel()
    bottom -= (top - bottom) * _HISTOGRAM / (1 - _HISTOGRAM)
    ax.set_ylim(*scale.inverted().transform(np.array([bottom, top])).ravel())
    # The bar of a large mass is cut short, or the others could not be seen.
    tallest = min(max(spread.shares), _TALLEST * sorted(spread.shares)[-2] or 1)
    heights = _HISTOGRAM * np.minimum(np.append(spread.shares, 0) / tallest, 1)
    place = ax.get_xaxis_transform()
    ax.fill_between(spread.edges, heights, step="post", color="0.8", linewidth=0, transform=place)


def _y_label(table: EffectTable, panel: _Panel) -> str:
    estimand, name = panel.estimand, table.outcome_in_words
    if not estimand.has_arm_values:
        return estimand.title
    what = "risk" if estimand.has_thresholds else name if estimand.has_units else estimand.measure
    if not panel.are_effects:
        return what.capitalize() if estimand.has_thresholds else what
    steps = ", in steps" if estimand.is_quantile and table.scale.labels is not None else ""
    word = "in" if table.request.scale == "difference" else "for"
    return f"{SCALE_HEADINGS[table.request.scale]} {word} {what}{steps}"


def _draw_panel(ax: "Axes", profile: Profile, panel: _Panel) -> None:
    table, estimand = profile.names.applied_to(profile.grid), panel.estimand
    every = np.hstack([line.values for line in panel.lines])
    if panel.are_effects and estimand.scale.is_ratio:
        ends = axes.prefer_ratio_scale(ax.yaxis, every)
    else:
        ends = axes.ends_beyond(every)
        axes.prepare_for_values(ax.yaxis, every[0][np.isfinite(every[0])])
    entries: list[tuple[Artist, str]] = []
    marks: dict[str, Artist] = {}
    for number, line in enumerate(panel.lines):
        line = line._replace(values=np.clip(line.values, *ends))
        opacity = BAND_OPACITY / len(panel.lines) ** 0.25
        entries.append((_draw_line(ax, number, line, panel, opacity), line.label))
        marks |= mark_bounds(ax, number, line.x, line.values[0], line.bounds)
    if panel.are_effects and axes.can_show(ax.yaxis, estimand.no_effect, estimand.no_effect):
        ax.axhline(estimand.no_effect, color="0.35", linewidth=0.8, zorder=1)
    if estimand.is_quantile and not panel.are_effects:
        known = np.unique(every[np.isfinite(every)])
        label_outcome_axis(ax.yaxis, table.scale, known, float(np.median(every[0])))
    else:
        text.write(ax.set_ylabel(""), _y_label(table, panel), width=_Y_LABEL_CHARACTERS)
    _draw_histogram(ax, panel.spread)
    text.write(ax.set_xlabel(""), profile.names.of(panel.spread.name))
    add_legend(ax, entries + [(handle, label) for label, handle in marks.items()])


def _draw(given: object, profile: Profile, panels: list[_Panel], title: str) -> "Figure":
    """A panel for each estimand, as their units differ. ``given`` axes get only the first."""
    panels = [panel for panel in panels if panel.lines]
    height = _FIRST_PANEL + _FURTHER_PANEL * (len(panels) - 1)
    found = new_panels([1] * len(panels), height) if given is None else [given_or_new(given)]
    for ax, panel in zip(found, panels, strict=False):
        _draw_panel(ax, profile, panel)
    if profile.grid.facts.cov_type != "none":
        kind = "simultaneous" if profile.simultaneous else "pointwise"
        title += f", {100 * (1 - profile.alpha):g}% {kind} bands"
    add_title(found[0], title)
    return figure_of(found[0])


def plot_dose(given: object, profile: Profile, groups: list[int], marked: list[float]) -> "Figure":
    """Each fitted quantile, risk, mean or measure, were everyone to have each dose."""
    spread = profile.grid.facts.dose
    assert spread is not None
    panels = [
        _Panel(x, not x.has_arm_values, spread, marked, [*_dose_lines(profile, x, groups)])
        for x in profile.grid.estimands
    ]
    return _draw(given, profile, panels, "Dose-response curves")


def plot_along(
    given: object, profile: Profile, fitted: list[Partition], arms: list[int]
) -> "Figure":
    """Each fitted effect against each of the ``fitted`` modifiers."""
    grid, panels = profile.grid, []
    for partition in fitted:
        assert partition.modifier is not None
        own = next(x for x in grid.partitions if x.columns == partition.columns)
        where = partition.modifier.spread, partition.modifier.points
        panels += [
            _Panel(x, True, *where, [*_modifier_lines(profile, x, own, arms)])
            for x in grid.estimands
        ]
    named = profile.names.applied_to(grid).arms
    treated = named.named(arms[0]) if len(arms) == 1 else "Each arm"
    return _draw(given, profile, panels, f"{treated} vs {named.named(0)}{grid.in_whom}")
