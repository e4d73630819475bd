"""A paragraph for a paper's methods, from what was fitted."""

from collections.abc import Iterator

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.populations import OVERLAP
from qtecpm.inference.bootstrap.intervals import Bootstrap
from qtecpm.nuisance.outcome_model import Comparator
from qtecpm.nuisance.working import OUTCOME_MODELS
from qtecpm.phrases import counted, in_prose, ordinal, short
from qtecpm.report.document import one_line
from qtecpm.report.journal.citations import Citations
from qtecpm.report.journal.notes import (
    on_clipping,
    on_learners,
    population,
    sampling_in_words,
    used_covariates,
)
from qtecpm.report.journal.terms import terms_in_words
from qtecpm.report.names import Names
from qtecpm.report.summary.compliers import share_in_words, strength_in_words

_CONTRASTS = {"difference": "differences in", "ratio": "ratios of", "odds": "odds ratios for"}
_LINKS = {
    "logit": "the logit link (proportional odds)",
    "cloglog": "the complementary log-log link (proportional hazards)",
    "loglog": "the log-log link",
    "cauchit": "the Cauchit link",
}
_SOURCES = {
    "aipw": "Robins et al. 1994",
    "tmle": "van der Laan and Rubin 2006",
    "or": "Robins 1986",
}
_ERRORS = {
    "eif": "the efficient influence function, which takes the fitted models as known",
    "sandwich-i": "the Sandwich-I estimator (Wu et al., manuscript)",
    "sandwich-s": "the Sandwich-S estimator (Wu et al., manuscript)",
}
_MOST_LEVELS = 8


class Methods(str):
    """The paragraph and then its references, one to a line. It is a ``str``.

    Attributes
    ----------
    paragraph : str
    references : list of str
    """

    @property
    def paragraph(self) -> str:
        return self.partition("\n")[0]

    @property
    def references(self) -> list[str]:
        return self.splitlines()[3:]

    def __repr__(self) -> str:
        return str(self)


def _few(items: list[str], noun: str) -> str:
    if len(items) <= _MOST_LEVELS:
        return in_prose(items)
    return f"{len(items)} {noun} from {items[0]} to {items[-1]}"


def _compared(table: EffectTable, estimand: Estimand) -> str:
    """What an estimand compares, at all its levels."""
    request, levels = table.request, table.levels(table.comparisons(estimand)[0])
    shown = _few([*map(short, levels)], "values")
    times = _few([*map(short, levels)], "times")
    if len(levels) <= _MOST_LEVELS:
        times = f"time{'s' * (len(levels) > 1)} {times}"
    if estimand.is_quantile and levels == [0.5]:
        return "the median"
    if estimand.is_quantile:
        ordinals = [ordinal(100 * level) for level in table.comparisons(estimand)[0].levels]
        if len(levels) > _MOST_LEVELS:
            return f"{len(levels)} percentiles from the {ordinals[0]} to the {ordinals[-1]}"
        return f"the {in_prose(ordinals)} percentile{'s' * (len(levels) > 1)}"
    if estimand.has_horizons:
        mean = "mean time lost" if request.has_cause else "restricted mean survival time"
        return f"the {mean} up to {times}"
    if estimand.has_thresholds and request.is_censored:
        risk = "cumulative incidence" if request.has_cause else "risk"
        free = "the chance of not having had the event" if request.has_cause else "survival"
        return f"{free if request.exceedance else f'the {risk}'} at {times}"
    if estimand.has_thresholds and (event := table.binary_event(levels[0])):
        return f"the risk of {event}"
    if estimand.has_thresholds:
        return f"the risk of a value {'above' if request.exceedance else 'of at most'} {shown}"
    if table.is_risk(estimand):
        return f"the risk of {table.scale.name}"
    return f"the {estimand.measure}"


def _estimands(table: EffectTable, names: Names, cite: Citations) -> Iterator[str]:
    arms, request = table.arms, table.request
    treated = in_prose(map(arms.named, range(1, request.arm_count)))
    with_values = [_compared(table, x) for x in table.estimands if x.has_arm_values]
    effects = [f"{_CONTRASTS[request.scale]} {in_prose(with_values)}"] * bool(with_values)
    effects += [f"the {x.title.lower()}" for x in table.estimands if not x.has_arm_values]
    yield (
        f"We estimated the effect of {arms.name} on {table.outcome_in_words}, comparing {treated} "
        f"with {arms.named(0)}, as {', and as '.join(effects)}."
    )
    whom = population(table)
    if table.facts.outside_subset:
        size = sum(table.facts.arm_sizes) + table.facts.dropped
        yield (
            f"The study population was a subset of {size:,} of the "
            f"{size + table.facts.outside_subset:,} observations."
        )
        whom = whom.replace("the whole subset", "that population")
    if request.target == OVERLAP:
        whom += f" {cite('Li et al. 2018')}, where those count most who could have been in any arm"
    elif request.target is not None:
        whom = f"those in the arm {arms.named(request.target)}"
    yield f"The effects are marginal, and describe {whom}."
    if table.facts.first_stage:
        yield (
            f"We used {table.assigned.name} as an instrument {cite('Angrist et al. 1996')}, "
            "assuming independence given the covariates, exclusion and monotonicity. Compliers, "
            f"whose treatment it decides, were {share_in_words(table, 0, 0.05)} of all, and the "
            f"first-stage F was {strength_in_words(table, 0)}."
        )
    for modifier in table.facts.along:
        yield (
            f"Effects were also estimated where {names.of(modifier.spread.name)} was "
            f"{_few([*map(short, modifier.points)], 'values')}, by smoothing each person's "
            "contribution with a restricted cubic spline."
        )
    if partitions := [x for x in table.partitions if not x.modifier]:
        columns = in_prose(" by ".join(map(names.of, x.columns)) for x in partitions)
        yield (
            f"Effects were also estimated within subgroups{f' of {columns}' * bool(columns)}, from "
            "the same models."
        )


