"""The footnote of a journal's table: how to read it, the method, the errors and the rows."""

from collections.abc import Iterator

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.populations import OVERLAP
from qtecpm.inference.bootstrap.intervals import Bootstrap
from qtecpm.inference.cov_types import COV_TYPES
from qtecpm.nuisance.outcome_model import Comparator
from qtecpm.nuisance.working import OUTCOME_MODELS
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, in_prose, short
from qtecpm.report.journal.advice import without_advice
from qtecpm.report.journal.intervals import TableOptions, numbered_steps
from qtecpm.report.names import Names
from qtecpm.report.summary.compliers import on_compliers
from qtecpm.report.summary.head import missing_by_arm
from qtecpm.report.summary.notes import (
    on_endless_ratios,
    on_leftover_weight,
    on_smoothing,
    on_target,
)
from qtecpm.report.summary.survival import follow_up_facts, on_censoring, on_unreached


def population(table: EffectTable) -> str:
    """Whom the effects describe."""
    return "the population of compliers" if table.request.has_instrument else target_in_words(table)


def target_in_words(table: EffectTable) -> str:
    """Whom the weights make each arm stand for."""
    target = table.request.target
    if target is None and table.facts.left_out:
        return "the population of the levels that have every arm"
    if target is None:
        return "the whole subset" if table.facts.outside_subset else "the whole population"
    if target == OVERLAP:
        return "the overlap population"
    return f"the population of the arm {table.arms.named(target)}"


def _reading(table: EffectTable, percent: bool, alpha: float, has_arms: bool) -> Iterator[str]:
    estimands, arms = table.estimands, table.arms
    treated = arms.named(1) if table.request.arm_count == 2 else f"the compared {table.noun}"
    whom = population(table) + (" or its subgroup" if len(table.groups) > 1 else "")
    had = "had that dose" if table.request.has_dose else "were in that arm"
    if any(estimand.has_arm_values for estimand in estimands):
        yield (
            f"Each {table.noun}'s values are for {whom}, as if all of it {had}."
            if has_arms
            else f"Effects are for {whom}."
        )
        if table.estimates.scale.is_ratio:
            ratios = "Odds ratios" if table.request.scale == "odds" else "Ratios"
            yield f"{ratios} are {treated} over {arms.named(0)}."
        else:
            has_risks = any(table.is_risk(x) and x.has_arm_values for x in estimands)
            points = ", in percentage points for risks" if percent and has_risks else ""
            yield f"Differences are {treated} minus {arms.named(0)}{points}."
    else:
        yield f"Effects are for {whom}."
    for estimand in estimands:
        if estimand.is_quantile and table.scale.labels is not None:
            yield "Differences in percentiles are in steps of the scale."
            if has_arms and (steps := numbered_steps(table)):
                yield f"Its steps are numbered: {'; '.join(f'{v}, {k}' for k, v in steps.items())}."
        if not estimand.has_arm_values:
            is_odds = estimand.scale.is_ratio
            null = 100 * estimand.no_effect if percent and not is_odds else estimand.no_effect
            yield (
                f"{estimand.title}: the {'odds' if is_odds else 'chance'} that an outcome under "
                f"{treated} exceeds one under {arms.named(0)}, with ties counted half. "
                f"No effect is {null:g}."
            )
    yield from on_unreached(table)
    if table.inference.near_point_mass.any():
        yield (
            "A percentile in a mass of tied values, or beside a gap, moves by whole steps. If a "
            "slight change in the data would undo the step, an effect of a whole step can have "
            "p = 1. Risks compare the arms better there."
        )
    if any(table.bounds()) or table.bounded_limits(alpha).any():
        yield (
            "≤ and ≥ mark what a detection limit only bounds. An effect is unknown if both arms "
            "are beyond the limit."
        )


def on_interaction(table: EffectTable) -> str:
    """What p for interaction tests."""
    scale = "ratio, on the log scale," if table.estimates.scale.is_ratio else "effect"
    return (
        f"p for interaction tests that the {scale} is the same in all subgroups of that variable. "
        "It is not adjusted for the number of variables or effects."
    )


