"""The influence on a curve's height at some support values."""

from typing import NamedTuple

import numpy as np

from qtecpm.effects.counterfactuals import Counterfactual
from qtecpm.effects.tmle import shifted
from qtecpm.effects.weights import (
    OVERLAP,
    dropout_gradient,
    log_odds_gradient,
    log_overlap_gradient,
)
from qtecpm.inference.envelope_influence import own_arm_gradient
from qtecpm.inference.influence import differentiable
from qtecpm.nuisance.protocol import ScoreTerm
from qtecpm.numerics.arrays import Array, chunks

# Own terms are kept between the two passes over the rows up to this many numbers, and rows.
_KEPT_CELLS, _KEPT_ROWS = 10**7, 10**6
_LEAST_ROWS = 512


class _OwnTerms(NamedTuple):
    """The own terms, their derivatives, and m. Each spreads to (L, rows)."""

    own: Array
    d_log_odds: Array
    # In log(h), if the population is the overlap.
    d_log_overlap: Array | None
    d_m: Array
    m: Array
    # The residuals of an envelope's change.
    tilted: Array | None


class CurveInfluence:
    """On F(t[j]) for the L support indices ``at``, before the curve is repaired.

    The own term is the paper's phi_F / n (section 3.2.1, equation 8):

        vᵢ (I[j, i] - b[j, i]) + uᵢ (b[j, i] - F(t[j]))

    where b is m, or what ``Method`` puts in its place. With ``through_models``, the terms of the
    propensity and the outcome model are added, as in section S2.4, and likewise that of dropout.
    """

    def __init__(self, arm: Counterfactual, at: Array, through_models: bool) -> None:
        self.size, self.members = len(at), arm.weights.members
        # The curve is exactly 0 below the support and 1 at its top.
        top = len(arm.unrepaired) - 1
        self._is_fixed = (at < 0) | (at >= top)
        self._arm, self._at = arm, np.clip(at, 0, top - 1)
        self._height = arm.unrepaired[self._at, None]
        if arm.targeting:
            points = [arm.targeting.point(j) for j in self._at.tolist()]
            self._height = np.array([[point.probability] for point in points])
            self._epsilon = np.array([[point.epsilon] for point in points])
            self._sensitivity = np.array([[point.sensitivity] for point in points])
        self._kept: Array | None = None
        self.terms = self._model_terms() if through_models else []

    def own(self, part: slice) -> Array:
        return self._own_terms(part).own if self._kept is None else self._kept[:, part]

    def _own_terms(self, part: slice, out: Array | None = None) -> _OwnTerms:
        arm, weights = self._arm, self._arm.weights
        u, v = weights.averaging[part], weights.ipw[part]
        shape = self.size, len(u)
        if arm.method.models_outcome:
            m = arm.conditional.cdf(self._at, self.members.rows(part))
        else:
            m = self._height if arm.method.normalised else np.zeros((self.size, 1))
        b = m
        if arm.targeting:
            # b is the tilted m, and a residual acts on the estimate through epsilon.
            tilt = self._epsilon * weights.odds[part]
            below, above = shifted(m, tilt)
            b, v = m * below, self._sensitivity * v

        # own = v (I - b) + u (b - F), in place because these are the largest arrays.
        residuals = np.less_equal(weights.codes[part], self._at[:, None], out=np.empty(shape))
        residuals -= b
        residuals *= v
        own = np.subtract(b, self._height, out=np.empty(shape))
        own *= u
        d_log_overlap = own.copy() if weights.target == OVERLAP else None
        own = np.add(own, residuals, out=own if out is None else out)

        # v is proportional to the odds, so v (I - b) is its own derivative in their log.
        d_log_odds, d_m = residuals, u - v
        if arm.targeting:
            d_log_odds += d_m * b * (1 - b) * tilt
            d_m *= below * above
        tilted = None
        if arm.envelope:
            (change, tilted), d_change = arm.envelope.at(self._at, part, m)
            own += change
            d_log_odds, d_m = d_log_odds + v * tilted, d_m + d_change
        own[self._is_fixed] = 0
        return _OwnTerms(own, d_log_odds, d_log_overlap, d_m, m, tilted)

    def _model_terms(self) -> list[ScoreTerm]:
        """Sum the gradients in psi, xi and gamma over the rows, and hand them to the models."""
        arm, count = self._arm, len(self._arm.weights.codes)
        propensity, dropout = arm.models.propensity, arm.models.dropout
        model = differentiable(arm) if arm.method.models_outcome else None
        d_psi = np.zeros((self.size, propensity.coefficients.size))
        d_gamma = np.zeros((self.size, dropout.fit.coefficients.size if dropout else 0))
        d_cut = np.zeros(self.size)
        d_slopes = np.zeros((self.size, len(model.model.basis.kept) if model else 0))
        if self.size * count <= _KEPT_CELLS and count <= _KEPT_ROWS:
            self._kept = np.empty((self.size, count))
        for part in chunks(count, 4 * self.size, least=_LEAST_ROWS):
            kept = None if self._kept is None else self._kept[:, part]
            _, d_log_odds, d_log_overlap, d_m, m, tilted = self._own_terms(part, kept)
            d_psi += log_odds_gradient(arm.weights, propensity, part, d_log_odds)
            if d_log_overlap is not None:
                d_psi += log_overlap_gradient(arm.weights, propensity, part, d_log_overlap)
            if dropout:
                d_gamma += dropout_gradient(arm.weights, dropout, part, d_log_odds)
            if dropout and arm.envelope and tilted is not None:
                d_gamma += own_arm_gradient(arm.envelope, dropout, part, tilted)
            if model:
                rows = self.members.rows(part)
                d_edge = model.density(self._at, rows, m)
                d_edge *= d_m
                d_cut += d_edge.sum(axis=1)
                d_slopes -= model.sum_of_z(d_edge, rows)
        for gradient in (d_psi, d_gamma, d_cut, d_slopes):
            gradient[self._is_fixed] = 0

        terms = [propensity.term(d_psi)]
        if dropout:
            terms.append(dropout.term(d_gamma))
        outcome_term = model.point_term(self._at, d_cut, d_slopes) if model else None
        return [*terms, outcome_term] if outcome_term else terms
