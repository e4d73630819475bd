"""The paper's doubly robust F^DR_a (section 3.2.1, equation 9), and its F^OR_a, in which v is zero.

F(t[j]) = Σᵢ vᵢ I[j, i] + Σᵢ (uᵢ - vᵢ) m[j, i]
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from qtecpm.effects.functionals import Functionals, Mean, Modelled, PredictedMeans, Predictions
from qtecpm.effects.methods.ipw import HorvitzThompson
from qtecpm.effects.weights import ArmWeights
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array


class AIPW(HorvitzThompson):
    """It augments the weighted sum with the outcome model's predictions."""

    title, in_words = "AIPW", "augmented inverse probability weighting (AIPW)"
    models_outcome = True

    def __init__(self, weights: ArmWeights, models: WorkingModels) -> None:
        super().__init__(weights, models)
        self.m = models.conditionals[weights.arm]

    @cached_property
    def modelled(self) -> Modelled:
        """The outcome model, as it enters the curve."""
        return Modelled(self.m, self.weights.members, self.weights.averaging - self.weights.ipw)

    @cached_property
    def unrepaired(self) -> Array:
        weights = self.weights
        augmentation = self.m.sum_over_rows(weights.members.rows(), weights.averaging - weights.ipw)
        return weights.cdf_of(weights.ipw, len(augmentation)) + augmentation

    @cached_property
    def predicted_means(self) -> Array:
        """The outcome model's mean for each member."""
        return self.m.means(self.models.sample.support, self.weights.members.rows())

    def mean(self) -> float:
        """Equation 9 with Y for I."""
        weights = self.weights
        return super().mean() + float((weights.averaging - weights.ipw) @ self.predicted_means)

    def _predictions(self, functionals: Functionals, theta: Array) -> Predictions:
        if isinstance(functionals, Mean):
            return PredictedMeans(self.models.sample.support, self.predicted_means, self.modelled)
        return functionals.predicted_by(self.modelled)


class OutcomeRegression(AIPW):
    title, in_words = "outcome regression", "outcome regression (g-computation)"
    weighs = False

    def __init__(self, weights: ArmWeights, models: WorkingModels) -> None:
        super().__init__(replace(weights, ipw=np.zeros(len(weights.ipw))), models)

    def row_weights(self) -> Array:
        members = self.weights.members
        weights = self.models.sample.weights[members.rows()] * members.factors
        return weights[self.weights.seen_places]
