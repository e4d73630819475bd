"""QTE(p) = q1(p) - q0(p), the paper's equation 5, and QR(p) = q1(p) / q0(p)."""

import numpy as np

from qtecpm.effects.counterfactuals import Counterfactual
from qtecpm.effects.curves import FORGIVEN
from qtecpm.effects.estimands.base import (
    ArmValues,
    Dependence,
    Estimand,
    InvertsCurveAt,
)
from qtecpm.effects.request import Request
from qtecpm.effects.scales import RATIO
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import ordinal

_MEDIAN = 0.5


class QuantileEffect(Estimand):
    name = "QTE"
    title = "Quantile treatment effects"
    note = "QTE(p) is the treated minus the control p-th quantile: positive is a move up."
    measure = "quantile"
    left_out_by = "quantiles=[]"
    is_quantile = True
    has_levels = True

    def levels(self, request: Request) -> Array:
        return request.quantiles

    def arm_values(self, arm: Counterfactual, request: Request) -> ArmValues:
        levels, curve = request.quantiles, arm.curve
        if arm.targeting is None:
            return ArmValues(curve.quantile(levels, request.interpolate), centres=levels)
        found = [arm.targeting.quantile(p, request.interpolate) for p in levels]
        values, index, probability, solved = map(np.array, zip(*found, strict=True))
        # The intervals use the AIPW curve, so each level moves to the same step of that curve.
        below, at = curve.at(index - 1), curve.at(index)
        centres = np.minimum(np.maximum(levels + at - probability, below + 2 * FORGIVEN), at)
        return ArmValues(values, solved, centres)

    def dependence(
        self, arm: Counterfactual, other: Counterfactual, request: Request, centres: Array
    ) -> Dependence:
        return InvertsCurveAt(centres)

    def in_words(self, level: float, event: str) -> str:
        return "Median" if level == _MEDIAN else f"{ordinal(100 * level)} percentile"


class QuantileRatio(QuantileEffect):
    name = "QR"
    title = "Quantile ratios"
    note = "QR(p) is the treated over the control p-th quantile: above 1 is a move up."
    no_effect = 1.0
    scale = RATIO


QUANTILE_EFFECT, QUANTILE_RATIO = QuantileEffect(), QuantileRatio()
