"""Where the data end too soon to bound an arm's quantile."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from qtecpm.analysis.analyse import Analysis
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.numerics.arrays import Array
from qtecpm.sensitivity.confounded import BoundQuery

# An outermost value in this many of an arm's rows is where the outcome ends, not just the sample.
_REAL_END = 5


class Tails(NamedTuple):
    """The first axis of each array is (treated, control).

    ``ends``, (2, 2), has the values at which an arm's quantile may really lie further down, and
    further up. One is infinite if there is no such value. ``hidden`` is each group's share of
    people in the other arm, and ``sizes`` its effective number of rows in this one: (2, groups).
    """

    ends: Array
    hidden: Array
    sizes: Array

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        """For one data set."""
        sample, scale, models = analysis.data.sample, analysis.table.scale, analysis.models
        ends = np.tile([-np.inf, np.inf], (2, 1))
        for side, arm in enumerate((1, 0)):
            if arm != analysis.table.request.target:
                model = models.outcome_model(arm)
                rows = model.rows if isinstance(model, CPMOutcome) else slice(sample.recorded)
                codes, counts = sample.codes[rows], sample.counts[rows]
                is_real = [counts[codes == code].sum() >= _REAL_END for code in codes[[0, -1]]]
                ends[side] = np.where(is_real, ends[side], sample.support[codes[[0, -1]]])
        if scale.lower_limit is not None:
            ends[:, 0] = np.maximum(ends[:, 0], scale.lower_limit)
        if scale.upper_limit is not None:
            ends[:, 1] = np.minimum(ends[:, 1], scale.upper_limit)
        weights = [
            [arms[arm].weights for arms in analysis.counterfactuals.by_group] for arm in (1, 0)
        ]
        hidden = [[x.averaging[~x.in_arm].sum() for x in by_group] for by_group in weights]
        return cls(
            ends, np.array(hidden), np.array([[x.effective_size for x in own] for own in weights])
        )

    @classmethod
    def pooled(cls, each: Sequence[Self]) -> Self:
        """The imputations' innermost ends, and their mean shares and sizes."""
        ends, hidden, sizes = map(np.array, zip(*each, strict=True))
        innermost = np.column_stack([ends[..., 0].max(axis=0), ends[..., 1].min(axis=0)])
        return cls(innermost, hidden.mean(axis=0), sizes.mean(axis=0))

    def run_out(
        self, query: BoundQuery, side: int, levels: Array, values: Array, least_rows: float
    ) -> Array:
        """Which of an arm's bounded quantiles are at an end, or expect too few rows beyond them.

        Without covariates, a share b of the population lies beyond the bound when a share s of the
        arm does, for b = (1 - h) s + h min{Γ s, 1 - (1 - s) / Γ} and the hidden share h. The count
        is needed too, as so few rows leave the bound to noise, which may stop it short of the end.
        """
        is_lowered, gamma = query.downward != bool(side), query.gamma
        end, h = self.ends[side, 0 if is_lowered else 1], self.hidden[side, query.group]
        beyond = levels if is_lowered else 1 - levels
        share = np.maximum(
            beyond / (1 - h + h * gamma), (beyond - h + h / gamma) / (1 - h + h / gamma)
        )
        are_few = (share * self.sizes[side, query.group] < least_rows) & (h > 0) & np.isfinite(end)
        return are_few | (values <= end if is_lowered else values >= end)
