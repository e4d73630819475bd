"""What every result shares: Wald tests of its estimates, and hooks for table packages."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qtecpm.arguments import strict
from qtecpm.errors import EstimationError, InputError, listing
from qtecpm.numerics.arrays import Array, standard_errors


def critical_value(alpha: Any, df: float = np.inf) -> Array:
    """The two-sided critical value of Student's t, or of the normal for infinite ``df``."""
    return -(special.ndtri(alpha / 2) if np.isinf(df) else special.stdtrit(df, alpha / 2))


def two_sided_p(statistic: Any, df: float = np.inf) -> Array:
    """The inverse of ``critical_value``."""
    size = -np.abs(statistic)
    return 2 * (special.ndtr(size) if np.isinf(df) else special.stdtr(df, size))


def standardised(distance: Array, error: Array) -> Array:
    """``distance / error``, where no distance is zero errors away even if the error is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((distance == 0) & (error == 0), 0.0, distance / error)


def _constraints(hypothesis: Any, labels: list[str]) -> tuple[Array, Array]:
    """R and q of the hypothesis R @ params = q."""
    from patsy import DesignInfo, PatsyError

    tokens = {label: f"estimate_{i}_" for i, label in enumerate(labels)}
    longest_first = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.])(?:{longest_first})(?![\w.])")

    def encoded(item: Any) -> Any:
        if isinstance(item, str):
            return pattern.sub(lambda match: tokens[match[0]], item)
        if isinstance(item, dict):
            return {encoded(key): value for key, value in item.items()}
        return [*map(encoded, item)] if isinstance(item, list) else item

    try:
        constraint = DesignInfo([*tokens.values()]).linear_constraint(encoded(hypothesis))
        if not np.isfinite(constraint.coefs).all():
            raise ValueError("it is not finite")
    except (PatsyError, ValueError, TypeError, AssertionError) as error:
        raise InputError(
            f"The hypothesis {hypothesis!r} cannot be read. Give a matrix with {len(labels)} "
            f"columns, or a linear equation in the labels {listing(labels, 12)}."
        ) from error
    return constraint.coefs, constraint.constants[:, 0]


class Estimated:
    """A mixin for results that have ``params``, ``bse``, ``pvalues`` and so on."""

    params: pd.Series
    bse: pd.Series
    tvalues: pd.Series
    pvalues: pd.Series
    nobs: int
    model: Any
    _df: float = np.inf

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    def _covariance_of(self, used: Array) -> Array:
        """The covariance of the estimates at the given positions."""
        raise NotImplementedError

    def _contrast(self, hypothesis: Any) -> tuple[Array, Array, Array]:
        matrix, null = _constraints(hypothesis, self.params.index.tolist())
        used = np.flatnonzero(matrix.any(axis=0))
        covariance = matrix[:, used] @ self._covariance_of(used) @ matrix[:, used].T
        return matrix @ self.params.to_numpy(), null, covariance

    @strict
    def t_test(self, r_matrix: Any) -> Any:
        """Test each of one or more linear contrasts, by the normal approximation.

        Parameters
        ----------
        r_matrix : str, list of str, array_like or tuple
            Equations in the labels of ``params``, such as ``"QTE(0.9) - QTE(0.1) = 0"``, a
            matrix R for R @ params = 0, or a pair (R, q) for R @ params = q.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``effect``, ``sd``, ``pvalue``, ``conf_int()`` and ``summary()``.
        """
        from statsmodels.stats.contrast import ContrastResults

        effect, null, covariance = self._contrast(r_matrix)
        sd = standard_errors(covariance)
        statistic = standardised(effect - null, sd)
        if np.isinf(self._df):
            return ContrastResults(effect=effect, statistic=statistic, sd=sd, distribution="norm")
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=self._df)

    @strict
    def wald_test(self, r_matrix: Any, scalar: bool = True) -> Any:
        """Test several linear contrasts jointly: by chi-squared, or with clusters by F.

        Parameters
        ----------
        r_matrix : str, list of str, array_like or tuple
            As for ``t_test``. Separate equations with commas.
        scalar : bool, default True
            As in statsmodels: False gives the statistic as a 1 by 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``statistic`` and ``pvalue``.
        """
        from statsmodels.stats.contrast import ContrastResults

        effect, null, covariance = self._contrast(r_matrix)
        sd, count = standard_errors(covariance), len(effect)
        correlation = covariance / np.outer(sd, sd) if sd.all() else np.zeros((count, count))
        if np.linalg.eigvalsh(correlation)[0] < 1e-10:
            raise EstimationError(
                f"The contrasts in {r_matrix!r} are redundant, or one has no variance. "
                "Test fewer of them."
            )
        z = (effect - null) / sd
        statistic: Any = float(z @ np.linalg.solve(correlation, z))
        statistic = statistic if scalar else np.array([[statistic]])
        if np.isinf(self._df):
            return ContrastResults(
                statistic=statistic, df_denom=count, distribution="chi2", dist_args=(count,)
            )
        # Hotelling's scaling allows for a covariance that few clusters estimate.
        df = self._df - count + 1
        return ContrastResults(F=statistic * df / (self._df * count), df_num=count, df_denom=df)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        interval = self.conf_int()
        columns = {"b": self.params, "se": self.bse, "t": self.tvalues, "p": self.pvalues}
        return pd.DataFrame({**columns, "ci95l": interval[0], "ci95u": interval[1]})

    @property
    def __maketables_depvar__(self) -> str:
        return self.model.endog_names

    def __maketables_stat__(self, key: str) -> Any:
        return {"N": self.nobs, "ll": getattr(self, "llf", None)}.get(key)
