"""An axis on the outcome's scale."""

from typing import TYPE_CHECKING

import numpy as np

from qtecpm.data.outcome import OutcomeScale
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import short
from qtecpm.report.plots import axes, text

if TYPE_CHECKING:
    from matplotlib.axis import Axis

# The characters that a scale's labels share, and those by which each may exceed its share.
_AXIS_CHARACTERS, _OVERHANG = 60, 4
# A tail that reaches this many times the bulk would squeeze it on a linear scale.
_LONG_TAIL = 20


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
        labels = [text.wrapped(short(scale.labels[i]), width) for i in shown]
        axes.name_ticks(axis, shown, labels)
    elif points.min() > 0 and points.max() > _LONG_TAIL * bulk:
        axes.prefer_log(axis)
    elif (points == np.round(points)).all():
        axes.prefer_whole_ticks(axis)
    is_log = axis.get_scale() == "log"
    text.write(axis.set_label_text(""), f"{scale.name} (log scale)" if is_log else scale.name)
