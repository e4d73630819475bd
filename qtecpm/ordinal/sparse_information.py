"""The information of a CPM whose design is sparse, in the notation of ``information.py``.

A product with S costs far less than forming it, so equations in the slopes are solved
by conjugate gradients. Were the intercepts able only to move together, S would be the centred C.
That differs from S in few directions, so its Cholesky factor leaves few steps to take.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from qtecpm.errors import EstimationError
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.conjugate_gradients import conjugate_gradients
from qtecpm.numerics.design_matrix import weighted_gram
from qtecpm.numerics.split_matrix import SplitMatrix
from qtecpm.ordinal.information import Information, inverse_of
from qtecpm.progress import with_progress

_CUTS_A_BLOCK, _WAITING = 64, 512
# Forming S costs about as much as this many solves by conjugate gradients.
_MANY_SOLVES = 16


def _compact(matrix: sparse.csr_array, rows: slice) -> tuple[Array, Array]:
    """The columns in which some rows have entries, and those rows in those columns."""
    starts = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(starts[0], starts[-1])
    used, places = np.unique(matrix.indices[entries], return_inverse=True)
    dense = np.zeros((len(starts) - 1, len(used)))
    dense[np.repeat(np.arange(len(dense)), np.diff(starts)), places] = matrix.data[entries]
    return used, dense


class SparseInformation(Information):
    """``factor`` is the Cholesky factor of the centred C. inv(S) waits until it is asked for."""

    stays_exact = True
    passes = 12

    @cached_property
    def _curvature(self) -> Array:
        return self.cells.lower_curvature + self.cells.upper_curvature

    def _factorise(self) -> Array:
        z, curvature = self.likelihood.z, self._curvature
        centred = weighted_gram(z - curvature @ z / curvature.sum(), curvature)
        factor, failed = lapack.dpotrf(centred.T, lower=True, clean=False, overwrite_a=True)
        if failed or not np.isfinite(factor.diagonal()).all():
            raise np.linalg.LinAlgError
        return factor

    def _times_schur(self, beta: Array) -> Array:
        """S beta = C beta - B' inv(T) B beta."""
        eta = self.likelihood.z @ beta
        return (self._curvature * eta - self._pull(self._following(eta))) @ self.likelihood.z

    def _roughly_solve(self, right: Array) -> Array:
        half = blas.dtrsv(self.factor, right, lower=True)
        return blas.dtrsv(self.factor, half, lower=True, trans=True)

    def _solve_slopes(self, right: Array) -> Array:
        return conjugate_gradients(self._times_schur, self._roughly_solve, right)

    def _sparse_border(self, z: sparse.csr_array) -> sparse.csr_array:
        """B, for a design that is not centred."""
        codes, rows = self.likelihood.codes, np.tile(np.arange(z.shape[0]), 2)
        curvatures = np.append(self.cells.lower_curvature, self.cells.upper_curvature)
        return (sparse.csr_array((curvatures, (np.append(codes, codes + 1), rows))) @ z)[1:-1]

    def _eliminated(self, border: sparse.csr_array) -> Array:
        """B' inv(T) B, some cuts at a time, as the dense S is made.

        Those cuts touch few columns of B. What is ``carried`` over from the earlier ones touches
        all, but has rank one, and so waits for one large product.
        """
        count = border.shape[1]
        total, carried = np.zeros((count, count)), np.zeros(count)
        waiting: list[tuple[Array, Array]] = []
        starts = range(0, border.shape[0], _CUTS_A_BLOCK)
        for block in with_progress(len(starts), "Covariance", None):
            cuts = slice(starts[block], min(starts[block] + _CUTS_A_BLOCK, border.shape[0]))
            used, own = _compact(border, cuts)
            solved = self.intercepts.solve_block(np.column_stack([own, np.eye(len(own), 1)]), cuts)
            total[used[:, None], used] += own.T @ solved[:, :-1]
            partner = solved[0, -1] / 2 * carried
            partner[used] -= solved[0, :-1]
            waiting.append((carried, partner))
            carried = -solved[-1, -1] * carried
            carried[used] += solved[-1, :-1]
            carried *= self.intercepts.beside_last(cuts)
            if len(waiting) == _WAITING or block == len(starts) - 1:
                left, right = np.array(waiting).swapaxes(0, 1)
                total += (product := left.T @ right) + product.T
                waiting = []
        return total

    def _schur(self) -> Array:
        z = self.likelihood.z
        assert isinstance(z, SplitMatrix)
        # z is the stored columns, less a column of ones times the offsets.
        stored = sparse.hstack([z.dense, z.sparse, np.ones((len(z), 1))], format="csr")
        eliminated = self._eliminated(self._sparse_border(sparse.csr_array(stored)))
        offset = np.append(np.zeros(z.dense.shape[1]), z.offset)
        moved = np.outer(eliminated[-1, :-1] - eliminated[-1, -1] / 2 * offset, offset)
        places = np.argsort(np.argsort(~z.is_dense, kind="stable"))
        eliminated = (eliminated[:-1, :-1] - moved - moved.T)[np.ix_(places, places)]
        return weighted_gram(z, self._curvature) - eliminated

    def for_solves(self, count: int) -> Information:
        is_worth_it = count > _MANY_SOLVES and len(self.factor) ** 2 < count * len(self._curvature)
        return self._with_inverse if is_worth_it else self

    @cached_property
    def _with_inverse(self) -> Information:
        try:
            return Information(self.likelihood, self.cells, self.slope_covariance)
        except EstimationError:
            return self

    @cached_property
    def slope_covariance(self) -> Array:
        try:
            return inverse_of(self._schur())
        except np.linalg.LinAlgError:
            raise EstimationError(
                "The CPM's information matrix is singular, so its slopes have no covariance. Merge "
                "sparse levels, or try another link."
            ) from None

    def efficient_gram(self, membership: "sparse.csc_array | None") -> Array:
        """A column at a time, as products with the efficient scores and their transpose."""
        likelihood, cells, gram = self.likelihood, self.cells, np.eye(len(self.factor))
        shift = cells.lower - cells.upper
        for column in with_progress(len(gram), "Covariance", None):
            eta = likelihood.z @ gram[column]
            own = shift * eta + self.row_scores(self._following(eta))
            if membership is not None:
                own = membership.T @ (membership @ own)
            by_cut = self.intercepts.solve(likelihood.by_cut(-cells.lower * own, cells.upper * own))
            gram[column] = (shift * own + self._pull(by_cut)) @ likelihood.z
        return gram
