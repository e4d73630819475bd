"""What estimands and inference need from an estimate of one arm's curve, whatever its method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from qtecpm.effects.curves import Curve, repaired
from qtecpm.effects.functionals import Functionals
from qtecpm.effects.groups import Members
from qtecpm.effects.populations import Population
from qtecpm.effects.weights import ArmWeights, arm_weights
from qtecpm.nuisance.score_terms import ScoreTerm
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array


class Influence(Protocol):
    """Each row's influence on ``size`` estimates: their derivative in its log sampling weight.

    It is the row's ``own`` term in the estimating equation if it is one of the ``members``, plus
    one of the ``terms`` for each fitted model. That is a row of the paper's inv(A) Phi(Zᵢ) (section
    3.3). Influences sum to zero, and their sum of squares is the sandwich variance. The own terms
    alone give the paper's EIF-based variance.
    """

    size: int
    members: Members

    @property
    def terms(self) -> list[ScoreTerm]: ...

    def own(self, part: slice) -> Array:
        """The own terms of some members, (size, rows)."""


class ArmValues(NamedTuple):
    """One arm's value at each of L levels, and whether the method solved the equation of each."""

    values: Array
    solved: Array | bool = True
    # For quantiles: the levels at which the arm's curve gives these values.
    centres: Array | float = np.nan
    # The effective numbers of rows behind them, if those are not the arm's.
    sizes: Array | None = None


class CurveEstimate(ABC):
    """One method's estimate of the distribution of Y_a in one group."""

    # Its name in a summary, and in a journal's footnote.
    title: ClassVar[str]
    in_words: ClassVar[str]
    # Whether it uses an outcome model, and the weights v, and whether those are scaled to sum to 1.
    models_outcome: ClassVar[bool] = True
    weighs: ClassVar[bool] = True
    normalised: ClassVar[bool] = False
    # Whether it fits each level and threshold apart, so that its curve need not pass through them.
    is_targeted: ClassVar[bool] = False
    # False if some outcomes lie beyond the support, as under censoring.
    reaches_one: ClassVar[bool] = True

    def __init__(self, weights: ArmWeights, models: WorkingModels) -> None:
        self.weights, self.models = weights, models

    @classmethod
    def of_all(
        cls,
        methods: Sequence[type["CurveEstimate"]],
        models: WorkingModels,
        members: Members,
        population: Population,
        clip: float | None,
    ) -> list["CurveEstimate"]:
        """Each arm's estimate by its entry of ``methods``, among some members of a population."""
        return [
            method(arm_weights(models, arm, members, population, clip, method.normalised), models)
            for arm, method in enumerate(methods)
        ]

    @property
    @abstractmethod
    def unrepaired(self) -> Array:
        """The method's sum at each support value, (J,). It need not be monotone, or in [0, 1]."""

    @abstractmethod
    def mean(self) -> float:
        """The method's usual estimate of E(Y_a). Nothing is clipped."""

    @abstractmethod
    def influence(self, functionals: Functionals) -> Influence:
        """On K linear functionals of the curve."""

    @abstractmethod
    def residuals(self, mean: Functionals) -> Array:
        """The scores of the rows seen in one mean, less what the method predicts for them."""

    @cached_property
    def curve(self) -> Curve:
        """The CDF that is made of ``unrepaired``."""
        return Curve(self.models.sample.support, repaired(self.unrepaired, self.reaches_one))

    def heights(self, indices: Array) -> ArmValues:
        """The CDF at some support indices."""
        return ArmValues(self.curve.at(indices))

    def effective_sizes(self, indices: Array) -> Array:
        """The effective number of rows behind each of those."""
        return np.full(len(indices), self.weights.effective_size)

    def quantiles(self, levels: Array, interpolated: bool) -> ArmValues:
        """The quantiles at some levels."""
        return ArmValues(self.curve.quantile(levels, interpolated), centres=levels)

    @property
    def balancing(self) -> ArmWeights:
        """The weights of the sample's arm with its number, which overlap and balance are about."""
        return self.weights

    def row_weights(self) -> Array:
        """How much each of the rows seen counts in the estimate."""
        return self.weights.ipw[self.weights.seen_places]
