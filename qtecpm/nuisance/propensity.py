"""The propensity score pi(a | x) as a weight model, whether it is fitted or known."""

import numpy as np

from qtecpm.nuisance.logistic import Logistic
from qtecpm.nuisance.sample import Sample
from qtecpm.nuisance.score_terms import ScoreTerm
from qtecpm.nuisance.weight_model import Events, FittedDesign, WeightModel
from qtecpm.numerics.arrays import Array, Rows


class Propensity(WeightModel):
    """Its factor is 1 / pi(a | x). ``probabilities`` is (A, n)."""

    title, argument = "propensity model", "propensity"

    @classmethod
    def applies_to(cls, sample: Sample) -> bool:
        return sample.dose is None

    def __init__(self, sample: Sample, like: "Propensity | None") -> None:
        self._arms = sample.arms
        self.fit: Logistic = Logistic(
            sample.propensity_design,
            sample.arms,
            sample.weights,
            sample.propensity_intercept,
            like.fit if like else None,
            sample.known_log_odds,
        )
        self.stop, self.probabilities = self.fit.stop, self.fit.probabilities

    def factor(self, arm: int, rows: Rows) -> Array:
        return 1 / self.probabilities[arm, rows]

    def gradient(self, arm: int, rows: Rows, d_log_factor: Array) -> Array:
        """The derivative of -log pi(a | x) in arm b's log odds is pi(b | x) - 1(a = b)."""
        slopes = self.probabilities[1:, rows] - np.eye(len(self.probabilities))[1:, [arm]]
        return self.fit.gradient(d_log_factor, slopes, rows)

    def term(self, gradients: Array) -> ScoreTerm:
        return self.fit.term(gradients)

    def designs(self) -> list[FittedDesign]:
        return [FittedDesign(self.fit.basis, self.fit.without_intercept(), slice(None))]

    def events(self) -> list[Events]:
        """Being in each arm. Of two arms, the control says nothing more."""
        arms = range(len(self.probabilities)) if len(self.probabilities) > 2 else [1]
        return [Events(slice(None), self._arms == arm, self.probabilities[arm]) for arm in arms]
