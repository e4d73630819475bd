"""The estimators of a counterfactual CDF. ``effects/__init__.py`` has the notation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qtecpm.effects.weights import ArmWeights
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array


def ipw_curve(weights: ArmWeights, models: WorkingModels) -> Array:
    """The paper's F^IPW_a (section 3.2.1), (J,).

    F(t[j]) = Σᵢ vᵢ I[j, i]
    """
    return np.cumsum(np.bincount(weights.codes, weights.ipw, len(models.sample.support)))


def outcome_regression_curve(weights: ArmWeights, models: WorkingModels) -> Array:
    """The paper's F^OR_a (section 3.2.1), (J,).

    F(t[j]) = Σᵢ uᵢ m[j, i]
    """
    m = models.conditionals[weights.arm]
    return m.sum_over_rows(weights.members.rows(), weights.averaging)


def aipw_curve(weights: ArmWeights, models: WorkingModels) -> Array:
    """The paper's doubly robust F^DR_a (section 3.2.1, equation 9), (J,).

        F(t[j]) = Σᵢ vᵢ I[j, i] + Σᵢ (uᵢ - vᵢ) m[j, i]

    It need not be monotone, or lie in [0, 1]: ``curves.repaired`` sees to that.
    """
    m = models.conditionals[weights.arm]
    augmentation = m.sum_over_rows(weights.members.rows(), weights.averaging - weights.ipw)
    return ipw_curve(weights, models) + augmentation


@dataclass(frozen=True)
class Method:
    """Every curve has the form F = Σ v (I - b) + Σ u b, and the flags say how.

    Means and influences are built from them.
    """

    title: str
    in_words: str
    curve: Callable[[ArmWeights, WorkingModels], Array]
    # Whether b is m. If not, it is zero.
    models_outcome: bool = True
    # Whether v is used. If not, it is zero.
    weighs: bool = True
    # Whether v is scaled to sum to one, which is the same as taking F itself for b.
    normalised: bool = False
    # Whether the requested levels and thresholds are then targeted, in ``tmle.py``.
    targeted: bool = False


MethodName = Literal["aipw", "tmle", "or", "ipw", "ipw-ht"]
METHODS = {
    "aipw": Method("AIPW", "augmented inverse probability weighting (AIPW)", aipw_curve),
    "tmle": Method("TMLE", "targeted maximum likelihood (TMLE)", aipw_curve, targeted=True),
    "or": Method(
        "outcome regression", "outcome regression", outcome_regression_curve, weighs=False
    ),
    "ipw": Method(
        "IPW, normalised",
        "normalised inverse probability weighting (IPW)",
        ipw_curve,
        models_outcome=False,
        normalised=True,
    ),
    "ipw-ht": Method(
        "IPW, not normalised",
        "inverse probability weighting (IPW) that is not normalised",
        ipw_curve,
        models_outcome=False,
    ),
}
