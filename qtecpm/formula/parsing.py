"""A formula resolved against the data: its terms, columns and other names."""

import ast
import builtins
import math
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from qtecpm.arguments import suggestion
from qtecpm.data.frames import no_such_column
from qtecpm.data.uses import Use
from qtecpm.errors import InputError, QtecpmError, warn
from qtecpm.formula.algebra import Expansion
from qtecpm.formula.engines import ENGINES
from qtecpm.formula.environment import Captured
from qtecpm.formula.expressions import Expression, called_name, is_condition, read_expression
from qtecpm.formula.r import functions as r
from qtecpm.formula.syntax import Aliases, backtick_advice, quoted, split
from qtecpm.formula.translation import AS_GIVEN, LEARNT, Translator, r_name
from qtecpm.phrases import listing

_ABSENT = object()


@contextmanager
def users_code(what: str, aliases: Aliases, heard: list[str] | None = None) -> Iterator[None]:
    """Run an engine or the caller's code, turning its errors and warnings into ours.

    Warnings are added to ``heard`` if there is such a list, and else given at once.
    """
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
            message = f"{what} gave a warning: {str(warning.message).rstrip('.')}."
            (warn if heard is None else heard.append)(aliases.decode(message))


def is_category(node: ast.AST) -> bool:
    """Whether an expression is ``C(...)``."""
    function = getattr(node, "func", None)
    return getattr(function, "id", "") == "C" and bool(getattr(node, "args", ()))


def names_of(tree: ast.AST) -> list[str]:
    """The names in an expression, each once."""
    if isinstance(tree, ast.Name):
        return [tree.id]
    return list(dict.fromkeys(node.id for node in ast.walk(tree) if isinstance(node, ast.Name)))


@dataclass(frozen=True, eq=False)
class Factor:
    """One expression of a formula. ``tree`` is its translation, and ``source`` its aliased text."""

    label: str
    source: str
    tree: ast.expr

    @property
    def name(self) -> str | None:
        """The name in the code, if the factor is a column and nothing more."""
        return self.tree.id if isinstance(self.tree, ast.Name) else None


# A term is the product of its factors. The intercept has none.
Term: TypeAlias = tuple[Factor, ...]


def term_label(term: Term) -> str:
    """A term as it is written."""
    return ":".join(factor.label for factor in term)


@dataclass
class Formula:
    """One parsed formula. In its code, columns may have aliases."""

    text: str
    argument: str
    engine: str
    aliases: Aliases
    left: Factor
    # Each term, with the number that multiplies it, as in formulaic's 2:x.
    terms: dict[Term, float]
    # Warnings about how it is written.
    doubts: list[str]
    captured: Captured = field(default_factory=Captured)
    # The caller's arrays with one value a row, which are treated as columns.
    outside: dict[str, Any] = field(default_factory=dict)

    @property
    def quoted(self) -> str:
        """The formula as messages show it."""
        return quoted(self.argument, self.text)

    @property
    def response(self) -> str:
        """The left side as the user wrote it, or just the column's name."""
        return self.aliases.columns.get(self.left.name or "") or self.left.label

    @cached_property
    def factors(self) -> list[Factor]:
        """The distinct factors of the right side."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    def names_in(self, *factors: Factor) -> dict[str, str]:
        """The columns in the given factors, by their name in the code."""
        names = (name for factor in factors for name in names_of(factor.tree))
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
                f"The {role} {listing(found)} is on the right side of {self.quoted}. Remove it: "
                f"only variables that come before the {role} belong there."
            )

    def uses(self, *factors: Factor) -> dict[str, Use]:
        """How the given factors need each of their columns to be read."""
        plain: set[str] = set()
        for factor in factors:
            nodes = list(ast.walk(factor.tree))
            wrapped = [argument for node in nodes for argument in _taken_as_categories(node)]
            plain.update(n.id for n in nodes if isinstance(n, ast.Name) and n not in wrapped)
        uses = {n: Use.COVARIATE if n in plain else Use.CATEGORY for n in self.names_in(*factors)}
        return uses | {name: Use.AS_GIVEN for name in uses if name.startswith(AS_GIVEN)}

    @cached_property
    def right_uses(self) -> dict[str, Use]:
        """``uses`` of the whole right side."""
        return self.uses(*self.factors)

    @cached_property
    def multiplied(self) -> Collection[str]:
        """The columns in products and powers, where whole numbers overflow without a word."""
        factors = (x for x in (self.left, *self.factors) if re.search(r"\*|square|pow", x.source))
        return set(self.names_in(*factors))

    def running(
        self, label: str | None = None, heard: list[str] | None = None
    ) -> AbstractContextManager[None]:
        """A context in which to evaluate this formula, or the part of it with this label."""
        part = "" if label is None else f"{label} in "
        return users_code(part + self.quoted, self.aliases, heard)


def _taken_as_categories(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Call) and (is_category(node) or r_name(node) in r.CATEGORICAL):
        return node.args if r_name(node) == "interaction" else node.args[:1]
    return []


def parse(
    text: Any, argument: str, engine: str, frame: pd.DataFrame, environment: Mapping[str, Any]
) -> Formula:
    """Parse ``text``, and find each name in the data or among the caller's variables."""
    sides = split(text, argument)
    known = dict.fromkeys(name for name in frame.columns if isinstance(name, str))
    try:
        formula, written = _Reader(text, argument, engine, frame, environment).read(*sides, known)
        for factor in (formula.left, *written):
            _resolve(formula, factor, frame, environment)
    except InputError as error:
        advice = backtick_advice(text, known)
        if not advice:
            raise
        raise InputError(f"{error}{advice}") from None
    return formula


