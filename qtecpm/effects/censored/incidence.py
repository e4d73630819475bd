"""The cumulative incidence m under competing risks, which has no closed form, block by block."""

from functools import cached_property

from qtecpm.effects.censored.blocks import Blocks, Gradient, RowTable, row_chunks
from qtecpm.effects.censored.risks import BlockRisks
from qtecpm.effects.functionals import Predictions
from qtecpm.effects.groups import Members
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.numerics.arrays import Array


class Incidence:
    """Σᵢ weights[i] mᵢ(t), over some ``members``."""

    def __init__(
        self, models: list[LocationShift], blocks: Blocks, members: Members, weights: Array
    ) -> None:
        self._models, self._blocks, self._members, self._weights = models, blocks, members, weights
        self._table = RowTable(self._gains, len(weights), members.are_everyone)

    def _gains(self, part: slice) -> Array:
        return BlockRisks(self._models, self._blocks, self._members.rows(part)).gains

    def gains(self) -> Array:
        """Those of the sum, (K,)."""
        return self._table.over_rows(self._weights)

    def predictions(self, loadings: Array) -> Predictions:
        """L functionals of each member's m. The models' terms come from ``gradients``."""
        return _ByMember(self._table.over_blocks(loadings))

    @cached_property
    def gradients(self) -> list[Gradient]:
        """Those of the gains, in each outcome model."""
        gradients = [Gradient(m, self._blocks.nodes, len(self._blocks)) for m in self._models]
        for part in row_chunks(len(self._weights)):
            risks = BlockRisks(self._models, self._blocks, self._members.rows(part), True)
            risks.differentiate(self._weights[None, part], gradients)
        return gradients


class _ByMember(Predictions):
    def on(self, part: slice) -> Array:
        return self._values[:, part]
