"""A fitted CPM as users see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qtecpm import limits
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
from qtecpm.report.digits import p_value
from qtecpm.results.regression import Coefficients, RegressionResults, omitted_note


@dataclass(frozen=True)
class Context:
    """What a fit was made from. ``design.matrix[rows]`` are its rows, in the data's order."""

    scale: OutcomeScale
    design: Design | Matrix
    rows: Array | slice
    index: pd.Index
    weighted: bool
    facts: list[tuple[str, str]]
    notes: list[str]


def _slope_covariance(fit: OrdinalFit, robust: bool) -> Array:
    if not fit.solution.beta.size:
        return np.zeros((0, 0))
    information = fit.solution.information
    covariance = information.slope_covariance
    if robust:
        scores = information.efficient_scores
        covariance = covariance @ (scores.T @ scores) @ covariance
    transform = fit.basis.transform[fit.basis.kept]
    return transform @ covariance @ transform.T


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

    def __init__(self, fit: OrdinalFit, context: Context) -> None:
        self._fit, self._context = fit, context
        solution, kept = fit.solution, fit.basis.kept
        self.df_model = len(kept)
        self.llnull = null_llf(solution.likelihood)
        llf = solution.llf if self.df_model else self.llnull
        self.llr = np.nan if context.weighted else max(2 * (llf - self.llnull), 0.0)
        self.llr_pvalue = float(special.chdtrc(len(kept), self.llr)) if len(kept) else np.nan

        facts = [
            ("Link", solution.likelihood.link.name),
            ("Outcome values", f"{len(context.scale.values):,}"),
            ("Std. errors", "sandwich" if context.weighted else "observed information"),
        ]
        if np.isfinite(self.llr_pvalue):
            facts.append(("LR chi-squared", f"{self.llr:.2f} on {self.df_model} df"))
            facts.append(("LR p-value", p_value(self.llr_pvalue).text))
        notes = [
            "A positive coefficient moves the outcome up.",
            *omitted_note(context.design.names, fit.basis),
            *context.notes,
        ]
        coefficients = Coefficients(
            title="Cumulative Probability Model",
            response=context.scale.name,
            names=[context.design.names[i] for i in kept],
            params=fit.slopes[kept],
            covariance=_slope_covariance(fit, context.weighted),
            nobs=len(solution.likelihood.codes),
            llf=llf,
            converged=solution.stop is Stop.CONVERGED,
            facts=facts + context.facts,
            notes=notes,
        )
        super().__init__(coefficients)

    @cached_property
    def intercepts(self) -> pd.Series:
        """alpha(y), indexed by outcome value. The highest value has none: its CDF is one."""
        fit, scale = self._fit, self._context.scale
        index = pd.Index(scale.shown(scale.values[:-1]), name=scale.name)
        return pd.Series(fit.solution.alpha + fit.basis.centre @ fit.slopes, index)

    @strict
    def predict(
        self, exog: Any = None, which: str = "mean", at: Any = None, alpha: float = 0.05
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
        choice("which", which, ("mean", "cdf", "exceedance", "quantile"))
        critical = float(critical_value(fraction("alpha", alpha)))
        shown, points = self._points(which, at)
        z, complete, index = self._rows(exog)
        if len(index) * len(points) > limits.PREDICTIONS:
            raise InputError(
                f"{len(index):,} rows at {len(points):,} values are more than the limit of "
                f"{limits.PREDICTIONS:,} predictions. Predict in parts."
            )
        scale = self._context.scale
        labelled = which == "quantile" and scale.labels is not None
        table = np.full((4, len(index), len(points)), np.nan, dtype=object if labelled else float)
        for column, point in enumerate(points):
            for field, values in enumerate(self._predict(which, z, point, critical)):
                table[field, complete, column] = (
                    scale.shown(values) if labelled and field != 1 else values
                )
        names = ["estimate"] + ["std_err", "ci_lower", "ci_upper"] * (not self._context.weighted)
        columns = {} if which == "mean" else {"at": shown * len(index)}
        columns |= {name: table[field].ravel() for field, name in enumerate(names)}  # type: ignore[misc]
        return pd.DataFrame(columns, index.repeat(len(points)))

    def _points(self, which: str, at: Any) -> tuple[list[Any], Array]:
        if which == "mean":
            if at is not None:
                raise InputError("at has no meaning for the mean. Pass which='cdf' or 'quantile'.")
            self._context.scale.require_mean("which='mean'")
            return [], np.zeros(1)
        if which == "quantile":
            levels = quantile_levels("at", 0.5 if at is None else at)
            return levels.tolist(), levels
        if at is None:
            raise InputError(f"which={which!r} needs outcome values: pass at=[...].")
        return self._context.scale.locate("at", at)

    def _rows(self, exog: Any) -> tuple[Array, Array, pd.Index]:
        context, basis = self._context, self._fit.basis
        if exog is None:
            x = context.design.matrix[context.rows]
            return basis.apply(x), np.ones(len(x), dtype=bool), context.index
        x, complete, index = design_of_new_rows(context.design, exog)
        outside = basis.violations(x)
        if outside.any() and len(context.scale.values) > 1:
            omitted = basis.omitted[outside.any(axis=0)]
            raise EstimationError(
                f"The model cannot predict {counted(int(outside.any(axis=1).sum()), 'row')} of "
                f"exog, as the fitted rows say nothing about "
                f"{listing(context.design.names[i] for i in omitted)}. Leave those rows out."
            )
        return basis.apply(x), complete, index

    def _predict(self, which: str, z: Array, point: float, critical: float) -> Prediction:
        solution, values = self._fit.solution, self._context.scale.values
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
