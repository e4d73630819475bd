"""A design that the caller gives as an array, without a formula."""

from typing import Any

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.errors import InputError
from qtecpm.formula.columns import Use, clean
from qtecpm.formula.frames import as_frame, named_column
from qtecpm.formula.screening import refuse_infinite
from qtecpm.numerics.arrays import Array


def _table(exog: Any) -> Any:
    """``exog`` as a frame or a two-dimensional array."""
    if isinstance(exog, pd.Series):
        return exog.to_frame()
    if hasattr(exog, "columns") or isinstance(exog, dict):
        return as_frame(exog, "exog")
    try:
        table = np.asarray(exog)
    except ValueError as error:
        raise InputError("The rows of exog must be equally long.") from error
    if table.ndim not in (1, 2):
        raise InputError(f"exog must be a dense array of rows and columns, not {table.shape}.")
    return table[:, None] if table.ndim == 1 else table


def _floats(table: Any, names: list[str]) -> tuple[Array, Array]:
    """The table as numbers, and which of its rows are complete."""
    if isinstance(table, np.ndarray) and table.dtype.kind in "biuf":
        matrix = table.astype(float)
    else:
        frame, matrix = pd.DataFrame(table), np.empty(table.shape)
        for position, name in enumerate(names):
            column = clean(frame.iloc[:, position], name, Use.NUMBER)
            matrix[:, position] = np.where(column.missing, np.nan, column.values)
    with np.errstate(over="ignore", invalid="ignore"):
        complete = np.isfinite(np.einsum("ij,ij->i", matrix, matrix) * 1e100)
    for name, values in zip(names, matrix[~complete].T, strict=True):
        refuse_infinite(np.where(np.abs(values) > 1e100, np.inf, values), name)
    return matrix, complete


class Matrix:
    """Numeric columns with names. It stands in for a ``Design``."""

    def __init__(self, exog: Any) -> None:
        table = _table(exog)
        if table.shape[1] > limits.DESIGN_COLUMNS:
            raise InputError(
                f"exog has {table.shape[1]:,} columns, and the limit is "
                f"{limits.DESIGN_COLUMNS:,}. It needs a row for each observation."
            )
        self._labels = list(table.columns) if isinstance(table, pd.DataFrame) else None
        self.names = [*map(str, self._labels or (f"x{i + 1}" for i in range(table.shape[1])))]
        self.matrix, self.complete = _floats(table, self.names)

    def for_new_rows(self, exog: Any) -> tuple[Array, Array, pd.Index]:
        """The complete rows of ``exog``, which rows those are, and the index."""
        table = _table(exog)
        if isinstance(table, pd.DataFrame) and self._labels:
            columns = [named_column(table, label, "The fitted model") for label in self._labels]
            table = pd.concat(columns, axis=1)
        elif np.ndim(exog) == 1 and len(self.names) > 1:
            table = table.T
        if table.shape[1] != len(self.names):
            raise InputError(
                f"exog has {table.shape[1]} columns, and needs the {len(self.names)} that the "
                "model was fitted with."
            )
        matrix, complete = _floats(table, self.names)
        return matrix[complete], complete, getattr(table, "index", pd.RangeIndex(len(table)))
