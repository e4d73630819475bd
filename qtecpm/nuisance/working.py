"""The kinds of outcome model, and the working models of one sample."""

from collections.abc import Iterable
from typing import Literal

from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.dropout import Dropout
from qtecpm.nuisance.logistic import Logistic
from qtecpm.nuisance.normal import NormalOutcome
from qtecpm.nuisance.protocol import Conditional, OutcomeModel
from qtecpm.nuisance.quantreg import QuantregOutcome
from qtecpm.nuisance.sample import Sample
from qtecpm.ordinal.links import Link

OutcomeModelName = Literal["cpm", "normal", "quantreg"]
OUTCOME_MODELS: dict[str, type[OutcomeModel]] = {
    "cpm": CPMOutcome,
    "normal": NormalOutcome,
    "quantreg": QuantregOutcome,
}


class WorkingModels:
    """The propensity and any ``dropout``, fitted at once, and the outcome models asked for.

    ``outcomes`` goes by the position of a model's design, and ``conditionals`` by arm: every
    row's outcome distribution, were it in that arm. ``like`` has fits to start from.
    """

    def __init__(
        self, sample: Sample, kind: str, link: Link, like: "WorkingModels | None" = None
    ) -> None:
        self.sample, self.kind, self.link, self._like = sample, kind, link, like
        self.propensity: Logistic = Logistic(
            sample.propensity_design,
            sample.arms,
            sample.weights,
            sample.propensity_intercept,
            like.propensity if like else None,
            sample.known_log_odds,
        )
        self.dropout: Dropout | None = None
        if sample.incomplete_arms:
            self.dropout = Dropout(sample, like.dropout if like else None)
        self.outcomes: dict[int, OutcomeModel] = {}
        self.conditionals: dict[int, Conditional] = {}

    def position_of(self, arm: int) -> int:
        """The position of the outcome model that serves an arm."""
        return arm if len(self.sample.outcome_designs) > 1 else 0

    def fit_outcome_models(self, arms: Iterable[int]) -> None:
        """Fit the models of these arms. None is fitted twice."""
        for arm in arms:
            position = self.position_of(arm)
            design = self.sample.outcome_designs[position]
            if position not in self.outcomes:
                like = self._like.outcomes.get(position) if self._like else None
                model = OUTCOME_MODELS[self.kind](self.sample, design, self.link, like)
                self.outcomes[position] = model
            if arm not in self.conditionals:
                self.conditionals[arm] = self.outcomes[position].conditional(design.as_if[arm])