def _with_terms(table: EffectTable, names: Names, position: int) -> str:
    """Those of one of the formulas."""
    facts = table.facts
    if facts.terms is None:
        return f"the formula {facts.formulas[position][1]}"
    words = terms_in_words(facts.terms[position], names)
    return f"terms for {words}" if words else "no covariates"


def _outcome_model(table: EffectTable, names: Names, cite: Citations) -> str:
    facts, kind = table.facts, OUTCOME_MODELS[table.facts.outcome_model]
    if issubclass(kind, Comparator):
        scale = "log" if facts.transform == "log" else "transformed"
        model = f"a {kind.title} model" + f" of the {scale} outcome" * bool(facts.transform)
    else:
        link = _LINKS.get(facts.link, f"the {facts.link} link")
        model = f"a cumulative probability model {cite('Liu et al. 2017')} with {link}"
    terms = [
        _with_terms(table, names, i) for i, x in enumerate(facts.formulas) if x[0] == "Formula"
    ]
    if len({*terms}) > 1:
        terms = ["; ".join(f"{x} in {table.arms.named(arm)}" for arm, x in enumerate(terms))]
    fitted = f"to all {table.noun}s together" if facts.pooled else "in each arm"
    if facts.first_stage:
        fitted = "for each combination of the instrument and the treatment"
    return f"The outcome model was {model}, fitted {fitted}, with {terms[0]}."


def _robustness(table: EffectTable) -> Iterator[str]:
    """Which models must be correct. Known scores need none."""
    request = table.request
    others = ["treatment"] * (not table.facts.scores) + ["dropout"] * request.uses_dropout
    others += ["censoring"] * bool(request.censored_arms)
    if not others:
        return
    if request.target == OVERLAP and not table.facts.scores:
        yield "The propensity score model defines the population, so it must be correct."
        return
    if request.has_instrument:
        yield (
            "This is doubly robust: it is consistent if either the models of the uptake and the "
            "outcome, or the model of the instrument, are correct."
        )
        return
    if request.has_dose:
        yield (
            "This is doubly robust: it is consistent if the outcome model is correct, or if the "
            "model of the dose is correct and the spline can follow the outcome model's error."
        )
        return
    verb = "models of {} are" if len(others) > 1 else "model of {} is"
    yield (
        "This is doubly robust: it is consistent if either the outcome model or the "
        f"{verb.format(in_prose(others))} correct."
    )


