"""One arm's counterfactual CDF in one group, as a weighted sum over the group's rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtecpm.effects.curves import Curve, repaired
from qtecpm.effects.request import Request
from qtecpm.errors import EstimationError
from qtecpm.nuisance.protocol import Conditional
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


class Weighting:
    """F(t) = sum of residual * {1(y <= t) - base(t)} + average * base(t).

    The base is the outcome model's CDF. Without one it is F(t) itself, which normalises the
    weights, or zero. ``average`` sums to one over the target's rows. ``odds`` is the target's
    propensity over the arm's, and ``residual`` is a row's weight times its odds in this arm and
    zero in the others.
    """

    def __init__(self, models: WorkingModels, request: Request, arm: int, members: Members) -> None:
        self.models, self.request, self.arm, self.members = models, request, arm, members
        self.method = request.method_for(arm)
        sample, rows = models.sample, members.rows()
        self.codes, arms, weights = sample.codes[rows], sample.arms[rows], sample.weights[rows]
        self.in_arm = arms == arm
        average = weights if request.target is None else weights * (arms == request.target)
        if not self.in_arm.any() or not average.any():
            raise EstimationError("A group has no rows in one arm.")
        probabilities = models.propensity.probabilities
        odds = 1 / probabilities[arm, rows]
        if request.target is not None:
            odds *= probabilities[request.target, rows]
        self.odds = np.minimum(odds, largest_odds(request.clip, request.target))
        self.capped = self.odds < odds
        self.average = average / average.sum()
        self.residual = weights * self.odds * self.in_arm
        self.residual /= self.residual.sum() if self.method.normalised else average.sum()
        self.effective_size = effective_size(self.residual)
        if not self.method.weighs:
            self.residual = np.zeros(len(weights))

    @property
    def conditional(self) -> Conditional:
        """The outcome model's CDFs in this arm."""
        return self.models.conditional(self.arm)

    @cached_property
    def raw(self) -> Array:
        """F on the support, before it is made a CDF."""
        raw = np.cumsum(np.bincount(self.codes, self.residual, len(self.models.sample.support)))
        if self.method.models_outcome:
            raw += self.conditional.sum_over_rows(self.members.rows(), self.average - self.residual)
        return raw

    @cached_property
    def curve(self) -> Curve:
        """The estimated CDF."""
        return Curve(self.models.sample.support, repaired(self.raw))

    @cached_property
    def row_means(self) -> Array:
        """The outcome model's mean for each row."""
        return self.conditional.means(self.models.sample.support, self.members.rows())

    @cached_property
    def mean(self) -> float:
        """E(Y) by the sum that gives ``raw``, with y for 1(y <= t). Nothing is clipped."""
        total = self.residual @ self.models.sample.support[self.codes]
        if self.method.models_outcome:
            total += (self.average - self.residual) @ self.row_means
        return float(total)

    def log_odds_gradient(self, part: slice) -> Array:
        """The derivative of log(odds) in the propensity's coefficients, a column a row."""
        propensity, rows = self.models.propensity, self.members.rows(part)
        p = propensity.probabilities[:, rows]

        def of_log(arm: int) -> Array:
            return (np.arange(1, len(p)) == arm)[:, None] - p[1:]

        slope = -of_log(self.arm)
        if self.request.target is not None:
            slope += of_log(self.request.target)
        slope[:, self.capped[part]] = 0
        return (slope[:, None] * propensity.z[:, rows]).reshape(-1, p.shape[1])
