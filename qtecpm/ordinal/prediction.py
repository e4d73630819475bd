"""Conditional distributions from a fitted CPM, with delta-method errors.

In each function z is (rows, k), in the fit's basis, and ``values`` are the J outcomes.
"""

from typing import NamedTuple

import numpy as np

from qtecpm.numerics.arrays import Array, chunks
from qtecpm.numerics.kernel_sum import kernel_sum
from qtecpm.ordinal.solver import Solution

# The mean's variance is smooth in the linear predictor, so it is interpolated at this spacing.
_SPACING = 0.05
# A CDF that equals the level but for rounding error has reached it.
_ROUNDING = 1e-10


class Prediction(NamedTuple):
    """One entry for each row in each array."""

    estimate: Array
    std_err: Array
    lower: Array
    upper: Array


def _quadratic(solution: Solution, gradient: Array) -> Array:
    return np.einsum("ij,ij->i", gradient @ solution.information.slope_covariance, gradient)


def _link_scale_error(solution: Solution, z: Array, cut: Array | int) -> Array:
    """The standard error of alpha[cut] - z @ beta."""
    information = solution.information
    profiled = _quadratic(solution, information.d_alpha_d_beta[cut] - z)
    return np.sqrt(information.inverse_diagonal[cut] + profiled)


def cdf(solution: Solution, z: Array, cut: int, critical: float) -> Prediction:
    """P(Y <= t[cut] | x) = F(alpha[cut] - z @ beta), with an interval on the link's scale."""
    if not 0 <= cut < len(solution.alpha):
        certain = np.full(len(z), float(cut >= 0))
        return Prediction(certain, np.zeros(len(z)), certain, certain)
    link = solution.likelihood.link
    centre, error = solution.alpha[cut] - z @ solution.beta, _link_scale_error(solution, z, cut)
    limits = link.cdf(centre - critical * error), link.cdf(centre + critical * error)
    return Prediction(link.cdf(centre), link.pdf(centre) * error, *limits)


def nearest_cut(alpha: Array, centre: Array) -> Array:
    """The intercept that is nearest to each value on the link's scale."""
    index = np.searchsorted(alpha, centre)
    below, above = np.maximum(index - 1, 0), np.minimum(index, len(alpha) - 1)
    return np.where(centre - alpha[below] < alpha[above] - centre, below, above)


def linked_quantile(solution: Solution, z: Array, p: float) -> tuple[Array, Array]:
    """The value that alpha must reach for the CDF to reach ``p``, and the error of the gap."""
    centre = z @ solution.beta + solution.likelihood.link.ppf(np.array(p * (1 - _ROUNDING)))
    if not len(solution.alpha):
        return centre, np.zeros(len(z))
    return centre, _link_scale_error(solution, z, nearest_cut(solution.alpha, centre))


def quantile(solution: Solution, values: Array, z: Array, p: float, critical: float) -> Prediction:
    """The first value whose CDF reaches ``p``, with an interval from that of the CDF there."""
    centre, error = linked_quantile(solution, z, p)
    estimate, lower, upper = (
        values[np.searchsorted(solution.alpha, centre + side * critical * error)]
        for side in (0, -1, 1)
    )
    return Prediction(estimate, np.full(len(z), np.nan), lower, upper)


def mean(solution: Solution, values: Array, z: Array, critical: float) -> Prediction:
    """E(Y | x) = t[J] - Σⱼ (t[j + 1] - t[j]) F(alpha[j] - z @ beta), with a Wald interval."""
    link, eta, gaps = solution.likelihood.link, z @ solution.beta, np.diff(values)

    def density_sum(weights: Array) -> Array:
        return kernel_sum(lambda u: link.pdf(-u), eta, solution.alpha, weights)

    estimate = values[-1] - kernel_sum(lambda u: link.cdf(-u), eta, solution.alpha, gaps)
    variance = np.zeros(len(z))
    if len(gaps) and len(z):
        gradient = density_sum(gaps)[:, None] * z
        for column, by_cut in enumerate(solution.information.d_alpha_d_beta.T):
            gradient[:, column] -= density_sum(gaps * by_cut)
        variance = _quadratic(solution, gradient) + _through_intercepts(solution, gaps, eta)
    error = np.sqrt(np.maximum(variance, 0))
    return Prediction(estimate, error, estimate - critical * error, estimate + critical * error)


def _through_intercepts(solution: Solution, gaps: Array, eta: Array) -> Array:
    """The mean's variance if the slopes were known."""
    from scipy.interpolate import CubicSpline

    cells = np.unique(np.floor(eta / _SPACING))
    grid = np.unique(cells[:, None] + np.arange(-1, 3)) * _SPACING
    distinct, inverse = np.unique(eta, return_inverse=True)
    nodes = distinct if len(distinct) <= len(grid) else grid
    variance = np.empty(len(nodes))
    for part in chunks(len(nodes), len(gaps)):
        gradient = (gaps * solution.likelihood.link.pdf(solution.alpha - nodes[part, None])).T
        variance[part] = (gradient * solution.information.solve_intercepts(gradient)).sum(axis=0)
    return variance[inverse] if nodes is distinct else CubicSpline(nodes, variance)(eta)
