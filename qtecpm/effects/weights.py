"""The weights u and v with which a group's rows enter one arm's curve."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtecpm.effects.groups import Members
from qtecpm.effects.populations import Population
from qtecpm.errors import EstimationError
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, effective_size


@dataclass(frozen=True)
class ArmWeights:
    """Each array has an entry for each of the ``members``, whose outcomes are t[codes]."""

    arm: int
    population: Population
    members: Members
    codes: Array
    # How many rows each stands for.
    counts: Array
    in_arm: Array
    # Those in the arm whose outcome was recorded.
    seen: Array
    # h(x) times each weight model's factor, as in h(x) / {pi(a | x) r(a, x)}.
    odds: Array
    # Where ``clip`` lowered the odds.
    capped: Array
    # u, which sums to one.
    averaging: Array
    # v, which is zero for those not seen.
    ipw: Array
    effective_size: float

    @cached_property
    def seen_places(self) -> Array:
        """The positions among the members of those seen."""
        return np.flatnonzero(self.seen)

    @cached_property
    def seen_rows(self) -> Array:
        """The same rows of the sample."""
        index = self.members.index
        return self.seen_places if index is None else index[self.seen_places]

    def count(self, members: Array) -> int:
        """How many rows some members stand for."""
        return int(self.counts[members].sum())

    def cdf_of(self, weights: Array, values: int) -> Array:
        """Σᵢ weights[i] I[j, i], at each of the J ``values``."""
        return np.cumsum(np.bincount(self.codes, weights, values))


def arm_weights(
    models: WorkingModels,
    arm: int,
    members: Members,
    population: Population,
    clip: float | None,
    normalised: bool,
) -> ArmWeights:
    """The weights of one arm in one group, for sampling weights w.

        uᵢ = wᵢ shareᵢ / W,   vᵢ = wᵢ 1(seen) oddsᵢ / W

    W makes u sum to one. If ``normalised``, v is scaled to sum to one as well. At a modifier's
    value, both have the smoother's factor too.
    """
    sample, rows = models.sample, members.rows()
    arms, weights = sample.arms[rows], sample.weights[rows]
    in_arm, (shares, h) = arms == arm, population.shares(arms, rows)
    seen, counted = in_arm & sample.has_outcome[rows], weights * shares
    if not in_arm.any() or not counted.any():
        raise EstimationError("A group has no rows in one arm.")
    if not seen.any():
        raise EstimationError("A group has no recorded outcome in one arm.")

    uncapped = math.prod((model.factor(arm, rows) for model in models.weight_models), start=h)
    odds = np.minimum(uncapped, np.inf if clip is None else population.largest_odds(clip))
    ipw = np.where(seen, weights * odds * members.factors, 0)
    ipw /= ipw.sum() if normalised else counted.sum()
    return ArmWeights(
        arm=arm,
        population=population,
        members=members,
        codes=sample.codes[rows],
        counts=sample.counts[rows],
        in_arm=in_arm,
        seen=seen,
        odds=odds,
        capped=odds < uncapped,
        averaging=counted * members.factors / counted.sum(),
        ipw=ipw,
        effective_size=effective_size(ipw, sample.counts[rows]),
    )
