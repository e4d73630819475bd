"""A model's terms in words, as in "age (restricted cubic spline with 4 knots)"."""

import re
from collections.abc import Sequence

from qtecpm.phrases import counted, in_prose
from qtecpm.report.names import Names

# Each one's name, what its size is counted in, and by how much that exceeds its columns.
_CURVES = {
    "rcs": ("restricted cubic spline", "knot", 1),
    "lsp": ("linear spline", "knot", -1),
    "ns": ("natural cubic spline", "degree", 0),
    "cr": ("natural cubic spline", "degree", 0),
    "cc": ("cyclic cubic spline", "degree", 0),
    "bs": ("B-spline", "degree", 0),
}
_POLYNOMIALS = ("poly", "pol")
_CATEGORIES = ("C", "factor", "as.factor", "ordered")
_PLAIN = ("I", "Q")


def _split(text: str, separator: str) -> list[str]:
    """At the separators that are outside all brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"`[^`]*`|'[^']*'|\"[^\"]*\"|.", text, re.DOTALL):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if token == separator and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def _expression(text: str, names: Names) -> str:
    """A column, or arithmetic on columns, under their labels."""
    if (label := names.of(text.strip("`"))) != text.strip("`"):
        return label
    text = re.sub(r" ?\*\* ?", "^", text)
    return re.sub(r"`([^`]*)`|[\w.]+", lambda x: names.of(x[1] or x[0].removeprefix("np.")), text)


def _factor(label: str, names: Names, columns: int | None) -> str:
    """``columns`` is how many it has in the design. In an interaction that is not known."""
    call = re.fullmatch(r"([\w.]+)\((.*)\)", label, re.DOTALL)
    if not call or len(_split(f"{call[2]},", ",")) < 2 or ")" in call[2].partition("(")[0]:
        return _expression(label, names)
    function, arguments = call[1], [x.strip() for x in _split(call[2], ",")]
    inner = _factor(arguments[0].strip("'\""), names, None)
    if function in _PLAIN or (
        columns is None and function in (*_CURVES, *_POLYNOMIALS, *_CATEGORIES)
    ):
        return inner
    if columns is not None and function in _CURVES:
        name, unit, more = _CURVES[function]
        size = counted(columns + more, unit) + " of freedom" * (unit == "degree")
        return f"{inner} ({name} with {size})"
    if function in _POLYNOMIALS:
        return f"{inner} (polynomial of degree {columns})"
    if function in _CATEGORIES:
        return f"{inner} (as categories)"
    return f"{function.removeprefix('np.')}({', '.join([inner, *arguments[1:]])})"


def terms_in_words(terms: Sequence[tuple[str, int]], names: Names) -> str:
    """For each term's label, with its number of columns. It is empty without any."""
    main, interactions = [], []
    for label, columns in terms:
        factors = _split(label, ":")
        if len(factors) == 1:
            main.append(_factor(label, names, columns))
        else:
            first, *others = (_factor(x, names, None) for x in factors)
            interactions.append(f"{first} with {' and '.join(others)}")
    if interactions:
        main.append(f"the interaction{'s' * (len(interactions) > 1)} of {in_prose(interactions)}")
    return in_prose(main)
