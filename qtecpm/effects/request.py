"""What is to be estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qtecpm.effects.censored.methods import CENSORED_METHODS
from qtecpm.effects.compliers import COMPLIER_METHODS
from qtecpm.effects.doses import DOSE_METHODS
from qtecpm.effects.methods import METHODS
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.effects.populations import OVERLAP, Target
from qtecpm.numerics.arrays import Array

if TYPE_CHECKING:
    from qtecpm.effects.estimands.measures import MeasureEffect


@dataclass(frozen=True, kw_only=True)
class Request:
    """``fit`` reads its arguments into it, and the fields with defaults follow from the rows."""

    quantiles: Array
    ate: bool
    win: bool
    method: str
    interpolate: bool
    clip: float | None
    scale: str
    exceedance: bool
    # On the support's scale.
    thresholds: Array = field(default_factory=lambda: np.zeros(0))
    target: Target = None
    arm_count: int = 2
    # The groups beside everyone: subgroups, and then the values of modifiers.
    subgroup_count: int = 0
    # The arms in which some outcome is missing.
    incomplete_arms: Sequence[int] = ()
    # For a censored time: the horizons of restricted means, whether one cause is of interest, and
    # the arms in which some row is censored.
    is_censored: bool = False
    horizons: Array = field(default_factory=lambda: np.zeros(0))
    has_cause: bool = False
    censored_arms: Sequence[int] = ()
    # Whether the arms are values of a continuous dose.
    has_dose: bool = False
    # Whether the curves are those of an instrument's compliers.
    has_instrument: bool = False
    # Whether some did not comply, so that a risk is a ratio of differences, and not a proportion.
    has_non_compliers: bool = False
    # The names of those in the table, so that a saved table does not depend on which exist.
    estimands: Sequence[str] = ()
    measures: Sequence["MeasureEffect"] = ()

    @property
    def estimator(self) -> type[CurveEstimate]:
        """The method itself."""
        return self.methods[self.method]

    @property
    def methods(self) -> dict[str, type[CurveEstimate]]:
        """Those for this kind of outcome and of treatment."""
        if self.has_dose:
            return DOSE_METHODS
        if self.has_instrument:
            return COMPLIER_METHODS
        return CENSORED_METHODS if self.is_censored else METHODS

    def method_for(self, arm: int) -> type[CurveEstimate]:
        """If all the target's own outcomes are recorded, its curve needs no model."""
        is_empirical = arm == self.target and arm not in (
            *self.incomplete_arms,
            *self.censored_arms,
        )
        return self.methods["ipw" if is_empirical else self.method]

    @property
    def uses_propensity(self) -> bool:
        """Whether the estimates depend on the propensity model."""
        return self.estimator.weighs or self.target == OVERLAP

    @property
    def uses_dropout(self) -> bool:
        """Whether they depend on a model of dropout."""
        return self.estimator.weighs and bool(self.incomplete_arms)

    @property
    def modelled_arms(self) -> list[int]:
        """The arms whose curves use an outcome model."""
        return [arm for arm in range(self.arm_count) if self.method_for(arm).models_outcome]
