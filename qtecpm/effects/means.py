"""An arm's mean, by the sum that gives its curve."""

from qtecpm.effects.counterfactuals import Counterfactual
from qtecpm.nuisance.shift import loadings_of
from qtecpm.numerics.arrays import Array


def modelled_means(arm: Counterfactual) -> Array | None:
    """The outcome model's mean muᵢ for each member, or None if the method has no such model."""
    if not arm.method.models_outcome:
        return None
    return arm.conditional.means(arm.curve.support, arm.weights.members.rows())


def counterfactual_mean(arm: Counterfactual, modelled: Array | None) -> float:
    """E(Y_a) = Σᵢ vᵢ Yᵢ + Σᵢ (uᵢ - vᵢ) muᵢ: equation 9 with Y for I. Nothing is clipped."""
    weights = arm.weights
    total = weights.ipw @ arm.curve.support[weights.codes]
    if modelled is not None:
        total += (weights.averaging - weights.ipw) @ modelled
    if arm.envelope:
        total += loadings_of(arm.curve.support) @ arm.envelope.change
    return float(total)
