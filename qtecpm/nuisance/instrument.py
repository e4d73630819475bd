"""The working models with an instrument z: its propensity, the uptake, and each cell's outcomes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from qtecpm.nuisance.logistic import Logistic, softmax
from qtecpm.nuisance.outcome_model import Conditional
from qtecpm.nuisance.sample import ArmDesign, Sample
from qtecpm.nuisance.score_terms import OnRows, ScoreTerm
from qtecpm.nuisance.weight_model import WeightModel
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, Rows
from qtecpm.numerics.design_matrix import take_rows
from qtecpm.numerics.newton import Stop
from qtecpm.ordinal.links import Link


class Uptake:
    """Every row's ``chances`` P(A = a | z, x), (2, n), by a logistic model of the rows with z.

    If those all had the same treatment, nothing is fitted.
    """

    def __init__(self, sample: Sample, z: int, like: "Uptake | None") -> None:
        assert sample.compliance is not None
        design, self._rows = sample.compliance.uptake, np.flatnonzero(sample.arms == z)
        self._x, received = design.as_if[z], sample.compliance.received[self._rows]
        self.fit: Logistic | None = None
        if not np.ptp(received):
            self.chances = np.broadcast_to(np.eye(2)[:, received[:1]], (2, len(sample.arms)))
            return
        x, weights = take_rows(self._x, self._rows), sample.weights[self._rows]
        self.fit = Logistic(x, received, weights, design.has_intercept, like.fit if like else None)
        self.chances = softmax(self.fit.log_odds(self._x))[0]

    def gradient(self, treatment: int, rows: Rows, d_chances: Array) -> Array | float:
        """K estimates' gradients, from their derivatives in some rows' chances of a treatment."""
        if not self.fit:
            return 0.0
        d_log_odds = d_chances * (self.chances[:, rows].prod(axis=0) * (2 * treatment - 1))
        d_slopes = self.fit.basis.weighted_sum(d_log_odds, self._x[rows])
        if not self.fit.has_intercept:
            return d_slopes
        return np.column_stack([d_log_odds.sum(axis=1), d_slopes])

    def terms(self, gradients: Array) -> list[ScoreTerm]:
        """Each row's influence on estimates with these gradients."""
        return [OnRows(self.fit.term(gradients), self._rows, len(gradients))] if self.fit else []


class _CellModels(WorkingModels):
    def _weight_kinds(self) -> list[type[WeightModel]]:
        return []


class InstrumentModels(WorkingModels):
    """``cells`` has the pairs (z, a) that occur. Each is an arm of ``outcome_side``."""

    def __init__(
        self, sample: Sample, kind: str, link: Link, like: WorkingModels | None = None
    ) -> None:
        super().__init__(sample, kind, link, like)
        assert sample.compliance is not None and isinstance(like, InstrumentModels | None)
        present, codes = np.unique(
            2 * sample.arms + sample.compliance.received, return_inverse=True
        )
        self.cells: list[tuple[int, int]] = [divmod(x, 2) for x in present.tolist()]
        matrices = (sample.compliance.outcomes.as_if[x] for x in present.tolist())
        designs = [ArmDesign({place: x}) for place, x in enumerate(matrices)]
        by_cell = replace(sample, arms=codes, arm_count=len(present), outcome_designs=designs)
        start = like.outcome_side if like and like.cells == self.cells else None
        self._by_cell: WorkingModels = _CellModels(by_cell, kind, link, start)
        self.uptake: list[Uptake] = []
        self._like_uptake: list[Uptake] = like.uptake if like else []

    @property
    def outcome_side(self) -> WorkingModels:
        return self._by_cell

    def fitted_arms(self, arms: list[int]) -> list[int]:
        return [cell for cell, (_, treatment) in enumerate(self.cells) if treatment in arms]

    def fit_outcome_models(self, arms: Iterable[int]) -> None:
        """Those of these treatments' cells, and the uptake."""
        cells = self.fitted_arms([*arms])
        self._by_cell.fit_outcome_models(cells)
        if cells and not self.uptake:
            starts: Sequence[Uptake | None] = self._like_uptake or (None, None)
            self.uptake = [Uptake(self.sample, z, like) for z, like in enumerate(starts)]

    def in_cell(self, z: int, treatment: int) -> Conditional | None:
        """Every row's outcome distribution in a cell, unless that is empty."""
        cell = z, treatment
        return self._by_cell.conditionals[self.cells.index(cell)] if cell in self.cells else None

    def stops(self) -> list[Stop]:
        uptake = [x.fit.stop for x in self.uptake if x.fit]
        return [*super().stops(), *self._by_cell.stops(), *uptake]


def working_models(
    sample: Sample, kind: str, link: Link, like: WorkingModels | None = None
) -> WorkingModels:
    """Those for a sample, with or without an instrument."""
    return (InstrumentModels if sample.compliance else WorkingModels)(sample, kind, link, like)
