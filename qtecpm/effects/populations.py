"""The populations that an effect can describe. A row's chance of being in one is h(x)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final, Literal, TypeAlias

import numpy as np

from qtecpm.nuisance.propensity import Propensity
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, Rows

# Everyone (None), one arm's members, or those in whom the arms overlap.
Target: TypeAlias = int | Literal["overlap"] | None
OVERLAP: Final = "overlap"


@dataclass(frozen=True)
class Population:
    """Everyone, for whom h is 1."""

    def shares(self, arms: Array, rows: Rows) -> tuple[Array | float, Array | float]:
        """How far each row counts in the population, and its h."""
        return 1.0, 1.0

    def largest_odds(self, clip: float) -> float:
        """The cap that ``clip`` puts on a row's odds."""
        return 1 / clip

    def gradient(self, rows: Rows, d_log_odds: Array, d_log_share: Array) -> Array | float:
        """Some estimates' gradient in the propensity's psi, through h.

        The arguments, (K, rows), are their derivatives in each row's log odds and log share.
        """
        return 0.0


@dataclass(frozen=True)
class _Subpopulation(Population):
    propensity: Propensity

    def largest_odds(self, clip: float) -> float:
        return (1 - clip) / clip


@dataclass(frozen=True)
class _OneArm(_Subpopulation):
    """The members of one arm b, with h = pi(b | x)."""

    arm: int

    def shares(self, arms: Array, rows: Rows) -> tuple[Array, Array]:
        return arms == self.arm, self.propensity.probabilities[self.arm, rows]

    def gradient(self, rows: Rows, d_log_odds: Array, d_log_share: Array) -> Array:
        return -self.propensity.gradient(self.arm, rows, d_log_odds)


class _Overlap(_Subpopulation):
    """Everyone, weighted by h = 1 / Σₐ {1 / pi(a | x)}. Only here are the shares estimated too."""

    def shares(self, arms: Array, rows: Rows) -> tuple[Array, Array]:
        h = 1 / (1 / self.propensity.probabilities[:, rows]).sum(axis=0)
        return h, h

    def gradient(self, rows: Rows, d_log_odds: Array, d_log_share: Array) -> Array:
        """The derivative of log h is the mean of those of log pi(a | x), weighted by 1 / pi."""
        p = self.propensity.probabilities[:, rows]
        slopes = 1 / (p[1:] * (1 / p).sum(axis=0)) - p[1:]
        return self.propensity.fit.gradient(d_log_odds + d_log_share, slopes, rows)


def population_of(target: Target, models: WorkingModels) -> Population:
    """The one that a target names."""
    if target == OVERLAP:
        return _Overlap(models.propensity)
    return Population() if target is None else _OneArm(models.propensity, target)


def rows_in_target(target: Target, arms: Array, could_have_any_arm: Callable[[], Array]) -> Array:
    """Which rows the effects are averaged over."""
    if target == OVERLAP:
        return could_have_any_arm()
    return np.ones(len(arms), dtype=bool) if target is None else arms == target
