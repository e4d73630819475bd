"""The curve at one dose a: the outcome model's, plus its residuals smoothed along the dose.

    Fₐ(t) = Σᵢ uᵢ m(t | a, xᵢ) + Σᵢ ℓᵢ(a) {Iᵢ(t) - m(t | Aᵢ, xᵢ)}

ℓ(a) is the least-squares smoother on a spline of the dose A, under the stabilised weights. It takes
the place of v. IPW has no m, and outcome regression no second sum.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qtecpm.effects.functionals import Functionals, Mean, Modelled, PredictedMeans, Predictions
from qtecpm.effects.groups import Members
from qtecpm.effects.methods.aipw import AIPW, OutcomeRegression
from qtecpm.effects.methods.base import CurveEstimate, Influence
from qtecpm.effects.methods.influence import Added
from qtecpm.effects.methods.ipw import IPW
from qtecpm.effects.populations import Population
from qtecpm.effects.weights import ArmWeights
from qtecpm.errors import EstimationError
from qtecpm.nuisance.score_terms import ScoreTerm
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, chunks, effective_size
from qtecpm.numerics.smoother import Smoother

_LEAST_ROWS = 512


class AtDose(CurveEstimate):
    """It goes before the method for arms that it extends. Every row counts at every dose."""

    smoother: Smoother
    # ℓ, for each member.
    local: Array

    @classmethod
    def of_all(
        cls,
        methods: Sequence[type[CurveEstimate]],
        models: WorkingModels,
        members: Members,
        population: Population,
        clip: float | None,
    ) -> list[CurveEstimate]:
        sample, rows = models.sample, members.rows()
        assert sample.dose is not None and models.dose is not None
        sampling, counts = sample.weights[rows], sample.counts[rows]
        uncapped = models.dose.weights[rows]
        if not len(sampling):
            raise EstimationError("A group has no rows.")
        odds = uncapped if clip is None else np.minimum(uncapped, population.largest_odds(clip))
        smoother = sample.dose.take(rows).smoother(sampling * odds)
        everyone = np.ones(len(odds), dtype=bool)
        shared = (population, members, sample.codes[rows], counts, everyone, everyone, odds)
        capped, averaging = odds < uncapped, sampling / sampling.sum()

        def at(arm: int, dose: float) -> CurveEstimate:
            local = smoother.shares * smoother.factors(dose)
            size = effective_size(local, counts)
            curve = cls(ArmWeights(arm, *shared, capped, averaging, local, size), models)
            curve.smoother, curve.local = smoother, local
            return curve

        return [at(*x) for x in enumerate(sample.dose.points)]


class DoseOutcomeRegression(AtDose, OutcomeRegression):
    def residuals(self, mean: Functionals) -> Array:
        predicted = mean.predicted_by(_at_own_doses(self)).on(slice(None))
        return (mean.observed(self.weights.codes) - predicted)[0]


def _at_own_doses(arm: CurveEstimate) -> Modelled:
    return Modelled(arm.models.at_own_doses, arm.weights.members, -arm.weights.ipw)


class DoseIPW(AtDose, IPW):
    def _influence(self, functionals: Functionals) -> Influence:
        return _ResidualInfluence(self, functionals, Predictions(np.zeros(len(functionals.moves))))


class DoseAIPW(DoseIPW):
    title, in_words = AIPW.title, AIPW.in_words
    models_outcome = True

    @cached_property
    def _regression(self) -> OutcomeRegression:
        return OutcomeRegression(self.weights, self.models)

    @cached_property
    def _own(self) -> Modelled:
        return _at_own_doses(self)

    @cached_property
    def _own_means(self) -> Array:
        return self._own.m.means(self.models.sample.support, self.weights.members.rows())

    @cached_property
    def unrepaired(self) -> Array:
        weights, modelled = self.weights, self._regression.unrepaired
        predicted = self._own.m.sum_over_rows(weights.members.rows(), weights.ipw)
        return modelled + weights.cdf_of(weights.ipw, len(modelled)) - predicted

    def mean(self) -> float:
        return self._regression.mean() + super().mean() - float(self.weights.ipw @ self._own_means)

    def _predictions(self, functionals: Functionals, theta: Array) -> Predictions:
        if isinstance(functionals, Mean):
            return PredictedMeans(self.models.sample.support, self._own_means, self._own)
        return functionals.predicted_by(self._own)

    def _influence(self, functionals: Functionals) -> Influence:
        of_residuals = _ResidualInfluence(
            self, functionals, self._predictions(functionals, np.zeros(0))
        )
        return Added(self._regression._influence(functionals), of_residuals)


class _ResidualInfluence:
    """On Σᵢ ℓᵢ eᵢ, for the residuals e = g - b.

    A row's own term is ℓᵢ times its residual from the smoother's fit to e. That is also the
    derivative in the logarithm of its stabilised weight.
    """

    def __init__(self, arm: AtDose, functionals: Functionals, predictions: Predictions) -> None:
        self.size, self.members = len(functionals.moves), arm.weights.members
        self._arm, self._functionals, self._predictions = arm, functionals, predictions
        self._parts = [*chunks(len(arm.weights.codes), 4 * self.size, least=_LEAST_ROWS)]

    def _residuals(self, part: slice) -> Array:
        residuals = self._functionals.observed(self._arm.weights.codes[part])
        residuals -= self._predictions.on(part)
        residuals[~self._functionals.moves] = 0
        return residuals

    @cached_property
    def _fit(self) -> Array:
        """The smoother's coefficients for e, (K, k)."""
        shares, z = self._arm.smoother.shares, self._arm.smoother.z
        return np.sum([(self._residuals(x) * shares[x]) @ z[x] for x in self._parts], axis=0)

    def own(self, part: slice) -> Array:
        residuals = self._residuals(part)
        residuals -= self._fit @ self._arm.smoother.z[part].T
        residuals *= self._arm.weights.ipw[part]
        return residuals

    @cached_property
    def terms(self) -> list[ScoreTerm]:
        weights, models, predictions = self._arm.weights, self._arm.models, self._predictions
        assert models.dose is not None
        d_log_weights = np.zeros((self.size, len(models.sample.codes)))
        for part in self._parts:
            predictions.add(part, predictions.on(part), -weights.ipw[part])
            d_log_weights[:, self.members.rows(part)] = self.own(part) * ~weights.capped[part]
        return [*models.dose.terms(d_log_weights), *predictions.terms(self._functionals.moves)]


DOSE_METHODS: dict[str, type[CurveEstimate]] = {
    "aipw": DoseAIPW,
    "or": DoseOutcomeRegression,
    "ipw": DoseIPW,
}
