"""The kinds of weight model and of outcome model, and the working models of one sample."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np

from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.dose import DoseWeights
from qtecpm.nuisance.dropout import Dropout
from qtecpm.nuisance.endings import CENSORING, Ending
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.nuisance.normal import NormalOutcome
from qtecpm.nuisance.outcome_model import Conditional, OutcomeModel
from qtecpm.nuisance.propensity import Propensity
from qtecpm.nuisance.quantreg import QuantregOutcome
from qtecpm.nuisance.sample import ArmDesign, Sample
from qtecpm.nuisance.weight_model import WeightModel
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.newton import Stop
from qtecpm.ordinal.links import Link

_Kind = TypeVar("_Kind", bound=WeightModel)

# A row's weight has a factor from each that applies. The propensity comes first.
WEIGHT_MODELS: list[type[WeightModel]] = [Propensity, Dropout]

OutcomeModelName = Literal["cpm", "normal", "quantreg"]
OUTCOME_MODELS: dict[str, type[OutcomeModel]] = {
    "cpm": CPMOutcome,
    "normal": NormalOutcome,
    "quantreg": QuantregOutcome,
}


class WorkingModels:
    """The ``weight_models``, fitted at once, and the outcome models asked for.

    ``outcomes`` goes by the position of a model's design, and ``conditionals`` by arm: every
    row's outcome distribution, were it in that arm. ``like`` has fits to start from.
    """

    def __init__(
        self, sample: Sample, kind: str, link: Link, like: "WorkingModels | None" = None
    ) -> None:
        self.sample, self.kind, self.link, self._like = sample, kind, link, like
        self.weight_models: list[WeightModel] = [
            model(sample, like.weight_model(model) if like else None)
            for model in self._weight_kinds()
            if model.applies_to(sample)
        ]
        self.dose: DoseWeights | None = None
        if sample.dose:
            self.dose = DoseWeights(sample, link, like.dose if like else None)
        self.outcomes: dict[int, OutcomeModel] = {}
        self.conditionals: dict[int, Conditional] = {}
        # For a censored time: the CPMs of the competing events by position, and of censoring by
        # arm.
        self.competing_models: dict[int, CPMOutcome] = {}
        self.censoring_models: dict[int, CPMOutcome] = {}
        self._competing: dict[int, LocationShift] = {}
        self._censoring: dict[int, LocationShift] = {}

    def _weight_kinds(self) -> list[type[WeightModel]]:
        return WEIGHT_MODELS

    def weight_model(self, kind: type[_Kind]) -> _Kind | None:
        """The one of that kind, if it applies."""
        return next((model for model in self.weight_models if isinstance(model, kind)), None)

    @property
    def propensity(self) -> Propensity:
        """The first weight model."""
        propensity = self.weight_models[0]
        assert isinstance(propensity, Propensity)
        return propensity

    @property
    def treatment_models(self) -> Sequence[WeightModel | DoseWeights]:
        """All the models behind the weights, with that of the treatment first."""
        return [self.dose] if self.dose else self.weight_models

    @property
    def outcome_side(self) -> "WorkingModels":
        """Where the outcome models are."""
        return self

    def fitted_arms(self, arms: list[int]) -> list[int]:
        """The arms of ``outcome_side`` whose rows the models of some curves were fitted to."""
        return arms[:1] if self.dose else arms

    def outcome_model(self, arm: int) -> OutcomeModel:
        """The one that serves an arm."""
        return self.outcomes[self.sample.position_of(arm)]

    def fit_outcome_models(self, arms: Iterable[int]) -> None:
        """Fit the models of these arms. None is fitted twice."""
        for arm in arms:
            position = self.sample.position_of(arm)
            design = self.sample.outcome_designs[position]
            if position not in self.outcomes:
                like = self._like.outcomes.get(position) if self._like else None
                model = OUTCOME_MODELS[self.kind](self.sample, design, self.link, like)
                self.outcomes[position] = model
            if arm not in self.conditionals:
                self.conditionals[arm] = self.outcomes[position].conditional(design.as_if[arm])

    @cached_property
    def at_own_doses(self) -> Conditional:
        """Every row's outcome distribution at the dose that it had."""
        (design,) = self.sample.outcome_designs
        return self.outcomes[0].conditional(design.in_own_arms(self.sample.arms, slice(None)))

    def at_other_doses(self, sample: Sample) -> "WorkingModels":
        """The same fits, for a sample that differs only in the doses that it lists."""
        other = copy.copy(self)
        other.sample, other.conditionals = sample, {}
        return other

    def causes(self, arm: int) -> list[LocationShift]:
        """Every row's time to the event in an arm, and to any competing events."""
        event, position = self.conditionals[arm], self.sample.position_of(arm)
        assert isinstance(event, LocationShift)
        if not self.sample.has_competing:
            return [event]
        design = self.sample.outcome_designs[position]
        if position not in self.competing_models:
            like = self._like.competing_models.get(position) if self._like else None
            model = CPMOutcome(self.sample, design, self.link, like, Ending.COMPETING)
            self.competing_models[position] = model
        if arm not in self._competing:
            self._competing[arm] = self.competing_models[position].conditional(design.as_if[arm])
        return [event, self._competing[arm]]

    def censoring(self, arm: int) -> LocationShift:
        """Every row's time to censoring in an arm."""
        if arm not in self._censoring:
            x = self.sample.weight_designs[CENSORING].as_if[arm]
            like = self._like.censoring_models.get(arm) if self._like else None
            model = CPMOutcome(self.sample, ArmDesign({arm: x}), self.link, like, Ending.CENSORED)
            self.censoring_models[arm], self._censoring[arm] = model, model.conditional(x)
        return self._censoring[arm]

    def stops(self) -> list[Stop]:
        """How each solver so far has ended."""
        cpms = [*self.competing_models.values(), *self.censoring_models.values()]
        others = [*self.outcomes.values(), *cpms]
        return [x.stop for x in self.treatment_models] + [x.stop for x in others]

    def probability_cells(self, arm: int) -> tuple[Array, Array, Array]:
        """An arm's recorded rows, and for each P(Y < y | x) and P(Y <= y | x).

        Their sum less one is the row's probability-scale residual. A time without the event is
        known only to be later.
        """
        rows = self.sample.recorded_in(arm)
        conditional = self.at_own_doses if self.dose else self.conditionals[arm]
        codes = self.sample.codes[rows]
        below = np.where(codes > 0, conditional.cdf_each(np.maximum(codes - 1, 0), rows), 0)
        up_to = conditional.cdf_each(codes, rows)
        if self.sample.endings is None:
            return rows, below, up_to
        is_event = self.sample.endings[rows] == Ending.EVENT
        return rows, np.where(is_event, below, up_to), np.where(is_event, up_to, 1)
