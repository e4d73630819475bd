"""The cumulative incidence m under competing risks, which has no closed form, block by block."""

from functools import cached_property

import numpy as np

from qtecpm.effects.censored.blocks import Blocks, Gradient
from qtecpm.effects.censored.risks import BlockRisks
from qtecpm.effects.functionals import Predictions
from qtecpm.effects.weights import Members
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.numerics.arrays import Array, chunks


class Incidence:
    """Σᵢ weights[i] mᵢ(t), over some ``members``."""

    def __init__(
        self, models: list[LocationShift], blocks: Blocks, members: Members, weights: Array
    ) -> None:
        self._models, self._blocks, self._members, self._weights = models, blocks, members, weights
        self._parts = list(chunks(len(weights), 2 * len(blocks)))

    def risks(self, part: slice, with_densities: bool = False) -> BlockRisks:
        """Those of some members."""
        return BlockRisks(self._models, self._blocks, self._members.rows(part), with_densities)

    def gains(self) -> Array:
        """Those of the sum, (K,)."""
        return np.sum([self.risks(x).gains @ self._weights[x] for x in self._parts], axis=0)

    @cached_property
    def gradients(self) -> list[Gradient]:
        """Those of the gains, in each outcome model."""
        gradients = [Gradient(m, self._blocks.nodes, len(self._blocks)) for m in self._models]
        for part in self._parts:
            self.risks(part, True).differentiate(self._weights[None, part], gradients)
        return gradients


class PredictedIncidence(Predictions):
    """L functionals of each member's m. The models' terms come from ``Incidence.gradients``."""

    def __init__(self, incidence: Incidence, loadings: Array) -> None:
        self._incidence, self._loadings = incidence, loadings

    def on(self, part: slice) -> Array:
        return self._loadings @ self._incidence.risks(part).gains
