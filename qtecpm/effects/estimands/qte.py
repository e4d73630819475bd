"""QTE(p) = q1(p) - q0(p), the paper's equation 5, and QR(p) = q1(p) / q0(p)."""

import numpy as np

from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.functionals import Heights
from qtecpm.effects.methods.base import ArmValues, CurveEstimate
from qtecpm.effects.request import Request
from qtecpm.effects.scales import RATIO
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import ordinal

_MEDIAN = 0.5


def heights_near(arm: CurveEstimate, levels: Array, interpolated: bool) -> Heights:
    """The heights of an arm's curve whose errors stand for those of some quantiles."""
    centres = np.asarray(arm.quantiles(levels, interpolated).centres)
    return Heights(arm.curve.nearest_inner(centres))


class QuantileEffect(Estimand):
    name = "QTE"
    title = "Quantile treatment effects"
    note = "QTE(p) is the treated minus the control p-th quantile: positive is a move up."
    measure = "quantile"
    left_out_by = "quantiles=[]"
    is_monotone = True
    needs_numbers = False
    is_quantile = True
    has_levels = True

    def levels(self, request: Request) -> Array:
        return request.quantiles

    def arm_values(self, arm: CurveEstimate, request: Request) -> ArmValues:
        return arm.quantiles(request.quantiles, request.interpolate)

    def gradient(self, arm: CurveEstimate, other: CurveEstimate, request: Request) -> Heights:
        return heights_near(arm, request.quantiles, request.interpolate)

    def in_words(self, level: float, event: str) -> str:
        return "Median" if level == _MEDIAN else f"{ordinal(100 * level)} percentile"

    def in_survival_words(self, level: float, units: str, request: Request) -> str:
        if request.has_cause:
            return f"Time to {100 * level:g}% incidence"
        return "Median survival" if level == _MEDIAN else f"Time to {100 - 100 * level:g}% survival"


class QuantileRatio(QuantileEffect):
    name = "QR"
    title = "Quantile ratios"
    note = "QR(p) is the treated over the control p-th quantile: above 1 is a move up."
    no_effect = 1.0
    scale = RATIO


QUANTILE_EFFECT, QUANTILE_RATIO = QuantileEffect(), QuantileRatio()
