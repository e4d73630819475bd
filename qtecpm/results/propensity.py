"""The fitted logistic models as users see them: the propensity, and that of dropout."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qtecpm.analysis.unchanged import design_as_fitted
from qtecpm.argument_types import Data
from qtecpm.data.groups import Arms
from qtecpm.formula.design.matrix import Design
from qtecpm.nuisance.logistic import Logistic, softmax
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.newton import Stop
from qtecpm.regression.results import RegressionResults
from qtecpm.report.coefficients import Coefficients, omitted_note


@dataclass(frozen=True)
class LogisticRows:
    """What a logistic model is about. ``index`` labels all the rows of ``design``."""

    design: Design
    arms: Arms
    index: pd.Index
    weighted: bool
    # How many rows each of the fitted ones stands for, in the fit's order.
    counts: Array


def _coefficients(fit: Logistic, rows: LogisticRows, title: str, notes: list[str]) -> Coefficients:
    design, arms, basis = rows.design, rows.arms, fit.basis
    others = range(1, len(arms.values))
    covariance = basis.to_columns(
        fit.covariance(rows.weighted, rows.counts), fit.has_intercept, len(others)
    )
    names = [design.names[i] for i in basis.kept]
    if fit.has_intercept:
        names.insert(0, "Intercept")
    compared = arms.named(1)
    if len(others) > 1:
        names = [f"{name} | {arms.named(arm)}" for arm in others for name in names]
        title, compared = f"Multinomial {title}", "each arm"
    return Coefficients(
        title=title,
        response=arms.name,
        names=names,
        params=basis.on_columns(fit.coefficients.T, fit.has_intercept).T.ravel(),
        covariance=covariance,
        nobs=int(rows.counts.sum()),
        llf=fit.llf,
        converged=fit.stop is Stop.CONVERGED,
        facts=[
            ("Std. errors", "sandwich" if rows.weighted else "observed information"),
            ("Formula", design.formula.text),
        ],
        notes=[
            f"Coefficients are log odds of {compared} against {arms.named(0)}.",
            *omitted_note(design.names, basis),
            *notes,
        ],
    )


class PropensityResults(RegressionResults):
    """A fitted propensity score model: the log odds of each arm against the control.

    With three or more arms, each label of ``params`` ends in its arm, as in ``age | dose=2``.
    """

    _title = "Logistic Propensity Model"

    def __init__(self, fit: Logistic, rows: LogisticRows, notes: list[str]) -> None:
        self._fit, self._rows = fit, rows
        super().__init__(_coefficients(fit, rows, self._title, notes))

    def predict(self, exog: Data | None = None) -> pd.DataFrame:
        """Each arm's propensity score, without clipping.

        Parameters
        ----------
        exog : data frame, optional
            New rows. The default is the fitted rows.

        Returns
        -------
        pandas.DataFrame
            A column an arm. Incomplete rows give NaN.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> scores = model.fit().propensity_model.predict({"age": [45], "sex": [1]})
        >>> scores[1].round(2).tolist()
        [0.23]
        """
        design, arms = self._rows.design, self._rows.arms
        fitted = design.matrix, np.ones(design.rows, dtype=bool), self._rows.index
        x, complete, index = fitted if exog is None else design_as_fitted(design, exog)
        table = np.full((len(index), len(arms.values)), np.nan)
        table[complete] = softmax(self._fit.log_odds(x))[0].T
        return pd.DataFrame(table, index, pd.Index(arms.values, name=arms.name))


class ObservedResults(PropensityResults):
    """A fitted model of dropout: the log odds that a row's outcome is recorded.

    It is fitted to the arms that lack some outcomes. ``predict`` has the columns False and True.
    """

    _title = "Logistic Model of a Recorded Outcome"

    def __init__(
        self, fit: Logistic, rows: LogisticRows, notes: list[str], in_full_arm: Array
    ) -> None:
        super().__init__(fit, rows, notes)
        self._in_full_arm = in_full_arm

    def predict(self, exog: Data | None = None) -> pd.DataFrame:
        """The chances that the outcome is missing, and that it is recorded.

        Parameters
        ----------
        exog : data frame, optional
            New rows, taken to be in an arm that lacks some outcomes. The default is the rows of
            the analysis, among which the other arms are recorded for certain.

        Returns
        -------
        pandas.DataFrame
            With the columns False and True. Incomplete rows give NaN.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age", data, propensity="qsmk ~ age", observed="~ age")
        >>> model.fit().observed_model.predict({"age": [70]})[True].round(2).tolist()
        [0.9]
        """
        chances = super().predict(exog)
        if exog is None:
            chances.iloc[self._in_full_arm] = [0.0, 1.0]
        return chances
