"""Each arm's counterfactual distribution, for everyone and in each subgroup."""

from dataclasses import dataclass

from qtecpm.effects.groups import Groups
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.effects.populations import population_of
from qtecpm.effects.request import Request
from qtecpm.nuisance.weight_model import FittedDesign
from qtecpm.nuisance.working import WorkingModels


@dataclass(frozen=True)
class Counterfactuals:
    """``by_group[g][a]`` is arm a in group g. Group 0 is everyone, and the ``groups`` follow."""

    models: WorkingModels
    request: Request
    groups: Groups
    by_group: list[list[CurveEstimate]]

    @property
    def overall(self) -> list[CurveEstimate]:
        """Each arm, for everyone."""
        return self.by_group[0]

    def fitted_designs(self) -> list[FittedDesign]:
        """Those of the working models that the curves depend on."""
        models, request = self.models, self.request
        used = models.treatment_models[: None if request.estimator.weighs else 1]
        designs = [x for model in used for x in model.designs() if request.uses_propensity]
        outcomes = {
            *map(models.outcome_side.outcome_model, models.fitted_arms(request.modelled_arms))
        }
        if request.estimator.weighs:
            outcomes |= {models.censoring_models[arm] for arm in request.censored_arms}
        return [*designs, *(FittedDesign(x.basis, x.z, x.rows) for x in outcomes)]


def estimate_counterfactuals(
    models: WorkingModels, request: Request, groups: Groups
) -> Counterfactuals:
    """Every curve. A subgroup's is the same sum over its own rows (the paper's section 3.4)."""
    population, sample = population_of(request.target, models), models.sample
    weights = sample.weights * population.shares(sample.arms, slice(None))[0]
    methods = [*map(request.method_for, range(request.arm_count))]
    by_group = [
        request.estimator.of_all(methods, models, members, population, request.clip)
        for members in groups.members(weights)
    ]
    return Counterfactuals(models, request, groups, by_group)
