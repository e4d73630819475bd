"""A hypothesis as users give it, read as the R and q of R @ params = q."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qtecpm.arguments import suggestion
from qtecpm.errors import InputError, warn
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing

Hypothesis: TypeAlias = (
    str | Sequence[str] | Mapping[str, float] | ArrayLike | tuple[ArrayLike, ArrayLike]
)
_MOST_TERMS = 6


def _own_labels(index: Iterable[object]) -> list[str] | None:
    """An index as text, or None if it is the default numbering of pandas or polars."""
    names = [str(name) for name in index]
    numbered = all(name in (str(i), f"column_{i}") for i, name in enumerate(names))
    return None if numbered else names


def _by_label(values: ArrayLike, given: list[str], wanted: list[str], where: str) -> Array:
    """Reorder the last axis from the ``given`` labels to the ``wanted``, with zero for the rest."""
    places = {label: place for place, label in enumerate(wanted)}
    unknown = [label for label in given if label not in places]
    if unknown:
        raise InputError(
            f"r_matrix has the unknown label {listing(unknown)} in {where}."
            f"{suggestion(unknown[0], wanted)} Use labels among {listing(wanted, 12)}, or add "
            ".to_numpy() to go by position."
        )
    repeated = [label for label, count in Counter(given).items() if count > 1]
    if repeated:
        raise InputError(f"r_matrix repeats {listing(repeated)} in {where}. Give each once.")
    values = np.asarray(values, dtype=float)
    if np.isnan(values).any():
        raise InputError(
            f"r_matrix has a missing number in {where}. If it stands for zero, add .fillna(0)."
        )
    ordered = np.zeros((*values.shape[:-1], len(wanted)))
    ordered[..., [places[label] for label in given]] = values
    return ordered


def _warn_if_transposed(frame: pd.DataFrame, labels: list[str]) -> None:
    """A square frame can be read either way, so labels on its rows alone are suspect."""
    square = frame.shape == (len(labels), len(labels))
    if square and set(frame.index) == set(labels):
        transposed = frame.loc[labels].to_numpy().T
        if not np.array_equal(transposed, frame.to_numpy()):
            warn(
                "r_matrix has the estimates' labels on its rows, but each row is read as a "
                "contrast, by position. Pass r_matrix.T if its columns are the contrasts."
            )


def _ordered_matrix(matrix: Any, labels: list[str]) -> Any:
    """R with labelled entries put in the order of ``labels``. Anything else is left as it is."""
    if isinstance(matrix, list | tuple):
        return [_ordered_matrix(row, labels) for row in matrix]
    if isinstance(matrix, pd.Series):
        given = _own_labels(matrix.index)
    elif isinstance(matrix, pd.DataFrame):
        given = _own_labels(matrix.columns)
        if given is None:
            _warn_if_transposed(matrix, labels)
    else:
        # The frames of Arrow and of polars.
        given = _own_labels(getattr(matrix, "column_names", getattr(matrix, "columns", [])))
    return matrix if given is None else _by_label(matrix, given, labels, "the columns of R")


def _row_labels(matrix: object) -> list[str] | None:
    """The names that the user gave the contrasts in R."""
    if isinstance(matrix, pd.DataFrame):
        return _own_labels(matrix.index)
    if isinstance(matrix, list | tuple):
        names = [getattr(row, "name", None) for row in matrix]
        return None if None in names else _own_labels(names)
    return None


def _ordered_pair(matrix: object, null: Any, labels: list[str]) -> tuple[object, object]:
    """(R, q), with R's columns in the order of ``labels`` and q in the order of R's rows."""
    ordered = _ordered_matrix(matrix, labels)
    if isinstance(null, pd.DataFrame) and null.shape[1] == 1:
        null = null.iloc[:, 0]
    given = _own_labels(null.index) if isinstance(null, pd.Series) else None
    if given is None:
        return ordered, null
    rows = _row_labels(matrix)
    picks = np.atleast_2d(ordered) != 0
    if rows is None and set(given) <= set(labels) and (picks.sum(axis=1) == 1).all():
        # A row that picks out one estimate goes by that estimate's label.
        rows = [label for row in picks for label, used in zip(labels, row, strict=True) if used]
    if rows is not None and len(set(rows)) == len(rows):
        return ordered, _by_label(null, given, rows, "q")
    if len(given) > 1 and given != rows:
        warn(
            "In r_matrix, q has labels but the rows of R have none to match them, so q is read by "
            "position. Give R as a DataFrame with q's labels as its index."
        )
    return ordered, null


def constraints(hypothesis: object, labels: list[str]) -> tuple[Array, Array]:
    """R and q of the hypothesis R @ params = q."""
    from patsy import DesignInfo, PatsyError

    tokens = {label: f"estimate_{i}_" for i, label in enumerate(labels)}
    longest_first = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.])(?:{longest_first})(?![\w.])")

    def encoded(item: object) -> object:
        if isinstance(item, str):
            return pattern.sub(lambda match: tokens[match[0]], item)
        if isinstance(item, dict):
            return {encoded(key): value for key, value in item.items()}
        return [*map(encoded, item)] if isinstance(item, list) else item

    try:
        if isinstance(hypothesis, tuple):
            matrix, null = hypothesis
            positional: object = _ordered_pair(matrix, null, labels)
        else:
            positional = encoded(_ordered_matrix(hypothesis, labels))
        constraint = DesignInfo([*tokens.values()]).linear_constraint(positional)
        if not (np.isfinite(constraint.coefs).all() and np.isfinite(constraint.constants).all()):
            raise ValueError("it is not finite")
    except InputError:
        raise
    except (PatsyError, ValueError, TypeError, AssertionError) as error:
        raise InputError(
            f"The hypothesis {hypothesis!r} cannot be read. Give a matrix with {len(labels)} "
            f"columns, or a linear equation in the labels {listing(labels, 12)}."
        ) from error
    return constraint.coefs, constraint.constants[:, 0]


def equations(matrix: Array, null: Array, labels: list[str]) -> list[str]:
    """Each row of R @ params = q as text, with the added terms first."""

    def term(factor: float, label: str) -> str:
        times = "" if abs(factor) == 1 else f"{abs(factor):g} * "
        return f"{'+' if factor > 0 else '-'} {times}{label}"

    def written(row: Array, constant: float) -> str:
        used = [*np.flatnonzero(row > 0), *np.flatnonzero(row < 0)]
        terms = [term(row[i], labels[i]) for i in used[:_MOST_TERMS]]
        left = " ".join(terms + ["..."] * (len(used) > _MOST_TERMS)).removeprefix("+ ")
        return f"{left or 0} = {constant:zg}"

    return [*map(written, matrix, null)]
