"""What the outcome models predict for each block of time."""

import math
from functools import cached_property

import numpy as np

from qtecpm.effects.censored.blocks import Blocks, Gradient, Survivals
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.numerics.arrays import Array, Rows


class BlockRisks:
    """For some rows. ``gains``, (K, rows), is the rise of m in each block.

    With a and c the chances of escaping the event and the competing ones, S = a c, and

        gain[k] = (a[k] - a[k + 1]) {(1 - lag[k]) c[k] + lag[k] c[k + 1]}.
    """

    def __init__(
        self, models: list[LocationShift], blocks: Blocks, rows: Rows, with_densities: bool = False
    ) -> None:
        self._rows, self._lags = rows, blocks.lags
        self._each = [Survivals.of(m, blocks.nodes, rows, with_densities) for m in models]
        a = self._each[0].chances
        self._falls = self.gains = a[:-1] - a[1:]
        self._spared: Array | float = 1.0
        if len(models) > 1:
            c = self._each[1].chances
            self._spared = c[1:] - c[:-1]
            self._spared *= self._lags
            self._spared += c[:-1]
            self.gains = self._falls * self._spared

    @cached_property
    def survival(self) -> Array:
        """S at the start of each block."""
        first, *others = (x.chances[:-1] for x in self._each)
        return math.prod(others, start=first)

    def differentiate(
        self, weights: Array, gradients: list[Gradient], inflows: Array | None = None
    ) -> None:
        """Add the gradients of Σᵢ weights[k, i] gains[k, i].

        If weights[k] = Σ_{l <= k} inflows[l], where inflows[l] is over S[l], they pass through it.
        """
        count = np.arange(len(self.gains))
        ends = [(self._spared, -self._spared)]
        if len(self._each) > 1:
            ends.append((self._falls * (1 - self._lags), self._falls * self._lags))
        for (chances, densities), (start, end), gradient in zip(
            self._each, ends, gradients, strict=True
        ):
            # A chance rises with eta by its density, and falls as much with its edge.
            at_start, at_end = weights * start * densities[:-1], weights * end * densities[1:]
            gradient.by_edge[count, count] -= at_start.sum(axis=1)
            gradient.by_edge[count, count + 1] -= at_end.sum(axis=1)
            d_eta = at_start + at_end
            if inflows is not None:
                through_survival = inflows * densities[:-1] / chances[:-1]
                gradient.by_edge[:, :-1] += np.tril(self.gains @ through_survival.T)
                d_eta -= self.gains * running_sums(through_survival)
            gradient.add_to_slopes(d_eta, self._rows)


def running_sums(values: Array) -> Array:
    """Down the blocks, in place. For such wide arrays it is several times faster than cumsum."""
    for block in range(1, len(values)):
        values[block] += values[block - 1]
    return values
