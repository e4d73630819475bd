"""What an estimand must say about itself: its value, its gradient in the curves, and its words.

To add one, subclass ``Estimand`` in a file of its own and list it in ``ESTIMANDS``. It is then
estimated whenever its ``levels`` are not empty. The same contrast on another scale is a subclass.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from qtecpm.effects.curves import Curve
from qtecpm.effects.functionals import Functionals
from qtecpm.effects.methods.base import ArmValues, CurveEstimate
from qtecpm.effects.request import Request
from qtecpm.effects.scales import DIFFERENCE, Scale
from qtecpm.numerics.arrays import Array


class ArmRisks(NamedTuple):
    """Each arm enters an effect as ``low + span * risk``. ``risks`` is (L, 2)."""

    risks: Array
    low: float = 0.0
    span: float = 1.0


class Estimand(ABC):
    """A contrast between a treated arm's distribution and the control's. It holds no data."""

    # Its label, the title of its table, and its note in the summary.
    name: str
    title: str
    note: str
    # The effect if the arms are alike, which is 1 for a ratio.
    no_effect: float = 0.0
    scale: Scale = DIFFERENCE
    # What each arm's value is called, and how to ask ``fit`` for the estimand, or to leave it out.
    measure: str = "value"
    asked_by: str = ""
    left_out_by: str = ""
    # Whether it moves only one way as an arm's CDF rises anywhere. A measure of spread does not.
    # Only then can its bounds be read from those of the curves.
    is_monotone: bool = False
    # Whether it adds or subtracts outcomes, so that each must be a known number.
    needs_numbers: bool = True
    # Whether each arm's value is one quantile, and its ``gradient`` the curve's height there. It
    # then gets a pushed interval, is shown by the outcome's labels, and may be only a bound.
    is_quantile: bool = False
    # Whether it is the arm's mean, and whether it is the mean of any fixed function of the outcome.
    # The interval of those allows for skew.
    is_mean: bool = False
    is_expectation: bool = False
    # Whether a few rows often carry its variance, as for a tail mean. Its interval allows for that.
    has_heavy_tails: bool = False
    # Whether the arms' values are probabilities.
    is_probability: bool = False
    # Whether each arm has a value of its own to show.
    has_arm_values: bool = True
    # Whether its labels have levels, and whether those are outcome values.
    has_levels: bool = False
    has_thresholds: bool = False
    # Whether they are times up to which it sums the curve.
    has_horizons: bool = False
    # Whether values that are not probabilities are in the outcome's units. Gini's index is not.
    has_units: bool = True
    # If each arm's value is the distance between two quantiles, their levels. Its ``gradient`` is
    # then the curve's two heights, and all four quantiles are pushed jointly.
    range_levels: tuple[float, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimand) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    @abstractmethod
    def levels(self, request: Request) -> Array:
        """The L levels that were asked for. One without levels returns ``one_effect_if``."""

    @abstractmethod
    def arm_values(self, arm: CurveEstimate, request: Request) -> ArmValues:
        """One arm's side of the contrast, at each level, read from ``arm.curve``.

        ``arm.mean()`` is the mean before the curve's repair, so it may differ from the curve's.
        """

    @abstractmethod
    def gradient(self, arm: CurveEstimate, other: CurveEstimate, request: Request) -> Functionals:
        """The L linear functionals of the arm's curve that err as its values do.

        For most estimands it is ``Sums`` of the derivatives in each height F(t[j]) of the repaired
        curve. ``Sums`` carries them back through the repair, and skips heights of 0 or 1. The
        effect's error is the treated arm's minus the control's.
        """

    def effects(self, treated: CurveEstimate, control: CurveEstimate, values: Array) -> Array:
        """The L effects. ``values``, (L, 2), has the treated arm's values and the control's."""
        return self.scale.effects(values[:, 0], values[:, 1])

    def slopes(self, values: Array, effects: Array) -> Array:
        """By how much an error in each arm's value moves the effect on the link scale, (L, 2)."""
        return self.scale.slope(values)

    def opposes_gradient(self, request: Request) -> bool:
        """Whether an arm's value falls as the functional that ``gradient`` gives rises."""
        return self.is_quantile

    def rises_with_outcomes(self, request: Request) -> bool:
        """If it ``is_monotone``, whether it rises as the treated arm's outcomes do."""
        return True

    def note_for(self, request: Request) -> str:
        """Its note in the summary."""
        return self.note

    def in_words(self, level: float, event: str) -> str:
        """Its row in a journal's table. For a threshold, ``event`` is such as "cd4 > 350"."""
        return self.title

    def in_survival_words(self, level: float, units: str, request: Request) -> str:
        """The same for a censored time. ``units`` start with a space, if there are any."""
        return self.title

    def as_risks(self, values: Array, curves: tuple[Curve, Curve]) -> ArmRisks | None:
        """The risks behind the effects, if they are no more than a contrast of two risks."""
        return None


def one_effect_if(asked: bool) -> Array:
    """The levels of an estimand that has none."""
    return np.array([np.nan] if asked else [])
