"""Plots of a fitted CPM: a variable's effect, the residuals, and the slopes at several cuts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qtecpm.data.outcome import OutcomeScale
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import Repeated
from qtecpm.phrases import short
from qtecpm.report.plots import axes, text
from qtecpm.report.plots.figure import (
    add_legend,
    add_title,
    colour,
    dashes,
    figure_of,
    given_or_new,
    marker,
    new_panels,
)
from qtecpm.report.plots.outcome_axis import label_outcome_axis, prepare_outcome_axis
from qtecpm.standalone_cpm.hazards import ByPeriod
from qtecpm.standalone_cpm.parallel import ByCut

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAND_OPACITY = 0.2
# The curves of several groups stand side by side within this share of the space between points.
_DODGE = 0.3
_MOST_DOTS, _BINS, _LEAST_IN_A_BIN = 2000, 10, 10
_PANEL_HEIGHT = 1.5
_NAME_CHARACTERS = 14


class Axis(NamedTuple):
    """A variable's name and the values to draw. Few values get points, and no line."""

    name: str
    values: list[Any]
    are_few: bool

    def places(self, ax: "Axes") -> Array:
        """Where the values stand, once their names are on the axis."""
        text.write(ax.set_xlabel(""), self.name)
        if not self.are_few:
            return np.array(self.values, dtype=float)
        places = np.arange(len(self.values))
        axes.prepare_for_names(ax.xaxis)
        axes.name_ticks(
            ax.xaxis, places, [text.wrapped(short(x), _NAME_CHARACTERS) for x in self.values]
        )
        ax.set_xlim(-0.5, len(places) - 0.5)
        return places


def plot_effect(
    given: object,
    axis: Axis,
    curves: dict[str, Array],
    titles: Sequence[str],
    steps: OutcomeScale | None,
) -> "Figure":
    """Each curve is (3, values): estimates and limits. ``titles`` starts with the y label.

    An infinite limit runs off the axes. ``steps`` names the values of a labelled outcome.
    """
    ax = given_or_new(given)
    x, entries = axis.places(ax), []
    every = np.array([*curves.values()])
    known = every[np.isfinite(every)]
    margin = 0.05 * (np.ptp(known) or 1) if known.size else 1
    ends = known.min(initial=np.inf) - margin, known.max(initial=-np.inf) + margin
    for number, (label, curve) in enumerate(curves.items()):
        y, (low, high) = (
            np.where(np.isfinite(curve[0]), curve[0], np.nan),
            np.clip(curve[1:], *ends) if known.size else curve[1:],
        )
        if axis.are_few:
            own = x + _DODGE * ((number + 0.5) / len(curves) - 0.5)
            (line,) = ax.plot(own, y, marker(number), color=colour(number))
            ax.vlines(own, low, high, color=colour(number))
        else:
            (line,) = ax.plot(x, y, dashes(number), color=colour(number))
            ax.fill_between(x, low, high, color=colour(number), alpha=_BAND_OPACITY, linewidth=0)
        entries.append((line, label))
    if known.size and np.isinf(every).any():
        ax.set_ylim(*ends)
    if steps and steps.labels is not None:
        shown = np.arange(len(steps.labels))
        axes.name_ticks(
            ax.yaxis, shown, [text.wrapped(short(x), _NAME_CHARACTERS) for x in steps.labels]
        )
    text.write(ax.set_ylabel(""), titles[0], width=36)
    add_title(ax, *titles[1:])
    if len(curves) > 1:
        add_legend(ax, entries, below=axis.are_few or None)
    return figure_of(ax)


