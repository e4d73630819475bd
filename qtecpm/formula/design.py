"""A design matrix that remembers its knots and levels."""

import ast
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.errors import InputError, counted, listing
from qtecpm.formula.columns import Column, Use, clean
from qtecpm.formula.engines import ENGINES
from qtecpm.formula.frames import as_frame, named_column
from qtecpm.formula.parsing import Formula, is_category
from qtecpm.formula.screening import refuse_infinite, screen
from qtecpm.numerics.arrays import Array, Rows

_LARGEST = 1e100


def as_variables(formula: Formula, columns: dict[str, Column], codes: list[str]) -> dict[str, Any]:
    """The columns in the form that the given expressions should see."""
    bare = [tree for tree in map(formula.trees.__getitem__, codes) if not _computes(tree)]
    computed = [code for code in codes if formula.trees[code] not in bare]
    in_products = formula.names_in(
        *(c for c in computed if "*" in c or "square" in c or "pow" in c)
    )
    variables = {}
    for name, column in columns.items():
        values = column.values
        if column.is_text and name in formula.names_in(*computed):
            values = np.asarray(values, dtype=object)
        elif values.dtype.kind == "i" and name in in_products:
            # Integer products overflow without a word.
            values = values.astype(float)
        variables[name] = values if values.ndim > 1 else pd.Series(values, copy=bool(computed))
    return variables


def _computes(tree: Any) -> bool:
    if is_category(tree) and not any(keyword.arg == "levels" for keyword in tree.keywords):
        tree = tree.args[0]
    return not isinstance(tree, ast.Name)


