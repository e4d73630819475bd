"""What is modelled: the arguments of ``qte``, checked against the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtecpm.arguments import choice
from qtecpm.data.columns import Column
from qtecpm.data.outcome import OutcomeScale
from qtecpm.data.source import Source
from qtecpm.errors import InputError
from qtecpm.formula.engines import ENGINES
from qtecpm.formula.parsing import Formula, parse, users_code
from qtecpm.formula.syntax import Aliases
from qtecpm.nuisance.transform import TabulatedInverse, Transform, no_transform
from qtecpm.nuisance.working import OUTCOME_MODELS
from qtecpm.numerics.arrays import Array
from qtecpm.ordinal.links import LINKS
from qtecpm.phrases import listing


@dataclass(frozen=True)
class Specification:
    """``arm_keys`` has the arm that each outcome formula was given for, if they came in a dict."""

    source: Source
    outcomes: list[Formula]
    arm_keys: list[Any] | None
    propensity: Formula
    link: str
    outcome_model: str
    control: Any
    detection_limit: Any
    weights: tuple[str, Column] | None

    @property
    def pooled(self) -> bool:
        """Whether one outcome model serves all arms."""
        return bool(self.outcomes[0].on_right(self.propensity))


def parse_formulas(
    formula: Any, propensity: Any, engine: str, source: Source, environment: Mapping[str, Any]
) -> tuple[list[Formula], Formula]:
    """The outcome formulas and the propensity's, checked against each other."""
    choice("engine", engine, ENGINES)
    texts = list(formula.values()) if isinstance(formula, Mapping) and formula else [formula]
    outcomes = [parse(text, "formula", engine, source.frame, environment) for text in texts]
    treatment = parse(propensity, "propensity", engine, source.frame, environment)
    responses = list(dict.fromkeys(outcome.response for outcome in outcomes))
    if len(responses) > 1:
        raise InputError(f"Every arm's formula needs the same outcome, not {listing(responses)}.")
    if responses == [treatment.response]:
        raise InputError(
            f"{responses[0]!r} is on the left of both formulas. formula needs the outcome there, "
            "and propensity the treatment."
        )
    treatment.refuse_on_right(outcomes[0], "outcome")
    treatment.refuse_on_right(treatment, "treatment")
    for outcome in outcomes:
        outcome.refuse_on_right(outcome, "outcome")
        if isinstance(formula, Mapping):
            outcome.refuse_on_right(treatment, "treatment")
    return outcomes, treatment


def check_outcome_model(outcome_model: Any, link: Any, transform: Any) -> None:
    """Refuse options that the kind of outcome model would ignore."""
    choice("outcome_model", outcome_model, OUTCOME_MODELS)
    choice("link", link, LINKS)
    if outcome_model == "cpm" and transform is not None:
        raise InputError(
            "transform has no effect on a CPM, which uses only the outcome's ranks. Leave it "
            "out, or pass outcome_model='normal' or 'quantreg'."
        )
    if outcome_model != "cpm" and link != "logit" and (outcome_model, link) != ("normal", "probit"):
        raise InputError(
            f"link={link!r} applies only to outcome_model='cpm', not {outcome_model!r}. "
            "Leave it out."
        )


def read_transform(transform: Any, scale: OutcomeScale) -> Transform:
    """The scale that a comparator is fitted on."""
    values = scale.values
    if isinstance(transform, Transform):
        return transform
    if transform is None:
        return Transform(values, values, no_transform)
    pair = (np.log, np.exp) if isinstance(transform, str) and transform == "log" else transform
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and all(map(callable, pair))):
        raise InputError(
            f"transform must be 'log' or a pair of functions (forward, inverse), not {transform!r}."
        )
    with users_code("transform", Aliases()):
        forward = np.asarray(pair[0](values.copy()), dtype=float).reshape(values.shape)
        back = np.asarray(pair[1](forward.copy()), dtype=float).reshape(values.shape)
    if not np.isfinite(forward).all():
        raise InputError(
            f"transform is undefined or infinite where {scale.name!r} is "
            f"{listing(values[~np.isfinite(forward)].tolist(), 3)}. Choose another, or use "
            "outcome_model='cpm', which needs none."
        )
    if (np.diff(forward) < -1e-12 * np.abs(forward[1:])).any() or forward[0] == forward[-1]:
        raise InputError(
            f"transform must increase over the values of {scale.name!r}, but does not."
        )
    # Only most values are checked: in the far tails a round trip may rightly lose digits.
    if np.mean(np.abs(back - values) <= 1e-4 * (np.abs(values) + np.ptp(values))) < 0.9:
        raise InputError(
            "transform's second function does not undo its first. Pass (forward, inverse)."
        )

    def inverse(z: Array) -> Array:
        # Beyond the data the caller's function may rightly refuse, or complain.
        try:
            with users_code("transform", Aliases(), heard=[]):
                return np.asarray(pair[1](z.copy()), dtype=float).reshape(z.shape)
        except InputError:
            return np.full(z.shape, np.nan)

    forward = np.maximum.accumulate(forward)
    return Transform(values, forward, TabulatedInverse.of(inverse, forward, values))
