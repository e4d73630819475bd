"""Critical values and p-values of Student's t, which is the normal for infinite ``df``."""

import numpy as np
from scipy import special

from qtecpm.numerics.arrays import Array


def critical_value(alpha: Array | float, df: Array | float = np.inf) -> Array:
    """The two-sided critical value."""
    normal = -special.ndtri(alpha / 2)
    if np.ndim(df) == 0:
        return normal if np.isinf(df) else -special.stdtrit(df, alpha / 2)
    return np.where(np.isinf(df), normal, -special.stdtrit(df, alpha / 2))


def two_sided_p(statistic: Array | float, df: Array | float = np.inf) -> Array:
    """The inverse of ``critical_value``."""
    size = -np.abs(statistic)
    if np.ndim(df) == 0:
        return 2 * (special.ndtr(size) if np.isinf(df) else special.stdtr(df, size))
    return 2 * np.where(np.isinf(df), special.ndtr(size), special.stdtr(df, size))


def standardised(distance: Array, error: Array) -> Array:
    """``distance / error``, where no distance is zero errors away even if the error is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((distance == 0) & (error == 0), 0.0, distance / error)


def hotelling(count: int, df: float) -> tuple[float, float]:
    """The factor that turns a chi-squared of ``count`` contrasts into an F, and that F's second df.

    It allows for a covariance that was estimated on ``df`` degrees of freedom.
    """
    least = max(df, count)
    return (least - count + 1) / (least * count), least - count + 1