class _Reader:
    """Turns the two sides of one formula into factors and terms."""

    def __init__(
        self,
        text: str,
        argument: str,
        engine: str,
        frame: pd.DataFrame,
        environment: Mapping[str, Any],
    ) -> None:
        self._text, self._argument, self._engine, self._frame = text, argument, engine, frame
        self._aliases = Aliases()
        self._translator = Translator(self._aliases, frame, environment, self._functions)

    @property
    def _functions(self) -> Mapping[str, Any]:
        return ENGINES[self._engine].functions()

    def read(
        self, left: str, right: str, known: Mapping[str, None]
    ) -> tuple[Formula, list[Factor]]:
        """The formula, and all factors on its right, also those that a minus took out."""
        aliases, reserved = self._aliases, {"Intercept", *self._functions}
        with users_code(quoted(self._argument, self._text), aliases):
            left = aliases.encode(re.sub(r"^\{(.*)\}$", r"I(\1)", left), known, reserved)
            right = aliases.encode(right, known, reserved)
            response = self._response(left)
            expansion = Expansion(right, self._expression)
            numbers = {x: number for x in expansion.factors if (number := _as_number(x))}
            factors = {x: self._factor(x) for x in expansion.factors if x not in numbers}
            terms: dict[Term, float] = {}
            for written in expansion.terms:
                term = tuple(factors[x] for x in written if x in factors)
                if written and not term:
                    raise InputError(f"{written[0].source} is no term. For arithmetic write I()")
                terms.setdefault(term, math.prod(numbers.get(x, 1.0) for x in written))
        where = quoted(self._argument, self._text)
        doubts = [aliases.decode(f"In {where}, {doubt}") for doubt in expansion.doubts]
        doubts += self._translator.doubts
        formula = Formula(
            self._text, self._argument, self._engine, aliases, response, terms, doubts
        )
        return formula, list(factors.values())

    @cached_property
    def _booleans(self) -> set[str]:
        """The names in the code of the columns that are true or false."""
        columns = {name for name, dtype in self._frame.dtypes.items() if dtype.kind == "b"}
        return {name for name, column in self._aliases.columns.items() if column in columns}

    def _parsed(self, source: str) -> Expression:
        return read_expression(source, () if source.isidentifier() else self._booleans)

    def _expression(self, source: str) -> Expression:
        if source.startswith("{") and source.endswith("}"):
            return self._parsed(source[1:-1].strip())
        expression = self._parsed(source)
        tree = expression.tree
        if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr | ast.BitXor):
            sides = (tree.left, tree.right)
            if not all(isinstance(x, ast.Call) or is_condition(x, self._booleans) for x in sides):
                raise InputError(
                    f"random effects and parts such as ({source}) are not supported. "
                    f"{r.CLUSTER_ADVICE}, or write factor() for fixed effects. For 'or' write "
                    f"I({source})"
                    if isinstance(tree.op, ast.BitOr)
                    else f"the order of interactions in {source} must be a whole number. For a "
                    f"power write I({source})"
                )
        return expression

    def _factor(self, expression: Expression, spacing: str | None = None) -> Factor:
        label = expression.source
        if not label.isidentifier():
            engine = ENGINES[spacing or self._engine]
            label = engine.label(label) if expression.is_python else " ".join(label.split())
        tree = self._translator.translate(expression)
        return Factor(self._aliases.decode(label), expression.source, tree)

    def _response(self, source: str) -> Factor:
        expression = self._parsed(source)
        tree = expression.tree
        if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
            raise InputError(
                f"its left side must be one variable. For arithmetic write I({source})"
            )
        # A treatment is categorical, and an outcome ordered, without being told.
        if isinstance(tree, ast.Call) and tree.args:
            name = called_name(tree)
            is_bare_factor = name in ("factor", "as.factor") and len(tree.args + tree.keywords) == 1
            if is_category(tree) or (is_bare_factor and not self._translator.is_callers(name)):
                expression = self._parsed(written_part(source, tree.args[0]))
        return self._factor(expression, spacing="formulaic")


