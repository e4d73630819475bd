"""The data as the numerical core sees them: arrays whose rows are sorted by outcome."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qtecpm.nuisance.continuous import Continuous
from qtecpm.nuisance.endings import Ending
from qtecpm.nuisance.transform import Inverse
from qtecpm.numerics.arrays import Array, Rows, renumber
from qtecpm.numerics.basis import Basis
from qtecpm.numerics.design_matrix import DesignMatrix, rows_where, take_rows
from qtecpm.numerics.repeated import Repeated, ones, tally


@dataclass(frozen=True)
class ArmDesign:
    """The design of one model: for each arm that it serves, every row as if in that arm.

    For a dose the arms are the listed doses, and ``own`` has each row at the dose that it had.
    """

    as_if: dict[int, DesignMatrix]
    has_intercept: bool = True
    own: DesignMatrix | None = None

    def in_own_arms(self, arms: Array, rows: Rows) -> DesignMatrix:
        """The design of some rows, each in the arm that it is in."""
        if self.own is not None:
            return take_rows(self.own, rows)
        (_, first), *others = self.as_if.items()
        matrix = take_rows(first, rows)
        for arm, other in others:
            if other is not first:
                matrix = rows_where(arms[rows] == arm, take_rows(other, rows), matrix)
        return matrix


class Compliance(NamedTuple):
    """The treatment a that each row ``received``, and the designs that model it and the outcome.

    ``uptake`` goes by the instrument's value z, and ``outcomes`` by the *cell* 2 z + a.
    """

    received: Array
    uptake: ArmDesign
    outcomes: ArmDesign


@dataclass(frozen=True)
class Sample:
    """Row i has the outcome ``support[codes[i]]``, and is in arm ``arms[i]``, where 0 is control.

    ``transformed`` is the support on the scale of a comparator's outcome model, and ``inverse``
    leads back from that scale. ``support`` is the paper's t₁ < ... < t_J. ``codes``, ``arms`` and
    ``weights`` are (n,), and each design is (n, k) without an intercept.

    Only the first ``recorded`` rows have an outcome. Any others repeat the last code, which no
    estimate reads, and a weight model then makes up for them. ``weight_designs`` has the design of
    each weight model but the propensity, and of censoring, by its argument.
    """

    support: Array
    transformed: Array
    inverse: Inverse
    codes: Array
    recorded: int
    arms: Array
    arm_count: int
    weights: Array
    propensity_design: DesignMatrix
    propensity_intercept: bool
    # Each other arm's against the control, (A - 1, n), if the propensities are known.
    known_log_odds: Array | None
    outcome_designs: list[ArmDesign]
    weight_designs: dict[str, ArmDesign]
    # For a censored time, each row's ``Ending``, by which rows with the same time are sorted.
    endings: Array | None = None
    # With frequency weights, how many equal rows each stands for. ``weights`` is theirs together.
    frequencies: Array | None = None
    # With a dose, all rows are in the one arm 0, and ``propensity_design`` is that of the dose.
    dose: Continuous | None = None
    # With an instrument, ``arms`` are its values and ``propensity_design`` is its own.
    compliance: Compliance | None = None

    @property
    def counts(self) -> Array:
        """How many rows each stands for, (n,)."""
        return ones(len(self.codes)) if self.frequencies is None else self.frequencies

    def count(self, rows: Rows) -> int:
        """How many rows some stand for."""
        return int(self.counts[rows].sum())

    def outcomes_of(self, rows: Rows) -> Repeated:
        """Those of some rows, ascending."""
        return Repeated(self.support[self.codes[rows]], self.counts[rows])

    @property
    def outcomes(self) -> Array:
        """Those that were recorded."""
        return self.support[self.codes[: self.recorded]]

    @cached_property
    def ties(self) -> Array:
        """How many rows have each support value."""
        return tally(self.codes[: self.recorded], self.counts[: self.recorded])

    @cached_property
    def has_outcome(self) -> Array:
        """R, (n,)."""
        return np.arange(len(self.codes)) < self.recorded

    @property
    def incomplete_arms(self) -> list[int]:
        """The arms in which some outcome is missing."""
        return np.unique(self.arms[self.recorded :]).tolist()

    @cached_property
    def censored_arms(self) -> list[int]:
        """The arms in which some time is censored."""
        if self.endings is None:
            return []
        return np.unique(self.arms[self.endings == Ending.CENSORED]).tolist()

    @cached_property
    def has_competing(self) -> bool:
        """Whether some row has a competing event."""
        return self.endings is not None and Ending.COMPETING in self.endings

    def recorded_in(self, arm: int) -> Array:
        """The rows of an arm that have an outcome."""
        return np.flatnonzero(self.arms[: self.recorded] == arm)

    def position_of(self, arm: int) -> int:
        """The position of the outcome model that serves an arm."""
        return arm if len(self.outcome_designs) > 1 else 0

    def positions_of(self, arms: list[int]) -> list[int]:
        """Those of the outcome models that serve some arms, each once."""
        return sorted(set(map(self.position_of, arms)))

    def unpredictable(self, arm: int, basis: Basis, rows: Rows) -> tuple[Array, Array]:
        """Which of some rows an outcome model cannot predict in an arm, and for which columns.

        ``basis`` is that of its fit. An arm's own model with one outcome predicts that for all.
        """
        design, own = self.outcome_designs[self.position_of(arm)], self.codes[self.recorded_in(arm)]
        x = take_rows(design.as_if[arm], rows)
        outside, columns = basis.violations(x)
        is_constant = len(design.as_if) == 1 and len(own) > 0 and own[0] == own[-1]
        if self.endings is not None and len(design.as_if) == 1:
            is_constant = Ending.EVENT not in self.endings[self.recorded_in(arm)]
        return outside & (not is_constant), columns

    def fitted_rows(self, design: ArmDesign) -> tuple[Rows, DesignMatrix]:
        """The rows that an outcome model is fitted to, and their design."""
        rows: Rows = slice(None)
        if len(design.as_if) == 1:
            rows = self.recorded_in(*design.as_if)
        elif self.recorded < len(self.codes):
            rows = np.arange(self.recorded)
        return rows, design.in_own_arms(self.arms, rows)

    def resample(self, times: Array) -> tuple["Sample", Array]:
        """The sample with each row taken so many ``times``, and the rows that remain."""
        rows = np.flatnonzero(times)
        recorded = int(rows.searchsorted(self.recorded))
        present, codes = renumber(self.codes[rows[:recorded]])
        taken: dict[int, DesignMatrix] = {}

        def take(matrix: DesignMatrix) -> DesignMatrix:
            # Arms with the same formula share one matrix.
            if id(matrix) not in taken:
                taken[id(matrix)] = take_rows(matrix, rows)
            return taken[id(matrix)]

        def take_each(design: ArmDesign) -> ArmDesign:
            own = None if design.own is None else take(design.own)
            return replace(design, as_if={a: take(x) for a, x in design.as_if.items()}, own=own)

        compliance = None
        if self.compliance:
            received, *designs = self.compliance
            compliance = Compliance(received[rows], *map(take_each, designs))
        sample = replace(
            self,
            support=self.support[present],
            transformed=self.transformed[present],
            codes=np.append(codes, np.full(len(rows) - recorded, len(present) - 1)),
            recorded=recorded,
            arms=self.arms[rows],
            endings=None if self.endings is None else self.endings[rows],
            frequencies=None if self.frequencies is None else self.frequencies[rows],
            dose=self.dose and self.dose.take(rows),
            compliance=compliance,
            weights=self.weights[rows] * times[rows],
            propensity_design=take(self.propensity_design),
            known_log_odds=None if self.known_log_odds is None else self.known_log_odds[:, rows],
            outcome_designs=[*map(take_each, self.outcome_designs)],
            weight_designs={name: take_each(x) for name, x in self.weight_designs.items()},
        )
        return sample, rows