def on_clipping(table: EffectTable) -> Iterator[str]:
    """What ``clip`` did, if it was given."""
    if clip := table.request.clip:
        rows = counted(table.facts.clipped, "row")
        if table.request.has_dose:
            yield f"Stabilised weights were capped at {1 / clip:g}, which lowered those of {rows}."
            return
        yield f"Propensity scores were clipped at {clip:g}, which lowered the weight of {rows}."


def _used_models(table: EffectTable) -> list[int]:
    """0 for the outcome model, and 1 for the propensity's."""
    request = table.request
    return [0] * request.estimator.models_outcome + [1] * request.uses_propensity


def on_learners(table: EffectTable) -> str:
    """Those that the estimates use, if any."""
    facts = table.facts
    if not (
        learners := dict.fromkeys(name for i in _used_models(table) for name in facts.learners[i])
    ):
        return ""
    repeats = f", repeated {facts.repeats:,} times" if facts.repeats > 1 else ""
    return (
        f"Predictions by learners ({'; '.join(learners)}) were added to the models, by "
        f"cross-fitting in {facts.folds:,} folds{repeats}."
    )


def used_covariates(table: EffectTable) -> list[list[str]]:
    """Those of the outcome model and of the propensity's, for each that was fitted."""
    facts = table.facts
    assert facts.covariates is not None
    # Learners get the variables of both formulas, and known scores those of neither.
    both = [*dict.fromkeys([*facts.covariates[0], *facts.covariates[1]])]
    fitted = [i for i in _used_models(table) if not (i and facts.scores)]
    if facts.first_stage:
        own = [[*facts.covariates[0], *facts.covariates[2]], facts.covariates[1]]
        return [[*dict.fromkeys(name for i in fitted for name in own[i])]]
    return [both if facts.learners[i] else facts.covariates[i] for i in fitted]


def _adjustment(table: EffectTable, names: Names) -> str:
    if table.facts.covariates is None:
        return f"The formulas were {in_prose(text for _, text in table.facts.formulas)}."
    used = [[*map(names.of, own)] for own in used_covariates(table)]
    if not any(used):
        return "Not adjusted further." if table.facts.scores else "Not adjusted for covariates."
    if set(used[0]) == set(used[-1]):
        return f"Adjusted for {in_prose(used[0])}."
    outcome, propensity = map(in_prose, used)
    if not outcome:
        return (
            f"The propensity model adjusts for {propensity}, and the outcome model has no "
            "covariates."
        )
    other = (
        f"the propensity model for {propensity}"
        if propensity
        else "and the propensity model has no covariates"
    )
    return f"The outcome model adjusts for {outcome}, {other}."


def _method(table: EffectTable, names: Names) -> Iterator[str]:
    facts, request = table.facts, table.request
    method, kind = request.estimator, OUTCOME_MODELS[facts.outcome_model]
    model = f"a cumulative probability model ({facts.link} link)"
    if issubclass(kind, Comparator):
        model = f"a {kind.title} outcome model"
    logistic = "multinomial logistic" if request.arm_count > 2 else "logistic"
    models = [
        f"{model} for {'all arms together' if facts.pooled else 'each arm'}",
        "known propensity scores" if facts.scores else f"a {logistic} propensity score model",
    ]
    if request.has_instrument:
        models = [
            f"{model} in each cell of {table.assigned.name} by {table.arms.name}, logistic models "
            "of uptake",
            f"{models[1]} for the instrument",
        ]
    if request.has_dose:
        models = [model, "stabilised weights from a cumulative probability model of the dose"]
    yield (
        f"Estimated by {method.in_words}, with {in_prose(models[i] for i in _used_models(table))}."
    )
    yield from filter(None, [on_learners(table), _adjustment(table, names)])
    if request.uses_dropout and facts.covariates:
        given = in_prose(map(names.of, facts.covariates[2]))
        adjusted = f", adjusted for {given}" if given else ""
        yield f"Missing outcomes are allowed for by a logistic model of being recorded{adjusted}."
    if facts.covariates:
        yield from on_censoring(table, [*map(names.of, facts.covariates[2])])
    if facts.weights:
        yield f"Sampling weights ({names.of(facts.weights)}) were used."
    yield from on_clipping(table)
    if request.interpolate:
        yield "Quantiles are interpolated."


