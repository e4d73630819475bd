"""PTE(y) = F1(y) - F0(y): the paper's equation 6."""

import numpy as np

from qtecpm.effects.counterfactuals import Counterfactual
from qtecpm.effects.curves import SNAPPED, Curve
from qtecpm.effects.estimands.base import (
    ArmRisks,
    ArmValues,
    Dependence,
    Estimand,
    ReadsCurveAt,
)
from qtecpm.effects.request import Request
from qtecpm.numerics.arrays import Array


class ProbabilityEffect(Estimand):
    name = "PTE"
    title = "Probability treatment effects"
    note = "PTE(y) is the treated minus the control chance of y or less: negative is a move up."
    is_probability = True
    has_levels = True
    has_thresholds = True

    def levels(self, request: Request) -> Array:
        return request.thresholds

    def arm_values(self, arm: Counterfactual, request: Request) -> ArmValues:
        indices = arm.curve.place(request.thresholds)
        if arm.targeting is None:
            return ArmValues(arm.curve.at(indices))
        points = [arm.targeting.point(j) for j in indices.tolist()]
        return ArmValues(
            np.array([point.probability for point in points]),
            np.array([point.solved for point in points]),
        )

    def effects(self, treated: Counterfactual, control: Counterfactual, values: Array) -> Array:
        difference = values[:, 0] - values[:, 1]
        return np.where(np.abs(difference) < SNAPPED, 0.0, difference)

    def as_risks(self, values: Array, curves: tuple[Curve, Curve]) -> ArmRisks:
        return ArmRisks(values)

    def dependence(
        self, arm: Counterfactual, other: Counterfactual, request: Request, centres: Array
    ) -> Dependence:
        return ReadsCurveAt(arm.curve.place(request.thresholds))


PROBABILITY_EFFECT = ProbabilityEffect()
