"""The summary of one fitted regression."""

from dataclasses import dataclass

import numpy as np

from qtecpm.numerics.arrays import Array
from qtecpm.numerics.basis import Basis
from qtecpm.phrases import listing
from qtecpm.report import digits
from qtecpm.report.document import Document, Head, Row, Table


@dataclass(frozen=True)
class Coefficients:
    """All that a regression's summary needs. It holds nothing about individual rows.

    ``df`` and ``missing_information`` are each coefficient's, if imputations were pooled.
    """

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
    df: Array | None = None
    missing_information: Array | None = None
    # Each imputation's coefficients less the pooled ones.
    deviations: Array | None = None


def omitted_note(names: list[str], basis: Basis) -> list[str]:
    """A note on the design columns that got no coefficient, if there are any."""
    if not basis.omitted.size:
        return []
    shown = listing((names[i] for i in basis.omitted), 12, quote=False)
    return [f"Omitted as constant, or collinear with earlier columns: {shown}."]


def regression_document(fit: Coefficients, numbers: Array, alpha: float) -> Document:
    """``numbers`` has a row a coefficient: it, its error, z, p-value and two limits."""
    own = digits.own_digits
    formats = [own, own, digits.decimals(3), digits.p_value, own, own]
    header = ["", "coef", "std err", "z", "P>|z|", *digits.interval_header(alpha)]
    if fit.missing_information is not None:
        header[3:5] = "t", "P>|t|"
        header.append("FMI")
        formats.append(digits.decimals(2))
        numbers = np.column_stack([numbers, fit.missing_information])
    rows = [
        Row(name, [show(value) for show, value in zip(formats, values, strict=True)])
        for name, values in zip(fit.names, numbers, strict=True)
    ]
    facts = [("Dep. variable", fit.response), ("Observations", f"{fit.nobs:,}")]
    if np.isfinite(fit.llf):
        facts.append(("Log-likelihood", f"{fit.llf:.3f}"))
    facts += [("Converged", "yes" if fit.converged else "no"), *fit.facts]
    return Document([Head(fit.title, facts), Table("", header, rows)], fit.notes)
