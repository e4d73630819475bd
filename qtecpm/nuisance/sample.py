"""The data as the numerical core sees them: arrays whose rows are sorted by outcome."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qtecpm.nuisance.transform import Inverse
from qtecpm.numerics.arrays import Array, Rows, renumber


@dataclass(frozen=True)
class OutcomeDesign:
    """The design of one outcome model: for each arm it serves, every row as if in that arm."""

    as_if: dict[int, Array]

    def observed(self, arms: Array) -> tuple[Rows, Array]:
        """The rows that the model is fitted to, and their design."""
        (arm, first), *others = self.as_if.items()
        if not others:
            rows = np.flatnonzero(arms == arm)
            return rows, first.take(rows, axis=0)
        matrix = first.copy()
        for arm, other in others:
            np.copyto(matrix, other, where=(arms == arm)[:, None])
        return slice(None), matrix


@dataclass(frozen=True)
class Sample:
    """Row i has the outcome ``support[codes[i]]``, and is in arm ``arms[i]``, where 0 is control.

    ``transformed`` is the support on the scale of a comparator's outcome model, and ``inverse``
    leads back from that scale. ``support`` is the paper's t₁ < ... < t_J. ``codes``, ``arms`` and
    ``weights`` are (n,), and each design is (n, k) without an intercept.
    """

    support: Array
    transformed: Array
    inverse: Inverse
    codes: Array
    arms: Array
    arm_count: int
    weights: Array
    propensity_design: Array
    propensity_intercept: bool
    outcome_designs: list[OutcomeDesign]

    @cached_property
    def ties(self) -> Array:
        """How many rows have each support value."""
        return np.bincount(self.codes)

    def resample(self, counts: Array) -> tuple["Sample", Array]:
        """The sample with each row taken ``counts`` times, and the rows that remain."""
        rows = np.flatnonzero(counts)
        present, codes = renumber(self.codes[rows])
        taken: dict[int, Array] = {}

        def take(matrix: Array) -> Array:
            # Arms with the same formula share one matrix.
            if id(matrix) not in taken:
                taken[id(matrix)] = matrix.take(rows, axis=0)
            return taken[id(matrix)]

        sample = replace(
            self,
            support=self.support[present],
            transformed=self.transformed[present],
            codes=codes,
            arms=self.arms[rows],
            weights=self.weights[rows] * counts[rows],
            propensity_design=take(self.propensity_design),
            outcome_designs=[
                OutcomeDesign({arm: take(matrix) for arm, matrix in design.as_if.items()})
                for design in self.outcome_designs
            ],
        )
        return sample, rows
