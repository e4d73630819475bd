"""Each arm's counterfactual CDF, or its quantile function, with a band."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.comparisons import rows_of
from qtecpm.effects.curves import Curve
from qtecpm.inference.simultaneous.bands import arm_family
from qtecpm.numerics.arrays import Array
from qtecpm.report.plots import axes, text
from qtecpm.report.plots.figure import (
    add_legend,
    add_title,
    colour,
    dashes,
    figure_of,
    given_or_new,
)
from qtecpm.report.plots.outcome_axis import (
    label_outcome_axis,
    prepare_outcome_axis,
    spread_long_tail,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More steps than this cannot be seen.
_MOST_POINTS = 2000
# The bulk of a distribution ends at this level.
_BULK = 0.75
_CHANCE_LIMITS = -0.02, 1.02
# A quantile function is drawn between these levels, as its ends would squeeze the rest.
_LEVELS_SHOWN = np.array([0.01, 0.99])
BAND_OPACITY = 0.2


class Bands(NamedTuple):
    """``grid`` has the arms' risks, with their errors, at thresholds along the curves."""

    grid: EffectTable
    alpha: float
    simultaneous: bool


def band(bands: Bands, group: int, arm: int, curve: Curve, shown: Array) -> tuple[Array, ...]:
    """The outcomes among ``shown`` that the grid spans, and the limits of the CDF at them."""
    grid, alpha, side = bands.grid, bands.alpha, 0 if arm else 1
    comparison = next(x for x in grid.estimates.comparisons if x.group == group and x.arm >= arm)
    if bands.simultaneous:
        alpha = arm_family(grid.inference, rows_of([comparison]), side).single_alpha(alpha)
    _, lower, upper = grid.arm_intervals(comparison, side, alpha)
    risks, places = grid.estimates.arm_values[comparison.rows, side], curve.place(comparison.levels)
    down, up = risks - lower, upper - risks
    if grid.request.exceedance:
        down, up = up, down
    # The last threshold's step runs on to the next value.
    inside = np.union1d(
        shown[(shown > places[0]) & (shown < places[-1])], [*places, places[-1] + 1]
    )
    if bands.grid.facts.follow_up:
        inside = inside[inside <= shown[-1]]
    heights = curve.cdf[np.minimum(inside, places[-1])]
    low, high = heights - np.interp(inside, places, down), heights + np.interp(inside, places, up)
    return curve.support[inside], np.maximum(low, 0), np.minimum(high, 1)


def title(name: str, bands: Bands | None) -> str:
    if bands is None:
        return name
    kind = "simultaneous" if bands.simultaneous else "pointwise"
    return f"{name}, {100 * (1 - bands.alpha):g}% {kind} bands"


def _shown(curve: Curve, inverted: bool) -> Array:
    """The support indices to draw."""
    first, last = curve.index(_LEVELS_SHOWN) if inverted else (0, len(curve.support) - 1)
    if last - first < _MOST_POINTS:
        return np.arange(first, last + 1)
    spaced = curve.index(np.linspace(0, 1, _MOST_POINTS))
    return np.unique(np.clip([first, *spaced, last], first, last))


def curve_name(table: EffectTable, groups: list[int], group: int, arm: int) -> str:
    """The arm's, with its group unless everyone is the only one of the ``groups`` drawn."""
    return table.arms.named(arm) + ("" if groups == [0] else f" | {table.groups[group]}")


def followed(table: EffectTable, group: int, arm: int, inverted: bool) -> tuple[Curve, Array]:
    """A curve, and those of its indices to draw, which stop where follow-up does."""
    curve = Curve(table.scale.values, table.estimates.cdfs[group][arm])
    shown = _shown(curve, inverted)
    if follow_up := table.facts.follow_up:
        shown = np.unique(
            np.minimum(shown, curve.place(np.array(follow_up.last_times[group][arm])))
        )
    return curve, shown


def plot_distributions(
    given: object,
    table: EffectTable,
    groups: list[int],
    arms: list[int],
    bands: Bands | None,
    inverted: bool,
) -> "Figure":
    """A step curve for each arm and group. ``inverted`` swaps the axes, for quantile functions."""
    ax = given_or_new(given)
    outcome_axis, chance_axis = (ax.yaxis, ax.xaxis) if inverted else (ax.xaxis, ax.yaxis)
    support, entries, drawn, bulk = table.scale.values, [], [], 0.0
    prepare_outcome_axis(outcome_axis, table.scale, support)
    for number, group in enumerate(groups):
        for arm in arms:
            curve, shown = followed(table, group, arm, inverted)
            x, y, steps = support[shown], curve.cdf[shown], "steps-post"
            if inverted:
                x = np.append(_LEVELS_SHOWN[0], np.minimum(y, _LEVELS_SHOWN[1]))
                y, steps = support[[shown[0], *shown]], "steps-pre"
            style = dashes(number if len(groups) > 1 else arm)
            (line,) = ax.plot(x, y, color=colour(arm), linestyle=style, drawstyle=steps)
            if bands:
                fill = ax.fill_betweenx if inverted else ax.fill_between
                outcomes, low, high = band(bands, group, arm, curve, shown)
                fill(
                    outcomes,
                    low,
                    high,
                    step="post",
                    color=colour(arm),
                    alpha=BAND_OPACITY,
                    linewidth=0,
                )
            entries.append((line, curve_name(table, groups, group, arm)))
            drawn += [support[shown[0]], support[shown[-1]]]
            bulk = max(bulk, float(curve.quantile(np.array(_BULK))))
    points = support[(support >= min(drawn)) & (support <= max(drawn))]
    if not (inverted or table.scale.labels or table.request.is_censored):
        spread_long_tail(
            outcome_axis, [Curve(support, table.estimates.cdfs[g][a]) for g in groups for a in arms]
        )
    label_outcome_axis(outcome_axis, table.scale, points, bulk)
    text.write(chance_axis.set_label_text(""), "Quantile level" if inverted else "P(outcome ≤ x)")
    if axes.can_show(chance_axis, *_CHANCE_LIMITS):
        (ax.set_xlim if inverted else ax.set_ylim)(*_CHANCE_LIMITS)
    name = f"Counterfactual {'quantiles' if inverted else 'distributions'}{table.in_whom}"
    add_title(ax, title(name, bands))
    add_legend(ax, entries)
    return figure_of(ax)
