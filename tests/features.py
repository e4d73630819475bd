"""The options whose pairs the tests walk, and the manual's matrix of them.

Run this file to print the matrix for docs/combinations.md.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from support import imputations, with_dropout

from qtecpm.analysis.combinations import of_estimand, refusal_of
from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.estimands import ESTIMANDS
from qtecpm.measures import SD, Mean, QuantileRange, TrimmedMean


class Feature(NamedTuple):
    """The ``choices`` that it makes, and its arguments. Two cannot set the same name."""

    choices: dict
    model: dict = {}  # noqa: RUF012
    fit: dict = {}  # noqa: RUF012
    cov_kwds: dict = {}  # noqa: RUF012
    # How it changes the data, in order of these names.
    data: dict = {}  # noqa: RUF012


def _argument(where, name, value, **more):
    return Feature({name: value}, **{where: {name: value}}, **more)


def _as_categories(data):
    return data.assign(y=pd.cut(data["y"], [0, 0.7, 1.5, 2, np.inf], labels=[0.7, 1.5, 2, 9]))


def _censored(data):
    status = np.random.default_rng(3).choice(3, len(data), p=[0.25, 0.6, 0.15])
    return data.assign(status=status, event=status > 0)


def _as_doses(data):
    if isinstance(data, list):
        return [*map(_as_doses, data)]
    return data.assign(a=data["a"] + np.random.default_rng(4).uniform(-0.7, 0.7, len(data)))


def _offered(data):
    """Most people take what they were offered."""
    return data.assign(z=(data["a"] > 0) ^ (data.index % 9 == 4)).astype({"z": int})


def _survival(left, **more):
    options = {"left": left, "censoring": "~ x", **more}
    return Feature({"survival": True}, options, {"rmst": 1.5}, data={"0": _censored})


MEASURES = {
    "TrimmedMean": TrimmedMean(0.4, 0.55),
    "QuantileRange": QuantileRange(0.4, 0.55),
    "SD": SD(),
    "Mean": Mean(np.sqrt),
}
_OUTCOME = OutcomeScale("y", np.arange(3.0))

FEATURES = {
    **{f'`method="{x}"`': _argument("fit", "method", x) for x in ("tmle", "or", "ipw", "ipw-ht")},
    '`outcome_model="normal"`': _argument("model", "outcome_model", "normal"),
    '`outcome_model="quantreg"`': Feature(
        {"outcome_model": "quantreg"}, {"outcome_model": "quantreg"}
    ),
    '`link="probit"`': _argument("model", "link", "probit"),
    "Other links": _argument("model", "link", "cloglog"),
    "A pooled formula": Feature({"pooled": True}, {"formula": "y ~ x + C(a)"}),
    "`weights`": Feature({}, {"weights": "w"}),
    "`freq_weights`": Feature({"freq_weights": True}, {"freq_weights": "n"}),
    "`propensity_scores`": Feature({"propensity_scores": True}, {"propensity_scores": "known"}),
    "`learner`": Feature(
        {"outcome_learner": True, "learner": True}, {"learner": {"outcome": Ridge()}}
    ),
    "`observed`": Feature(
        {"missing_outcomes": True}, {"observed": "~ x"}, data={"2": with_dropout}
    ),
    "Imputations": Feature({}, data={"3": lambda data: imputations(data, 2)}),
    "`Surv()`": _survival("Surv(y, event)"),
    "`cause`": _survival("Surv(y, status)", cause=1),
    "`doses`": Feature(
        {"doses": True, "arms": 2},
        {"formula": "y ~ x + a", "doses": [0, 1]},
        data={"4": _as_doses},
    ),
    "`instrument`": Feature({"instrument": True}, {"instrument": "z ~ x"}, data={"00": _offered}),
    "Three arms": Feature({"arms": 3}),
    "Ordered categories": Feature({"categories": True}, data={"1": _as_categories}),
    "`detection_limit`": Feature(
        {"beyond_limit": True, "detection_limit": True}, {"detection_limit": 0.7}, data={"1": None}
    ),
    "`by`": Feature({"by": True}, fit={"by": "s"}),
    "`subgroups`": Feature({"subgroups": True}, fit={"subgroups": ["s", "g"]}),
    "`along`": Feature({"along": True}, fit={"along": {"v": [-0.3, 0.4]}}),
    "An arm as `target`": _argument("fit", "target", "control"),
    '`target="overlap"`': _argument("fit", "target", "overlap"),
    "`clip`": Feature({"clip": True}, fit={"clip": 0.25}),
    "`interpolate`": _argument("fit", "interpolate", True),
    "`ate`": _argument("fit", "ate", True),
    "`win_probability`": _argument("fit", "win_probability", True),
    **{
        f"`{name}`": Feature({"measures": [x]}, fit={"measures": [x]})
        for name, x in MEASURES.items()
    },
    '`scale="ratio"`': _argument("fit", "scale", "ratio"),
    '`scale="odds"`': Feature({"scale": "odds"}, fit={"scale": "odds", "quantiles": []}),
    "`exceedance`": Feature({}, fit={"exceedance": True}),
    **{
        f'`"{x}"`': _argument("fit", "cov_type", x)
        for x in ("sandwich", "eif", "sandwich-i", "sandwich-s")
    },
    '`"bootstrap"`': _argument("fit", "cov_type", "bootstrap", cov_kwds={"reps": 20, "seed": 0}),
    "`groups`": Feature({}, cov_kwds={"groups": "site"}),
    "`strata`": Feature({}, cov_kwds={"strata": "region"}),
    "`small_sample=True`": _argument("cov_kwds", "small_sample", True),
    "`sensitivity()`": Feature({"sensitivity": True}),
}
_DEFAULTS = {
    **{"method": "aipw", "outcome_model": "cpm", "link": "logit", "cov_type": "sandwich"},
    **{"scale": "difference", "arms": 2, "missing_outcomes": False, "weights_sum_to_one": False},
}


def joined(*features):
    """Several as one, or None if they exclude each other."""
    parts = list(zip(*features, strict=True))
    together = Feature(*({k: v for own in part for k, v in own.items()} for part in parts))
    if any(len(x) < sum(map(len, part)) for x, part in zip(together, parts, strict=True)):
        return None
    # A restricted mean has no odds.
    if together.choices.get("scale") == "odds":
        together.fit.pop("rmst", None)
    # Quantile regressions have no sandwich, so they take errors that they do have.
    if together.choices.get("outcome_model") == "quantreg" and "cov_type" not in together.fit:
        kind = "eif" if together.choices.get("method", "aipw") in ("aipw", "tmle") else "none"
        if together.choices.get("method", "").startswith("ipw"):
            kind = "sandwich"
        elif together.choices.get("target") == "overlap":
            kind = "none"
        together.choices["cov_type"] = together.fit["cov_type"] = kind
    return together


def is_refused(feature):
    """By the table, for a fit with a threshold, and a median unless the feature says otherwise."""
    chosen = {**_DEFAULTS, **feature.choices}
    asked = {"QTE": "quantiles" not in feature.fit, "PTE": True}
    asked |= {"ATE": chosen.get("ate"), "WIN": chosen.get("win_probability")}
    estimands = [x for x in ESTIMANDS if asked.get(x.name)]
    estimands += [x._estimand(_OUTCOME, chosen["scale"]) for x in chosen.get("measures", [])]
    return any(
        refusal_of({"outcome": "y", **chosen, **of_estimand(x, chosen["scale"])}) for x in estimands
    )


def refused_with():
    """For each feature, those that it does not combine with."""
    return {
        name: [
            other
            for other, second in FEATURES.items()
            if (both := joined(first, second)) and is_refused(both)
        ]
        for name, first in FEATURES.items()
    }


def matrix():
    """As a Markdown table."""
    rows = [
        f"| {name} | {', '.join(others)} |" for name, others in refused_with().items() if others
    ]
    free = ", ".join(name for name, others in refused_with().items() if not others)
    return "\n".join(
        ["| This | Is refused with |", "| --- | --- |", *rows, f"| {free} | Nothing |"]
    )


if __name__ == "__main__":
    print(matrix())
