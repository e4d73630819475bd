"""Every requested effect, read from the counterfactual curves."""

from dataclasses import dataclass

import numpy as np

from qtecpm.effects.comparisons import Comparison, comparisons_of, effect_count
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.curves import Curve
from qtecpm.effects.estimands.base import ArmValues, Estimand
from qtecpm.effects.request import Request
from qtecpm.numerics.arrays import Array


@dataclass(frozen=True)
class Estimates:
    """The E effects in table order. It holds nothing about the rows but their outcomes.

    ``effects`` and ``solved`` are (E,). ``arm_values`` and ``centres`` are (E, 2), with columns
    (treated, control). ``cdfs[group][arm]`` is a counterfactual CDF on ``support``.
    """

    request: Request
    comparisons: list[Comparison]
    support: Array
    cdfs: list[list[Array]]
    arm_values: Array
    centres: Array
    effects: Array
    solved: Array

    def curves(self, comparison: Comparison) -> tuple[Curve, Curve]:
        """The treated and the control curve."""
        treated, control = comparison.pair(self.cdfs)
        return Curve(self.support, treated), Curve(self.support, control)

    @property
    def no_effect(self) -> Array:
        """Each effect's value if treatment does nothing."""
        return np.concatenate(
            [np.full(len(x.levels), x.estimand.no_effect) for x in self.comparisons]
        )


def estimate_effects(counterfactuals: Counterfactuals) -> Estimates:
    """Let each estimand read both arms, and contrast them."""
    request, by_group = counterfactuals.request, counterfactuals.by_group
    comparisons, count = comparisons_of(request), effect_count(request)
    values, centres = np.empty((count, 2)), np.empty((count, 2))
    effects, solved = np.empty(count), np.ones(count, dtype=bool)
    # The control is read once, however many arms are compared with it.
    controls: dict[tuple[Estimand, int], ArmValues] = {}
    for comparison in comparisons:
        estimand, rows = comparison.estimand, comparison.rows
        treated, control = comparison.pair(by_group)
        key = estimand, comparison.group
        if key not in controls:
            controls[key] = estimand.arm_values(control, request)
        for side, read in enumerate((estimand.arm_values(treated, request), controls[key])):
            values[rows, side], centres[rows, side] = read.values, read.centres
            solved[rows] &= read.solved
        effects[rows] = estimand.effects(treated, control, values[rows])
    cdfs = [[arm.curve.cdf for arm in group] for group in by_group]
    support = counterfactuals.models.sample.support
    return Estimates(request, comparisons, support, cdfs, values, centres, effects, solved)
