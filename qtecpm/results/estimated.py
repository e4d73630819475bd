"""What every result shares: Wald tests of its estimates, and hooks for table packages."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.arguments import strict, suggestion
from qtecpm.errors import EstimationError, InputError, warn
from qtecpm.numerics.arrays import Array, standard_errors
from qtecpm.numerics.student import standardised
from qtecpm.phrases import counted, listing


def _own_labels(index: Iterable[object]) -> list[str] | None:
    """An index as text, or None if it is the default numbering of pandas or polars."""
    names = [str(name) for name in index]
    numbered = all(name in (str(i), f"column_{i}") for i, name in enumerate(names))
    return None if numbered else names


def _by_label(values: Any, given: list[str], wanted: list[str], where: str) -> Array:
    """Reorder the last axis from the ``given`` labels to the ``wanted``, with zero for the rest."""
    places = {label: place for place, label in enumerate(wanted)}
    unknown = [label for label in given if label not in places]
    if unknown:
        raise InputError(
            f"r_matrix has the unknown label {listing(unknown)} in {where}."
            f"{suggestion(unknown[0], wanted)} Use labels among {listing(wanted, 12)}, or add "
            ".to_numpy() to go by position."
        )
    repeated = [label for label, count in Counter(given).items() if count > 1]
    if repeated:
        raise InputError(f"r_matrix repeats {listing(repeated)} in {where}. Give each once.")
    values = np.asarray(values, dtype=float)
    if np.isnan(values).any():
        raise InputError(
            f"r_matrix has a missing number in {where}. If it stands for zero, add .fillna(0)."
        )
    ordered = np.zeros((*values.shape[:-1], len(wanted)))
    ordered[..., [places[label] for label in given]] = values
    return ordered


def _warn_if_transposed(frame: pd.DataFrame, labels: list[str]) -> None:
    """A square frame can be read either way, so labels on its rows alone are suspect."""
    square = frame.shape == (len(labels), len(labels))
    if square and set(frame.index) == set(labels):
        transposed = frame.loc[labels].to_numpy().T
        if not np.array_equal(transposed, frame.to_numpy()):
            warn(
                "r_matrix has the estimates' labels on its rows, but each row is read as a "
                "contrast, by position. Pass r_matrix.T if its columns are the contrasts."
            )


def _ordered_matrix(matrix: Any, labels: list[str]) -> Any:
    """R with labelled entries put in the order of ``labels``. Anything else is left as it is."""
    if isinstance(matrix, list | tuple):
        return [_ordered_matrix(row, labels) for row in matrix]
    if isinstance(matrix, pd.Series):
        given = _own_labels(matrix.index)
    elif isinstance(matrix, pd.DataFrame):
        given = _own_labels(matrix.columns)
        if given is None:
            _warn_if_transposed(matrix, labels)
    else:
        # The frames of Arrow and of polars.
        given = _own_labels(getattr(matrix, "column_names", getattr(matrix, "columns", [])))
    return matrix if given is None else _by_label(matrix, given, labels, "the columns of R")


def _row_labels(matrix: Any) -> list[str] | None:
    """The names that the user gave the contrasts in R."""
    if isinstance(matrix, pd.DataFrame):
        return _own_labels(matrix.index)
    if isinstance(matrix, list | tuple):
        names = [getattr(row, "name", None) for row in matrix]
        return None if None in names else _own_labels(names)
    return None


def _ordered_pair(matrix: Any, null: Any, labels: list[str]) -> tuple[Any, Any]:
    """(R, q), with R's columns in the order of ``labels`` and q in the order of R's rows."""
    ordered = _ordered_matrix(matrix, labels)
    if isinstance(null, pd.DataFrame) and null.shape[1] == 1:
        null = null.iloc[:, 0]
    given = _own_labels(null.index) if isinstance(null, pd.Series) else None
    if given is None:
        return ordered, null
    rows = _row_labels(matrix)
    picks = np.atleast_2d(ordered) != 0
    if rows is None and set(given) <= set(labels) and (picks.sum(axis=1) == 1).all():
        # A row that picks out one estimate goes by that estimate's label.
        rows = [label for row in picks for label, used in zip(labels, row, strict=True) if used]
    if rows is not None and len(set(rows)) == len(rows):
        return ordered, _by_label(null, given, rows, "q")
    if len(given) > 1 and given != rows:
        warn(
            "In r_matrix, q has labels but the rows of R have none to match them, so q is read by "
            "position. Give R as a DataFrame with q's labels as its index."
        )
    return ordered, null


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
        if isinstance(hypothesis, tuple):
            matrix, null = hypothesis
            positional = _ordered_pair(matrix, null, labels)
        else:
            positional = encoded(_ordered_matrix(hypothesis, labels))
        constraint = DesignInfo([*tokens.values()]).linear_constraint(positional)
        if not (np.isfinite(constraint.coefs).all() and np.isfinite(constraint.constants).all()):
            raise ValueError("it is not finite")
    except InputError:
        raise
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

    def _require_rank(self, count: int) -> None:
        """Refuse a joint test of more contrasts than the covariance has independent directions."""
        if count > self._df:
            most = int(self._df)
            raise EstimationError(
                f"r_matrix has {count:,} contrasts, but {most + 1:,} clusters allow a joint test "
                f"of at most {counted(most, 'contrast')}. Test fewer, or each with t_test."
            )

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
        r_matrix : str, list of str, array_like, Series, DataFrame or tuple
            Equations in the labels of ``params``, such as ``"QTE(0.9) - QTE(0.1) = 0"``, a
            matrix R for R @ params = 0, or a pair (R, q) for R @ params = q. A Series, a
            list of them or a DataFrame's columns are matched to ``params`` by label, and a
            Series q to the rows of R. Labels left out count as zero. A default index of
            0, 1, 2 goes by position.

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
        r_matrix : str, list of str, array_like, Series, DataFrame or tuple
            As for ``t_test``. Separate equations with commas. There must be fewer contrasts
            than clusters, and than bootstrap replicates.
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
        self._require_rank(count)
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
