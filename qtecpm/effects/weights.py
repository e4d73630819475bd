"""The weights u and v with which a group's rows enter one arm's curve."""

from dataclasses import dataclass

import numpy as np

from qtecpm.errors import EstimationError
from qtecpm.nuisance.propensity import Propensity
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, Rows, effective_size


@dataclass(frozen=True)
class Members:
    """The rows of a group, ascending. None is every row, which saves copying."""

    index: Array | None

    def rows(self, part: slice = slice(None)) -> Rows:
        """The sample's rows at some positions in the group."""
        return part if self.index is None else self.index[part]

    def within(self, rows: slice) -> tuple[slice, Rows]:
        """The members among neighbouring rows: their positions in the group and in ``rows``."""
        if self.index is None:
            return rows, slice(None)
        part = slice(*self.index.searchsorted([rows.start, rows.stop]))
        return part, self.index[part] - rows.start


def members_of(subgroups: Array | None, count: int) -> list[Members]:
    """Everyone, then each subgroup."""
    if subgroups is None:
        return [Members(None)]
    order = np.argsort(subgroups.astype(np.int16), kind="stable")
    ends = np.cumsum(np.bincount(subgroups, minlength=count))
    return [Members(None), *map(Members, np.split(order, ends[:-1]))]


def largest_odds(clip: float | None, target: int | None) -> float:
    """The cap on a row's odds: 1 / clip for everyone, and (1 - clip) / clip with a target."""
    if clip is None:
        return np.inf
    return 1 / clip if target is None else (1 - clip) / clip


@dataclass(frozen=True)
class ArmWeights:
    """Each array has an entry for each of the ``members``, whose outcomes are t[codes]."""

    arm: int
    target: int | None
    members: Members
    codes: Array
    in_arm: Array
    # The target's propensity over the arm's, which is 1 / pi(a | x) for everyone.
    odds: Array
    # Where ``clip`` lowered the odds.
    capped: Array
    # u, which sums to one.
    averaging: Array
    # v, which is zero in the other arms.
    ipw: Array
    effective_size: float


def arm_weights(
    models: WorkingModels,
    arm: int,
    members: Members,
    *,
    target: int | None,
    clip: float | None,
    normalised: bool,
) -> ArmWeights:
    """The weights of one arm in one group, for sampling weights w.

        uᵢ = wᵢ 1(i is in the target) / W,   vᵢ = wᵢ 1(Aᵢ = a) oddsᵢ / W

    W makes u sum to one. If ``normalised``, v is scaled to sum to one as well.
    """
    sample, rows = models.sample, members.rows()
    arms, weights = sample.arms[rows], sample.weights[rows]
    in_arm = arms == arm
    population = weights if target is None else np.where(arms == target, weights, 0)
    if not in_arm.any() or not population.any():
        raise EstimationError("A group has no rows in one arm.")

    probabilities = models.propensity.probabilities
    uncapped = 1 / probabilities[arm, rows]
    if target is not None:
        uncapped *= probabilities[target, rows]
    odds = np.minimum(uncapped, largest_odds(clip, target))
    ipw = np.where(in_arm, weights * odds, 0)
    ipw /= ipw.sum() if normalised else population.sum()
    return ArmWeights(
        arm=arm,
        target=target,
        members=members,
        codes=sample.codes[rows],
        in_arm=in_arm,
        odds=odds,
        capped=odds < uncapped,
        averaging=population / population.sum(),
        ipw=ipw,
        effective_size=effective_size(ipw),
    )


def log_odds_gradient(weights: ArmWeights, propensity: Propensity, part: slice) -> Array:
    """The derivative of log(odds) in the propensity's psi, for some members: (len(psi), rows).

    That of log pi(a | x) in psi[b] is {1(a = b) - pi(b | x)} z. A capped weight does not move.
    """
    rows = weights.members.rows(part)
    p = propensity.probabilities[:, rows]

    def of_log(arm: int) -> Array:
        return np.eye(len(p))[1:, [arm]] - p[1:]

    slope = -of_log(weights.arm)
    if weights.target is not None:
        slope += of_log(weights.target)
    slope[:, weights.capped[part]] = 0
    return (slope[:, None] * propensity.z[:, rows]).reshape(-1, p.shape[1])
