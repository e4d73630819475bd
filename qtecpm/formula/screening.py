"""A look at a formula's factors before the design is built.

It finds the rows on which a term is missing, before they can reach a spline's knots, and how wide
the design would be, before it is made.
"""

import ast
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.data.columns import Column, refuse_infinite
from qtecpm.errors import InputError
from qtecpm.formula.engines import ENGINES
from qtecpm.formula.evaluation import Evaluator
from qtecpm.formula.expressions import is_category, names_of
from qtecpm.formula.missing import Tracer
from qtecpm.formula.r import functions as r
from qtecpm.formula.r.values import Learnt
from qtecpm.formula.terms import Factor, Formula, term_label
from qtecpm.formula.translation import r_name
from qtecpm.numerics.arrays import Array

_SIZE_KEYWORDS = ("df", "k", "degree", "parms")


class Screening:
    """Looks at the factors of one formula on the same rows. ``evaluator`` is not changed.

    Attributes
    ----------
    undefined : the rows that each part lacks a value on, by its label.
    cutoffs : the summaries that decided which rows those are, as in ``cut(x, quantile(x))``.
        Worked out again on the remaining rows, they would drop further ones.
    heard : the warnings of the formula's functions.
    """

    def __init__(self, evaluator: Evaluator, rows: int) -> None:
        self._evaluator, self._rows = evaluator.trial(), rows
        self._columns: dict[Factor, int] = {}
        self._levels: dict[Factor, int] = {}
        self.undefined: dict[str, Array] = {}
        self.cutoffs: dict[str, Learnt] = {}
        self.heard = self._evaluator.heard or []
        self._evaluator.heard = self.heard

    def look_at(self, factor: Factor, columns: Mapping[str, Column]) -> None:
        """Find where one factor is missing, and how many columns it has."""
        evaluator = self._evaluator
        self._columns[factor] = self._stated_columns(factor.tree)
        for part in evaluator.parts(factor.tree, within_bases=True):
            label, known = evaluator.label(factor, part), set(evaluator.learnt)
            if isinstance(part, ast.Name):
                value, missing = columns[part.id].values, columns[part.id].missing
            else:
                value, missing = self._traced(factor, part, columns)
                refuse_infinite(getattr(value, "values", value), label)
            if missing.any():
                self.undefined[label] = missing
                new = evaluator.learnt.keys() - known
                self.cutoffs |= {x: evaluator.learnt[x] for x in new if x.split()[0] in r.SUMMARIES}
            self._measure(factor, part, value)

    def _traced(
        self, factor: Factor, part: ast.expr, columns: Mapping[str, Column]
    ) -> tuple[object, Array]:
        used = {name: columns[name] for name in names_of(part) if name in columns}
        missing = np.any([column.missing for column in used.values()], axis=0)
        try:
            step = Tracer(self._evaluator, factor, part, used, self._rows).step
        except InputError:
            if not missing.any() or missing.all():
                raise
            # The expression cannot take missing values, so their rows are incomplete.
            used = {name: c.take(~missing, keep_levels=True) for name, c in used.items()}
            step = Tracer(self._evaluator, factor, part, used, int((~missing).sum())).step
            missing[~missing] = step.missing
            return step.value, missing
        return step.value, step.missing

    def _stated_columns(self, tree: ast.expr) -> int:
        """The size argument of a spline or polynomial."""
        if not isinstance(tree, ast.Call) or is_category(tree) or r_name(tree) == "lsp":
            return 1
        if r_name(tree) not in r.BASES and not self._evaluator.needs_engine(tree.func):
            return 1
        sizes = [*tree.args[1:2], *(k.value for k in tree.keywords if k.arg in _SIZE_KEYWORDS)]
        captured = self._evaluator.formula.captured
        values = [getattr(x, "value", None) or captured.get(getattr(x, "id", "")) for x in sizes]
        return max((value for value in values if isinstance(value, int)), default=1)

    def _measure(self, factor: Factor, part: ast.expr, value: Any) -> None:
        engine = ENGINES[self._evaluator.formula.engine]
        shape: tuple[int, ...] = getattr(value, "shape", ())
        if shape[:1] != (self._rows,):
            return
        is_whole_factor = part is factor.tree or is_category(factor.tree)
        if len(shape) > 1:
            self._columns[factor] *= shape[1]
        elif is_category(factor.tree) or (is_whole_factor and value.dtype.kind not in "biuf"):
            with self._evaluator.formula.running(factor.label):
                self._levels[factor] = max(pd.Series(value).nunique(), 2)
        elif is_whole_factor and value.dtype.kind == "b" and engine.codes_conditions:
            self._levels[factor] = 2

    def refuse_wide(self, formula: Formula) -> None:
        """Raise if the design would be too large. Every factor must have been looked at."""
        present = {frozenset(term) for term in formula.terms}

        def width(factor: Factor, term: frozenset[Factor]) -> int:
            if factor not in self._levels:
                return self._columns[factor]
            # The reference level needs no column if the rest of the term is in the model.
            return self._levels[factor] - 1 if term - {factor} in present else self._levels[factor]

        terms = [term for term in formula.terms if term]
        sizes = {term: math.prod(width(f, frozenset(term)) for f in term) for term in terms}
        columns = sum(sizes.values())
        if columns > limits.DESIGN_COLUMNS or columns * self._rows > limits.DESIGN_CELLS:
            widest = max(sizes, key=sizes.__getitem__)
            raise InputError(
                f"{formula.quoted} would make about {columns:,} columns for {self._rows:,} rows, "
                f"{sizes[widest]:,} of them from {term_label(widest)}. The limits are "
                f"{limits.DESIGN_COLUMNS:,} columns and {limits.DESIGN_CELLS:,} cells. Drop terms "
                "or merge levels; for an identifier, use cov_kwds={'groups': ...} instead."
            )
