"""A design whose columns for a factor of many levels are stored without their zeros.

A row has one nonzero among a factor's k columns, so a product with the design costs O(n), and not
O(n k).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from qtecpm.numerics.arrays import PRODUCT_ROWS, Array, Rows, chunks, gram_of_array, rows_of_array

# A column is stored in full if more than this share of it is not zero.
_FILLED = 0.25
# Looking up an entry of a matrix costs about as much as this many multiplications.
_LOOKUP_COST = 20


@dataclass(frozen=True, eq=False)
class SplitMatrix:
    """An (n, k) matrix. Where ``is_dense`` its columns are those of ``dense``.

    The others are those of ``sparse``, less ``offset``, so that centring fills in no zeros. It has
    an array's ``shape``, indexing by rows, subtraction of a row, and products with arrays.
    """

    dense: Array
    sparse: sparse.csr_array
    is_dense: Array
    offset: Array

    # Makes NumPy leave ``array @ self`` to this class.
    __array_ufunc__ = None

    @classmethod
    def of(cls, matrix: "sparse.csc_array", is_dense: Array | None = None) -> Self:
        """Divide the columns as ``is_dense`` says, or else by how full they are."""
        if is_dense is None:
            is_dense = np.diff(matrix.indptr) > _FILLED * matrix.shape[0]
        others = sparse.csr_array(matrix[:, ~is_dense], dtype=float)
        filled = matrix[:, is_dense].astype(float, copy=False).toarray(order="C")
        return cls(filled, others, is_dense, np.zeros(others.shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        """(n, k)."""
        return len(self.dense), len(self.is_dense)

    @property
    def width(self) -> int:
        """About how many numbers are stored for a row."""
        return self.dense.shape[1] + 1 + self.sparse.nnz // max(len(self), 1)

    def __len__(self) -> int:
        return len(self.dense)

    def __getitem__(self, rows: Rows) -> Self:
        if isinstance(rows, slice) and rows == slice(None):
            return self
        return replace(self, dense=rows_of_array(self.dense, rows), sparse=self.sparse[rows])

    def __sub__(self, row: Array) -> Self:
        offset = self.offset + row[~self.is_dense]
        return replace(self, dense=self.dense - row[self.is_dense], offset=offset)

    def __abs__(self) -> Self:
        assert not self.offset.any()
        return replace(self, dense=np.abs(self.dense), sparse=abs(self.sparse))

    def __matmul__(self, right: Array) -> Array:
        of_sparse = right[~self.is_dense]
        product = self.sparse @ of_sparse
        product += self.dense @ right[self.is_dense]
        product -= self.offset @ of_sparse
        return product

    def __rmatmul__(self, left: Array) -> Array:
        product = np.empty((*left.shape[:-1], len(self.is_dense)))
        product[..., self.is_dense] = left @ self.dense
        moved = np.multiply.outer(left.sum(axis=-1), self.offset)
        product[..., ~self.is_dense] = (self.sparse.T @ left.T).T - moved
        return product

    def columns(self, kept: Array) -> Self:
        """Those where ``kept`` is true."""
        others, dense = kept[~self.is_dense], self.dense.compress(kept[self.is_dense], axis=1)
        return type(self)(dense, self.sparse[:, others], self.is_dense[kept], self.offset[others])

    def _with_sparse_scaled(self, dense: Array, by_column: Array) -> Self:
        factors, others = by_column[~self.is_dense], self.sparse
        data = others.data * factors.take(others.indices)
        others = sparse.csr_array((data, others.indices, others.indptr), others.shape)
        return replace(self, dense=dense, sparse=others, offset=self.offset * factors)

    def scaled(self, by_column: Array) -> Self:
        """Each column times a number."""
        return self._with_sparse_scaled(self.dense * by_column[self.is_dense], by_column)

    def transformed(self, transform: "sparse.csr_array") -> Self:
        """``self @ transform``, for a square map that mixes only the dense columns."""
        full = np.flatnonzero(self.is_dense)
        mixed = self.dense @ transform[full][:, full].toarray()
        return self._with_sparse_scaled(mixed, transform.diagonal())

    def where(self, chosen: Array, other: Self) -> Self:
        """Its ``chosen`` rows, and the rest from another matrix of the same design."""
        others = _rows_times(self.sparse, chosen) + _rows_times(other.sparse, ~chosen)
        dense = np.where(chosen[:, None], self.dense, other.dense)
        return replace(self, dense=dense, sparse=others)

    def combined(self, left: "sparse.sparray") -> Self:
        """``left @ self``, for a sparse matrix whose rows each sum to one."""
        return replace(self, dense=left @ self.dense, sparse=sparse.csr_array(left @ self.sparse))

    def gram(self, weights: Array) -> Array:
        """Σᵢ wᵢ xᵢ xᵢ'."""
        full, thin = np.flatnonzero(self.is_dense), np.flatnonzero(~self.is_dense)
        weighted = _rows_times(self.sparse, weights).T
        # Moving the rows by the offset c adds c h' + h c', for h = c Σ w / 2 - Σ w x.
        moves = np.zeros((2, len(self.is_dense)))
        moves[:, thin] = self.offset, self.offset * weights.sum() / 2 - self.sparse.T @ weights
        moves[1, full] = -(weights @ self.dense)
        gram = moves.T @ moves[::-1]
        if np.diff(self.sparse.indptr).max(initial=0) <= 1:
            # With one nonzero a row, no two of these columns meet.
            squares = weighted.data * self.sparse.data
            gram[thin, thin] += np.bincount(self.sparse.indices, squares, len(thin))
        else:
            among_sparse = (weighted @ self.sparse).tocoo()
            gram[thin[among_sparse.row], thin[among_sparse.col]] += among_sparse.data
        between = weighted @ self.dense
        gram[np.ix_(thin, full)] += between
        gram[np.ix_(full, thin)] += between.T
        gram[np.ix_(full, full)] += gram_of_array(self.dense, weights)
        return gram

    def quadratic_forms(self, matrix: Array) -> Array:
        """xᵢ' M xᵢ for each row, where M is symmetric."""
        full, thin = np.flatnonzero(self.is_dense), np.flatnonzero(~self.is_dense)
        inner = matrix[np.ix_(thin, thin)]
        moved, forms = inner @ self.offset, np.empty(len(self))
        with_dense = matrix[:, full] * np.where(self.is_dense, 1, 2)[:, None]
        for part in chunks(len(self), 2 * self.width, PRODUCT_ROWS):
            x = self[part]
            forms[part] = np.einsum("ij,ij->i", x @ with_dense, x.dense) + self.offset @ moved
            forms[part] += _sparse_forms(x.sparse, inner) - 2 * (x.sparse @ moved)
        return forms


def _rows_times(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _sparse_forms(x: sparse.csr_array, matrix: Array) -> Array:
    """xᵢ' M xᵢ, as a sum over the pairs of a row's nonzeros if those are few."""
    counts = np.diff(x.indptr).astype(np.intp)
    if _LOOKUP_COST * (counts @ counts) > x.nnz * len(matrix):
        parts = chunks(len(counts), len(matrix), PRODUCT_ROWS)
        return np.concatenate([x[part].multiply(x[part] @ matrix).sum(axis=1) for part in parts])
    row = np.repeat(np.arange(len(counts)), counts)
    partners = counts[row]
    first = np.repeat(np.arange(x.nnz), partners)
    second = np.arange(len(first)) + (x.indptr[row] - np.cumsum(partners) + partners)[first]
    terms = x.data[first] * x.data[second] * matrix[x.indices[first], x.indices[second]]
    return np.bincount(row[first], terms, len(counts))
