"""Every requested effect, from fitted working models."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qtecpm.effects.curves import FORGIVEN, Curve
from qtecpm.effects.request import Block, Request
from qtecpm.effects.tmle import Targeting
from qtecpm.effects.weighting import Weighting, members_of
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array


class Reading(NamedTuple):
    """One arm's values at a block's levels, and whether TMLE solved the equation of each."""

    values: Array
    solved: Array | bool = True
    # For quantiles: the levels at which the arm's curve gives these values.
    centres: Array | float = np.nan


class ArmEstimate(Weighting):
    """What is read from one arm's distribution in one group."""

    @cached_property
    def targeting(self) -> Targeting:
        """The TMLE machinery."""
        return Targeting(self)

    @cached_property
    def quantiles(self) -> Reading:
        """The requested quantiles."""
        levels, interpolated = self.request.quantiles, self.request.interpolate
        if not self.method.targeted:
            return Reading(self.curve.quantile(levels, interpolated), centres=levels)
        found = [self.targeting.quantile(p, interpolated) for p in levels]
        values, index, probability, solved = map(np.array, zip(*found, strict=True))
        below, at = self.curve.at(index - 1), self.curve.at(index)
        centres = np.minimum(np.maximum(levels + at - probability, below + 2 * FORGIVEN), at)
        return Reading(values, solved, centres)

    @cached_property
    def probabilities(self) -> Reading:
        """The CDF at the requested thresholds."""
        index = self.curve.place(self.request.thresholds)
        if not self.method.targeted:
            return Reading(self.curve.at(index))
        points = [self.targeting.point(j) for j in index.tolist()]
        return Reading(*np.array([[x.probability for x in points], [x.solved for x in points]]))

    def read(self, estimand: str) -> Reading:
        """This arm's side of an estimand. The win probability has no sides."""
        if estimand in ("QTE", "PTE"):
            return self.quantiles if estimand == "QTE" else self.probabilities
        return Reading(np.array([self.mean if estimand == "ATE" else np.nan]))


@dataclass(frozen=True)
class Estimates:
    """The effects in table order. ``sides`` and ``centres`` have columns (treated, control).

    ``cdfs[group][arm]`` is a counterfactual CDF on ``support``.
    """

    request: Request
    support: Array
    cdfs: list[list[Array]]
    sides: Array
    centres: Array
    effects: Array
    solved: Array

    def curves(self, block: Block) -> tuple[Curve, Curve]:
        """The treated and control curves of a block."""
        cdfs = self.cdfs[block.group]
        return Curve(self.support, cdfs[block.arm]), Curve(self.support, cdfs[0])


class Estimator:
    """The estimates, with the weights behind them."""

    def __init__(self, models: WorkingModels, request: Request, subgroups: Array | None) -> None:
        self.models, self.request, self.subgroups = models, request, subgroups
        self.arms = [
            [ArmEstimate(models, request, arm, members) for arm in range(request.arm_count)]
            for members in members_of(subgroups, request.subgroup_count)
        ]

    def pair(self, block: Block) -> tuple[ArmEstimate, ArmEstimate]:
        """The treated and control arms of a block."""
        return self.arms[block.group][block.arm], self.arms[block.group][0]

    @cached_property
    def estimates(self) -> Estimates:
        """Read every effect."""
        size = self.request.size
        sides, centres = np.empty((size, 2)), np.empty((size, 2))
        effects, solved = np.empty(size), np.ones(size, dtype=bool)
        for block in self.request.blocks:
            treated, control = self.pair(block)
            for side, arm in enumerate((treated, control)):
                reading = arm.read(block.estimand)
                sides[block.rows, side], centres[block.rows, side] = reading.values, reading.centres
                solved[block.rows] &= np.asarray(reading.solved, dtype=bool)
            difference = sides[block.rows, 0] - sides[block.rows, 1]
            if block.estimand == "PTE":
                difference[np.abs(difference) < FORGIVEN / 10] = 0
            win = block.estimand == "WIN"
            effects[block.rows] = treated.curve.wins_over(control.curve) if win else difference
        cdfs = [[arm.curve.cdf for arm in group] for group in self.arms]
        support = self.models.sample.support
        return Estimates(self.request, support, cdfs, sides, centres, effects, solved)
