"""A formula resolved against the data: its terms, columns and other names."""

import ast
import builtins
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.arguments import suggestion
from qtecpm.errors import InputError, QtecpmError, listing, warn
from qtecpm.formula.columns import Use
from qtecpm.formula.engines import ENGINES, Term
from qtecpm.formula.environment import Captured
from qtecpm.formula.frames import no_such_column
from qtecpm.formula.syntax import Aliases, split

_ABSENT = object()


@contextmanager
def users_code(what: str, aliases: Aliases) -> Iterator[None]:
    """Run an engine or the caller's code, turning its errors and warnings into ours."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            yield
        except Exception as error:
            cause: BaseException = error
            while cause.__cause__ and not isinstance(cause, QtecpmError):
                cause = cause.__cause__
            reason = str(error if isinstance(cause, KeyError) else cause).partition("\n")[0]
            message = f"{what} cannot be evaluated: {reason.rstrip('.') or type(cause).__name__}."
            raise InputError(aliases.decode(message)) from error
    for warning in caught:
        if warning.category.__name__ == "DataMismatchWarning":
            levels = re.search(r"\{.*\}", str(warning.message))
            raise InputError(
                f"{what} meets categories that it was not given or fitted with: "
                f"{levels[0] if levels else warning.message}. List them, or leave out their rows."
            )
        # Deprecations are between the libraries; undefined values are found and reported later.
        if issubclass(warning.category, UserWarning):
            warn(aliases.decode(f"{what} gave a warning: {warning.message}"))


@lru_cache(maxsize=1024)
def _names(code: str) -> tuple[str, ...]:
    """The names in an expression."""
    nodes = ast.walk(ast.parse(code, mode="eval"))
    return tuple(node.id for node in nodes if isinstance(node, ast.Name))


def is_category(node: ast.AST) -> bool:
    """Whether an expression is ``C(...)``."""
    return isinstance(node, ast.Call) and ast.unparse(node.func) == "C" and bool(node.args)


@dataclass
class Formula:
    """One parsed formula. ``left`` and ``right`` are code, in which columns may have aliases."""

    text: str
    argument: str
    engine: str
    left: str
    right: str
    aliases: Aliases
    terms: tuple[Term, ...] = ()
    # The syntax tree of the left side and of each factor.
    trees: dict[str, ast.expr] = field(default_factory=dict)
    captured: Captured = field(default_factory=Captured)
    # The caller's arrays with one value a row, which are treated as columns.
    outside: dict[str, Any] = field(default_factory=dict)

    @property
    def response(self) -> str:
        """The left side as the user wrote it, or just the column's name."""
        return self.aliases.columns.get(self.left) or self.aliases.decode(self.left)

    @property
    def factors(self) -> list[str]:
        """The distinct factors of the right side."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    def names_in(self, *codes: str) -> dict[str, str]:
        """The columns in the given expressions, by their name in the code."""
        names = (name for code in codes for name in _names(code))
        return {name: self.aliases.columns[name] for name in names if name in self.aliases.columns}

    def on_right(self, other: "Formula") -> list[str]:
        """The columns of ``other``'s left side that this formula has on its right."""
        right = self.names_in(*self.factors).values()
        return [column for column in other.names_in(other.left).values() if column in right]

    def refuse_on_right(self, other: "Formula", role: str) -> None:
        """Raise if the right side holds what ``other`` models.

        A baseline is fine: ``I(after - before) ~ before`` does not give the outcome away.
        """
        found = self.on_right(other)
        if found and len(set(found)) == len(set(other.names_in(other.left).values())):
            raise InputError(
                f"The {role} {listing(found)} is on the right side of "
                f"{self.argument}={self.text!r}. Remove it: only variables that come before the "
                f"{role} belong there."
            )

    def use_of(self, name: str) -> Use:
        """Whether the right side has a column only inside ``C()``."""
        for code in self.factors:
            tree = self.trees[code]
            wrapped = is_category(tree) and ast.unparse(tree.args[0]) == name  # type: ignore[attr-defined]
            if not wrapped and name in self.names_in(code):
                return Use.COVARIATE
        return Use.CATEGORY

    def namespace(self) -> dict[str, Any]:
        """Everything but columns that the code may name."""
        return {**ENGINES[self.engine].functions(), **self.captured}

    def running(self, code: str | None = None) -> Any:
        """A context in which to evaluate this formula, or one expression of it."""
        part = "" if code is None else f"{self.aliases.decode(code)} in "
        return users_code(f"{part}{self.argument}={self.text!r}", self.aliases)


