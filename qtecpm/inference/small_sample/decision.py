"""Which effects get the small-sample correction."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qtecpm.effects.comparisons import Comparison
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.inference.arm_errors import SmallSample
from qtecpm.inference.intervals.risks import FEW_EVENTS
from qtecpm.inference.sampling import Sampling
from qtecpm.inference.small_sample.correction import (
    UnitScales,
    correction_for,
    effective_units,
    widening,
)
from qtecpm.inference.small_sample.leverage import model_leverages
from qtecpm.inference.small_sample.long_tails import heavy_tails, skew_shifts
from qtecpm.numerics.arrays import Array

SmallSampleRule: TypeAlias = bool | Literal["auto"]
# "auto" makes the correction if it would widen a 95% interval by this factor.
_WORTH_MAKING = 1.03
# In a study whose arms have this many effective units, a few heavy weights are not cause enough.
_LARGE_ARM = 200
# In any study, it allows for the skew of an arm's own mean if that moves a limit by this share.
_SKEWED = 0.08


class Decision(NamedTuple):
    """For one pair of arms in one group. A rare risk uses the degrees of freedom in any case."""

    is_made: bool
    scales: UnitScales | None
    df: float
    arm_dfs: Array


def _decide(
    arms: tuple[CurveEstimate, CurveEstimate],
    sampling: Sampling,
    leverages: Array,
    rule: SmallSampleRule,
    is_large: bool,
) -> Decision:
    correction = judged = correction_for(arms, sampling, leverages)
    if rule is True:
        return Decision(True, correction.scales, correction.df, correction.arm_dfs)
    if is_large and correction.widening >= _WORTH_MAKING:
        judged = correction_for(arms, sampling, leverages, by_kish=True)
    is_made = judged.widening >= _WORTH_MAKING
    # A survey's standard errors stay the usual ones, unless leverage itself matters.
    is_scaled = is_made if sampling.strata is None else judged.by_scales >= _WORTH_MAKING
    return Decision(
        is_made, correction.scales if is_scaled else None, correction.df, correction.arm_dfs
    )


def decide_corrections(
    counterfactuals: Counterfactuals, sampling: Sampling, rule: SmallSampleRule
) -> list[list[Decision]]:
    """For each group, and each arm but the control. With ``rule`` False there are none."""
    if rule is False:
        return []
    leverages = model_leverages(counterfactuals, sampling)
    of_control, *sizes = [effective_units(arm, sampling)[1] for arm in counterfactuals.overall]
    return [
        [
            _decide(
                (treated, control), sampling, leverages, rule, min(of_control, size) >= _LARGE_ARM
            )
            for treated, size in zip(others, sizes, strict=True)
        ]
        for control, *others in counterfactuals.by_group
    ]


class Corrections:
    """The ``decisions`` hold for every effect of two arms in a group, whatever else is asked.

    A risk with few events gets its own kind of interval even in a large study.
    """

    def __init__(
        self,
        counterfactuals: Counterfactuals,
        estimates: Estimates,
        sampling: Sampling,
        decisions: list[list[Decision]],
    ) -> None:
        self.by_effect = found = SmallSample.nowhere(len(estimates.effects))
        self._decisions = decisions
        if not decisions:
            return
        by_group = counterfactuals.by_group
        for comparison in estimates.comparisons:
            estimand, rows, arms = comparison.estimand, comparison.rows, comparison.pair(by_group)
            decision = decisions[comparison.group][comparison.arm - 1]
            found.acts[rows], found.df[rows] = decision.is_made, decision.df
            found.arm_dfs[rows] = decision.arm_dfs
            is_skewed = estimand.is_expectation and estimates.risks(comparison) is None
            if not (is_skewed or estimand.has_heavy_tails):
                continue
            gradients = [estimand.gradient(*x, estimates.request) for x in (arms, arms[::-1])]
            if is_skewed:
                shift, own = skew_shifts(arms, gradients, sampling)
                found.shifts[rows] = shift if decision.is_made else 0
            else:
                df, arm_dfs, own = heavy_tails(arms, gradients, sampling)
                found.df[rows] = min(decision.df, df)
                found.arm_dfs[rows] = np.minimum(decision.arm_dfs, arm_dfs)
                found.acts[rows] |= widening(min(df, *arm_dfs), sampling) >= _WORTH_MAKING
            found.arm_shifts[rows] = np.where(decision.is_made | (abs(own) > _SKEWED), own, 0)
        found.acts[estimates.fewest_events < FEW_EVENTS] = True

    def scales(self, comparison: Comparison) -> UnitScales | None:
        """What the units' influences are multiplied by, if anything."""
        if not self._decisions:
            return None
        return self._decisions[comparison.group][comparison.arm - 1].scales
