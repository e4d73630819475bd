"""Σᵢ vᵢ Rᵢ(t), with each time s moved to its nearest node. That leaves it unbiased if G is right.

    R gains  gain[k] Σ_{l <= k} ΔW[l] / S[l]  in block k,

where ΔW[l] is the change in W over the cell of node l.
"""

from functools import cached_property

import numpy as np

from qtecpm.effects.censored.blocks import Blocks, Gradient, RowTable, row_chunks
from qtecpm.effects.censored.risks import BlockRisks, running_sums
from qtecpm.effects.censored.weights import CensoringWeights, WeightsAt
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.numerics.arrays import Array


def _changes(values: Array, start: float) -> Array:
    changes = np.empty(values.shape)
    np.subtract(values[1:], values[:-1], out=changes[1:])
    changes[:1] = values[:1] - start
    return changes


class Augmentation:
    """``v`` has an entry for each row of the censoring ``weights``."""

    def __init__(
        self,
        models: list[LocationShift],
        blocks: Blocks,
        weights: CensoringWeights,
        v: Array,
        may_keep: bool,
    ) -> None:
        self._models, self._blocks, self._weights, self._v = models, blocks, weights, v
        self._table = RowTable(self._gains_and_slopes, len(v), may_keep)

    def _inflows(self, part: slice, to_differentiate: bool) -> tuple[BlockRisks, WeightsAt, Array]:
        """Some rows' ΔW / S, after what it is made of."""
        blocks, weights = self._blocks, self._weights
        risks = BlockRisks(self._models, blocks, weights.rows[part], to_differentiate)
        w = weights.after(blocks.cell_ends, part, to_differentiate)
        inflows = _changes(w.values, 1)
        inflows /= risks.survival
        return risks, w, inflows

    def _gains_and_slopes(self, part: slice) -> Array:
        """Some rows' gains in R, and their derivatives in the final W, (2, K, rows)."""
        risks, w, inflows = self._inflows(part, False)
        both = np.empty((2, *inflows.shape))
        np.multiply(running_sums(inflows), risks.gains, out=both[0])
        # The final W enters ΔW once, in the cell of the row's own time.
        own = self._blocks.cell_ends[:-1].searchsorted(self._weights.codes[part])
        np.divide(risks.gains, risks.survival[own, np.arange(len(own))], out=both[1])
        both[1][w.followed] = 0
        return both

    def gains(self) -> Array:
        """Those of the sum, (K,)."""
        return self._table.over_rows(self._v)[0]

    def by_row(self, loadings: Array) -> Array:
        """L functionals of each row's R, and their derivatives in its final W, (2, L, rows)."""
        return self._table.over_blocks(loadings)

    @cached_property
    def gradients(self) -> list[Gradient]:
        """Those of minus the gains: in the outcome models, then in the censoring model.

        The last leaves out the final weights, whose edges differ from row to row.
        """
        blocks = self._blocks
        of_outcome = [Gradient(m, blocks.nodes, len(blocks)) for m in self._models]
        of_censoring = Gradient(self._weights.g, blocks.cell_ends, len(blocks))
        for part in row_chunks(len(self._v)):
            risks, w, inflows = self._inflows(part, True)
            inflows *= -self._v[part]
            risks.differentiate(running_sums(inflows.copy()), of_outcome, inflows)
            # W at the end of a cell adds to its ΔW, and takes from the next one's.
            gains, inverse = risks.gains * self._v[part], 1 / risks.survival
            of_censoring.by_edge -= np.tril(gains @ (w.falls * inverse).T)
            of_censoring.by_edge[:, :-1] += np.tril(gains @ (w.falls[:-1] * inverse[1:]).T, -1)
            d_eta = gains * running_sums(_changes(w.falls, 0) * inverse)
            of_censoring.add_to_slopes(d_eta, self._weights.rows[part])
        return [*of_outcome, of_censoring]
