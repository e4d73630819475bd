"""Which effects get the small-sample allowance."""

from typing import Literal, TypeAlias

import numpy as np

from qtecpm.effects.comparisons import Comparison
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.estimands.base import TakesMean
from qtecpm.effects.estimates import Estimates
from qtecpm.inference.arm_errors import SmallSample
from qtecpm.inference.leverage import model_leverages
from qtecpm.inference.risks import FEW_EVENTS, events
from qtecpm.inference.sampling import Sampling
from qtecpm.inference.small_sample import UnitScales, allowance_for, effective_units, skew_shift

SmallSampleRule: TypeAlias = bool | Literal["auto"]
# "auto" makes the allowance if it would widen a 95% interval by this factor.
_WORTH_MAKING = 1.03
# In a study whose arms have this many effective units, a few heavy weights are not cause enough.
_LARGE_ARM = 200


class Allowances:
    """Under "auto" it is decided for each pair of arms in each group, whatever else is asked.

    A risk with few events gets its own kind of interval even in a large study.
    """

    def __init__(
        self,
        counterfactuals: Counterfactuals,
        estimates: Estimates,
        sampling: Sampling,
        rule: SmallSampleRule,
    ) -> None:
        self.by_effect = found = SmallSample.nowhere(len(estimates.effects))
        self._scales: dict[tuple[int, int], UnitScales] = {}
        if rule is False:
            return
        request, by_group = estimates.request, counterfactuals.by_group
        leverages = model_leverages(counterfactuals.models, request, sampling)
        is_large = [effective_units(arm, sampling)[1] >= _LARGE_ARM for arm in by_group[0]]
        dfs = {}
        for group, (control, *others) in enumerate(by_group):
            for arm, treated in enumerate(others, 1):
                allowance = judged = allowance_for((treated, control), sampling, leverages)
                if is_large[0] and is_large[arm] and judged.widening >= _WORTH_MAKING:
                    judged = allowance_for((treated, control), sampling, leverages, by_kish=True)
                dfs[group, arm] = allowance.df
                if rule is True or judged.widening >= _WORTH_MAKING:
                    self._scales[group, arm] = allowance.scales

        for comparison in estimates.comparisons:
            estimand, rows, arms = comparison.estimand, comparison.rows, comparison.pair(by_group)
            is_made = self.scales(comparison) is not None
            found.acts[rows], found.df[rows] = is_made, dfs[comparison.group, comparison.arm]
            if estimand.is_probability and estimand.has_arm_values:
                sizes = np.array([arm.weights.effective_size for arm in arms])
                found.acts[rows] |= (events(estimates.arm_values[rows], sizes) < FEW_EVENTS).any(1)
                found.risk_sizes[rows] = np.where(found.acts[rows, None], sizes, 0)
            elif is_made:
                dependence = estimand.dependence(*arms, request, estimates.centres[rows, 0])
                if isinstance(dependence, TakesMean):
                    found.shifts[rows] = skew_shift(arms, sampling)

    def scales(self, comparison: Comparison) -> UnitScales | None:
        """What the units' influences are multiplied by, if anything."""
        return self._scales.get((comparison.group, comparison.arm))
