"""The CPM's information matrix, factorised in linear time.

It is [[T, -B], [-B', C]]. T is (J - 1, J - 1) and tridiagonal, since a row touches only the two
intercepts of its cell. The border B is (J - 1, k), and C is (k, k). Everything follows from
T = LDL' and the small Schur complement S = C - B' inv(T) B.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qtecpm.numerics.arrays import PRODUCT_ROWS, Array, Rows, chunks
from qtecpm.numerics.design_matrix import as_dense, weighted_gram
from qtecpm.ordinal.likelihood import Likelihood
from qtecpm.ordinal.links import Cells

_TINY = 1e-300


def inverse_of(schur: Array) -> Array:
    """Raises ``LinAlgError`` unless the matrix is positive definite."""
    _, inverse, failed = lapack.dposv(schur, np.eye(len(schur)))
    if failed or not np.isfinite(inverse).all():
        raise np.linalg.LinAlgError
    return inverse


class Information:
    """The information at one point. Raises ``LinAlgError`` unless it is positive definite.

    ``factor`` is what solves for the slopes: here inv(S). Passing that of a ``nearby`` point saves
    its O(n k²) cost, and makes ``solve`` approximate.
    """

    # Whether a nearby point's factor gives the same solutions.
    stays_exact = False
    # About how many passes over the design ``solve`` takes.
    passes = 2

    def __init__(self, likelihood: Likelihood, cells: Cells, nearby: Array | None = None) -> None:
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
        self.factor = self._factorise() if nearby is None else nearby

    @property
    def slope_covariance(self) -> Array:
        """inv(S)."""
        return self.factor

    def solve_intercepts(self, right: Array) -> Array:
        """inv(T) @ right."""
        return self._solve_block(right, slice(0, len(right)))

    def _solve_block(self, right: Array, cuts: slice) -> Array:
        """The same for the block of T at some cuts, once those before them are eliminated."""
        if len(right) < 2:
            return right / self._pivots[cuts.start]
        return lapack.dpttrs(self._pivots[cuts], self._multipliers[cuts][:-1], right)[0]

    def _dense_z(self) -> Array:
        way_out = "Fit to fewer rows, or merge levels."
        return as_dense(self.likelihood.z, "This part of a CPM's covariance", way_out)

    def _border(self, z: Array, cuts: slice) -> Array:
        """Some rows of B."""
        curvatures = self.cells.lower_curvature, self.cells.upper_curvature
        return self.likelihood.columns_by_cut(z, *curvatures, cuts)

    def _factorise(self) -> Array:
        """S = C - B' inv(T) B, eliminating some cuts at a time, so that B is never kept whole."""
        z, cells = self._dense_z(), self.cells
        if not z.shape[1]:
            return np.zeros((0, 0))
        schur = weighted_gram(z, cells.lower_curvature + cells.upper_curvature)
        carried = np.zeros(len(schur))
        for cuts in chunks(self.likelihood.cuts, 2 * len(schur), least=PRODUCT_ROWS):
            border = self._border(z, cuts)
            border[0] -= carried
            solved = self._solve_block(border, cuts)
            schur -= border.T @ solved
            carried = self._multipliers[cuts][-1] * self._pivots[cuts][-1] * solved[-1]
        return inverse_of(schur)

    @cached_property
    def d_alpha_d_beta(self) -> Array:
        """inv(T) B: how the best intercepts move with the slopes, (J - 1, k)."""
        cuts = self.likelihood.cuts
        if not self.likelihood.z.shape[1]:
            return np.zeros((cuts, 0))
        return self.solve_intercepts(self._border(self._dense_z(), slice(0, cuts)))

    def _solve_slopes(self, right: Array) -> Array:
        """inv(S) @ right."""
        return self.factor @ right

    def _pull(self, by_cut: Array) -> Array:
        """The weights of the rows of z in B' @ by_cut."""
        cells = self.cells
        return self._across_cells(by_cut, cells.lower_curvature, cells.upper_curvature, np.add)

    def _following(self, eta: Array) -> Array:
        """inv(T) B beta, for eta = z @ beta."""
        lower, upper = self.cells.lower_curvature * eta, self.cells.upper_curvature * eta
        return self.solve_intercepts(self.likelihood.by_cut(lower, upper))

    def solve(self, intercepts: Array, slopes: Array) -> tuple[Array, Array, Array]:
        """The inverse information times the vector (intercepts, slopes), by block elimination.

            beta  = inv(S) (slopes + B' inv(T) intercepts)
            alpha = inv(T) (intercepts + B beta)

        Returns alpha (J - 1,), beta (k,) and z @ beta (n,).
        """
        alpha = self.solve_intercepts(intercepts)
        beta = self._solve_slopes(slopes + self._pull(alpha) @ self.likelihood.z)
        eta = self.likelihood.z @ beta
        alpha += self._following(eta)
        return alpha, beta, eta

    def influence(self, d_alpha: Array, d_beta: Array) -> Array:
        """gradient' inv(information) score, for each row's score and one estimate's gradient."""
        alpha, _, eta = self.solve(d_alpha, d_beta)
        eta *= self.cells.lower - self.cells.upper
        return eta + self.row_scores(alpha)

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
        scores = np.multiply(self._dense_z().T, shift, order="C")
        for score, by_cut in zip(scores, self.d_alpha_d_beta.T, strict=True):
            score += self.row_scores(by_cut)
        return scores.T

    def efficient_gram(self, membership: "sparse.csc_array | None") -> Array:
        """Σ s s' over rows, or over the clusters' totals, (k, k). ``membership`` is (G, n)."""
        scores = self.efficient_scores if membership is None else membership @ self.efficient_scores
        return scores.T @ scores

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

    def _inverse(self, cuts: Array, low: int, high: int) -> Array:
        """Rows ``cuts`` of inv(T), in the columns from ``low`` to ``high``, between two of zeros.

        Entry (a, b) for a <= b is diagonal[b] exp(decay[b] - decay[a]).
        """
        decay, diagonal = self._decay[low : high + 1], self.inverse_diagonal[low : high + 1]
        entries = np.zeros((len(cuts), high - low + 3))
        for row, cut in zip(entries[:, 1:-1], cuts - low, strict=True):
            row[:cut] = diagonal[cut] * np.exp(decay[cut] - decay[:cut])
            row[cut:] = diagonal[cut:] * np.exp(decay[cut:] - decay[cut])
        return entries

    def intercept_influence(self, rows: Rows, cuts: Array) -> tuple[Array, Array]:
        """Neighbouring rows' scores times columns ``cuts`` of inv(T), as left @ right.

        On these rows, all columns beyond their last cut are multiples of one another, as are
        all columns before their first. So the rank is two more than the cuts among them.
        """
        codes, last = self.likelihood.codes[rows], self.likelihood.cuts - 1
        low, high = max(codes[0] - 1, 0), min(codes[-1], last)
        nearest = np.minimum(np.maximum(cuts, low), high)
        anchors = np.array(sorted(set(nearest.tolist())))
        edges = self._inverse(anchors, low, high)
        below, above = edges[:, :-1], edges[:, 1:]
        if codes[-1] - codes[0] + 1 == len(codes):
            places: Rows = slice(codes[0] - low, codes[-1] - low + 1)
        else:
            places = codes - low
        left = above[:, places] * self.cells.upper[rows]
        left -= below[:, places] * self.cells.lower[rows]
        right = np.zeros((len(anchors), len(cuts)))
        anchor, diagonal = anchors.searchsorted(nearest), self.inverse_diagonal
        first, second = np.minimum(nearest, cuts), np.maximum(nearest, cuts)
        entries = diagonal[second] * np.exp(self._decay[second] - self._decay[first])
        right[anchor, np.arange(len(cuts))] = entries / diagonal[nearest]
        return left.T, right
