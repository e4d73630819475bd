"""Weighted least squares on a spline of one variable, as a weight for each row."""

from dataclasses import dataclass

import numpy as np

from qtecpm.errors import EstimationError
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.basis import orthonormal_basis
from qtecpm.numerics.design_matrix import as_dense

# Influences are divided by a row's factor, so one of exactly zero is given this.
_LEAST_FACTOR = 1e-100


def rcs_columns(x: Array, knots: Array) -> Array:
    """x itself, then one nonlinear column for each knot but the last two.

    With knots t[1] < ... < t[k], and c[j] = max(x - t[j], 0)³, the column for knot j is

        (c[j] - s[j] c[k - 1] + (s[j] - 1) c[k]) / (t[k] - t[1])²,

    where s[j] = (t[k] - t[j]) / (t[k] - t[k - 1]). x is (n,), and the result is (n, k - 1).
    """
    cubes = np.maximum(x[:, None] - knots, 0)
    cubes *= cubes * cubes
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    nonlinear = cubes[:, :-2] - share * cubes[:, [-2]] + (share - 1) * cubes[:, [-1]]
    return np.column_stack([x, nonlinear / (knots[-1] - knots[0]) ** 2])


@dataclass(frozen=True)
class Spline:
    """A restricted cubic spline, or with under three ``knots`` a line.

    Each of the ``masses`` has a term of its own, so that the curve may jump there.
    """

    knots: Array
    masses: Array

    def columns(self, x: Array) -> Array:
        """Its design at some values, without the constant."""
        smooth = rcs_columns(x, self.knots) if len(self.knots) > 2 else x[:, None]
        return np.column_stack([smooth, x[:, None] == self.masses])


class Smoother:
    """The fit at a point is Σᵢ ℓᵢ yᵢ, with ℓᵢ = sharesᵢ rᵢ and rᵢ = zᵢ'z(point).

    The columns z are orthonormal under the ``shares`` of the weight. ℓ sums to one, and is negative
    for some rows.
    """

    def __init__(self, spline: Spline, x: Array, weights: Array) -> None:
        columns, self._spline = spline.columns(x), spline
        self._basis, self.shares = orthonormal_basis(columns, weights), weights / weights.sum()
        self.z = as_dense(self._basis.apply(columns, constant=True))

    def factors(self, point: float) -> Array:
        """r, for each row."""
        columns = self._spline.columns(np.array([point]))
        if self._basis.violations(columns)[0].any():
            raise EstimationError(
                f"A group had too few distinct values near {point:g} to estimate a curve there. "
                "Merge small subgroups, or choose another value."
            )
        factors = self.z @ as_dense(self._basis.apply(columns, constant=True))[0]
        return np.where(factors == 0, _LEAST_FACTOR, factors)
