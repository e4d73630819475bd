"""Intervals and p-values from the normal approximation, without refitting."""

from collections.abc import Sequence

import numpy as np

from qtecpm.effects.estimation import Estimates
from qtecpm.effects.request import Block
from qtecpm.inference.base import Inference
from qtecpm.inference.covariance import correlation_of
from qtecpm.inference.pushing import Pushed
from qtecpm.inference.sandwich import Errors, positions
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.student import critical_value, standardised, two_sided_p

_USUAL_ALPHA = np.array([0.05])


class Analytic(Inference):
    """Pushed intervals for the effects that ask for them, and Wald intervals for the rest."""

    def __init__(self, estimates: Estimates, errors: Errors) -> None:
        super().__init__(estimates)
        self.errors, self.df, self.lumpy = errors, errors.df, errors.lumpy
        effects, blocks = estimates.effects, estimates.request.blocks
        self._between_arms = np.concatenate(
            [np.diag(errors.correlations.of([b]), 1)[::2] for b in blocks]
        )
        # Each effect's error is nearly the difference of the arms' errors at these sizes.
        self._sizes = errors.spreads.copy()
        treated, control = errors.spreads.T
        self.bse = np.sqrt(
            (treated - control) ** 2 + 2 * (1 - self._between_arms) * treated * control
        )
        distance = effects - estimates.request.no_effect
        self.pvalues = two_sided_p(standardised(distance, self.bse), self.df)
        self._usual = np.empty((2, len(effects), 1))
        for block in blocks:
            for row in positions([block])[errors.pushed[block.rows]]:
                pushed = self._pushed(block, row)
                self.bse[row], *self._sizes[row] = pushed.deviations()
                self.pvalues[row] = pushed.pvalue(effects[row])
                self._usual[:, row] = pushed.limits(_USUAL_ALPHA)

    def _pushed(self, block: Block, row: int) -> Pushed:
        estimates, errors = self.estimates, self.errors
        return Pushed(
            estimates.curves(block),
            estimates.centres[row],
            errors.spreads[row],
            self._between_arms[row],
            estimates.request.interpolate,
            errors.lumpy[row],
            self.df,
        )

    def _limits(self, block: Block, alpha: Array) -> tuple[Array, Array]:
        if not self.errors.pushed[block.rows.start]:
            half = self.bse[block.rows, None] * critical_value(alpha, self.df)
            effects = self.estimates.effects[block.rows, None]
            return effects - half, effects + half
        if np.array_equal(alpha, _USUAL_ALPHA):
            return self._usual[0, block.rows], self._usual[1, block.rows]
        limits = np.array([self._pushed(block, row).limits(alpha) for row in positions([block])])
        return limits[:, 0], limits[:, 1]

    def correlation(self, blocks: Sequence[Block]) -> Array:
        rows, arms = positions(blocks), self.errors.correlations.of(blocks)
        sizes = self._sizes[rows]
        # A quantile falls when its CDF rises.
        sign = np.concatenate(
            [np.full(len(b.levels), 1 - 2 * (b.estimand == "QTE")) for b in blocks]
        )
        loadings = ratio(sizes, sizes.max(axis=1, keepdims=True)) * sign[:, None] * [1, -1]
        # Near a mass, either arm alone can move the effect by a whole step.
        alone = np.flatnonzero(self.lumpy[rows, None] & (sizes > 0))
        for _ in range(2):
            effects = loadings[:, :1] * arms[::2] + loadings[:, 1:] * arms[1::2]
            arms = np.vstack([effects, arms[alone]]).T
        return correlation_of(arms)
