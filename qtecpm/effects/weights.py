"""The weights u and v with which a group's rows enter one arm's curve."""

from dataclasses import dataclass
from typing import Final, Literal, TypeAlias

import numpy as np

from qtecpm.errors import EstimationError
from qtecpm.nuisance.dropout import Dropout
from qtecpm.nuisance.logistic import Logistic
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, Rows, effective_size

# The population: everyone (None), one arm's members, or those in whom the arms overlap.
Target: TypeAlias = int | Literal["overlap"] | None
OVERLAP: Final = "overlap"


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


def largest_odds(clip: float | None, target: Target) -> float:
    """The cap on a row's odds: 1 / clip for everyone, and (1 - clip) / clip with a target."""
    if clip is None:
        return np.inf
    return 1 / clip if target is None else (1 - clip) / clip


@dataclass(frozen=True)
class ArmWeights:
    """Each array has an entry for each of the ``members``, whose outcomes are t[codes]."""

    arm: int
    target: Target
    members: Members
    codes: Array
    in_arm: Array
    # Those in the arm whose outcome was recorded.
    seen: Array
    # h(x) / {pi(a | x) r(a, x)}, where h is the chance of being in the target: 1 for everyone.
    odds: Array
    # Where ``clip`` lowered the odds.
    capped: Array
    # u, which sums to one.
    averaging: Array
    # v, which is zero for those not seen.
    ipw: Array
    effective_size: float


def arm_weights(
    models: WorkingModels,
    arm: int,
    members: Members,
    *,
    target: Target,
    clip: float | None,
    normalised: bool,
) -> ArmWeights:
    """The weights of one arm in one group, for sampling weights w.

        target     uᵢ W             oddsᵢ
        everyone   wᵢ               1 / pi(a | xᵢ)
        arm b      wᵢ 1(Aᵢ = b)     pi(b | xᵢ) / pi(a | xᵢ)
        overlap    wᵢ h(xᵢ)         h(xᵢ) / pi(a | xᵢ),  for h = 1 / Σ_b {1 / pi(b | x)}

    W makes u sum to one, and vᵢ = wᵢ 1(Aᵢ = a) oddsᵢ / W. If ``normalised``, v is scaled to sum
    to one as well. With dropout the odds are also divided by r(a, xᵢ), and vᵢ has the factor Rᵢ.
    """
    sample, rows = models.sample, members.rows()
    arms, weights = sample.arms[rows], sample.weights[rows]
    seen = in_arm = arms == arm
    probabilities = models.propensity.probabilities
    population, uncapped = weights, 1 / probabilities[arm, rows]
    if target == OVERLAP:
        h = 1 / (1 / probabilities[:, rows]).sum(axis=0)
        population, uncapped = weights * h, uncapped * h
    elif target is not None:
        population = np.where(arms == target, weights, 0)
        uncapped *= probabilities[target, rows]
    if not in_arm.any() or not population.any():
        raise EstimationError("A group has no rows in one arm.")
    if models.dropout:
        seen, uncapped = (
            in_arm & sample.has_outcome[rows],
            uncapped / models.dropout.chances[arm, rows],
        )
        if not seen.any():
            raise EstimationError("A group has no recorded outcome in one arm.")

    odds = np.minimum(uncapped, largest_odds(clip, target))
    ipw = np.where(seen, weights * odds, 0)
    ipw /= ipw.sum() if normalised else population.sum()
    return ArmWeights(
        arm=arm,
        target=target,
        members=members,
        codes=sample.codes[rows],
        in_arm=in_arm,
        seen=seen,
        odds=odds,
        capped=odds < uncapped,
        averaging=population / population.sum(),
        ipw=ipw,
        effective_size=effective_size(ipw),
    )


def _of_log_propensity(arm: int, p: Array) -> Array:
    """The derivative of log pi(a | x) in arm b's log odds is 1(a = b) - pi(b | x)."""
    return np.eye(len(p))[1:, [arm]] - p[1:]


def _of_log_overlap(p: Array) -> Array:
    """That of log h is the mean of those of log pi(a | x), weighted by h / pi(a | x)."""
    inverse = 1 / p
    return inverse[1:] / inverse.sum(axis=0) - p[1:]


def log_odds_gradient(
    weights: ArmWeights, propensity: Logistic, part: slice, d_log_odds: Array
) -> Array:
    """A gradient in the propensity's psi, (L, k), from that in members' log odds, (L, rows)."""
    rows = weights.members.rows(part)
    p = propensity.probabilities[:, rows]
    slope = -_of_log_propensity(weights.arm, p)
    if weights.target == OVERLAP:
        slope += _of_log_overlap(p)
    elif weights.target is not None:
        slope += _of_log_propensity(weights.target, p)
    slope[:, weights.capped[part]] = 0
    return propensity.gradient(d_log_odds, slope, rows)


def log_overlap_gradient(
    weights: ArmWeights, propensity: Logistic, part: slice, d_log_overlap: Array
) -> Array:
    """The same from that in log(h). Only the overlap population is itself estimated."""
    rows = weights.members.rows(part)
    slope = _of_log_overlap(propensity.probabilities[:, rows])
    return propensity.gradient(d_log_overlap, slope, rows)


def dropout_gradient(
    weights: ArmWeights, dropout: Dropout, part: slice, d_log_odds: Array
) -> Array:
    """A gradient in dropout's gamma, (L, k), from that in some members' log odds, (L, rows)."""
    d_log_chance = np.where(weights.capped[part], 0, -d_log_odds)
    return dropout.gradient(weights.arm, weights.members.rows(part), d_log_chance)
