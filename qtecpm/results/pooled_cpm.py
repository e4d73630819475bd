"""A CPM pooled over multiple imputations."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.analysis.cpm.fitted import FittedCPM, Predictions
from qtecpm.errors import EstimationError
from qtecpm.inference.pooled_predictions import (
    LinkedQuantiles,
    pool_means,
    pool_probabilities,
    pool_quantiles,
)
from qtecpm.numerics.design_matrix import as_dense
from qtecpm.ordinal.prediction import linked_quantile
from qtecpm.phrases import listing
from qtecpm.report.coefficients import Coefficients
from qtecpm.report.pooled import pool_coefficients, unshared_names
from qtecpm.results.cpm import CPMResults
from qtecpm.results.regression import RegressionResults


def _linked_quantiles(fitted: FittedCPM, exog: object, levels: list[Any]) -> LinkedQuantiles:
    x, complete, _ = fitted.design_of(exog)
    found, z = np.full((2, len(complete), len(levels)), np.nan), as_dense(fitted.fit.basis.apply(x))
    for column, level in enumerate(levels):
        found[:, complete, column] = linked_quantile(fitted.covariance, z, level)
    return LinkedQuantiles(fitted.scale.values, fitted.fit.solution.alpha, *found)


class PooledCPMResults(CPMResults):
    """The slopes follow Rubin's rules. There is no one likelihood, so its figures are NaN.

    The ``first`` imputation's fit gives the design and the typical values. No other is kept:
    ``refit`` makes them again, for intercepts, residuals and predictions.
    """

    def __init__(
        self,
        each: list[Coefficients],
        notes: list[str],
        first: CPMResults,
        refit: Callable[[], Iterator[CPMResults]],
    ) -> None:
        if unshared := unshared_names(each):
            raise EstimationError(
                f"Some imputations say nothing about {listing(unshared)}, or about the level that "
                "it is measured against, so the slopes cannot be pooled. "
                "Merge rare levels, or drop the term."
            )
        pooled = pool_coefficients(each)
        RegressionResults.__init__(self, replace(pooled, notes=[*pooled.notes, *notes]))
        self._fitted, self._refit, self.df_model = first._fitted, refit, len(self.params)
        self.cov_type, self._most_contrasts = first.cov_type, first._most_contrasts
        self.llnull = self.llr = self.llr_pvalue = self.aic = self.bic = np.nan

    @cached_property
    def intercepts(self) -> pd.Series:
        """The mean of the imputations' alpha(y), at the outcome values that all of them have."""
        return pd.concat([x.intercepts for x in self._refit()], axis=1, join="inner").mean(axis=1)

    @property
    def resid(self) -> pd.Series:
        """The means of the imputations' own."""
        return pd.Series(np.mean([x.resid for x in self._refit()], axis=0), self._fitted.index)

    @property
    def indexes(self) -> pd.Series:
        """The means of the imputations' own."""
        return pd.concat([x.indexes for x in self._refit()], axis=1).mean(axis=1)

    def _unbounded_predictions(
        self, exog: object, which: str, at: object, alpha: float
    ) -> Predictions:
        each, quantiles = [], []
        for fit in self._refit():
            each.append(fit._fitted.predictions(exog, which, at, alpha))
            if which == "quantile":
                quantiles.append(_linked_quantiles(fit._fitted, exog, each[-1].at))
        tables, residual_df = np.array([x.table for x in each]), self.nobs - self.df_model
        if which in ("mean", "linear"):
            table = pool_means(tables[:, 0], tables[:, 1], alpha, residual_df)
        elif which == "quantile":
            table = pool_quantiles(quantiles, alpha, residual_df)
        else:
            # G links P(Y <= y), which is one less the exceedance.
            is_cdf, link = which == "cdf", self._fitted.fit.solution.likelihood.link
            below = tables[:, 0] if is_cdf else 1 - tables[:, 0]
            table = pool_probabilities(link, below, tables[:, 1], alpha, residual_df)
            if not is_cdf:
                table[[0, 2, 3]] = 1 - table[[0, 3, 2]]
        return replace(each[0], table=table)
