"""Restricted means of a censored time T, up to a horizon h.

RMST(h) compares E min(T, h) = h - ∫ F(t) dt, and RMTL(h) the time lost to one cause, ∫ F(t) dt.
The integrals run from 0 to h.
"""

import numpy as np

from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.functionals import Sums
from qtecpm.effects.methods.base import ArmValues, CurveEstimate
from qtecpm.effects.request import Request
from qtecpm.effects.scales import RATIO
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import short


class _RestrictedMean(Estimand):
    asked_by, left_out_by = "rmst", "rmst=[]"
    has_levels = True
    has_horizons = True
    is_time_lost: bool

    def levels(self, request: Request) -> Array:
        return request.horizons if request.has_cause == self.is_time_lost else np.zeros(0)

    def _loadings(self, arm: CurveEstimate, request: Request) -> Array:
        """How long each height of the curve lasts before each horizon, with its sign."""
        starts = np.append(arm.curve.support, np.inf)
        lengths = np.diff(np.minimum(starts, request.horizons[:, None]), axis=1)
        return lengths if self.is_time_lost else -lengths

    def arm_values(self, arm: CurveEstimate, request: Request) -> ArmValues:
        sums = self._loadings(arm, request) @ arm.curve.cdf
        return ArmValues(sums if self.is_time_lost else request.horizons + sums)

    def gradient(self, arm: CurveEstimate, other: CurveEstimate, request: Request) -> Sums:
        return Sums(self._loadings(arm, request))


class RestrictedMeanEffect(_RestrictedMean):
    name = "RMST"
    title = "Restricted mean survival time"
    note = "RMST(t) is the treated minus the control mean time without the event, up to t."
    measure = "restricted mean"
    is_time_lost = False

    def in_survival_words(self, level: float, units: str, request: Request) -> str:
        return f"Restricted mean survival to {short(level)}"


class RestrictedMeanRatio(RestrictedMeanEffect):
    name = "RMSTR"
    title = "Ratio of restricted mean survival times"
    note = "RMSTR(t) is the treated over the control mean time without the event, up to t."
    no_effect = 1.0
    scale = RATIO


class TimeLostEffect(_RestrictedMean):
    name = "RMTL"
    title = "Restricted mean time lost"
    note = "RMTL(t) is the treated minus the control mean time lost to the cause, up to t."
    measure = "time lost"
    is_time_lost = True

    def in_survival_words(self, level: float, units: str, request: Request) -> str:
        return f"Mean time lost by {short(level)}"


class TimeLostRatio(TimeLostEffect):
    name = "RMTLR"
    title = "Ratio of restricted mean times lost"
    note = "RMTLR(t) is the treated over the control mean time lost to the cause, up to t."
    no_effect = 1.0
    scale = RATIO


RESTRICTED_MEANS: list[Estimand] = [
    RestrictedMeanEffect(),
    RestrictedMeanRatio(),
    TimeLostEffect(),
    TimeLostRatio(),
]
