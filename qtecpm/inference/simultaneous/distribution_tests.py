"""Tests of whole distributions, from the PTEs on a grid of thresholds. Ties do them no harm.

Three statistics share the test. The largest z of the PTEs sees the tails, the largest PTE
(Kolmogorov and Smirnov's) the middle, and their mean (Wilcoxon's) a shift. The test takes the least
of the three p-values, and allows for that choice by the PTEs' joint normal distribution.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.curves import FORGIVEN
from qtecpm.inference.base import Inference
from qtecpm.inference.simultaneous.bands import Family, normal_draws
from qtecpm.inference.simultaneous.effect_tests import LARGEST_STATISTIC, Verdict
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.student import critical_value, two_sided_p

# A threshold is tested if its most extreme outcome would have at most this chance.
_ATTAINABLE = 0.001
# If a covariate decides the outcome, the PTEs' errors can cancel in their mean. At least this share
# of their sum is kept, which is well above the draws' rounding.
_LEAST_ERROR = 0.001


def testable(inference: Inference, comparison: Comparison) -> tuple[Array, Array]:
    """The rows whose PTE could show a difference, and the pooled CDF there.

    At the most extreme, all the rows on one side of a threshold are in the smaller arm. Where even
    that would be no surprise, the threshold only costs power. One is always kept.
    """
    rows, estimates = rows_of([comparison]), inference.estimates
    # Files of format 1 have no sizes, and keep every threshold.
    sizes = np.nan_to_num(estimates.sizes[rows].T, nan=1 / FORGIVEN)
    heights = [x.at(x.place(comparison.levels)) for x in estimates.curves(comparison)]
    pooled, total = np.average(heights, axis=0, weights=sizes), sizes.sum(axis=0)
    log_chances = np.minimum(pooled, 1 - pooled) * total * np.log(sizes.min(axis=0) / total)
    kept = log_chances <= max(np.log(_ATTAINABLE), log_chances.min())
    return rows[kept], pooled[kept]


def _of_two_arms(inference: Inference, comparison: Comparison, way: int) -> Verdict:
    rows, pooled = testable(inference, comparison)
    estimates, sides = inference.estimates, 1 if way else 2
    gaps = estimates.effects[rows] * (-1 if estimates.request.exceedance else 1)

    def deviates(pvalues: Array, gaps: Array) -> Array:
        z = np.minimum(critical_value(pvalues), LARGEST_STATISTIC)
        return z * np.sign(gaps) * way if way else z

    def pvalue_of(z: Array) -> Array:
        return sides * special.ndtr(-z)

    z, bse = deviates(inference.pvalues[rows], gaps), inference.bse[rows]
    if len(rows) == 1 or not bse.any():
        return Verdict(float(z.max()), float(pvalue_of(z.max())), 1)

    # With these weights at every cut, 1/2 less the mean is the win probability.
    # Up to a horizon, all later times count as tied.
    weights = (np.append(pooled[1:], 1) - np.append(0, pooled[:-1])) / 2
    correlation, loadings = inference.correlation(rows), weights * bse
    error = np.sqrt(max(loadings @ correlation @ loadings, (_LEAST_ERROR * loadings.sum()) ** 2))
    t = weights @ gaps / error
    mean = deviates(two_sided_p(t, inference.effect_df[rows].min()), t)

    # In each of these, the data come first, and then the draws under the null.
    draws = normal_draws(correlation)
    each, means = np.column_stack([z, draws]), np.append(mean, loadings @ draws / error)
    if not way:
        each, means = np.abs(each), np.abs(means)
    least = pvalue_of(means)
    for sizes in (1, bse[:, None] / bse.max()):
        largest = (each * sizes).max(axis=0)
        least = np.minimum(least, Family(len(rows), largest[1:], sides).adjust(pvalue_of(largest)))
    pvalue = Family(3, -special.ndtri(least[1:] / sides), sides).adjust(least[0])
    return Verdict(float(max(z.max(), mean)), float(pvalue), len(rows) + 1)


def equal_curves(inference: Inference, comparisons: Sequence[Comparison], way: int) -> Verdict:
    """Tests that each treated arm's CDF is the control's. Bonferroni's bound joins the arms.

    If ``way`` is 1, only a treated CDF above the control's counts against that, and if -1 below.
    """
    each = [_of_two_arms(inference, comparison, way) for comparison in comparisons]
    pvalue = min(len(each) * min(x.pvalue for x in each), 1.0)
    return Verdict(max(x.statistic for x in each), pvalue, sum(x.among for x in each))
