"""Problems with the working models. Fatal ones raise; the rest are returned."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.checks.convergence import convergence_problems, separation_of
from qtecpm.analysis.checks.long_tails import long_tail_notes
from qtecpm.analysis.coded_data import CodedData
from qtecpm.data.columns import levels_of
from qtecpm.effects.populations import rows_in_target
from qtecpm.effects.request import Request
from qtecpm.errors import EstimationError
from qtecpm.formula.design.matrix import Design
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.dropout import Dropout
from qtecpm.nuisance.logistic import NO_CHANCE, Logistic
from qtecpm.nuisance.outcome_model import OutcomeModel
from qtecpm.nuisance.weight_model import WeightModel
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.newton import LONG_MOVE, Stop
from qtecpm.phrases import counted, listing, short


def _moves(model: Logistic | OutcomeModel) -> Array:
    """How far the last step moved each fitted row's linear predictor."""
    if isinstance(model, Logistic):
        return np.abs(model.z @ model.last_step.T).max(axis=1)
    assert isinstance(model, CPMOutcome)
    moves = model.z @ model.fit.solution.last_step
    # The intercepts take up a move that all rows share.
    return np.abs(moves - np.median(moves))


def _separated_elsewhere(model: Logistic | OutcomeModel, in_sites: Array | None) -> Array | None:
    """If linear predictors run away ``in_sites``, the other fitted rows where they do too."""
    if model.stop is not Stop.SEPARATED or in_sites is None or not in_sites.any():
        return None
    own = in_sites if isinstance(model, Logistic) else in_sites[model.rows]
    runs_away = _moves(model) > LONG_MOVE
    return runs_away & ~own if runs_away[own].any() else None


def separate_some_model(models: WorkingModels, request: Request, in_sites: Array) -> bool:
    """Whether the rows of sites that lack an arm separate the propensity or a CPM."""
    used = map(models.outcome_side.outcome_model, models.fitted_arms(request.modelled_arms))
    fits: list[Logistic | OutcomeModel] = [models.propensity.fit, *used]
    return any(_separated_elsewhere(fit, in_sites) is not None for fit in fits)


def check_propensity(
    data: CodedData, models: WorkingModels, in_sites: Array | None = None
) -> list[str]:
    """Complete separation is fatal. That by the sorted rows ``in_sites`` has its own warning."""
    fit, arms, names = models.propensity.fit, data.arms, data.propensity_design.names
    separated = fit.separated_arms()
    if separated:
        columns = (names[i] for i in fit.basis.leading_columns(fit.coefficients[:, fit.slopes].T))
        raise EstimationError(
            f"Complete separation in the propensity model: {listing(columns)} can tell "
            f"{arms.named(separated[0])} from {arms.named(separated[1])} without error. The arms "
            "do not overlap, so no effect is identified. Drop the term if it is not a confounder."
        )
    if (others := _separated_elsewhere(fit, in_sites)) is not None:
        x = data.sample.propensity_design
        return separation_of("the propensity model", others, x, fit.basis, names)
    last_step = fit.last_step[:, fit.slopes].T
    return convergence_problems("the propensity model", fit.stop, fit.basis, last_step, names)


def check_weight_model(data: CodedData, model: WeightModel) -> list[str]:
    """Warnings about any weight model but the propensity."""
    if isinstance(model, Dropout):
        return _check_dropout(data, model)
    if model.stop is Stop.CONVERGED:
        return []
    return [f"Fitting the {model.title} did not converge, and the weights are unreliable."]


def _check_dropout(data: CodedData, model: Dropout) -> list[str]:
    """The same for the model of dropout."""
    fit, names = model.fit, data.weight_designs[model.argument].names
    if fit.separated_arms():
        columns = (names[i] for i in fit.basis.leading_columns(fit.coefficients[:, fit.slopes].T))
        raise EstimationError(
            f"Complete separation in the observed model: {listing(columns)} can tell without error "
            "whose outcome is missing. No recorded row is like those, so none can stand for them. "
            "Drop the term, or leave those rows out with subset."
        )
    last_step = fit.last_step[:, fit.slopes].T
    unlike = int(model.counts[fit.probabilities[1] < NO_CHANCE].sum())
    if fit.stop is Stop.SEPARATED and not unlike:
        # A level that lost no one is recorded for certain, and rightly gets a weight of 1.
        return []
    problems = convergence_problems("the observed model", fit.stop, fit.basis, last_step, names)
    if unlike:
        problems.append(
            f"No recorded row is like {counted(unlike, 'row')} whose outcome is missing, so the "
            "effects rest on the outcome model alone for them, or under IPW leave them out. Leave "
            "them out with subset."
        )
    return problems


