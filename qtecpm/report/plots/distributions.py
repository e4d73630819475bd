"""Each arm's counterfactual CDF."""

from typing import TYPE_CHECKING

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.curves import Curve
from qtecpm.report.plots import axes, text
from qtecpm.report.plots.figure import (
    add_legend,
    add_title,
    colour,
    dashes,
    figure_of,
    given_or_new,
)
from qtecpm.report.plots.outcome_axis import label_outcome_axis, prepare_outcome_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More steps than this cannot be seen.
_MOST_POINTS = 2000
# The bulk of a distribution ends at this level.
_BULK = 0.75
_Y_LIMITS = -0.02, 1.02


def plot_cdfs(given: object, table: EffectTable, groups: list[int]) -> "Figure":
    """A step curve for each arm and group."""
    ax = given_or_new(given)
    support, entries, bulk = table.scale.values, [], 0.0
    prepare_outcome_axis(ax, table.scale, support)
    for number, group in enumerate(groups):
        suffix = "" if groups == [0] else f" | {table.groups[group]}"
        for arm, heights in enumerate(table.estimates.cdfs[group]):
            curve, shown = Curve(support, heights), np.arange(len(support))
            if len(support) > _MOST_POINTS:
                spaced = curve.index(np.linspace(0, 1, _MOST_POINTS))
                shown = np.unique([0, *spaced, len(support) - 1])
            (line,) = ax.plot(
                support[shown],
                heights[shown],
                color=colour(arm),
                linestyle=dashes(number if len(groups) > 1 else arm),
                drawstyle="steps-post",
            )
            entries.append((line, table.arms.named(arm) + suffix))
            bulk = max(bulk, float(curve.quantile(np.array(_BULK))))
    label_outcome_axis(ax, table.scale, support, bulk)
    text.write(ax.set_ylabel(""), "P(outcome ≤ x)")
    if axes.can_show(ax.yaxis, *_Y_LIMITS):
        ax.set_ylim(*_Y_LIMITS)
    add_title(ax, "Counterfactual distributions")
    add_legend(ax, entries)
    return figure_of(ax)
