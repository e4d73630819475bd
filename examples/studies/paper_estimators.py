"""The paper's 18 estimators and four scenarios, as arguments of qtecpm."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import qtecpm

TRUE_QTE = {0.1: 0.2315, 0.25: 1.6202, 0.5: 5.9004, 0.75: 12.3462, 0.9: 18.7010}
THRESHOLD, TRUE_PTE = 7.95, -0.2350
TERMS = {"right": "x1 + x2", "wrong": "x1"}
# (outcome model, propensity)
SCENARIOS = [("right", "right"), ("right", "wrong"), ("wrong", "right"), ("wrong", "wrong")]


def to_latent(y: np.ndarray) -> np.ndarray:
    """Undo the simulation's transformation, from the nearer tail."""
    below, above = special.chdtr(5, y), special.chdtrc(5, y)
    return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


def from_latent(latent: np.ndarray) -> np.ndarray:
    """The simulation's transformation."""
    return special.chdtri(5, special.ndtr(-latent))


TRANSFORMS = {"": None, "log-": "log", "ct-": (to_latent, from_latent)}
# Each name gives the arguments of qte() and those of fit().
ESTIMATORS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {}
for prefix, transform in TRANSFORMS.items():
    normal = {"outcome_model": "normal", "transform": transform}
    ESTIMATORS[f"{prefix}AIPW"] = normal, {}
    ESTIMATORS[f"{prefix}TMLE"] = normal, {"method": "tmle"}
    ESTIMATORS[f"{prefix}TMLE-cqr"] = {**normal, "outcome_model": "quantreg"}, {"method": "tmle"}
for suffix, link in (("", "probit"), ("-mislink", "logit")):
    ESTIMATORS[f"AIPW-CPM{suffix}"] = {"link": link}, {}
    ESTIMATORS[f"AIPW-CPM-icdf{suffix}"] = {"link": link}, {"interpolate": True}
    ESTIMATORS[f"TMLE-CPM{suffix}"] = {"link": link}, {"method": "tmle"}
ESTIMATORS["OR-CPM-icdf"] = {"link": "probit"}, {"method": "or", "interpolate": True}
ESTIMATORS["IPW-icdf"] = {"link": "probit"}, {"method": "ipw-ht", "interpolate": True}
ESTIMATORS["IPW-Firpo"] = {"link": "probit"}, {"method": "ipw"}


def model_for(estimator: str, data: pd.DataFrame, scenario: tuple[str, str]) -> qtecpm.QTE:
    """The paper pools its CPMs, and fits its comparators in each arm."""
    options = ESTIMATORS[estimator][0]
    formula = f"y ~ {TERMS[scenario[0]]}" + ("" if "outcome_model" in options else " + a")
    return qtecpm.qte(formula, data, propensity=f"a ~ {TERMS[scenario[1]]}", **options)
