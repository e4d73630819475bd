"""Rubin's rules for M imputations, with Barnard and Rubin's (1999) degrees of freedom.

With Ū the mean of the imputations' own covariances, and B that between their estimates, the mean
of the estimates has the covariance T = Ū + (1 + 1/M) B. The *share* is (1 + 1/M) B / T.
"""

from typing import NamedTuple

import numpy as np

from qtecpm.numerics.arrays import Array, ratio

# A smaller share is rounding error: the imputations agree.
_NO_SHARE = 1e-14


def average(values: Array) -> Array:
    """The mean over the first axis, which for equal values is that value to the last bit."""
    return values[0] + (values - values[0]).mean(axis=0)


def _inflation(count: int) -> float:
    return (1 + 1 / count) / (count - 1)


def added_covariance(deviations: Array) -> Array:
    """(1 + 1/M) B, from each imputation's deviations from the pooled estimates, (M, K)."""
    return _inflation(len(deviations)) * deviations.T @ deviations


def added_variances(deviations: Array) -> Array:
    """Its diagonal, for deviations of any shape (M, ...)."""
    return _inflation(len(deviations)) * (deviations**2).sum(axis=0)


def share_of(added: Array, total: Array) -> Array:
    """The share of each variance that is due to the missing values."""
    share = np.minimum(ratio(added, total), 1)
    return np.where(share < _NO_SHARE, 0, share)


def pooled_df(count: int, share: Array, own_df: Array | float, residual_df: float) -> Array:
    """1 / df = share² / (M - 1) + (v + 3) / {(v + 1) v (1 - share)}.

    v is what complete data would have: the analysis's ``own_df``, but at most ``residual_df``.
    Where the imputations agree, the analysis keeps its own.
    """
    v = np.minimum(own_df, residual_df)
    observed = np.maximum((v + 1) / (v + 3) * v * (1 - share), 1)
    return np.where(share > 0, 1 / (share**2 / (count - 1) + 1 / observed), own_df)


def missing_information(share: Array, df: Array) -> Array:
    """The fraction of missing information: the share, corrected for its own uncertainty."""
    return np.where(share > 0, share + (1 - share) * 2 / (df + 3), 0)


class Pooled(NamedTuple):
    """K pooled estimates. ``covariance`` is (K, K), and the others (K,)."""

    estimates: Array
    covariance: Array
    df: Array
    missing_information: Array


def pool(estimates: Array, within: Array, residual_df: float) -> Pooled:
    """For ``estimates``, (M, K), whose own covariances have the mean ``within``."""
    centre = average(estimates)
    added = added_covariance(estimates - centre)
    share = share_of(np.diag(added), np.diag(within + added))
    df = pooled_df(len(estimates), share, np.inf, residual_df)
    return Pooled(centre, within + added, df, missing_information(share, df))


def joint_test(distances: Array, total: Array, deviations: Array) -> tuple[float, float]:
    """The F of q contrasts, and its second df: Li, Raghunathan and Rubin's (1991) D1.

    M imputations cannot estimate B in more than M - 1 directions, so T is taken to be (1 + r) Ū,
    for the mean relative increase r = tr{(1 + 1/M) B inv(Ū)} / q. ``deviations`` is (M, q).
    """
    count, added = len(distances), added_covariance(deviations)
    solved = np.linalg.solve(total - added, np.column_stack([distances, added]))
    increase, t = np.trace(solved[:, 1:]) / count, count * (len(deviations) - 1)
    statistic = float(distances @ solved[:, 0] / (count * (1 + increase)))
    if increase < _NO_SHARE:
        return statistic, np.inf
    if t > 4:
        return statistic, 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    return statistic, t * (1 + 1 / count) * (1 + 1 / increase) ** 2 / 2
