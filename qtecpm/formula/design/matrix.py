"""A design matrix that remembers its knots and levels."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from qtecpm.data.columns import Column
from qtecpm.data.matrices import LARGEST_ENTRY
from qtecpm.data.uses import Use
from qtecpm.errors import InputError
from qtecpm.formula.engines import ENGINES
from qtecpm.formula.evaluate.evaluator import Evaluator
from qtecpm.formula.evaluate.parts import Parts, undefined
from qtecpm.formula.parse.terms import Factor, Formula, Term, term_label
from qtecpm.numerics.arrays import PRODUCT_ROWS, Array, Rows, chunks
from qtecpm.numerics.design_matrix import (
    DesignMatrix,
    as_dense,
    differing_columns,
    entries_beyond,
    scaled,
    take_columns,
    take_rows,
    with_columns,
)
from qtecpm.numerics.split_matrix import SplitMatrix

# Two evaluations of a term differ by less than this, relative to its size, if only by rounding.
_ROUNDING = 1e-9


def _is_number_column(value: object, rows: int) -> bool:
    return isinstance(value, np.ndarray) and value.shape == (rows,)


def _coded_as(column: Column) -> str:
    if column.is_categorical:
        return "categories"
    return "true or false" if column.values.dtype == bool else "numbers"


class Design:
    """The right side of a formula on the complete rows.

    ``matrix`` has no intercept column. ``names`` and ``terms`` have an entry for each column.
    ``problems`` are warnings about the formula. An ``earlier`` design of the same terms and rows
    lends its matrix.
    """

    names: list[str]
    terms: list[str]
    _scales: Array

    def __init__(
        self,
        evaluator: Evaluator,
        columns: dict[str, Column],
        rows: int,
        is_sparse: bool,
        earlier: Sequence["Design"] = (),
    ) -> None:
        self.formula: Formula = evaluator.formula
        self.evaluator, self.columns, self.rows = evaluator, columns, rows
        self.is_sparse, self.cross_fitted_columns = is_sparse, 0
        # Which columns a sparse design stores in full. It is the same for all rows.
        self._is_dense: Array | None = None
        self._fitted_to = columns, rows
        self.has_intercept = () in self.formula.terms
        # The engine's own state, and which of its columns are not the intercept.
        self._state: tuple[object, list[int]] | None = None
        self._parts = Parts(evaluator)
        self._codes, values = self._parts.codes, self._parts.values(columns, rows)
        self._categorical = self._parts.categorical(values)
        # Products of columns of numbers need no engine.
        self._only_numbers = all(
            _is_number_column(values.get(code), rows) for code in self._codes.values()
        )
        if twin := next((x for x in earlier if x._right_side() == self._right_side()), None):
            self.names, self.terms, self._scales = twin.names, twin.terms, twin._scales
            self._is_dense = twin._is_dense
            self._keep(twin.matrix)
        else:
            self._make(values)
        self.problems = [
            *self.formula.warnings,
            *self._lone_conditions(values),
            *(evaluator.heard or ()),
        ]
        evaluator.heard = None

    def _right_side(self) -> object:
        terms = [(term_label(term), scale) for term, scale in self.formula.terms.items()]
        return terms, self.formula.engine, self.is_sparse

    def _make(self, values: dict[str, object]) -> None:
        if self._only_numbers:
            terms = self._ordered_terms()
            matrix: DesignMatrix = self._multiply(values, self.rows)
            self.names = [term_label(term) for term in terms]
        else:
            matrix, self.names, terms = self._build(values)
        self.terms = [term_label(term) for term in terms]
        self._scales = np.array([self.formula.terms[term] for term in terms])
        self._keep(self._scaled_and_checked(matrix))

    def _keep(self, matrix: DesignMatrix, order: Array | None = None) -> None:
        self._stored, self._order = matrix, order

    @property
    def matrix(self) -> DesignMatrix:
        """In the data's order."""
        return self._stored if self._order is None else self.on_rows(slice(None))

    def on_rows(self, rows: Rows) -> DesignMatrix:
        """``matrix[rows]``, without putting all the others back in order."""
        if self._order is None:
            return take_rows(self._stored, rows)
        places = np.empty_like(self._order)
        places[self._order] = np.arange(len(places))
        return take_rows(self._stored, places[rows])

    def sort(self, order: Array, others: Sequence["Design"] = ()) -> DesignMatrix:
        """The rows in an ``order``. Only that copy is kept, here and in any ``others`` alike."""
        if self._order is not order:
            old, new = self._stored, take_rows(self.matrix, order)
            for design in (self, *others):
                if design._stored is old:
                    design._keep(new, order)
        return self._stored

    def __getstate__(self) -> dict[str, object]:
        # An engine's state may not pickle. It is learnt again from the columns when needed.
        return {**self.__dict__, "_state": None}

    def _ordered_terms(self) -> list[Term]:
        """The terms but the intercept, with main effects before interactions."""
        return sorted((term for term in self.formula.terms if term), key=len)

    def _multiply(self, values: dict[str, Any], rows: int) -> Array:
        terms = self._ordered_terms()
        matrix = np.empty((rows, len(terms)))
        with np.errstate(over="ignore", invalid="ignore"):
            for part in chunks(rows, 2 * len(terms), least=PRODUCT_ROWS):
                for position, term in enumerate(terms):
                    factors = (values[self._codes[factor]][part] for factor in term)
                    matrix[part, position] = reduce(np.multiply, factors)
        return matrix

    def _namespace(self, values: dict[str, object]) -> dict[str, object]:
        return {**ENGINES[self.formula.engine].functions(), **self.evaluator.namespace(), **values}

    def _build(self, values: dict[str, object]) -> tuple[DesignMatrix, list[str], list[Term]]:
        formula = self.formula
        terms = {tuple(self._codes[factor] for factor in term): term for term in formula.terms}
        labels = {code: factor.label for factor, code in self._codes.items()}
        with formula.running(None, self.evaluator.heard):
            built = ENGINES[formula.engine].build(
                list(terms), labels, self._namespace(values), self.rows, self.is_sparse
            )
        slopes = [i for i, term in enumerate(built.terms) if term]
        self._state = built.state, slopes
        names = [built.names[i] for i in slopes]
        column_terms = [terms[built.terms[i]] for i in slopes]
        return self._without_intercept(built.matrix, slopes), names, column_terms

    def _without_intercept(
        self, matrix: "Array | sparse.csc_array", slopes: list[int]
    ) -> DesignMatrix:
        if isinstance(matrix, np.ndarray):
            return matrix.take(slopes, axis=1)
        split = SplitMatrix.of(matrix[:, slopes], self._is_dense)
        self._is_dense = split.is_dense
        return split

    def on(self, columns: dict[str, Column], rows: int) -> DesignMatrix:
        """The design of other rows, with the fitted knots and levels."""
        values = self._parts.values(columns, rows)
        if self._only_numbers:
            return self._scaled_and_checked(self._multiply(values, rows))
        state, slopes = self._engine_state()
        with self.formula.running(None, self.evaluator.heard):
            matrix = ENGINES[self.formula.engine].rebuild(state, self._namespace(values), rows)
        return self._scaled_and_checked(self._without_intercept(matrix, slopes))

    def _engine_state(self) -> tuple[object, list[int]]:
        if self._state is None:
            self._build(self._parts.values(*self._fitted_to))
        assert self._state is not None
        return self._state

    def engine_knots(self) -> dict[Factor, Array]:
        """Those of the engine's own splines."""
        if self._only_numbers:
            return {}
        engine = ENGINES[self.formula.engine]
        found = engine.knots(self._engine_state()[0]).items()
        labels = {factor: engine.label(code) for factor, code in self._codes.items()}
        return {
            factor: knots
            for factor, label in labels.items()
            for code, knots in found
            if code in label
        }

    def with_cross_fitted(self, names: list[str], columns: Array) -> "Design":
        """The design with learners' predictions after its own columns."""
        other = copy.copy(self)
        other.names, other.terms = [*self.names, *names], [*self.terms, *names]
        other._keep(with_columns(self.matrix, columns))
        other._state, other.cross_fitted_columns = self._state, len(names)
        return other

    def without_matrix(self) -> "Design":
        """All that ``for_imputation`` needs."""
        other = copy.copy(self)
        other._keep(take_rows(self._stored, np.arange(0)))
        other._state = self._state
        return other

    def for_imputation(self, columns: dict[str, Column], rows: int, heard: list[str]) -> "Design":
        """The design of another copy of the data, with these knots and levels."""
        columns = {name: self._with_known_levels(name, x) for name, x in columns.items()}
        matrix, other = self.on(columns, rows), copy.copy(self)
        other.columns, other.rows, other._state = columns, rows, self._state
        other._keep(matrix)
        other.problems = [*self.problems, *heard]
        return other

    def _with_known_levels(self, name: str, column: Column) -> Column:
        known = self.columns[name]
        if known.is_categorical and column.is_categorical:
            values = column.values.set_categories(known.values.categories)
            if np.array_equal(values.isna(), column.values.isna()):
                return replace(column, values=values)
        elif _coded_as(known) == _coded_as(column):
            return column
        raise InputError(
            f"{self.formula.aliases.columns[name]!r} is not of the same type in all imputations. "
            "Convert it in each, as with .astype()."
        )

    def _scaled_and_checked(self, matrix: DesignMatrix) -> DesignMatrix:
        if (self._scales != 1).any():
            matrix = scaled(matrix, self._scales)
        rows, columns = entries_beyond(matrix, LARGEST_ENTRY)
        if len(rows):
            terms = dict.fromkeys(self.terms[i] for i in np.unique(columns))
            raise undefined(self.formula, list(terms), len(np.unique(rows)))
        return matrix

    def _lone_conditions(self, values: dict[str, object]) -> list[str]:
        """Warn where R gives each side of a condition a column, and this engine only one side."""
        if self._only_numbers or ENGINES[self.formula.engine].codes_conditions:
            return []
        present = {frozenset(term) for term in self.formula.terms}
        return [
            f"In {self.formula.quoted}, the term {term_label(term)} acts only where "
            f"{factor.label} is true, while R and patsy let it act on both sides. For that write "
            f"C({factor.label}). To keep this fit, write as.numeric({factor.label})."
            for term in self.formula.terms
            for factor in term
            if getattr(values.get(self._codes[factor]), "dtype", None) == np.dtype(bool)
            and frozenset(term) - {factor} not in present
        ]

    def has_categories(self, name: str) -> bool:
        """Whether a column is categorical, by its type or because it is only used as such."""
        return self.columns[name].is_categorical or self.formula.right_uses[name] is Use.CATEGORY

    def categories(self) -> Iterator[tuple[str, set[str], pd.Series]]:
        """Each categorical factor: a name for it, the data's columns in it, and its values."""
        values = (
            self._parts.values(self.columns, self.rows, self._categorical)
            if self._categorical
            else {}
        )
        for name, value in values.items():
            factor = self._parts.factor(name)
            (alias, column), *others = (used := self.formula.names_in(factor)).items()
            is_column = not others and self.has_categories(alias)
            yield column if is_column else factor.label, set(used.values()), value

    def as_if(self, row: int, names: set[str]) -> DesignMatrix:
        """The design if every row had the values that ``row`` has in the named columns."""
        return self.with_values_of(dict.fromkeys(names, row))

    def with_number(self, name: str, number: float) -> DesignMatrix:
        """The design if every row had this number in the named column."""
        columns = dict(self.columns)
        for alias, column in columns.items():
            if self.formula.aliases.columns[alias] == name:
                if self.has_categories(alias):
                    raise InputError(
                        f"{name!r} is a dose, but {self.formula.quoted} takes it as categories. "
                        f"Write a spline such as rcs({name}, 4), or leave doses out."
                    )
                is_whole = column.values.dtype.kind == "i" and float(number).is_integer()
                values = np.full(self.rows, int(number) if is_whole else float(number))
                columns[alias] = replace(column, values=values)
        return self.on(columns, self.rows)

    def with_values_of(self, rows: Mapping[str, int]) -> DesignMatrix:
        """The design if, in each named column, every row had the value of the row given for it."""
        columns = dict(self.columns)
        for alias, column in columns.items():
            if (name := self.formula.aliases.columns[alias]) in rows:
                columns[alias] = column.take(
                    np.broadcast_to(rows[name], self.rows), keep_levels=True
                )
        matrix = self.on(columns, self.rows)
        if not self.cross_fitted_columns:
            return matrix
        is_cross_fitted = np.arange(len(self.names)) >= matrix.shape[1]
        return with_columns(matrix, as_dense(take_columns(self.matrix, is_cross_fitted)))

    @property
    def is_plain(self) -> bool:
        """Whether each term is a product of columns, with nothing computed."""
        return all(factor.name for factor in self.formula.factors)

    def changed_terms(self, matrix: DesignMatrix, rows: Rows) -> list[str]:
        """The terms in which ``matrix`` differs from some of the design's own rows."""
        changed = differing_columns(self.on_rows(rows), matrix, _ROUNDING)
        return list(dict.fromkeys(self.terms[i] for i in np.flatnonzero(changed)))
