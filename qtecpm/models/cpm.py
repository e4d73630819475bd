"""The CPM as a model of its own."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qtecpm.analysis.unchanged import freeze_names
from qtecpm.argument_types import (
    ColumnOrValues,
    Data,
    DataOrImputations,
    DetectionLimit,
    EngineName,
    MissingRule,
    Namespace,
)
from qtecpm.arguments import choice, strict, whole_number
from qtecpm.data.frames import as_frame
from qtecpm.data.matrices import Matrix
from qtecpm.data.source import Source, read_weights
from qtecpm.data.value_labels import blaming_value_labels
from qtecpm.errors import InputError, warn
from qtecpm.formula.engines import ENGINES
from qtecpm.formula.parse.environment import capture
from qtecpm.formula.parse.parsing import parse
from qtecpm.imputation.copies import Imputations, read_frames
from qtecpm.ordinal.links import LINKS, LinkName
from qtecpm.ordinal.solver import MAXITER
from qtecpm.progress import showing_steps, working
from qtecpm.standalone_cpm.coding import CPMSpecification
from qtecpm.standalone_cpm.fitting import (
    CPMCovTypeName,
    CPMOptions,
    ImputedDataSets,
    OneDataSet,
    read_covariance,
)
from qtecpm.standalone_cpm.results import CPMResults


def _only_column(table: Any) -> ArrayLike:
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, 0]
    # A masked array keeps its mask, while an np.matrix must become a plain array.
    return (table if np.ma.isMaskedArray(table) else np.asarray(table))[:, 0]


class CPM:
    """A cumulative probability model, G{P(Y <= y | x)} = alpha(y) - beta'x.

    There is one intercept for each distinct outcome but the highest, so the slopes depend on
    the outcome only through its ranks. Time and memory are linear in the rows.

    Parameters
    ----------
    endog : array_like
        The outcome: numbers, an ordered categorical, or laboratory text such as ``"<40"``.
    exog : array_like or data frame, optional
        Numeric covariates. A constant column is not needed, and is omitted.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}, default "logit"
        The link G. The logit gives the proportional odds model.
    detection_limit : float, pair of float or "each", optional
        Outcomes at or below it become one category. A pair is (lower, upper). "each" censors every
        ``"<40"`` or ``">750"`` at its own limit, where the default pools them.
    weights : array_like, optional
        Sampling weights. Standard errors are then of the sandwich kind.
    missing : {"drop", "raise"}, default "drop"
        What to do with incomplete rows. The summary counts those dropped.
    freq_weights : array_like, optional
        How many equal rows each row stands for. The results are those of the repeated rows.

    Attributes
    ----------
    endog_names : str
        The outcome's name.
    exog_names : list of str
        After ``fit``, the design columns that have a slope.

    References
    ----------
    Liu, Q., Shepherd, B. E., Li, C. and Harrell, F. E. (2017). Modeling continuous response
    variables using ordinal regression. *Statistics in Medicine* 36, 4316-4335.

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> result = qtecpm.CPM(data["wt82_71"], data[["qsmk", "age"]]).fit()
    >>> result.params.round(2).to_dict()
    {'qsmk': 0.72, 'age': -0.04}
    """

    @strict
    def __init__(
        self,
        endog: ArrayLike,
        exog: Data | ArrayLike | None = None,
        link: LinkName = "logit",
        *,
        detection_limit: DetectionLimit | Literal["each"] | None = None,
        weights: ColumnOrValues | None = None,
        missing: MissingRule = "drop",
        freq_weights: ColumnOrValues | None = None,
    ) -> None:
        if np.ndim(endog) == 2 and np.shape(endog)[1] == 1:
            endog = _only_column(endog)
        if np.ndim(endog) != 1:
            raise InputError("endog must be one column of outcomes. For a formula, use cpm().")
        count = np.shape(endog)[0]
        name = str(getattr(endog, "name", None) or "y")
        matrix = Matrix(np.zeros((count, 0)) if exog is None else exog)
        if len(matrix.matrix) != count:
            raise InputError(
                f"endog has {count:,} rows and exog has {len(matrix.matrix):,}. "
                "They need the same rows."
            )
        indexes = [x.index for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame)]
        if indexes and not indexes[0].equals(indexes[-1]):
            raise InputError(
                "The indexes of endog and exog differ. Align them, or add .to_numpy() to match "
                "rows by position."
            )
        frame = as_frame({name: endog}, "endog")
        source = Source(
            frame.set_axis(indexes[0]) if indexes else frame, None, missing, freq_weights
        )
        spec = CPMSpecification(
            source, (name, matrix), read_weights(source, weights), copy(detection_limit)
        )
        self._prepare(name, link, OneDataSet(spec))

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str,
        data: DataOrImputations,
        link: LinkName = "logit",
        *,
        detection_limit: DetectionLimit | Literal["each"] | None = None,
        weights: ColumnOrValues | None = None,
        subset: ArrayLike | None = None,
        missing: MissingRule = "drop",
        eval_env: Namespace | None = None,
        engine: EngineName = "formulaic",
        freq_weights: ColumnOrValues | None = None,
    ) -> "CPM":
        """Set up a cumulative probability model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ rcs(age, 4) + C(site)"``, or ``"Surv(time, event) ~ age"`` for right
            censoring. A formula is code: never take one from a stranger.
        data : pandas or polars data frame, dict of arrays, or list of these
            It is not changed. A list holds multiple imputations, which `fit` pools.
        link, detection_limit, missing
            As for `CPM`.
        weights : str or array_like, optional
            Sampling weights, or the name of their column.
        subset : array_like, optional
            A boolean mask, or index labels, of the rows to use.
        eval_env : int or dict, optional
            Where the formula finds names that are not columns: a dict, or how many calls to
            look back from the caller. -1 is nowhere.
        engine : {"formulaic", "patsy"}, default "formulaic"
            The formula library.
        freq_weights : str or array_like, optional
            How many equal rows each row stands for, or the name of that column. Estimates, errors,
            knots and counts are those of the repeated rows.

        Returns
        -------
        CPM

        References
        ----------
        Liu, Q., Shepherd, B. E., Li, C. and Harrell, F. E. (2017). Modeling continuous response
        variables using ordinal regression. *Statistics in Medicine* 36, 4316-4335.

        Harrell, F. E. (2015). *Regression Modeling Strategies*, 2nd edition. Springer.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> result = qtecpm.cpm("wt82_71 ~ qsmk + age", data).fit()
        >>> result.params.round(2).to_dict()
        {'qsmk': 0.72, 'age': -0.04}
        """
        frames = read_frames(data)
        source = Source(frames[0], subset, missing, freq_weights)
        choice("engine", engine, ENGINES)
        environment = capture(eval_env)
        parsed = parse(formula, "formula", engine, source.frame, environment, allows_censoring=True)
        parsed.refuse_on_right(parsed, "outcome")
        if parsed.event:
            parsed.refuse_on_right(parsed.event, "event")
        coded: OneDataSet | ImputedDataSets
        with blaming_value_labels(source.frame):
            spec = CPMSpecification(
                source, parsed, read_weights(source, weights), copy(detection_limit)
            )
            if len(frames) > 1:
                coded = ImputedDataSets(spec, Imputations(frames, source, weights))
            else:
                coded = OneDataSet(spec)
        freeze_names([parsed, parsed.event])
        model = cls.__new__(cls)
        model._prepare(parsed.response, link, coded)
        return model

    def _prepare(self, name: str, link: str, data: OneDataSet | ImputedDataSets) -> None:
        self._link, self._data = LINKS[choice("link", link, LINKS)], data
        self.endog_names, self.exog_names = name, data.names

    @strict
    def fit(
        self,
        maxiter: int = MAXITER,
        *,
        cov_type: CPMCovTypeName | None = None,
        cov_kwds: Mapping[str, object] | None = None,
    ) -> CPMResults:
        """Fit by maximum likelihood.

        Parameters
        ----------
        maxiter : int, default 100
            The most Newton steps to take.
        cov_type : {"nonrobust", "sandwich", "HC0", "cluster"}, optional
            The observed information, or robust errors. "HC0" is "sandwich". The default is the
            first, but robust with ``weights`` or ``groups``.
        cov_kwds : dict, optional
            ``groups``: the clusters, as a column's name or an array. G clusters get the factor
            G / (G - 1).

        Returns
        -------
        CPMResults

        Warns
        -----
        QtecpmWarning
            If the solver does not converge, a term separates the outcome, or a column has values
            that were probably meant otherwise, such as -999.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> result = qtecpm.cpm("wt82_71 ~ qsmk + age", data).fit(cov_type="sandwich")
        >>> result.bse.round(3).to_dict()
        {'qsmk': 0.112, 'age': 0.004}
        """
        is_robust, clusters = read_covariance(self._data.specification, cov_type, cov_kwds)
        options = CPMOptions(self._link, whole_number("maxiter", maxiter, 1), is_robust, clusters)
        with showing_steps():
            working("Fitting the CPM")
            results, problems = self._data.fit(options)
        for message in problems:
            warn(message)
        self.exog_names = results.model.exog_names
        results.model = self
        return results
