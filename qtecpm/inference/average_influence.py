"""The influence on an arm's average of some score g(Y): its mean, or a sum over its curve."""

from collections.abc import Callable

import numpy as np

from qtecpm.effects.counterfactuals import Counterfactual
from qtecpm.effects.means import counterfactual_mean, modelled_means
from qtecpm.effects.weights import (
    OVERLAP,
    dropout_gradient,
    log_odds_gradient,
    log_overlap_gradient,
)
from qtecpm.inference.envelope_influence import own_arm_gradient, through_envelope
from qtecpm.inference.influence import Influence, differentiable
from qtecpm.nuisance.protocol import LowRank, ScoreTerm, influences_of
from qtecpm.nuisance.shift import loadings_of
from qtecpm.numerics.arrays import Array

# A height this near to the running maximum is the one that it took.
_SAME_HEIGHT = 1e-12


class _AverageInfluence:
    """On theta = Σᵢ vᵢ (gᵢ - bᵢ) + Σᵢ uᵢ bᵢ. The own term is vᵢ (gᵢ - bᵢ) + uᵢ (bᵢ - theta).

    ``observed`` is g at each member's outcome, and ``modelled`` the outcome model's mean of g, or
    None. ``through_outcome_model`` gives that model's term for a weighted sum of ``modelled``.
    For an envelope, theta also holds its change to loadings @ F.
    """

    size = 1

    def __init__(
        self,
        arm: Counterfactual,
        theta: float,
        loadings: Array,
        observed: Array,
        modelled: Array | None,
        through_outcome_model: Callable[[Array], Array | float],
        through_models: bool,
    ) -> None:
        weights, propensity = arm.weights, arm.models.propensity
        self.members = weights.members
        self.terms: list[ScoreTerm] = []
        unmodelled = theta if arm.method.normalised else 0.0
        b = unmodelled if modelled is None else modelled
        residuals = weights.ipw * (observed - b)
        averaged = weights.averaging * (b - theta)
        self._own, envelope = residuals + averaged, arm.envelope
        if envelope:
            change = envelope.summed(loadings)
            self._own += change.own
            residuals = residuals + weights.ipw * change.residuals
        if through_models:
            whole, count = slice(None), len(arm.models.sample.codes)
            d_psi = log_odds_gradient(weights, propensity, whole, residuals[None])
            if weights.target == OVERLAP:
                d_psi += log_overlap_gradient(weights, propensity, whole, averaged[None])
            by_row = influences_of(propensity.term(d_psi), count)
            if dropout := arm.models.dropout:
                d_gamma = dropout_gradient(weights, dropout, whole, residuals[None])
                if envelope:
                    d_gamma += own_arm_gradient(envelope, dropout, whole, change.residuals[None])
                by_row += influences_of(dropout.term(d_gamma), count)
            if modelled is not None:
                by_row += through_outcome_model(weights.averaging - weights.ipw)
            if envelope:
                by_row += through_envelope(envelope, loadings)
            self.terms.append(LowRank(np.ones((1, 1)), lambda rows: by_row[None, rows]))

    def own(self, part: slice) -> Array:
        return self._own[None, part]


def influence_on_mean(arm: Counterfactual, through_models: bool) -> Influence:
    """On the arm's mean, for which g(y) = y."""
    support, rows = arm.curve.support, arm.weights.members.rows()
    modelled = modelled_means(arm)

    def through_outcome_model(weights: Array) -> Array | float:
        return differentiable(arm).influence_on_means(support, rows, weights)

    mean, observed = counterfactual_mean(arm, modelled), support[arm.weights.codes]
    return _AverageInfluence(
        arm, mean, loadings_of(support), observed, modelled, through_outcome_model, through_models
    )


def influence_on_sum(arm: Counterfactual, loadings: Array, through_models: bool) -> Influence:
    """On loadings @ F for the repaired curve F, for which g(y) = Σⱼ loadings[j] 1(y <= t[j])."""
    loadings, rows = _before_repair(arm, loadings), arm.weights.members.rows()
    modelled = None
    if arm.method.models_outcome:
        modelled = arm.conditional.sum_over_support(loadings, rows)

    def through_outcome_model(weights: Array) -> Array | float:
        return differentiable(arm).influence(loadings, rows, weights)

    total = float(loadings @ arm.unrepaired)
    observed = np.cumsum(loadings[::-1])[::-1][arm.weights.codes]
    return _AverageInfluence(
        arm, total, loadings, observed, modelled, through_outcome_model, through_models
    )


def _before_repair(arm: Counterfactual, loadings: Array) -> Array:
    """Move each loading to the height that the running maximum took, unless it was clipped."""
    heights, cdf = arm.unrepaired, arm.curve.cdf
    is_record = heights >= np.maximum.accumulate(heights) - _SAME_HEIGHT
    source = np.maximum.accumulate(np.where(is_record, np.arange(len(heights)), 0))
    return np.bincount(source, np.where((cdf > 0) & (cdf < 1), loadings, 0), len(heights))
