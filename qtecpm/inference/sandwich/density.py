"""The density estimates behind the paper's two sandwich estimators (section S2.3)."""

import numpy as np

from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.errors import EstimationError
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import Repeated
from qtecpm.ordinal.links import LINKS

_BINS = 1000
# The normal density's fourth and sixth derivatives are it times these polynomials in u².
_HERMITE = {4: [1, -6, 3], 6: [1, -15, 45, -15]}
_NORMAL_IQR = 1.349
# Sheather and Jones's constants: of the two pilot bandwidths, and of the one tied to h.
_PILOT_4, _PILOT_6, _TIED_PILOT = 1.24, 1.23, 1.357
# The bandwidth is sought between these multiples of n^(-1/5).
_NARROWEST, _WIDEST = 1e-3, 3
# Silverman's rule of thumb.
_RULE_OF_THUMB = 1.06
# With less variation than this, the kernel covers one point and no slope exists.
_ONE_POINT = 1e-9


def _no_density() -> EstimationError:
    return EstimationError(
        "The outcome has no usable density at a requested quantile: it is too discrete or too "
        "sparse there for cov_type='sandwich-i' or 'sandwich-s'. Use cov_type='sandwich'."
    )


def sheather_jones(y: Repeated) -> float:
    """The solve-the-equation bandwidth of Sheather and Jones (1991), from binned distances."""
    from scipy.optimize import brentq

    n = len(y)
    scale = min(np.sqrt(y.variance()), np.ptp(y.quantile([0.25, 0.75])) / _NORMAL_IQR)
    if scale <= 0:
        raise _no_density()
    counts, edges = np.histogram((y.values - y[0]) / scale, _BINS, weights=y.counts)
    pairs = np.correlate(counts.astype(float), counts, "full")
    distances = (edges[1] - edges[0]) * np.arange(1 - _BINS, _BINS)

    def roughness(order: int, pilot: float) -> float:
        u = distances / pilot
        kernel = np.polyval(_HERMITE[order], u**2) * LINKS["probit"].pdf(u)
        return abs(pairs @ kernel) / (n * (n - 1) * pilot ** (order + 1))

    fourth, sixth = roughness(4, _PILOT_4 * n ** (-1 / 7)), roughness(6, _PILOT_6 * n ** (-1 / 9))
    factor = _TIED_PILOT * (fourth / sixth) ** (1 / 7)

    def excess(h: float) -> float:
        return (2 * np.sqrt(np.pi) * n * roughness(4, factor * h ** (5 / 7))) ** -0.2 - h

    try:
        return scale * brentq(excess, _NARROWEST * n**-0.2, _WIDEST * n**-0.2)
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
        if variation > _ONE_POINT:
            slopes[position] = (kernel * u) @ curve / (variation * bandwidth)
    return slopes


def _checked(density: Array) -> Array:
    if not (np.abs(density) > 0).all():
        raise _no_density()
    return np.abs(density)


def interchanged_density(arm: CurveEstimate, points: Array) -> Array:
    """Sandwich-I (S2.3.2): f_a at L points, as the slope of the smoothed counterfactual curve."""
    sample = arm.models.sample
    bandwidth = sheather_jones(sample.outcomes_of(slice(sample.recorded)))
    return _checked(_local_slopes(sample.support, arm.curve.cdf, points, bandwidth))


def smoothed_density(arm: CurveEstimate, points: Array) -> Array:
    """Sandwich-S (S2.3.1): the estimating equation's slope, with a logistic curve for I.

    f_a(y) = Σᵢ vᵢ K{(y - Yᵢ) / h} / h + the slope of Σᵢ (uᵢ - vᵢ) m[., i],  at L points y
    """
    sample = arm.models.sample
    y = sample.outcomes_of(slice(sample.recorded))
    width = _RULE_OF_THUMB * np.sqrt(y.variance()) * len(y) ** -0.2
    own = sample.support[arm.weights.codes]
    observed = [
        arm.weights.ipw @ LINKS["logit"].pdf((point - own) / width) / width for point in points
    ]
    modelled = arm.unrepaired - arm.weights.cdf_of(arm.weights.ipw, len(sample.support))
    return _checked(observed + _local_slopes(sample.support, modelled, points, sheather_jones(y)))
