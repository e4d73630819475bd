"""What every result shares: Wald tests of its estimates, and hooks for table packages."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qtecpm.arguments import strict
from qtecpm.errors import EstimationError, warn
from qtecpm.inference.simultaneous.effect_tests import REDUNDANT
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.student import hotelling, standardised
from qtecpm.phrases import counted
from qtecpm.regression.hypotheses import Hypothesis, constraints, equations

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


def _standard_errors(matrix: Array, crossed: Array) -> Array:
    """Those of the contrasts, without their covariance, which for many would not fit in memory."""
    return np.sqrt(np.maximum(np.einsum("ij,ij->i", crossed, matrix), 0))


class Estimated:
    """A mixin for results that have ``params``, ``bse``, ``pvalues`` and so on."""

    params: pd.Series
    bse: pd.Series
    tvalues: pd.Series
    pvalues: pd.Series
    nobs: int
    model: Any
    _df: float = np.inf
    # One less than the clusters.
    _most_contrasts: float = np.inf
    _are_ratios = False

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    def _covariance_of(self, used: Array) -> Array:
        """The covariance of the estimates at the given positions."""
        raise NotImplementedError

    def _df_of(self, used: Array) -> float:
        """The degrees of freedom for a contrast of the estimates at the given positions."""
        return self._df

    def _require_rank(self, count: int) -> None:
        """Refuse a joint test of more contrasts than the covariance has independent directions."""
        if count > self._most_contrasts:
            most = int(self._most_contrasts)
            raise EstimationError(
                f"r_matrix has {count:,} contrasts, but {most + 1:,} clusters allow a joint test "
                f"of at most {counted(most, 'contrast')}. Test fewer, or each with t_test."
            )

    def _contrast(self, hypothesis: Hypothesis) -> tuple[Array, Array, Array, Array, Array]:
        """R, R @ params, q, R @ cov_params, and each row's degrees of freedom."""
        matrix, null = constraints(hypothesis, self.params.index.tolist())
        if self._are_ratios and (((matrix != 0).sum(axis=1) == 1) & (null == 0)).any():
            warn("This tests that a ratio is 0, but no effect is 1. Write '= 1' after its label.")
        if self._are_ratios and ((matrix != 0).sum(axis=1) > 1).any():
            warn(
                "This compares ratios on their raw scale, so its p-value is poor, and changes if "
                "the control is swapped. test_heterogeneity() and test_constant_effect() compare "
                "their logarithms. To compare two arms, make one of them the control."
            )
        used = np.flatnonzero(matrix.any(axis=0))
        crossed = np.zeros(matrix.shape)
        crossed[:, used] = matrix[:, used] @ self._covariance_of(used)
        df = np.array([self._df_of(np.flatnonzero(row)) for row in matrix])
        return matrix, matrix[:, used] @ self.params.to_numpy()[used], null, crossed, df

    def _f_test(
        self, matrix: Array, distances: Array, covariance: Array, df: float
    ) -> tuple[float, float]:
        """The F of the contrasts ``matrix @ params``, and its second degrees of freedom."""
        count = len(distances)
        chi2 = float(distances @ np.linalg.solve(covariance, distances))
        if np.isinf(df):
            return chi2 / count, df
        factor, denominator = hotelling(count, df)
        return chi2 * factor, denominator

    @strict
    def t_test(self, r_matrix: Hypothesis) -> "ContrastResults":
        """Test each of one or more linear contrasts: by z, or in a small sample by t.

        Parameters
        ----------
        r_matrix : str, list of str, array_like, Series, DataFrame or tuple
            Equations in the labels of ``params``, such as ``"QTE(0.9) - QTE(0.1) = 0"``, a
            matrix R for R @ params = 0, or a pair (R, q) for R @ params = q. A Series, a
            list of them or a DataFrame's columns are matched to ``params`` by label, and a
            Series q to the rows of R. Labels left out count as zero. A default index of
            0, 1, 2 goes by position. A dict has an equation for each label, with its value.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``effect``, ``sd``, ``pvalue``, ``conf_int()`` and ``summary()``. Each row is
            labelled by its equation.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> test = model.fit([0.1, 0.9]).t_test("QTE(0.9) - QTE(0.1) = 0")
        >>> test.effect.round(1).tolist()
        [4.1]
        """
        from qtecpm.regression.contrasts import ContrastResults

        matrix, effect, null, crossed, dfs = self._contrast(r_matrix)
        sd = _standard_errors(matrix, crossed)
        statistic = standardised(effect - null, sd)
        if np.isinf(dfs).all():
            test = ContrastResults(effect=effect, statistic=statistic, sd=sd, distribution="norm")
        else:
            df = float(dfs[0]) if (dfs == dfs[0]).all() else dfs
            test = ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df)
        test.c_names = equations(matrix, null, self.params.index.tolist())
        return test

    @strict
    def wald_test(self, r_matrix: Hypothesis, scalar: bool = True) -> "ContrastResults":
        """Test several linear contrasts jointly: by chi-squared, or in a small sample by F.

        Parameters
        ----------
        r_matrix : str, list of str, array_like, Series, DataFrame or tuple
            As for ``t_test``. Separate equations with commas. There must be fewer contrasts
            than clusters, and than bootstrap replicates.
        scalar : bool, default True
            As in statsmodels: False gives the statistic as a 1 by 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``statistic`` and ``pvalue``.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> result = qtecpm.cpm("wt82_71 ~ qsmk + age", data).fit()
        >>> print(f"{result.wald_test('qsmk = 0, age = 0').statistic:.0f}")
        136
        """
        from qtecpm.regression.contrasts import ContrastResults

        matrix, effect, null, crossed, dfs = self._contrast(r_matrix)
        sd, count = _standard_errors(matrix, crossed), len(effect)
        self._require_rank(count)
        is_possible = sd.all() and count <= len(self.params)
        correlation = crossed @ matrix.T / np.outer(sd, sd) if is_possible else np.zeros((1, 1))
        if np.linalg.eigvalsh(correlation)[0] < REDUNDANT:
            shown = repr(r_matrix) if isinstance(r_matrix, str) else "this joint test"
            raise EstimationError(
                f"The contrasts in {shown} are redundant, or one has no variance. "
                "Test fewer of them."
            )
        f, df = self._f_test(matrix / sd[:, None], (effect - null) / sd, correlation, dfs.min())
        statistic = f if scalar else np.array([[f]])
        if np.isinf(df):
            return ContrastResults(
                statistic=statistic * count, df_denom=count, distribution="chi2", dist_args=(count,)
            )
        return ContrastResults(F=statistic, df_num=count, df_denom=float(df))

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        interval = self.conf_int()
        columns = {"b": self.params, "se": self.bse, "t": self.tvalues, "p": self.pvalues}
        return pd.DataFrame({**columns, "ci95l": interval[0], "ci95u": interval[1]})

    @property
    def __maketables_depvar__(self) -> str:
        return self.model.endog_names

    def __maketables_stat__(self, key: str) -> float | None:
        return {"N": self.nobs, "ll": getattr(self, "llf", None)}.get(key)
