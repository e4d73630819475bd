"""A basis that keeps a ``SplitMatrix`` sparse, and the choice between it and the orthonormal one.

The dense columns are made orthonormal among themselves, and the sparse ones only centred and
scaled. What more orthogonality would give comes from the Cholesky factor U of their Gram matrix,
which also shows the collinear columns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack, solve_triangular

from qtecpm.numerics.arrays import Array
from qtecpm.numerics.basis import Basis, is_redundant, orthonormal_basis, scales_of
from qtecpm.numerics.design_matrix import (
    DesignMatrix,
    as_dense,
    column_ranges,
    take_columns,
    with_columns,
)
from qtecpm.numerics.split_matrix import SplitMatrix

# If less than this share of a column's variance is new, the rows decide, not the Gram matrix.
_DOUBTFUL = 1e-3
# If the two then differ by more than this share, the Gram matrix has too few digits to work with.
_TRUSTED = 1e-6
# A sparse column's variance is a difference of squares, so its spread has only half the digits.
_SPARSE_CONSTANT = 1e-6
# U is made this many rows at a time, so that most of the work is in matrix products.
_BLOCK = 64


@dataclass(frozen=True)
class SparseBasis(Basis):
    """``transform`` is sparse, and Σ wᵢ zᵢ zᵢ' / Σ wᵢ is U'U for the triangular ``upper``."""

    upper: Array

    def apply(self, x: DesignMatrix, constant: bool = False) -> DesignMatrix:
        z = x - self.centre
        if self.relations.size:
            z = take_columns(z, np.isin(np.arange(x.shape[1]), self.kept))
        square = self.transform[self.kept]
        z = z.transformed(square) if isinstance(z, SplitMatrix) else z @ square
        return with_columns(z, np.ones((len(x), 1)), first=True) if constant else z

    def least_squares(self, means: Array) -> Array:
        return cho_solve((self.upper.T, True), means, check_finite=False)

    def squared_lengths(self, z: DesignMatrix) -> Array:
        assert isinstance(z, SplitMatrix)
        half = lapack.dpotri(self.upper.T, lower=True)[0]
        return z.quadratic_forms(half + half.T - np.diag(half.diagonal()))


def find_basis(x: DesignMatrix, weights: Array, centred: bool = True) -> Basis:
    """As ``orthonormal_basis``, which a sparse design needs only if it is nearly collinear."""
    if isinstance(x, SplitMatrix) and (basis := _sparse_basis(x, weights / weights.sum(), centred)):
        return basis
    way_out = "Centre the numbers that interact with the levels, and merge tiny levels."
    return orthonormal_basis(
        as_dense(x, "Telling nearly collinear columns apart", way_out), weights, centred
    )


def _sparse_basis(x: SplitMatrix, share: Array, centred: bool) -> SparseBasis | None:
    """None if the Gram matrix cannot settle the rank."""
    if (first := _within_blocks(x, share, centred)) is None:
        return None
    factor, columns = _Factor(x, share, first), x.shape[1]
    if not factor.complete() or len(factor.relations) == columns:
        return None
    is_kept = ~np.isin(np.arange(columns), [*factor.relations])
    kept = np.flatnonzero(is_kept)
    transform, upper = first.transform[:, kept], factor.upper
    if (x.is_dense & ~is_kept)[first.kept].any():
        # Later dense columns were mixed with one that the sparse ones then made redundant.
        rest = _sparse_basis(x.columns(is_kept), share, centred)
        if rest is None or rest.relations.size:
            return None
        transform = sparse.eye_array(columns, format="csr")[:, kept] @ rest.transform
        upper = rest.upper
    elif factor.relations:
        upper = upper[np.ix_(kept, kept)]
    relations = np.reshape([*factor.relations.values()], (-1, columns)).T
    return SparseBasis(first.centre, first.scale, transform, kept, relations, upper)


class _FirstMap(NamedTuple):
    """(x - centre) @ transform is zero outside the ``kept`` columns. The map is triangular."""

    centre: Array
    scale: Array
    transform: sparse.csr_array
    kept: Array


def _within_blocks(x: SplitMatrix, share: Array, centred: bool) -> _FirstMap | None:
    """Make the dense columns orthonormal, and scale the others. None if one barely varies."""
    full, thin = np.flatnonzero(x.is_dense), np.flatnonzero(~x.is_dense)
    inner, means = orthonormal_basis(x.dense, share, centred), x.sparse.T @ share * centred
    spread = np.sqrt(np.maximum(x.sparse.power(2).T @ share - means**2, 0))
    varies = spread > _SPARSE_CONSTANT * np.abs(means)
    if not varies.all():
        least, greatest = column_ranges(x.columns(~x.is_dense).columns(~varies))
        if (least < greatest).any():
            return None
    centre, scale = np.empty((2, x.shape[1]))
    centre[full], centre[thin] = inner.centre, means
    scale[full], scale[thin] = inner.scale, scales_of(means, spread, varies)
    transform = sparse.lil_array((x.shape[1], x.shape[1]))
    transform[thin, thin] = 1 / scale[thin]
    transform[np.ix_(full, full[inner.kept])] = inner.transform
    transform[np.ix_(full, full[inner.omitted])] = inner.relations
    return _FirstMap(centre, scale, transform.tocsr(), np.union1d(full[inner.kept], thin[varies]))


class _Factor:
    """Cholesky's method on the mapped columns z, in order, passing over the redundant ones.

    Such a column gets the identity's row and column in ``upper``, and an entry in ``relations``,
    which are among the columns of x.
    """

    def __init__(self, x: SplitMatrix, share: Array, first: _FirstMap) -> None:
        self._z = (x - first.centre).transformed(first.transform)
        self._share, self._first = share, first
        self._is_zero = ~np.isin(np.arange(x.shape[1]), first.kept)
        self.upper = np.eye(x.shape[1])
        self.relations: dict[int, Array] = {}

    def complete(self) -> bool:
        """Returns whether every column is clearly either new or redundant."""
        upper, gram = self.upper, self._z.gram(self._share)
        gram[self._is_zero] = gram[:, self._is_zero] = 0
        for start in range(0, len(gram), _BLOCK):
            block = slice(start, start + _BLOCK)
            panel = gram[block, start:] - upper[:start, block].T @ upper[:start, start:]
            for column, whole in enumerate(panel, start):
                row = (
                    whole[column - start :]
                    - upper[start:column, column] @ upper[start:column, column:]
                )
                if row[0] < _DOUBTFUL:
                    remainder, length = self._remainder(column)
                    if (relation := self._relation(column, remainder, length)) is not None:
                        self.relations[column], upper[:column, column] = relation, 0
                        continue
                    if abs(row[0] - length**2) > _TRUSTED * length**2:
                        return False
                upper[column, column:] = row / np.sqrt(row[0])
        return True

    def _relation(self, column: int, remainder: Array, length: float) -> Array | None:
        """A remainder in the columns of x and in units of its own, if it is only rounding error."""
        centre, scale, transform, _ = self._first
        relation = transform @ remainder
        unit = abs(relation[column]) * scale[column]
        holds = is_redundant(length / unit, relation * scale / unit, 1 + np.abs(centre) / scale)
        return relation / unit if holds else None

    def _remainder(self, column: int) -> tuple[Array, float]:
        """The column less its regression on the earlier ones: the coefficients, and its length."""
        remainder = np.zeros(len(self.upper))
        remainder[column] = 1
        if self._is_zero[column]:
            return remainder, 0.0
        earlier = np.ascontiguousarray(self.upper[:column, :column])
        remainder[:column] = -solve_triangular(earlier, self.upper[:column, column])
        # Regressing the residuals once more restores the digits that the Gram matrix lost.
        means = ((self._share * (self._z @ remainder)) @ self._z)[:column]
        means[[*self.relations]] = 0
        remainder[:column] -= cho_solve((earlier.T, True), means, check_finite=False)
        return remainder, float(np.sqrt(self._share @ (self._z @ remainder) ** 2))
