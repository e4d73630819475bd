"""ATE = E(Y1) - E(Y0), and MR = E(Y1) / E(Y0)."""

import numpy as np

from qtecpm.effects.curves import Curve
from qtecpm.effects.estimands.base import ArmRisks, Estimand, one_effect_if
from qtecpm.effects.functionals import Mean
from qtecpm.effects.methods.base import ArmValues, CurveEstimate
from qtecpm.effects.request import Request
from qtecpm.effects.scales import RATIO
from qtecpm.numerics.arrays import Array


class MeanEffect(Estimand):
    name = "ATE"
    title = "Average treatment effect"
    note = "ATE is the treated minus the control mean."
    measure = "mean"
    asked_by, left_out_by = "ate=True", "ate=False"
    is_monotone = True
    is_mean = is_expectation = True

    def levels(self, request: Request) -> Array:
        return one_effect_if(request.ate)

    def arm_values(self, arm: CurveEstimate, request: Request) -> ArmValues:
        return ArmValues(np.array([arm.mean()]))

    def as_risks(self, values: Array, curves: tuple[Curve, Curve]) -> ArmRisks | None:
        if len(curves[0].support) > 2:
            return None
        low, high = curves[0].support
        return ArmRisks(np.clip((values - low) / (high - low), 0, 1), low, high - low)

    def gradient(self, arm: CurveEstimate, other: CurveEstimate, request: Request) -> Mean:
        return Mean(arm.curve.support)

    def in_words(self, level: float, event: str) -> str:
        return "Mean"


class MeanRatio(MeanEffect):
    name = "MR"
    title = "Mean ratio"
    note = "MR is the treated over the control mean."
    no_effect = 1.0
    scale = RATIO


MEAN_EFFECT, MEAN_RATIO = MeanEffect(), MeanRatio()
