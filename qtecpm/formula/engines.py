"""formulaic and patsy behind one interface. Each is imported when it is first used."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

from qtecpm.errors import InputError
from qtecpm.formula.splines import DEFAULT_KNOTS, rcs_columns, rcs_knots
from qtecpm.numerics.arrays import Array

# A term is the product of its factors, each a Python expression. The intercept has none.
Term: TypeAlias = tuple[str, ...]


class Built(NamedTuple):
    """A design matrix, with the state that builds it again for other rows."""

    matrix: Array
    names: list[str]
    terms: list[Term]
    state: Any


class Engine(Protocol):
    """What qtecpm needs from a formula library."""

    def terms(self, code: str) -> tuple[Term, ...]:
        """Expand the right side of a formula."""

    def functions(self) -> Mapping[str, Any]:
        """The names that formulas may use without importing them."""

    def build(self, code: str, data: pd.DataFrame, names: dict[str, Any]) -> Built:
        """Make a design, learning knots and levels from ``data``."""

    def rebuild(self, state: Any, data: pd.DataFrame, names: dict[str, Any]) -> Array:
        """Make the design for other rows."""


def _identity(x: Any) -> Any:
    return x


# The same under both engines, and safe to evaluate outside them.
STATELESS = {
    "np": np,
    "I": _identity,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
}


def _rcs(x: Any, k: Any = DEFAULT_KNOTS, _state: Any = None) -> dict[int, Array]:
    values = np.asarray(x, dtype=float)
    if "knots" not in _state:
        _state["knots"] = rcs_knots(values, k)
    return dict(enumerate(rcs_columns(values, _state["knots"]).T))


@lru_cache(maxsize=256)
def _formulaic_formula(code: str) -> Any:
    from formulaic import Formula, SimpleFormula

    formula = Formula(code)
    if not isinstance(formula, SimpleFormula):
        raise InputError("it has several parts. Join terms with +, not | or a second ~")
    return formula


def _formulaic_term(term: Any) -> Term:
    return tuple(f.expr for f in term.factors if f.eval_method.value != "literal")


@cache
def _formulaic_functions() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS, stateful_transform

    return {**TRANSFORMS, **STATELESS, "rcs": stateful_transform(_rcs)}


class Formulaic:
    """The default engine."""

    def terms(self, code: str) -> tuple[Term, ...]:
        return tuple(map(_formulaic_term, _formulaic_formula(code)))

    def functions(self) -> Mapping[str, Any]:
        return _formulaic_functions()

    def build(self, code: str, data: pd.DataFrame, names: dict[str, Any]) -> Built:
        from formulaic.materializers import PandasMaterializer

        made = PandasMaterializer(data, names).get_model_matrix(
            _formulaic_formula(code), output="numpy", na_action="ignore"
        )
        spec = made.model_spec
        terms = [_formulaic_term(part.term) for part in spec.structure for _ in part.columns]
        return Built(np.asarray(made, dtype=float), list(spec.column_names), terms, spec)

    def rebuild(self, state: Any, data: pd.DataFrame, names: dict[str, Any]) -> Array:
        from formulaic.materializers import PandasMaterializer

        return np.asarray(PandasMaterializer(data, names).get_model_matrix(state), dtype=float)


class _PatsyRcs:
    """``rcs`` in patsy's protocol for transforms that remember their data."""

    def __init__(self) -> None:
        self._seen: list[Array] = []

    def memorize_chunk(self, x: Any, k: Any = DEFAULT_KNOTS) -> None:
        self._seen.append(np.asarray(x, dtype=float))
        self._k = k

    def memorize_finish(self) -> None:
        self._knots = rcs_knots(np.concatenate(self._seen), self._k)
        self._seen.clear()

    def transform(self, x: Any, k: Any = DEFAULT_KNOTS) -> Array:
        return rcs_columns(np.asarray(x, dtype=float), self._knots)


@cache
def _patsy_functions() -> dict[str, Any]:
    from patsy import builtins, stateful_transform

    own = {name: getattr(builtins, name) for name in builtins.__all__}
    return {**own, **STATELESS, "rcs": stateful_transform(_PatsyRcs)}


def _patsy_term(term: Any) -> Term:
    return tuple(factor.code for factor in term.factors)


class Patsy:
    """The engine of older statsmodels releases."""

    def terms(self, code: str) -> tuple[Term, ...]:
        from patsy import ModelDesc

        description = ModelDesc.from_formula(code)
        if description.lhs_termlist:
            raise InputError("it has a second ~")
        return tuple(map(_patsy_term, description.rhs_termlist))

    def functions(self) -> Mapping[str, Any]:
        return _patsy_functions()

    def build(self, code: str, data: pd.DataFrame, names: dict[str, Any]) -> Built:
        import patsy

        made = patsy.dmatrix(code, data, patsy.EvalEnvironment([names]), _keep_rows())
        info = made.design_info
        terms = [
            _patsy_term(t) for t, at in info.term_slices.items() for _ in info.column_names[at]
        ]
        # patsy puts categorical terms first; use the order that formulaic and R use.
        written = self.terms(code)
        order = sorted(range(len(terms)), key=lambda i: (len(terms[i]), written.index(terms[i])))
        columns = [info.column_names[i] for i in order]
        return Built(np.asarray(made)[:, order], columns, [terms[i] for i in order], (info, order))

    def rebuild(self, state: Any, data: pd.DataFrame, names: dict[str, Any]) -> Array:
        from patsy import build_design_matrices

        info, order = state
        return np.asarray(build_design_matrices([info], data, _keep_rows())[0])[:, order]


def _keep_rows() -> Any:
    from patsy import NAAction

    return NAAction(on_NA="raise", NA_types=[])


ENGINES: dict[str, Engine] = {"formulaic": Formulaic(), "patsy": Patsy()}
