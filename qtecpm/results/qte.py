"""Estimated treatment effects."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.argument_types import FilePath, Label, OneOrMore, OutcomeValues
from qtecpm.arguments import (
    as_list,
    as_path,
    choice,
    decimal_places,
    flag,
    fraction,
    quantile_levels,
    require_distinct,
    strict,
    text,
)
from qtecpm.errors import EstimationError
from qtecpm.inference.bootstrap.intervals import Bootstrap
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.student import standardised
from qtecpm.progress import showing_steps, working
from qtecpm.regression.estimated import Estimated
from qtecpm.regression.results import RegressionResults
from qtecpm.report import frames
from qtecpm.report.diagnostics.tables import Diagnostics
from qtecpm.report.formats.renderable import JournalTable
from qtecpm.report.journal.baseline import BaselineOptions, baseline_document
from qtecpm.report.journal.effects import Blocks, journal_document, lay_out
from qtecpm.report.journal.intervals import TableOptions
from qtecpm.report.journal.methods import Methods, methods_paragraph
from qtecpm.report.names import Names
from qtecpm.report.summary.effects import summary_document
from qtecpm.results import effect_tests
from qtecpm.results.normality import warn_if_not_normal
from qtecpm.results.plotting import DEFAULT_ALPHA, PlotKind, draw
from qtecpm.results.post_estimation import LoadedPostEstimation, PostEstimation
from qtecpm.results.tested import Tested
from qtecpm.sensitivity.bounds import read_gammas
from qtecpm.sensitivity.e_values import e_values
from qtecpm.sensitivity.ends import require_theory
from qtecpm.sensitivity.results import Sensitivity
from qtecpm.storage import archive, schema

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from qtecpm.report.formats.summary import Summary


class QTEResults(Estimated, Tested):
    """Treatment effects, from `QTE.fit` or `load`.

    Labels read ``QTE(0.5)``, ``PTE(350)``, ``QTE(0.5) | sex=1``, and with three or more arms
    ``QTE(0.5) [2 vs 0]``.

    Attributes
    ----------
    params, bse : pandas.Series
        The effects and their standard errors. A ratio's error is by the delta method.
    tvalues : pandas.Series
        Each effect's distance from no effect, in standard errors. For a ratio, that of its
        logarithm.
    pvalues : pandas.Series
        Each is below alpha exactly when the interval at alpha excludes no effect. For a QTE it
        does not follow from ``tvalues``.
    nobs : int
        The number of complete rows.
    cov_type : str
        The kind of standard error.

    References
    ----------
    Wu, H., Li, C. and Shepherd, B. E. Doubly robust estimators of quantile treatment effects with
    semiparametric cumulative probability models. Manuscript.

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
    >>> result = model.fit([0.5, 0.9])
    >>> result.params.round(2).to_dict()
    {'QTE(0.5)': 2.27, 'QTE(0.9)': 6.01}
    >>> result.bse.round(2).to_dict()
    {'QTE(0.5)': 0.48, 'QTE(0.9)': 1.07}
    """

    def __init__(
        self, table: EffectTable, post_estimation: PostEstimation, model: object = None
    ) -> None:
        self._table, self._post_estimation, self._df = table, post_estimation, table.inference.df
        self._are_ratios, self._most_contrasts = table.estimates.scale.is_ratio, self._df
        self.nobs, self.cov_type = sum(table.facts.arm_sizes), table.facts.cov_type
        # summary_col reads the labels from the model, and they differ from fit to fit.
        self.model = copy.copy(model) or SimpleNamespace(endog_names=table.scale.name)
        self.model.exog_names = table.labels()

    def _by_effect(self, values: Array) -> pd.Series:
        return pd.Series(values, self._table.labels(), copy=True)

    @cached_property
    def params(self) -> pd.Series:
        """The effects."""
        return self._by_effect(self._table.estimates.effects)

    @cached_property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._by_effect(self._table.inference.bse)

    @cached_property
    def tvalues(self) -> pd.Series:
        """Their distances from no effect, in standard errors."""
        estimates = self._table.estimates
        distance = estimates.on_link_scale - estimates.null_on_link_scale
        return self._by_effect(standardised(distance, self._table.inference.bse_on_link_scale))

    @cached_property
    def pvalues(self) -> pd.Series:
        """Their p-values."""
        return self._by_effect(self._table.inference.pvalues)

    @property
    def bounds(self) -> pd.Series:
        """What a detection limit leaves of each effect.

        "upper" or "lower" if the estimate is only such a bound, "undetermined" if both quantiles
        are beyond the limit, and otherwise "".
        """
        return pd.Series(self._table.bounds(), self.params.index)

    @property
    def outcome_models(self) -> dict[Label, RegressionResults]:
        """The fitted outcome models by arm, by cell such as "z=1, a=0", or under "pooled"."""
        return dict(self._post_estimation.outcome_models)

    @property
    def propensity_model(self) -> RegressionResults | None:
        """That of the treatment, or of an instrument. None with ``propensity_scores``."""
        return self._post_estimation.propensity_model

    @property
    def observed_model(self) -> RegressionResults | None:
        """The fitted model of ``observed``. None without it, or if no outcome is missing."""
        return self._post_estimation.observed_model

    @property
    def fraction_missing_information(self) -> pd.Series | None:
        """Each effect's, if imputations were pooled, and else None."""
        if not self._table.facts.imputations:
            return None
        return pd.Series(self._table.missing_information(), self.params.index)

    @property
    def replicates(self) -> pd.DataFrame | None:
        """The effects in each bootstrap replicate that succeeded.

        None without the bootstrap, and after pooling.
        """
        inference = self._table.inference
        if not isinstance(inference, Bootstrap):
            return None
        return pd.DataFrame(inference.replicates, columns=self.params.index, copy=True)

    def _interval_options(self, alpha: float, simultaneous: bool) -> tuple[float, bool]:
        if flag("simultaneous", simultaneous):
            self._table.require_errors("simultaneous=True")
        return fraction("alpha", alpha), bool(simultaneous)

    @strict
    def summary_frame(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """The effects as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        simultaneous : bool, default False
            Make intervals and p-values hold over all the levels of a curve at once: a sup-t
            band. A curve is one estimand, contrast and group.

        Returns
        -------
        pandas.DataFrame
            A row an effect, in the order of ``params``, with the columns ``estimand``,
            ``contrast``, ``group``, ``level``, ``treated``, ``control``, ``estimate``,
            ``std_err``, ``ci_lower``, ``ci_upper`` and ``pvalue``.

        References
        ----------
        Montiel Olea, J. L. and Plagborg-Møller, M. (2019). Simultaneous confidence bands: theory,
        implementation, and an application to SVARs. *Journal of Applied Econometrics* 34, 1-17.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> frame = model.fit([0.5, 0.9]).summary_frame(simultaneous=True)
        >>> print(frame[["level", "estimate", "ci_lower", "ci_upper"]].round(1))
           level  estimate  ci_lower  ci_upper
        0    0.5       2.3       1.2       3.4
        1    0.9       6.0       4.2       8.5
        """
        return frames.effects(self._table, *self._interval_options(alpha, simultaneous))

    @strict
    def potential_outcomes(self, alpha: float = 0.05) -> pd.DataFrame:
        """The potential outcomes' quantiles, risks and mean: as if everyone were in each arm.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each group, estimand, arm and level that was fitted, with the control first.
            The columns are ``estimand`` (such as "quantile", "risk" or "mean"), ``arm``, ``group``,
            ``level``, ``estimate``, ``std_err``, ``ci_lower`` and ``ci_upper``. A risk is
            P(Y <= level), or P(Y > level) with ``exceedance=True``.

        References
        ----------
        Woodruff, R. S. (1952). Confidence intervals for medians and other position measures.
        *Journal of the American Statistical Association* 47, 635-646.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> frame = model.fit(0.5, ate=True).potential_outcomes()
        >>> print(frame[["estimand", "arm", "estimate", "std_err"]].round(2))
           estimand  arm  estimate  std_err
        0  quantile    0      2.04     0.22
        1  quantile    1      4.31     0.44
        2      mean    0      1.85     0.22
        3      mean    1      4.89     0.43
        """
        return frames.potential_outcomes(self._table, fraction("alpha", alpha))

    @strict
    def summary(self, alpha: float = 0.05, simultaneous: bool = False) -> "Summary":
        """The effects, with how they were estimated and how to read them.

        Parameters
        ----------
        alpha, simultaneous
            As for `summary_frame`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text()``, ``as_html()``, ``as_latex()``, ``as_markdown()`` and ``as_csv()``.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> latex = model.fit().summary(alpha=0.1).as_latex()
        """
        from qtecpm.report.formats.summary import Summary

        return Summary(summary_document(self._table, *self._interval_options(alpha, simultaneous)))

    @strict
    def table(
        self,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        labels: Mapping[Label, str] | None = None,
        units: str | None = None,
        percent: bool = False,
        digits: int | Mapping[str, int] | None = None,
        title: str | None = None,
        interaction: bool | None = None,
        events: bool = False,
    ) -> JournalTable:
        """The effects as a journal prints them, beside each arm's potential outcomes.

        Parameters
        ----------
        alpha, simultaneous
            As for `summary_frame`. The arms' intervals are never simultaneous.
        labels : dict, optional
            What to print for a column (``"wt82_71"``), an arm or another level (``"qsmk=1"``), or
            a row (``"Median"`` or ``"QTE(0.5)"``).
        units : str, optional
            The outcome's, such as "kg".
        percent : bool, default False
            Show risks as percentages, and their differences in percentage points.
        digits : int or dict, optional
            Decimal places, for all estimands or by name, as in ``{"QTE": 1}``. By default they
            suit the width of each interval.
        title : str, optional
            The default names the treatment and the outcome.
        interaction : bool, optional
            Show each effect's p for interaction, from `test_heterogeneity`, with the rows grouped
            by variable. The default does so after ``fit(subgroups=...)``.
        events : bool, default False
            Add each arm's events / n, for risks, a binary outcome or a censored time.

        Returns
        -------
        JournalTable
            With ``as_text()``, ``as_html()``, ``as_latex()``, ``as_markdown()``, ``as_csv()`` and
            ``to_docx(path)``.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> table = model.fit(0.5).table(labels={"qsmk=1": "Quit"}, units="kg")
        >>> "Median (kg)" in table.as_text()
        True
        """
        table, names = self._table, Names(labels, self._table)
        options = self._table_options(alpha, simultaneous, units, percent, digits, events)
        laid = lay_out(
            table, names, options, effect_tests.interactions(table, interaction), Blocks()
        )
        if (title := text("title", title)) is None:
            named = names.applied_to(table)
            title = f"Effect of {named.arms.name} on {named.outcome_in_words}"
        return JournalTable(journal_document(title, laid))

    def _table_options(
        self,
        alpha: float,
        simultaneous: bool,
        units: object,
        percent: bool,
        digits: object,
        events: bool = False,
    ) -> TableOptions:
        band = self._interval_options(alpha, simultaneous)
        return TableOptions(
            *band,
            text("units", units) or "",
            flag("percent", percent),
            digits,
            flag("events", events),
        )

    @strict
    def baseline_table(
        self,
        *,
        labels: Mapping[Label, str] | None = None,
        digits: int | None = None,
        title: str | None = None,
        columns: OneOrMore | None = None,
        median: OneOrMore | None = None,
        overall: bool = False,
        missing: bool | None = None,
        weighted: bool = True,
    ) -> JournalTable:
        """A paper's Table 1: the analysed rows in each arm, before and after weighting.

        Parameters
        ----------
        labels, title
            As for `table`.
        digits : int, optional
            Decimal places of means, quartiles, standard deviations and percentages.
        columns : str or list of str, optional
            Any columns of the data, in this order. The default is the formulas' covariates. `save`
            keeps those that were asked for so far.
        median : "auto", str or list of str, optional
            The numbers to show as median (quartiles). "auto" takes those whose skewness is over 1.
            `save` keeps quartiles only after they were asked for.
        overall : bool, default False
            Add a column for all arms together.
        missing : bool, optional
            By default a column with missing values gets a row that counts them in each arm. True
            also adds a column of every variable's count, and False leaves both out.
        weighted : bool, default True
            False leaves out the columns after propensity score weighting, as for a trial.

        Returns
        -------
        JournalTable

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> table = model.fit(0.5).baseline_table(columns=["age", "wt71"], median="wt71")
        >>> html = table.as_html()
        """
        chosen = None if columns is None else as_list(columns)
        require_distinct("columns", chosen or [])
        options = BaselineOptions(
            columns=None if chosen is None else [*map(str, chosen)],
            median=median,
            overall=flag("overall", overall),
            missing=None if missing is None else flag("missing", missing),
            weighted=flag("weighted", weighted),
            digits=decimal_places(digits),
            title=text("title", title),
        )
        names = Names(labels, self._table)
        baselines = self._post_estimation.baselines(chosen or [], bool(as_list(median)))
        return JournalTable(baseline_document(self._table, baselines, names, options))

    @strict
    def methods(self, *, labels: Mapping[Label, str] | None = None) -> Methods:
        """A paragraph for a paper's methods, from what was fitted, with its references.

        Parameters
        ----------
        labels : dict, optional
            As for `table`.

        Returns
        -------
        Methods
            A ``str``, whose ``paragraph`` and ``references`` are also attributes.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> model.fit(0.5).methods(labels={"wt82_71": "weight gain"})[:47]
        'We estimated the effect of qsmk on weight gain,'
        """
        return methods_paragraph(self._table, Names(labels, self._table))

    @property
    def e_values(self) -> pd.DataFrame:
        """The E-value of each risk ratio's ``estimate`` and 95% ``interval``. Empty without any."""
        rows, found = e_values(self._table, DEFAULT_ALPHA, with_means=True)
        return pd.DataFrame(found.T, self.params.index[rows], ["estimate", "interval"])

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @strict
    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Confidence intervals.

        Parameters
        ----------
        alpha, simultaneous
            As for `summary_frame`.

        Returns
        -------
        pandas.DataFrame
            Lower limits in column 0 and upper limits in column 1.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> print(model.fit([0.5, 0.9]).conf_int().round(1))
                    0    1
        QTE(0.5)  1.4  3.3
        QTE(0.9)  4.3  8.2
        """
        lower, upper, _ = self._table.intervals(*self._interval_options(alpha, simultaneous))
        return pd.DataFrame({0: lower, 1: upper}, self.params.index)

    def cov_params(self) -> pd.DataFrame:
        """The joint covariance of all effects.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> print(model.fit([0.5, 0.9]).cov_params().round(2))
                  QTE(0.5)  QTE(0.9)
        QTE(0.5)      0.23      0.17
        QTE(0.9)      0.17      1.15
        """
        inference, labels = self._table.inference, self.params.index
        return pd.DataFrame(inference.covariance(np.arange(len(labels))), labels, labels)

    def _covariance_of(self, used: Array) -> Array:
        table = self._table
        table.require_errors("A test")
        if not used.size:
            return np.zeros((0, 0))
        warn_if_not_normal(table, used)
        return table.inference.covariance(used)

    def _df_of(self, used: Array) -> float:
        return float(self._table.inference.effect_df[used].min(initial=self._df))

    def _f_test(
        self, matrix: Array, distances: Array, covariance: Array, df: float
    ) -> tuple[float, float]:
        if self._table.facts.imputations and len(matrix) > df:
            raise EstimationError(
                f"r_matrix has {len(matrix):,} contrasts, but the imputations leave only {df:,.0f} "
                "degrees of freedom. Test fewer, or use more imputations."
            )
        return super()._f_test(matrix, distances, covariance, df)

    def _require_rank(self, count: int) -> None:
        if self._table.facts.strata_count and count > self._df:
            raise EstimationError(
                f"r_matrix has {count:,} contrasts, but the survey's units less its strata allow a "
                f"joint test of at most {self._df:,.0f}. Test fewer, or each with t_test."
            )
        super()._require_rank(count)
        inference = self._table.inference
        if isinstance(inference, Bootstrap) and count >= len(inference.replicates):
            reps = len(inference.replicates)
            raise EstimationError(
                f"r_matrix has {count:,} contrasts, but {reps:,} bootstrap replicates allow a "
                f"joint test of at most {reps - 1:,}. Fit again with far more reps than contrasts."
            )

    @strict
    def cdf(self, y: OutcomeValues, group: str = "overall") -> pd.DataFrame:
        """Each arm's counterfactual P(Y <= y).

        Parameters
        ----------
        y : scalar or sequence
            Outcome values.
        group : str, default "overall"
            Or a subgroup, such as ``"sex=1"``.

        Returns
        -------
        pandas.DataFrame
            A row for each value and a column an arm. Under TMLE only the fitted thresholds are
            targeted; between them this is the AIPW curve, kept monotone.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> model.fit().cdf(5).round(2).to_numpy().tolist()
        [[0.7, 0.54]]
        """
        return frames.cdfs(self._table, y, self._group(group))

    @strict
    def quantile(self, p: ArrayLike, group: str = "overall") -> pd.DataFrame:
        """Each arm's counterfactual quantiles.

        Parameters
        ----------
        p : float or sequence of float
            Levels between 0 and 1. One that a censored time does not reach gives infinity.
        group : str, default "overall"
            Or a subgroup, such as ``"sex=1"``.

        Returns
        -------
        pandas.DataFrame
            A row for each level and a column an arm. Under TMLE only the fitted levels are
            targeted; between them this reads the AIPW curve, kept monotone.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> model.fit().quantile(0.5).round(2).to_numpy().tolist()
        [[2.04, 4.31]]
        """
        return frames.quantiles(self._table, quantile_levels("p", p), self._group(group))

    def _group(self, label: str) -> int:
        return self._table.groups.index(choice("group", label, self._table.groups))

    def _groups(self, label: str) -> Sequence[int]:
        """One group, or all those of a column."""
        of_column = (x.groups for x in self._table.partitions if x.columns == [label])
        return next(of_column, None) or [self._group(label)]

    @strict
    def sensitivity(self, gamma: ArrayLike | None = None, alpha: float = 0.05) -> Sensitivity:
        """Bound each effect under unmeasured confounding, by Tan's marginal sensitivity model.

        It needs two arms and the default method, AIPW. `save` keeps the analyses made so far.

        Parameters
        ----------
        gamma : float or sequence of float, optional
            The greatest factor by which an unmeasured confounder changes anyone's odds of
            treatment, either way. 1 is none. The default grid shows where the effects break down.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        Sensitivity

        References
        ----------
        Tan, Z. (2006). A distributional approach for causal inference using propensity scores.
        *Journal of the American Statistical Association* 101, 1619-1637.

        Dorn, J., Guo, K. and Kallus, N. (2025). Doubly-valid/doubly-sharp sensitivity analysis for
        causal inference with unmeasured confounding. *Journal of the American Statistical
        Association* 120, 331-342.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> analysis = model.fit(0.5).sensitivity([1.5, 2])
        >>> print(analysis.summary_frame()[["gamma", "lower", "upper"]].round(1))
           gamma  lower  upper
        0    1.5    0.0    5.3
        1    2.0   -1.4    7.7
        """
        gammas = None if gamma is None else read_gammas(gamma, len(self.params))
        require_theory(self._table)
        source = self._post_estimation.sensitivities()
        return Sensitivity(self._table, source.bounds(gammas, fraction("alpha", alpha)), source)

    def diagnostics(self) -> Diagnostics:
        """Check overlap, balance, convergence and the outcome model.

        Returns
        -------
        Diagnostics
            It prints as tables, and holds each as a DataFrame.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> print(model.fit().diagnostics().balance[["before", "after"]].abs().round(2))
             before  after
        age    0.28    0.0
        sex    0.16    0.0
        """
        return copy.deepcopy(self._post_estimation.diagnostics)

    @strict
    def plot(
        self,
        kind: PlotKind = "qte",
        ax: "Axes | None" = None,
        *,
        alpha: float = DEFAULT_ALPHA,
        simultaneous: bool = False,
        groups: OneOrMore | None = None,
        effects: OneOrMore | None = None,
        labels: Mapping[Label, str] | None = None,
        interaction: bool | None = None,
        contrast: Label | None = None,
        percent: bool = False,
        units: str | None = None,
        digits: int | Mapping[str, int] | None = None,
    ) -> "Figure":
        """Draw the effects, the curves or a diagnostic. Needs matplotlib.

        Parameters
        ----------
        kind : str, default "qte"
            "qte" and "pte" draw effects against the fitted levels or thresholds, or on a grid if
            there are none. "forest" draws them by subgroup. "cdf" and "quantile" draw each arm's
            counterfactual distribution, and "survival" that of a censored time, with the numbers at
            risk. "bars" stacks each arm's shares of an ordered outcome. "dose" draws the potential
            outcomes against the dose, and "along" the effects against each modifier. "overlap" and
            "balance" draw the diagnostics.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure. "forest", "dose" and "along" have a panel
            for each estimand, and draw only the first on ``ax``.
        alpha, simultaneous
            For intervals and bands, as for `summary_frame`.
        groups : str or list of str, optional
            The groups to draw, such as ``["sex=0", "sex=1"]`` or ``"sex"``. The default is all of
            them for effects, and "overall" for distributions.
        effects : str or list of str, optional
            For those three, the effects to draw, such as ``"QTE(0.5)"``. The default is all.
        labels, interaction, percent, units, digits
            As for `table`. All but the first are for "forest".
        contrast : str, scalar or list, optional
            Among several arms, those to draw with the control: ``"B"`` or ``"B vs A"``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> figure = model.fit().plot("qte", simultaneous=True)
        """
        return draw(
            self._post_estimation,
            kind,
            ax,
            options=self._table_options(alpha, simultaneous, units, percent, digits),
            contrast=contrast,
            groups=[group for label in as_list(groups) for group in self._groups(label)],
            effects=effects,
            names=Names(labels, self._table),
            interaction=interaction,
        )

    @strict
    def save(self, path: FilePath) -> None:
        """Write the result to one file, which `load` opens in this and every later release.

        The file holds the distinct outcomes and the curves over them, but no row's covariates.
        Diagnostics, the baseline table and the grids of ``plot`` are worked out first.

        Parameters
        ----------
        path : str or path-like
            An existing file is replaced only once the new one is complete.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "analysis.qtecpm")
        ...     model.fit(0.5).save(path)
        ...     loaded = qtecpm.load(path)
        >>> loaded.params.round(2).to_dict()
        {'QTE(0.5)': 2.27}
        """
        path, saved = as_path(path), self._post_estimation.to_save()
        with showing_steps():
            working("Working out the covariances")
            archive.write(path, schema.encode(saved))


def load(path: FilePath) -> QTEResults:
    """Open a result that `QTEResults.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    QTEResults
        With the same tables, tests, diagnostics and plots. Its working models have their
        coefficient tables, but no intercepts or predictions.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "analysis.qtecpm")
    ...     model.fit(0.5).save(path)
    ...     loaded = qtecpm.load(path)
    >>> loaded.params.round(2).to_dict()
    {'QTE(0.5)': 2.27}
    """
    path = as_path(path)
    content = archive.read(path)
    try:
        saved = schema.decode(content)
        return QTEResults(saved.table, LoadedPostEstimation(saved))
    except Exception as error:  # Forged content can fail in any way.
        raise archive.damaged(path, error) from error