def parse(
    text: Any, argument: str, engine: str, frame: pd.DataFrame, environment: Mapping[str, Any]
) -> Formula:
    """Parse ``text``, and find each name in the data or among the caller's variables."""
    left, right = split(text, argument)
    known = dict.fromkeys(name for name in frame.columns if isinstance(name, str))
    reserved = {"Intercept", *ENGINES[engine].functions()}
    aliases = Aliases()
    left = aliases.encode(re.sub(r"^\{(.*)\}$", r"I(\1)", left), known, reserved)
    formula = Formula(text, argument, engine, left, aliases.encode(right, known, reserved), aliases)
    with formula.running():
        tree = ast.parse(left, mode="eval").body
        if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
            raise InputError(f"its left side must be one variable. For arithmetic write I({left})")
        tree = tree.args[0] if is_category(tree) else tree  # type: ignore[attr-defined]
        formula.left = ast.unparse(tree)
        formula.terms = ENGINES[engine].terms(formula.right)
        formula.trees = {code: ast.parse(code, mode="eval").body for code in formula.factors}
        formula.trees[formula.left] = tree
    for code in formula.trees:
        _resolve(formula, code, frame, environment)
    return formula


def _has_rows(value: Any, rows: int) -> bool:
    if isinstance(value, list | tuple):
        return len(value) == rows
    shape = getattr(value, "shape", ())
    return isinstance(shape, tuple) and shape[:1] == (rows,)


def _resolve(formula: Formula, code: str, frame: pd.DataFrame, names: Mapping[str, Any]) -> None:
    """Find where each name in one expression comes from."""
    if formula.aliases.columns.get(code) in frame.columns:
        return
    nodes = list(ast.walk(formula.trees[code]))
    called = {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}
    bound = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    functions = ENGINES[formula.engine].functions()
    where = f"{formula.argument}={formula.text!r}"
    for name in {node.id for node in nodes if isinstance(node, ast.Name)} - bound:
        column = formula.aliases.columns.get(name, name)
        if name in formula.aliases.columns and column in frame.columns:
            continue
        value = names.get(column, _ABSENT)
        # One engine's transform would not remember its knots under the other.
        library = str(getattr(value, "__module__", "")).partition(".")[0] in ENGINES
        if (name in called and not callable(value)) or (library and name in functions):
            value = _ABSENT
        if isinstance(value, pd.DataFrame) and name != code:
            raise InputError(
                f"{where} reaches into the frame {name!r}. Name columns of data instead."
            )
        if _has_rows(value, len(frame)):
            formula.aliases.columns[name], formula.outside[column] = column, value
        elif name == code and np.ndim(value):
            raise InputError(
                f"{where} names the variable {name!r}, which has {len(value):,} values where "
                f"the data have {len(frame):,} rows. Make it a column of the data."
            )
        elif name == code or name in formula.aliases.columns:
            raise no_such_column(column, frame, where)
        elif value is not _ABSENT:
            formula.captured[name] = value
        elif name not in functions and not hasattr(builtins, name):
            if name not in called:
                dotted = re.search(rf"\b{name}(\.\w+)+\b(?!\()", code)
                raise no_such_column(dotted[0] if dotted else name, frame, where)
            raise InputError(
                f"{where} calls {name}(), which is not defined.{suggestion(name, functions)} "
                "Define it before the call, or pass it in eval_env."
            )