def outcome_model_problems(
    data: CodedData, models: WorkingModels, position: int, in_sites: Array | None = None
) -> list[str]:
    """Warnings about one outcome model's fit. A comparator's either succeeds or raises."""
    model, title = models.outcomes[position], data.model_title(position)
    if not isinstance(model, CPMOutcome):
        return []
    if not len(model.own_values):
        return [f"There is no event in {title}, so it has no coefficients, and predicts no risk."]
    if not model.fit.solution.likelihood.cuts:
        return [
            f"All outcomes are equal in {title}, so it has no coefficients and standard "
            "errors understate that arm's uncertainty."
        ]
    last_step, names = model.fit.solution.last_step, data.outcome_designs[position].names
    if (others := _separated_elsewhere(model, in_sites)) is not None:
        _, x = data.sample.fitted_rows(data.sample.outcome_designs[position])
        return separation_of(title, others, x, model.basis, names)
    return convergence_problems(title, model.stop, model.basis, last_step, names)


def check_outcome_models(
    data: CodedData, models: WorkingModels, request: Request, in_sites: Array
) -> list[str]:
    """Each outcome model must be able to predict for everyone who is averaged over."""
    needed = rows_in_target(
        request.target,
        data.sample.arms,
        lambda: models.propensity.probabilities.min(axis=0) > NO_CHANCE,
    )
    for arm in request.modelled_arms:
        _require_predictable(data, models, arm, needed)
    positions = models.sample.positions_of(request.modelled_arms)
    return [x for i in positions for x in outcome_model_problems(data, models, i, in_sites)]


def notes_on_outcome_models(data: CodedData, models: WorkingModels, request: Request) -> list[str]:
    """Notes on the CPMs that a covariate's long tail makes fit poorly."""

    def on_model(position: int) -> list[str]:
        model, sample = models.outcomes[position], data.sample
        if not isinstance(model, CPMOutcome):
            return []
        return long_tail_notes(
            data.model_title(position),
            model.fit,
            lambda: sample.fitted_rows(sample.outcome_designs[position])[1],
            data.outcome_designs[position].terms,
        )

    positions = models.sample.positions_of(request.modelled_arms)
    return [note for position in positions for note in on_model(position)]


def _absent_levels(design: Design, fitted: Array, lost: Array) -> Iterator[str]:
    """Covariate levels that only the rows in ``lost`` have, and no row in ``fitted``."""
    for name, column in design.columns.items():
        categories = design.has_categories(name)
        if column.values.ndim == 1:
            codes, levels = levels_of(column)
            absent = np.setdiff1d(codes[lost & ~column.missing], codes[fitted & ~column.missing])
            if categories or len(levels) <= 2:
                shown = design.formula.aliases.columns[name]
                yield from (f"{shown}={short(levels[code])}" for code in absent)


def _require_predictable(data: CodedData, models: WorkingModels, arm: int, needed: Array) -> None:
    position, sample, spec = models.sample.position_of(arm), data.sample, data.specification
    basis, design = models.outcomes[position].basis, data.outcome_designs[position]
    if not basis.relations.size:
        return
    rows = np.flatnonzero(needed)
    outside, columns = sample.unpredictable(arm, basis, rows)
    if not outside.any():
        return
    lost = np.zeros(len(needed), dtype=bool)
    lost[data.order[rows]] = outside
    treatment = tuple(f"{name}=" for name in design.formula.on_right(spec.propensity))
    absent = _absent_levels(design, (data.arm_codes == arm) & data.rows.recorded, lost)
    levels = [level for level in absent if not level.startswith(treatment)]
    fitted = data.arms.named(arm)
    if arm in sample.incomplete_arms:
        fitted += " and a recorded outcome"
    if levels:
        cause = f"No row with {fitted} has {listing(levels, quote=False)}"
    else:
        omitted = listing(design.names[i] for i in basis.omitted[columns])
        used = f"{counted(len(sample.recorded_in(arm)), 'row')} with {fitted}"
        cause = f"The {used} leave the effect of {omitted} undetermined"
    raise EstimationError(
        f"{cause}, so {data.model_title(position)} cannot predict that arm's outcomes for "
        f"{counted(int(lost.sum()), 'row')}. Merge levels, leave those rows out with subset, drop "
        "the term, or pool the arms in one model with the treatment as a main effect."
    )