def plot_residuals(
    given: object,
    axis: Axis,
    x: Array,
    residuals: Array,
    weights: Array,
    counts: Array,
    critical: float,
) -> "Figure":
    """``x`` has each row's value, or for few values its position among them."""
    ax = given_or_new(given)
    places, groups = axis.places(ax), x.astype(np.intp) if axis.are_few else np.zeros(0, np.intp)
    shown = np.linspace(0, len(x) - 1, min(len(x), _MOST_DOTS)).astype(int)
    spread = np.zeros(len(shown))
    if axis.are_few:
        spread = _DODGE * (np.random.default_rng(0).random(len(shown)) - 0.5)
    else:
        bins = int(np.clip(counts.sum() // _LEAST_IN_A_BIN, 1, _BINS))
        edges = Repeated.of(x, counts).quantile(np.arange(1, bins) / bins)
        groups = np.unique(edges.searchsorted(x), return_inverse=True)[1]
    totals = np.bincount(groups, weights)
    places, means = (np.bincount(groups, weights * values) / totals for values in (x, residuals))
    squares = (weights * (residuals - means[groups])) ** 2 / counts
    errors = np.sqrt(np.bincount(groups, squares)) / totals

    (dots,) = ax.plot(x[shown] + spread, residuals[shown], ".", color="0.7", markersize=3)
    ax.axhline(0, color="0.35", linewidth=0.8)
    (line,) = ax.plot(places, means, "o" if axis.are_few else "o-", color=colour(0), markersize=4)
    ax.vlines(
        places, means - critical * errors, means + critical * errors, color=colour(0), zorder=3
    )
    ax.set_ylabel("Probability-scale residual")
    add_title(ax, "Residuals, whose mean should be near 0 everywhere")
    rows = "Rows" if len(shown) == len(x) else f"{len(shown):,} of the rows"
    add_legend(ax, [(dots, rows), (line, "Mean, with its interval")], below=True)
    return figure_of(ax)


def _panels(
    given: object, labels: list[str], x: Array, effects: Array, common: Array, words: list[str]
) -> list["Axes"]:
    """A panel for each effect, or all of them on the caller's axes.

    ``words`` has the title, what each of ``x`` is, what the one effect is, and what effects are.
    """
    count, (title, part, whole, name) = len(labels), words
    panels = (
        new_panels([1] * count, 1.6 + _PANEL_HEIGHT * count)
        if given is None
        else [given_or_new(given)] * count
    )
    entries: list[tuple[Artist, str]] = []
    for number, (ax, label, (y, low, high)) in enumerate(
        zip(panels, labels, effects.swapaxes(0, 1), strict=True)
    ):
        own = colour(0 if given is None else number)
        (line,) = ax.plot(x, y, "o-", color=own, markersize=4)
        ax.vlines(x, low, high, color=own)
        flat = ax.axhline(common[number], color=own, linestyle="--", linewidth=1)
        text.write(ax.set_ylabel(""), label if given is None else name, width=20)
        entries.append((line, label))
    titles = [title]
    if failed := int(np.isnan(effects[0]).all(axis=0).sum()):
        titles.append(
            f"Left out: {failed} of {len(x)} {part}s, at which the terms separate the rows"
        )
    add_title(panels[0], *titles)
    own_fits = [(entries[0][0], f"A separate fit for each {part}")] if given is None else entries
    add_legend(panels[-1], [*own_fits, (flat, whole)], below=True)
    return panels


def plot_parallel(
    given: object, scale: OutcomeScale, labels: list[str], common: Array, by_cut: ByCut
) -> "Figure":
    """The effects at each cut, beside the CPM's ``common`` ones."""
    x = (scale.values[:-1] if scale.labels is not None else scale.cut_labels())[by_cut.cuts]
    title = "Effects on passing each cut, which the CPM takes to be equal"
    panels = _panels(
        given, labels, x, by_cut.effects, common, [title, "cut", "The CPM's one effect", "Effect"]
    )
    for ax in dict.fromkeys(panels):
        prepare_outcome_axis(ax.xaxis, scale, x)
        label_outcome_axis(ax.xaxis, scale, x, float(np.median(x)))
        if ax is not panels[-1]:
            ax.set_xlabel("")
    return figure_of(panels[0])


def plot_hazard_ratios(
    given: object, time: str, labels: list[str], by_period: ByPeriod
) -> "Figure":
    """The hazard ratios in each period, beside those of all periods."""
    title = "Hazard ratios, which are level if hazards are proportional"
    words = [title, "period", "Proportional hazards (cloglog)", "Hazard ratio"]
    panels = _panels(given, labels, *by_period, words)
    for number, ax in enumerate(panels):
        axes.prefer_ratio_scale(
            ax.yaxis, by_period.ratios[:, number if given is None else slice(None)]
        )
    text.write(panels[-1].set_xlabel(""), time)
    return figure_of(panels[0])
