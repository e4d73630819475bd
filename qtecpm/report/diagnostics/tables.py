"""Diagnostics as users see them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qtecpm.report import digits
from qtecpm.report.document import Cell, Document, Head, Row, Table

if TYPE_CHECKING:
    from qtecpm.report.formats.summary import Summary

_TITLES = {
    "first_stage": "First stage: the share of compliers",
    "falls": "Falls in the compliers' curves: a small p-value is evidence against the instrument",
    "overlap": "Overlap: the propensity score for each arm among its own rows, and its weights",
    "weights": "Stabilised weights",
    "balance": "Balance: standardised differences from the control, before and after weighting",
    "subgroup_overlap": "Subgroups: each arm's share of the rows, and its mean propensity score",
    "subgroup_balance": "Balance within subgroups",
    "censoring": "Censoring: chances of remaining uncensored, and weights, at the last time used",
    "convergence": "Convergence",
    "curves": "Curves: the largest change made to each, in probability",
    "calibration": "Calibration: probability-scale residuals, and their share in each fifth",
    "links": "Log-likelihood of the CPM under each link",
    "learners": "Learners: the share explained out of fold, and the slope beside the formula",
}
_DOSE_TITLES = {
    "overlap": "Overlap: each row's chance of a dose over the average chance, and its weights",
    "balance": "Balance: correlations with the dose, before and after weighting",
    "subgroup_overlap": "Subgroups: the effective sample size at each dose",
}
BALANCE = ["contrast", "before", "after"]
CHANCE_BINS = np.linspace(0, 1, 41)
# From here on, one decimal is enough.
_LARGE = 10
_NOTES = [
    "{} beyond 0.1 after weighting suggest a richer propensity model.",
    "A calibrated outcome model has 0.2 of its residuals in each fifth.",
    "Both checks can pass although a nonlinear term or an interaction is missing.",
]


def frame_of(rows: Sequence[tuple[str, Sequence[object]]], columns: list[str]) -> pd.DataFrame:
    """From each row's label and values."""
    return pd.DataFrame([values for _, values in rows], [label for label, _ in rows], columns)


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return Cell("yes" if value else "no")
    if isinstance(value, Integral):
        return digits.decimals(0)(int(value))
    if isinstance(value, Real):
        return digits.decimals(3 if abs(float(value)) < _LARGE else 1)(float(value))
    return Cell(str(value))


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Checks of an analysis. Print it, or use its frames.

    Attributes
    ----------
    overlap : pandas.DataFrame
        For each arm: its rows, the range and median of their propensity scores before any
        clipping, the effective sample size, and the largest share of the weight in one row.
    balance : pandas.DataFrame
        For each covariate or level, and each contrast: the difference in means over the two
        arms' pooled standard deviation, ``before`` and ``after`` weighting.
    convergence : pandas.DataFrame
        Whether each model, and TMLE, converged.
    curves : pandas.DataFrame
        For each group and arm: how far the curve was ``clipped`` to [0, 1] and ``raised`` to
        make it monotone.
    calibration : pandas.DataFrame
        For each arm: the mean and SD of the residuals P(Y < y | x) - P(Y > y | x), and their
        share in each fifth of (-1, 1), with ties spread evenly. Empty without an outcome model.
    links : pandas.DataFrame
        The log-likelihood of each CPM under each link, NaN where it did not converge. Empty
        without a CPM.
    propensities : pandas.DataFrame
        The histogram behind ``plot("overlap")``.
    learners : pandas.DataFrame
        For each learner and model: its out-of-fold ``fit``, which is R² for the outcome's normal
        scores and McFadden's R² for the propensity, and its ``slope``. Empty without learners.
    notes : pandas.DataFrame
        How dropout and imputations enter the other frames, in the one column ``note``.
    subgroup_overlap : pandas.DataFrame
        For each subgroup and arm: its rows with an outcome, their ``share`` of the subgroup, the
        ``expected_share`` by the propensity model, and the effective sample size. Empty without
        subgroups.
    subgroup_balance : pandas.DataFrame
        ``balance`` within each subgroup. Empty without subgroups.
    censoring : pandas.DataFrame
        For each arm of a censored time, at the latest ``time`` that the effects use: the rows
        ``at_risk``, the ``min`` and ``median`` of its rows' chances of remaining uncensored, the
        ``largest_weight`` for censoring, and the effective sample size with both kinds of weight.
    weights : pandas.DataFrame
        For a dose, the mean, range, median and effective sample size of the stabilised weights.
        ``overlap`` then has a row for each listed dose, with everyone's chance of it over the
        average chance. ``balance`` has each covariate's correlation with the dose.
    first_stage : pandas.DataFrame
        With an instrument, each group's ``share`` of compliers, its ``std_err``, and the robust
        ``F``. ``overlap`` and ``balance`` are then those of the instrument.
    falls : pandas.DataFrame
        For each of the compliers' curves, its clearest ``fall`` before the repair, with its
        ``std_err``, and a ``pvalue`` that allows for the search over both curves.

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
    >>> model.fit().diagnostics().overlap["rows"].to_dict()
    {'qsmk=0': 1163, 'qsmk=1': 403}
    """

    overlap: pd.DataFrame
    balance: pd.DataFrame
    convergence: pd.DataFrame
    curves: pd.DataFrame
    calibration: pd.DataFrame
    links: pd.DataFrame
    propensities: pd.DataFrame
    learners: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"fit": [], "slope": []}))
    notes: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"note": []}))
    subgroup_overlap: pd.DataFrame = field(default_factory=pd.DataFrame)
    subgroup_balance: pd.DataFrame = field(default_factory=pd.DataFrame)
    censoring: pd.DataFrame = field(default_factory=pd.DataFrame)
    weights: pd.DataFrame = field(default_factory=pd.DataFrame)
    first_stage: pd.DataFrame = field(default_factory=pd.DataFrame)
    falls: pd.DataFrame = field(default_factory=pd.DataFrame)

    def summary(self) -> "Summary":
        """All the tables, for printing or export.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from qtecpm.report.formats.summary import Summary

        tables, has_dose = [], not self.weights.empty
        for name, title in (_TITLES | _DOSE_TITLES if has_dose else _TITLES).items():
            frame = getattr(self, name)
            rows = [
                Row(label, [*map(_cell, values)]) for label, *values in frame.itertuples(name=None)
            ]
            # The headings of the links' table are users' labels.
            header = [x if name == "links" else x.replace("_", " ") for x in frame]
            if rows:
                tables.append(Table(title, ["", *header], rows))
        first = _NOTES[0].format("Correlations" if has_dose else "Standardised differences")
        notes = [first, *_NOTES[1:], *self.notes["note"]]
        return Summary(Document([Head("Diagnostics", []), *tables], notes))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
