"""Dropout: the chance r(a, x) that a row's outcome is recorded."""

import numpy as np

from qtecpm.nuisance.logistic import Logistic, softmax
from qtecpm.nuisance.protocol import OnRows, ScoreTerm
from qtecpm.nuisance.sample import Sample
from qtecpm.numerics.arrays import Array, Rows


class Dropout:
    """logit r(a, x) = gamma'z, fitted to the ``rows`` of the arms that lack some outcomes.

    In the other arms r is 1. ``chances``, (A, n), has every row's r as if in each arm.
    """

    def __init__(self, sample: Sample, like: "Dropout | None") -> None:
        design, arms = sample.dropout_design, sample.incomplete_arms
        assert design is not None
        self.rows = np.flatnonzero(np.isin(sample.arms, arms))
        self._design = design
        self.fit: Logistic = Logistic(
            design.in_own_arms(sample.arms, self.rows),
            (self.rows < sample.recorded).astype(np.int8),
            sample.weights[self.rows],
            sample.dropout_intercept,
            like.fit if like else None,
        )
        self.chances = np.ones((sample.arm_count, len(sample.arms)))
        for arm in arms:
            self.chances[arm] = softmax(self.fit.log_odds(design.as_if[arm]))[0][1]

    def term(self, gradients: Array) -> ScoreTerm:
        """Each row's influence on estimates with these gradients in gamma."""
        return OnRows(self.fit.term(gradients), self.rows, len(gradients))

    def gradient(self, arm: int, rows: Rows, d_log_chance: Array) -> Array:
        """An estimate's gradient in gamma, (L, k), from that in each row's log r, (L, rows).

        The derivative of log r(a, x) in gamma is {1 - r(a, x)} z.
        """
        d_log_odds = d_log_chance * (1 - self.chances[arm, rows])
        d_slopes = self.fit.basis.weighted_sum(d_log_odds, self._design.as_if[arm][rows])
        if not self.fit.has_intercept:
            return d_slopes
        return np.column_stack([d_log_odds.sum(axis=1), d_slopes])
