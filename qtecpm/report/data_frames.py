"""A user's own data frame as a table of a report."""

from numbers import Integral, Real

import numpy as np
import pandas as pd

from qtecpm.phrases import short
from qtecpm.report.digits import BLANK, decimals, own_digits
from qtecpm.report.document import Cell, Document, Row, Table

_MOST_PLACES = 4


def _name(key: object) -> str:
    parts = key if isinstance(key, tuple) else [key]
    return ", ".join(short(x) for x in parts if x is not None and short(x))


def _cells(column: pd.Series) -> list[Cell]:
    """Floats that were rounded keep their places. Text is never read as a number."""
    values = column.tolist()
    floats = np.array([x for x in values if isinstance(x, float) and np.isfinite(x)])
    places = [
        x
        for x in range(_MOST_PLACES + 1)
        if np.allclose(floats.round(x), floats, rtol=1e-7, atol=0)
    ]
    shown = decimals(places[0]) if places else own_digits

    def cell(value: object) -> Cell:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return BLANK
        if isinstance(value, bool) or not isinstance(value, Real):
            return Cell(short(value))
        return Cell(str(value), int(value)) if isinstance(value, Integral) else shown(float(value))

    return [*map(cell, values)]


def frame_document(frame: pd.DataFrame) -> Document:
    """Its index labels the rows, unless that only numbers them."""
    header, columns = [*map(_name, frame.columns)], [_cells(x) for _, x in frame.items()]
    is_numbering = frame.index.dtype.kind == "i" and frame.index.name is None
    if not (is_numbering and columns):
        header.insert(0, _name(tuple(frame.index.names)))
        columns.insert(0, [Cell(_name(key)) for key in frame.index])
    rows = [Row(label.text, cells) for label, *cells in zip(*columns, strict=True)]
    return Document([Table("", header, rows)], [])
