"""A fitted CPM as users see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from qtecpm import limits
from qtecpm.argument_types import Data, Label, OutcomeValues
from qtecpm.arguments import choice, fraction, quantile_levels, strict
from qtecpm.data.matrices import Matrix
from qtecpm.data.outcome import OutcomeScale
from qtecpm.errors import EstimationError, InputError
from qtecpm.formula.design import Design
from qtecpm.formula.new_rows import design_of_new_rows
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.newton import Stop
from qtecpm.numerics.student import critical_value
from qtecpm.ordinal import prediction
from qtecpm.ordinal.fitted import OrdinalFit
from qtecpm.ordinal.prediction import Prediction
from qtecpm.ordinal.solver import null_llf
from qtecpm.phrases import counted, listing
from qtecpm.report.coefficients import Coefficients, omitted_note
from qtecpm.report.digits import p_value
from qtecpm.results.regression import RegressionResults

Feature = Literal["mean", "cdf", "exceedance", "quantile"]


@dataclass(frozen=True)
class FittedRows:
    """What a model was fitted to: ``design.matrix[rows]``, in the data's order."""

    scale: OutcomeScale
    design: Design | Matrix
    rows: Array | slice
    index: pd.Index
    weighted: bool
    facts: list[tuple[str, str]]
    notes: list[str]


@dataclass(frozen=True)
class Predictions:
    """``table``, (4, rows, values of ``at``), has the estimates, errors, and both limits."""

    scale: OutcomeScale
    at: list[Label]
    index: pd.Index
    table: Array
    has_errors: bool


