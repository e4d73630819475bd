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

    @property
    def keeps_missing_outcomes(self) -> bool:
        """Whether rows without an outcome stay in the population."""
        return Dropout.argument in self.weight_formulas

    @property
    def roles(self) -> dict[str, str]:
        """The columns that are no covariates, and what each is."""
        return {self.outcomes[0].response: "outcome", self.propensity.response: "treatment"}

    @property
    def pooled(self) -> bool:
        """Whether one outcome model serves all arms."""
        return bool(self.doses or self.outcomes[0].on_right(self.propensity))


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
    if has_scores and isinstance(propensity, str) and "~" not in propensity:
        is_odd_name = propensity in source.frame.columns and not propensity.isidentifier()
        propensity = f"`{propensity}` ~ 1" if is_odd_name else f"{propensity} ~ 1"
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
