"""An orthonormal basis for a design's column space.

Solvers work in this basis, so neither the units of a covariate nor a redundant column can
disturb them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array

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

    def apply(self, x: Array) -> Array:
        """Express rows of the design in the basis."""
        return (x - self.centre) @ self.transform

    def with_intercept(self) -> Array:
        """The map from coefficients of (1, z) to those of 1 and the kept columns of x."""
        slopes = len(self.kept)
        result = np.eye(slopes + 1)
        result[0, 1:], result[1:, 1:] = -self.centre @ self.transform, self.transform[self.kept]
        return result

    def violations(self, x: Array) -> Array:
        """For each row and redundant column, whether the row leaves the fitted column space."""
        size = (np.abs(x) + np.abs(self.centre)) @ np.abs(self.relations)
        return np.abs((x - self.centre) @ self.relations) > _OUTSIDE + _ROUNDING * size

    def leading_columns(self, direction: Array) -> Array:
        """The design columns that make up most of a direction, or of several, in the basis."""
        size = np.abs(self.transform @ direction.reshape(len(direction), -1)).max(axis=1)
        size *= self.scale
        return np.flatnonzero(size > _LEADING * size.max())


def orthonormalise(x: Array, weights: Array, centred: bool = True) -> tuple[Basis, Array]:
    """Find a basis for x (n, k), keeping the earlier of collinear columns. Returns it and z.

    z is (n, rank), and Σ wᵢ zᵢ zᵢ' / Σ wᵢ is the identity.

    With ``centred``, the constant counts as a column that comes before all others.
    """
    columns = x.shape[1]
    share = weights / weights.sum()
    centre = share @ x if centred else np.zeros(columns)
    shifted = x - centre
    equal = weights.min() == weights.max()
    if equal:
        root, factor = shifted, share[0]
    else:
        root, factor = shifted * np.sqrt(share)[:, None], 1.0
    gram = root.T @ root * factor
    spread = np.sqrt(np.diag(gram))
    if not spread.all() and (np.ptp(x[:, spread == 0], axis=0) > 0).any():
        raise InputError("A covariate is too small to square. Rescale it.")
    varies = spread > _CONSTANT * np.abs(centre)
    scale = np.where(varies, spread, np.where(np.abs(centre) > _ZERO, np.abs(centre), 1.0))

    upper, failed = lapack.dpotrf(gram / np.outer(scale, scale)) if columns else (gram, 0)
    if failed or not varies.all() or (np.diag(upper) < _SAFE_PIVOT).any():
        r = np.linalg.qr(root * np.where(varies, np.sqrt(factor) / scale, 0), mode="r")
        kept, upper, relations = _independent(np.asarray(r), 1 + np.abs(centre) / scale)
    else:
        kept, relations = np.arange(columns), np.zeros((columns, 0))
    transform = np.zeros((columns, len(kept)))
    if len(kept):
        transform[kept] = lapack.dtrtri(upper)[0] / scale[kept, None]
    basis = Basis(centre, scale, transform, kept, relations / scale[:, None])
    return basis, shifted @ transform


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
        length = np.linalg.norm(residual)
        if length <= _COLLINEAR + _ROUNDING * (np.abs(relation) @ magnitude):
            relations.append(relation)
        else:
            q[:, rank], upper[:rank, rank], upper[rank, rank] = residual / length, along, length
            kept.append(column)
    rank = len(kept)
    dependent = np.array(relations).reshape(len(relations), columns).T
    return np.array(kept, dtype=int), upper[:rank, :rank], dependent
