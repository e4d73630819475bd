"""A look at a formula's factors before an engine builds the design.

It finds the rows on which a transform is undefined, before they can reach a spline's knots, and
how wide the design would be, before it is made.
"""

import ast
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.errors import InputError, counted
from qtecpm.formula.engines import ENGINES, STATELESS
from qtecpm.formula.parsing import Formula, is_category
from qtecpm.numerics.arrays import Array

_SIZE_KEYWORDS = ("df", "k", "degree")


def evaluate(formula: Formula, tree: ast.expr, data: dict[str, Any]) -> Any:
    """The value of an expression that needs no engine."""
    if isinstance(tree, ast.Name) and tree.id in data:
        return data[tree.id]
    names = {**STATELESS, **formula.captured, **data}
    with formula.running(ast.unparse(tree)):
        return eval(compile(ast.Expression(tree), "<formula>", "eval"), names)


def _needs_engine(formula: Formula, tree: ast.AST) -> bool:
    functions = ENGINES[formula.engine].functions()
    for name in (node.id for node in ast.walk(tree) if isinstance(node, ast.Name)):
        if name in formula.captured:
            marks = ("__is_stateful_transform__", "__patsy_stateful_transform__")
            if any(hasattr(formula.captured[name], mark) for mark in marks):
                return True
        elif name in functions and name not in STATELESS:
            return True
    return False


def _inputs(formula: Formula, tree: ast.AST, data: dict[str, Any]) -> Iterator[ast.expr]:
    """The largest parts of an expression that use data and need no engine."""
    if not any(isinstance(node, ast.Name) and node.id in data for node in ast.walk(tree)):
        return
    if isinstance(tree, ast.expr) and not _needs_engine(formula, tree):
        yield tree
    else:
        for child in ast.iter_child_nodes(tree):
            yield from _inputs(formula, child, data)


def _stated_columns(formula: Formula, tree: ast.expr) -> int:
    """The size argument of a spline or polynomial."""
    if not isinstance(tree, ast.Call) or is_category(tree) or not _needs_engine(formula, tree):
        return 1
    sizes = [*tree.args[1:2], *(k.value for k in tree.keywords if k.arg in _SIZE_KEYWORDS)]
    values = [
        size.value if isinstance(size, ast.Constant) else formula.captured.get(ast.unparse(size))
        for size in sizes
    ]
    return max((value for value in values if isinstance(value, int)), default=1)


def screen(formula: Formula, data: dict[str, Any], rows: int) -> dict[str, Array]:
    """Refuse a design that is too large. Returns each transform's rows without a value."""
    undefined: dict[str, Any] = {}
    widths = {}
    for code in formula.factors:
        tree = formula.trees[code]
        widths[code] = _stated_columns(formula, tree)
        if code in data and data[code].ndim == 1 and data[code].dtype.kind in "biuf":
            continue
        for part in _inputs(formula, tree, data):
            value = evaluate(formula, part, data)
            if np.shape(value)[:1] != (rows,):
                continue
            kind = value.dtype.kind if hasattr(value, "dtype") else "f"
            if np.ndim(value) > 1:
                widths[code] *= np.shape(value)[1]
            elif is_category(tree) or kind not in "biuf":
                with formula.running(code):
                    widths[code] *= pd.Series(value).nunique()
            if not isinstance(part, ast.Name):
                name = formula.aliases.decode(ast.unparse(part))
                undefined[name] = np.asarray(pd.isna(value)).reshape(rows, -1).any(axis=1)
                if kind == "f":
                    refuse_infinite(np.asarray(value), name)
    _refuse_wide(formula, widths, rows)
    return undefined


def refuse_infinite(values: Any, name: str) -> None:
    """Raise if an array of floats has an infinite value."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "f" and np.isinf(values).any():
        raise InputError(
            f"{name!r} is infinite in {counted(int(np.isinf(values).sum()), 'row')}. Correct "
            "these values or the transform that makes them, or set them to missing."
        )


def _refuse_wide(formula: Formula, widths: dict[str, int], rows: int) -> None:
    sizes = {term: math.prod(widths[factor] for factor in term) for term in formula.terms}
    # Categorical main effects lose a column to the intercept.
    columns = sum(max(size - (len(term) == 1), 1) for term, size in sizes.items() if term)
    if columns > limits.DESIGN_COLUMNS or columns * rows > limits.DESIGN_CELLS:
        widest = max(sizes, key=sizes.__getitem__)
        raise InputError(
            f"{formula.argument}={formula.text!r} would make about {columns:,} columns for "
            f"{rows:,} rows, {sizes[widest]:,} of them from "
            f"{formula.aliases.decode(':'.join(widest))}. The limits are "
            f"{limits.DESIGN_COLUMNS:,} columns and {limits.DESIGN_CELLS:,} cells. Drop the term "
            "or merge its levels; for an identifier, use cov_kwds={'groups': ...} instead."
        )
