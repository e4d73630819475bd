"""Inverse probability weighting: the paper's F^IPW_a (section 3.2.1).

F(t[j]) = Σᵢ vᵢ I[j, i]
"""

from functools import cached_property

import numpy as np

from qtecpm.effects.functionals import Functionals, Mean, Predictions
from qtecpm.effects.methods.base import CurveEstimate, Influence
from qtecpm.effects.methods.influence import SumInfluence
from qtecpm.numerics.arrays import Array


class HorvitzThompson(CurveEstimate):
    """It predicts zero for every score."""

    title = "IPW, not normalised"
    in_words = "inverse probability weighting (IPW, or IPTW) that is not normalised"
    models_outcome = False

    @cached_property
    def unrepaired(self) -> Array:
        return self.weights.cdf_of(self.weights.ipw, len(self.models.sample.support))

    def mean(self) -> float:
        return float(self.weights.ipw @ self.models.sample.support[self.weights.codes])

    def residuals(self, mean: Functionals) -> Array:
        predicted = self._predictions(mean, np.zeros(1)).on(slice(None))
        return (mean.observed(self.weights.codes) - predicted)[0][self.weights.seen_places]

    def _values(self, functionals: Functionals) -> Array:
        is_mean = isinstance(functionals, Mean)
        return np.array([self.mean()]) if is_mean else functionals.of(self.unrepaired)

    def _predictions(self, functionals: Functionals, theta: Array) -> Predictions:
        return Predictions(np.zeros(len(theta)))

    def influence(self, functionals: Functionals) -> Influence:
        return self._influence(functionals.before_repair(self.curve, self.unrepaired))

    def _influence(self, functionals: Functionals) -> Influence:
        theta = self._values(functionals)
        predictions = self._predictions(functionals, theta)
        return SumInfluence(self.weights, self.models, functionals, theta, predictions)


class IPW(HorvitzThompson):
    """To scale v to sum to one is the same as to predict the estimate itself."""

    title = "IPW, normalised"
    in_words = "normalised inverse probability weighting (IPW, or IPTW)"
    normalised = True

    def _predictions(self, functionals: Functionals, theta: Array) -> Predictions:
        return Predictions(theta)
