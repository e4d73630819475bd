"""A CPM pooled over multiple imputations."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.errors import EstimationError
from qtecpm.inference.pooled_predictions import (
    LinkedQuantiles,
    pool_means,
    pool_probabilities,
    pool_quantiles,
)
from qtecpm.ordinal.links import Link
from qtecpm.ordinal.prediction import linked_quantile
from qtecpm.phrases import listing
from qtecpm.report.coefficients import Coefficients
from qtecpm.report.pooled import pool_coefficients, unshared_names
from qtecpm.results.cpm import CPMResults, Predictions
from qtecpm.results.regression import RegressionResults


def _linked_quantiles(fit: CPMResults, exog: object, levels: list[Any]) -> LinkedQuantiles:
    (z, complete, _), solution = fit._rows(exog), fit._fit.solution
    found = np.full((2, len(complete), len(levels)), np.nan)
    for column, level in enumerate(levels):
        found[:, complete, column] = linked_quantile(solution, z, level)
    return LinkedQuantiles(fit._fitted.scale.values, solution.alpha, *found)


class PooledCPMResults(CPMResults):
    """The slopes follow Rubin's rules. There is no one likelihood, so its figures are NaN.

    No imputation's fit is kept: ``refit`` makes them again, for intercepts and predictions.
    """

    def __init__(
        self,
        each: list[Coefficients],
        notes: list[str],
        link: Link,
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
        self._link, self._refit, self.df_model = link, refit, len(self.params)
        self.llnull = self.llr = self.llr_pvalue = np.nan

    @cached_property
    def intercepts(self) -> pd.Series:
        """The mean of the imputations' alpha(y), at the outcome values that all of them have."""
        return pd.concat([x.intercepts for x in self._refit()], axis=1, join="inner").mean(axis=1)

    def _predictions(self, exog: object, which: str, at: object, alpha: float) -> Predictions:
        each, quantiles = [], []
        for fit in self._refit():
            each.append(fit._predictions(exog, which, at, alpha))
            if which == "quantile":
                quantiles.append(_linked_quantiles(fit, exog, each[-1].at))
        tables, residual_df = np.array([x.table for x in each]), self.nobs - self.df_model
        if which == "mean":
            table = pool_means(tables[:, 0], tables[:, 1], alpha, residual_df)
        elif which == "quantile":
            table = pool_quantiles(quantiles, alpha, residual_df)
        else:
            # G links P(Y <= y), which is one less the exceedance.
            is_cdf = which == "cdf"
            below = tables[:, 0] if is_cdf else 1 - tables[:, 0]
            table = pool_probabilities(self._link, below, tables[:, 1], alpha, residual_df)
            if not is_cdf:
                table[[0, 2, 3]] = 1 - table[[0, 3, 2]]
        return replace(each[0], table=table)
