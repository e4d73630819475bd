"""A forest plot: each effect in each group, with its interval drawn and written out."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.comparisons import rows_of
from qtecpm.effects.estimands.base import Estimand
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.report.digits import p_value
from qtecpm.report.journal.effects import (
    effect_heading,
    group_heading,
    read_styles,
    require_numbers,
    variable_heading,
)
from qtecpm.report.journal.intervals import Intervals, Style, TableOptions
from qtecpm.report.names import Names
from qtecpm.report.plots import axes, text
from qtecpm.report.plots.figure import add_title, colour, figure_of, given_or_new, new_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Sizes are in inches: the figure's width, and the heights of a line of text and of a panel's rest.
_WIDTH, _LINE, _MARGINS = 7.2, 0.21, 0.85
_MOST_LINES = 400
_LABEL_CHARACTERS = 34
_MARKERS = {"": "s", "upper": "<", "lower": ">"}


class _Line(NamedTuple):
    """A heading if it has no ``row`` of the table. ``is_overall`` is beside subgroups."""

    label: str
    row: int | None = None
    is_overall: bool = False
    # For the heading of a variable's subgroups: what stands at its right.
    aside: str | None = None


class Drawn(NamedTuple):
    """Which groups, arms and effects, and p for interaction if it is wanted. No effects are all."""

    groups: list[int]
    arms: list[int]
    effects: list[str]
    interactions: Array | None


def _subgroup_lines(
    table: EffectTable, names: Names, row: int, groups: list[int], interactions: Array | None
) -> list[_Line]:
    """One effect in each group. ``row`` is its place for everyone."""
    count = len(table.estimates.effects) // len(table.groups)
    lines = {g: _Line(group_heading(table, g), row + g * count, not g) for g in groups}
    if not table.facts.uncrossed and interactions is None:
        return [*lines.values()]
    found = [lines[0]] if 0 in lines else []
    for position, partition in enumerate(table.partitions):
        if own := [line for group, line in lines.items() if group in partition.groups]:
            p = "" if interactions is None else p_value(interactions[position, row]).text
            aside = p and f"p for interaction {p if p.startswith('<') else f'= {p}'}"
            if aside and len(own) < len(partition.groups):
                aside += f" (all {len(partition.groups)})"
            found += [_Line(variable_heading(names, partition), aside=aside), *own]
    return found


def _lines(
    table: EffectTable,
    names: Names,
    estimand: Estimand,
    drawn: Drawn,
    units: str,
) -> list[_Line]:
    """Under each effect, its groups. Without subgroups, just the effects."""
    lines, comparisons = [], table.comparisons(estimand)
    groups, arms, effects, interactions = drawn
    for first in (x for x in comparisons if not x.group and x.arm in arms):
        pair = f", {table.contrast(first)}" if table.request.arm_count > 2 else ""
        for place, (name, words) in enumerate(
            zip(table.names(first), names.rows(first, units), strict=True)
        ):
            if effects and name not in effects:
                continue
            if groups == [0]:
                lines.append(_Line(words + pair, first.rows.start + place))
                continue
            lines.append(_Line(words + pair))
            lines += _subgroup_lines(table, names, first.rows.start + place, groups, interactions)
    return [line._replace(label=text.wrapped(line.label, _LABEL_CHARACTERS)) for line in lines]


def _depths(lines: list[_Line]) -> Array:
    """How many lines of text each one takes."""
    return np.array([line.label.count("\n") + 1 for line in lines])


def _write_at_right(ax: "Axes", y: float, words: str, style: str = "normal") -> None:
    place = ax.get_yaxis_transform()
    note = ax.annotate("", (1, y), (8, 0), place, "offset points", va="center", fontsize="small")
    note.set(annotation_clip=False, fontstyle=style)
    text.write(note, words)


def _draw(
    ax: "Axes",
    table: EffectTable,
    estimand: Estimand,
    lines: list[_Line],
    triples: Array,
    style: Style,
    alpha: float,
) -> None:
    """``triples``, (E, 3), has every effect with its limits."""
    own, bounds = rows_of(table.comparisons(estimand)), table.bounds()
    values = np.full((2, len(own), 3), np.nan)
    values[:, :, 0] = table.estimates.arm_values[own].T
    cells = Intervals(table, estimand, triples[own], values, style, alpha)
    factor = 100 if style.percent and not estimand.scale.is_ratio else 1
    triples, no_effect = factor * triples, factor * estimand.no_effect
    depths = _depths(lines)
    places = np.cumsum(depths) - depths / 2
    drawn = [line.row for line in lines if line.row is not None and bounds[line.row] in _MARKERS]
    axes.prepare_for_names(ax.yaxis)
    ends = axes.ends_beyond(triples[drawn])
    if estimand.scale.is_ratio:
        ends = axes.prefer_ratio_scale(ax.xaxis, triples[drawn])
    else:
        axes.prepare_for_values(ax.xaxis, triples[drawn, 0][np.isfinite(triples[drawn, 0])])
        axes.prefer_few_ticks(ax.xaxis)

    for y, (_, row, is_overall, aside) in zip(places, lines, strict=True):
        if aside:
            _write_at_right(ax, y, aside, "italic")
        if row is None:
            continue
        _write_at_right(ax, y, cells.effect(int(own.searchsorted(row))).typeset)
        if row not in drawn or np.isnan(triples[row, 0]):
            continue
        (estimate, lower, upper), ink = np.clip(triples[row], *ends), colour(0)
        ax.hlines(y, lower, upper, color=ink, linewidth=1.3)
        # An arrow stands for a limit of zero or infinity.
        for limit, end, arrow in zip((lower, upper), ends, "<>", strict=True):
            if limit == end:
                ax.plot(limit, y, arrow, color=ink, markersize=5)
        if not (table.estimates.at_end[row] or table.estimates.unreached[row]):
            symbol = "D" if is_overall and not bounds[row] else _MARKERS[bounds[row]]
            ax.plot(
                estimate,
                y,
                symbol,
                color=ink,
                markersize=5,
                markerfacecolor="white" if bounds[row] else ink,
            )
    if axes.can_show(ax.xaxis, no_effect, no_effect):
        ax.axvline(no_effect, color="0.35", linewidth=0.8, zorder=1)
    axes.name_ticks(ax.yaxis, places, [line.label for line in lines])
    for label, line in zip(ax.get_yticklabels(), lines, strict=False):
        is_variable = line.aside is not None
        weight = "bold" if line.row is None and not is_variable else "normal"
        label.set(fontsize="small", weight=weight, style="italic" if is_variable else "normal")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set_ylim(depths.sum(), 0)


def _axis_label(table: EffectTable, estimand: Estimand, options: TableOptions) -> str:
    heading = effect_heading(table, [estimand], options.alpha)
    has_units = estimand.has_units and not (estimand.is_probability or estimand.scale.is_ratio)
    units = options.units * has_units
    if options.percent and table.is_risk(estimand) and not estimand.scale.is_ratio:
        units = "percentage points" if estimand.has_arm_values else "%"
    name, bracket, level = heading.partition(" (")
    heading = f"{name}{f', {units}' * bool(units)}{bracket}{level}"
    if options.simultaneous:
        heading = heading.replace("% CI", "% simultaneous CI")
    if estimand.has_thresholds:
        return (
            f"Risks: {heading[0].lower()}{heading[1:]}"
            if estimand.scale.name != "odds"
            else heading
        )
    if not estimand.has_arm_values:
        return heading
    steps = ", in steps" if estimand.is_quantile and table.scale.labels is not None else ""
    return f"{table.scale.name}{steps}: {heading[0].lower()}{heading[1:]}"


def plot_forest(
    given: object,
    original: EffectTable,
    names: Names,
    drawn: Drawn,
    options: TableOptions,
) -> "Figure":
    """A panel for each estimand, as their units differ. ``given`` axes get only the first."""
    require_numbers(original, options.units)
    table, styles = (
        names.applied_to(original),
        read_styles(original, options.percent, options.digits),
    )
    by_estimand = {x: _lines(table, names, x, drawn, options.units) for x in table.estimands}
    panels = [(estimand, lines) for estimand, lines in by_estimand.items() if lines]
    depths = [int(_depths(lines).sum()) for _, lines in panels]
    if sum(depths) > _MOST_LINES:
        raise InputError(
            f"The forest plot would have {sum(depths):,} lines, and the limit is {_MOST_LINES}. "
            "Choose fewer with effects or groups."
        )
    height = _MARGINS * len(panels) + _LINE * sum(depths)
    found = new_panels(depths, height, _WIDTH) if given is None else [given_or_new(given)]
    triples = np.column_stack(
        [table.estimates.effects, *original.intervals(options.alpha, options.simultaneous)[:2]]
    )
    for ax, (estimand, lines) in zip(found, panels, strict=False):
        _draw(ax, table, estimand, lines, triples, styles[estimand], options.alpha)
        text.write(
            ax.set_xlabel(""), _axis_label(table, estimand, options), width=_LABEL_CHARACTERS + 12
        )
    treated = "Each arm" if len(drawn.arms) > 1 else table.arms.named(drawn.arms[0])
    add_title(found[0], f"{treated} vs {table.arms.named(0)}{table.in_whom}")
    return figure_of(found[0])
