"""An analysis's working models as users see them."""

from dataclasses import replace

import numpy as np

from qtecpm.analysis.analyse import Analysis
from qtecpm.analysis.model_checks import check_dropout, check_propensity, outcome_model_problems
from qtecpm.argument_types import Label
from qtecpm.data.groups import Arms
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.protocol import Comparator, OutcomeModel
from qtecpm.report.coefficients import Coefficients, omitted_note
from qtecpm.results.cpm import CPMResults, FittedRows
from qtecpm.results.propensity import LogisticRows, ObservedResults, PropensityResults
from qtecpm.results.regression import RegressionResults


def propensity_results(analysis: Analysis) -> PropensityResults | None:
    """The fitted propensity, unless it was known."""
    data, models = analysis.data, analysis.models
    if data.specification.scores:
        return None
    weighted = data.specification.weights is not None
    rows = LogisticRows(data.propensity_design, data.arms, data.index, weighted)
    return PropensityResults(models.propensity, rows, check_propensity(data, models))


def observed_results(analysis: Analysis) -> ObservedResults | None:
    """The fitted model of dropout, if there is one."""
    data, models = analysis.data, analysis.models
    if not (models.dropout and data.dropout_design):
        return None
    weighted = data.specification.weights is not None
    rows = LogisticRows(data.dropout_design, Arms("recorded", [False, True]), data.index, weighted)
    full = np.setdiff1d(np.arange(data.sample.arm_count), data.sample.incomplete_arms)
    notes = [
        f"No outcome is missing with {data.arms.named(arm)}, so that arm's chance is 1 and its "
        "rows are not fitted."
        for arm in full
    ]
    notes += check_dropout(data, models)
    return ObservedResults(models.dropout.fit, rows, notes, np.isin(data.arm_codes, full))


def outcome_results(analysis: Analysis) -> dict[Label, RegressionResults]:
    """The outcome models by arm, or as "pooled". Those not needed so far are fitted now."""
    data, models, spec = analysis.data, analysis.models, analysis.data.specification
    models.fit_outcome_models(range(data.sample.arm_count))
    results = {}
    for position, design in enumerate(data.outcome_designs):
        rows = np.flatnonzero((spec.pooled | (data.arm_codes == position)) & data.rows.recorded)
        fitted = FittedRows(
            scale=data.outcome.scale,
            design=design,
            rows=rows,
            index=data.index[rows],
            weighted=spec.weights is not None,
            facts=[
                ("Arm", "all" if spec.pooled else data.arms.named(position)),
                ("Formula", design.formula.text),
            ],
            notes=outcome_model_problems(data, models, position),
        )
        key: Label = "pooled" if spec.pooled else data.arms.values[position]
        results[key] = _results(models.outcomes[position], fitted)
    return results


def _results(model: OutcomeModel, fitted: FittedRows) -> RegressionResults:
    if isinstance(model, CPMOutcome):
        own_scale = replace(fitted.scale, values=fitted.scale.values[model.own_values])
        return CPMResults(model.fit, replace(fitted, scale=own_scale))
    assert isinstance(model, Comparator)
    columns = fitted.design.names
    parameters = model.parameters(columns, robust=fitted.weighted)
    others = [(name, f"{value:.4g}") for name, value in parameters.others.items()]
    coefficients = Coefficients(
        title=model.summary_title,
        response=fitted.scale.name,
        names=parameters.names,
        params=parameters.values,
        covariance=parameters.covariance,
        nobs=len(fitted.index),
        llf=parameters.llf,
        converged=True,
        facts=[*others, *fitted.facts],
        notes=[*model.summary_notes, *omitted_note(columns, model.basis), *fitted.notes],
    )
    return RegressionResults(coefficients)
