"""Each arm's counterfactual distribution, for everyone and in each subgroup."""

from dataclasses import dataclass

from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.effects.populations import population_of
from qtecpm.effects.request import Request
from qtecpm.effects.weights import members_of
from qtecpm.nuisance.weight_model import FittedDesign
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array


@dataclass(frozen=True)
class Counterfactuals:
    """``by_group[g][a]`` is arm a in group g. Group 0 is everyone, and the subgroups follow.

    ``subgroups`` is as for ``members_of``.
    """

    models: WorkingModels
    request: Request
    subgroups: Array
    by_group: list[list[CurveEstimate]]

    @property
    def overall(self) -> list[CurveEstimate]:
        """Each arm, for everyone."""
        return self.by_group[0]

    def fitted_designs(self) -> list[FittedDesign]:
        """Those of the working models that the curves depend on."""
        models, request = self.models, self.request
        used = models.weight_models if request.estimator.weighs else models.weight_models[:1]
        designs = [x for model in used for x in model.designs() if request.uses_propensity]
        outcomes = {*map(models.outcome_model, request.modelled_arms)}
        if request.estimator.weighs:
            outcomes |= {models.censoring_models[arm] for arm in request.censored_arms}
        return [*designs, *(FittedDesign(x.basis, x.z, x.rows) for x in outcomes)]


def estimate_counterfactuals(
    models: WorkingModels, request: Request, subgroups: Array
) -> Counterfactuals:
    """Every curve. A subgroup's is the same sum over its own rows (the paper's section 3.4)."""
    population = population_of(request.target, models.propensity)
    by_group = [
        [
            request.method_for(arm).of(models, arm, members, population, request.clip)
            for arm in range(request.arm_count)
        ]
        for members in members_of(subgroups, request.subgroup_count)
    ]
    return Counterfactuals(models, request, subgroups, by_group)
