"""The compliers' curve under the treatment a, from an instrument z.

With D = 1(A = a), p the uptake model's chance of that, and m the outcome model of the cell (z, a),

    S_z(g) = Σᵢ vᵢ Dᵢ gᵢ + Σᵢ (uᵢ - vᵢ) pᵢ m(g | xᵢ)

estimates the mean of D g(Y) if everyone had z. The curve is N(I) / N(1), for N = S₁ - S₀. So its
influence is that on N(g - theta), over N(1).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qtecpm.effects.curves import FORGIVEN
from qtecpm.effects.functionals import (
    Functionals,
    Heights,
    Mean,
    Modelled,
    PredictedMeans,
    Predictions,
)
from qtecpm.effects.groups import Members
from qtecpm.effects.methods.aipw import AIPW, OutcomeRegression
from qtecpm.effects.methods.base import CurveEstimate, Influence
from qtecpm.effects.methods.influence import Added, SumInfluence
from qtecpm.effects.methods.ipw import IPW
from qtecpm.effects.populations import Population
from qtecpm.effects.weights import ArmWeights, arm_weights
from qtecpm.errors import EstimationError
from qtecpm.nuisance.instrument import InstrumentModels, Uptake
from qtecpm.nuisance.score_terms import ScoreTerm
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, chunks


class _Side(NamedTuple):
    """One value of z: its weights u and v times ±1 / N(1), and any model of its cell."""

    weights: ArmWeights
    modelled: Modelled | None


class Compliers(CurveEstimate):
    """AIPW. In its ``weights``, v is negative for those who took the treatment despite z.

    ``assigned`` has the weights of each value of z, and ``share`` is N(1).
    """

    title, in_words = AIPW.title, AIPW.in_words
    models: InstrumentModels

    def __init__(self, treatment: int, assigned: list[ArmWeights], models: WorkingModels) -> None:
        assert isinstance(models, InstrumentModels) and models.sample.compliance is not None
        self.assigned, rows = assigned, assigned[0].members.rows()
        took = models.sample.compliance.received[rows] == treatment
        ipw = [x.ipw * self.weighs for x in assigned]
        chances = [x.chances[treatment, rows] for x in models.uptake if self.models_outcome]
        augmenting = [
            (x.averaging - v) * p for x, v, p in zip(assigned, ipw, chances, strict=False)
        ]
        self.share = float((ipw[1] - ipw[0]) @ took)
        self.share += float(augmenting[1].sum() - augmenting[0].sum()) if augmenting else 0
        if abs(self.share) < FORGIVEN:
            raise EstimationError(
                "The instrument did not change the uptake in some group, so that has no compliers. "
                "Merge small subgroups, or use another instrument."
            )
        self._sides = []
        for z, (own, scale) in enumerate(
            zip(assigned, np.array([-1, 1]) / self.share, strict=True)
        ):
            m = models.in_cell(z, treatment) if augmenting else None
            scaled = replace(own, ipw=scale * ipw[z], averaging=scale * own.averaging)
            modelled = Modelled(m, own.members, scale * augmenting[z]) if m else None
            self._sides.append(_Side(scaled, modelled))
        signed, first = (assigned[1].ipw - assigned[0].ipw) * took / self.share, assigned[0]
        weights = replace(
            first,
            arm=treatment,
            in_arm=took,
            seen=took,
            odds=np.where(first.in_arm, first.odds, assigned[1].odds),
            capped=np.where(first.in_arm, first.capped, assigned[1].capped),
            ipw=signed * self.weighs,
            effective_size=1 / max(signed @ (signed / first.counts), 1 / first.counts.sum()),
        )
        super().__init__(weights, models)
        self._signed = signed

    @classmethod
    def of_all(
        cls,
        methods: Sequence[type[CurveEstimate]],
        models: WorkingModels,
        members: Members,
        population: Population,
        clip: float | None,
    ) -> list[CurveEstimate]:
        assigned = [
            arm_weights(models, z, members, population, clip, cls.normalised) for z in (0, 1)
        ]
        return [cls(treatment, assigned, models) for treatment in (0, 1)]

    @property
    def balancing(self) -> ArmWeights:
        return self.assigned[self.weights.arm]

    @cached_property
    def unrepaired(self) -> Array:
        rows = self.weights.members.rows()
        modelled = (x.m.sum_over_rows(rows, x.weights) for _, x in self._sides if x)
        return sum(modelled, self.weights.cdf_of(self.weights.ipw, len(self.models.sample.support)))

    @cached_property
    def _means(self) -> list[Array]:
        """Each side's outcome model's mean for each member."""
        support, rows = self.models.sample.support, self.weights.members.rows()
        return [x.m.means(support, rows) if x else np.zeros(0) for _, x in self._sides]

    def mean(self) -> float:
        pairs = zip(self._sides, self._means, strict=True)
        modelled = sum(x.weights @ means for (_, x), means in pairs if x)
        return float(self.weights.ipw @ self.models.sample.support[self.weights.codes] + modelled)

    def row_weights(self) -> Array:
        """A row adds to the variance whatever its weight's sign."""
        return np.abs(self._signed[self.weights.seen_places])

    def residuals(self, mean: Functionals) -> Array:
        scores = mean.observed(self.weights.codes)
        for z, side in enumerate(self._sides):
            scores -= self._predictions(z, mean).on(slice(None)) * side.weights.in_arm
        return scores[0, self.weights.seen_places]

    def _predictions(self, z: int, functionals: Functionals) -> Predictions:
        if not (modelled := self._sides[z].modelled):
            return Predictions(np.zeros(len(functionals.moves)))
        if isinstance(functionals, Mean):
            return PredictedMeans(self.models.sample.support, self._means[z], modelled)
        return functionals.predicted_by(modelled)

    def influence(self, functionals: Functionals) -> Influence:
        # Noise often takes this curve past 0 or 1. What the repair cuts off is still uncertain.
        if isinstance(functionals, Heights) or len(self.models.cells) == 2:
            functionals = functionals.before_repair(self.curve, self.unrepaired)
        is_mean = isinstance(functionals, Mean)
        theta = np.array([self.mean()]) if is_mean else functionals.of(self.unrepaired)
        predictions = [self._predictions(z, functionals) for z in (0, 1)]
        return self._on_n(functionals, theta, predictions, total=0)

    def influence_on_log_share(self) -> Influence:
        """That on N(g - theta) / N(1), for g = 0 and theta = -1."""
        return self._on_n(
            Heights(np.array([-1])), -np.ones(1), [Predictions(np.zeros(1))] * 2, total=self.share
        )

    def _on_n(
        self, g: Functionals, theta: Array, predictions: list[Predictions], total: float
    ) -> Influence:
        """On N(g - theta) / N(1), where the first is the ``total``."""
        parts, scores = [], _Taken(g, theta, self.weights)
        for z, ((weights, _), of_outcome) in enumerate(zip(self._sides, predictions, strict=True)):
            # With a model, only the difference of S₁ and S₀ matters.
            centre = np.full(len(theta), z * total)
            if self.models_outcome:
                predicted: Predictions = _TimesUptake(of_outcome, scores, self.models.uptake[z])
            else:
                centre = scores.total(self.assigned[z].ipw)
                predicted = Predictions(centre)
            parts.append(_SideInfluence(weights, self.models, scores, centre, predicted))
        return Added(*parts)


