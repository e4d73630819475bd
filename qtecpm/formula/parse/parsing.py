"""Reading a formula's text into factors and terms."""

import ast
import math
import re
from collections.abc import Mapping
from functools import cached_property

import pandas as pd

from qtecpm.errors import InputError
from qtecpm.formula.engines import ENGINES
from qtecpm.formula.parse.algebra import Expansion
from qtecpm.formula.parse.expressions import (
    Expression,
    called_name,
    is_category,
    is_condition,
    read_expression,
    written_part,
)
from qtecpm.formula.parse.names import resolve_names
from qtecpm.formula.parse.running import users_code
from qtecpm.formula.parse.syntax import Aliases, backtick_advice, quoted, split
from qtecpm.formula.parse.terms import Factor, Formula, Term
from qtecpm.formula.parse.translation import Translator
from qtecpm.formula.r import functions as r


def parse(
    text: object,
    argument: str,
    engine: str,
    frame: pd.DataFrame,
    environment: Mapping[str, object],
    left_of: Formula | None = None,
    allows_censoring: bool = False,
) -> Formula:
    """Parse ``text``, and find each name in the data or among the caller's variables.

    With ``left_of``, the text is one-sided, and borrows that formula's left side.
    """
    left, right = split(text, argument, one_sided=left_of is not None)
    if left_of:
        left = split(left_of.text, left_of.argument)[0]
    assert isinstance(text, str)  # split refuses anything else.
    known = dict.fromkeys(name for name in frame.columns if isinstance(name, str))
    try:
        reader = _Reader(text, argument, engine, frame, environment)
        formula, written = reader.read(left, right, known, allows_censoring or bool(left_of))
        for factor in (formula.left, *written):
            resolve_names(formula, factor, frame, environment)
        if formula.event:
            resolve_names(formula.event, formula.event.left, frame, environment)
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
        environment: Mapping[str, object],
    ) -> None:
        self._text, self._argument, self._engine, self._frame = text, argument, engine, frame
        self._aliases = Aliases()
        self._translator = Translator(self._aliases, frame, environment, self._functions)

    @property
    def _functions(self) -> Mapping[str, object]:
        return ENGINES[self._engine].functions()

    def read(
        self, left: str, right: str, known: Mapping[str, None], allows_censoring: bool
    ) -> tuple[Formula, list[Factor]]:
        """The formula, and all factors on its right, also those that a minus took out."""
        aliases, reserved = self._aliases, {"Intercept", *self._functions}
        where = quoted(self._argument, self._text)
        with users_code(where, aliases):
            left = aliases.encode(re.sub(r"^\{(.*)\}$", r"I(\1)", left), known, reserved)
            right = aliases.encode(right, known, reserved)
            response, event = self._censored_response(left, allows_censoring)
            expansion = Expansion(right, self._expression)
            numbers = {x: number for x in expansion.factors if (number := _as_number(x))}
            factors = {x: self._factor(x) for x in expansion.factors if x not in numbers}
            terms: dict[Term, float] = {}
            for written in expansion.terms:
                term = tuple(factors[x] for x in written if x in factors)
                if written and not term:
                    raise InputError(f"{written[0].source} is no term. For arithmetic write I()")
                terms.setdefault(term, math.prod(numbers.get(x, 1.0) for x in written))
        warnings = [aliases.decode(f"In {where}, {warning}") for warning in expansion.warnings]
        warnings += self._translator.warnings
        formula = Formula(
            self._text, self._argument, self._engine, aliases, response, terms, warnings
        )
        if event:
            formula.event = Formula(
                self._text, self._argument, self._engine, aliases, event, {(): 1}, []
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
                if isinstance(tree.op, ast.BitOr):
                    raise InputError(
                        f"random effects and parts such as ({source}) are not supported. "
                        f"{r.CLUSTER_ADVICE}, or write factor() for fixed effects. For 'or' write "
                        f"I({source})"
                    )
                raise InputError(
                    f"the order of interactions in {source} must be a whole number. For a "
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

    def _censored_response(self, source: str, is_allowed: bool) -> tuple[Factor, Factor | None]:
        """The left side and no event, or the two arguments of Surv(time, event)."""
        call = self._parsed(source).tree
        if not isinstance(call, ast.Call) or called_name(call) != "Surv":
            return self._response(source), None
        if not is_allowed:
            raise InputError(f"Surv() is not supported here. {r.REFUSED['Surv']}")
        named = {keyword.arg: keyword.value for keyword in call.keywords}
        kind, unnamed = getattr(named.pop("type", None), "value", "right"), list(call.args)
        parts = [
            named.pop(name, None) or (unnamed.pop(0) if unnamed else None)
            for name in ("time", "event")
        ]
        if kind != "right" or named or unnamed or parts[0] is None:
            raise InputError(
                "only right censoring is supported, as Surv(time, event), with no start time: not "
                "entry times (left truncation), nor left or interval censoring. For values below "
                "a limit, write '<40', and in cpm() pass detection_limit='each'"
            )
        time, event = (
            self._factor(self._parsed(written_part(source, part)), "formulaic") if part else None
            for part in parts
        )
        assert time is not None
        return time, event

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
