"""The footnote of a journal's table: how to read it, the method, the errors and the rows."""

from collections.abc import Iterator

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.populations import OVERLAP
from qtecpm.inference.bootstrap.intervals import Bootstrap
from qtecpm.inference.cov_types import COV_TYPES
from qtecpm.nuisance.outcome_model import Comparator
from qtecpm.nuisance.working import OUTCOME_MODELS
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, in_prose
from qtecpm.report.names import Names
from qtecpm.report.summary.head import missing_by_arm
from qtecpm.report.summary.notes import on_endless_ratios, on_leftover_weight, on_target
from qtecpm.report.summary.survival import follow_up_facts, on_censoring, on_unreached


def population(table: EffectTable) -> str:
    """The target, in words."""
    target = table.request.target
    if target is None and table.facts.left_out:
        return "the population of the levels that have every arm"
    if target is None:
        return "the whole subset" if table.facts.outside_subset else "the whole population"
    if target == OVERLAP:
        return "the overlap population"
    return f"the population of the arm {table.arms.named(target)}"


def _reading(table: EffectTable, percent: bool, alpha: float) -> Iterator[str]:
    estimands, arms = table.estimands, table.arms
    treated = arms.named(1) if table.request.arm_count == 2 else "the treated arm"
    whom = population(table) + (" or its subgroup" if len(table.groups) > 1 else "")
    if any(estimand.has_arm_values for estimand in estimands):
        yield f"Each arm's values are for {whom}, as if all of it were in that arm."
        if table.estimates.scale.is_ratio:
            ratios = "Odds ratios" if table.request.scale == "odds" else "Ratios"
            yield f"{ratios} are {treated} over {arms.named(0)}."
        else:
            has_risks = any(estimand.has_thresholds for estimand in estimands)
            points = ", in percentage points for risks" if percent and has_risks else ""
            yield f"Differences are {treated} minus {arms.named(0)}{points}."
    else:
        yield f"Effects are for {whom}."
    for estimand in estimands:
        if estimand.is_quantile and table.scale.labels is not None:
            yield "Differences in percentiles are in steps of the scale."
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
        yield f"Propensity scores were clipped at {clip:g}, which lowered the weight of {rows}."


def _method(table: EffectTable, names: Names) -> Iterator[str]:
    facts, request = table.facts, table.request
    method, kind = request.estimator, OUTCOME_MODELS[facts.outcome_model]
    models = {}
    if method.models_outcome:
        model = f"a cumulative probability model ({facts.link} link)"
        if issubclass(kind, Comparator):
            model = f"a {kind.title} outcome model"
        models[0] = f"{model} for {'all arms together' if facts.pooled else 'each arm'}"
    if request.uses_propensity:
        models[1] = (
            "known propensity scores" if facts.scores else "a logistic propensity score model"
        )
    yield f"Estimated by {method.in_words}, with {in_prose(models.values())}."
    if learners := dict.fromkeys(name for i in models for name in facts.learners[i]):
        repeats = f", repeated {facts.repeats:,} times" if facts.repeats > 1 else ""
        yield (
            f"Predictions by learners ({'; '.join(learners)}) were added to the models, by "
            f"cross-fitting in {facts.folds:,} folds{repeats}."
        )
    if facts.covariates is None:
        yield f"The formulas were {in_prose(text for _, text in facts.formulas)}."
    else:
        # Learners get the variables of both formulas, and known scores those of neither.
        both = [*dict.fromkeys([*facts.covariates[0], *facts.covariates[1]])]
        fitted = [i for i in models if not (i and facts.scores)]
        used = [
            [*map(names.of, both if facts.learners[i] else facts.covariates[i])] for i in fitted
        ]
        if not any(used):
            yield "Not adjusted further." if facts.scores else "Not adjusted for covariates."
        elif set(used[0]) == set(used[-1]):
            yield f"Adjusted for {in_prose(used[0])}."
        else:
            outcome, propensity = (in_prose(x) or "nothing" for x in used)
            yield f"The outcome model adjusts for {outcome}, the propensity model for {propensity}."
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


def _errors(table: EffectTable, names: Names, alpha: float, simultaneous: bool) -> Iterator[str]:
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
    allowed = []
    if facts.cluster_count:
        allowed.append(f"{facts.cluster_count:,} clusters ({names.of(facts.cluster_name)})")
    if facts.strata_count:
        strata = "1 stratum" if facts.strata_count == 1 else f"{facts.strata_count:,} strata"
        allowed.append(f"{strata} ({names.of(facts.strata_name)})")
    if inference.small_sample.any():
        allowed.append(
            "small samples" if inference.small_sample.all() else "small samples where needed"
        )
    allowing = f", allowing for {in_prose(allowed)}" if allowed else ""
    level = f"{100 * (1 - alpha):g}%"
    yield f"Brackets hold {level} confidence intervals (CI), from {source}{allowing}."
    if facts.imputations:
        yield (
            f"Rubin's rules pool {facts.imputations:,} imputations, and the fraction of missing "
            f"information is at most {table.missing_information().max():.2f}."
        )
    if simultaneous:
        yield "An effect's interval and p-value are simultaneous over its kind and group."


def on_rows(table: EffectTable) -> str:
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
    return " ".join([rows, *(f"{name}: {value}." for name, value in follow_up_facts(table)[1:])])


def journal_notes(
    table: EffectTable,
    names: Names,
    limits: tuple[Array, Array],
    alpha: float,
    simultaneous: bool,
    percent: bool,
) -> list[str]:
    """Three notes, and then the fit's warnings, which a table must not hide."""
    paragraphs = [
        [*on_target(table), *_reading(table, percent, alpha), *on_endless_ratios(table, *limits)],
        [*_method(table, names), *on_leftover_weight(table)],
        [*_errors(table, names, alpha, simultaneous), on_rows(table)],
    ]
    return [*map(" ".join, paragraphs), *(f"Warning: {x}" for x in table.facts.problems)]
