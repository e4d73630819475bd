"""An orthonormal basis for a design's column space.

Solvers work in this basis, so neither the units of a covariate nor a redundant column can
disturb them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from qtecpm.errors import InputError
from qtecpm.numerics.arrays import PRODUCT_ROWS, Array, chunks
from qtecpm.numerics.design_matrix import DesignMatrix, as_dense, width

_ROUNDING = 100 * np.finfo(float).eps
# Below this pivot the Gram matrix has lost too many digits to tell rank, and QR decides.
_SAFE_PIVOT = 1e-3
# A column is redundant if less than this share of its length is new.
_COLLINEAR = 1e-9
# A row is outside the fitted column space if it breaks a relation by this many SDs.
_OUTSIDE = 1e-6
# The mean of many equal values is itself off by more than one rounding error.
_CONSTANT = 1e-11
_ZERO = 1e-12
# A column leads a direction if it has this share of the largest part.
_LEADING = 0.1
# A centre within this many spreads of zero is taken off after a product. That costs under 2 digits.
_NEAR_ZERO = 30
# With fewer rows at a time, reading the relations would cost more than checking the rows.
_CHECKED_ROWS = 4096


@dataclass(frozen=True)
class Basis:
    """The map ``z = (x - centre) @ transform``, where z has unit weighted variance."""

    centre: Array
    scale: Array
    transform: Array
    kept: Array
    # A column for each redundant one of x: (x - centre) @ relations is zero on the fitted rows.
    relations: Array

    @property
    def omitted(self) -> Array:
        """The redundant columns of x, in the order of ``relations``."""
        return np.setdiff1d(np.arange(len(self.centre)), self.kept)

    @cached_property
    def _needs_centring(self) -> bool:
        return bool((np.abs(self.centre) > _NEAR_ZERO * self.scale).any())

    def apply(self, x: DesignMatrix, constant: bool = False) -> DesignMatrix:
        """Express rows of the design in the basis, after a column of ones if ``constant``."""
        # By columns, since the solvers scale whole columns by the rows' weights.
        z = np.empty((len(x), constant + len(self.kept)), order="F")
        z[:, :constant] = 1
        for part in chunks(len(x), 4 * x.shape[1], least=PRODUCT_ROWS):
            np.matmul(as_dense(x[part] - self.centre), self.transform, out=z[part, constant:])
        return z

    def centred_times(self, x: DesignMatrix, slopes: Array) -> Array:
        """(x - centre) @ slopes, without a centred copy of all of x."""
        if not self._needs_centring:
            return x @ slopes - self.centre @ slopes
        product = np.empty((len(x), *slopes.shape[1:]))
        for part in chunks(len(x), 4 * width(x), least=PRODUCT_ROWS):
            product[part] = (x[part] - self.centre) @ slopes
        return product

    def weighted_sum(self, weights: Array, x: DesignMatrix) -> Array:
        """weights @ z, for some rows x of the design."""
        # Taking the centre off afterwards is a pass over the weights, which may be the larger.
        if self._needs_centring or weights.size > len(x) * width(x):
            return weights @ (x - self.centre) @ self.transform
        return (weights @ x - np.multiply.outer(weights.sum(axis=-1), self.centre)) @ self.transform

    def least_squares(self, means: Array) -> Array:
        """The slopes of y on z, from the weighted means of y z, (k,) or (k, L)."""
        return means

    def squared_lengths(self, z: DesignMatrix) -> Array:
        """Each row's squared distance from the centre, in the metric of z's own covariance."""
        return np.einsum("ij,ij->i", as_dense(z), as_dense(z))

    def to_columns(self, covariance: Array, constant: bool = False, blocks: int = 1) -> Array:
        """Carry a covariance of coefficients of z over to those of the kept columns of x.

        Each of several ``blocks`` of coefficients starts with the intercept's, if ``constant``.
        """

        def mapped(matrix: Array) -> Array:
            return np.vstack([self.on_columns(x, constant) for x in np.split(matrix, blocks)])

        return mapped(mapped(covariance).T)

    def on_columns(self, coefficients: Array, constant: bool = False) -> Array:
        """The same for one block of coefficients themselves, which run along the first axis."""
        slopes = self.transform @ coefficients[constant:]
        if not constant:
            return slopes[self.kept]
        return np.concatenate([coefficients[:1] - self.centre @ slopes, slopes[self.kept]])

    def violations(self, x: DesignMatrix) -> tuple[Array, Array]:
        """Which rows leave the fitted column space, and along which redundant columns."""
        rows, columns = np.zeros(len(x), dtype=bool), np.zeros(self.relations.shape[1], dtype=bool)
        sizes = np.abs(self.relations)
        of_centre = np.abs(self.centre) @ sizes
        for part in chunks(len(x) if len(columns) else 0, width(x) + len(columns), _CHECKED_ROWS):
            slack = _OUTSIDE + _ROUNDING * (abs(x[part]) @ sizes + of_centre)
            outside = np.abs((x[part] - self.centre) @ self.relations) > slack
            rows[part], columns = outside.any(axis=1), columns | outside.any(axis=0)
        return rows, columns

    def leading_columns(self, direction: Array) -> Array:
        """The design columns that make up most of a direction, or of several, in the basis."""
        size = np.abs(self.transform @ direction.reshape(len(direction), -1)).max(axis=1)
        size *= self.scale
        return np.flatnonzero(size > _LEADING * size.max())


def scales_of(centre: Array, spread: Array, varies: Array) -> Array:
    """Each column's unit: its spread, or failing that its size."""
    return np.where(varies, spread, np.where(np.abs(centre) > _ZERO, np.abs(centre), 1.0))


