"""The note on a covariate whose long tail a CPM cannot follow."""

from collections.abc import Callable

import numpy as np

from qtecpm.numerics.arrays import Array
from qtecpm.numerics.design_matrix import DesignMatrix, as_dense, take_rows
from qtecpm.ordinal.fitted import OrdinalFit
from qtecpm.ordinal.links import EDGE
from qtecpm.phrases import counted, listing

# A row is far out if its linear predictor and a covariate are this many SDs from their means.
_FAR_OUT = 3
# An outcome is a surprise if under this many rows of the fit are expected so far in their own tail.
_SURPRISING = 0.01
_MOST_ROWS_READ = 100


def _surprising_rows(fit: OrdinalFit) -> Array:
    """The fitted rows that lie far out, and whose outcomes the model all but rules out."""
    solution, likelihood = fit.solution, fit.solution.likelihood
    eta = likelihood.z @ solution.beta
    squares = (eta - np.average(eta, weights=likelihood.copies)) ** 2
    (rows,) = (squares > _FAR_OUT**2 * np.average(squares, weights=likelihood.copies)).nonzero()
    a, b = likelihood.cell_edges(np.concatenate([[-EDGE], solution.alpha, [EDGE]]), eta, rows)
    tails = np.minimum(likelihood.link.cdf(b), 1 - likelihood.link.cdf(a))
    return rows[tails * likelihood.copies.sum() < _SURPRISING]


def long_tail_notes(
    model: str, fit: OrdinalFit, design: Callable[[], DesignMatrix], terms: list[str]
) -> list[str]:
    """``design`` gives that of the fitted rows, and ``terms`` the term of each of its columns."""
    rows = _surprising_rows(fit)
    if not rows.size:
        return []
    x = as_dense(take_rows(design(), rows[:_MOST_ROWS_READ]))
    distances = np.abs(x - fit.basis.centre)
    # A rare level's indicator is far from its mean too, but has no tail.
    is_far = (distances > _FAR_OUT * fit.basis.scale) & (np.abs(x) != 1)
    pulls = (is_far * distances * np.abs(fit.slopes))[is_far.any(axis=1)]
    if not pulls.size:
        return []
    count = int(fit.solution.likelihood.copies[rows].sum())
    blamed = listing(dict.fromkeys(terms[column] for column in pulls.argmax(axis=1)))
    return [
        f"The long tail of {blamed} makes {model} fit poorly: it all but rules out the outcomes of "
        f"{counted(count, 'row')} far out. Try a spline, a log or another link."
    ]