class CPMResults(RegressionResults):
    """A fitted cumulative probability model, G{P(Y <= y | x)} = alpha(y) - beta'x.

    Attributes
    ----------
    params, bse, tvalues, pvalues : pandas.Series
        The slopes, their standard errors, z statistics and p-values. A positive slope moves
        the outcome up. Constant and collinear columns get no entry.
    llf, llnull : float
        The log-likelihood, and that of the model without covariates.
    llr, llr_pvalue : float
        The likelihood-ratio test that all slopes are zero. NaN with sampling weights.
    nobs, df_model : int
        The number of rows and of slopes.
    converged : bool
        Whether the solver reached a finite maximum.
    """

    def __init__(self, fit: OrdinalFit, fitted: FittedRows) -> None:
        self._fit, self._fitted = fit, fitted
        solution, kept = fit.solution, fit.basis.kept
        self.df_model = len(kept)
        self.llnull = null_llf(solution.likelihood)
        llf = solution.llf if self.df_model else self.llnull
        self.llr = np.nan if fitted.weighted else max(2 * (llf - self.llnull), 0.0)
        self.llr_pvalue = float(special.chdtrc(len(kept), self.llr)) if len(kept) else np.nan

        facts = [
            ("Link", solution.likelihood.link.name),
            ("Outcome values", f"{len(fitted.scale.values):,}"),
            ("Std. errors", "sandwich" if fitted.weighted else "observed information"),
        ]
        if np.isfinite(self.llr_pvalue):
            facts.append(("LR chi-squared", f"{self.llr:.2f} on {self.df_model} df"))
            facts.append(("LR p-value", p_value(self.llr_pvalue).text))
        notes = [
            "A positive coefficient moves the outcome up.",
            *omitted_note(fitted.design.names, fit.basis),
            *fitted.notes,
        ]
        coefficients = Coefficients(
            title="Cumulative Probability Model",
            response=fitted.scale.name,
            names=[fitted.design.names[i] for i in kept],
            params=fit.slopes[kept],
            covariance=fit.slope_covariance(robust=fitted.weighted),
            nobs=len(solution.likelihood.codes),
            llf=llf,
            converged=solution.stop is Stop.CONVERGED,
            facts=facts + fitted.facts,
            notes=notes,
        )
        super().__init__(coefficients)

    @cached_property
    def intercepts(self) -> pd.Series:
        """alpha(y), indexed by outcome value. The highest value has none: its CDF is one."""
        fit, scale = self._fit, self._fitted.scale
        index = pd.Index(scale.shown(scale.values[:-1]), name=scale.name)
        return pd.Series(fit.solution.alpha + fit.basis.centre @ fit.slopes, index)

    @strict
    def predict(
        self,
        exog: Data | ArrayLike | None = None,
        which: Feature = "mean",
        at: OutcomeValues | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Predict a feature of the outcome's conditional distribution, with intervals.

        Parameters
        ----------
        exog : data frame or array_like, optional
            New rows: a frame for a model from a formula, which keeps its fitted knots and
            levels, else an array. The default is the fitted rows.
        which : {"mean", "cdf", "exceedance", "quantile"}, default "mean"
            E(Y | x), P(Y <= y | x), P(Y > y | x), or the first y whose CDF reaches p.
        at : scalar or sequence, optional
            The values y or levels p. Quantiles default to the median.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            With the index of ``exog``, and a row for each of its rows and each value of ``at``.
            The columns are ``at`` (not for the mean), ``estimate``, ``std_err`` (NaN for
            quantiles), ``ci_lower`` and ``ci_upper``. Incomplete rows give NaN. A fit with
            sampling weights gives only ``at`` and ``estimate``.
        """
        choice("which", which, get_args(Feature))
        found = self._predictions(exog, which, at, fraction("alpha", alpha))
        names, table = ["estimate", "std_err", "ci_lower", "ci_upper"], found.table
        if which == "quantile" and found.scale.labels is not None:
            known, table = ~np.isnan(table[0]), table.astype(object)
            for field in (0, 2, 3):
                table[field, known] = found.scale.shown(found.table[field, known])
        columns: dict[str, object] = {} if which == "mean" else {"at": found.at * len(found.index)}
        for field, name in enumerate(names if found.has_errors else names[:1]):
            columns[name] = table[field].ravel()
        return pd.DataFrame(columns, found.index.repeat(table.shape[2]))

    def _predictions(self, exog: object, which: str, at: object, alpha: float) -> Predictions:
        shown, points = self._points(which, at)
        z, complete, index = self._rows(exog)
        if len(index) * len(points) > limits.PREDICTIONS:
            raise InputError(
                f"{len(index):,} rows at {len(points):,} values are more than the limit of "
                f"{limits.PREDICTIONS:,} predictions. Predict in parts."
            )
        table, critical = (
            np.full((4, len(index), len(points)), np.nan),
            float(critical_value(alpha)),
        )
        for column, point in enumerate(points):
            table[:, complete, column] = self._predict(which, z, point, critical)
        return Predictions(self._fitted.scale, shown, index, table, not self._fitted.weighted)

    def _points(self, which: str, at: object) -> tuple[list[Label], Array]:
        if which == "mean":
            if at is not None:
                raise InputError("at has no meaning for the mean. Pass which='cdf' or 'quantile'.")
            self._fitted.scale.require_mean("which='mean'")
            return [], np.zeros(1)
        if which == "quantile":
            levels = quantile_levels("at", 0.5 if at is None else at)
            return levels.tolist(), levels
        if at is None:
            raise InputError(f"which={which!r} needs outcome values: pass at=[...].")
        return self._fitted.scale.locate("at", at)

    def _rows(self, exog: object) -> tuple[Array, Array, pd.Index]:
        fitted, basis = self._fitted, self._fit.basis
        if exog is None:
            x = fitted.design.matrix[fitted.rows]
            return basis.apply(x), np.ones(len(x), dtype=bool), fitted.index
        x, complete, index = design_of_new_rows(fitted.design, exog)
        outside = basis.violations(x)
        if outside.any() and len(fitted.scale.values) > 1:
            omitted = basis.omitted[outside.any(axis=0)]
            raise EstimationError(
                f"The model cannot predict {counted(int(outside.any(axis=1).sum()), 'row')} of "
                f"exog, as the fitted rows say nothing about "
                f"{listing(fitted.design.names[i] for i in omitted)}. Leave those rows out."
            )
        return basis.apply(x), complete, index

    def _predict(self, which: str, z: Array, point: float, critical: float) -> Prediction:
        solution, values = self._fit.solution, self._fitted.scale.values
        if which == "mean":
            return prediction.mean(solution, values, z, critical)
        if which == "quantile":
            return prediction.quantile(solution, values, z, point, critical)
        below = prediction.cdf(
            solution, z, int(np.searchsorted(values, point, "right")) - 1, critical
        )
        if which == "cdf":
            return below
        return Prediction(1 - below.estimate, below.std_err, 1 - below.upper, 1 - below.lower)
