"""A finished analysis, as everything that its tables and tests need and nothing more."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qtecpm.data.groups import Arms
from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.estimation import Estimates
from qtecpm.effects.request import Block, Request
from qtecpm.inference.bands import Family, family_of
from qtecpm.inference.base import Inference
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import short


@dataclass(frozen=True)
class Description:
    """How an analysis was set up. ``formulas`` pairs each one's heading with its text."""

    formulas: list[tuple[str, str]]
    outcome_model: str
    link: str
    pooled: bool
    transform: str
    weights: str
    arm_sizes: list[int]
    dropped: int
    cov_type: str
    cluster_name: str
    reps: int
    seed: int
    clipped: int
    notes: list[str]
    problems: list[str]


@dataclass(frozen=True)
class Record:
    """``groups`` start with "overall". ``thresholds`` are as the user gave them."""

    description: Description
    scale: OutcomeScale
    arms: Arms
    groups: list[str]
    thresholds: list[Any]
    inference: Inference

    @property
    def estimates(self) -> Estimates:
        """The effects and the curves."""
        return self.inference.estimates

    @property
    def request(self) -> Request:
        """What was estimated."""
        return self.estimates.request

    def blocks(self, estimand: str) -> list[Block]:
        """The blocks of one estimand."""
        return [block for block in self.request.blocks if block.estimand == estimand]

    def contrast(self, block: Block) -> str:
        """A block's two arms in words."""
        return f"{self.arms.labels[block.arm]} vs {self.arms.labels[0]}"

    def levels(self, block: Block) -> list[Any]:
        """A block's quantile levels or thresholds."""
        return self.thresholds if block.estimand == "PTE" else block.levels.tolist()

    def names(self, block: Block) -> list[str]:
        """A block's effects in words, without their arm or group."""
        if block.estimand not in ("QTE", "PTE"):
            return [block.estimand]
        return [f"{block.estimand}({short(level)})" for level in self.levels(block)]

    @cached_property
    def labels(self) -> list[str]:
        """The label of each effect."""
        labels = []
        for block in self.request.blocks:
            arm = f" [{self.contrast(block)}]" * (self.request.arm_count > 2)
            group = f" | {self.groups[block.group]}" * (block.group > 0)
            labels += [name + arm + group for name in self.names(block)]
        return labels

    @cached_property
    def censored(self) -> Array:
        """For each effect and side, -1 if it is a quantile at the lower limit, 1 at the upper."""
        sides = np.zeros(self.estimates.sides.shape, dtype=int)
        for block in self.blocks("QTE"):
            sides[block.rows] = self.scale.side(self.estimates.sides[block.rows])
        return sides

    @cached_property
    def bounds(self) -> list[str]:
        """Whether each estimate is only an "upper" or "lower" bound, or is "undetermined"."""
        treated, control = self.censored.T
        kinds = np.array(["upper", "", "lower"])[np.sign(treated - control) + 1]
        return np.where(treated * control > 0, "undetermined", kinds).tolist()

    @cached_property
    def _families(self) -> list[Family]:
        return [family_of(self.inference, [block]) for block in self.request.blocks]

    def intervals(self, alpha: float, simultaneous: bool) -> tuple[Array, Array, Array]:
        """Each effect's lower limit, upper limit and p-value, pointwise or over its curve."""
        lower, upper = np.empty((2, self.request.size))
        pvalues = self.inference.pvalues.copy()
        for position, block in enumerate(self.request.blocks):
            single = alpha
            if simultaneous and len(block.levels) > 1:
                single = self._families[position].single_alpha(alpha)
                pvalues[block.rows] = self._families[position].adjust(pvalues[block.rows])
            limits = self.inference.limits(block, np.array([single]))
            lower[block.rows], upper[block.rows] = limits[0][:, 0], limits[1][:, 0]
        return lower, upper, pvalues
