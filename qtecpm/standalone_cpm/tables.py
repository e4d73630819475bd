"""A fitted CPM's tests of its variables, and its contrasts, as tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from qtecpm.analysis.unchanged import design_as_fitted
from qtecpm.errors import InputError
from qtecpm.formula.design.matrix import Design
from qtecpm.formula.design.new_rows import as_new_rows
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.design_matrix import as_dense
from qtecpm.numerics.student import critical_value, standardised, two_sided_p
from qtecpm.phrases import in_prose, listing, short
from qtecpm.regression.results import RegressionResults
from qtecpm.report.printed_frame import PrintedFrame
from qtecpm.standalone_cpm.anova import anova_contrasts
from qtecpm.standalone_cpm.fitted import FittedCPM

if TYPE_CHECKING:
    from statsmodels.stats.contrast import WaldTestResults

# A sandwich with an eigenvalue below this share of its greatest gives no joint test.
_SINGULAR = 1e-10
# Its variances fall below this share of the model's where each cluster has a coefficient.
_VANISHED = 0.01
# A contrast uses a slope if it has this share of its largest entry.
_USED = 1e-8


def _df(results: RegressionResults, contrasts: Array) -> float:
    sizes = np.abs(contrasts * results.bse.to_numpy()).max(axis=0)
    return results._df_of(np.flatnonzero(sizes > _USED * sizes.max(initial=0)))


def _has_robust_test(fitted: FittedCPM, contrasts: Array) -> bool:
    """Whether a sandwich, if there is one, sees the variance of all these contrasts."""
    if not fitted.is_robust or len(contrasts) == 1:
        return True
    basis, information = fitted.fit.basis, fitted.fit.solution.information
    rows = np.linalg.qr((contrasts @ basis.transform[basis.kept]).T)[0]
    both = (rows.T @ x @ rows for x in (fitted.covariance.of_slopes, information.slope_covariance))
    ratios = linalg.eigvalsh(*both)
    return ratios[0] > _SINGULAR * ratios[-1] and np.median(ratios) > _VANISHED


def _wald(
    results: RegressionResults, fitted: FittedCPM, contrasts: Array
) -> tuple[float, int, float]:
    """The chi-squared, its degrees of freedom and its p-value, which after pooling is by F."""
    count, errors = len(contrasts), results.bse.to_numpy()
    # Orthonormal contrasts of the standardised slopes keep the digits.
    rows = np.linalg.qr((contrasts * errors).T)[0].T / np.where(errors > 0, errors, np.inf)
    effects, covariance = (
        rows @ results.params.to_numpy(),
        rows @ results._coefficients.covariance @ rows.T,
    )
    if count > results._most_contrasts or not _has_robust_test(fitted, contrasts):
        return np.nan, count, np.nan
    f, df = results._f_test(rows, effects, covariance, _df(results, contrasts))
    chi2 = f * count
    return (
        chi2,
        count,
        float(special.chdtrc(count, chi2) if np.isinf(df) else special.fdtrc(count, df, f)),
    )


def anova_table(results: RegressionResults, fitted: FittedCPM) -> PrintedFrame:
    """As for ``CPMResults.anova``."""
    tests = anova_contrasts(fitted.design, fitted.rows, fitted.fit.basis)
    rows = {label: _wald(results, fitted, x) for label, x in tests.items() if len(x)}
    frame = PrintedFrame([*rows.values()], [*rows], ["chi2", "df", "pvalue"])
    notes = ["Each test of a variable, or of its nonlinear part, includes its interactions."]
    if frame["chi2"].isna().any():
        notes.append(
            "A test is blank if too few clusters carry it, as where each has its own level."
        )
    if aliased := [label for label in tests if label not in rows]:
        notes.append(f"The data cannot tell {listing(aliased, 12, quote=False)} from other terms.")
    if results.fraction_missing_information is not None:
        notes.append(
            "After pooling, p-values refer chi2 / df to F. A test on 1 df has Barnard and Rubin's "
            "denominator, the smallest among its slopes. The others are the D1 of Li, Raghunathan "
            "and Rubin."
        )
    return frame.described(f"Wald tests for {results.model.endog_names}", notes)


def term_tests(
    results: RegressionResults,
    fitted: FittedCPM,
    skip_single: bool,
    extra: Sequence[tuple[str, Any]],
    combine: Sequence[str],
    scalar: bool,
) -> "WaldTestResults":
    """As for ``CPMResults.wald_test_terms``."""
    from statsmodels.stats.contrast import WaldTestResults

    design, kept = fitted.design, fitted.fit.basis.kept
    terms = np.array(design.terms if isinstance(design, Design) else design.names)[kept]
    identity = np.eye(len(kept))
    tests = [(x, identity[terms == x]) for x in dict.fromkeys(terms.tolist())]
    tests = [(name, matrix) for name, matrix in tests if len(matrix) > 1 or not skip_single]
    for part in combine:
        if not any(part in term for term in terms):
            raise InputError(f"combine_terms has {part!r}, which is in no term's name. Correct it.")
        tests.append((part, identity[[part in term for term in terms]]))
    found = [(name, results.wald_test(matrix, scalar)) for name, matrix in [*tests, *extra]]
    by_f = any(x.distribution == "F" for _, x in found)
    columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
    rows = [
        (
            x.statistic,
            float(x.pvalue),
            *((x.df_num, x.df_denom) if x.distribution == "F" else (x.df_denom, np.inf)),
        )
        for _, x in found
    ]
    table = pd.DataFrame(rows, [name for name, _ in found], columns).astype({"df_constraint": int})
    return WaldTestResults(None, "F" if by_f else "chi2", None, table=table[columns[: 3 + by_f]])


def _estimates(results: RegressionResults, differences: Array, alpha: float) -> dict[str, Array]:
    """For differences between rows of the design's kept columns."""
    estimate = differences @ results.params.to_numpy()
    variance = np.einsum("ij,ij->i", differences @ results._coefficients.covariance, differences)
    error, df = np.sqrt(np.maximum(variance, 0)), results._dfs
    df = np.min(
        np.broadcast_to(df, differences.shape), axis=1, initial=np.inf, where=differences != 0
    )
    reach = critical_value(alpha, df) * error
    return {
        "estimate": estimate,
        "std_err": error,
        "ci_lower": estimate - reach,
        "ci_upper": estimate + reach,
        "pvalue": two_sided_p(standardised(estimate, error), df),
    }


