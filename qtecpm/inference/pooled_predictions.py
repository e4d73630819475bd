"""Rubin's rules for a CPM's predictions.

Each function takes the M imputations' ``estimates``, (M, ...), and returns (4, ...): the pooled
estimates, their errors, and the lower and upper limits.
"""

import numpy as np

from qtecpm.inference import rubin
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.student import critical_value
from qtecpm.ordinal.links import Link


def pool_means(estimates: Array, errors: Array, alpha: float, residual_df: float) -> Array:
    """On the estimates' own scale."""
    centre = rubin.average(estimates)
    added = rubin.added_variances(estimates - centre)
    total = (errors**2).mean(axis=0) + added
    df = rubin.pooled_df(len(estimates), rubin.share_of(added, total), np.inf, residual_df)
    reach = critical_value(alpha, df) * np.sqrt(total)
    return np.array([centre, np.sqrt(total), centre - reach, centre + reach])


def pool_probabilities(
    link: Link, estimates: Array, errors: Array, alpha: float, residual_df: float
) -> Array:
    """On the link's scale, unless an imputation's probability is 0 or 1."""
    is_inner = ((estimates > 0) & (estimates < 1)).all(axis=0)
    linked = link.ppf(np.where(is_inner, estimates, 0.5))
    centre, error, *limits = pool_means(linked, ratio(errors, link.pdf(linked)), alpha, residual_df)
    on_link = [link.cdf(centre), link.pdf(centre) * error, *map(link.cdf, limits)]
    plain = np.clip(pool_means(estimates, errors, alpha, residual_df), 0, 1)
    return np.where(is_inner, on_link, plain)


def pool_quantiles(estimates: Array, limits: Array, alpha: float, residual_df: float) -> Array:
    """The median, which is an outcome value. ``limits`` is (M, 2, ...).

    A quantile has no standard error, so each side of its interval stands for one.
    """
    centre = np.sort(estimates, axis=0)[(len(estimates) - 1) // 2]
    sides = np.abs(limits - estimates[:, None]) / critical_value(alpha)
    lower = pool_means(estimates, sides[:, 0], alpha, residual_df)[2]
    upper = pool_means(estimates, sides[:, 1], alpha, residual_df)[3]
    unknown = np.full(centre.shape, np.nan)
    return np.array([centre, unknown, np.minimum(lower, centre), np.maximum(upper, centre)])
