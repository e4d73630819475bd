"""Logistic regression, which is multinomial with three or more arms."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from qtecpm.nuisance.score_terms import LowRank, Multiplied, ScoreTerm
from qtecpm.numerics.arrays import Array, Rows, chunks
from qtecpm.numerics.design_matrix import DesignMatrix, as_dense, take_columns, weighted_gram
from qtecpm.numerics.newton import HALVINGS, Stop, no_worse, thinned_rows, verdict
from qtecpm.numerics.sparse_basis import find_basis
from qtecpm.progress import working

# A fitted chance below this stands for none, as separation leaves it.
NO_CHANCE = 1e-6
_MAXITER = 100
# Keeps ratios of propensities finite. It is far below anything that could change an estimate.
_LEAST_LOG = -200.0
# Added to the information in turn, for each unit of weight, until it can be inverted.
_RIDGES = (0.0, 1e-12, 1e-6)
# Above this decrement the solver is far from stopping, and a step's length need not be measured.
_NEARLY_DONE = 1e-3


def softmax(eta: Array) -> tuple[Array, Array]:
    """Each arm's probability, and the log of the sum of odds, from log odds against the control."""
    odds, top = np.empty((len(eta) + 1, eta.shape[1])), np.zeros(())
    if np.abs(eta).max(initial=0) < -_LEAST_LOG / 2:
        odds[0], odds[1:] = 1, np.exp(eta)
    else:
        top = eta.max(axis=0, initial=0)
        odds[0], odds[1:] = -top, eta - top
        np.exp(np.maximum(odds, _LEAST_LOG, out=odds), out=odds)
    total = odds.sum(axis=0)
    odds /= total
    return odds, top + np.log(total)


