"""The start and the stopping rule that the likelihood solvers share."""

from enum import Enum

from qtecpm.numerics.design_matrix import DesignMatrix
from qtecpm.numerics.split_matrix import SplitMatrix

# Log-likelihoods closer than this, relative to their size, differ only by rounding error.
_ROUNDING = 1e-12
# Where the one row of a level lies far out, the curvature is so slight that a step can be 1e18.
HALVINGS = 100
# A step that moves a linear predictor this far, and gains this little, runs along a ridge.
LONG_MOVE = 0.05
_NO_GAIN, _NO_GAIN_A_ROW = 1e-7, 1e-14
# The decrement that counts as none: in all, and for each row, as rounding error grows with them.
_EXACT_TOLERANCE = 1e-9, 1e-12
_APPROXIMATE_TOLERANCE = 1e-12, 1e-15
# A large fit starts from one to every 16th row, if that leaves this many in all and a column.
_THINNING = 16
_THINNED_ROWS, _THINNED_ROWS_A_COLUMN = 1000, 20


class Stop(Enum):
    """Why a solver stopped."""

    CONVERGED = "converged"
    SEPARATED = "separated"
    UNFINISHED = "did not converge"


def thinned_rows(x: DesignMatrix) -> slice | None:
    """The rows on which most of the way to the solution is travelled more cheaply, if any.

    They would say too little about each of a factor's many levels.
    """
    enough = max(_THINNED_ROWS, _THINNED_ROWS_A_COLUMN * x.shape[1])
    if isinstance(x, SplitMatrix) or len(x) <= _THINNING * enough:
        return None
    return slice(_THINNING // 2, None, _THINNING)


def verdict(decrement: float, move: float, rows: float, exact: bool = True) -> Stop | None:
    """Whether to stop after a Newton step, which is ``exact`` if its Hessian is.

    ``decrement`` is twice the gain that the step promises, and ``move`` its largest change to
    a linear predictor. A long step that gains nothing runs along a ridge to infinity. An exact
    step leaves about the square of its decrement to gain. ``rows`` is their total weight.
    """
    if move > LONG_MOVE:
        return Stop.SEPARATED if decrement < max(_NO_GAIN, _NO_GAIN_A_ROW * rows) else None
    in_all, a_row = _EXACT_TOLERANCE if exact else _APPROXIMATE_TOLERANCE
    return Stop.CONVERGED if decrement < max(in_all, a_row * rows) else None


def no_worse(new: float, old: float) -> bool:
    """Whether a step is acceptable. A log-likelihood that is NaN never is."""
    return new >= old - _ROUNDING * (1 + abs(old))
