"""Contrasts of other summaries of each arm's distribution: the estimands of ``qtecpm.measures``."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qtecpm.effects.curves import FORGIVEN
from qtecpm.effects.estimands.base import Estimand, one_effect_if
from qtecpm.effects.estimands.qte import heights_near
from qtecpm.effects.functionals import Expectation, Functionals, Heights, Sums
from qtecpm.effects.methods.base import ArmValues, CurveEstimate
from qtecpm.effects.request import Request
from qtecpm.effects.scales import SCALES
from qtecpm.errors import EstimationError
from qtecpm.numerics.arrays import Array


@dataclass(frozen=True)
class MeasureFacts:
    """All that a saved file keeps of a measure. ``words`` are such as "standard deviation".

    It reads the distribution between the quantile levels ``lower`` and ``upper``. ``direction`` is
    1 if it can only rise with the outcomes, -1 if it can only fall, and else 0.
    """

    label: str
    words: str
    has_units: bool
    direction: int = 0
    lower: float = 0.0
    upper: float = 1.0
    is_range: bool = False


class MeasureEffect(Estimand):
    """One measure on one scale. This base has only its words, as a loaded result needs no more."""

    left_out_by = "other measures"

    def __init__(self, facts: MeasureFacts, scale: str) -> None:
        self.facts, self.scale, is_ratio = facts, SCALES[scale], SCALES[scale].is_ratio
        self.name, self.measure, self.asked_by = facts.label, facts.words, facts.label
        self.title = f"{'Ratios of' if is_ratio else 'Differences in'} other measures"
        self.note = (
            f"{facts.label} is the treated {'over' if is_ratio else 'minus'} the control "
            f"{facts.words}."
        )
        self.no_effect, self.has_units = float(is_ratio), facts.has_units
        self.is_monotone = facts.direction != 0
        self.range_levels = (facts.lower, facts.upper) if facts.is_range else ()

    def levels(self, request: Request) -> Array:
        return one_effect_if(True)

    def arm_values(self, arm: CurveEstimate, request: Request) -> ArmValues:
        if arm.curve.cdf[-1] < self.facts.upper - FORGIVEN:
            raise EstimationError(f"An arm's curve ended short of what {self.name} needs.")
        return self._read(arm, request)

    def _read(self, arm: CurveEstimate, request: Request) -> ArmValues:
        raise NotImplementedError

    def gradient(self, arm: CurveEstimate, other: CurveEstimate, request: Request) -> Functionals:
        raise NotImplementedError

    def rises_with_outcomes(self, request: Request) -> bool:
        return self.facts.direction > 0

    def in_words(self, level: float, event: str) -> str:
        return self.measure[0].upper() + self.measure[1:]

    def in_survival_words(self, level: float, units: str, request: Request) -> str:
        return self.in_words(level, "")


class SmoothEffect(MeasureEffect):
    """One with a ``value`` and a ``gradient``, as functions of the support and the repaired CDF."""

    has_heavy_tails = True

    def __init__(
        self,
        facts: MeasureFacts,
        scale: str,
        value: Callable[[Array, Array], float],
        gradient: Callable[[Array, Array], Array],
    ) -> None:
        super().__init__(facts, scale)
        self._value, self._gradient = value, gradient

    def _read(self, arm: CurveEstimate, request: Request) -> ArmValues:
        return ArmValues(np.array([self._value(arm.curve.support, arm.curve.cdf)]))

    def gradient(self, arm: CurveEstimate, other: CurveEstimate, request: Request) -> Sums:
        return Sums(self._gradient(arm.curve.support, arm.curve.cdf))


class ExpectationEffect(MeasureEffect):
    """E g(Y) for the ``scores`` g of some ``outcomes``. Like a mean, it precedes the repair."""

    is_expectation = True

    def __init__(
        self, facts: MeasureFacts, scale: str, outcomes: Array, scores: Array, needs_numbers: bool
    ) -> None:
        super().__init__(facts, scale)
        self._outcomes, self._scores, self.needs_numbers = outcomes, scores, needs_numbers

    def _read(self, arm: CurveEstimate, request: Request) -> ArmValues:
        return ArmValues(self.gradient(arm, arm, request).of(arm.unrepaired))

    def gradient(self, arm: CurveEstimate, other: CurveEstimate, request: Request) -> Expectation:
        support = arm.curve.support
        if len(support) == len(self._outcomes):
            return Expectation(self._scores)
        # A bootstrap replicate has only some of the outcomes.
        return Expectation(self._scores[self._outcomes.searchsorted(support)])


class RangeEffect(MeasureEffect):
    """Q(upper) - Q(lower), from the same quantiles as a QTE."""

    def _read(self, arm: CurveEstimate, request: Request) -> ArmValues:
        values, solved, *_ = arm.quantiles(np.array(self.range_levels), request.interpolate)
        return ArmValues(np.diff(values), bool(np.all(solved)))

    def gradient(self, arm: CurveEstimate, other: CurveEstimate, request: Request) -> Heights:
        return heights_near(arm, np.array(self.range_levels), request.interpolate)
