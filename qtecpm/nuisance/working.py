"""Both working models of one sample, each fitted when it is first needed."""

from functools import cached_property

from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.normal import NormalOutcome
from qtecpm.nuisance.propensity import Propensity
from qtecpm.nuisance.protocol import Conditional, OutcomeModel
from qtecpm.nuisance.quantreg import QuantregOutcome
from qtecpm.nuisance.sample import Sample
from qtecpm.ordinal.links import Link

OUTCOME_MODELS: dict[str, type[OutcomeModel]] = {
    "cpm": CPMOutcome,
    "normal": NormalOutcome,
    "quantreg": QuantregOutcome,
}


class WorkingModels:
    """``like`` holds fits to similar rows, to start from."""

    def __init__(
        self, sample: Sample, kind: str, link: Link, like: "WorkingModels | None" = None
    ) -> None:
        self.sample, self.kind, self.link, self._like = sample, kind, link, like
        self._outcomes: dict[int, OutcomeModel] = {}
        self._conditionals: dict[int, Conditional] = {}

    @cached_property
    def propensity(self) -> Propensity:
        """The propensity model."""
        return Propensity(self.sample, self._like.propensity if self._like else None)

    def model_of(self, arm: int) -> int:
        """The position of the outcome model that serves an arm."""
        return arm if len(self.sample.outcome_designs) > 1 else 0

    def outcome(self, position: int) -> OutcomeModel:
        """One outcome model."""
        if position not in self._outcomes:
            like = self._like.outcome(position) if self._like else None
            design = self.sample.outcome_designs[position]
            self._outcomes[position] = OUTCOME_MODELS[self.kind](
                self.sample, design, self.link, like
            )
        return self._outcomes[position]

    def fitted_outcomes(self) -> list[OutcomeModel]:
        """The outcome models that have been needed so far."""
        return list(self._outcomes.values())

    def conditional(self, arm: int) -> Conditional:
        """Every row's outcome distribution, were it in ``arm``."""
        if arm not in self._conditionals:
            position = self.model_of(arm)
            x = self.sample.outcome_designs[position].as_if[arm]
            self._conditionals[arm] = self.outcome(position).conditional(x)
        return self._conditionals[arm]
