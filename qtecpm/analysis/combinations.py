"""What combines with what. Any two choices work together, unless ``REFUSALS`` says otherwise.

A *choice* is an argument's value, or a fact about the data or about one estimand. Each step of an
analysis hands over those that it knows. The manual's matrix is made from this table.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any, NamedTuple

from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.censored.methods import CENSORED_METHODS
from qtecpm.effects.compliers import COMPLIER_METHODS
from qtecpm.effects.doses import DOSE_METHODS
from qtecpm.effects.estimands import by_scale
from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.estimands.measures import MeasureEffect
from qtecpm.effects.methods import METHODS
from qtecpm.effects.scales import DIFFERENCE, RATIO
from qtecpm.errors import InputError
from qtecpm.inference.cov_types import COV_TYPES
from qtecpm.phrases import listing

Choices = Mapping[str, Any]
YES, NO = [True], [False]


class AnyBut:
    """Every value but some. A rule that is written so also refuses a piece that comes later."""

    def __init__(self, *allowed: object) -> None:
        self._allowed = allowed

    def __contains__(self, value: object) -> bool:
        return value not in self._allowed


class Refusal(NamedTuple):
    """It applies ``when`` each of these choices is among its values. ``message`` may name any."""

    when: Mapping[str, Container[object]]
    message: str | Callable[[Choices], str]


def _allowed(name: str, values: Iterable[str], others: Choices) -> list[str]:
    return [value for value in values if not refusal_of({**others, name: value})]


def _no_valid_errors(chosen: Choices) -> str:
    three = {name: chosen[name] for name in ("cov_type", "method", "outcome_model")}
    kinds, methods = _allowed("cov_type", COV_TYPES, three), _allowed("method", METHODS, three)
    message = (
        "cov_type={cov_type!r} has no valid formula for method={method!r} with "
        "outcome_model={outcome_model!r}. This method works with cov_type "
    ).format_map(three) + f"{listing(kinds, 9)}."
    return message + (f" This cov_type works with method {listing(methods)}." if methods else "")


def _no_small_sample(chosen: Choices) -> str:
    able = _allowed("cov_type", COV_TYPES, {"small_sample": True})
    return (
        f"cov_type={chosen['cov_type']!r} cannot make the correction that small_sample=True asks "
        f"for. Leave that out, or use cov_type {listing(able)}."
    )


def _with_surv(name: str, values: Container[object], message: str) -> Refusal:
    return Refusal({"survival": YES, name: values}, f"With Surv(), {message}")


def _with_doses(name: str, values: Container[object], message: str) -> Refusal:
    return Refusal({"doses": YES, name: values}, f"With doses, {message}")


def _with_instrument(name: str, values: Container[object], message: str) -> Refusal:
    return Refusal({"instrument": YES, name: values}, f"With an instrument, {message}")


_CPM_ONLY = (
    "link={link!r} applies only to outcome_model='cpm', not {outcome_model!r}. Leave it out."
)
_NOT_NUMBERS = (
    "{asked_by}: the {measure} of {outcome!r} is not defined, as it %s. Use quantiles or "
    "probabilities, such as the win probability."
)

REFUSALS = [
    # The working models.
    Refusal({"outcome_model": ["normal"], "link": AnyBut("logit", "probit")}, _CPM_ONLY),
    Refusal({"outcome_model": AnyBut("cpm", "normal"), "link": AnyBut("logit")}, _CPM_ONLY),
    Refusal(
        {"outcome_model": ["cpm"], "transform": YES},
        "transform has no effect on a CPM, which uses only the outcome's ranks. Leave it out, or "
        "pass outcome_model='normal' or 'quantreg'.",
    ),
    Refusal(
        {"propensity_scores": YES, "instrument": YES, "propensity_terms": YES},
        "With propensity_scores the instrument needs no model, so its covariates would be ignored. "
        "Pass instrument={treatment!r}.",
    ),
    Refusal(
        {"propensity_scores": YES, "propensity_terms": YES},
        "With propensity_scores no propensity model is fitted, so its covariates would be ignored. "
        "Pass propensity={treatment!r}.",
    ),
    Refusal(
        {"propensity_scores": YES, "propensity_learner": YES},
        "A propensity learner has no effect beside propensity_scores. Leave one of them out.",
    ),
    Refusal(
        {"model": ["qte"], "each_limit": YES},
        "detection_limit='each' is for cpm() alone, as qte() takes censoring only from "
        "Surv(). Leave it out, which pools the limits.",
    ),
    Refusal(
        {"freq_weights": YES, "learner": YES},
        "learner cannot be cross-fitted with freq_weights, as a row's copies would share a fold. "
        "Repeat the rows, as with data.loc[data.index.repeat(counts)], or use splines.",
    ),
    # Standard errors. A sandwich needs the derivatives of an outcome model that it uses.
    Refusal({"cov_type": ["eif"], "method": AnyBut("aipw", "tmle")}, _no_valid_errors),
    Refusal({"cov_type": ["sandwich-i", "sandwich-s"], "method": AnyBut("aipw")}, _no_valid_errors),
    Refusal(
        {
            "cov_type": AnyBut("eif", "bootstrap", "none"),
            "outcome_model": AnyBut("cpm", "normal"),
            "method": AnyBut("ipw", "ipw-ht"),
        },
        _no_valid_errors,
    ),
    Refusal(
        {"cov_type": AnyBut("sandwich", "cluster", "eif"), "small_sample": YES}, _no_small_sample
    ),
    # The population.
    Refusal(
        {"by": YES, "subgroups": YES},
        "by crosses its columns, and subgroups takes them in turn. Pass only one. For a crossed "
        "variable among subgroups, make it a column first.",
    ),
    Refusal(
        {"target": ["overlap"], "clip": YES, "missing_outcomes": NO},
        "clip has no effect with target='overlap', whose weights are never large. Leave it out.",
    ),
    Refusal(
        {"target": ["overlap"], "cov_type": ["eif"]},
        "cov_type={cov_type!r} treats the propensity score as known, but with target='overlap' it "
        "defines the population. Use cov_type='sandwich' or 'bootstrap'.",
    ),
    # Estimands, and the kinds of outcome.
    Refusal(
        {"is_on_scale": NO},
        "{estimand} has no counterpart on scale={scale!r}, only on {scales}. Choose one of those, "
        "or pass {left_out_by} to leave it out.",
    ),
    Refusal(
        {"is_measure": YES, "needs_numbers": YES, "categories": YES},
        "{estimand} needs numbers, but {outcome!r} has categories. In measures, give each category "
        "a utility with Mean(of={{...}}).",
    ),
    Refusal(
        {"is_measure": YES, "needs_numbers": YES, "reads_all": YES, "beyond_limit": YES},
        "{estimand} needs the values of {outcome!r} beyond its detection limit. In measures, use "
        "TrimmedMean or QuantileRange, with levels inside the detectable range.",
    ),
    Refusal(
        {"method": ["ipw-ht"], "reads_top": YES, "weights_sum_to_one": NO},
        "{estimand} needs a curve that ends at 1, and under method='ipw-ht' the weights do not "
        "sum to one. Use 'ipw'.",
    ),
    Refusal({"needs_numbers": YES, "categories": YES}, _NOT_NUMBERS % "is labelled"),
    Refusal(
        {"needs_numbers": YES, "reads_all": YES, "beyond_limit": YES},
        _NOT_NUMBERS % "has values beyond a detection limit",
    ),
    Refusal(
        {"interpolate": YES, "categories": YES},
        "interpolate=True has no meaning between the categories of {outcome!r}. Leave it out.",
    ),
    Refusal(
        {"is_quantile": YES, "scale": ["ratio"], "categories": YES},
        "scale='ratio' has no meaning for the quantiles of {outcome!r}, which are categories. Pass "
        "quantiles=[] with thresholds, or leave scale out.",
    ),
    # Bounds under unmeasured confounding.
    Refusal(
        {"sensitivity": YES, "arms": AnyBut(2)},
        "sensitivity() needs two arms, but {treatment!r} has {arms}. Fit one arm and the control "
        "at a time, with subset.",
    ),
    Refusal(
        {"sensitivity": YES, "target": ["overlap"]},
        "sensitivity() has no bounds for target='overlap', as an unmeasured confounder would "
        "change that population itself. Fit again with target='all', 'treated' or 'control'.",
    ),
    Refusal(
        {"sensitivity": YES, "method": AnyBut("aipw")},
        "sensitivity() has no bounds for method={method!r}: they extend AIPW, and need its outcome "
        "model and its weights. Fit again with method='aipw'.",
    ),
    Refusal(
        {"sensitivity": YES, "outcome_model": AnyBut("cpm", "normal")},
        "sensitivity() has no bounds for outcome_model={outcome_model!r}. Fit again with "
        "outcome_model='cpm' or 'normal'.",
    ),
    Refusal(
        {"sensitivity": YES, "is_monotone": NO},
        "sensitivity() has no bounds for {estimand}, which can move either way as outcomes rise. "
        "Fit again with {left_out_by} to leave it out.",
    ),
    Refusal(
        {"sensitivity": YES, "is_measure": YES, "needs_numbers": YES, "beyond_limit": YES},
        "sensitivity() has no bounds for {estimand}, as confounding could move its levels beyond "
        "the detection limit. Fit again with quantiles or thresholds in its place.",
    ),
    # Censored times.
    *(
        Refusal(
            {"survival": NO, name: YES},
            f"{name} applies only to a censored time. Write Surv(time, event) on the formula's "
            "left.",
        )
        for name in ("censoring", "cause", "rmst")
    ),
    _with_surv("categories", YES, "the time {outcome!r} must be numbers, and not categories."),
    _with_surv("ate", YES, "ate=True needs the times past follow-up. Pass rmst, with a horizon."),
    _with_surv(
        "win_probability",
        YES,
        "win_probability=True needs the times past follow-up. Use rmst, or "
        "test_equal_distributions().",
    ),
    Refusal(
        {"survival": YES, "is_measure": YES, "reads_all": YES},
        "With Surv(), {estimand} needs the times past follow-up. Use rmst, or in measures "
        "TrimmedMean or QuantileRange with levels that are reached.",
    ),
    _with_surv("interpolate", YES, "interpolate=True would use times of censoring. Leave it out."),
    _with_surv(
        "method",
        AnyBut(*CENSORED_METHODS),
        "method={method!r} has no weights for censoring. Use 'aipw'.",
    ),
    _with_surv(
        "outcome_model",
        AnyBut("cpm"),
        "outcome_model={outcome_model!r} does not allow for censoring. Use the CPM.",
    ),
    _with_surv(
        "cov_type",
        ["sandwich-i", "sandwich-s"],
        "cov_type={cov_type!r} needs a density that censoring hides. Use 'sandwich'.",
    ),
    _with_surv(
        "missing_outcomes",
        YES,
        "observed is not used. Censor a lost row when it was last seen, and model that by "
        "censoring.",
    ),
    _with_surv(
        "outcome_learner",
        YES,
        "an outcome learner would take censored times for events. Use splines, and give learner "
        "only a 'propensity'.",
    ),
    _with_surv(
        "sensitivity",
        YES,
        "sensitivity() has no bounds. Fit a binary outcome, at a time to which all were followed.",
    ),
    # A dose, and a modifier.
    _with_doses("method", AnyBut(*DOSE_METHODS), "method={method!r} has no form. Use 'aipw'."),
    _with_doses(
        "target", AnyBut("all"), "target={target!r} has no rows of its own. Use subset or by."
    ),
    _with_doses("formula_by_arm", YES, "formula must be one formula, with the dose on its right."),
    _with_doses("propensity_scores", YES, "propensity_scores has no meaning. Model the dose."),
    _with_doses("learner", YES, "learner is not available. Use splines in both formulas."),
    _with_doses("missing_outcomes", YES, "observed is not available. Pass imputations."),
    _with_doses("survival", YES, "Surv() is not available. Cut the dose into arms."),
    _with_doses("along", YES, "along would smooth in two variables. Use by, with its bands."),
    _with_doses("sensitivity", YES, "sensitivity() has no bounds. Compare two bands as arms."),
    Refusal(
        {"along": YES, "method": ["tmle"]},
        "method='tmle' cannot take the negative weights that along gives. Use 'aipw'.",
    ),
    Refusal(
        {"along": YES, "sensitivity": YES},
        "sensitivity() has no bounds for along, which gives negative weights. Fit again with by.",
    ),
    # An instrument.
    _with_instrument(
        "method", AnyBut(*COMPLIER_METHODS), "method={method!r} has no form. Use 'aipw'."
    ),
    _with_instrument(
        "target", AnyBut("all"), "effects are for compliers. Leave out target={target!r}."
    ),
    _with_instrument(
        "cov_type",
        ["sandwich-i", "sandwich-s"],
        "cov_type={cov_type!r} has no density. Use 'sandwich'.",
    ),
    _with_instrument("arms", AnyBut(2), "the treatment must be binary. Keep two arms with subset."),
    _with_instrument("doses", YES, "the treatment must be binary. Leave out doses."),
    _with_instrument("formula_by_arm", YES, "formula must be one formula, and not a dict."),
    _with_instrument(
        "pooled", YES, "formula is fitted in each cell. Take {treatment!r} out of it."
    ),
    _with_instrument("learner", YES, "learner is not available. Use splines in the formulas."),
    _with_instrument("missing_outcomes", YES, "observed is not available. Pass imputations."),
    _with_instrument(
        "survival",
        YES,
        "Surv() is not available. Fit a binary outcome, at a time to which all were followed.",
    ),
    _with_instrument(
        "sensitivity",
        YES,
        "sensitivity() has no bounds. Bound the effect of the instrument itself.",
    ),
    # The CPM on its own.
    Refusal(
        {"cov_type": ["nonrobust"], "weights_or_groups": YES},
        "cov_type='nonrobust' cannot allow for sampling weights or groups. Leave it out.",
    ),
    Refusal(
        {"survival": YES, "detection_limit": YES},
        "Surv() cannot be combined with detection_limit, or with times such as '>40'. Let the "
        "event alone say which times are censored.",
    ),
]


def refusal_of(chosen: Choices) -> Refusal | None:
    """The first that applies, if any."""
    for refusal in REFUSALS:
        if all(name in chosen and chosen[name] in values for name, values in refusal.when.items()):
            return refusal
    return None


def require_compatible(**chosen: object) -> None:
    """Raise unless these choices work together."""
    if refusal := refusal_of(chosen):
        message = refusal.message
        raise InputError(
            message.format_map(chosen) if isinstance(message, str) else message(chosen)
        )


def of_estimand(estimand: Estimand, scale: str) -> Choices:
    """The choices that are made by asking for an estimand on a scale."""
    traits = ("needs_numbers", "is_quantile", "is_monotone", "measure", "left_out_by")
    facts = estimand.facts if isinstance(estimand, MeasureEffect) else None
    scales = [DIFFERENCE.name, RATIO.name] if facts else [*by_scale(estimand)]
    return {
        **{name: getattr(estimand, name) for name in traits},
        "estimand": estimand.name,
        "is_measure": facts is not None,
        "reads_all": facts is None or facts.upper - facts.lower == 1,
        "reads_top": facts is not None and facts.upper == 1 and not estimand.is_expectation,
        "asked_by": estimand.asked_by or estimand.name,
        "scale": scale,
        "scales": listing(scales),
        "is_on_scale": scale in scales,
    }


def of_outcome(scale: OutcomeScale) -> Choices:
    """Those that the outcome makes."""
    return {
        "outcome": scale.name,
        "categories": scale.labels is not None,
        "beyond_limit": bool(scale.side(scale.values[[0, -1]]).any()),
    }