def _models(table: EffectTable, names: Names, cite: Citations) -> Iterator[str]:
    facts, request, method = table.facts, table.request, table.request.estimator
    sources = [_SOURCES.get(request.method, "Firpo 2007")]
    sources += [*["Ozenne et al. 2020"] * bool(request.censored_arms), "Wu et al., manuscript"]
    sources[1:1] = ["Kennedy et al. 2017"] * (request.has_dose and method.weighs)
    sources[1:1] = ["Frölich and Melly 2013"] * request.has_instrument
    estimator = f"{method.in_words} {cite(*sources)}".replace(") (", "; ")
    yield f"Each {table.noun}'s distribution was estimated by {estimator}."
    if facts.covariates is not None and not (facts.scores or any(used_covariates(table))):
        yield "The comparison was not adjusted for confounders."
    elif method.weighs and method.models_outcome:
        yield from _robustness(table)
    if method.models_outcome:
        yield _outcome_model(table, names, cite)
    places = {name: position for position, (name, _) in enumerate(facts.formulas)}
    if request.has_instrument and method.models_outcome:
        terms = _with_terms(table, names, places["Propensity"])
        yield f"Uptake had a logistic model for each value of the instrument, with {terms}."
        yield from facts.first_stage.on_small_cells if facts.first_stage else ()
    if request.uses_propensity and facts.scores:
        yield "The propensity scores were known, and not estimated."
    elif request.uses_propensity and request.has_instrument:
        terms = _with_terms(table, names, places["Instrument"])
        yield f"The instrument's propensity score had a logistic model, with {terms}."
    elif request.uses_propensity:
        kind = "multinomial logistic" if request.arm_count > 2 else "logistic"
        terms = _with_terms(table, names, places["Propensity"])
        earlier = {_with_terms(table, names, i) for i in range(places["Propensity"])}
        if method.models_outcome and earlier == {terms} and terms.startswith("terms"):
            terms = "the same terms"
        yield (
            f"The dose had a cumulative probability model with {terms}. Its stabilised weights "
            f"{cite('Naimi et al. 2014')} entered a restricted cubic spline of the dose, which "
            f"smoothed the {'residuals' if method.models_outcome else 'outcomes'}."
            if request.has_dose
            else f"The propensity score was modelled by {kind} regression, with {terms}."
        )
    if learners := on_learners(table):
        yield f"{learners.removesuffix('.')} {cite('Chernozhukov et al. 2018')}."
    if request.has_cause:
        modelled = ", with an outcome model of the same form" if method.models_outcome else ""
        yield f"Other events were treated as one competing risk{modelled}."
    if request.censored_arms and method.weighs:
        model = (
            f"a cumulative probability model with {_with_terms(table, names, places['Censoring'])}"
        )
        model = "the Kaplan-Meier curve" if model.endswith("no covariates") else model
        yield f"Inverse probability of censoring weights came from {model}, in each arm."
    if request.uses_dropout:
        terms = _with_terms(table, names, places["Observed"])
        yield (
            f"Recorded outcomes were weighted by a logistic model of being recorded, with {terms}."
        )
    if facts.weights:
        yield f"All estimates used sampling weights ({names.of(facts.weights)})."
    if method.weighs:
        yield from on_clipping(table)
    if table.scale.labels is not None and len(table.scale.labels) > 2:
        steps = ", and differences in percentiles count its steps"
        has_steps = any(x.is_quantile for x in table.estimands)
        yield (
            f"The outcome had a scale of {len(table.scale.labels)} ordered "
            f"categories{steps * has_steps}."
        )
    if request.interpolate:
        yield "Percentiles were interpolated between neighbouring outcomes."
    limits = {"below": table.scale.lower_limit, "above": table.scale.upper_limit}
    for side, limit in limits.items():
        if limit is not None:
            yield f"Values at or {side} the detection limit of {short(limit)} formed one category."


def _missing_data(table: EffectTable, cite: Citations) -> Iterator[str]:
    facts, dropped = table.facts, table.facts.dropped - table.facts.left_out
    cause = "missing values" + " or a weight of zero" * bool(facts.weights)
    left = [f"{dropped:,} with {cause}"] * bool(dropped)
    left += [f"{facts.left_out:,} in levels that lacked an arm"] * bool(facts.left_out)
    after = f", after leaving out {in_prose(left)}" if left else ""
    yield f"The analysis included {counted(sum(facts.arm_sizes), 'observation')}{after}."
    if lost := sum(facts.missing_outcomes):
        yield f"The {lost:,} without an outcome were kept, assuming that it was missing at random."
    if facts.imputations:
        rules = cite("Rubin 1987", *["Barnard and Rubin 1999"] * (facts.cov_type != "none"))
        yield (
            f"Results from {facts.imputations:,} imputed data sets were pooled by Rubin's rules "
            f"{rules}."
        )
    elif not (left or lost):
        yield "No values were missing."


def _errors(table: EffectTable, names: Names, cite: Citations) -> Iterator[str]:
    facts, inference = table.facts, table.inference
    if facts.cov_type == "none":
        yield "No standard errors were computed."
        return
    if facts.reps:
        reps = len(inference.replicates) if isinstance(inference, Bootstrap) else facts.reps
        source = (
            f"{reps:,} bootstrap replicates{' of each imputation' * bool(facts.imputations)}, in "
            "which the models were fitted again"
        )
    else:
        source = _ERRORS.get(facts.cov_type) or (
            f"the sandwich estimator {cite('Stefanski and Boos 2002')}, which allows for the "
            "fitting of every model"
        )
    yield f"Standard errors and confidence intervals came from {source}."
    if design := sampling_in_words(table, names):
        yield f"They allow for {in_prose(design)}."
    if inference.small_sample.any():
        yield (
            "A small-sample correction was made where there were few effective observations or "
            "events."
        )
    if not facts.reps and inference.errors and inference.errors.pushed.any():
        yield (
            "Intervals for percentiles were read from those of the distribution functions, without "
            "a density estimate."
        )
    if table.estimates.scale.is_ratio:
        yield "Ratios were analysed on the log scale."


def methods_paragraph(original: EffectTable, names: Names) -> Methods:
    """The estimands, the models, missing data, the errors and the software."""
    table, cite = names.applied_to(original), Citations()
    sentences = [
        *_estimands(table, names, cite),
        *_models(table, names, cite),
        *_missing_data(table, cite),
        *_errors(table, names, cite),
        f"We used the Python package qtecpm, version {table.facts.version}.",
    ]
    return Methods("\n".join([one_line(" ".join(sentences)), "", "References", *cite.references()]))