def _as_number(expression: Expression) -> float | None:
    value = expression.tree.value if isinstance(expression.tree, ast.Constant) else None
    return value if isinstance(value, int | float) else None


def written_part(source: str, node: ast.expr) -> str:
    """The text of ``source`` that one node of its tree stands for."""
    span = getattr(node, "col_offset", None), getattr(node, "end_col_offset", None)
    return source.encode()[slice(*span)].decode()


def _has_rows(value: Any, rows: int) -> bool:
    if isinstance(value, list | tuple):
        return len(value) == rows
    shape = getattr(value, "shape", ())
    return isinstance(shape, tuple) and shape[:1] == (rows,)


def _resolve(
    formula: Formula, factor: Factor, frame: pd.DataFrame, names: Mapping[str, Any]
) -> None:
    """Find where each name in one factor comes from."""
    if formula.aliases.columns.get(factor.name or "") in frame.columns:
        return
    nodes = list(ast.walk(factor.tree))
    called = {n.func.id for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)}
    bound = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    functions = ENGINES[formula.engine].functions()
    where = formula.quoted
    for name in names_of(factor.tree):
        column, is_whole = formula.aliases.columns.get(name, name), name == factor.name
        is_column = name in formula.aliases.columns and column in frame.columns
        if is_column or name in bound or name in r.R_NAMES or name == LEARNT:
            continue
        value = names.get(column, _ABSENT)
        # One engine's transform would not remember its knots under the other.
        library = str(getattr(value, "__module__", "")).partition(".")[0] in ENGINES
        if (name in called and not callable(value)) or (library and name in functions):
            value = _ABSENT
        if isinstance(value, pd.DataFrame) and not is_whole:
            raise InputError(
                f"{where} reaches into the frame {name!r}. Name columns of data instead."
            )
        if _has_rows(value, len(frame)):
            formula.aliases.columns[name], formula.outside[column] = column, value
        elif is_whole and np.ndim(value):
            raise InputError(
                f"{where} names the variable {name!r}, which has {len(value):,} values where "
                f"the data have {len(frame):,} rows. Make it a column of the data."
            )
        elif is_whole or name in formula.aliases.columns:
            raise no_such_column(column, frame, where)
        elif value is not _ABSENT:
            formula.captured[name] = value
        elif name not in functions and not hasattr(builtins, name):
            if name not in called:
                dotted = re.search(rf"\b{name}(\.\w+)+\b(?!\()", factor.source)
                raise no_such_column(dotted[0] if dotted else name, frame, where)
            raise InputError(
                f"{where} calls {name}(), which is not defined."
                f"{suggestion(name, [*functions, *r.FUNCTIONS])} Define it before the call, or "
                "pass it in eval_env."
            )
