"""What to tell the user about a solver that did not reach a finite maximum."""

from qtecpm.numerics.arrays import Array
from qtecpm.numerics.basis import Basis
from qtecpm.numerics.newton import Stop
from qtecpm.phrases import listing


def convergence_problems(
    model: str, stop: Stop, basis: Basis, last_step: Array, columns: list[str]
) -> list[str]:
    """``model`` is the model in words. Its last step shows which ``columns`` are to blame."""
    if stop is Stop.CONVERGED:
        return []
    blamed = listing(columns[i] for i in basis.leading_columns(last_step))
    if stop is Stop.SEPARATED:
        return [
            f"Separation in {model}: some rows are predicted perfectly by {blamed}, so the "
            "coefficient is infinite and its standard error means nothing. Merge sparse levels "
            "or drop the term."
        ]
    return [
        f"Fitting {model} did not converge, and its estimates are unreliable. It was still "
        f"moving along {blamed}: look for separation or extreme values there, or try another link."
    ]
