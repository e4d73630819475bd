"""The argument ``doses``: a continuous treatment, whose listed values act as arms."""

from typing import NamedTuple

import numpy as np

from qtecpm import limits
from qtecpm.analysis.continuous import Variable, as_numbers, require_inside
from qtecpm.arguments import numbers, require_distinct, require_few
from qtecpm.data.columns import Column, levels_of
from qtecpm.data.groups import Arms
from qtecpm.errors import InputError
from qtecpm.formula.design.matrix import Design
from qtecpm.formula.evaluate.evaluator import is_foreign
from qtecpm.formula.parse.terms import Formula
from qtecpm.nuisance.continuous import Continuous
from qtecpm.nuisance.sample import ArmDesign
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.design_matrix import take_rows
from qtecpm.numerics.repeated import Repeated
from qtecpm.phrases import listing, literal, short

# A column that differs from its median in fewer rows could follow the dose by chance.
_TELLING_ROWS = 10


class Doses(NamedTuple):
    """``listed`` is in the caller's order. The rows supply the ``variable``."""

    name: str
    listed: Array
    control: float
    variable: Variable | None = None

    @property
    def points(self) -> Array:
        """The arms' doses, with the control first."""
        return np.append(self.control, self.listed[self.listed != self.control])

    @property
    def arms(self) -> Arms:
        """The same, as users see them."""
        return Arms(self.name, [int(x) if x.is_integer() else x for x in self.points.tolist()])

    def learnt_from(self, column: Column, counts: Array | None) -> tuple["Doses", Array]:
        """With its variable, and the complete rows' doses."""
        values = as_numbers("doses", self.name, column, "Leave doses out, and each is an arm.")
        require_inside("doses", self.name, self.listed, values)
        variable = self.variable or Variable.of(self.name, Repeated.of(values, counts))
        return self._replace(variable=variable), values

    def for_core(self, values: Array) -> Continuous:
        """With the sorted rows' doses."""
        assert self.variable is not None
        return self.variable.at(values, self.points)

    def for_plot(self) -> "Doses":
        """With a grid among those listed."""
        assert self.variable is not None
        return self._replace(listed=np.union1d(self.listed, self.variable.spread.grid))


def read_doses(doses: object, control: object, propensity: Formula) -> Doses | None:
    """A control that is not listed comes first."""
    if doses is None:
        return None
    if not propensity.left.name:
        raise InputError(
            f"With doses, the left of propensity must be a column, not {propensity.response}. Its "
            "model uses only the dose's ranks, so it needs no transform."
        )
    require_few("doses", doses, limits.ARMS)
    listed = numbers("doses", doses)
    require_distinct("doses", listed.tolist())
    chosen = listed[:1] if control is None else numbers("control", control)
    if len(chosen) == 1 and short(chosen.item()) not in map(short, listed.tolist()):
        listed = np.append(chosen, listed)
    if len(chosen) != 1 or len(listed) < 2:
        raise InputError(
            f"doses needs two or more values to compare, as in doses=[5, 10, 20], not "
            f"{literal(doses)}."
            + f" control must be one of them, not {literal(control)}."
            * (len(chosen) != 1)
        )
    return Doses(propensity.response, listed, float(listed[np.abs(listed - chosen).argmin()]))


def _follows_from(column: Column, by_dose: Array, is_tied: Array) -> bool:
    """Whether a covariate is a function of the dose, as a ready-made square or band of it is.

    It is then equal at equal doses. Where few are equal, it also turns at most twice along them.
    """
    if column.values.ndim > 1 or column.missing.any():
        return False
    values = (levels_of(column)[0] if column.is_categorical else column.values)[by_dose] * 1.0
    steps = np.sign(np.diff(values))
    turns = np.count_nonzero(np.diff(steps[steps != 0]))
    if steps[is_tied].any() or (turns > 2 and is_tied.mean() <= 0.5):
        return False
    return bool((values != np.median(values)).sum() >= _TELLING_ROWS)


def at_each_dose(design: Design, doses: Doses, values: Array, order: Array) -> ArmDesign:
    """An outcome's design on the sorted rows, with everyone at each dose in turn."""
    by_dose = np.argsort(values)
    is_tied = np.diff(values[by_dose]) == 0
    for alias, column in design.columns.items():
        name = design.formula.aliases.columns[alias]
        if name != doses.name and _follows_from(column, by_dose, is_tied):
            raise InputError(
                f"{name!r} in formula is a function of the dose {doses.name!r}, but would stay as "
                f"it is when the dose changes. Write it in terms of that, as in I({doses.name}**2)."
            )
    if any(is_foreign(factor.tree) for factor in design.formula.factors):
        for row in (values.argmin(), values.argmax()):
            matrix = take_rows(design.with_number(doses.name, values[row]), np.array([row]))
            if terms := design.changed_terms(matrix, np.array([row])):
                raise InputError(
                    f"{listing(terms)} in formula depends on the other rows' {doses.name!r}, so "
                    "other doses cannot be predicted. Write R's mean(x) or scale(x), or a number."
                )
    each = (take_rows(design.with_number(doses.name, x), order) for x in doses.points)
    return ArmDesign(dict(enumerate(each)), design.has_intercept, design.sort(order))