class Logistic:
    """log{pi*(a | x) / pi*(0 | x)} = psi[a]'z, fitted by Newton's method when it is made.

    For A arms, ``probabilities`` is (A, n). ``coefficients`` is psi, (A - 1, k), and ``z`` is
    (n, k): the intercept, if there is one, and then the design x in the fit's ``basis``. For
    any other event, the two "arms" are the rows without it and those with it.
    With ``known`` log odds, (A - 1, n), there are no columns, and nothing is fitted.
    """

    def __init__(
        self,
        x: DesignMatrix,
        arms: Array,
        weights: Array,
        has_intercept: bool,
        like: "Logistic | None",
        known: Array | None = None,
    ) -> None:
        self._known = known
        self.has_intercept = has_intercept
        # The columns of ``coefficients`` that are not the intercept.
        self.slopes = slice(1 if self.has_intercept else 0, None)
        self._weights, self._arms = weights, arms
        self.basis = find_basis(x, weights, has_intercept)
        self.z = self.basis.apply(x, constant=has_intercept)
        # Each row's weight, in the row of its own arm. The control has none.
        self._assigned = np.where(arms == np.arange(1, arms.max() + 1)[:, None], weights, 0)
        self.coefficients = self._start(x, like or self._thinned_fit(x))
        self.last_step = np.zeros_like(self.coefficients)
        self.probabilities = np.empty((len(self._assigned) + 1, len(arms)))
        self.llf = self._evaluate(self.coefficients)
        self.stop: Stop = self._solve() if self.coefficients.size else Stop.CONVERGED

    def _thinned_fit(self, x: DesignMatrix) -> "Logistic | None":
        some = thinned_rows(x) if self.z.shape[1] else None
        if not some or not np.bincount(self._arms[some], minlength=len(self._assigned) + 1).all():
            return None
        return Logistic(x[some], self._arms[some], self._weights[some], self.has_intercept, None)

    def _start(self, x: DesignMatrix, like: "Logistic | None") -> Array:
        start = np.zeros((len(self._assigned), self.z.shape[1]))
        if like is not None and like.stop is Stop.CONVERGED:
            start = (like.log_odds(x) * self._weights) @ self.z / self._weights.sum()
            start[:, self.slopes] = self.basis.least_squares(start[:, self.slopes].T).T
        elif self.has_intercept:
            totals = np.bincount(self._arms, self._weights)
            start[:, 0] = np.log(totals[1:] / totals[0])
        return start

    def without_intercept(self) -> DesignMatrix:
        """The other columns of z."""
        if isinstance(self.z, np.ndarray):
            return self.z[:, self.slopes]
        return take_columns(self.z, np.arange(self.z.shape[1]) >= self.slopes.start)

    def by_column(self) -> Array:
        """The slopes of the design's own columns, (A - 1, columns)."""
        return self.coefficients[:, self.slopes] @ self.basis.transform.T

    def log_odds(self, x: DesignMatrix) -> Array:
        """Each other arm's log odds against the control, at the rows of a design."""
        constant = self.coefficients[:, :1] if self.has_intercept else 0.0
        return constant + self.basis.centred_times(x, self.by_column().T).T

    def _evaluate(self, coefficients: Array) -> float:
        """The log-likelihood. It leaves the ``probabilities`` at these coefficients."""
        llf, eta = 0.0, (self.z @ coefficients.T).T if self._known is None else self._known
        for part in chunks(len(self._arms), 8 * len(self.probabilities)):
            self.probabilities[:, part], log_total = softmax(eta[:, part])
            llf += np.vdot(self._assigned[:, part], eta[:, part]) - self._weights[part] @ log_total
        return float(llf)

    def _information(self) -> Array:
        """Block (a, b) is Σᵢ wᵢ pi(a) {1(a = b) - pi(b)} zᵢ zᵢ'."""
        (others, columns), p = self.coefficients.shape, self.probabilities[1:]
        blocks = np.zeros((others, columns, others, columns))
        for a in range(others):
            for b in range(a, others):
                curvature = ((a == b) - p[b]) * p[a]
                curvature *= self._weights
                blocks[a, :, b] = weighted_gram(self.z, curvature)
        # Only the upper triangle is filled, which is all that LAPACK reads.
        return blocks.reshape(others * columns, -1)

    def _factorise(self) -> Array:
        """The information's Cholesky factor. Under separation a ridge keeps its inverse finite."""
        for ridge in _RIDGES:
            # It is factorised in place, as a copy for thousands of sites would be large.
            information = self._information()
            if ridge:
                information.flat[:: len(information) + 1] += ridge * self._weights.sum()
            factor, failed = lapack.dpotrf(information.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                break
        return factor

    def _residuals(self, rows: slice) -> Array:
        return self._assigned[:, rows] - self._weights[rows] * self.probabilities[1:, rows]

    def _solve(self) -> Stop:
        for _ in range(_MAXITER):
            working()
            score = self._residuals(slice(None)) @ self.z
            step = lapack.dpotrs(self._factorise(), score.ravel(), lower=True)[0]
            self.last_step = step = step.reshape(score.shape)
            decrement = float(np.vdot(score, step))
            move = np.abs(self.z @ step.T).max() if decrement < _NEARLY_DONE else np.inf
            stop = verdict(decrement, move, self._weights.sum())
            for halving in range(HALVINGS):
                trial = self.coefficients + 0.5**halving * step
                llf = self._evaluate(trial)
                if no_worse(llf, self.llf):
                    break
            else:
                self._evaluate(self.coefficients)
                return stop or Stop.UNFINISHED
            self.coefficients, self.llf = trial, llf
            if stop:
                return stop
        return Stop.UNFINISHED

    def separated_arms(self) -> tuple[int, int] | None:
        """Two arms that the covariates tell apart without error, if there are any."""
        if self.stop is Stop.CONVERGED:
            return None
        eta = np.vstack([np.zeros(len(self.z)), (self.z @ self.coefficients.T).T])
        for a in range(len(eta)):
            for b in range(a):
                odds = eta[a] - eta[b]
                if odds[self._arms == a].min() > max(odds[self._arms == b].max(), 0) + 1:
                    return a, b
        return None

    @cached_property
    def _factor(self) -> Array:
        return self._factorise()

    def _divided(self, gradients: Array) -> Array:
        """Each row of ``gradients`` times the inverse information."""
        if not gradients.size:
            return gradients
        return lapack.dpotrs(self._factor, gradients.T, lower=True)[0].T

    def covariance(self, robust: bool, counts: Array) -> Array:
        """The inverse information, or the sandwich for rows that stand for ``counts`` each."""
        inverse = self._divided(np.eye(self.coefficients.size))
        if not robust:
            return inverse
        residuals = self._residuals(slice(None)) / np.sqrt(counts)
        meat = np.block([[weighted_gram(self.z, a * b) for a in residuals] for b in residuals])
        return inverse @ meat @ inverse

    def gradient(self, d_values: Array, slopes: Array, rows: Rows) -> Array:
        """The gradients of L estimates in psi, (L, (A - 1) k), by the chain rule.

        ``d_values``, (L, rows), has their derivatives in some value of each row, and ``slopes``,
        (A - 1, rows), has that value's in the row's log odds.
        """
        z = self.z[rows]
        if isinstance(z, np.ndarray) and z.shape[1] < len(d_values):
            return np.hstack([d_values @ (z * slope[:, None]) for slope in slopes])
        return np.hstack([(d_values * slope) @ z for slope in slopes])

    def term(self, gradients: Array) -> ScoreTerm:
        """Each row's influence on estimates with these gradients, in its thinner factors.

        A row's score is the paper's phi_psi, wᵢ {1(Aᵢ = a) - pi(a | xᵢ)} zᵢ.
        """
        solved = self._divided(gradients)

        def scores(rows: slice) -> Array:
            residuals = self._residuals(rows)
            return (residuals[:, None] * as_dense(self.z[rows]).T).reshape(-1, residuals.shape[1])

        def influences(rows: slice) -> Array:
            z, by_arm = self.z[rows], np.hsplit(solved, len(self._assigned))
            pairs = zip(self._residuals(rows), by_arm, strict=True)
            return np.sum([(z @ own.T).T * residuals for residuals, own in pairs], axis=0)

        return Multiplied(influences) if len(solved) < solved.shape[1] else LowRank(solved, scores)
