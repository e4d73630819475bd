"""What every kind of inference gives: errors, nested intervals, and p-values that agree."""

from collections.abc import Sequence

import numpy as np

from qtecpm.effects.estimation import Estimates
from qtecpm.effects.request import Block
from qtecpm.inference.sandwich import positions
from qtecpm.numerics.arrays import Array


class Inference:
    """This base is cov_type="none": everything is NaN.

    A p-value is below alpha exactly when ``limits`` at alpha exclude no effect. ``lumpy`` marks
    the QTEs near a point mass or a gap, which are far from normal.
    """

    def __init__(self, estimates: Estimates) -> None:
        self.estimates, self.df = estimates, np.inf
        self.bse, self.pvalues = np.full((2, len(estimates.effects)), np.nan)
        self.lumpy = np.zeros(len(estimates.effects), dtype=bool)

    def limits(self, block: Block, alpha: Array) -> tuple[Array, Array]:
        """Lower and upper limits, with a row an effect and a column an ``alpha``."""
        lower, upper = self._limits(block, alpha)
        effects = self.estimates.effects[block.rows, None]
        return np.minimum(lower, effects), np.maximum(upper, effects)

    def _limits(self, block: Block, alpha: Array) -> tuple[Array, Array]:
        unknown = np.full((len(block.levels), len(alpha)), np.nan)
        return unknown, unknown

    def correlation(self, blocks: Sequence[Block]) -> Array:
        """The correlation of the blocks' effects.

        Further rows and columns may follow, for other errors that a band must allow for.
        """
        return np.full((len(positions(blocks)),) * 2, np.nan)

    def covariance(self, blocks: Sequence[Block]) -> Array:
        """The covariance of the blocks' effects."""
        bse = self.bse[positions(blocks)]
        return self.correlation(blocks)[: len(bse), : len(bse)] * np.outer(bse, bse)
