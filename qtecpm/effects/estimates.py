"""Every requested effect, read from the counterfactual curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtecpm.effects.comparisons import Comparison, comparisons_of, effect_count
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.curves import Curve
from qtecpm.effects.estimands.base import ArmRisks, Estimand
from qtecpm.effects.methods.base import ArmValues
from qtecpm.effects.request import Request
from qtecpm.effects.scales import SCALES, Scale, is_endless
from qtecpm.numerics.arrays import Array


@dataclass(frozen=True)
class Estimates:
    """The E effects in table order. It holds nothing about the rows but their outcomes.

    ``effects`` and ``solved`` are (E,). ``arm_values``, ``centres`` and ``sizes`` are (E, 2), with
    columns (treated, control). The last are the arms' effective numbers of rows.
    ``cdfs[group][arm]`` is a counterfactual CDF on ``support``, and ``ends[group, arm]`` its
    ``Curve.end``.
    """

    request: Request
    comparisons: list[Comparison]
    support: Array
    cdfs: list[list[Array]]
    arm_values: Array
    centres: Array
    sizes: Array
    effects: Array
    solved: Array
    ends: Array

    def curves(self, comparison: Comparison) -> tuple[Curve, Curve]:
        """The treated and the control curve."""
        treated, control = comparison.pair(self.cdfs)
        ends = self.ends[comparison.group, [comparison.arm, 0]].tolist()
        return Curve(self.support, treated, ends[0]), Curve(self.support, control, ends[1])

    @property
    def unreached(self) -> Array:
        """Which effects rest on a quantile that an arm's curve does not reach, (E,)."""
        return np.isinf(self.arm_values).any(axis=1)

    def comparisons_with(self, rows: Array) -> list[Comparison]:
        """Those that hold some effects."""
        ends = np.array([x.rows.stop for x in self.comparisons])
        return [self.comparisons[i] for i in np.unique(ends.searchsorted(rows, "right"))]

    def risks(self, comparison: Comparison) -> ArmRisks | None:
        """The risks behind a comparison of risks. Compliers' are not binomial."""
        if self.request.has_non_compliers and not self.scale.is_ratio:
            return None
        values = self.arm_values[comparison.rows]
        return comparison.estimand.as_risks(values, self.curves(comparison))

    @cached_property
    def events(self) -> Array:
        """For each contrast of risks, an arm's effective count of events or else non-events.

        It is (E, 2), and infinite for the other effects.
        """
        events = np.full(self.sizes.shape, np.inf)
        for comparison in self.comparisons:
            if behind := self.risks(comparison):
                rarer = np.minimum(behind.risks, 1 - behind.risks)
                events[comparison.rows] = np.where(
                    rarer > 0, rarer * self.sizes[comparison.rows], 0
                )
        return events

    @property
    def fewest_events(self) -> Array:
        """The lesser of the two arms' counts, (E,)."""
        return self.events.min(axis=1)

    @property
    def scale(self) -> Scale:
        """That of all the effects."""
        return SCALES[self.request.scale]

    @property
    def on_link_scale(self) -> Array:
        """Each difference, or the logarithm of each ratio."""
        return self.scale.on_link_scale(self.effects)

    @property
    def null_on_link_scale(self) -> Array:
        """What ``on_link_scale`` is if treatment does nothing."""
        nulls = [np.full(len(x.levels), x.estimand.no_effect) for x in self.comparisons]
        return self.scale.on_link_scale(np.concatenate(nulls))

    @property
    def at_end(self) -> Array:
        """Which effects are ratios that a risk of 0 or 1 makes zero, infinite or undefined."""
        is_endless_or_nan = is_endless(self.on_link_scale) | np.isnan(self.effects)
        return self.scale.is_ratio & is_endless_or_nan & ~self.unreached


def estimate_effects(counterfactuals: Counterfactuals) -> Estimates:
    """Let each estimand read both arms, and contrast them."""
    request, by_group = counterfactuals.request, counterfactuals.by_group
    comparisons, count = comparisons_of(request), effect_count(request)
    values, centres, sizes = np.empty((3, count, 2))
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
            whole = (control if side else treated).weights.effective_size
            sizes[rows, side] = whole if read.sizes is None else read.sizes
        effects[rows] = estimand.effects(treated, control, values[rows])
    cdfs = [[arm.curve.cdf for arm in group] for group in by_group]
    support = counterfactuals.models.sample.support
    ends = np.array([[arm.curve.end for arm in group] for group in by_group])
    return Estimates(
        request, comparisons, support, cdfs, values, centres, sizes, effects, solved, ends
    )
