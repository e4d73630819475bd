"""Dropout as a weight model: the chance r(a, x) that a row's outcome is recorded."""

import numpy as np

from qtecpm.nuisance.logistic import Logistic, softmax
from qtecpm.nuisance.sample import Sample
from qtecpm.nuisance.score_terms import OnRows, ScoreTerm
from qtecpm.nuisance.weight_model import Events, FittedDesign, WeightModel
from qtecpm.numerics.arrays import Array, Rows


class Dropout(WeightModel):
    """Its factor is 1 / r(a, x), where logit r(a, x) = gamma'z.

    It is fitted to the rows of the arms that lack some outcomes. In the other arms r is 1.
    """

    title, argument = "observed model", "observed"

    @classmethod
    def applies_to(cls, sample: Sample) -> bool:
        return bool(sample.incomplete_arms)

    def __init__(self, sample: Sample, like: "Dropout | None") -> None:
        design, arms = sample.weight_designs[self.argument], sample.incomplete_arms
        self._design, self._rows = design, np.flatnonzero(np.isin(sample.arms, arms))
        self.counts = sample.counts[self._rows]
        self._is_recorded = sample.has_outcome[self._rows]
        self.fit: Logistic = Logistic(
            design.in_own_arms(sample.arms, self._rows),
            self._is_recorded.astype(np.int8),
            sample.weights[self._rows],
            design.has_intercept,
            like.fit if like else None,
        )
        self.stop, self._chances = self.fit.stop, np.ones((sample.arm_count, len(sample.arms)))
        for arm in arms:
            self._chances[arm] = softmax(self.fit.log_odds(design.as_if[arm]))[0][1]

    def factor(self, arm: int, rows: Rows) -> Array:
        return 1 / self._chances[arm, rows]

    def gradient(self, arm: int, rows: Rows, d_log_factor: Array) -> Array:
        """The derivative of -log r(a, x) in gamma is {r(a, x) - 1} z."""
        d_log_odds = d_log_factor * (self._chances[arm, rows] - 1)
        d_slopes = self.fit.basis.weighted_sum(d_log_odds, self._design.as_if[arm][rows])
        if not self.fit.has_intercept:
            return d_slopes
        return np.column_stack([d_log_odds.sum(axis=1), d_slopes])

    def term(self, gradients: Array) -> ScoreTerm:
        return OnRows(self.fit.term(gradients), self._rows, len(gradients))

    def designs(self) -> list[FittedDesign]:
        return [FittedDesign(self.fit.basis, self.fit.without_intercept(), self._rows)]

    def events(self) -> list[Events]:
        return [Events(self._rows, self._is_recorded, self.fit.probabilities[1])]
