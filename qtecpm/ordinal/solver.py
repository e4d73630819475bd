"""Newton's method for the CPM."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from qtecpm.errors import EstimationError
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.basis import Basis
from qtecpm.numerics.newton import HALVINGS, Stop, no_worse, verdict
from qtecpm.numerics.split_matrix import SplitMatrix
from qtecpm.ordinal.information import Information
from qtecpm.ordinal.likelihood import MOST, Likelihood
from qtecpm.ordinal.links import Cells
from qtecpm.ordinal.sparse_information import SparseInformation
from qtecpm.progress import working

MAXITER = 100
# With fewer slopes than this, the Schur complement costs too little to be worth reusing.
_MANY_SLOPES = 6
# It is reused once a step moves no linear predictor further, and the decrement falls this fast.
_SETTLED_MOVE = 0.25
_SETTLED_FALL = 50
# The maximum is known once a step is this short, and promises this share of the log-likelihood.
_KNOWN_MOVE, _KNOWN_SHARE = 0.01, 1e-8
# Starting values take the covariates to leave at least this share of the variance unexplained.
_LEAST_UNEXPLAINED = 0.01
# A start is given up if its log-likelihood is below the null model's by this much a row.
_POOR_START = 0.1
# The least curvature of a row, tried in turn until the information is positive definite.
_CURVATURE_FLOORS = (1e-10, 1e-5, 1.0, 0.0)
# This much more curvature in each row holds slopes that have run away, and is lost in the others.
_RIDGE = 1e-10


def damped_information(
    likelihood: Likelihood, cells: Cells, nearby: Array | None = None
) -> Information:
    """The information, made positive definite if it is not.

    The Cauchit likelihood is not concave, and any likelihood is flat under separation, or in an
    intercept whose rows lie far out.
    """
    kind = SparseInformation if isinstance(likelihood.z, SplitMatrix) else Information
    damped = cells
    for floor in _CURVATURE_FLOORS:
        try:
            return kind(likelihood, damped, nearby)
        except np.linalg.LinAlgError:
            least, nearby = floor * likelihood.weights, None
            damped = cells._replace(
                lower_curvature=np.maximum(cells.lower_curvature, least),
                upper_curvature=np.maximum(cells.upper_curvature, least),
            )
    raise EstimationError(
        "The outcome model's information matrix is singular. Remove terms, or look for "
        "extreme covariate values or weights."
    )


@dataclass(frozen=True)
class Solution:
    """Where the solver stopped: alpha is (J - 1,) and beta (k,).

    ``last_step`` shows which slopes run away under separation. The log-likelihood and the
    information are computed on first use, as a bootstrap replicate needs neither.
    """

    likelihood: Likelihood
    alpha: Array
    beta: Array
    stop: Stop
    last_step: Array
    # The log-likelihood that the last step promised, if that was all that was wanted.
    promised: float | None = None

    @cached_property
    def _evaluated(self) -> tuple[float, Cells]:
        return self.likelihood.evaluate(self.alpha, self.likelihood.z @ self.beta)

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self._evaluated[0] if self.promised is None else self.promised

    @cached_property
    def information(self) -> Information:
        """The observed information."""
        cells = self._evaluated[1]
        if self.stop is not Stop.CONVERGED and not self.likelihood.link.is_concave:
            # A floor would also replace the negative curvatures, which belong in it.
            ridge = _RIDGE * self.likelihood.weights
            cells = cells._replace(
                lower_curvature=cells.lower_curvature + ridge,
                upper_curvature=cells.upper_curvature + ridge,
            )
        return damped_information(self.likelihood, cells)


def null_llf(likelihood: Likelihood) -> float:
    """The log-likelihood without covariates: Σⱼ wⱼ log(wⱼ / w), for each outcome's weight wⱼ."""
    if likelihood.censored is not None:
        return solve(replace(likelihood, z=np.zeros((len(likelihood.codes), 0)))).llf
    mass = likelihood.by_value(likelihood.weights)
    return float(mass @ np.log(mass / mass.sum()))


def _is_censored_on_both_sides(likelihood: Likelihood) -> bool:
    sides = likelihood.censored
    return sides is not None and sides.min() < 0 < sides.max()


def rank_regression(likelihood: Likelihood, basis: Basis) -> tuple[Array, Array]:
    """Starting values from least squares on the outcome's normal scores."""
    below = likelihood.marginal_cdf
    edges = np.concatenate([[0.0], below, [1.0]])
    scores = special.ndtri(np.minimum((edges[1:] + edges[:-1]) / 2, MOST))[likelihood.codes]
    means = (likelihood.weights * scores) @ likelihood.z / likelihood.weights.sum()
    slopes = basis.least_squares(means)
    stretch = 1 / np.sqrt(max(1 - slopes @ means, _LEAST_UNEXPLAINED))
    link = likelihood.link
    # The latent outcome is the link's error plus a linear predictor taken to be normal.
    alpha = link.ppf(below) + (stretch - 1) * link.spread * special.ndtri(below)
    return alpha, stretch * link.spread * slopes


