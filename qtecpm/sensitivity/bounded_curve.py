"""An AIPW curve moved to one of its envelopes, as a curve estimate of its own.

Rows that cross the kink of rho are left out of its influence. With the outcome model right they
cancel, and with it wrong the bound is too wide by more than they add.
"""

from functools import cached_property

import numpy as np

from qtecpm.effects.functionals import Functionals, Heights, Sums
from qtecpm.effects.methods.aipw import AIPW
from qtecpm.effects.methods.base import Influence
from qtecpm.effects.methods.influence import RowTerms, SumInfluence
from qtecpm.nuisance.location_shift import loadings_of
from qtecpm.nuisance.score_terms import ScoreTerm, term_of
from qtecpm.numerics.arrays import Array
from qtecpm.sensitivity.envelopes import Change, Envelope


class BoundedCurve(AIPW):
    """F_λ of ``envelopes.py``."""

    def __init__(self, fitted: AIPW, envelope: Envelope) -> None:
        super().__init__(fitted.weights, fitted.models)
        self._fitted, self.envelope = fitted, envelope

    @cached_property
    def unrepaired(self) -> Array:
        return self._fitted.unrepaired + self.envelope.change

    @cached_property
    def predicted_means(self) -> Array:
        return self._fitted.predicted_means

    def mean(self) -> float:
        return super().mean() + float(loadings_of(self.curve.support) @ self.envelope.change)

    def _influence(self, functionals: Functionals) -> Influence:
        kind = _OnHeights if isinstance(functionals, Heights) else _OnSums
        theta = self._values(functionals)
        influence = kind(
            self.weights, self.models, functionals, theta, self._predictions(functionals, theta)
        )
        influence.envelope = self.envelope
        return influence


class _BoundedInfluence(SumInfluence):
    """AIPW's terms, plus those of the envelope's change."""

    envelope: Envelope

    def _with_change(self, part: slice, predicted: Array, change: Change) -> RowTerms:
        """Its residuals have the weight r = v - s, where s lacks the propensity's factor."""
        terms, hidden = super()._row_terms(part, predicted), self.envelope.part
        d_log_others = None
        if len(self._models) > 1:
            is_capped = self._weights.capped[part] & (hidden.r[part] == 0)
            d_log_others = np.where(is_capped, 0, -hidden.s[part]) * change.residuals
        return terms._replace(
            own=terms.own + change.own,
            d_log_odds=terms.d_log_odds + self._weights.ipw[part] * change.residuals,
            d_log_others=d_log_others,
        )


class _OnHeights(_BoundedInfluence):
    _functionals: Heights

    def _row_terms(self, part: slice, predicted: Array) -> RowTerms:
        change, d_change = self.envelope.at(self._functionals.indices, part, predicted)
        terms = self._with_change(part, predicted, change)
        return terms._replace(d_prediction=terms.d_prediction + d_change)


class _OnSums(_BoundedInfluence):
    _functionals: Sums

    @cached_property
    def _changes(self) -> Array:
        """Each sum's ``Change``, (2, K, members)."""
        return np.stack([self.envelope.summed(x) for x in self._functionals.loadings], axis=1)

    def _row_terms(self, part: slice, predicted: Array) -> RowTerms:
        return self._with_change(part, predicted, Change(*self._changes[..., part]))

    def _model_terms(self) -> list[ScoreTerm]:
        of_change = np.array([self.envelope.influence(x) for x in self._functionals.loadings])
        return [*super()._model_terms(), term_of(of_change)]
