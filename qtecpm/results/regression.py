"""The coefficient table of one fitted regression."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qtecpm.arguments import fraction, strict
from qtecpm.numerics.arrays import Array, standard_errors
from qtecpm.numerics.basis import Basis
from qtecpm.numerics.student import critical_value, standardised, two_sided_p
from qtecpm.phrases import listing
from qtecpm.report import digits
from qtecpm.report.document import Document, Head, Row, Table
from qtecpm.results.estimated import Estimated

if TYPE_CHECKING:
    from qtecpm.report.formats.summary import Summary


@dataclass(frozen=True)
class Coefficients:
    """All that a regression's summary needs. It holds nothing about individual rows."""

    title: str
    response: str
    names: list[str]
    params: Array
    covariance: Array
    nobs: int
    llf: float
    converged: bool
    facts: list[tuple[str, str]]
    notes: list[str]


def omitted_note(names: list[str], basis: Basis) -> list[str]:
    """A note on the design columns that got no coefficient, if there are any."""
    omitted = [names[i] for i in basis.omitted]
    shown = listing(omitted, 12, quote=False)
    return [f"Omitted as constant, or collinear with earlier columns: {shown}."] * bool(omitted)


class RegressionResults(Estimated):
    """A fitted working model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : pandas.Series
        The coefficients, their standard errors, z statistics and p-values.
    nobs : int
        The number of rows fitted.
    llf : float
        The log-likelihood. Sampling weights are scaled to a mean of one.
    converged : bool
        Whether the solver reached a finite maximum.
    """

    def __init__(self, coefficients: Coefficients) -> None:
        self._coefficients = coefficients
        names = pd.Index(coefficients.names)
        errors = standard_errors(coefficients.covariance)
        self.params = pd.Series(coefficients.params, names, copy=True)
        self.bse = pd.Series(errors, names)
        self.tvalues = pd.Series(standardised(coefficients.params, errors), names)
        self.pvalues = pd.Series(two_sided_p(self.tvalues.to_numpy()), names)
        self.nobs, self.llf = coefficients.nobs, coefficients.llf
        self.converged = coefficients.converged
        self.model = SimpleNamespace(endog_names=coefficients.response, exog_names=list(names))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``.

        Returns
        -------
        pandas.DataFrame
        """
        names = self.params.index
        return pd.DataFrame(self._coefficients.covariance, names, names, copy=True)

    def _covariance_of(self, used: Array) -> Array:
        return self._coefficients.covariance[np.ix_(used, used)]

    @strict
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for ``params``.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Lower limits in column 0 and upper limits in column 1.
        """
        half = critical_value(fraction("alpha", alpha)) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    @strict
    def summary(self, alpha: float = 0.05) -> "Summary":
        """The regression table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It also has ``as_markdown()``.
        """
        from qtecpm.report.formats.summary import Summary

        fit, own = self._coefficients, digits.own_digits
        formats = own, own, digits.decimals(3), digits.p_value, own, own
        columns = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
        rows = [
            Row(name, [show(value) for show, value in zip(formats, values, strict=True)])
            for name, values in zip(fit.names, np.column_stack(columns), strict=True)
        ]
        header = ["", "coef", "std err", "z", "P>|z|", *digits.interval_header(alpha)]
        facts = [
            ("Dep. variable", fit.response),
            ("Observations", f"{fit.nobs:,}"),
            *[("Log-likelihood", f"{fit.llf:.3f}")] * bool(np.isfinite(fit.llf)),
            ("Converged", "yes" if fit.converged else "no"),
            *fit.facts,
        ]
        return Summary(Document([Head(fit.title, facts), Table("", header, rows)], fit.notes))
