"""Problems with a continuous dose."""

import numpy as np

from qtecpm.analysis.checks import working_models
from qtecpm.analysis.checks.arms import ArmChecks
from qtecpm.analysis.checks.convergence import convergence_problems
from qtecpm.analysis.checks.smoothing import on_sparse
from qtecpm.analysis.checks.study import COMMON, DOMINANT, EXTREME, TINY_ARM, on_tiny_groups
from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.continuous import require_inside, sparse_points
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.errors import EstimationError, InputError
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import Repeated
from qtecpm.phrases import counted, listing


def dose_model_problems(data: CodedData, models: WorkingModels) -> list[str]:
    """Warnings about the fit of the dose's CPM."""
    assert models.dose is not None
    fit, names = models.dose.fit, data.propensity_design.names
    return convergence_problems(
        "the dose model", fit.solution.stop, fit.basis, fit.solution.last_step, names
    )


class DoseChecks(ArmChecks):
    def of_rows(self, subgroups: Array, count: int) -> list[str]:
        doses, sample = self.data.specification.doses, self.data.sample
        assert doses is not None and doses.variable is not None and sample.dose is not None
        sparse, tiny = [], []
        for group, label in enumerate(self.groups):
            rows = (subgroups == group - 1).any(axis=0) | (not group)
            values = Repeated.of(sample.dose.values[rows], sample.counts[rows])
            where = f" within {label}" if group else ""
            require_inside("doses", doses.name, doses.listed, values.values, where)
            sparse += [x + where for x in sparse_points(doses.variable, doses.listed, values)]
            if len(values) < TINY_ARM * len(doses.variable.spline.knots):
                tiny.append(f"{label if group else 'the sample'} has {counted(len(values), 'row')}")
        return on_tiny_groups(tiny) + on_sparse(sparse) + self._without_dose()

    def _without_dose(self) -> list[str]:
        spec, method = self.data.specification, self.request.estimator
        if spec.outcomes[0].on_right(spec.propensity) or not method.models_outcome:
            return []
        name = spec.propensity.response
        lacking = f"The outcome's formula lacks the dose {name!r}"
        advice = f"Add rcs({name}, 4) to formula."
        if not method.weighs:
            raise InputError(f"{lacking}, so method='or' would find no effect. {advice}")
        return [f"{lacking}, so the effects rest on the weights alone. {advice}"]

    def of_weight_models(self, models: WorkingModels) -> list[str]:
        assert models.dose is not None
        fit, names = models.dose.fit, self.data.propensity_design.names
        eta = fit.solution.likelihood.z @ fit.solution.beta
        steps = np.diff(fit.solution.likelihood.codes) > 0
        # Every row of each dose lies below every row of the next.
        below, above = np.maximum.accumulate(eta)[:-1], np.minimum.accumulate(eta[::-1])[-2::-1]
        if fit.solution.beta.size and (below[steps] < above[steps]).all():
            columns = (names[i] for i in fit.basis.leading_columns(fit.solution.beta))
            raise EstimationError(
                f"Complete separation in the dose model: {listing(columns)} can tell everyone's "
                f"{self.data.arms.name!r} without error. No one could have had another dose, so no "
                "effect is identified. Drop the term if it is not a confounder."
            )
        return dose_model_problems(self.data, models)

    def of_outcome_models(self, models: WorkingModels) -> list[str]:
        return working_models.check_outcome_models(self.data, models, self.request, self._in_sites)

    def of_overlap(self, counterfactuals: Counterfactuals) -> list[str]:
        sample, model = self.data.sample, counterfactuals.models.dose
        assert model is not None and sample.dose is not None
        unlikely, dominant = [], False
        for arm, dose in zip(counterfactuals.overall, sample.dose.points, strict=True):
            chances, weights = model.relative_chances(dose), arm.weights
            rare = sample.count(chances < EXTREME)
            if rare > COMMON * sample.counts.sum():
                name = self.data.arms.named(weights.arm)
                unlikely.append(f"{counted(rare, 'row')} could hardly have had {name}")
            is_heavy = weights.odds > 1 / EXTREME
            dominant |= bool((np.abs(weights.ipw / weights.counts)[is_heavy] > DOMINANT).any())
        if dominant:
            unlikely.append(f"one row has a stabilised weight of {weights.odds.max():,.4g}")
        if not unlikely:
            return []
        return [
            f"Poor overlap: {listing(unlikely, 4, quote=False)}. See diagnostics(), and consider "
            "doses nearer the middle, splines in propensity, subset or clip."
        ]
