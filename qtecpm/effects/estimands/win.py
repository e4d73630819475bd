"""WIN = P(Y1 > Y0) + P(Y1 = Y0) / 2, for independent draws from the two arms."""

import numpy as np

from qtecpm.effects.counterfactuals import Counterfactual
from qtecpm.effects.curves import Curve
from qtecpm.effects.estimands.base import (
    ArmRisks,
    ArmValues,
    Dependence,
    Estimand,
    SumsCurve,
    one_effect_if,
)
from qtecpm.effects.request import Request
from qtecpm.nuisance.shift import loadings_of
from qtecpm.numerics.arrays import Array


class WinProbability(Estimand):
    name = "WIN"
    title = "Win probability"
    note = (
        "WIN is the chance that a treated outcome tops an independent control one, with ties "
        "counted half. Its p-value tests 0.5."
    )
    no_effect = 0.5
    is_probability = True
    has_arm_values = False

    def levels(self, request: Request) -> Array:
        return one_effect_if(request.win)

    def arm_values(self, arm: Counterfactual, request: Request) -> ArmValues:
        return ArmValues(np.array([np.nan]))

    def effects(self, treated: Counterfactual, control: Counterfactual, values: Array) -> Array:
        """Σⱼ P(Y1 = t[j]) {P(Y0 < t[j]) + P(Y0 = t[j]) / 2}."""
        return np.array([np.diff(treated.curve.cdf, prepend=0) @ control.curve.mid_cdf()])

    def as_risks(self, values: Array, curves: tuple[Curve, Curve]) -> ArmRisks | None:
        """For two outcome values, WIN = 1/2 + (the difference in the higher one's chance) / 2."""
        if len(curves[0].support) > 2:
            return None
        return ArmRisks(np.array([[1 - curve.cdf[0] for curve in curves]]), span=0.5)

    def dependence(
        self, arm: Counterfactual, other: Counterfactual, request: Request, centres: Array
    ) -> Dependence:
        # An arm's chance of winning is its mean of the other's mid-CDF. The two sum to one.
        return SumsCurve(loadings_of(other.curve.mid_cdf()))


WIN_PROBABILITY = WinProbability()
