"""One fitted CPM with the rows behind it, and what it predicts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.analysis.unchanged import design_as_fitted
from qtecpm.argument_types import Label
from qtecpm.arguments import quantile_levels, require_few
from qtecpm.data.matrices import Matrix
from qtecpm.data.outcome import OutcomeScale
from qtecpm.errors import EstimationError, InputError
from qtecpm.formula.design.matrix import Design
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.design_matrix import DesignMatrix, as_dense
from qtecpm.numerics.student import critical_value
from qtecpm.ordinal import prediction
from qtecpm.ordinal.covariance import Covariance, Sandwich
from qtecpm.ordinal.fitted import OrdinalFit
from qtecpm.ordinal.prediction import Prediction
from qtecpm.ordinal.solver import Solution
from qtecpm.phrases import counted, listing
from qtecpm.standalone_cpm.variables import Variables

Feature = Literal["mean", "cdf", "exceedance", "quantile", "linear"]


def _in_full(x: DesignMatrix) -> Array:
    return as_dense(x, "A prediction", "Predict in parts.")


@dataclass(frozen=True)
class Predictions:
    """``table``, (4, rows, values of ``at``), has the estimates, errors, and both limits."""

    scale: OutcomeScale
    at: list[Label]
    index: pd.Index
    table: Array


@dataclass(frozen=True)
class FittedCPM:
    """It was fitted to ``design.matrix[rows]``, which ``order`` sorts by outcome.

    ``index`` labels those rows. ``clusters`` numbers the sorted ones, for a robust covariance.
    """

    fit: OrdinalFit
    scale: OutcomeScale
    design: Design | Matrix
    rows: Array | slice
    order: Array
    index: pd.Index
    is_weighted: bool
    is_robust: bool
    clusters: Array | None = None

    def covariance_of(self, solution: Solution) -> Covariance:
        """The kind that was chosen, for any fit to the same sorted rows."""
        return Sandwich(solution, self.clusters) if self.is_robust else Covariance(solution)

    @cached_property
    def covariance(self) -> Covariance:
        """That of this fit."""
        return self.covariance_of(self.fit.solution)

    @cached_property
    def counts(self) -> Array:
        """How many rows each fitted one stands for, in the data's order."""
        return self.fit.solution.likelihood.copies[np.argsort(self.order)]

    @cached_property
    def variables(self) -> Variables:
        """On the fitted rows."""
        return Variables(self.design, self.rows, self.counts)

    def in_data_order(self, by_sorted_row: Array) -> pd.Series:
        """With the data's labels."""
        return pd.Series(by_sorted_row[np.argsort(self.order)], self.index)

    def design_of(self, exog: object, argument: str = "exog") -> tuple[Array, Array, pd.Index]:
        """The complete rows' design, which those are, and the index. None is the fitted rows."""
        if exog is None:
            x = self.design.matrix[self.rows]
            return _in_full(x), np.ones(len(x), dtype=bool), self.index
        x, complete, index = design_as_fitted(self.design, exog)
        outside, columns = self.fit.basis.violations(x)
        if outside.any() and len(self.scale.values) > 1:
            omitted = self.fit.basis.omitted[columns]
            raise EstimationError(
                f"The model cannot predict {counted(int(outside.sum()), 'row')} of "
                f"{argument}, as the fitted rows say nothing about "
                f"{listing(self.design.names[i] for i in omitted)}, or about a level or "
                "combination that it stands in for. Leave those rows out."
            )
        return _in_full(x), complete, index

    def predictions(self, exog: object, which: str, at: object, alpha: float) -> Predictions:
        """The arguments are those of ``CPMResults.predict``."""
        require_few("at", at, limits.LISTED_VALUES)
        shown, points = self._points(which, at)
        x, complete, index = self.design_of(exog)
        if len(index) * len(points) > limits.PREDICTIONS:
            raise InputError(
                f"{len(index):,} rows at {len(points):,} values are more than the limit of "
                f"{limits.PREDICTIONS:,} predictions. Predict in parts."
            )
        # The linear predictor is beta'x itself, as the intercepts are for x = 0.
        z = (x if which == "linear" else x - self.fit.basis.centre) @ self.fit.basis.transform
        table, critical = (
            np.full((4, len(index), len(points)), np.nan),
            float(critical_value(alpha)),
        )
        for column, point in enumerate(points):
            table[:, complete, column] = self._predict(which, z, point, critical)
        return Predictions(self.scale, shown, index, table)

    def _points(self, which: str, at: object) -> tuple[list[Label], Array]:
        if which in ("mean", "linear"):
            if at is not None:
                what = "mean" if which == "mean" else "linear predictor"
                raise InputError(
                    f"at has no meaning for the {what}. Pass which='cdf' or 'quantile'."
                )
            if which == "mean":
                self.scale.require_mean("which='mean'")
            return [], np.zeros(1)
        if which == "quantile":
            levels = quantile_levels("at", 0.5 if at is None else at)
            return levels.tolist(), levels
        if at is None:
            raise InputError(f"which={which!r} needs outcome values: pass at=[...].")
        return self.scale.locate("at", at)

    def _predict(self, which: str, z: Array, point: float, critical: float) -> Prediction:
        covariance, values = self.covariance, self.scale.values
        if which == "linear":
            return prediction.linear(covariance, z, critical)
        if which == "mean":
            return prediction.mean(covariance, values, z, critical)
        if which == "quantile":
            return prediction.quantile(covariance, values, z, point, critical)
        below = prediction.cdf(
            covariance, z, int(values.searchsorted(point, "right")) - 1, critical
        )
        if which == "cdf":
            return below
        return Prediction(1 - below.estimate, below.std_err, 1 - below.upper, 1 - below.lower)