def held_in_words(held: Mapping[str, object]) -> str:
    """Such as "age=44 and sex=1"."""
    return in_prose(
        f"{k}={x:.6g}" if isinstance(x, float) else f"{k}={short(x)}" for k, x in held.items()
    )


def _on_held(held: Mapping[str, object], lead: str) -> list[str]:
    return [f"{lead} {held_in_words(held)}."] if held else []


def _on_scale(fitted: FittedCPM, alpha: float) -> str:
    link = fitted.fit.solution.likelihood.link.name
    scale = (
        "log odds ratios for a higher outcome"
        if link == "logit"
        else f"on the {link} scale, where positive is a move up"
    )
    return f"Estimates are {scale}, with {100 * (1 - alpha):g}% intervals."


def _design_rows(
    fitted: FittedCPM, given: Any, argument: str
) -> tuple[Array, pd.Index, dict[str, Any]]:
    """The design, with NaN in incomplete rows, and the variables that were held."""
    held: dict[str, Any] = {}
    if given is None:
        raise InputError(f"{argument} must give values of the covariates, as in {{'age': 50}}.")
    if isinstance(fitted.design, Design) or isinstance(given, Mapping):
        given, held = fitted.variables.settings(as_new_rows(given), argument)
    x, complete, index = fitted.design_of(given, argument)
    whole = np.full((len(index), x.shape[1]), np.nan)
    whole[complete] = x
    return whole, index, held


