"""The influence on estimates of the form theta = Σᵢ vᵢ (gᵢ - bᵢ) + Σᵢ uᵢ bᵢ.

There g is the score of a linear functional, and b is what the method predicts for it.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from qtecpm.effects.functionals import Functionals, Predictions
from qtecpm.effects.methods.base import Influence
from qtecpm.effects.weights import ArmWeights
from qtecpm.nuisance.score_terms import ScoreTerm
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, chunks

# Own terms are kept between the two passes over the rows up to this many numbers, and rows.
_KEPT_CELLS, _KEPT_ROWS = 10**7, 10**6
_LEAST_ROWS = 512


class RowTerms(NamedTuple):
    """Some members' own terms, and the estimates' derivatives. Each spreads to (K, rows)."""

    own: Array
    # In the logarithms of the row's odds and of its share of the population, and in its prediction.
    d_log_odds: Array
    d_log_share: Array
    d_prediction: Array
    # Any further one in the log factor of each weight model but the propensity.
    d_log_others: Array | None = None


class SumInfluence:
    """The own term is the paper's phi_F / n (section 3.2.1, equation 8):

        vᵢ (gᵢ - bᵢ) + uᵢ (bᵢ - theta)

    Each weight model and the outcome model add their terms, as in section S2.4. At a modifier's
    value, theta gives way to the smoother's fit at the row's own value.
    """

    def __init__(
        self,
        weights: ArmWeights,
        models: WorkingModels,
        functionals: Functionals,
        theta: Array,
        predictions: Predictions,
    ) -> None:
        self.size, self.members = len(theta), weights.members
        self._weights, self._models = weights, models.weight_models
        self._functionals, self._theta, self._predictions = functionals, theta[:, None], predictions
        self._kept: Array | None = None

    def _observed(self, part: slice) -> Array:
        """A new array of some members' g."""
        return self._functionals.observed(self._weights.codes[part])

    def _row_terms(self, part: slice, predicted: Array) -> RowTerms:
        return self._terms_for(part, predicted, self._weights.ipw[part])

    def _terms_for(self, part: slice, b: Array, v: Array) -> RowTerms:
        """In place, because these are the largest arrays."""
        u, residuals = self._weights.averaging[part], self._observed(part)
        residuals -= b
        residuals *= v
        averaged = np.subtract(b, self._theta, out=np.empty(residuals.shape))
        averaged *= u
        # v is proportional to the odds, so v (g - b) is its own derivative in their log.
        return RowTerms(averaged + residuals, residuals, averaged, u - v)

    def _chunks(self) -> Iterator[slice]:
        return chunks(len(self._weights.codes), 4 * self.size, least=_LEAST_ROWS)

    @cached_property
    def _along_modifier(self) -> Array:
        """The smoother's coefficients for its fit less theta, (K, k)."""
        assert self.members.at_value is not None
        smoother, factors = self.members.at_value
        total = sum(
            self._row_terms(x, self._predictions.on(x)).own / factors[x] @ smoother.z[x]
            for x in self._chunks()
        )
        return total / self._weights.averaging.sum()

    def _centred_terms(self, part: slice, predicted: Array) -> RowTerms:
        terms = self._row_terms(part, predicted)
        if not self.members.at_value:
            return terms
        fitted = self._along_modifier @ self.members.at_value.smoother.z[part].T
        fitted *= self._weights.averaging[part]
        return terms._replace(own=terms.own - fitted, d_log_share=terms.d_log_share - fitted)

    def _moving(self, values: Array) -> Array:
        values[~self._functionals.moves] = 0
        return values

    def own(self, part: slice) -> Array:
        if self._kept is not None:
            return self._kept[:, part]
        return self._moving(self._centred_terms(part, self._predictions.on(part)).own)

    def _gradients(self, part: slice, terms: RowTerms) -> list[Array]:
        """Some members' part in the gradients in each weight model's parameters."""
        if not self._models:
            return []
        weights, (propensity, *others) = self._weights, self._models
        rows, capped, d_log_odds = self.members.rows(part), weights.capped[part], terms.d_log_odds
        if capped.any():
            d_log_odds = np.where(capped, 0, d_log_odds)
        in_propensity = propensity.gradient(weights.arm, rows, d_log_odds)
        in_propensity += weights.population.gradient(rows, d_log_odds, terms.d_log_share)
        if terms.d_log_others is not None:
            d_log_odds = d_log_odds + terms.d_log_others
        return [in_propensity, *(model.gradient(weights.arm, rows, d_log_odds) for model in others)]

    @cached_property
    def terms(self) -> list[ScoreTerm]:
        return self._model_terms()

    def _model_terms(self) -> list[ScoreTerm]:
        """Sum the gradients over the rows, and hand them to the models."""
        count, totals = len(self._weights.codes), [np.zeros(())] * len(self._models)
        fits_in_memory = self.size * count <= _KEPT_CELLS and count <= _KEPT_ROWS
        kept = np.empty((self.size, count)) if fits_in_memory else None
        for part in self._chunks():
            predicted = self._predictions.on(part)
            terms = self._centred_terms(part, predicted)
            self._predictions.add(part, predicted, terms.d_prediction)
            totals = [x + y for x, y in zip(totals, self._gradients(part, terms), strict=True)]
            if kept is not None:
                kept[:, part] = terms.own
        self._kept = None if kept is None else self._moving(kept)
        of_weights = (
            x.term(self._moving(own)) for x, own in zip(self._models, totals, strict=True)
        )
        return [*of_weights, *self._predictions.terms(self._functionals.moves)]


class Added:
    """The influence on the sum of several sets of estimates, which have the same members."""

    def __init__(self, *parts: Influence) -> None:
        self.size, self.members, self._parts = parts[0].size, parts[0].members, parts

    @cached_property
    def terms(self) -> list[ScoreTerm]:
        return [term for part in self._parts for term in part.terms]

    def own(self, part: slice) -> Array:
        return reduce(np.add, (x.own(part) for x in self._parts))
