"""What is done alike to a design that is a plain array, and to one that is a ``SplitMatrix``."""

from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from qtecpm import limits
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array, Rows, gram_of_array, rows_of_array
from qtecpm.numerics.split_matrix import SplitMatrix

DesignMatrix: TypeAlias = Array | SplitMatrix
_Matrix = TypeVar("_Matrix", Array, SplitMatrix, DesignMatrix)


def width(x: DesignMatrix) -> int:
    """About how many numbers are stored for a row."""
    return x.width if isinstance(x, SplitMatrix) else x.shape[1]


def can_be_dense(shape: tuple[int, ...]) -> bool:
    """Whether a plain array of this shape is within the limit."""
    return shape[0] * shape[1] <= limits.DESIGN_CELLS


def require_dense(shape: tuple[int, ...], purpose: str, way_out: str) -> None:
    """Refuse a ``purpose`` that needs a plain array past the limit."""
    if not can_be_dense(shape):
        raise InputError(
            f"{purpose} needs all {shape[1]:,} columns of the design in full for {shape[0]:,} "
            f"rows, which is more than the limit of {limits.DESIGN_CELLS:,} cells. {way_out}"
        )


def as_dense(x: DesignMatrix, purpose: str = "This", way_out: str = "Merge levels.") -> Array:
    """As a plain array. The other arguments are those of ``require_dense``."""
    if not isinstance(x, SplitMatrix):
        return x
    require_dense(x.shape, purpose, way_out)
    row, entries = np.zeros(x.shape[1]), x.sparse.tocoo()
    row[~x.is_dense] -= x.offset
    result = np.tile(row, (len(x), 1))
    result[:, x.is_dense] = x.dense
    result[entries.row, np.flatnonzero(~x.is_dense)[entries.col]] += entries.data
    return result


def take_rows(x: _Matrix, rows: Rows) -> _Matrix:
    """``x[rows]``."""
    return x[rows] if isinstance(x, SplitMatrix) else rows_of_array(x, rows)


def take_columns(x: DesignMatrix, kept: Array) -> DesignMatrix:
    """The columns where ``kept`` is true."""
    return x.columns(kept) if isinstance(x, SplitMatrix) else x[:, kept]


def with_columns(x: DesignMatrix, more: Array, first: bool = False) -> DesignMatrix:
    """With ``more`` after its own columns, or before them."""
    way = slice(None, None, -1 if first else 1)
    if not isinstance(x, SplitMatrix):
        return np.hstack([x, more][way])
    is_dense = np.concatenate([x.is_dense, np.ones(more.shape[1], dtype=bool)][way])
    return replace(x, dense=np.hstack([x.dense, more][way]), is_dense=is_dense)


def rows_where(chosen: Array, x: DesignMatrix, other: DesignMatrix) -> DesignMatrix:
    """The ``chosen`` rows from x, and the rest from another matrix of the same design."""
    if isinstance(x, SplitMatrix) and isinstance(other, SplitMatrix):
        return x.where(chosen, other)
    return np.where(chosen[:, None], as_dense(x), as_dense(other))


def scaled(x: DesignMatrix, by_column: Array) -> DesignMatrix:
    """Each column times a number."""
    return x.scaled(by_column) if isinstance(x, SplitMatrix) else x * by_column


def differing_columns(x: DesignMatrix, other: DesignMatrix, tolerance: float) -> Array:
    """Where two matrices of one design differ by more than ``tolerance`` (1 + |x|)."""
    if not (isinstance(x, SplitMatrix) and isinstance(other, SplitMatrix)):
        x, other = as_dense(x), as_dense(other)
        return (np.abs(other - x) > tolerance * (1 + np.abs(x))).any(axis=0)
    differs = np.empty(x.shape[1], dtype=bool)
    differs[x.is_dense] = differing_columns(x.dense, other.dense, tolerance)
    excess = abs(other.sparse - x.sparse) - tolerance * abs(x.sparse)
    differs[~x.is_dense] = (excess > tolerance).sum(axis=0) > 0
    return differs


def entries_beyond(x: DesignMatrix, limit: float) -> tuple[Array, Array]:
    """The row and column of each stored entry that is NaN, or as large as ``limit``."""
    if not isinstance(x, SplitMatrix):
        is_within = not x.size or -limit < x.min() <= x.max() < limit
        rows, columns = np.nonzero(~(np.abs(x[:0] if is_within else x) < limit))
        return rows, columns
    rows, columns = entries_beyond(x.dense, limit)
    found = np.flatnonzero(~(np.abs(x.sparse.data) < limit))
    full, thin = np.flatnonzero(x.is_dense), np.flatnonzero(~x.is_dense)
    rows = np.append(rows, x.sparse.indptr.searchsorted(found, "right") - 1)
    return rows, np.append(full[columns], thin[x.sparse.indices[found]])


def column_ranges(x: DesignMatrix) -> tuple[Array, Array]:
    """Each column's least and greatest entry. There must be a row."""
    if not isinstance(x, SplitMatrix):
        return x.min(axis=0), x.max(axis=0)
    ends, others = np.empty((2, x.shape[1])), x.sparse.tocsc()
    ends[:, x.is_dense] = column_ranges(x.dense)
    for end, found in zip(ends, (others.min(axis=0), others.max(axis=0)), strict=True):
        end[~x.is_dense] = found.toarray().ravel() - x.offset
    return ends[0], ends[1]


def weighted_gram(x: DesignMatrix, weights: Array) -> Array:
    """Σᵢ wᵢ xᵢ xᵢ', for weights of any sign."""
    return x.gram(weights) if isinstance(x, SplitMatrix) else gram_of_array(x, weights)
