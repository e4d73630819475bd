"""Each row's influence on one arm's curve: the derivative in its weight, times that weight.

It is the row's own term in the estimating equation plus, for each fitted model, the row's score
times inv(information) times the estimate's gradient. Influences sum to zero, and their sum of
squares is the sandwich variance.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from qtecpm.effects.estimation import ArmEstimate
from qtecpm.effects.tmle import shifted
from qtecpm.effects.weighting import Members
from qtecpm.nuisance.protocol import LowRank, ScoreTerm
from qtecpm.nuisance.shift import Shift, loadings_of
from qtecpm.numerics.arrays import Array, chunks

# Own terms are kept between the two passes over the rows up to this many numbers.
_KEPT_CELLS = 10**7


class Influence(Protocol):
    """The influence on ``size`` estimates: ``own`` on the members, plus ``terms`` on all rows."""

    size: int
    members: Members
    terms: list[ScoreTerm]

    def own(self, part: slice) -> Array:
        """The own terms of some members, with a row for each estimate."""


def _shift(arm: ArmEstimate) -> Shift:
    conditional = arm.conditional
    assert isinstance(conditional, Shift)  # The options allow a sandwich for no other kind.
    return conditional


class PointInfluence:
    """On the CDF at the support indices ``at``. ``fitted`` allows for the fitted models."""

    def __init__(self, arm: ArmEstimate, at: Array, fitted: bool) -> None:
        self.size, self.members = len(at), arm.members
        self.terms: list[ScoreTerm] = []
        # The curve is exactly 0 below the support and 1 at its top.
        self._free = ((at >= 0) & (at < len(arm.raw) - 1))[:, None]
        self._arm, self._at = arm, np.clip(at, 0, len(arm.raw) - 2)
        self._level = arm.raw[self._at, None]
        if arm.method.targeted:
            points = np.array([arm.targeting.point(j)[:3] for j in self._at.tolist()])
            self._level, self._epsilon, self._leverage = points.T[:, :, None]
        self._kept: Array | None = None
        if fitted:
            self._differentiate()

    def _evaluate(self, part: slice) -> tuple[Array, Array, Array, Array]:
        """The own terms, their derivatives in log(odds) and in the model's CDF, and that CDF."""
        arm = self._arm
        residual, average = arm.residual[part], arm.average[part]
        base = cdf = self._level * arm.method.normalised
        if arm.method.models_outcome:
            base = cdf = arm.conditional.cdf(self._at, self.members.rows(part))
        if arm.method.targeted:
            shift = self._epsilon * arm.odds[part]
            below, above = shifted(base, shift)
            base, residual = base * below, self._leverage * residual
        d_odds = (arm.codes[part] <= self._at[:, None]) - base
        d_odds *= residual
        own = np.subtract(base, self._level, out=np.empty_like(d_odds))
        own *= average
        own += d_odds
        d_cdf = average - residual
        if arm.method.targeted:
            d_odds += d_cdf * base * (1 - base) * shift
            d_cdf *= below * above
        return own if self._free.all() else own * self._free, d_odds, d_cdf, cdf

    def _differentiate(self) -> None:
        arm, count = self._arm, len(self._arm.codes)
        kept = np.empty((self.size, count)) if self.size * count <= _KEPT_CELLS else None
        propensity = arm.models.propensity
        d_propensity = np.zeros((self.size, propensity.coefficients.size))
        shift = _shift(arm) if arm.method.models_outcome else None
        d_cut = np.zeros(self.size)
        d_slopes = np.zeros((self.size, len(shift.model.basis.kept) if shift else 0))
        for part in chunks(count, 4 * self.size, least=512):
            own, d_odds, d_cdf, cdf = self._evaluate(part)
            if kept is not None:
                kept[:, part] = own
            d_propensity += d_odds @ arm.log_odds_gradient(part).T
            if shift:
                rows = self.members.rows(part)
                density = shift.density(self._at, rows, cdf)
                density *= d_cdf
                d_cut += density.sum(axis=1)
                d_slopes -= shift.sum_of_z(density, rows)
        self._kept = kept
        self.terms.append(
            LowRank(self._free * d_propensity @ propensity.covariance, propensity.scores)
        )
        term = shift and shift.point_term(self._at, d_cut * self._free[:, 0], d_slopes * self._free)
        if term:
            self.terms.append(term)

    def own(self, part: slice) -> Array:
        return self._evaluate(part)[0] if self._kept is None else self._kept[:, part]


class AverageInfluence:
    """On an arm's average of some score g(Y).

    ``scores`` is g at each member's outcome, ``base`` what the residuals are taken from, and
    ``total`` the estimate. ``through_outcome_model`` gives that model's share in the influence
    on a weighted sum of ``base``.
    """

    size = 1

    def __init__(
        self,
        arm: ArmEstimate,
        scores: Array,
        base: Array | float,
        total: float,
        through_outcome_model: Callable[[Array], Array | float],
        fitted: bool,
    ) -> None:
        self.members = arm.members
        self.terms: list[ScoreTerm] = []
        d_odds = arm.residual * (scores - base)
        self._own = d_odds + arm.average * (base - total)
        if fitted:
            propensity = arm.models.propensity
            gradient = arm.log_odds_gradient(slice(None)) @ d_odds
            through_models = gradient @ propensity.covariance @ propensity.scores()
            if arm.method.models_outcome:
                through_models += through_outcome_model(arm.average - arm.residual)
            self.terms.append(LowRank(np.ones((1, 1)), lambda rows: through_models[None, rows]))

    def own(self, part: slice) -> Array:
        return self._own[None, part]


def influence_on_mean(arm: ArmEstimate, fitted: bool) -> Influence:
    """On the arm's mean."""
    support, rows = arm.models.sample.support, arm.members.rows()
    base = arm.row_means if arm.method.models_outcome else arm.mean * arm.method.normalised

    def through_outcome_model(weights: Array) -> Array | float:
        return _shift(arm).influence_on_means(support, rows, weights)

    return AverageInfluence(arm, support[arm.codes], base, arm.mean, through_outcome_model, fitted)


def influence_on_score(arm: ArmEstimate, scores: Array, fitted: bool) -> Influence:
    """On the average of ``scores``, one for each support value, over the arm's repaired curve."""
    loadings, rows = _on_raw_curve(arm, loadings_of(scores)), arm.members.rows()
    total = float(loadings @ arm.raw)
    base: Array | float = total * arm.method.normalised
    if arm.method.models_outcome:
        base = arm.conditional.sum_over_support(loadings, rows)

    def through_outcome_model(weights: Array) -> Array | float:
        return _shift(arm).influence(loadings, rows, weights)

    observed = np.cumsum(loadings[::-1])[::-1][arm.codes]
    return AverageInfluence(arm, observed, base, total, through_outcome_model, fitted)


def _on_raw_curve(arm: ArmEstimate, loadings: Array) -> Array:
    """Move each loading to the raw value that the running maximum took, unless it was clipped."""
    raw, positions = arm.raw, np.arange(len(arm.raw))
    highest = np.maximum.accumulate(raw)
    source = np.maximum.accumulate(np.where(raw >= highest - 1e-12, positions, 0))
    free = (arm.curve.cdf > 0) & (arm.curve.cdf < 1)
    return np.bincount(source, loadings * free, len(raw))
