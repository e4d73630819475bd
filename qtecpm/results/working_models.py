"""An analysis's working models as users see them."""

from dataclasses import replace

import numpy as np

from qtecpm.analysis.analyse import Analysis
from qtecpm.analysis.cells import outcome_view
from qtecpm.analysis.checks.doses import dose_model_problems
from qtecpm.analysis.checks.working_models import (
    check_propensity,
    check_weight_model,
    outcome_model_problems,
)
from qtecpm.analysis.coded_data import CodedData
from qtecpm.argument_types import Label
from qtecpm.data.censoring import CensoredScale
from qtecpm.data.groups import Arms
from qtecpm.data.outcome import OutcomeScale
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.dropout import Dropout
from qtecpm.nuisance.outcome_model import Comparator
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.newton import Stop
from qtecpm.regression.results import RegressionResults
from qtecpm.report.coefficients import Coefficients, omitted_note
from qtecpm.results.propensity import LogisticRows, ObservedResults, PropensityResults
from qtecpm.standalone_cpm.fitted import FittedCPM
from qtecpm.standalone_cpm.results import CPMResults


def propensity_results(analysis: Analysis) -> RegressionResults | None:
    """The fitted propensity, unless it was known. That of a dose is a CPM."""
    data, models = analysis.data, analysis.models
    if data.specification.scores:
        return None
    weighted = data.specification.weights is not None
    if dose := models.dose:
        scale, design = OutcomeScale(data.arms.name, dose.doses), data.propensity_design
        order = data.order[dose.order]
        fitted = FittedCPM(
            dose.fit, scale, design, slice(None), order, data.index, weighted, weighted
        )
        return CPMResults(
            fitted, [("Formula", design.formula.text)], dose_model_problems(data, models)
        )
    rows = LogisticRows(data.propensity_design, data.arms, data.index, weighted, data.sample.counts)
    return PropensityResults(models.propensity.fit, rows, check_propensity(data, models))


def observed_results(analysis: Analysis) -> ObservedResults | None:
    """The fitted model of dropout, if there is one."""
    data, model = analysis.data, analysis.models.weight_model(Dropout)
    if model is None:
        return None
    weighted = data.specification.weights is not None
    rows = LogisticRows(
        data.weight_designs[model.argument],
        Arms("recorded", [False, True]),
        data.index,
        weighted,
        model.counts,
    )
    full = np.setdiff1d(np.arange(data.sample.arm_count), data.sample.incomplete_arms)
    notes = [
        f"No outcome is missing with {data.arms.named(arm)}, so that arm's chance is 1 and its "
        "rows are not fitted."
        for arm in full
    ]
    problems = check_weight_model(data, model)
    if model.stop is Stop.SEPARATED and not problems:
        notes.append(
            "Some level lost no outcome, so its chance is 1, and a coefficient is infinite."
        )
    notes += problems
    return ObservedResults(model.fit, rows, notes, np.isin(data.arm_codes, full))


def outcome_results(analysis: Analysis) -> dict[Label, RegressionResults]:
    """The outcome models by arm, or as "pooled". Those not needed so far are fitted now."""
    data, models, _ = outcome_view(analysis.data, analysis.models, analysis.table.request)
    models.fit_outcome_models(range(data.sample.arm_count))
    keys: list[Label] = ["pooled"] if data.specification.pooled else [*data.arms.values]
    return {key: _results(data, models, position) for position, key in enumerate(keys)}


def _results(data: CodedData, models: WorkingModels, position: int) -> RegressionResults:
    spec, model = data.specification, models.outcomes[position]
    design, scale, is_weighted = (
        data.outcome_designs[position],
        data.outcome.scale,
        spec.weights is not None,
    )
    by_outcome = data.order[model.rows]
    rows = np.sort(by_outcome)
    facts = [
        ("Arm", "all" if spec.pooled else data.arms.named(position)),
        ("Formula", design.formula.text),
    ]
    notes = outcome_model_problems(data, models, position)
    if isinstance(model, CPMOutcome):
        own_scale, order = (
            replace(scale, values=scale.values[model.own_values]),
            rows.searchsorted(by_outcome),
        )
        if len(own_scale.values) <= model.fit.solution.likelihood.cuts:
            last = float(scale.values[data.sample.codes[model.rows][-1]])
            own_scale = CensoredScale(
                scale.name, np.append(own_scale.values, np.inf), upper_limit=last
            )
        fitted = FittedCPM(
            model.fit, own_scale, design, rows, order, data.index[rows], is_weighted, is_weighted
        )
        return CPMResults(fitted, facts, notes)
    assert isinstance(model, Comparator)
    parameters = model.parameters(design.names, robust=is_weighted)
    others = [(name, f"{value:.4g}") for name, value in parameters.others.items()]
    coefficients = Coefficients(
        title=model.summary_title,
        response=scale.name,
        names=parameters.names,
        params=parameters.values,
        covariance=parameters.covariance,
        nobs=data.sample.count(model.rows),
        llf=parameters.llf,
        converged=True,
        facts=[*others, *facts],
        notes=[*model.summary_notes, *omitted_note(design.names, model.basis), *notes],
    )
    return RegressionResults(coefficients)