class Design:
    """The right side of a formula on the complete rows.

    ``matrix`` has no intercept column. ``names`` and ``terms`` have an entry for each column.
    """

    def __init__(self, formula: Formula, columns: dict[str, Column], rows: int) -> None:
        self.formula, self.columns, self.rows = formula, columns, rows
        self.has_intercept = () in formula.terms
        self._state: Any = None
        self.is_plain = self._only_numeric_columns()
        if self.is_plain:
            terms = sorted(filter(None, formula.terms), key=len)
            names = [":".join(term) for term in terms]
            matrix = self._multiply(columns, rows)
        else:
            matrix, names, terms = self._build()
        self.names = [formula.aliases.decode(name) for name in names]
        self.terms = [formula.aliases.decode(":".join(term)) for term in terms]
        self.matrix = self._finite(matrix)

    def __getstate__(self) -> dict[str, Any]:
        # An engine's state may not pickle. It is learnt again from the columns when needed.
        return {**self.__dict__, "_state": None}

    def _only_numeric_columns(self) -> bool:
        """Whether each term is a product of numeric columns, which needs no engine."""
        numeric = {
            name
            for name, column in self.columns.items()
            if column.values.dtype.kind in "if" and column.values.ndim == 1
        }
        scaled = re.search(r"(?<!\w)\d[\d.]*\s*:|:\s*\d", self.formula.right)
        return numeric.issuperset(self.formula.factors) and not scaled

    def _multiply(self, columns: dict[str, Column], rows: int) -> Array:
        terms = sorted(filter(None, self.formula.terms), key=len)
        matrix = np.ones((rows, len(terms)))
        with np.errstate(over="ignore", invalid="ignore"):
            for position, term in enumerate(terms):
                for factor in term:
                    matrix[:, position] *= columns[factor].values
        return matrix

    def _inputs(self, columns: dict[str, Column], rows: int) -> tuple[pd.DataFrame, dict[str, Any]]:
        variables = as_variables(self.formula, columns, self.formula.factors)
        matrices = {name: values for name, values in variables.items() if values.ndim > 1}
        vectors = {name: values for name, values in variables.items() if values.ndim == 1}
        frame = pd.DataFrame(vectors, index=pd.RangeIndex(rows), copy=False)
        return frame, {**self.formula.namespace(), **matrices}

    def _build(self) -> tuple[Array, list[str], list[tuple[str, ...]]]:
        formula = self.formula
        with formula.running():
            built = ENGINES[formula.engine].build(
                formula.right, *self._inputs(self.columns, self.rows)
            )
        slopes = [i for i, term in enumerate(built.terms) if term]
        self._state = built.state, slopes
        names, terms = [built.names[i] for i in slopes], [built.terms[i] for i in slopes]
        return built.matrix.take(slopes, axis=1), names, terms

    def _apply(self, columns: dict[str, Column], rows: int) -> Array:
        if self.is_plain:
            return self._finite(self._multiply(columns, rows))
        if self._state is None:
            self._build()
        state, slopes = self._state
        with self.formula.running():
            matrix = ENGINES[self.formula.engine].rebuild(state, *self._inputs(columns, rows))
        return self._finite(matrix.take(slopes, axis=1))

    def _finite(self, matrix: Array) -> Array:
        if matrix.size and not -_LARGEST < matrix.min() <= matrix.max() < _LARGEST:
            bad = ~(np.abs(matrix) < _LARGEST)
            terms = dict.fromkeys(np.array(self.terms)[bad.any(axis=0)].tolist())
            raise InputError(
                f"{listing(terms)} in {self.formula.argument}={self.formula.text!r} is undefined "
                f"or beyond {_LARGEST:g} in {counted(int(bad.any(axis=1).sum()), 'row')}. "
                "Change the term, or compute it as a column first."
            )
        return matrix

    def has_categories(self, name: str) -> bool:
        """Whether a column is categorical, by its type or because it is only inside ``C()``."""
        return self.columns[name].is_categorical or self.formula.use_of(name) is Use.CATEGORY

    def as_if(self, row: int, names: set[str]) -> Array:
        """The design if every row had the values that ``row`` has in the named columns."""
        same = np.broadcast_to(row, self.rows)
        columns = {
            name: column.take(same, keep_levels=True)
            if self.formula.aliases.columns[name] in names
            else column
            for name, column in self.columns.items()
        }
        return self._apply(columns, self.rows)

    def for_new_rows(self, data: Any) -> tuple[Array, Array, pd.Index]:
        """The design of the complete rows of ``data``, which rows those are, and the index."""
        self._require_rowwise()
        if isinstance(data, pd.Series | dict) and not any(map(np.ndim, dict(data).values())):
            data = {name: [value] for name, value in data.items()}
        frame = as_frame(data, "exog")
        columns = {name: self._new_column(frame, name) for name in self.columns}
        complete = np.ones(len(frame), dtype=bool)
        for column in columns.values():
            complete &= ~column.missing

        def kept() -> dict[str, Column]:
            return {name: c.take(complete, keep_levels=True) for name, c in columns.items()}

        if complete.any():
            variables = as_variables(self.formula, kept(), self.formula.factors)
            undefined = screen(self.formula, variables, int(complete.sum()))
            complete[complete] = ~np.any([*undefined.values()], axis=0)
        rows = int(complete.sum())
        matrix = self._apply(kept(), rows) if rows else self.matrix[:0]
        return matrix, complete, frame.index

    def _require_rowwise(self) -> None:
        """A term such as ``x - x.mean()`` would silently mean something else on other rows."""
        for row in {0, self.rows - 1}:
            alone = {
                k: c.take(slice(row, row + 1), keep_levels=True) for k, c in self.columns.items()
            }
            changed = self.changed_terms(self._apply(alone, 1), slice(row, row + 1))
            if changed:
                raise InputError(
                    f"{listing(changed)} depends on the other rows, so new rows cannot be "
                    "predicted. Use center() or standardize(), or compute it as a column."
                )

    def changed_terms(self, matrix: Array, rows: Rows) -> list[str]:
        """The terms in which ``matrix`` differs from some of the design's own rows."""
        own = self.matrix[rows]
        changed = (np.abs(matrix - own) > 1e-9 * (1 + np.abs(own))).any(axis=0)
        return list(dict.fromkeys(self.terms[i] for i in np.flatnonzero(changed)))

    def _new_column(self, frame: pd.DataFrame, name: str) -> Column:
        fitted, label = self.columns[name], self.formula.aliases.columns[name]
        series = named_column(frame, label, "The fitted formula")
        if not self.has_categories(name):
            column = clean(series, label, Use.NUMBER)
            refuse_infinite(column.values, label)
            return column
        levels = (
            fitted.values.categories
            if fitted.is_categorical
            else pd.Index(np.unique(fitted.values))
        )
        # Text such as "1" matches the level "1" if there is one, and else the level 1.
        codes = levels.astype(object).get_indexer(series.astype(object))
        column = clean(series, label, Use.CATEGORY)
        given = np.asarray(column.values, dtype=object)
        codes = np.where(codes < 0, levels.astype(object).get_indexer(given), codes)
        unseen = (codes < 0) & ~column.missing
        if unseen.any():
            raise InputError(
                f"{label!r} has levels that the model was not fitted with: "
                f"{listing(pd.unique(given[unseen]))}. It knows {listing(levels, 12)}."
            )
        if fitted.is_categorical:
            values = pd.Categorical.from_codes(codes, dtype=fitted.values.dtype)
        else:
            values = levels.to_numpy()[codes]
        return replace(fitted, values=values, missing=codes < 0)
