"""The CPM's information matrix, factorised in linear time.

It is [[T, -B], [-B', C]]. T is (J - 1, J - 1) and tridiagonal, since a row touches only the two
intercepts of its cell. The border B is (J - 1, k), and C is (k, k). Everything follows from
T = LDL' and the small Schur complement S = C - B' inv(T) B.

An intercept is *flat* if the rows beside it lie far out in the link's tails, as where a covariate
has a long tail. It then has almost no information.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qtecpm.numerics.arrays import PRODUCT_ROWS, Array, Rows, chunks
from qtecpm.numerics.design_matrix import as_dense, weighted_gram
from qtecpm.ordinal.likelihood import Likelihood
from qtecpm.ordinal.links import Cells
from qtecpm.ordinal.tridiagonal import Tridiagonal

# A pivot below this share of a row's weight is lost in rounding error.
_LEAST_PIVOT = 1e-12
# In ``floored``. It is one over the logit's greatest density, and about 1 in a well-determined fit.
_MOST_GAIN = 4.0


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
        self.intercepts = self._tridiagonal()
        # The Cauchit's outer intercepts have little information, but are far apart to match.
        least = _LEAST_PIVOT * likelihood.weights.min() if likelihood.link.is_concave else 0
        if self.intercepts.pivots[:-1].min() < least:
            raise np.linalg.LinAlgError
        self.factor = self._factorise() if nearby is None else nearby

    @property
    def slope_covariance(self) -> Array:
        """inv(S)."""
        return self.factor

    def for_solves(self, count: int) -> "Information":
        """The same information, in the form that solves so many equations soonest."""
        return self

    def _tridiagonal(self, ridge: Array | float = 0.0) -> Tridiagonal:
        likelihood, cells = self.likelihood, self.cells
        curvature = likelihood.by_cut(cells.lower_curvature, cells.upper_curvature)
        return Tridiagonal(curvature + ridge, likelihood.by_value(cells.coupling))

    @cached_property
    def floored(self) -> Tridiagonal:
        """T for influences, with more information where a row would move a flat intercept too far.

        To first order, a row with the weight w and the score w s moves intercept j by
        w s inv(T)[j, j], and so gains w s² inv(T)[j, j] in its own log-likelihood. Beside a flat
        intercept that can be 1e50, though no probability can move by more than 1. The gain is held
        to ``_MOST_GAIN``, which under the logit is that bound.
        """
        likelihood, net = self.likelihood, self.cells.upper - self.cells.lower
        squares = np.zeros(likelihood.cuts + 2)
        # A row pushes its upper cut up, or its lower cut down.
        of_rows = net * net / (likelihood.weights * likelihood.copies)
        np.maximum.at(squares, likelihood.codes + (net > 0), of_rows)
        lacking = squares[1:-1] / _MOST_GAIN - 1 / self.intercepts.inverse_diagonal
        return self._tridiagonal(np.maximum(lacking, 0)) if lacking.max() > 0 else self.intercepts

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
            solved = self.intercepts.solve_block(border, cuts)
            schur -= border.T @ solved
            carried = self.intercepts.beside_last(cuts) * solved[-1]
        return inverse_of(schur)

    @cached_property
    def d_alpha_d_beta(self) -> Array:
        """inv(T) B: how the best intercepts move with the slopes, (J - 1, k)."""
        cuts = self.likelihood.cuts
        if not self.likelihood.z.shape[1]:
            return np.zeros((cuts, 0))
        return self.intercepts.solve(self._border(self._dense_z(), slice(0, cuts)))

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
        return self.intercepts.solve(self.likelihood.by_cut(lower, upper))

    def solve(self, intercepts: Array, slopes: Array) -> tuple[Array, Array, Array]:
        """The inverse information times the vector (intercepts, slopes), by block elimination.

            beta  = inv(S) (slopes + B' inv(T) intercepts)
            alpha = inv(T) (intercepts + B beta)

        Returns alpha (J - 1,), beta (k,) and z @ beta (n,).
        """
        alpha = self.intercepts.solve(intercepts)
        beta, eta = self._solve_for_slopes(alpha, slopes)
        alpha += self._following(eta)
        return alpha, beta, eta

    def _solve_for_slopes(self, solved_intercepts: Array, slopes: Array) -> tuple[Array, Array]:
        beta = self._solve_slopes(slopes + self._pull(solved_intercepts) @ self.likelihood.z)
        return beta, self.likelihood.z @ beta

    def influence(self, d_alpha: Array, d_beta: Array) -> Array:
        """gradient' inv(information) score, for each row's score and one estimate's gradient.

        The part that does not pass through the slopes, d_alpha' inv(T) s_alpha, has T ``floored``.
        """
        alpha = self.intercepts.solve(d_alpha)
        _, eta = self._solve_for_slopes(alpha, d_beta)
        if self.floored is not self.intercepts:
            alpha = self.floored.solve(d_alpha)
        alpha += self._following(eta)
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

    def intercept_influence(self, rows: Rows, cuts: Array) -> tuple[Array, Array]:
        """Neighbouring rows' scores times columns ``cuts`` of inv(``floored``), as left @ right.

        On these rows, all columns beyond their last cut are multiples of one another, as are
        all columns before their first. So the rank is two more than the cuts among them.
        """
        codes, last = self.likelihood.codes[rows], self.likelihood.cuts - 1
        low, high = max(codes[0] - 1, 0), min(codes[-1], last)
        nearest = np.minimum(np.maximum(cuts, low), high)
        anchors = np.array(sorted(set(nearest.tolist())))
        edges = self.floored.inverse_rows(anchors, low, high)
        below, above = edges[:, :-1], edges[:, 1:]
        if codes[-1] - codes[0] + 1 == len(codes):
            places: Rows = slice(codes[0] - low, codes[-1] - low + 1)
        else:
            places = codes - low
        left = above[:, places] * self.cells.upper[rows]
        left -= below[:, places] * self.cells.lower[rows]
        right = np.zeros((len(anchors), len(cuts)))
        entries = self.floored.inverse_entries(np.minimum(nearest, cuts), np.maximum(nearest, cuts))
        anchor = anchors.searchsorted(nearest)
        right[anchor, np.arange(len(cuts))] = entries / self.floored.inverse_diagonal[nearest]
        return left.T, right