def is_redundant(length: float, relation: Array, magnitude: Array) -> bool:
    """Whether a ``relation`` among scaled columns, which leaves this ``length``, holds."""
    return length <= _COLLINEAR + _ROUNDING * (np.abs(relation) @ magnitude)


def orthonormal_basis(x: Array, weights: Array, centred: bool = True) -> Basis:
    """Find a basis for x (n, k), keeping the earlier of collinear columns.

    In it Σ wᵢ zᵢ zᵢ' / Σ wᵢ is the identity. With ``centred``, the constant counts as a column that
    comes before all others.
    """
    columns = x.shape[1]
    share = weights / weights.sum()
    centre = share @ x if centred else np.zeros(columns)

    def root(part: slice) -> Array:
        shifted = x[part] - centre
        shifted *= np.sqrt(share[part, None])
        return shifted

    gram = np.zeros((columns, columns))
    for rows in map(root, chunks(len(x), 2 * columns, least=PRODUCT_ROWS)):
        gram += rows.T @ rows
    spread = np.sqrt(gram.diagonal())
    if not spread.all() and (np.ptp(x[:, spread == 0], axis=0) > 0).any():
        raise InputError("A covariate is too small to square. Rescale it.")
    varies = spread > _CONSTANT * np.abs(centre)
    scale = scales_of(centre, spread, varies)

    upper, failed = lapack.dpotrf(gram / np.outer(scale, scale)) if columns else (gram, 0)
    if failed or not varies.all() or (np.diag(upper) < _SAFE_PIVOT).any():
        r = np.linalg.qr(root(slice(None)) * np.where(varies, 1 / scale, 0), mode="r")
        kept, upper, relations = _independent(np.asarray(r), 1 + np.abs(centre) / scale)
    else:
        kept, relations = np.arange(columns), np.zeros((columns, 0))
    transform = np.zeros((columns, len(kept)))
    if len(kept):
        transform[kept] = lapack.dtrtri(upper)[0] / scale[kept, None]
    return Basis(centre, scale, transform, kept, relations / scale[:, None])


def _independent(r: Array, magnitude: Array) -> tuple[Array, Array, Array]:
    """Gram-Schmidt on the columns of a QR factor: (kept, their factor, the others' relations)."""
    columns = r.shape[1]
    q, upper = np.zeros((len(r), columns)), np.zeros((columns, columns))
    kept: list[int] = []
    relations = []
    for column in range(columns):
        rank = len(kept)
        done = q[:, :rank]
        along = done.T @ r[:, column]
        along += done.T @ (r[:, column] - done @ along)
        residual = r[:, column] - done @ along
        relation = np.zeros(columns)
        relation[column] = 1
        if rank:
            relation[kept] = -solve_triangular(upper[:rank, :rank], along)
        length = float(np.linalg.norm(residual))
        if is_redundant(length, relation, magnitude):
            relations.append(relation)
        else:
            q[:, rank], upper[:rank, rank], upper[rank, rank] = residual / length, along, length
            kept.append(column)
    rank = len(kept)
    dependent = np.array(relations).reshape(len(relations), columns).T
    return np.array(kept, dtype=int), upper[:rank, :rank], dependent
