"""The fitted propensity model as users see it."""

import numpy as np
import pandas as pd

from qtecpm.argument_types import Data
from qtecpm.data.groups import Arms
from qtecpm.formula.design import Design
from qtecpm.formula.new_rows import design_of_new_rows
from qtecpm.nuisance.propensity import Propensity, softmax
from qtecpm.numerics.newton import Stop
from qtecpm.report.coefficients import Coefficients, omitted_note
from qtecpm.results.regression import RegressionResults


class PropensityResults(RegressionResults):
    """A fitted propensity model: the log odds of each arm against the control.

    With three or more arms, each label of ``params`` ends in its arm, as in ``age | dose=2``.
    """

    def __init__(
        self,
        fit: Propensity,
        design: Design,
        arms: Arms,
        index: pd.Index,
        weighted: bool,
        notes: list[str],
    ) -> None:
        self._fit, self._design, self._arms, self._index = fit, design, arms, index
        basis, others = fit.basis, range(1, len(arms.values))
        one_arm = basis.with_intercept() if fit.has_intercept else basis.transform[basis.kept]
        to_columns = np.kron(np.eye(len(others)), one_arm)
        covariance = fit.covariance
        if weighted:
            influence = covariance @ fit.scores()
            covariance = influence @ influence.T
        names = [design.names[i] for i in basis.kept]
        if fit.has_intercept:
            names.insert(0, "Intercept")
        title, compared = "Logistic Propensity Model", arms.named(1)
        if len(others) > 1:
            names = [f"{name} | {arms.named(arm)}" for arm in others for name in names]
            title, compared = f"Multinomial {title}", "each arm"
        coefficients = Coefficients(
            title=title,
            response=arms.name,
            names=names,
            params=to_columns @ fit.coefficients.ravel(),
            covariance=to_columns @ covariance @ to_columns.T,
            nobs=design.rows,
            llf=fit.llf,
            converged=fit.stop is Stop.CONVERGED,
            facts=[
                ("Std. errors", "sandwich" if weighted else "observed information"),
                ("Formula", design.formula.text),
            ],
            notes=[
                f"Coefficients are log odds of {compared} against {arms.named(0)}.",
                *omitted_note(design.names, basis),
                *notes,
            ],
        )
        super().__init__(coefficients)

    def predict(self, exog: Data | None = None) -> pd.DataFrame:
        """Each arm's probability, without clipping.

        Parameters
        ----------
        exog : data frame, optional
            New rows. The default is the fitted rows.

        Returns
        -------
        pandas.DataFrame
            A column an arm. Incomplete rows give NaN.
        """
        fitted = self._design.matrix, np.ones(self.nobs, dtype=bool), self._index
        x, complete, index = fitted if exog is None else design_of_new_rows(self._design, exog)
        table = np.full((len(index), len(self._arms.values)), np.nan)
        table[complete] = softmax(self._fit.log_odds(x))[0].T
        return pd.DataFrame(table, index, pd.Index(self._arms.values, name=self._arms.name))
