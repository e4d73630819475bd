"""Tests of a linear trend in some effects, on the link scale."""

from typing import NamedTuple

import numpy as np

from qtecpm.inference.base import Inference
from qtecpm.inference.simultaneous.bands import Family, normal_draws
from qtecpm.inference.simultaneous.effect_tests import (
    RADII,
    Verdict,
    are_smooth,
    extreme,
    reaches_of,
)
from qtecpm.numerics.arrays import Array, correlation_of
from qtecpm.numerics.student import critical_value, two_sided_p


class Trend(NamedTuple):
    """The least-squares slope on some scores is ``loadings`` @ the effects in ``rows``."""

    rows: Array
    loadings: Array

    def slope(self, inference: Inference) -> float:
        """No effect counts as zero, which is where a control stands."""
        estimates = inference.estimates
        distances = estimates.on_link_scale - estimates.null_on_link_scale
        return float(self.loadings @ distances[self.rows])


def slope_loadings(scores: Array) -> Array:
    """(s - mean s) / Σ (s - mean s)²."""
    centred = scores - scores.mean()
    return centred / (centred @ centred)


def _deviate(inference: Inference, trend: Trend, correlation: Array) -> float:
    """The critical value at which the slope's interval, made of the effects' own, reaches zero.

    For smooth effects that is Wald's z. Quantiles on steps may jump alone, so nothing cancels.
    """
    slope, (down, up) = trend.slope(inference), reaches_of(inference, trend.rows)
    sizes = np.where((trend.loadings * slope > 0)[:, None], down, up)
    products = np.outer(trend.loadings, trend.loadings) * correlation
    if inference.near_point_mass[trend.rows].any():
        products = np.maximum(products, 0)
    reach = np.sqrt(np.maximum(np.einsum("ir,ij,jr->r", sizes, products, sizes), 0))
    reach = np.maximum.accumulate(np.append(0, reach))
    met = int(reach.searchsorted(abs(slope) * (1 - 1e-9)))
    if met in (0, len(reach)):
        return float(RADII[-1] if met else 0)
    return float(np.interp(abs(slope), reach[met - 1 : met + 1], RADII[met - 1 : met + 1]))


def no_trend(inference: Inference, trends: list[Trend]) -> Verdict:
    """Wald's test for one smooth slope, and else that of the steepest."""
    rows = np.unique(np.concatenate([x.rows for x in trends]))
    correlation = inference.correlation(rows)[: len(rows), : len(rows)]
    loadings, places = (
        np.zeros((len(trends), len(rows))),
        [rows.searchsorted(x.rows) for x in trends],
    )
    for own, trend, place in zip(loadings, trends, places, strict=True):
        own[place] = trend.loadings * inference.bse_on_link_scale[trend.rows]
    covariance = loadings @ correlation @ loadings.T
    if len(trends) == 1 and are_smooth(inference)[rows].all() and covariance.item() > 0:
        chi2, df = (
            trends[0].slope(inference) ** 2 / covariance.item(),
            inference.effect_df[rows].min(),
        )
        pvalue = float(two_sided_p(np.sqrt(chi2), df))
        as_f = (chi2, float(df)) if np.isfinite(df) else None
        return Verdict(float(critical_value(pvalue)), pvalue, 1, chi2, as_f)
    deviates = [
        _deviate(inference, trend, correlation[np.ix_(place, place)])
        for trend, place in zip(trends, places, strict=True)
    ]
    largest = np.abs(normal_draws(correlation_of(covariance))).max(axis=0)
    return extreme(max(deviates), Family(len(trends), largest), len(trends))
