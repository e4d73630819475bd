"""One analysis from end to end."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from qtecpm.analysis.cache import FitCache
from qtecpm.analysis.checks import censoring, intervals, measures, study, weights
from qtecpm.analysis.checks.arms import ArmChecks
from qtecpm.analysis.checks.doses import DoseChecks
from qtecpm.analysis.checks.instrument import InstrumentChecks
from qtecpm.analysis.checks.smoothing import check_modifiers, check_smoothed
from qtecpm.analysis.coded_data import CodedData, along_the_dose
from qtecpm.analysis.cross_fitted import split_deviations
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.facts import gather_facts
from qtecpm.analysis.follow_up import within_follow_up
from qtecpm.analysis.modifiers import group_labels
from qtecpm.analysis.options import FitOptions
from qtecpm.analysis.requests import make_request
from qtecpm.analysis.sites import without_unpredictable_sites
from qtecpm.data.groups import code_subgroups
from qtecpm.effects.counterfactuals import Counterfactuals, estimate_counterfactuals
from qtecpm.effects.estimates import Estimates, estimate_effects
from qtecpm.effects.groups import Groups
from qtecpm.inference.base import Inference
from qtecpm.inference.intervals.analytic import Analytic
from qtecpm.inference.repeated_splits import Splits
from qtecpm.inference.sampling import Sampling
from qtecpm.learners.crossfit import OutOfFold
from qtecpm.nuisance.working import WorkingModels
from qtecpm.progress import working


@dataclass(frozen=True)
class Analysis:
    """All that one call of ``fit`` made. ``table`` alone is what it found."""

    cache: FitCache
    options: FitOptions
    data: CodedData
    models: WorkingModels
    counterfactuals: Counterfactuals
    table: EffectTable
    # With learners, and if they were trained on several splits into folds.
    predictions: OutOfFold | None
    splits: Splits | None


def analyse(cache: FitCache, options: FitOptions, warn: Callable[[str], None]) -> Analysis:
    """Rows, designs, working models, curves, effects and errors, each step with its checks.

    A check raises if the analysis cannot go on, and otherwise returns its warnings.
    """
    # Rows and designs. Warnings about the data come first, as they may be why the rest fails.
    data, left_out, sites = without_unpredictable_sites(cache, options)
    warnings = study.check_columns(data, options.columns) + left_out
    for message in warnings:
        warn(message)
    along = [x.learnt_from(data, options.profile == "along") for x in options.along]
    options = replace(options, along=along)
    subgroups = code_subgroups(data.sorted(options.by), len(data.order))
    groups = group_labels(subgroups, along)
    request, thresholds = make_request(data, options, len(groups) - 1)
    sampling = options.sampling.on(data)
    checks = _checks_for(data)(data, request, groups, sampling, sites)
    problems = checks.of_rows(subgroups.codes, len(subgroups.labels)) + check_modifiers(data, along)

    # Learners: each one's out-of-fold prediction is one more column of a design.
    plain, predictions = data, None
    if data.specification.learners:
        working("Training the learners")
        data, predictions = cache.with_learners(plain, sampling.clusters)
        checks = replace(checks, data=data)
        problems += predictions.problems

    # Working models: the propensity pi(a | x), other weight models, and F(y | a, x).
    working("Fitting the propensity model")
    models = cache.working_models(data)
    problems += checks.of_weight_models(models)
    if options.profile == "dose":
        data = along_the_dose(data)
        models = models.at_other_doses(data.sample)
        request, _ = make_request(data, options, len(groups) - 1)
        checks = replace(checks, data=data, request=request)
    working("Fitting the outcome models")
    models.fit_outcome_models(request.modelled_arms)
    problems += checks.of_outcome_models(models)

    # Curves: each arm's F_a(y), for everyone and in each group.
    working("Estimating the effects")
    whom = Groups(subgroups.codes, len(subgroups.labels), [x.for_core(data) for x in along])
    counterfactuals = estimate_counterfactuals(models, request, whom)
    study.require_weight(data, counterfactuals, groups)
    if (followed := within_follow_up(options, counterfactuals)) is not options:
        options, (request, thresholds) = followed, make_request(data, followed, len(groups) - 1)
        counterfactuals = replace(counterfactuals, request=request)
    if not options.on_grid:
        censoring.require_followed(data, counterfactuals, groups)
        problems += censoring.check_follow_up(data, counterfactuals, groups)
    first_stage = checks.first_stage(counterfactuals)
    problems += checks.of_first_stage(first_stage) + checks.of_overlap(counterfactuals)
    problems += weights.check_subgroups(data, counterfactuals, subgroups, along, sampling)
    treated = data.as_treated
    problems += check_smoothed(treated, counterfactuals, groups)
    problems += study.check_tails(treated, counterfactuals, groups)
    problems += measures.check_reach(treated, counterfactuals, groups)

    # Effects: each estimand, read from the curves of an arm and of the control.
    estimates = estimate_effects(counterfactuals)
    study.require_positive(treated, estimates, groups)

    # Errors, intervals and p-values.
    working("Working out the errors")
    problems += intervals.check_clusters(treated, counterfactuals, groups, sampling)
    problems += intervals.check_matched_sets(data, sampling)
    problems += intervals.check_effective_units(treated, counterfactuals, groups, sampling)
    if options.errors.cov_type != "none":
        problems += measures.check_few_rows(treated, counterfactuals, groups)
    splits = split_deviations(plain, predictions, counterfactuals, estimates)
    inference = _infer(counterfactuals, estimates, options, sampling, splits)
    problems += inference.problems

    notes = [model.note for model in models.weight_models if model.note]
    notes += checks.notes(models) + inference.notes
    facts = gather_facts(data, options, counterfactuals, subgroups, sampling, notes, first_stage)
    table = EffectTable(facts, data.outcome.scale, treated.arms, groups, thresholds, inference)
    problems += study.check_solved(table)
    if not options.on_grid:
        problems += study.check_defined(table) + intervals.check_events(table)
        problems += intervals.check_modelled_risks(table, counterfactuals)
    for message in problems:
        warn(message)
    table = replace(table, facts=replace(facts, problems=[*warnings, *problems]))
    return Analysis(cache, options, data, models, counterfactuals, table, predictions, splits)


def _checks_for(data: CodedData) -> type[ArmChecks]:
    if data.received:
        return InstrumentChecks
    return DoseChecks if data.specification.doses else ArmChecks


def _infer(
    counterfactuals: Counterfactuals,
    estimates: Estimates,
    options: FitOptions,
    sampling: Sampling,
    splits: Splits | None,
) -> Inference:
    errors = options.errors.for_pooling() if splits else options.errors
    inference = errors.kind.infer(counterfactuals, estimates, sampling, errors)
    if not (splits and inference.errors):
        return inference
    widened = Analytic(estimates, splits.added_to(inference.errors))
    widened.notes, widened.problems = inference.notes, inference.problems
    return widened


def unheard(message: str) -> None:
    """For an analysis whose warnings are needed only in its facts."""
