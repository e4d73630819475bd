"""Estimated treatment effects."""

import copy
from itertools import combinations
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qtecpm.analysis.record import Record
from qtecpm.arguments import as_list, choice, flag, fraction, quantile_levels, strict
from qtecpm.effects.request import Block
from qtecpm.errors import EstimationError, InputError, warn
from qtecpm.inference import curve_tests
from qtecpm.inference.bootstrap import Bootstrap
from qtecpm.inference.curve_tests import CurveTest
from qtecpm.inference.sandwich import positions
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.student import standardised
from qtecpm.phrases import listing
from qtecpm.report import frames
from qtecpm.report.diagnostics import Diagnostics
from qtecpm.report.evidence import Evidence
from qtecpm.report.plots import figures as plots
from qtecpm.report.summary import summary_document
from qtecpm.results.estimated import Estimated
from qtecpm.results.regression import RegressionResults
from qtecpm.storage import archive, schema

if TYPE_CHECKING:
    from qtecpm.report.formats.summary import Summary


class QTEResults(Estimated):
    """Treatment effects, from `QTE.fit` or `load`.

    Labels read ``QTE(0.5)``, ``PTE(350)``, ``QTE(0.5) | sex=1``, and with three or more arms
    ``QTE(0.5) [2 vs 0]``.

    Attributes
    ----------
    params, bse : pandas.Series
        The effects and their standard errors.
    tvalues : pandas.Series
        Each effect's distance from no effect, in standard errors.
    pvalues : pandas.Series
        Each is below alpha exactly when the interval at alpha excludes no effect. For a QTE it
        does not follow from ``tvalues``.
    nobs : int
        The number of complete rows.
    cov_type : str
        The kind of standard error.
    """

    def __init__(self, record: Record, evidence: Evidence, model: Any = None) -> None:
        self._record, self._evidence, self._df = record, evidence, record.inference.df
        inference, labels = record.inference, pd.Index(record.labels)
        effects = record.estimates.effects
        self.params, self.bse, self.tvalues, self.pvalues = (
            pd.Series(values, labels, copy=True)
            for values in (
                effects,
                inference.bse,
                standardised(effects - record.request.no_effect, inference.bse),
                inference.pvalues,
            )
        )
        self.nobs, self.cov_type = sum(record.description.arm_sizes), record.description.cov_type
        # summary_col reads the labels from the model, and they differ from fit to fit.
        self.model = copy.copy(model) or SimpleNamespace(endog_names=record.scale.name)
        self.model.exog_names = list(record.labels)

    @property
    def bounds(self) -> pd.Series:
        """What a detection limit leaves of each effect.

        "upper" or "lower" if the estimate is only such a bound, "undetermined" if both quantiles
        are beyond the limit, and otherwise "".
        """
        return pd.Series(self._record.bounds, self.params.index)

    @property
    def outcome_models(self) -> dict[Any, RegressionResults]:
        """The fitted outcome models by arm, or the one model under "pooled"."""
        return dict(self._evidence.outcome_models)

    @property
    def propensity_model(self) -> RegressionResults:
        """The fitted propensity model."""
        return self._evidence.propensity_model

    @property
    def replicates(self) -> pd.DataFrame | None:
        """The effects in each bootstrap replicate that succeeded. None without the bootstrap."""
        inference = self._record.inference
        if not isinstance(inference, Bootstrap):
            return None
        return pd.DataFrame(inference.replicates, columns=self.params.index, copy=True)

    def _interval_options(self, alpha: Any, simultaneous: Any) -> tuple[float, bool]:
        if flag("simultaneous", simultaneous):
            self._require_errors("simultaneous=True")
        return fraction("alpha", alpha), bool(simultaneous)

    def _require_errors(self, asked: str) -> None:
        if self.cov_type == "none":
            raise InputError(f"{asked} needs standard errors. Fit again without cov_type='none'.")

    @strict
    def summary_frame(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """The effects as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        simultaneous : bool, default False
            Make intervals and p-values hold over all the levels of a curve at once. A curve is
            one estimand, contrast and group.

        Returns
        -------
        pandas.DataFrame
            A row an effect, in the order of ``params``, with the columns ``estimand``,
            ``contrast``, ``group``, ``level``, ``treated``, ``control``, ``estimate``,
            ``std_err``, ``ci_lower``, ``ci_upper`` and ``pvalue``.
        """
        return frames.effects(self._record, *self._interval_options(alpha, simultaneous))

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
        """
        from qtecpm.report.formats.summary import Summary

        return Summary(summary_document(self._record, *self._interval_options(alpha, simultaneous)))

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
        """
        lower, upper, _ = self._record.intervals(*self._interval_options(alpha, simultaneous))
        return pd.DataFrame({0: lower, 1: upper}, self.params.index)

    def cov_params(self) -> pd.DataFrame:
        """The joint covariance of all effects.

        Returns
        -------
        pandas.DataFrame
        """
        record, labels = self._record, self.params.index
        return pd.DataFrame(record.inference.covariance(record.request.blocks), labels, labels)

    def _covariance_of(self, used: Array) -> Array:
        self._require_errors("A test")
        if not used.size:
            return np.zeros((0, 0))
        record = self._record
        bounded = [record.labels[row] for row in used if record.bounds[row]]
        if bounded:
            warn(
                f"A detection limit leaves {listing(bounded, quote=False)} unknown, and this test "
                "counts outcomes beyond the limit as equal to it. Test levels inside the "
                "detectable range, or the PTE."
            )
        stepped = [record.labels[row] for row in used if record.inference.lumpy[row]]
        if stepped:
            warn(
                f"A point mass or a gap lies near {listing(stepped, quote=False)}, so the normal "
                "approximation of this test is poor. Use the intervals, test_constant_effect(), "
                "test_heterogeneity() or the PTE."
            )
        blocks = [b for b in record.request.blocks if np.isin(positions([b]), used).any()]
        among = positions(blocks).searchsorted(used)
        return record.inference.covariance(blocks)[np.ix_(among, among)]

    def _require_rank(self, count: int) -> None:
        super()._require_rank(count)
        inference = self._record.inference
        if isinstance(inference, Bootstrap) and count >= len(inference.replicates):
            reps = len(inference.replicates)
            raise EstimationError(
                f"r_matrix has {count:,} contrasts, but {reps:,} bootstrap replicates allow a "
                f"joint test of at most {reps - 1:,}. Fit again with far more reps than contrasts."
            )

    @strict
    def cdf(self, y: Any, group: str = "overall") -> pd.DataFrame:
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
        """
        return frames.cdfs(self._record, y, self._group(group))

    @strict
    def quantile(self, p: Any, group: str = "overall") -> pd.DataFrame:
        """Each arm's counterfactual quantiles.

        Parameters
        ----------
        p : float or sequence of float
            Levels between 0 and 1.
        group : str, default "overall"
            Or a subgroup, such as ``"sex=1"``.

        Returns
        -------
        pandas.DataFrame
            A row for each level and a column an arm. Under TMLE only the fitted levels are
            targeted; between them this reads the AIPW curve, kept monotone.
        """
        return frames.quantiles(self._record, quantile_levels("p", p), self._group(group))

    def _group(self, label: Any) -> int:
        return self._record.groups.index(choice("group", label, self._record.groups))

    def _tested_blocks(self, test: str, levels: int, subgroups: bool = False) -> list[Block]:
        self._require_errors(test)
        if len(self._record.request.quantiles) < levels:
            raise InputError(f"{test} needs {levels} or more quantiles. Fit again with more.")
        return [block for block in self._record.blocks("QTE") if bool(block.group) == subgroups]

    def test_no_effect(self) -> CurveTest:
        """Test that the overall QTE is zero at every fitted level, for every arm.

        Returns
        -------
        CurveTest
            With ``statistic`` and ``pvalue``.
        """
        blocks = self._tested_blocks("test_no_effect()", 1)
        return curve_tests.all_zero(
            "the QTE is zero at every level", self._record.inference, blocks
        )

    def test_constant_effect(self) -> CurveTest:
        """Test that each arm's overall QTE is one number at all the fitted levels.

        Returns
        -------
        CurveTest
            With ``statistic`` and ``pvalue``.
        """
        blocks = self._tested_blocks("test_constant_effect()", 2)
        by_arm = np.arange(len(positions(blocks))).reshape(len(blocks), -1)
        return self._all_equal("the QTE is the same at every level", blocks, by_arm)

    def test_heterogeneity(self) -> CurveTest:
        """Test that, at each fitted level and for each arm, the QTE is the same in all subgroups.

        Returns
        -------
        CurveTest
            With ``statistic`` and ``pvalue``.
        """
        blocks = self._tested_blocks("test_heterogeneity()", 1, subgroups=True)
        count = self._record.request.subgroup_count
        if count < 2:
            raise InputError("test_heterogeneity() needs two or more subgroups. Fit again with by.")
        by_level = np.arange(len(positions(blocks))).reshape(count, -1).T
        return self._all_equal("the QTE is the same in every subgroup", blocks, by_level)

    def _all_equal(self, null: str, blocks: list[Block], sets: Array) -> CurveTest:
        """Test that the effects within each row of ``sets`` are equal."""
        bounded = [
            self._record.labels[row] for row in positions(blocks) if self._record.bounds[row]
        ]
        if bounded:
            raise InputError(
                f"A detection limit leaves {listing(bounded, quote=False)} unknown, so effects "
                "cannot be compared there. Fit again with levels inside the detectable range."
            )
        pairs = sets[:, list(combinations(range(sets.shape[1]), 2))].reshape(-1, 2)
        return curve_tests.all_equal(null, self._record.inference, blocks, pairs)

    def diagnostics(self) -> Diagnostics:
        """Check overlap, balance, convergence and the outcome model.

        Returns
        -------
        Diagnostics
            It prints as tables, and holds each as a DataFrame.
        """
        return copy.deepcopy(self._evidence.diagnostics)

    @strict
    def plot(
        self,
        kind: str = "qte",
        ax: Any = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        groups: Any = None,
    ) -> Any:
        """Draw the effects, the curves or a diagnostic. Needs matplotlib.

        Parameters
        ----------
        kind : {"qte", "pte", "cdf", "overlap", "balance"}, default "qte"
            Effects are drawn at the fitted levels or thresholds, or on a grid if there are none.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        alpha, simultaneous
            For the bands of "qte" and "pte", as for `summary_frame`.
        groups : str or list of str, optional
            The groups to draw, such as ``["sex=0", "sex=1"]``. The default is all of them for
            effects, and "overall" for "cdf".

        Returns
        -------
        matplotlib.figure.Figure
        """
        choice("kind", kind, ("qte", "pte", "cdf", "overlap", "balance"))
        band, record = self._interval_options(alpha, simultaneous), self._record
        chosen = [self._group(label) for label in as_list(groups)]
        if kind in ("qte", "pte"):
            record = record if record.blocks(kind.upper()) else self._evidence.grid(kind.upper())
            for problem in record.description.problems:
                if problem not in self._record.description.problems:
                    warn(problem)
            everyone = list(range(len(record.groups)))
            return plots.effects(ax, record, kind.upper(), chosen or everyone, *band)
        if band != (0.05, False) or (chosen and kind != "cdf"):
            raise InputError(
                f"plot({kind!r}) has no bands{'' if kind == 'cdf' else ' or groups'}. "
                "Leave those arguments out."
            )
        if kind == "cdf":
            return plots.cdf(ax, record, chosen or [0])
        diagnostics = self._evidence.diagnostics
        return (
            plots.overlap(ax, record, diagnostics)
            if kind == "overlap"
            else plots.balance(ax, diagnostics)
        )

    @strict
    def save(self, path: Any) -> None:
        """Write the result to one file, which `load` opens in this and every later release.

        The file holds the distinct outcome values and the curves over them, but no covariates.
        Diagnostics, and the grid of ``plot`` if there is one, are worked out first.

        Parameters
        ----------
        path : str or path-like
            An existing file is replaced only once the new one is complete.
        """
        archive.write(archive.as_path(path), schema.encode(self._record, self._evidence))


def load(path: Any) -> QTEResults:
    """Open a result that `QTEResults.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    QTEResults
        With the same tables, tests, diagnostics and plots. Its working models have their
        coefficient tables, but no intercepts or predictions.
    """
    path = archive.as_path(path)
    content = archive.read(path)
    try:
        return QTEResults(*schema.decode(content))
    except Exception as error:  # Forged content can fail in any way.
        raise archive.damaged(path, error) from error
