"""What is to be estimated, and the order of the effects in every table."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qtecpm.numerics.arrays import Array


class Method(NamedTuple):
    """An estimator of a counterfactual CDF.

    Each is a sum of weighted residuals plus an average of what the residuals are taken from.
    """

    title: str
    models_outcome: bool
    weighs: bool
    normalised: bool = False
    targeted: bool = False


METHODS = {
    "aipw": Method("AIPW", models_outcome=True, weighs=True),
    "tmle": Method("TMLE", models_outcome=True, weighs=True, targeted=True),
    "or": Method("outcome regression", models_outcome=True, weighs=False),
    "ipw": Method("IPW, normalised", models_outcome=False, weighs=True, normalised=True),
    "ipw-ht": Method("IPW, not normalised", models_outcome=False, weighs=True),
}


class Block(NamedTuple):
    """The effects of one estimand, arm and group: one curve. Group 0 is everyone."""

    estimand: str
    arm: int
    group: int
    levels: Array
    rows: slice


@dataclass(frozen=True)
class Request:
    """``thresholds`` are on the support's scale. ``target`` is an arm, or None for everyone."""

    quantiles: Array
    thresholds: Array
    ate: bool
    win: bool
    method: str
    interpolate: bool
    target: int | None
    clip: float | None
    arm_count: int
    subgroup_count: int

    def method_for(self, arm: int) -> Method:
        """The target's own outcomes are observed, so its curve needs no model."""
        return METHODS["ipw" if arm == self.target else self.method]

    @cached_property
    def blocks(self) -> list[Block]:
        """By group, then estimand, then arm."""
        levels = {
            "QTE": self.quantiles,
            "PTE": self.thresholds,
            "ATE": np.full(int(self.ate), np.nan),
            "WIN": np.full(int(self.win), np.nan),
        }
        blocks, start = [], 0
        for group in range(self.subgroup_count + 1):
            for estimand, values in levels.items():
                for arm in range(1, self.arm_count) if len(values) else ():
                    rows = slice(start, start + len(values))
                    blocks.append(Block(estimand, arm, group, values, rows))
                    start = rows.stop
        return blocks

    @property
    def size(self) -> int:
        """The number of effects."""
        levels = len(self.quantiles) + len(self.thresholds) + self.ate + self.win
        return levels * (self.arm_count - 1) * (self.subgroup_count + 1)

    @property
    def no_effect(self) -> Array:
        """Each effect's value if treatment does nothing."""
        return np.concatenate(
            [np.full(len(b.levels), 0.5 * (b.estimand == "WIN")) for b in self.blocks]
        )
