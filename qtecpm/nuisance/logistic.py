"""Logistic regression, which is multinomial with three or more arms."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from qtecpm.numerics.arrays import PRODUCT_ROWS, Array, chunks
from qtecpm.numerics.basis import orthonormalise
from qtecpm.numerics.newton import HALVINGS, Stop, no_worse, verdict

_MAXITER = 100
# Keeps ratios of propensities finite. It is far below anything that could change an estimate.
_LEAST_LOG = -200.0
# Added to the information in turn, for each unit of weight, until it can be inverted.
_RIDGES = (0.0, 1e-12, 1e-6)
# Above this decrement the solver is far from stopping, and a step's length need not be measured.
_NEARLY_DONE = 1e-3


def softmax(eta: Array) -> tuple[Array, Array]:
    """Each arm's probability, and the log of the sum of odds, from log odds against the control."""
    top = eta.max(axis=0, initial=0)
    odds = np.empty((len(eta) + 1, eta.shape[1]))
    odds[0], odds[1:] = -top, eta - top
    np.exp(np.maximum(odds, _LEAST_LOG, out=odds), out=odds)
    total = odds.sum(axis=0)
    return odds / total, top + np.log(total)


class Logistic:
    """log{pi*(a | x) / pi*(0 | x)} = psi[a]'z, fitted by Newton's method when it is made.

    For A arms, ``probabilities`` is (A, n). ``coefficients`` is psi, (A - 1, k), and ``z`` is
    (k, n): the intercept, if there is one, and then the design x in an orthonormal basis. In the
    model of dropout, the two "arms" are the rows without an outcome and those with one.
    With ``known`` log odds, (A - 1, n), there are no columns, and nothing is fitted.
    """

    def __init__(
        self,
        x: Array,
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
        self.basis, z = orthonormalise(x, weights, has_intercept)
        self.z = self._stack(z)
        # Each row's weight, in the row of its own arm. The control has none.
        self._assigned = np.where(arms == np.arange(1, arms.max() + 1)[:, None], weights, 0)
        self.coefficients = np.zeros((len(self._assigned), len(self.z)))
        if like is not None and like.stop is Stop.CONVERGED:
            self.coefficients = (like.log_odds(x) * weights) @ self.z.T / weights.sum()
        elif self.has_intercept:
            totals = np.bincount(arms, weights)
            self.coefficients[:, 0] = np.log(totals[1:] / totals[0])
        self.last_step = np.zeros_like(self.coefficients)
        self.llf, self.probabilities = self._evaluate(self.coefficients)
        self.stop: Stop = self._solve() if len(self.z) else Stop.CONVERGED

    def _stack(self, z: Array) -> Array:
        stacked = np.ones((self.slopes.start + z.shape[1], len(z)))
        stacked[self.slopes] = z.T
        return stacked

    def by_column(self) -> Array:
        """The slopes of the design's own columns, (A - 1, columns)."""
        return self.coefficients[:, self.slopes] @ self.basis.transform.T

    def log_odds(self, x: Array) -> Array:
        """Each other arm's log odds against the control, at the rows of a design."""
        constant = self.coefficients[:, :1] if self.has_intercept else 0.0
        return constant + self.by_column() @ (x - self.basis.centre).T

    def _evaluate(self, coefficients: Array) -> tuple[float, Array]:
        llf, probabilities = 0.0, np.empty((len(coefficients) + 1, len(self._arms)))
        for part in chunks(len(self._arms), 8 * len(probabilities)):
            eta = coefficients @ self.z[:, part] if self._known is None else self._known[:, part]
            probabilities[:, part], log_total = softmax(eta)
            llf += np.sum(
                (self._assigned[:, part] * eta).sum(axis=0) - self._weights[part] * log_total
            )
        return float(llf), probabilities

    def _information(self) -> Array:
        """Block (a, b) is Σᵢ wᵢ pi(a) {1(a = b) - pi(b)} zᵢ zᵢ'."""
        others, columns = self.coefficients.shape
        blocks = np.zeros((others, columns, others, columns))
        for part in chunks(self.z.shape[1], 2 * columns, least=PRODUCT_ROWS):
            z, p, weights = self.z[:, part], self.probabilities[1:, part], self._weights[part]
            for a in range(others):
                for b in range(a, others):
                    other = 1 - p[b] if a == b else -p[b]
                    blocks[a, :, b] += (z * (weights * p[a] * other)) @ z.T
        # Only the upper triangle is filled, which is all that LAPACK reads.
        return blocks.reshape(others * columns, -1)

    def _divide(self, right: Array) -> Array:
        """The inverse information times ``right``. Under separation a ridge keeps it finite."""
        information = self._information()
        for ridge in _RIDGES:
            damped = information + ridge * self._weights.sum() * np.eye(len(information))
            _, solved, failed = lapack.dposv(damped, right)
            if not failed:
                break
        return solved

    def _residuals(self, rows: slice) -> Array:
        return self._assigned[:, rows] - self._weights[rows] * self.probabilities[1:, rows]

    def _solve(self) -> Stop:
        for _ in range(_MAXITER):
            score = np.zeros_like(self.coefficients)
            for part in chunks(len(self._arms), 8):
                score += self._residuals(part) @ self.z[:, part].T
            self.last_step = step = self._divide(score.ravel()).reshape(score.shape)
            decrement = float(np.vdot(score, step))
            move = np.abs(step @ self.z).max() if decrement < _NEARLY_DONE else np.inf
            stop = verdict(decrement, move, len(self._arms))
            for halving in range(HALVINGS):
                trial = self.coefficients + 0.5**halving * step
                llf, probabilities = self._evaluate(trial)
                if no_worse(llf, self.llf):
                    break
            else:
                return stop or Stop.UNFINISHED
            self.coefficients, self.llf, self.probabilities = trial, llf, probabilities
            if stop:
                return stop
        return Stop.UNFINISHED

    def separated_arms(self) -> tuple[int, int] | None:
        """Two arms that the covariates tell apart without error, if there are any."""
        if self.stop is Stop.CONVERGED:
            return None
        eta = np.vstack([np.zeros(self.z.shape[1]), self.coefficients @ self.z])
        for a in range(len(eta)):
            for b in range(a):
                odds = eta[a] - eta[b]
                if odds[self._arms == a].min() > max(odds[self._arms == b].max(), 0) + 1:
                    return a, b
        return None

    @cached_property
    def covariance(self) -> Array:
        """The inverse information."""
        size = self.coefficients.size
        return self._divide(np.eye(size)) if size else np.zeros((0, 0))

    def scores(self, rows: slice = slice(None)) -> Array:
        """The paper's phi_psi, wᵢ {1(Aᵢ = a) - pi(a | xᵢ)} zᵢ: ((A - 1) k, rows)."""
        residuals = self._residuals(rows)
        return (residuals[:, None] * self.z[:, rows]).reshape(-1, residuals.shape[1])
