"""The checks that depend on the kind of treatment. These are for arms, which the others extend."""

from dataclasses import dataclass

from qtecpm.analysis.checks import censoring, study, weights, working_models
from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.instrument import FirstStage
from qtecpm.analysis.sites import OneArmSites
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.request import Request
from qtecpm.inference.sampling import Sampling
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array


@dataclass(frozen=True)
class ArmChecks:
    """Each method raises if the analysis cannot go on, and otherwise returns its warnings.

    ``groups`` has the groups' labels, and ``sites`` those that lack an arm and were kept.
    """

    data: CodedData
    request: Request
    groups: list[str]
    sampling: Sampling
    sites: OneArmSites

    @property
    def _in_sites(self) -> Array:
        return self.sites.rows[self.data.order]

    def of_rows(self, subgroups: Array, count: int) -> list[str]:
        """Before anything is fitted. ``subgroups`` has the rows' places among ``count``."""
        return study.check_groups(self.data, self.groups[: count + 1], subgroups)

    def of_weight_models(self, models: WorkingModels) -> list[str]:
        """Before the outcome models are fitted."""
        problems = working_models.check_propensity(self.data, models, self._in_sites)
        problems += weights.check_known_scores(self.data, models, self.sampling)
        for model in models.weight_models[1:]:
            problems += working_models.check_weight_model(self.data, model)
        return problems

    def _sites_separate(self, models: WorkingModels) -> bool:
        return working_models.separate_some_model(models, self.request, self._in_sites)

    def of_outcome_models(self, models: WorkingModels) -> list[str]:
        """Before the curves are made."""
        data, request = self.data, self.request
        problems = working_models.check_outcome_models(data, models, request, self._in_sites)
        problems += censoring.check_further_models(data, models, request)
        return problems + ([self.sites.kept()] if self._sites_separate(models) else [])

    def of_overlap(self, counterfactuals: Counterfactuals) -> list[str]:
        """Whether the weights can make each arm stand for the population."""
        named = self._in_sites & self._sites_separate(counterfactuals.models)
        return study.check_overlap(self.data, counterfactuals, named)

    def first_stage(self, counterfactuals: Counterfactuals) -> FirstStage | None:
        """That of an instrument."""
        return None

    def of_first_stage(self, stage: FirstStage | None) -> list[str]:
        """Whether it is strong enough."""
        return []

    def notes(self, models: WorkingModels) -> list[str]:
        """Those on the outcome models, for the summary."""
        return working_models.notes_on_outcome_models(self.data, models, self.request)
