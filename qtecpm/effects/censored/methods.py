"""AIPW, outcome regression and IPW for a censored time. Each has the terms of its models."""

from functools import cached_property

import numpy as np

from qtecpm.effects.censored.augmentation import Augmentation
from qtecpm.effects.censored.blocks import Blocks
from qtecpm.effects.censored.incidence import Incidence
from qtecpm.effects.censored.influence import CensoredInfluence, CensoredParts
from qtecpm.effects.censored.weights import CensoringWeights
from qtecpm.effects.curves import Curve, repaired
from qtecpm.effects.functionals import Functionals
from qtecpm.effects.methods.aipw import AIPW, OutcomeRegression
from qtecpm.effects.methods.base import CurveEstimate, Influence
from qtecpm.effects.methods.ipw import IPW, HorvitzThompson
from qtecpm.nuisance.endings import Ending
from qtecpm.numerics.arrays import Array, effective_size
from qtecpm.numerics.repeated import Repeated

# With fewer rows at risk, a curve is too uncertain for its errors to show.
FEW_AT_RISK = 10


class Censored(HorvitzThompson):
    """It goes before the method for uncensored outcomes that it extends."""

    @property
    def rows(self) -> Array:
        """Those of the arm in this group, by time."""
        return self.weights.seen_rows

    @cached_property
    def times(self) -> Repeated:
        """Their times."""
        return self.models.sample.outcomes_of(self.rows)

    @cached_property
    def censoring(self) -> CensoringWeights:
        """Their weights W."""
        g = self.models.censoring(self.weights.arm)
        return CensoringWeights(g, self.models.sample, self.rows)

    @cached_property
    def last_time(self) -> float:
        """The last time that the curve can speak of. Without censored rows there is none.

        A subgroup whose last row has an event lasts as long as its arm.
        """
        sample = self.models.sample
        assert sample.endings is not None
        if self.weights.arm not in sample.censored_arms:
            return np.inf
        is_cut_short = sample.endings[self.rows[-1]] == Ending.CENSORED
        rows = self.rows if is_cut_short else sample.recorded_in(self.weights.arm)
        return float(sample.support[sample.codes[rows[-1]]])

    @cached_property
    def well_followed(self) -> float:
        """The last time at which enough rows are at risk, or else the first time."""
        if np.isinf(self.last_time):
            return np.inf
        return float(self.times[max(len(self.times) - FEW_AT_RISK, 0)])

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(*self.models.causes(self.weights.arm))

    @cached_property
    def _augmentation(self) -> Augmentation | None:
        arm, v = self.weights.arm, self.weights.ipw[self.weights.seen]
        is_needed = self.weighs and self.models_outcome and np.isfinite(self.last_time)
        if not (is_needed and len(self._blocks)):
            return None
        is_overall = self.weights.members.are_everyone
        return Augmentation(self.models.causes(arm), self._blocks, self.censoring, v, is_overall)

    @cached_property
    def _incidence(self) -> Incidence | None:
        weights = self.weights
        if not self.models_outcome or len(causes := self.models.causes(weights.arm)) == 1:
            return None
        return Incidence(causes, self._blocks, weights.members, weights.averaging - weights.ipw)

    @cached_property
    def unrepaired(self) -> Array:
        weights, support = self.weights, self.models.sample.support
        total = np.zeros(len(support))
        if self.weighs:
            events = weights.ipw[weights.seen] * self.censoring.final * self.censoring.is_event
            total += np.cumsum(np.bincount(self.censoring.codes, events, len(support)))
        if self._incidence:
            total += self._blocks.curve_of(self._incidence.gains())
        elif self.models_outcome:
            m = self.models.conditionals[weights.arm]
            total += m.sum_over_rows(weights.members.rows(), weights.averaging - weights.ipw)
        if self._augmentation:
            total -= self._blocks.curve_of(self._augmentation.gains())
        last = support.searchsorted(self.last_time, "right") - 1
        total[last:] = total[last]
        return total

    @cached_property
    def curve(self) -> Curve:
        sample = self.models.sample
        is_whole = np.isinf(self.last_time) and not sample.has_competing
        cdf = repaired(self.unrepaired, is_whole)
        last_step = sample.support[cdf.searchsorted(cdf[-1])]
        return Curve(sample.support, cdf, max(float(last_step), self.well_followed))

    def effective_sizes(self, indices: Array) -> Array:
        """Kish's count of the rows whose state at each time is known."""
        if np.isinf(self.last_time):
            return super().effective_sizes(indices)
        sample, v = self.models.sample, self.row_weights()
        if self.weighs:
            each = (v * self.censoring.after(np.array([j - 1])).values[0] for j in indices)
        else:
            is_known = np.asarray(sample.endings)[self.rows] != Ending.CENSORED
            each = (v * (is_known | (sample.codes[self.rows] >= j)) for j in indices)
        return np.array([effective_size(w, self.times.counts) if w.any() else 1.0 for w in each])

    def _influence(self, functionals: Functionals) -> Influence:
        theta, incidence = functionals.of(self.unrepaired), self._incidence
        uses_blocks = incidence or self._augmentation
        loadings = self._blocks.loadings(functionals) if uses_blocks else np.zeros((len(theta), 0))
        predictions = (
            incidence.predictions(loadings) if incidence else self._predictions(functionals, theta)
        )
        parts = CensoredParts(
            self.censoring if self.weighs else None,
            self._augmentation,
            incidence.gradients if incidence else [],
            loadings,
        )
        return CensoredInfluence(self, functionals, theta, predictions, parts)


class CensoredAIPW(Censored, AIPW):
    pass


class CensoredOutcomeRegression(Censored, OutcomeRegression):
    pass


class CensoredIPW(Censored, IPW):
    pass


CENSORED_METHODS: dict[str, type[CurveEstimate]] = {
    "aipw": CensoredAIPW,
    "or": CensoredOutcomeRegression,
    "ipw": CensoredIPW,
    "ipw-ht": Censored,
}
