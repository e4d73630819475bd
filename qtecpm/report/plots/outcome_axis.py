"""An axis on the outcome's scale."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.curves import Curve
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import short
from qtecpm.report.plots import axes, text

if TYPE_CHECKING:
    from matplotlib.axis import Axis

# The characters that a scale's labels share, and those by which each may exceed its share.
_AXIS_CHARACTERS, _OVERHANG = 60, 4
# A tail that reaches this many times the bulk would squeeze it on a linear scale.
_LONG_TAIL, _LONG_TAIL_OF_CDF = 20, 8
_LONGEST_NAME = 32


def prepare_outcome_axis(axis: "Axis", scale: OutcomeScale, points: Array) -> None:
    """Before drawing: make sure that the axis can show the points."""
    if scale.labels is None:
        axes.prepare_for_values(axis, points)
    else:
        axes.prepare_for_names(axis)


def label_outcome_axis(axis: "Axis", scale: OutcomeScale, points: Array, bulk: float) -> None:
    """After drawing: ticks and a label, on a log scale if the points have a long tail."""
    if scale.labels is not None:
        width = _AXIS_CHARACTERS // len(scale.labels) + _OVERHANG
        shown = np.arange(int(points.min()), int(points.max()) + 1)
        names = [short(scale.labels[i]) for i in shown]
        # Words are never split. Along the bottom, long ones would run into each other.
        are_long = any(
            len(word) > width - _OVERHANG // 2 for name in names for word in name.split()
        )
        axes.name_ticks(
            axis, shown, [text.wrapped(x, _LONGEST_NAME if are_long else width) for x in names]
        )
        if are_long and axis is axis.axes.xaxis:
            for label in axis.get_ticklabels():
                label.set(rotation=40, ha="right", rotation_mode="anchor")
    elif points.min() > 0 and points.max() > _LONG_TAIL * bulk:
        axes.prefer_log(axis)
    elif (points == np.round(points)).all():
        axes.prefer_whole_ticks(axis)
    after = {"log": " (log scale)", "symlog": " (log scale, but linear near 0)"}
    text.write(axis.set_label_text(""), scale.name + after.get(axis.get_scale(), ""))


def spread_long_tail(axis: "Axis", curves: Sequence[Curve]) -> None:
    """Before labelling: a log scale, linear near any zero, if a tail would squeeze the bulk."""
    sizes, masses = np.abs(curves[0].support), sum(np.diff(x.cdf, prepend=0) for x in curves)
    order = np.argsort(sizes)[np.sort(sizes) > 0]
    shares = np.cumsum(np.asarray(masses)[order])
    low, bulk = sizes[order[shares.searchsorted(shares[-1] * np.array([0.25, 0.75]))]]
    if sizes.max() > _LONG_TAIL_OF_CDF * bulk:
        axes.prefer_log(axis, None if curves[0].support[0] > 0 else 10 ** np.round(np.log10(low)))
