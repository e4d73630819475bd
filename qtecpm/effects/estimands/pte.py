"""PTE(y) = F1(y) - F0(y), the paper's equation 6, and the risk and odds ratios of F1 to F0.

With ``exceedance``, an arm's risk is 1 - F.
"""

import numpy as np

from qtecpm.effects.curves import SNAPPED, Curve
from qtecpm.effects.estimands.base import ArmRisks, Estimand
from qtecpm.effects.functionals import Heights
from qtecpm.effects.methods.base import ArmValues, CurveEstimate
from qtecpm.effects.request import Request
from qtecpm.effects.scales import ODDS, RATIO
from qtecpm.nuisance.endings import Ending
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import short


def without_events(arm: CurveEstimate, indices: Array) -> tuple[Array, Array]:
    """At which support indices the arm's own rows have no outcome up to there, and none above."""
    weights, endings = arm.weights, arm.models.sample.endings
    own = weights.codes[weights.seen]
    if endings is None:
        return indices < own.min(), indices >= own.max()
    endings = endings[weights.members.rows()][weights.seen]
    events = own[endings == Ending.EVENT]
    have_all_failed = endings[-1] == Ending.EVENT and Ending.COMPETING not in endings
    return indices < events.min(initial=len(arm.curve.cdf)), (indices >= own[-1]) & have_all_failed


def _chance_at_a_time(request: Request) -> str:
    if request.has_cause:
        return "One minus incidence at" if request.exceedance else "Cumulative incidence at"
    return "Survival at" if request.exceedance else "Risk by"


class ProbabilityEffect(Estimand):
    name = "PTE"
    title = "Probability treatment effects"
    note = "PTE(y) is the treated minus the control chance of y or less: negative is a move up."
    exceedance_note = (
        "PTE(>y) is the treated minus the control chance of more than y: positive is a move up."
    )
    compares = "the treated minus the control"
    measure = "risk"
    left_out_by = "thresholds=[]"
    is_monotone = True
    needs_numbers = False
    is_probability = True
    has_levels = True
    has_thresholds = True

    def levels(self, request: Request) -> Array:
        return request.thresholds

    def arm_values(self, arm: CurveEstimate, request: Request) -> ArmValues:
        indices = arm.curve.place(request.thresholds)
        risks, solved, *_ = arm.heights(indices)
        if self.scale.is_ratio and arm.weighs:
            # Without events, an estimate is zero but for noise, which a ratio would magnify.
            none_below, none_above = without_events(arm, indices)
            risks = np.select([none_below, none_above], [0.0, 1.0], risks)
        sizes = arm.effective_sizes(indices)
        return ArmValues(1 - risks if request.exceedance else risks, solved, sizes=sizes)

    def effects(self, treated: CurveEstimate, control: CurveEstimate, values: Array) -> Array:
        effects = self.scale.effects(values[:, 0], values[:, 1])
        return np.where(np.abs(effects - self.no_effect) < SNAPPED, self.no_effect, effects)

    def as_risks(self, values: Array, curves: tuple[Curve, Curve]) -> ArmRisks:
        return ArmRisks(values)

    def gradient(self, arm: CurveEstimate, other: CurveEstimate, request: Request) -> Heights:
        return Heights(arm.curve.place(request.thresholds))

    def opposes_gradient(self, request: Request) -> bool:
        return request.exceedance

    def rises_with_outcomes(self, request: Request) -> bool:
        return request.exceedance

    def in_words(self, level: float, event: str) -> str:
        return f"Risk of {event}"

    def in_survival_words(self, level: float, units: str, request: Request) -> str:
        return f"{_chance_at_a_time(request)} {short(level)}{units}"

    def note_for(self, request: Request) -> str:
        if request.is_censored:
            chance = _chance_at_a_time(request).lower()
            return f"{self.name}({'>' * request.exceedance}t) is {self.compares} {chance} time t."
        return self.exceedance_note if request.exceedance else self.note


class RiskRatio(ProbabilityEffect):
    name = "RR"
    compares = "the treated over the control"
    title = "Risk ratios"
    note = "RR(y) is the treated over the control chance of y or less: below 1 is a move up."
    exceedance_note = (
        "RR(>y) is the treated over the control chance of more than y: above 1 is a move up."
    )
    no_effect = 1.0
    scale = RATIO


class OddsRatio(ProbabilityEffect):
    name = "OR"
    compares = "the odds ratio of"
    title = "Odds ratios"
    note = "OR(y) is the treated over the control odds of y or less: below 1 is a move up."
    exceedance_note = (
        "OR(>y) is the treated over the control odds of more than y: above 1 is a move up."
    )
    no_effect = 1.0
    scale = ODDS


PROBABILITY_EFFECT, RISK_RATIO, ODDS_RATIO = ProbabilityEffect(), RiskRatio(), OddsRatio()
