"""The influence on functionals of a censored time's curve.

It is that of an uncensored outcome whose score is W g - R, with a term for each further way in
which the fitted models enter.
"""

from typing import NamedTuple

import numpy as np

from qtecpm.effects.censored.augmentation import Augmentation
from qtecpm.effects.censored.blocks import Gradient
from qtecpm.effects.censored.weights import CensoringWeights
from qtecpm.effects.functionals import Functionals, Predictions
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.effects.methods.influence import SumInfluence
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.nuisance.score_terms import ScoreTerm
from qtecpm.numerics.arrays import Array


class CensoredParts(NamedTuple):
    """What a method adds to the plain sum. ``loadings``, (L, K), are those on the blocks."""

    weights: CensoringWeights | None
    augmentation: Augmentation | None
    gradients: list[Gradient]
    loadings: Array


class CensoredInfluence(SumInfluence):
    def __init__(
        self,
        arm: CurveEstimate,
        functionals: Functionals,
        theta: Array,
        predictions: Predictions,
        parts: CensoredParts,
    ) -> None:
        super().__init__(arm.weights, arm.models, functionals, theta, predictions)
        self._parts, self._seen = parts, np.flatnonzero(arm.weights.seen)
        if weights := parts.weights:
            # The scores, and their derivatives in the final W. Each is (L, rows seen).
            self._d_final = functionals.observed(weights.codes) * weights.is_event
            self._scores = self._d_final * weights.final
            if parts.augmentation:
                values, d_final = parts.augmentation.by_row(parts.loadings)
                self._scores -= values
                self._d_final -= d_final

    def _observed(self, part: slice) -> Array:
        scores = np.zeros((self.size, part.stop - part.start))
        if self._parts.weights:
            own = slice(*self._seen.searchsorted([part.start, part.stop]))
            scores[:, self._seen[own] - part.start] = self._scores[:, own]
        return scores

    def _model_terms(self) -> list[ScoreTerm]:
        parts = self._parts
        gradients = parts.gradients + (parts.augmentation.gradients if parts.augmentation else [])
        used = [x.m for x in gradients] + ([parts.weights.g] if parts.weights else [])
        models = {id(m): m for m in used if len(m.edges) > 2}.values()
        return [*super()._model_terms(), *(self._term(m, gradients) for m in models)]

    def _term(self, m: LocationShift, gradients: list[Gradient]) -> ScoreTerm:
        """One CPM's, from all its gradients."""
        weights = self._parts.weights

        def gradient_of(estimate: int) -> tuple[Array, Array]:
            each = [x.of(self._parts.loadings[estimate]) for x in gradients if x.m is m]
            if weights and m is weights.g:
                v = self._weights.ipw[self._seen]
                d_edge = v * self._d_final[estimate] * weights.final_falls
                by_edge = np.bincount(weights.own_edges, d_edge, len(m.edges))
                each.append((by_edge, -m.sum_of_z(d_edge, weights.rows)))
            by_edge, by_slope = (np.sum(x, axis=0) for x in zip(*each, strict=True))
            moves = self._functionals.moves[estimate]
            return by_edge[1:-1] * moves, by_slope * moves

        assert isinstance(m.model, CPMOutcome)
        return m.model.term_for(map(gradient_of, range(self.size)))
