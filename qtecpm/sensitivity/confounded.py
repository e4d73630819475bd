"""Effects at the worst that unmeasured confounding of a given strength can do to them."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qtecpm.effects.comparisons import comparisons_of, rows_of
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.estimates import Estimates, estimate_effects
from qtecpm.effects.methods.aipw import AIPW
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.inference.arm_parts import rows_where
from qtecpm.inference.base import Inference
from qtecpm.inference.intervals.analytic import Analytic
from qtecpm.inference.repeated_splits import Splits
from qtecpm.inference.sampling import Sampling
from qtecpm.inference.sandwich.errors import Sandwich
from qtecpm.inference.small_sample.decision import (
    Corrections,
    Decision,
    SmallSampleRule,
    decide_corrections,
)
from qtecpm.numerics.arrays import Array
from qtecpm.progress import working
from qtecpm.sensitivity.bounded_curve import BoundedCurve
from qtecpm.sensitivity.envelopes import Envelope, HiddenPart

# The latest curves are kept, up to this many rows in all. Their Γ must agree to so many digits.
_KEPT_ROWS, _DIGITS = 10**6, 12


class BoundQuery(NamedTuple):
    """One end of the bounds at one Γ, for some estimands in one group.

    At the ``downward`` end, the treated arm's outcomes are as low as they can be, and the
    control's as high. At the other end it is the reverse. For one estimand, ``places`` may choose
    among its levels.
    """

    gamma: float
    downward: bool
    group: int
    estimands: tuple[str, ...]
    with_errors: bool
    places: tuple[int, ...] = ()


def is_lower_end(estimates: Estimates, downward: bool) -> Array:
    """Which effects have their lower bound at this end, (E,). The others have their upper one."""
    return rows_where(estimates, lambda x: x.rises_with_outcomes(estimates.request)) == downward


class Confounded:
    """Answers queries for one fitted analysis of two arms, by AIPW."""

    def __init__(
        self,
        counterfactuals: Counterfactuals,
        sampling: Sampling,
        small_sample: SmallSampleRule,
        through_models: bool,
        splits: Splits | None,
    ) -> None:
        self._splits = splits
        self._fitted, self._sampling = counterfactuals, sampling
        self._small_sample, self._through_models = small_sample, through_models
        self._parts: dict[tuple[int, int], HiddenPart] = {}
        self._latest: dict[tuple[int, int, float], BoundedCurve] = {}

    @cached_property
    def _decisions(self) -> list[list[Decision]]:
        return decide_corrections(self._fitted, self._sampling, self._small_sample)

    def _bounded(self, group: int, arm: int, factor: float) -> CurveEstimate:
        fitted = self._fitted.by_group[group][arm]
        # In the target's own arm, no one's outcome is hidden.
        if arm == self._fitted.request.target:
            return fitted
        if (group, arm) not in self._parts:
            self._parts[group, arm] = HiddenPart(fitted.weights, fitted.models)
        assert isinstance(fitted, AIPW)
        # A table and both searches for a breakdown pass the same round values of Γ.
        key = group, arm, round(factor, _DIGITS)
        curve = self._latest.pop(key, None) or BoundedCurve(
            fitted, Envelope(self._parts[group, arm], factor)
        )
        self._latest[key] = curve
        if len(self._latest) * len(fitted.models.sample.codes) > _KEPT_ROWS:
            del self._latest[next(iter(self._latest))]
        return curve

    def at(self, query: BoundQuery) -> Inference:
        """The table of that group alone, with each effect at the query's end."""
        working()
        # Low outcomes are a high CDF.
        factor = query.gamma if query.downward else 1 / query.gamma
        control, treated = (
            self._bounded(query.group, 0, 1 / factor),
            self._bounded(query.group, 1, factor),
        )
        request = replace(self._fitted.request, subgroup_count=0, estimands=query.estimands)
        if places := [*query.places]:
            levels = (
                "quantiles" if comparisons_of(request)[0].estimand.is_quantile else "thresholds"
            )
            request = replace(request, **{levels: getattr(request, levels)[places]})
        bounded = replace(self._fitted, request=request, by_group=[[control, treated]])
        estimates = estimate_effects(bounded)
        if not query.with_errors:
            return Inference(estimates)
        estimates = replace(estimates, sizes=_sizes(estimates, (treated, control), query))
        decisions = self._decisions[query.group : query.group + 1]
        sandwich = Sandwich(
            bounded,
            estimates,
            self._sampling,
            through_models=self._through_models,
            density=None,
            corrections=Corrections(bounded, estimates, self._sampling, decisions),
        )
        if self._splits is None:
            return Analytic(estimates, sandwich.errors())
        # A bound is taken to vary between splits as its effect does.
        in_group = (x for x in comparisons_of(self._fitted.request) if x.group == query.group)
        rows = rows_of([x for x in in_group if x.estimand.name in query.estimands])
        return Analytic(
            estimates, self._splits.added_to(sandwich.errors(), rows[places or slice(None)])
        )


def _sizes(
    estimates: Estimates, arms: tuple[CurveEstimate, CurveEstimate], query: BoundQuery
) -> Array:
    """Where a bound makes a rare event commoner, each event weighs more, as in a smaller arm."""
    sizes, is_lower = estimates.sizes.copy(), is_lower_end(estimates, query.downward)
    for comparison in estimates.comparisons:
        behind, rows = estimates.risks(comparison), comparison.rows
        for side, arm in enumerate(arms):
            if behind and isinstance(arm, BoundedCurve):
                is_raised = is_lower[rows] == bool(side)
                hidden_share = arm.envelope.part.r.sum() / arm.weights.ipw.sum()
                grows = is_raised == (behind.risks[:, side] < 0.5)
                sizes[rows, side] /= np.where(grows, 1 + (query.gamma - 1) * hidden_share, 1)
    return sizes
