"""Running a formula's expressions on columns. Only an engine's own transforms are left to it."""

import ast
import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.data.columns import Column
from qtecpm.data.containers import EXACT_FLOATS
from qtecpm.errors import InputError
from qtecpm.formula.engines import ENGINES, STATELESS
from qtecpm.formula.parse.expressions import called_name, is_category, names_of, written_part
from qtecpm.formula.parse.terms import Factor, Formula
from qtecpm.formula.parse.translation import PYTHON_SCOPES, STATE, r_name
from qtecpm.formula.r import functions as r
from qtecpm.formula.r.values import State
from qtecpm.numerics.arrays import Array

# Whole numbers below this are too small for any likely function to overflow on.
_SMALL = 7
# How formulaic and patsy mark a function that remembers the rows that it was fitted to.
_TRANSFORM_MARKS = ("__is_stateful_transform__", "__patsy_stateful_transform__")


def is_foreign(tree: ast.expr) -> bool:
    """Whether an expression runs code that we do not know to work row by row."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and not r_name(node):
            name = called_name(node)
            # The "np" of np.log(x).
            owner = getattr(getattr(node.func, "value", None), "id", "")
            is_ufunc = isinstance(getattr(np, name, None), np.ufunc) or name == "where"
            if not (name == "I" or is_category(node) or (owner == "np" and is_ufunc)):
                return True
        elif r_name(node) == "[" or (
            isinstance(node, ast.Subscript | ast.MatMult) and names_of(node) != [STATE]
        ):
            return True
    return False


def _series(column: Column, as_floats: bool) -> pd.Series | Array:
    """A column as expressions see it, with NaN where it is missing."""
    values = column.values
    if values.ndim > 1:
        return values
    if column.is_text:
        return pd.Series(np.asarray(values, dtype=object), dtype=object)
    if values.dtype.kind == "i" and as_floats:
        values = values.astype(float)
    if values.dtype.kind in "bif" and column.missing.any():
        values = values.astype(object if values.dtype.kind == "b" else float)
        values[column.missing] = np.nan
    return pd.Series(values, copy=True)


def _agree(first: object, second: object) -> bool:
    try:
        return np.allclose(np.asarray(first, float), np.asarray(second, float), equal_nan=True)
    except (TypeError, ValueError):
        return True


class States(dict[str, State]):
    """By call, such as "ns 2". ``counts`` are the frequency weights of the rows to learn from."""

    counts: Array | None = None

    def __missing__(self, call: str) -> State:
        return self.setdefault(call, State(self.counts))


class Evaluator:
    """Evaluates the expressions of one formula, and keeps what their functions learn.

    ``heard`` collects their warnings. When it is None, they are given at once.
    """

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.state = States()
        self.heard: list[str] | None = []

    def trial(self) -> "Evaluator":
        """A copy whose learning and warnings are thrown away."""
        other = Evaluator(self.formula)
        other.state = copy.deepcopy(self.state)
        return other

    def namespace(self) -> dict[str, object]:
        """All that the code may name, but for columns and an engine's transforms."""
        return {**STATELESS, **r.NAMESPACE, **self.formula.captured, STATE: self.state}

    def needs_engine(self, tree: ast.AST) -> bool:
        """Whether an expression names one of an engine's own transforms."""
        captured, functions = self.formula.captured, ENGINES[self.formula.engine].functions()
        for name in names_of(tree):
            if name in captured:
                if any(hasattr(captured[name], mark) for mark in _TRANSFORM_MARKS):
                    return True
            elif name in functions and name not in STATELESS:
                return True
        return False

    def parts(self, tree: ast.AST, within_bases: bool = False) -> Iterator[ast.expr]:
        """The largest parts of an expression that use columns and need no engine.

        ``within_bases`` looks inside splines and polynomials too.
        """
        if not self.formula.aliases.columns.keys() & names_of(tree):
            return
        opened = within_bases and any(r_name(node) in r.BASES for node in ast.walk(tree))
        if isinstance(tree, ast.expr) and not opened and not self.needs_engine(tree):
            yield tree
        elif isinstance(tree, PYTHON_SCOPES):
            yield from (n for n in ast.walk(tree) if self._is_column(n) and isinstance(n, ast.expr))
        else:
            for child in ast.iter_child_nodes(tree):
                yield from self.parts(child, within_bases)

    def _is_column(self, node: ast.AST) -> bool:
        return isinstance(node, ast.Name) and node.id in self.formula.aliases.columns

    def label(self, factor: Factor, part: ast.expr) -> str:
        """A part of a factor, as it was written."""
        if part is factor.tree:
            return factor.label
        return self.formula.aliases.decode(written_part(factor.source, part))

    def run(self, factor: Factor, tree: ast.expr, variables: Mapping[str, object]) -> Any:
        """The value of a part of ``factor``."""
        with self.formula.running(factor.label, self.heard):
            code = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
            return eval(code, {**self.namespace(), **variables})

    def variables(
        self, factor: Factor, part: ast.expr, columns: Mapping[str, Column]
    ) -> dict[str, pd.Series]:
        """The columns of a part. Whole numbers become floats where they could overflow."""
        variables: dict[str, pd.Series] = {
            name: _series(columns[name], name in self.formula.multiplied)
            for name in names_of(part)
            if name in columns
        }
        whole = {
            name: values
            for name, values in variables.items()
            if values.dtype.kind == "i" and np.abs(values).max() < EXACT_FLOATS
        }
        if not whole or not any(isinstance(n, ast.Call) and not r_name(n) for n in ast.walk(part)):
            return variables

        def same_as_floats(numbers: dict[str, pd.Series]) -> bool:
            floats = {name: values.astype(float) for name, values in numbers.items()}
            try:
                both = [self.trial().run(factor, part, variables | x) for x in (numbers, floats)]
            except InputError:
                return True
            return _agree(*both)

        # A function that tells the two apart on small numbers too does so on purpose.
        if same_as_floats(whole) or not same_as_floats({k: v % _SMALL for k, v in whole.items()}):
            return variables
        return variables | {name: values.astype(float) for name, values in whole.items()}

    def value(self, factor: Factor, part: ast.expr, columns: Mapping[str, Column]) -> Any:
        """The value of a part on the given columns."""
        return self.run(factor, part, self.variables(factor, part, columns))
