"""Overlap and balance."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qtecpm.data.groups import Arms
from qtecpm.report.diagnostics.covariates import MANY_LEVELS
from qtecpm.report.diagnostics.tables import Diagnostics
from qtecpm.report.names import Names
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

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A longer name keeps its start, which is the column, and its end, which tells levels apart.
_LONGEST_NAME, _KEPT_START, _KEPT_END = 64, 32, 28
_NAME_WIDTH = 38
# The balance plot's height in inches: around the rows, for a row, for a line of its name, in all.
_MARGINS, _ROW_GAP, _LINE = 1.8, 0.08, 0.14
_HEIGHTS = 3, 40
# The contrasts of one covariate share this much of its row.
_ROW_SHARE = 0.6
_BALANCED = 0.1


def _histograms(ax: "Axes", diagnostics: Diagnostics, labels: dict[int, str]) -> None:
    frame, entries = diagnostics.propensities, []
    edges = np.append(frame["from"], 1)
    for arm, label in labels.items():
        shares = frame.iloc[:, 2 + arm]
        ax.stairs(shares, edges, color=colour(arm), fill=True, alpha=0.15)
        outline = ax.stairs(shares, edges, color=colour(arm), linestyle=dashes(arm), linewidth=1.5)
        entries.append((outline, label))
    if axes.can_show(ax.xaxis, 0, 1):
        ax.set_xlim(0, 1)
    add_title(ax, "Overlap")
    add_legend(ax, entries)


def plot_overlap(
    given: object, arms: Arms, drawn: list[int], with_dropout: bool, diagnostics: Diagnostics
) -> "Figure":
    """Histograms of the propensity."""
    ax, start = given_or_new(given), "Everyone's chance of a recorded outcome with " * with_dropout
    _histograms(ax, diagnostics, {arm: start + arms.named(arm) for arm in drawn})
    two = len(arms.values) == 2 and not with_dropout
    label = f"Propensity score for {arms.named(1) if two else 'each arm'}"
    text.write(
        ax.set_xlabel(""), f"{label}, times the chance of being recorded" if with_dropout else label
    )
    ax.set_ylabel("Share of the arm's rows" if two else "Share of all rows")
    return figure_of(ax)


def plot_dose_overlap(
    given: object, arms: Arms, drawn: list[int], diagnostics: Diagnostics
) -> "Figure":
    """Histograms of everyone's chance of at most each dose. Near 0 or 1, few could have had it."""
    ax = given_or_new(given)
    _histograms(ax, diagnostics, {arm: f"{arms.name} ≤ {arms.labels[arm]}" for arm in drawn})
    ax.set(xlabel="Chance of at most that dose, given the covariates", ylabel="Share of all rows")
    return figure_of(ax)


def _tick_label(name: str) -> str:
    if len(name) > _LONGEST_NAME:
        name = f"{name[:_KEPT_START]} … {name[-_KEPT_END:]}"
    return text.wrapped(name, _NAME_WIDTH)


def _one_row_a_factor(frame: pd.DataFrame, columns: list[str], names: Names) -> pd.DataFrame:
    """For one contrast, with labels. A factor with many levels has its largest difference."""
    labels, kept = [*map(names.of, frame.index)], np.ones(len(frame), dtype=bool)
    values = frame[["before", "after"]].to_numpy(float, copy=True)
    for column in columns:
        (rows,) = frame.index.str.startswith(f"{column}=").nonzero()
        if len(rows) > MANY_LEVELS:
            values[rows[0]] = values[
                rows[np.nan_to_num(np.abs(values[rows])).argmax(axis=0)], [0, 1]
            ]
            labels[rows[0]], kept[rows[1:]] = (
                f"{names.of(column)} (largest of {len(rows):,} levels)",
                False,
            )
    return frame.assign(before=values[:, 0], after=values[:, 1]).set_axis(labels)[kept]


def plot_balance(
    given: object, diagnostics: Diagnostics, names: Names, columns: list[str], contrasts: list[str]
) -> "Figure":
    """Standardised differences before and after weighting, for the covariates in ``columns``."""
    frame, entries = diagnostics.balance, []
    if len(frame):
        frame = pd.concat(
            _one_row_a_factor(frame[frame["contrast"] == x], columns, names) for x in contrasts
        )
    # No point can show these, so their labels do.
    endless = frame.index[np.isinf(frame["before"].to_numpy(float))]
    frame = frame.rename(index={name: f"{name} (infinite)" for name in endless})
    lines = max((_tick_label(name).count("\n") + 1 for name in frame.index), default=1)
    height = _MARGINS + (_ROW_GAP + _LINE * lines) * len(frame)
    ax = given_or_new(given, float(np.clip(height, *_HEIGHTS)))
    axes.prepare_for_values(ax.xaxis, frame[["before", "after"]].to_numpy(float))
    axes.prepare_for_names(ax.yaxis)
    for number, contrast in enumerate(contrasts if len(frame) else []):
        rows, own = frame[frame["contrast"] == contrast], colour(number)
        y = np.arange(len(rows)) + _ROW_SHARE * ((number + 0.5) / len(contrasts) - 0.5)
        ax.hlines(y, rows["before"], rows["after"], color=own, linewidth=0.7)
        prefix = f"{contrast}: " if len(contrasts) > 1 else ""
        for stage, face in (("before", "white"), ("after", own)):
            (points,) = ax.plot(
                rows[stage], y, linestyle="", color=own, marker=marker(number), markerfacecolor=face
            )
            entries.append((points, f"{prefix}{stage} weighting"))
        axes.name_ticks(ax.yaxis, np.arange(len(rows)), [*map(_tick_label, rows.index)])
        ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.axvspan(-_BALANCED, _BALANCED, color="0.93", zorder=0)
    if axes.can_show(ax.xaxis, 0, 0):
        ax.axvline(0, color="0.35", linewidth=0.8, zorder=1)
    is_dose = not diagnostics.weights.empty
    ax.set_xlabel("Correlation with the dose" if is_dose else "Standardised difference")
    if entries:
        add_title(ax, f"Covariate balance, ±{_BALANCED} shaded")
        add_legend(ax, entries, below=True)
    else:
        add_title(ax, "No covariates to balance")
    return figure_of(ax)
