"""The argument ``instrument``: its rows and designs, and the facts of its first stage."""

from dataclasses import dataclass

import numpy as np

from qtecpm.data.columns import Column, levels_of
from qtecpm.data.controls import likelier_control
from qtecpm.data.groups import Arms, LabelledArms, code_arms
from qtecpm.errors import InputError
from qtecpm.formula.design.matrix import Design
from qtecpm.nuisance.sample import ArmDesign, Compliance
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.design_matrix import DesignMatrix, take_rows
from qtecpm.numerics.repeated import tally
from qtecpm.numerics.student import critical_value
from qtecpm.phrases import counted, listing

# A cell with fewer rows than this for each column of a model leaves that model without covariates.
_ROWS_A_COLUMN = 5


@dataclass(frozen=True)
class FirstStage:
    """For each group, what the instrument's second value adds to the chance of treatment."""

    name: str
    labels: list[str]
    named: list[str]
    changes: list[float]
    errors: list[float]
    # A sentence for each model that small cells left without covariates.
    on_small_cells: list[str]

    @property
    def arms(self) -> Arms:
        """The instrument's values."""
        return LabelledArms(self.name, [*self.labels], self.named, self.labels)

    def strength(self, group: int) -> float:
        """The robust F statistic."""
        return (self.changes[group] / self.errors[group]) ** 2 if self.errors[group] else np.inf

    def share(self, group: int, alpha: float = 0.05, df: float = np.inf) -> Array:
        """That of the compliers, and its limits."""
        reach = critical_value(alpha, df) * self.errors[group]
        return abs(self.changes[group]) + reach * np.array([0, -1, 1])


@dataclass(frozen=True)
class Received:
    """The treatment's values, each complete row's among them, and the design of its model.

    The cells, 2 z + a, that are ``small_for`` "outcome" or "uptake" leave that without covariates.
    """

    arms: Arms
    codes: Array
    design: Design
    small_for: dict[str, list[int]]


def require_binary(role: str, name: str, column: Column) -> None:
    """Refuse an instrument or a treatment with another number of values."""
    if len(levels := levels_of(column)[1]) != 2:
        raise InputError(
            f"With an instrument, the {role} must be binary, but {name!r} has "
            f"{counted(len(levels), 'value')} in the complete rows: {listing(levels[:6])}. Make it "
            "a column of two values, or keep two with subset."
        )


def code_instrument(column: Column, name: str) -> tuple[Arms, Array]:
    """Its reference value changes no effect, so a label such as "placebo" may choose it."""
    require_binary("instrument", name, column)
    arms, codes = code_arms(column, name, None)
    likelier = likelier_control(arms.labels)
    return (arms, codes) if likelier is None else code_arms(column, name, arms.values[likelier])


def code_compliance(
    arms: Arms,
    codes: Array,
    design: Design,
    instrument: Array,
    outcomes: DesignMatrix,
    order: Array,
    counts: Array,
) -> tuple[Received, Compliance]:
    """``outcomes`` is that design on the sorted rows. The other arrays are in the data's order."""
    sizes, uptake = tally(2 * instrument + codes, counts, 4), design.sort(order)
    # Under full compliance the cells are the arms, and are modelled as those would be.
    may_be_small = (sizes > 0) & (np.count_nonzero(sizes) > 2)
    has_both = np.repeat(sizes.reshape(2, 2).all(axis=1), 2)
    of_outcome, of_uptake = (
        np.flatnonzero(may & (sizes < _ROWS_A_COLUMN * x.shape[1])).tolist()
        for may, x in ((may_be_small, outcomes), (has_both, uptake))
    )

    def unless(is_small: bool, x: DesignMatrix) -> DesignMatrix:
        return take_rows(x, np.zeros(len(order), dtype=int)) if is_small else x

    by_z = {z: unless(any(x // 2 == z for x in of_uptake), uptake) for z in (0, 1)}
    by_cell = {cell: unless(cell in of_outcome, outcomes) for cell in range(4)}
    return (
        Received(arms, codes, design, {"outcome": of_outcome, "uptake": of_uptake}),
        Compliance(codes[order], ArmDesign(by_z, design.has_intercept), ArmDesign(by_cell)),
    )
