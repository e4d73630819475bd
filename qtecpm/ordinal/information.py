"""The CPM's information matrix, factorised in linear time.

It is [[T, -B], [-B', C]]. T is (J - 1, J - 1) and tridiagonal, since a row touches only the two
intercepts of its cell. The border B is (J - 1, k), and C is (k, k). Everything follows from
T = LDL' and the small Schur complement S = C - B' inv(T) B.
"""

from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from qtecpm.errors import EstimationError
from qtecpm.numerics.arrays import PRODUCT_ROWS, Array, Rows, chunks
from qtecpm.ordinal.likelihood import FEW_COLUMNS, Likelihood
from qtecpm.ordinal.links import Cells

# The least curvature of a row, tried in turn until the information is positive definite.
_CURVATURE_FLOORS = (1e-10, 1e-5, 1.0, 0.0)
_TINY = 1e-300


class Information:
    """The information at one point. Raises ``LinAlgError`` unless it is positive definite.

    ``slope_covariance`` is inv(S). Passing that of a nearby point saves its O(n k²) cost, and
    makes ``solve`` approximate.
    """

    def __init__(
        self, likelihood: Likelihood, cells: Cells, slope_covariance: Array | None = None
    ) -> None:
        self.likelihood, self.cells = likelihood, cells
        coupling = likelihood.by_value(cells.coupling)
        # LAPACK's wrapper needs two unknowns or more, so an idle one is appended.
        diagonal, beside = np.ones(len(coupling)), -coupling[1:]
        diagonal[:-1], beside[-1] = (
            likelihood.by_cut(cells.lower_curvature, cells.upper_curvature),
            0,
        )
        diagonal[:-1] += coupling[1:]
        diagonal[:-1] += coupling[:-1]
        self._pivots, self._multipliers, failed = lapack.dpttrf(diagonal, beside, True, True)
        if failed or not np.isfinite(self._pivots).all():
            raise np.linalg.LinAlgError
        self.slope_covariance = self._invert() if slope_covariance is None else slope_covariance

    def solve_intercepts(self, right: Array) -> Array:
        """inv(T) @ right."""
        full = np.empty((len(right) + 1, *right.shape[1:]), order="F")
        full[-1] = 0
        for part in chunks(len(right), 4 * right[0].size):
            full[part] = right[part]
        return lapack.dpttrs(self._pivots, self._multipliers, full, overwrite_b=True)[0][:-1]

    def _invert(self) -> Array:
        z, cells = self.likelihood.z, self.cells
        slopes = z.shape[1]
        if not slopes:
            self.d_alpha_d_beta = np.zeros((self.likelihood.cuts, 0))
            return np.zeros((0, 0))
        border = self.likelihood.columns_by_cut(cells.lower_curvature, cells.upper_curvature)
        # inv(T) B: how the best intercepts move with the slopes.
        self.d_alpha_d_beta = self.solve_intercepts(border)
        schur = -(border.T @ self.d_alpha_d_beta)
        order: Literal["C", "F"] = "C" if slopes < FEW_COLUMNS else "F"
        for part in chunks(len(z), 4 * slopes, least=PRODUCT_ROWS):
            curvature = cells.lower_curvature[part] + cells.upper_curvature[part]
            schur += np.multiply(z[part].T, curvature, order=order) @ z[part]
        _, inverse, failed = lapack.dposv(schur, np.eye(slopes))
        if failed or not np.isfinite(inverse).all():
            raise np.linalg.LinAlgError
        return inverse

    def solve(self, intercepts: Array, slopes: Array) -> tuple[Array, Array, Array]:
        """The inverse information times the vector (intercepts, slopes), by block elimination.

            beta  = inv(S) (slopes + B' inv(T) intercepts)
            alpha = inv(T) (intercepts + B beta)

        Returns alpha (J - 1,), beta (k,) and z @ beta (n,).
        """
        likelihood, cells = self.likelihood, self.cells
        alone = self.solve_intercepts(intercepts)
        pull = self._across_cells(alone, cells.lower_curvature, cells.upper_curvature, np.add)
        beta = self.slope_covariance @ (slopes + pull @ likelihood.z)
        eta = likelihood.z @ beta
        np.multiply(cells.lower_curvature, eta, out=pull)
        alone += self.solve_intercepts(likelihood.by_cut(pull, cells.upper_curvature * eta))
        return alone, beta, eta

    def _across_cells(self, by_cut: Array, lower: Array, upper: Array, combine: np.ufunc) -> Array:
        """For each row, combine(upper * the entry of its upper cut, lower * that of its lower)."""
        edges, result = np.concatenate([[0.0], by_cut, [0.0]]), np.empty(len(lower))
        for part in chunks(len(result), 8):
            below, above = (self.likelihood.at_rows(x, part) for x in (edges[:-1], edges[1:]))
            combine(upper[part] * above, lower[part] * below, out=result[part])
        return result

    def row_scores(self, by_cut: Array) -> Array:
        """Each row's score in the intercepts, times a vector with an entry for each cut."""
        return self._across_cells(by_cut, self.cells.lower, self.cells.upper, np.subtract)

    @cached_property
    def efficient_scores(self) -> Array:
        """Each row's score in beta with alpha profiled out: s_beta + B' inv(T) s_alpha, (n, k)."""
        shift = self.cells.lower - self.cells.upper
        scores = np.multiply(self.likelihood.z.T, shift, order="C")
        for score, by_cut in zip(scores, self.d_alpha_d_beta.T, strict=True):
            score += self.row_scores(by_cut)
        return scores.T

    @cached_property
    def inverse_diagonal(self) -> Array:
        """The diagonal of inv(T), from d[j] = 1 / pivot[j] + multiplier[j]² d[j + 1]."""
        bands = np.ones((2, len(self._pivots)), order="F")
        bands[0, 1:] = -(self._multipliers**2)
        return lapack.dtbtrs(bands, 1 / self._pivots[:, None], diag="U")[0][:-1, 0]

    @cached_property
    def _decay(self) -> Array:
        steps = np.log(np.maximum(-self._multipliers[:-1], _TINY))
        return np.concatenate([[0.0], np.cumsum(steps)])

    def _inverse(self, first: Array, second: Array) -> Array:
        """Entries of inv(T), which is a product of one factor for each of the two indices."""
        low, high = np.minimum(first, second), np.maximum(first, second)
        return self.inverse_diagonal[high] * np.exp(self._decay[high] - self._decay[low])

    def intercept_influence(self, rows: Rows, cuts: Array) -> tuple[Array, Array]:
        """Neighbouring rows' scores times columns ``cuts`` of inv(T), as left @ right.

        On these rows, all columns beyond their last cut are multiples of one another, as are
        all columns before their first. So the rank is two more than the cuts among them.
        """
        codes, last = self.likelihood.codes[rows], self.likelihood.cuts - 1
        low, high = max(codes[0] - 1, 0), min(codes[-1], last)
        anchors, anchor = np.unique(np.clip(cuts, low, high), return_inverse=True)
        edges = np.zeros((len(anchors), high - low + 3))
        edges[:, 1:-1] = self._inverse(anchors[:, None], np.arange(low, high + 1))
        left = edges[:, 1:].take(codes - low, axis=1) * self.cells.upper[rows]
        left -= edges.take(codes - low, axis=1) * self.cells.lower[rows]
        right = np.zeros((len(anchors), len(cuts)))
        nearest = anchors[anchor]
        right[anchor, np.arange(len(cuts))] = (
            self._inverse(nearest, cuts) / self.inverse_diagonal[nearest]
        )
        return left.T, right


def damped_information(
    likelihood: Likelihood, cells: Cells, slope_covariance: Array | None = None
) -> Information:
    """The information, made positive definite if it is not.

    The Cauchit likelihood is not concave, and any likelihood is flat under separation.
    """
    damped = cells
    for floor in _CURVATURE_FLOORS:
        try:
            return Information(likelihood, damped, slope_covariance)
        except np.linalg.LinAlgError:
            least, slope_covariance = floor * likelihood.weights, None
            damped = cells._replace(
                lower_curvature=np.maximum(cells.lower_curvature, least),
                upper_curvature=np.maximum(cells.upper_curvature, least),
            )
    raise EstimationError(
        "The outcome model's information matrix is singular. Remove terms, or look for "
        "extreme covariate values or weights."
    )
