"""A row's influence on an estimate: the derivative in the row's weight, times that weight.

It is the row's own term in the estimating equation plus, for each fitted model,

    (the estimate's gradient in the model's parameters)' inv(information) (the row's score).

That is one row of the paper's inv(A) Phi(Zᵢ) (section 3.3). Influences sum to zero, and their sum
of squares is the sandwich variance. The own terms alone give the paper's EIF-based variance.
"""

from typing import Protocol

from qtecpm.effects.counterfactuals import Counterfactual
from qtecpm.effects.weights import Members
from qtecpm.nuisance.protocol import ScoreTerm
from qtecpm.nuisance.shift import Shift
from qtecpm.numerics.arrays import Array


class Influence(Protocol):
    """The influence on ``size`` estimates: ``own`` on the members, plus ``terms`` on all rows."""

    size: int
    members: Members
    terms: list[ScoreTerm]

    def own(self, part: slice) -> Array:
        """The own terms of some members, (size, rows)."""


def differentiable(arm: Counterfactual) -> Shift:
    """The arm's outcome model. The options allow a sandwich only for one that has scores."""
    conditional = arm.conditional
    assert isinstance(conditional, Shift)
    return conditional
