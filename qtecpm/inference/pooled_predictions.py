"""Rubin's rules for a CPM's predictions.

``estimates`` are the M imputations' own, (M, ...). Each function returns (4, ...): the pooled
estimates, their errors, and the lower and upper limits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtecpm.inference import rubin
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.student import critical_value
from qtecpm.ordinal.links import Link
from qtecpm.ordinal.prediction import nearest_cut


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


class LinkedQuantiles(NamedTuple):
    """One imputation's outcome values and intercepts, and its ``linked_quantile`` of some rows."""

    values: Array
    alpha: Array
    centres: Array
    errors: Array

    def alpha_at(self, values: Array) -> Array:
        """The step function of its intercepts, kept finite at both ends."""
        index = self.values.searchsorted(values, "right") - 1
        return self.alpha[np.clip(index, 0, len(self.alpha) - 1)]


def pool_quantiles(each: Sequence[LinkedQuantiles], alpha: float, residual_df: float) -> Array:
    """Where the pooled CDF, and the limits of its interval, reach each level."""
    values = np.unique(np.concatenate([x.values for x in each]))
    mean_alpha = sum(x.alpha_at(values[:-1]) for x in each) / len(each)
    centre = rubin.average(np.array([x.centres for x in each]))
    nearest = values[nearest_cut(np.asarray(mean_alpha), centre)]
    gaps = np.array([x.alpha_at(nearest) - x.centres for x in each])
    gap, _, _, upper = pool_means(gaps, np.array([x.errors for x in each]), alpha, residual_df)
    estimate, *limits = (
        values[np.searchsorted(mean_alpha, centre + side * (upper - gap))] for side in (0, -1, 1)
    )
    return np.where(np.isnan(centre), np.nan, [estimate, np.full(centre.shape, np.nan), *limits])
