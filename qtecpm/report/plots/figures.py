"""Plots of effects, curves and diagnostics. matplotlib is imported on first use."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qtecpm.analysis.record import Record
from qtecpm.effects.curves import Curve
from qtecpm.effects.request import Block
from qtecpm.errors import DependencyError, InputError
from qtecpm.inference.sandwich import positions
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import short
from qtecpm.report.diagnostics import Diagnostics
from qtecpm.report.plots import axes as plot_axes
from qtecpm.report.plots import text as plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vP"
_MOST_STEPS = 50
_MOST_POINTS = 2000


def _axes(ax: object, height: float = 4.2) -> "Axes":
    """The caller's axes, or those of a new figure."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise DependencyError(
            "Plots need matplotlib, which is qtecpm's 'plot' extra: pip install matplotlib."
        ) from error
    if ax is None:
        from matplotlib import pyplot

        new = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
        new.spines[["top", "right"]].set_visible(False)
        return new
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def _figure(ax: Any) -> Any:
    """The whole figure, also for axes in a subfigure."""
    return ax.figure.figure


def _legend(ax: "Axes", entries: list[tuple[Any, str]], below: bool = False) -> None:
    """Inside the axes if it is small, else below them."""
    handles, labels = zip(*entries, strict=True)
    longest = max(map(len, labels))
    place: dict[str, Any] = {}
    if below or len(labels) > 4 or longest > 32:
        from matplotlib.transforms import ScaledTranslation

        under = ax.transAxes + ScaledTranslation(0, -0.6, ax.figure.dpi_scale_trans)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
        place["ncols"] = max(min(70 // (longest + 8), len(labels)), 1)
    # matplotlib hides a label that starts with an underscore, so texts are set afterwards.
    legend = ax.legend(handles, ["-"] * len(labels), frameon=False, fontsize="small", **place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        plot_text.write(text, label, width=70)


def _prepare_for_outcome(ax: "Axes", record: Record, points: Array) -> None:
    if record.scale.labels is None:
        plot_axes.prepare_for_values(ax.xaxis, points)
    else:
        plot_axes.prepare_for_names(ax.xaxis)


def _outcome_axis(ax: "Axes", record: Record, points: Array, bulk: float) -> None:
    """Label the x axis with the outcome, on a log scale if a long tail would squeeze the rest."""
    scale, name = record.scale, record.scale.name
    if scale.labels is not None:
        width = 60 // len(scale.labels) + 4
        shown = np.arange(int(points.min()), int(points.max()) + 1)
        labels = [plot_text.wrapped(short(scale.labels[i]), width) for i in shown]
        plot_axes.name_ticks(ax.xaxis, shown, labels)
    elif points.min() > 0 and points.max() > 20 * bulk:
        plot_axes.prefer_log_x(ax)
    elif (points == np.round(points)).all():
        plot_axes.prefer_whole_ticks(ax.xaxis)
    if ax.get_xscale() == "log":
        name += " (log scale)"
    plot_text.write(ax.set_xlabel(""), name)


def _title(ax: "Axes", *lines: str) -> None:
    plot_text.write(ax.set_title("", loc="left", fontsize="medium"), *lines)


def _mark_bounds(ax: "Axes", record: Record, block: Block, colour: str) -> dict[str, Any]:
    """Mark the QTEs that a detection limit leaves open. Returns a legend handle for each kind."""
    kinds = {
        "upper": ("v", "at most this (detection limit)"),
        "lower": ("^", "at least this (detection limit)"),
        "undetermined": ("x", "unknown (detection limit)"),
    }
    handles = {}
    for kind, (marker, label) in kinds.items():
        marked = np.array(record.bounds[block.rows]) == kind
        if marked.any():
            points = block.levels[marked], record.estimates.effects[block.rows][marked]
            (handles[label],) = ax.plot(
                *points, marker, color=colour, markerfacecolor="white", markersize=7, zorder=4
            )
    return handles


def effects(
    ax: Any, record: Record, estimand: str, groups: list[int], alpha: float, simultaneous: bool
) -> Any:
    """A curve and a band for each contrast and group."""
    ax = _axes(ax)
    lower, upper, _ = record.intervals(alpha, simultaneous)
    blocks = [block for block in record.blocks(estimand) if block.group in groups]
    if estimand == "PTE":
        _prepare_for_outcome(ax, record, blocks[0].levels)
    plot_axes.prepare_for_values(ax.yaxis, record.estimates.effects[positions(blocks)])
    discrete = len(record.scale.values) <= _MOST_STEPS
    step = ("mid" if estimand == "QTE" else "post") if discrete else None
    several_arms = record.request.arm_count > 2
    entries = []
    bounds: dict[str, Any] = {}
    for number, block in enumerate(blocks):
        order = np.argsort(block.levels)
        x = block.levels[order]
        y, low, high = (v[block.rows][order] for v in (record.estimates.effects, lower, upper))
        unknown = np.array(record.bounds[block.rows])[order] == "undetermined"
        y, low, high = (np.where(unknown, np.nan, values) for values in (y, low, high))
        colour = _COLOURS[number % len(_COLOURS)]
        style = {
            "linestyle": _DASHES[number % len(_DASHES)],
            "drawstyle": f"steps-{step}" if step else "default",
        }
        marker = _MARKERS[number % len(_MARKERS)] if len(x) <= 12 else None
        (line,) = ax.plot(x, y, color=colour, marker=marker, markersize=4, zorder=3, **style)
        # The last step of a PTE has no width for a band.
        if len(x) == 1 or step == "post":
            ax.vlines(x[-1], low[-1], high[-1], color=colour, alpha=0.5, linewidth=3)
        if len(x) > 1:
            opacity = 0.25 / np.sqrt(len(blocks))
            ax.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0, step=step)
        names = [record.contrast(block)] * (several_arms or len(record.groups) == 1)
        entries.append(
            (line, " | ".join(names + [record.groups[block.group]] * (len(record.groups) > 1)))
        )
        bounds |= _mark_bounds(ax, record, block, colour)
    if plot_axes.can_show(ax.yaxis, 0, 0):
        ax.axhline(0, color="0.35", linewidth=0.8, zorder=1)

    name = record.scale.name
    compared = f"{'each arm' if several_arms else record.arms.named(1)} vs {record.arms.named(0)}"
    if estimand == "QTE":
        ax.set_xlabel("Quantile level")
        steps = ", in steps" * (record.scale.labels is not None)
        plot_text.write(ax.set_ylabel(""), f"QTE on {name}{steps}", width=36)
        if discrete and (record.scale.values == np.round(record.scale.values)).all():
            plot_axes.prefer_whole_ticks(ax.yaxis)
    else:
        _outcome_axis(ax, record, blocks[0].levels, float(np.median(blocks[0].levels)))
        plot_text.write(ax.set_ylabel(""), "PTE: difference in P(outcome ≤ x)")
    kind = "simultaneous" if simultaneous else "pointwise"
    band = f"{100 * (1 - alpha):g}% {kind} band" * (record.description.cov_type != "none")
    parts = [part for part in (f"{estimand}: {compared}", band) if part]
    if sum(map(len, parts)) < 52:
        parts = [", ".join(parts)]
    _title(ax, *parts)
    if groups != [0] or several_arms or bounds:
        _legend(ax, entries + [(handle, label) for label, handle in bounds.items()])
    return _figure(ax)


def cdf(ax: Any, record: Record, groups: list[int]) -> Any:
    """Each arm's counterfactual CDF."""
    ax = _axes(ax)
    support, entries, bulk = record.scale.values, [], 0.0
    _prepare_for_outcome(ax, record, support)
    for number, group in enumerate(groups):
        for arm, heights in enumerate(record.estimates.cdfs[group]):
            curve, shown = Curve(support, heights), np.arange(len(support))
            if len(support) > _MOST_POINTS:
                shown = np.unique(
                    [0, *curve.index(np.linspace(0, 1, _MOST_POINTS)), len(support) - 1]
                )
            style = {"color": _COLOURS[arm % len(_COLOURS)], "drawstyle": "steps-post"}
            style["linestyle"] = _DASHES[(number if len(groups) > 1 else arm) % len(_DASHES)]
            (line,) = ax.plot(support[shown], heights[shown], **style)
            entries.append(
                (line, record.arms.named(arm) + f" | {record.groups[group]}" * (groups != [0]))
            )
            bulk = max(bulk, float(curve.quantile(np.array(0.75))))
    _outcome_axis(ax, record, support, bulk)
    plot_text.write(ax.set_ylabel(""), "P(outcome ≤ x)")
    if plot_axes.can_show(ax.yaxis, -0.02, 1.02):
        ax.set_ylim(-0.02, 1.02)
    _title(ax, "Counterfactual distributions")
    _legend(ax, entries)
    return _figure(ax)


def overlap(ax: Any, record: Record, diagnostics: Diagnostics) -> Any:
    """Histograms of the propensity."""
    ax = _axes(ax)
    table, arms, entries = diagnostics.propensities, record.arms, []
    edges = np.append(table["from"], 1)
    for arm in range(len(arms.values)):
        colour, shares = _COLOURS[arm % len(_COLOURS)], table.iloc[:, 2 + arm]
        ax.stairs(shares, edges, color=colour, fill=True, alpha=0.15)
        outline = ax.stairs(
            shares, edges, color=colour, linestyle=_DASHES[arm % len(_DASHES)], linewidth=1.5
        )
        entries.append((outline, arms.named(arm)))
    two = len(arms.values) == 2
    plot_text.write(ax.set_xlabel(""), f"Propensity for {arms.named(1) if two else 'each arm'}")
    ax.set_ylabel("Share of the arm's rows" if two else "Share of all rows")
    if plot_axes.can_show(ax.xaxis, 0, 1):
        ax.set_xlim(0, 1)
    _title(ax, "Overlap")
    _legend(ax, entries)
    return _figure(ax)


def balance(ax: Any, diagnostics: Diagnostics) -> Any:
    """Standardised differences before and after weighting."""
    table, entries = diagnostics.balance, []
    # A long name keeps its start, which is the column, and its end, which tells levels apart.
    names = {
        x: plot_text.wrapped(x if len(x) <= 64 else f"{x[:32]} … {x[-28:]}", 38)
        for x in table.index
    }
    lines = max((name.count("\n") + 1 for name in names.values()), default=1)
    ax = _axes(ax, height=min(max(1.8 + (0.08 + 0.14 * lines) * len(table), 3), 40))
    plot_axes.prepare_for_values(ax.xaxis, table[["before", "after"]].to_numpy(float))
    plot_axes.prepare_for_names(ax.yaxis)
    contrasts = list(dict.fromkeys(table["contrast"]))
    for number, contrast in enumerate(contrasts):
        rows, colour = table[table["contrast"] == contrast], _COLOURS[number % len(_COLOURS)]
        y = np.arange(len(rows)) + 0.6 * ((number + 0.5) / len(contrasts) - 0.5)
        ax.hlines(y, rows["before"], rows["after"], color=colour, linewidth=0.7)
        for stage, face in (("before", "white"), ("after", colour)):
            style = {"marker": _MARKERS[number % len(_MARKERS)], "markerfacecolor": face}
            (points,) = ax.plot(rows[stage], y, linestyle="", color=colour, **style)
            entries.append((points, f"{contrast}: " * (len(contrasts) > 1) + f"{stage} weighting"))
        plot_axes.name_ticks(ax.yaxis, np.arange(len(rows)), [names[name] for name in rows.index])
        ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.axvspan(-0.1, 0.1, color="0.93", zorder=0)
    if plot_axes.can_show(ax.xaxis, 0, 0):
        ax.axvline(0, color="0.35", linewidth=0.8, zorder=1)
    ax.set_xlabel("Standardised difference")
    _title(ax, "Covariate balance, ±0.1 shaded" if entries else "No covariates to balance")
    if entries:
        _legend(ax, entries, below=True)
    return _figure(ax)