def _ordered_step(alpha: Array, step: Array) -> Array:
    """Take a step, but let a gap that would lose over half its width shrink by a ratio instead.

    The few gaps that a step would close lie in the tails, and should not shorten it for all.
    """
    gaps, change = alpha[1:] - alpha[:-1], step[1:] - step[:-1]
    (closing,) = (change < -0.5 * gaps).nonzero()
    if not closing.size:
        return alpha + step
    gaps, change, widening = gaps[closing], change[closing], np.zeros(len(alpha))
    # The new gap is 3/4 gap / (1 - change / gap), which is half the gap where the two rules meet.
    widening[closing + 1] = 0.75 * gaps / (1 - change / gaps) - gaps - change
    np.cumsum(widening, out=widening)
    return alpha + step + (widening - widening[len(alpha) // 2])


class NewtonStep(NamedTuple):
    """The changes to alpha (J - 1,), beta (k,) and z @ beta (n,), and twice the promised gain."""

    alpha: Array
    beta: Array
    eta: Array
    decrement: float


def newton_step(likelihood: Likelihood, cells: Cells, information: Information) -> NewtonStep:
    """The step inv(information) @ score towards the NPMLE of the paper's section 2, in O(n)."""
    score_alpha, score_beta = likelihood.score(cells)
    alpha, beta, eta = information.solve(score_alpha, score_beta)
    return NewtonStep(alpha, beta, eta, score_alpha @ alpha + score_beta @ beta)


def solve(
    likelihood: Likelihood,
    start: tuple[Array, Array] | None = None,
    maxiter: int = MAXITER,
    nearby: Array | None = None,
    for_llf: bool = False,
) -> Solution:
    """Maximise the likelihood by Newton steps, halved if need be, by default from no slopes.

    ``nearby`` is a likeness of the slopes' covariance, to use for as long as it does well.
    The maximum is known a step or two before the parameters are, which is enough ``for_llf``.
    """
    below = likelihood.marginal_cdf
    slopes = likelihood.z.shape[1]
    if not likelihood.cuts or not (slopes or _is_censored_on_both_sides(likelihood)):
        zero = np.zeros(slopes)
        return Solution(likelihood, likelihood.link.ppf(below), zero, Stop.CONVERGED, zero)

    alpha, beta = start or (likelihood.link.ppf(below), np.zeros(slopes))
    eta = likelihood.z @ beta
    llf, cells = likelihood.evaluate(alpha, eta)
    if slopes and not llf > null_llf(likelihood) - _POOR_START * likelihood.weights.sum():
        alpha, beta, eta = likelihood.link.ppf(below), np.zeros(slopes), np.zeros(len(eta))
        llf, cells = likelihood.evaluate(alpha, eta, cells)

    rows = likelihood.weights.sum()
    reused, previous = nearby if slopes >= _MANY_SLOPES else None, np.inf
    for _ in range(maxiter):
        working()
        information = damped_information(likelihood, cells, reused)
        d_alpha, d_beta, d_eta, decrement = newton_step(likelihood, cells, information)
        move = max(d_eta.max(), -d_eta.min())
        stop = verdict(decrement, move, rows, exact=reused is None or information.stays_exact)
        # Heavy tails let slopes run so far that only the damping shortens their steps.
        may_be_flat = information.cells is not cells and not likelihood.link.is_concave
        if for_llf and move < _KNOWN_MOVE and decrement < _KNOWN_SHARE * abs(llf):
            return Solution(likelihood, alpha, beta, Stop.CONVERGED, d_beta, llf + decrement / 2)
        if stop is Stop.CONVERGED:
            stop = Stop.SEPARATED if may_be_flat else stop
            return Solution(likelihood, alpha + d_alpha, beta + d_beta, stop, d_beta)
        if stop:
            return Solution(likelihood, alpha, beta, stop, d_beta)

        settled = move < _SETTLED_MOVE and decrement < previous / _SETTLED_FALL and not may_be_flat
        reused = information.factor if settled and slopes >= _MANY_SLOPES else None
        previous = decrement
        del information
        for _ in range(HALVINGS):
            trial = _ordered_step(alpha, d_alpha)
            if (trial[1:] > trial[:-1]).all():
                moved = eta + d_eta
                new, cells = likelihood.evaluate(trial, moved, cells)
                if no_worse(new, llf):
                    break
            d_alpha, d_beta, d_eta = d_alpha / 2, d_beta / 2, d_eta / 2
        else:
            break
        alpha, beta, eta, llf = trial, beta + d_beta, moved, new
    return Solution(likelihood, alpha, beta, Stop.UNFINISHED, d_beta)
