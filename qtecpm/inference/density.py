"""The density estimates behind the paper's two sandwich estimators."""

import numpy as np

from qtecpm.effects.estimation import ArmEstimate
from qtecpm.errors import EstimationError
from qtecpm.numerics.arrays import Array
from qtecpm.ordinal.links import LINKS

_BINS = 1000
_HERMITE = {4: [1, -6, 3], 6: [1, -15, 45, -15]}


def _no_density() -> EstimationError:
    return EstimationError(
        "The outcome has no usable density at a requested quantile: it is too discrete or too "
        "sparse there for cov_type='sandwich-i' or 'sandwich-s'. Use cov_type='sandwich'."
    )


def sheather_jones(y: Array) -> float:
    """The solve-the-equation bandwidth of Sheather and Jones (1991), from binned distances."""
    from scipy.optimize import brentq

    n = len(y)
    scale = min(y.std(ddof=1), np.subtract(*np.quantile(y, [0.75, 0.25])) / 1.349)
    if scale <= 0:
        raise _no_density()
    counts, edges = np.histogram((y - y.min()) / scale, _BINS)
    pairs = np.correlate(counts.astype(float), counts, "full")
    distances = (edges[1] - edges[0]) * np.arange(1 - _BINS, _BINS)

    def roughness(order: int, pilot: float) -> float:
        u = distances / pilot
        kernel = np.polyval(_HERMITE[order], u**2) * LINKS["probit"].pdf(u)
        return abs(pairs @ kernel) / (n * (n - 1) * pilot ** (order + 1))

    factor = 1.357 * (roughness(4, 1.24 * n ** (-1 / 7)) / roughness(6, 1.23 * n ** (-1 / 9))) ** (
        1 / 7
    )

    def excess(h: float) -> float:
        return (2 * np.sqrt(np.pi) * n * roughness(4, factor * h ** (5 / 7))) ** -0.2 - h

    try:
        return scale * brentq(excess, 1e-3 * n**-0.2, 3 * n**-0.2)
    except ValueError as error:
        raise _no_density() from error


def _local_slopes(support: Array, curve: Array, points: Array, bandwidth: float) -> Array:
    """The slope of a local linear regression of a curve on the support, with a normal kernel."""
    slopes = np.zeros(len(points))
    for position, point in enumerate(points):
        u = (support - point) / bandwidth
        kernel = np.exp((np.min(u**2) - u**2) / 2)
        u -= kernel @ u / kernel.sum()
        variation = kernel @ u**2
        slopes[position] = (kernel * u) @ curve / (variation * bandwidth) if variation > 1e-9 else 0
    return slopes


def _checked(density: Array) -> Array:
    if not (np.abs(density) > 0).all():
        raise _no_density()
    return np.abs(density)


def interchanged_density(arm: ArmEstimate, points: Array) -> Array:
    """Sandwich-I: the slope of the smoothed counterfactual curve."""
    sample = arm.models.sample
    bandwidth = sheather_jones(sample.support[sample.codes])
    return _checked(_local_slopes(sample.support, arm.curve.cdf, points, bandwidth))


def smoothed_density(arm: ArmEstimate, points: Array) -> Array:
    """Sandwich-S: the estimating equation's slope, with a logistic curve for its indicator."""
    sample = arm.models.sample
    y = sample.support[sample.codes]
    width = 1.06 * y.std(ddof=1) * len(y) ** -0.2
    own = sample.support[arm.codes]
    observed = [
        arm.residual @ LINKS["logit"].pdf((point - own) / width) / width for point in points
    ]
    modelled = arm.raw - np.cumsum(np.bincount(arm.codes, arm.residual, len(arm.raw)))
    return _checked(observed + _local_slopes(sample.support, modelled, points, sheather_jones(y)))
