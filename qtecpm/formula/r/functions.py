"""The table of R's functions and constants that formulas may use, and of those refused."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from qtecpm.formula.r import (
    bsplines,
    cut,
    distributions,
    factors,
    operators,
    polynomials,
    splines,
    subscripts,
    summaries,
    vectors,
)
from qtecpm.formula.r.values import Numbers, Vector, logical, numeric


def _on_numbers(function: Callable[[Numbers], Numbers]) -> Callable[[Vector], Numbers]:
    return lambda x: function(numeric(x))


_MATHEMATICS = {
    **{name: getattr(np, name) for name in ("exp", "exp2", "expm1", "log1p", "log2", "log10")},
    **{name: getattr(np, name) for name in ("sqrt", "sign", "floor", "trunc")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{f}": getattr(np, f"arc{f}") for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ceiling": np.ceil,
    "exp10": special.exp10,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
}

# Each gives one value for all rows.
SUMMARIES: dict[str, Callable[..., object]] = {
    "mean": summaries.mean,
    "median": summaries.median,
    "sd": summaries.standard_deviation,
    "var": summaries.variance,
    "quantile": summaries.quantile,
    "IQR": summaries.interquartile_range,
    "min": summaries.least,
    "max": summaries.greatest,
    "range": summaries.extremes,
}

# Each gives several columns.
BASES: dict[str, Callable[..., object]] = {
    "ns": bsplines.ns,
    "bs": bsplines.bs,
    "rcs": splines.rcs,
    "lsp": splines.lsp,
    "poly": polynomials.poly,
    "pol": polynomials.pol,
}

# Each takes the columns that it is given as categories.
CATEGORICAL: dict[str, Callable[..., object]] = {
    "factor": factors.factor,
    "as.factor": factors.as_factor,
    "ordered": factors.ordered,
    "as.ordered": factors.ordered,
    "droplevels": factors.drop_levels,
    "addNA": factors.add_na,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
}

# Each sees text as text, and a factor with all its levels.
CONVERSIONS: dict[str, Callable[..., object]] = {
    "as.numeric": factors.as_numeric,
    "as.double": factors.as_numeric,
    "as.integer": factors.as_integer,
    "as.character": factors.as_character,
}

FUNCTIONS: dict[str, Callable[..., object]] = {
    **{name: _on_numbers(function) for name, function in _MATHEMATICS.items()},
    **{name: getattr(distributions, name) for name in ("plogis", "qlogis", "pnorm", "qnorm")},
    "is.finite": _on_numbers(np.isfinite),
    **SUMMARIES,
    **BASES,
    **CATEGORICAL,
    **CONVERSIONS,
    "as.logical": vectors.as_logical,
    "c": vectors.combine,
    "seq": vectors.sequence,
    "cut": cut.cut,
    "ifelse": vectors.if_else,
    "is.na": lambda x: pd.isna(x),
    "pmax": vectors.parallel_maximum,
    "pmin": vectors.parallel_minimum,
    "log": vectors.logarithm,
    "round": vectors.rounded,
    "signif": vectors.significant,
    "atan2": lambda y, x: np.arctan2(numeric(y), numeric(x)),
    "xor": lambda x, y: logical(x) ^ logical(y),
    "scale": polynomials.scale,
}

OPERATORS: dict[str, Callable[..., object]] = {
    "^": operators.power,
    "&": operators.both,
    "|": operators.either,
    "!": operators.negation,
    "==": operators.equal,
    "!=": operators.unequal,
    "%in%": operators.is_in,
    ":": vectors.sequence,
    "~": operators.inverse,
    "Python's ^": operators.exclusive_or,
    "0 or 1": operators.countable,
    "[": subscripts.subscript,
}

CONSTANTS: dict[str, bool | float | None] = {
    **dict.fromkeys(["TRUE", "T"], True),
    **dict.fromkeys(["FALSE", "F"], False),
    **dict.fromkeys(["NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"], np.nan),
    "Inf": np.inf,
    "pi": np.pi,
    "NULL": None,
}

CLUSTER_ADVICE = "For clustered errors pass cov_kwds={'groups': ...} to fit"
REFUSED = {
    "offset": "A CPM has no scale on which a slope is one: make the variable an ordinary term",
    **dict.fromkeys(
        ["s", "te", "ti", "t2", "lo", "pspline"],
        "Penalised smooths are not fitted: write a spline such as rcs(x, 4) or ns(x, 3)",
    ),
    **dict.fromkeys(["cluster", "frailty", "Error"], CLUSTER_ADVICE),
    **dict.fromkeys(["strata", "strat"], "Write factor(x), or fit each stratum with subset"),
    **dict.fromkeys(["catg", "scored"], "Write factor(x)"),
    "asis": "Write the variable alone",
    "cbind": "The outcome is one column with one person a row, and terms are joined with +",
    "Surv": "It belongs on the left of the outcome's formula",
}

# Names in the code that is run: valid in Python, and no user's.
CODE_NAMES = {name: f"_r_{i}_" for i, name in enumerate([*FUNCTIONS, *OPERATORS])}
R_NAMES = {code: name for name, code in CODE_NAMES.items()}
NAMESPACE = {CODE_NAMES[name]: function for name, function in (FUNCTIONS | OPERATORS).items()}
