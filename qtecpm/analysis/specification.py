"""What is modelled: the arguments of ``qte``, checked against the data."""

from collections.abc import Mapping
from dataclasses import dataclass

from qtecpm.analysis.doses import Doses
from qtecpm.argument_types import DetectionLimit, Label
from qtecpm.arguments import choice
from qtecpm.data.columns import Column
from qtecpm.data.scores import Scores
from qtecpm.data.source import Source
from qtecpm.errors import InputError
from qtecpm.formula.engines import ENGINES
from qtecpm.formula.parse.parsing import parse
from qtecpm.formula.parse.terms import Formula
from qtecpm.learners.base import Learners
from qtecpm.nuisance.dropout import Dropout
from qtecpm.phrases import listing


@dataclass(frozen=True)
class Specification:
    """``arm_keys`` has the arm that each outcome formula was given for, if they came in a dict."""

    source: Source
    outcomes: list[Formula]
    arm_keys: list[Label] | None
    propensity: Formula
    # Those of the other weight models, by their argument.
    weight_formulas: dict[str, Formula]
    link: str
    outcome_model: str
    transform_name: str
    control: Label
    detection_limit: DetectionLimit | None
    weights: tuple[str, Column] | None
    scores: Scores | None
    learners: Learners | None
    # Among competing risks, the event of interest.
    cause: Label
    doses: Doses | None
    # With an instrument, ``propensity`` is its formula, and this is the treatment's.
    uptake: Formula | None

    @property
    def keeps_missing_outcomes(self) -> bool:
        """Whether rows without an outcome stay in the population."""
        return Dropout.argument in self.weight_formulas

    @property
    def roles(self) -> dict[str, str]:
        """The columns that are no covariates, and what each is."""
        treatment = (self.uptake or self.propensity).response
        roles = {self.propensity.response: "instrument", treatment: "treatment"}
        return {self.outcomes[0].response: "outcome", **roles}

    @property
    def pooled(self) -> bool:
        """Whether one outcome model serves all arms."""
        return bool(self.doses or self.outcomes[0].on_right(self.propensity))


def _without_terms(given: object, source: Source) -> object:
    """The formula that a bare name stands for."""
    if not isinstance(given, str) or "~" in given:
        return given
    is_odd_name = given in source.frame.columns and not given.isidentifier()
    return f"`{given}` ~ 1" if is_odd_name else f"{given} ~ 1"


def parse_formulas(
    formula: object,
    propensity: object,
    engine: str,
    source: Source,
    environment: Mapping[str, object],
    has_scores: bool,
) -> tuple[list[Formula], Formula]:
    """The outcome formulas and the propensity's, checked against each other."""
    choice("engine", engine, ENGINES)
    texts = list(formula.values()) if isinstance(formula, Mapping) and formula else [formula]
    outcomes = [
        parse(text, "formula", engine, source.frame, environment, allows_censoring=True)
        for text in texts
    ]
    if has_scores and propensity is None:
        raise InputError("propensity_scores needs the treatment's name too: pass propensity='a'.")
    propensity = _without_terms(propensity, source) if has_scores else propensity
    treatment = parse(propensity, "propensity", engine, source.frame, environment)
    responses = list(dict.fromkeys(outcome.response for outcome in outcomes))
    lefts = dict.fromkeys(
        f"Surv({x.response}, {x.event.response})" if x.event else x.response for x in outcomes
    )
    if len(lefts) > 1:
        raise InputError(f"Every arm's formula needs the same outcome, not {listing(lefts)}.")
    if responses == [treatment.response]:
        raise InputError(
            f"{responses[0]!r} is on the left of both formulas. formula needs the outcome there, "
            "and propensity the treatment."
        )
    treatment.refuse_on_right(outcomes[0], "outcome")
    treatment.refuse_on_right(treatment, "treatment")
    if event := outcomes[0].event:
        for other in (treatment, *outcomes):
            other.refuse_on_right(event, "event")
    for outcome in outcomes:
        outcome.refuse_on_right(outcome, "outcome")
        if isinstance(formula, Mapping):
            outcome.refuse_on_right(treatment, "treatment")
    return outcomes, treatment


def parse_instrument(
    given: object,
    outcome: Formula,
    treatment: Formula,
    source: Source,
    environment: Mapping[str, object],
    has_scores: bool,
) -> Formula:
    """Its formula, checked against the others."""
    if not isinstance(given, str):
        raise InputError(
            f"instrument must be a formula such as 'offered ~ age', not a {type(given).__name__}."
        )
    if "~" not in given and not has_scores:
        raise InputError(
            f"instrument={given!r} needs its chances. Pass propensity_scores if they are known, or "
            f"a formula: '{given} ~ 1' if it was randomised, and else with covariates."
        )
    text = _without_terms(given, source)
    instrument = parse(text, "instrument", outcome.engine, source.frame, environment)
    if instrument.response == outcome.response:
        raise InputError(f"instrument has the outcome {outcome.response!r} on its left. Change it.")
    for other, role in ((outcome, "outcome"), (treatment, "treatment"), (instrument, "instrument")):
        instrument.refuse_on_right(other, role)
    for formula in (outcome, treatment):
        if found := formula.on_right(instrument):
            raise InputError(
                f"{listing(found)} is on the right side of {formula.quoted}. Remove it: with an "
                "instrument, that model is fitted apart for each of its values."
            )
    return instrument


def parse_weight_formulas(
    given: Mapping[str, object], outcome: Formula, source: Source, environment: Mapping[str, object]
) -> dict[str, Formula]:
    """The right sides that were given, each with the outcome for its left."""
    formulas = {
        argument: parse(text, argument, outcome.engine, source.frame, environment, outcome)
        for argument, text in given.items()
        if text is not None
    }
    for formula in formulas.values():
        formula.refuse_on_right(formula, "outcome")
        if outcome.event:
            formula.refuse_on_right(outcome.event, "event")
    return formulas
