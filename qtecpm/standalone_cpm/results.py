"""A fitted CPM as users see it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from qtecpm.argument_types import Data, OutcomeValues
from qtecpm.arguments import as_list, choice, flag, fraction, strict
from qtecpm.errors import InputError
from qtecpm.formula.design.knots import Knots
from qtecpm.formula.design.matrix import Design
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.newton import Stop
from qtecpm.ordinal import ranks
from qtecpm.ordinal.solver import null_llf
from qtecpm.regression.hypotheses import Hypothesis
from qtecpm.regression.results import RegressionResults
from qtecpm.report.coefficients import Coefficients, omitted_note
from qtecpm.report.digits import p_value
from qtecpm.report.printed_frame import PrintedFrame
from qtecpm.standalone_cpm import plotting, tables
from qtecpm.standalone_cpm.fitted import Feature, FittedCPM, Predictions
from qtecpm.standalone_cpm.plotting import CPMPlotKind, EffectOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.stats.contrast import WaldTestResults

_ON_LOGIT = " This is the proportional odds model, so each is a log odds ratio."


class CPMResults(RegressionResults):
    """A fitted cumulative probability model, G{P(Y <= y | x)} = alpha(y) - beta'x.

    Under the logit link it is the proportional odds model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : pandas.Series
        The slopes, their standard errors, z statistics and p-values. A positive slope moves
        the outcome up. Constant and collinear columns get no entry.
    llf, llnull : float
        The log-likelihood, and that of the model without covariates.
    llr, llr_pvalue : float
        The likelihood-ratio test that all slopes are zero. NaN with sampling weights or clusters.
    aic, bic : float
        The information criteria, which count the intercepts too. NaN with sampling weights.
    nobs, df_model : int
        The number of rows and of slopes.
    cov_type : str
        "nonrobust", "sandwich" or "cluster".
    converged : bool
        Whether the solver reached a finite maximum.

    References
    ----------
    Liu, Q., Shepherd, B. E., Li, C. and Harrell, F. E. (2017). Modeling continuous response
    variables using ordinal regression. *Statistics in Medicine* 36, 4316-4335.

    Li, C. and Shepherd, B. E. (2012). A new residual for ordinal outcomes. *Biometrika* 99,
    473-480.

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> result = qtecpm.cpm("wt82_71 ~ qsmk + age", data).fit()
    >>> result.indexes.round(2).to_dict()
    {'rho': 0.28, 'dxy': 0.19, 'c': 0.6, 'r2': 0.09}
    """

    def __init__(self, fitted: FittedCPM, facts: list[tuple[str, str]], notes: list[str]) -> None:
        self._fitted, fit = fitted, fitted.fit
        solution, kept, rows = (
            fit.solution,
            fit.basis.kept,
            int(fit.solution.likelihood.copies.sum()),
        )
        self.df_model, self.cov_type = len(kept), "sandwich" if fitted.is_robust else "nonrobust"
        if fitted.clusters is not None:
            self.cov_type, self._most_contrasts = "cluster", int(fitted.clusters.max())
        self.llnull = null_llf(solution.likelihood)
        llf = solution.llf if self.df_model else self.llnull
        has_likelihood = not fitted.is_weighted and fitted.clusters is None
        self.llr = max(2 * (llf - self.llnull), 0.0) if has_likelihood else np.nan
        self.llr_pvalue = float(special.chdtrc(len(kept), self.llr)) if len(kept) else np.nan
        deviance, count = (
            np.nan if fitted.is_weighted else -2 * llf,
            len(kept) + len(solution.alpha),
        )
        self.aic, self.bic = deviance + 2 * count, deviance + float(np.log(rows)) * count

        own_facts = [
            ("Link", solution.likelihood.link.name),
            ("Outcome values", f"{np.isfinite(fitted.scale.values).sum():,}"),
            ("Std. errors", "sandwich" if fitted.is_robust else "observed information"),
        ]
        if np.isfinite(self.llr_pvalue):
            own_facts.append(("LR chi-squared", f"{self.llr:.2f} on {self.df_model} df"))
            own_facts.append(("LR p-value", p_value(self.llr_pvalue).text))
        coefficients = Coefficients(
            title="Cumulative Probability Model",
            response=fitted.scale.name,
            names=[fitted.design.names[i] for i in kept],
            params=fit.slopes[kept],
            covariance=fit.basis.to_columns(fitted.covariance.of_slopes),
            nobs=rows,
            llf=llf,
            converged=solution.stop is Stop.CONVERGED,
            facts=own_facts + facts,
            notes=[
                "A positive coefficient moves the outcome up."
                + (_ON_LOGIT if solution.likelihood.link.name == "logit" else ""),
                *omitted_note(fitted.design.names, fit.basis),
                *notes,
            ],
        )
        super().__init__(coefficients)

    @cached_property
    def intercepts(self) -> pd.Series:
        """alpha(y), indexed by outcome value. The highest value has none: its CDF is one."""
        fit, scale = self._fitted.fit, self._fitted.scale
        index = pd.Index(scale.cut_labels(), name=scale.name)
        return pd.Series(fit.solution.alpha + fit.basis.centre @ fit.slopes, index)

    @property
    def resid(self) -> pd.Series:
        """The probability-scale residuals, P(Y < y | x) - P(Y > y | x), with the data's index."""
        return self._fitted.in_data_order(ranks.residuals(self._fitted.fit.solution))

    @property
    def knots(self) -> dict[str, Array]:
        """Each spline's knots, with any at its boundary, by its term or by its variable's name."""
        design = self._fitted.design
        return Knots(design if isinstance(design, Design) else None)

    @property
    def indexes(self) -> pd.Series:
        """How well the model orders the outcomes.

        ``rho`` is Spearman's correlation of the linear predictor with the outcome, ``dxy`` Somers'
        D, ``c`` the concordance (1 + dxy) / 2, and ``r2`` Nagelkerke's R².
        """
        solution = self._fitted.fit.solution
        rows = solution.likelihood.weights.sum()
        dxy, most = ranks.somers(solution), np.expm1(2 * self.llnull / rows)
        r2 = np.expm1(2 * (self.llnull - self.llf) / rows) / most if most else np.nan
        return pd.Series(
            {"rho": ranks.spearman(solution), "dxy": dxy, "c": (1 + dxy) / 2, "r2": abs(r2)}
        )

    def anova(self) -> PrintedFrame:
        """Wald tests of each variable, its nonlinear part and its interactions, as in R's rms.

        Returns
        -------
        PrintedFrame
            A DataFrame with the columns ``chi2``, ``df`` and ``pvalue``. Its rows are such as
            ``age``, ``age (nonlinear)``, ``age:sex`` and ``TOTAL``.

        References
        ----------
        Harrell, F. E. (2015). *Regression Modeling Strategies*, 2nd edition. Springer.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> result = qtecpm.cpm("wt82_71 ~ rcs(age, 4)", data).fit()
        >>> result.anova()["chi2"].round(1).to_dict()
        {'age': 124.3, 'age (nonlinear)': 33.7, 'TOTAL NONLINEAR': 33.7, 'TOTAL': 124.3}
        """
        return tables.anova_table(self, self._fitted)

    @strict
    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> "WaldTestResults":
        """Test each term's own columns, as statsmodels does. `anova` tests whole variables.

        Parameters
        ----------
        skip_single : bool, default False
            Leave out the terms of one column.
        extra_constraints : list of tuple, optional
            Further tests, each a name and a hypothesis for `wald_test`.
        combine_terms : list of str, optional
            For each, test together all terms whose names hold it.
        scalar : bool, default True
            As for `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            With ``table`` and ``summary_frame()``.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> result = qtecpm.cpm("wt82_71 ~ qsmk + age", data).fit()
        >>> result.wald_test_terms().table.index.tolist()
        ['qsmk', 'age']
        """
        extra, combine = as_list(extra_constraints), as_list(combine_terms)
        return tables.term_tests(
            self, self._fitted, flag("skip_single", skip_single), extra, combine, scalar
        )

    @strict
    def contrast(
        self, a: Data | ArrayLike, b: Data | ArrayLike, alpha: float = 0.05
    ) -> PrintedFrame:
        """beta'(x(a) - x(b)), which under the logit link is a log odds ratio for a higher outcome.

        Parameters
        ----------
        a, b : data frame, dict or array_like
            Settings of the covariates, as for `predict`. They have equally many rows, or one has a
            single row. A variable that is left out is held at its typical value.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        PrintedFrame
            A DataFrame with ``estimate``, ``std_err``, ``ci_lower``, ``ci_upper`` and ``pvalue``.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> result = qtecpm.cpm("wt82_71 ~ qsmk + age", data).fit()
        >>> result.contrast({"age": 60}, {"age": 30})["estimate"].round(2).tolist()
        [-1.17]
        """
        return tables.contrast_table(self, self._fitted, a, b, fraction("alpha", alpha))

    @strict
    def effect_sizes(self, alpha: float = 0.05) -> PrintedFrame:
        """Each number from its lower to its upper quartile, and each level against the first.

        The other variables are held at their typical values: medians, and commonest levels.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        PrintedFrame
            A DataFrame with ``low``, ``high`` and the columns of `contrast`. Under the logit link
            it also has ``odds_ratio``, ``or_lower`` and ``or_upper``, and under cloglog
            ``hazard_ratio``, ``hr_lower`` and ``hr_upper``.

        References
        ----------
        Harrell, F. E. (2015). *Regression Modeling Strategies*, 2nd edition. Springer.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> result = qtecpm.cpm("wt82_71 ~ qsmk + age", data).fit()
        >>> result.effect_sizes()["odds_ratio"].round(2).to_dict()
        {'qsmk': 2.05, 'age': 0.46}
        """
        return tables.effect_size_table(self, self._fitted, fraction("alpha", alpha))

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
        which : {"mean", "cdf", "exceedance", "quantile", "linear"}, default "mean"
            E(Y | x), P(Y <= y | x), P(Y > y | x), the first y whose CDF reaches p, or beta'x.
        at : scalar or sequence, optional
            The values y or levels p. Quantiles default to the median.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            With the index of ``exog``, and a row for each of its rows and each value of ``at``.
            The columns are ``at`` (if it applies), ``estimate``, ``std_err`` (NaN for quantiles),
            ``ci_lower`` and ``ci_upper``. Incomplete rows give NaN. A quantile that censoring
            hides is infinite.

        References
        ----------
        Liu, Q., Shepherd, B. E., Li, C. and Harrell, F. E. (2017). Modeling continuous response
        variables using ordinal regression. *Statistics in Medicine* 36, 4316-4335.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> result = qtecpm.cpm("wt82_71 ~ qsmk + age", data).fit()
        >>> people = {"qsmk": [0, 1], "age": [45, 45]}
        >>> result.predict(people, "exceedance", at=5)["estimate"].round(2).tolist()
        [0.28, 0.45]
        """
        found = self._predictions(exog, which, at, fraction("alpha", alpha))
        table = found.table
        if which == "quantile" and found.scale.labels is not None:
            known, table = ~np.isnan(table[0]), table.astype(object)
            for field in (0, 2, 3):
                table[field, known] = found.scale.shown(found.table[field, known])
        columns: dict[str, object] = (
            {} if which in ("mean", "linear") else {"at": found.at * len(found.index)}
        )
        for field, name in enumerate(["estimate", "std_err", "ci_lower", "ci_upper"]):
            columns[name] = table[field].ravel()
        return pd.DataFrame(columns, found.index.repeat(table.shape[2]))

    @property
    def _has_mean(self) -> bool:
        try:
            self._fitted.scale.require_mean("")
        except InputError:
            return False
        return True

    def _predictions(self, exog: object, which: str, at: object, alpha: float) -> Predictions:
        found = self._unbounded_predictions(
            exog, choice("which", which, get_args(Feature)), at, alpha
        )
        # What is known of a hidden quantile is the limit that it lies beyond.
        lower, upper = found.table[2:]
        lower[lower == np.inf], upper[upper == -np.inf] = (
            found.scale.upper_limit,
            found.scale.lower_limit,
        )
        return found

    def _unbounded_predictions(
        self, exog: object, which: str, at: object, alpha: float
    ) -> Predictions:
        return self._fitted.predictions(exog, which, at, alpha)

    @strict
    def plot(
        self,
        kind: CPMPlotKind = "effect",
        variable: str | None = None,
        *,
        by: str | None = None,
        which: Feature | None = None,
        at: OutcomeValues | None = None,
        held: Mapping[str, object] | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a variable's effect, or a check of the model. Needs matplotlib.

        Parameters
        ----------
        kind : {"effect", "residuals", "parallel"}, default "effect"
            A prediction against a variable, the residuals, or each effect of `effect_sizes` in
            separate fits at several cuts of the outcome.
        variable : str, optional
            The default is the first, the linear predictor, and all variables, in that order.
        by : str, optional
            For "effect": a curve for each level of this variable, or for its quartiles.
        which, at
            For "effect", as for `predict`. The default is the mean, or without one the median.
        held : dict, optional
            For "effect": values of other variables. The rest are at their typical values.
        alpha : float, default 0.05
            One minus the confidence level.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> result = qtecpm.cpm("wt82_71 ~ qsmk + age", data).fit()
        >>> figure = result.plot("effect", "age", by="qsmk")
        """
        options = EffectOptions(by, which, at, held)
        return plotting.draw(self, kind, variable, options, fraction("alpha", alpha), ax)
