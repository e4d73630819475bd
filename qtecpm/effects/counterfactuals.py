"""Each arm's counterfactual distribution, for everyone and in each subgroup."""

from dataclasses import dataclass, replace

import numpy as np

from qtecpm.effects.curves import Curve, repaired
from qtecpm.effects.envelopes import Envelope
from qtecpm.effects.methods import Method
from qtecpm.effects.request import Request
from qtecpm.effects.tmle import Targeting
from qtecpm.effects.weights import ArmWeights, Members, arm_weights, members_of
from qtecpm.nuisance.protocol import Conditional
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array


@dataclass(frozen=True)
class Counterfactual:
    """The distribution of Y_a in one group, and what it was made from."""

    models: WorkingModels
    method: Method
    weights: ArmWeights
    # The method's sum at each support value, (J,), and the CDF that is made of it.
    unrepaired: Array
    curve: Curve
    # None unless the method is targeted.
    targeting: Targeting | None
    # If it is a bound under hidden confounding, which ``unrepaired`` and ``curve`` then are too.
    envelope: Envelope | None = None

    @property
    def conditional(self) -> Conditional:
        """m, if the method uses an outcome model."""
        return self.models.conditionals[self.weights.arm]

    def bounded_by(self, envelope: Envelope) -> "Counterfactual":
        """An AIPW curve, moved to one of its envelopes."""
        unrepaired = self.unrepaired + envelope.change
        curve = Curve(self.curve.support, repaired(unrepaired))
        return replace(self, unrepaired=unrepaired, curve=curve, envelope=envelope)


@dataclass(frozen=True)
class Counterfactuals:
    """``by_group[g][a]`` is arm a in group g. Group 0 is everyone, and the subgroups follow."""

    models: WorkingModels
    request: Request
    subgroups: Array | None
    by_group: list[list[Counterfactual]]

    @property
    def overall(self) -> list[Counterfactual]:
        """Each arm, for everyone."""
        return self.by_group[0]


def _estimate(
    models: WorkingModels, request: Request, arm: int, members: Members
) -> Counterfactual:
    method = request.method_for(arm)
    weights = arm_weights(
        models, arm, members, target=request.target, clip=request.clip, normalised=method.normalised
    )
    if not method.weighs:
        weights = replace(weights, ipw=np.zeros(len(weights.ipw)))
    unrepaired = method.curve(weights, models)
    curve = Curve(models.sample.support, repaired(unrepaired))
    targeting = Targeting(weights, models) if method.targeted else None
    return Counterfactual(models, method, weights, unrepaired, curve, targeting)


def estimate_counterfactuals(
    models: WorkingModels, request: Request, subgroups: Array | None
) -> Counterfactuals:
    """Every curve. A subgroup's is the same sum over its own rows (the paper's section 3.4)."""
    by_group = [
        [_estimate(models, request, arm, members) for arm in range(request.arm_count)]
        for members in members_of(subgroups, request.subgroup_count)
    ]
    return Counterfactuals(models, request, subgroups, by_group)