def sampling_in_words(table: EffectTable, names: Names) -> list[str]:
    """The clusters and the strata."""
    facts, found = table.facts, []
    if facts.cluster_count:
        found.append(f"{facts.cluster_count:,} clusters ({names.of(facts.cluster_name)})")
    if facts.strata_count:
        strata = "1 stratum" if facts.strata_count == 1 else f"{facts.strata_count:,} strata"
        found.append(f"{strata} ({names.of(facts.strata_name)})")
    return found


def _errors(
    table: EffectTable, names: Names, options: TableOptions, has_intervals: bool
) -> Iterator[str]:
    facts, inference = table.facts, table.inference
    if facts.cov_type == "none":
        pooled = f" Estimates pool {facts.imputations:,} imputations." if facts.imputations else ""
        yield f"No standard errors were computed.{pooled}"
        return
    source = f"{COV_TYPES[facts.cov_type].title} standard errors"
    if isinstance(inference, Bootstrap):
        source = counted(len(inference.replicates), "bootstrap replicate")
    elif facts.reps:
        source = f"{facts.reps:,} bootstrap replicates" + (
            " of each imputation" if facts.imputations else ""
        )
    allowed = sampling_in_words(table, names)
    if inference.small_sample.any():
        allowed.append(
            "small samples" if inference.small_sample.all() else "small samples where needed"
        )
    allowing = f", allowing for {in_prose(allowed)}" if allowed else ""
    if has_intervals:
        yield (
            f"Brackets hold {100 * (1 - options.alpha):g}% confidence intervals (CI), from "
            f"{source}{allowing}."
        )
    else:
        yield (
            "Brackets hold "
            f"{'' if source.endswith('errors') else 'standard errors from '}{source}{allowing}."
        )
    if facts.imputations:
        yield (
            f"Rubin's rules pool {facts.imputations:,} imputations, and the fraction of missing "
            f"information is at most {table.missing_information().max():.2f}."
        )
    if options.simultaneous:
        yield "An effect's interval and p-value are simultaneous over its kind and group."


def on_rows(table: EffectTable, units: str = "") -> str:
    """How many rows were used, and how many dropped."""
    facts = table.facts
    dropped, cause = "none", ""
    if facts.dropped:
        dropped = f"{facts.dropped - facts.left_out:,}"
        cause = " for missing values or zero weights" if facts.weights else " for missing values"
    if facts.left_out:
        cause += f", {facts.left_out:,} left out in levels that lack an arm"
    outside = f", {facts.outside_subset:,} outside the subset" if facts.outside_subset else ""
    rows = f"Rows: {sum(facts.arm_sizes):,} analysed, {dropped} dropped{cause}{outside}."
    if any(facts.missing_outcomes):
        by_arm = (f"{count:,} ({arm})" for count, arm in missing_by_arm(table))
        rows += f" Among those analysed, the outcome is missing for {in_prose(by_arm)}."
    return " ".join([rows, *(f"{name}: {x}." for name, x in follow_up_facts(table, units)[1:])])


def journal_notes(
    table: EffectTable, names: Names, options: TableOptions, limits: tuple[Array, Array] | None
) -> list[list[str]]:
    """The sentences of three notes, and then the fit's warnings, which a table must not hide.

    ``limits`` are the effects', or None for a table of standard errors.
    """
    alpha, has_intervals = options.alpha, limits is not None
    reading = [*on_target(table), *on_compliers(table, alpha, with_overall=True)]
    reading += [*_reading(table, options.percent, alpha, has_intervals)]
    reading += on_endless_ratios(table, *limits) if limits else []
    if options.events:
        reading.append(_on_events(table))
    return [
        reading,
        [*_method(table, names), *on_smoothing(table), *on_leftover_weight(table)],
        [*_errors(table, names, options, has_intervals), on_rows(table, options.units)],
        [f"Warning: {without_advice(x)}" for x in table.facts.problems],
    ]


def _on_events(table: EffectTable) -> str:
    counts, scale = "counts among those with an outcome", table.scale
    if follow_up := table.facts.follow_up:
        counts = f"counts of {follow_up.event}, up to a row's time if it has one"
    elif len(scale.values) == 2 and not all(x.has_thresholds for x in table.estimands):
        event = f"{scale.name} = {short(scale.shown(scale.values).tolist()[1])}"
        counts += f", of {event} unless a row names its own event"
    mean = ", as means over the imputations" if table.facts.imputations else ""
    return f"Events / n are unweighted {counts}{mean}."