def contrast_table(
    results: RegressionResults, fitted: FittedCPM, a: Any, b: Any, alpha: float
) -> PrintedFrame:
    """As for ``CPMResults.contrast``."""
    (first, index, held_a), (second, other, held_b) = (
        _design_rows(fitted, a, "a"),
        _design_rows(fitted, b, "b"),
    )
    if len(first) != len(second) and 1 not in (len(first), len(second)):
        raise InputError(
            f"a has {len(first):,} rows and b has {len(second):,}. Give them equally many, or one "
            "of them a single row."
        )
    differences = (first - second)[:, fitted.fit.basis.kept]
    frame = PrintedFrame(
        _estimates(results, differences, alpha), other if len(index) < len(other) else index
    )
    notes = [
        _on_scale(fitted, alpha),
        *_on_held(held_a | held_b, "Where not given, values are held at"),
    ]
    return frame.described(f"Contrasts for {results.model.endog_names}", notes)


def _differences(fitted: FittedCPM, name: str, pairs: list[tuple[str, Any, Any]]) -> Array:
    """The design at each high value less that at the low one, or NaN where that is unknown."""
    values = [x for _, low, high in pairs for x in (low, high)]
    x, complete, _ = design_as_fitted(
        fitted.design, fitted.variables.settings({name: values}, name).frame
    )
    whole = np.full((len(values), x.shape[1]), np.nan)
    whole[complete] = as_dense(x)
    differences, basis = whole[1::2] - whole[::2], fitted.fit.basis
    # Only the difference need be known from the fitted rows, and not each of its ends.
    differences[basis.violations(differences + basis.centre)[0]] = np.nan
    return differences


def typical_differences(fitted: FittedCPM) -> tuple[pd.DataFrame, Array]:
    """Each variable's ``low`` and ``high`` value, and the design's difference between them."""
    rows, differences = [], [np.zeros((0, len(fitted.design.names)))]
    for name, variable in fitted.variables.items():
        if not (pairs := list(variable.comparisons())):
            continue
        own = _differences(fitted, name, pairs)
        if not own.any() and not variable.has_categories:
            # Both quartiles lie on one side of a term such as I(x > 10).
            pairs = [(name, variable.levels[0], variable.levels[-1])]
            own = _differences(fitted, name, pairs)
        differences.append(own)
        rows += [(label, name, low, high) for label, low, high in pairs]
    frame = pd.DataFrame(rows, columns=["label", "variable", "low", "high"])
    return frame.set_index("label").rename_axis(None), np.vstack(differences)


def effect_size_table(results: RegressionResults, fitted: FittedCPM, alpha: float) -> PrintedFrame:
    """As for ``CPMResults.effect_sizes``."""
    settings, differences = typical_differences(fitted)
    columns = _estimates(results, differences[:, fitted.fit.basis.kept], alpha)
    if fitted.fit.solution.likelihood.link.name == "logit":
        with np.errstate(over="ignore"):
            ratios = np.exp([columns[name] for name in ("estimate", "ci_lower", "ci_upper")])
        columns |= dict(zip(["odds_ratio", "or_lower", "or_upper"], ratios, strict=True))
    notes, design = [_on_scale(fitted, alpha)], fitted.design
    if fitted.fit.solution.likelihood.link.name == "cloglog":
        with np.errstate(over="ignore"):
            ratios = np.exp([-columns[name] for name in ("estimate", "ci_upper", "ci_lower")])
        columns |= dict(zip(["hazard_ratio", "hr_lower", "hr_upper"], ratios, strict=True))
        notes.append(
            "The hazard ratio is exp(-estimate): above 1 means a lower outcome, or an earlier "
            "event."
        )
    if isinstance(design, Design):
        groups = [{*design.formula.names_in(*term).values()} for term in design.formula.terms]
        held = {
            n: x.typical
            for n, x in fitted.variables.items()
            if any(n in g and len(g) > 1 for g in groups)
        }
        notes += _on_held(held, "Variables in interactions are otherwise held at")
    if np.isnan(differences).any():
        notes.append("A row is blank where the fitted rows do not determine it.")
    frame = PrintedFrame(settings[["low", "high"]].assign(**columns))
    return frame.described(f"Effects on {results.model.endog_names}, from low to high", notes)