class CompliersByRegression(Compliers):
    title, in_words = OutcomeRegression.title, OutcomeRegression.in_words
    weighs = False


class CompliersByWeighting(Compliers):
    title, in_words = IPW.title, IPW.in_words
    models_outcome, normalised = False, True


@dataclass(frozen=True)
class _Taken:
    """The scores D (g - theta), for the treatment whose ``weights`` these are."""

    g: Functionals
    theta: Array
    weights: ArmWeights

    def on(self, part: slice) -> Array:
        scores = self.g.observed(self.weights.codes[part])
        scores -= self.theta[:, None]
        scores *= self.weights.in_arm[part]
        return scores

    def total(self, ipw: Array) -> Array:
        """Their sum, with these weights."""
        return np.sum([self.on(x) @ ipw[x] for x in chunks(len(ipw), len(self.theta))], axis=0)


class _TimesUptake(Predictions):
    """p (b - theta), for the outcome model's predictions b."""

    def __init__(self, of_outcome: Predictions, scores: _Taken, uptake: Uptake) -> None:
        self._of_outcome, self._theta, self._uptake = of_outcome, scores.theta[:, None], uptake
        self._treatment, self._members = scores.weights.arm, scores.weights.members
        self._gradients: Array | float = 0.0

    def _chances(self, part: slice) -> Array:
        return self._uptake.chances[self._treatment, self._members.rows(part)]

    def on(self, part: slice) -> Array:
        return (self._of_outcome.on(part) - self._theta) * self._chances(part)

    def add(self, part: slice, predicted: Array, derivatives: Array) -> None:
        b = self._of_outcome.on(part)
        self._of_outcome.add(part, b, derivatives * self._chances(part))
        d_chances = derivatives * (b - self._theta)
        self._gradients += self._uptake.gradient(
            self._treatment, self._members.rows(part), d_chances
        )

    def terms(self, moves: Array) -> list[ScoreTerm]:
        of_uptake = self._uptake.terms(self._gradients * moves[:, None])
        return [*self._of_outcome.terms(moves), *of_uptake]


class _SideInfluence(SumInfluence):
    def __init__(
        self,
        weights: ArmWeights,
        models: WorkingModels,
        scores: _Taken,
        centre: Array,
        predictions: Predictions,
    ) -> None:
        super().__init__(weights, models, scores.g, centre, predictions)
        self._scores = scores

    def _observed(self, part: slice) -> Array:
        return self._scores.on(part)


COMPLIER_METHODS: dict[str, type[CurveEstimate]] = {
    "aipw": Compliers,
    "or": CompliersByRegression,
    "ipw": CompliersByWeighting,
}
