"""A basis that keeps a ``SplitMatrix`` sparse, and the choice between it and the orthonormal one.

Its columns are only centred and scaled. What orthogonality would give comes from the Cholesky
factor U of their Gram matrix, which also shows the collinear columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack, solve_triangular

from qtecpm.numerics.arrays import Array
from qtecpm.numerics.basis import CONSTANT, Basis, is_redundant, orthonormal_basis, scales_of
from qtecpm.numerics.design_matrix import (
    DesignMatrix,
    as_dense,
    column_ranges,
    scaled,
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
        z = scaled(x - self.centre, 1 / self.scale)
        if self.relations.size:
            z = take_columns(z, np.isin(np.arange(x.shape[1]), self.kept))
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
    way_out = "Centre the numbers in powers and interactions, or use poly(), and merge tiny levels."
    return orthonormal_basis(
        as_dense(x, "Telling nearly collinear columns apart", way_out), weights, centred
    )


def _sparse_basis(x: SplitMatrix, share: Array, centred: bool) -> SparseBasis | None:
    centre = share @ x if centred else np.zeros(x.shape[1])
    shifted = x - centre
    gram = shifted.gram(share)
    spread = np.sqrt(np.maximum(gram.diagonal(), 0))
    varies = spread > np.where(x.is_dense, CONSTANT, _SPARSE_CONSTANT) * np.abs(centre)
    if not varies.all():
        least, greatest = column_ranges(take_columns(x, ~varies))
        if (least < greatest).any():
            return None
    scale = scales_of(centre, spread, varies)
    units = np.where(varies, 1 / scale, 0)
    gram *= units
    gram *= units[:, None]
    factor = _Factor(shifted, units, share, 1 + np.abs(centre) / scale)
    if not factor.complete(gram):
        return None
    kept = np.setdiff1d(np.arange(len(gram)), [*factor.relations])
    if not len(kept):
        return None
    entries = 1 / scale[kept], (kept, np.arange(len(kept)))
    transform = sparse.csr_array(entries, shape=(len(gram), len(kept)))
    relations = np.reshape([*factor.relations.values()], (-1, len(gram))).T / scale[:, None]
    upper = factor.upper[np.ix_(kept, kept)] if factor.relations else factor.upper
    return SparseBasis(centre, scale, transform, kept, relations, upper)


class _Factor:
    """Cholesky's method on the columns ``x * units`` in order, passing over the redundant ones.

    Such a column gets the identity's row and column in ``upper``, and an entry in ``relations``.
    """

    def __init__(self, x: SplitMatrix, units: Array, share: Array, magnitude: Array) -> None:
        self._x, self._units, self._share, self._magnitude = x, units, share, magnitude
        self.upper = np.eye(len(units))
        self.relations: dict[int, Array] = {}

    def complete(self, gram: Array) -> bool:
        """Returns whether every column is clearly either new or redundant."""
        upper = self.upper
        for start in range(0, len(gram), _BLOCK):
            block = slice(start, start + _BLOCK)
            panel = gram[block, start:] - upper[:start, block].T @ upper[:start, start:]
            for column, row in enumerate(panel, start):
                row = (
                    row[column - start :]
                    - upper[start:column, column] @ upper[start:column, column:]
                )
                if row[0] < _DOUBTFUL:
                    relation, length = self._remainder(column)
                    if is_redundant(length, relation, self._magnitude):
                        self.relations[column], upper[:column, column] = relation, 0
                        continue
                    if abs(row[0] - length**2) > _TRUSTED * length**2:
                        return False
                upper[column, column:] = row / np.sqrt(row[0])
        return True

    def _remainder(self, column: int) -> tuple[Array, float]:
        """The column less its regression on the earlier ones: the coefficients, and its length."""
        relation = np.zeros(len(self.upper))
        relation[column] = 1
        if not self._units[column]:
            return relation, 0.0
        earlier = np.ascontiguousarray(self.upper[:column, :column])
        relation[:column] = -solve_triangular(earlier, self.upper[:column, column])
        # Regressing the residuals once more restores the digits that the Gram matrix lost.
        means = ((self._share * self._on_rows(relation)) @ self._x * self._units)[:column]
        means[[*self.relations]] = 0
        relation[:column] -= cho_solve((earlier.T, True), means, check_finite=False)
        return relation, float(np.sqrt(self._share @ self._on_rows(relation) ** 2))

    def _on_rows(self, relation: Array) -> Array:
        return self._x @ (relation * self._units)
