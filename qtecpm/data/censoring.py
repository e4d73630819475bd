"""An outcome whose rows are censored, each at its own limit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtecpm.arguments import numbers
from qtecpm.data.columns import Column
from qtecpm.data.outcome import Outcome, OutcomeScale, code_outcome
from qtecpm.errors import EstimationError, InputError
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import tally
from qtecpm.ordinal.censoring import categorise
from qtecpm.phrases import counted, short


@dataclass(frozen=True)
class CensoredScale(OutcomeScale):
    """A category beyond the exact values is at -inf or inf, and starts at that side's limit."""

    def locate(self, argument: str, given: object) -> tuple[list[Any], Array]:
        asked, exact = numbers(argument, given), self.values[np.isfinite(self.values)]
        low = -np.inf if self.lower_limit is None else self.lower_limit
        high = np.inf if self.upper_limit is None else self.upper_limit
        if (outside := asked[(asked < low) | (asked > high)]).size:
            limit, way = (low, "more") if outside[0] < low else (high, "less")
            raise InputError(
                f"{argument} has {short(outside[0])}, where every value of {self.name!r} is "
                f"censored, so the data say nothing. Use {short(limit)} or {way}."
            )
        return OutcomeScale(self.name, exact).locate(argument, asked)

    def require_mean(self, asked: str) -> None:
        if not np.isfinite(self.values[[0, -1]]).all():
            raise InputError(
                f"{asked}: the mean of {self.name!r} is not identified, as its outermost values "
                "are censored. Use quantiles or probabilities."
            )

    def cut_labels(self) -> Array:
        return np.maximum(
            self.values[:-1], -np.inf if self.lower_limit is None else self.lower_limit
        )


def _refuse_crossing(name: str, values: Array, ranks: Array, sides: Array) -> None:
    """Between such limits a category would be needed, with no value to name it."""
    order = np.lexsort([sides, ranks])
    crossing = np.flatnonzero((sides[order][:-1] > 0) & (sides[order][1:] < 0))
    if crossing.size:
        above, below = values[ranks[order][crossing[0] + np.arange(2)]].tolist()
        raise InputError(
            f"{name!r} has '>{short(above)}' and '<{short(below)}', with no exact value between. "
            "Check those rows, or leave one kind out."
        )


def code_censored(column: Column, name: str, sides: Array, counts: Array) -> Outcome:
    """``sides`` is -1 for a row below its value, 1 for one above it, and else 0."""
    if column.is_categorical:
        raise InputError(
            f"A censored outcome must be numbers, but {name!r} is categorical. Give each of its "
            "levels a number."
        )
    if sides.all():
        raise EstimationError(
            f"Every value of {name!r} is censored, so no exact one is left to fit. Check the "
            "column."
        )
    # The limits and the exact values are ranked together, so that they tie up to rounding error.
    plain = code_outcome(replace(column, side=None), name, None, counts)
    values, sides = plain.scale.values, sides[plain.order]
    if sides.min() < 0 < sides.max():
        _refuse_crossing(name, values, plain.codes, sides)
    found = categorise(plain.codes, sides)
    support = values[found.exact]
    lower = upper = None
    if found.below:
        support, lower = np.append(-np.inf, support), float(values[plain.codes[sides < 0][0]])
    if found.above:
        support, upper = np.append(support, np.inf), float(values[plain.codes[sides > 0][-1]])
    if len(support) < 2:
        raise EstimationError(
            f"{name!r} has the one exact value {short(support[0])}, and nothing beyond it. It "
            "needs two or more: check the column and the subset."
        )
    below, _, above = tally(sides + 1, counts[plain.order], 3).tolist()
    beyond = (below, "below"), (above, "above")
    censored = " and ".join(f"{counted(n, 'row')} {where}" for n, where in beyond if n)
    note = f"Censored, each at its own limit: {censored}." if censored else "No value is censored."
    order = np.argsort(found.codes, kind="stable")
    scale = CensoredScale(name, support, None, lower, upper)
    own = found.censored[order] if found.censored.any() else None
    return Outcome(scale, plain.order[order], found.codes[order], [note], own)
