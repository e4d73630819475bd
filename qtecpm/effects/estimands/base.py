"""What an estimand must say about itself.

To add one, subclass ``Estimand`` in a file of its own and list it in ``ESTIMANDS``. It is then
estimated whenever its ``levels`` are not empty. Most new ones depend on a curve by ``SumsCurve``:
a quantile Q(p) inside one has the loading -Q'(p) at its own support index. The same
contrast on another scale is a subclass of it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from qtecpm.effects.counterfactuals import Counterfactual
from qtecpm.effects.curves import Curve
from qtecpm.effects.request import Request
from qtecpm.effects.scales import DIFFERENCE, Scale
from qtecpm.numerics.arrays import Array


class ArmValues(NamedTuple):
    """One arm's value at each of L levels, and whether TMLE solved the equation of each."""

    values: Array
    solved: Array | bool = True
    # For quantiles: the levels at which the arm's curve gives these values.
    centres: Array | float = np.nan


class ArmRisks(NamedTuple):
    """Each arm enters an effect as ``low + span * risk``. ``risks`` is (L, 2)."""

    risks: Array
    low: float = 0.0
    span: float = 1.0


@dataclass(frozen=True)
class ReadsCurveAt:
    """The arm's errors are those of F(t[j]), for these L support indices j."""

    indices: Array


@dataclass(frozen=True)
class InvertsCurveAt:
    """They are those of F near these L levels, to be carried through the quantile function."""

    levels: Array


@dataclass(frozen=True)
class SumsCurve:
    """Its error is that of Σⱼ loadings[j] F(t[j]). ``loadings``, (J,), is the gradient in F."""

    loadings: Array


@dataclass(frozen=True)
class TakesMean:
    """Its error is that of the arm's mean."""


Dependence: TypeAlias = ReadsCurveAt | InvertsCurveAt | SumsCurve | TakesMean


@dataclass(frozen=True)
class Estimand(ABC):
    """A contrast between a treated arm's distribution and the control's. It holds no data."""

    # Its label, the title of its table, and its note in the summary.
    name: ClassVar[str]
    title: ClassVar[str]
    note: ClassVar[str]
    no_effect: ClassVar[float] = 0.0
    scale: ClassVar[Scale] = DIFFERENCE
    # What each arm's value is called, and how to ask ``fit`` to leave the estimand out.
    measure: ClassVar[str] = "value"
    left_out_by: ClassVar[str] = ""
    # Whether each arm's value is one quantile, so that its dependence is ``InvertsCurveAt``. It
    # then gets a pushed interval, is shown by the outcome's labels, and may be only a bound.
    is_quantile: ClassVar[bool] = False
    # Whether the arms' values are probabilities. If not, they are in the outcome's units.
    is_probability: ClassVar[bool] = False
    # Whether each arm has a value of its own to show.
    has_arm_values: ClassVar[bool] = True
    # Whether its labels have levels, and whether those are outcome values.
    has_levels: ClassVar[bool] = False
    has_thresholds: ClassVar[bool] = False

    @abstractmethod
    def levels(self, request: Request) -> Array:
        """The L levels that were asked for. One without levels returns ``one_effect_if``."""

    @abstractmethod
    def arm_values(self, arm: Counterfactual, request: Request) -> ArmValues:
        """Read one arm's side of the contrast."""

    def effects(self, treated: Counterfactual, control: Counterfactual, values: Array) -> Array:
        """The L effects. ``values``, (L, 2), has the treated arm's values and the control's."""
        return self.scale.effects(values[:, 0], values[:, 1])

    def slopes(self, values: Array, effects: Array) -> Array:
        """By how much an error in each arm's value moves the linked effect, (L, 2)."""
        return self.scale.slope(values)

    def falls_as_curve_rises(self, request: Request) -> bool:
        """Whether an arm's value moves against the error that ``dependence`` describes."""
        return self.is_quantile

    def note_for(self, request: Request) -> str:
        """Its note in the summary."""
        return self.note

    def in_words(self, level: float, event: str) -> str:
        """Its row in a journal's table. For a threshold, ``event`` is such as "cd4 > 350"."""
        return self.title

    def as_risks(self, values: Array, curves: tuple[Curve, Curve]) -> ArmRisks | None:
        """The risks behind the effects, if they are no more than a contrast of two risks."""
        return None

    @abstractmethod
    def dependence(
        self, arm: Counterfactual, other: Counterfactual, request: Request, centres: Array
    ) -> Dependence:
        """How one arm's error arises from its curve, from which its influence follows.

        The effect's error is the treated arm's minus the control's.
        """


def one_effect_if(asked: bool) -> Array:
    """The levels of an estimand that has none."""
    return np.array([np.nan] if asked else [])
