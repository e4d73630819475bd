"""TMLE's heights and quantiles (section S2.2). Its curve, its mean and other sums are AIPW's."""

import numpy as np

from qtecpm.effects.curves import FORGIVEN
from qtecpm.effects.functionals import Functionals, Heights
from qtecpm.effects.methods.aipw import AIPW
from qtecpm.effects.methods.base import ArmValues, Influence
from qtecpm.effects.methods.influence import RowTerms, SumInfluence
from qtecpm.effects.methods.targeting import Targeting, shifted
from qtecpm.effects.weights import ArmWeights
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array


class TMLE(AIPW):
    title, in_words = "TMLE", "targeted maximum likelihood (TMLE)"
    is_targeted = True

    def __init__(self, weights: ArmWeights, models: WorkingModels) -> None:
        super().__init__(weights, models)
        self.targeting = Targeting(weights, models)

    def heights(self, indices: Array) -> ArmValues:
        risks, _, _, solved = self.targeting.points(indices)
        return ArmValues(risks, solved)

    def quantiles(self, levels: Array, interpolated: bool) -> ArmValues:
        found = [self.targeting.quantile(p, interpolated) for p in levels.tolist()]
        values, index, probability, solved = map(np.array, zip(*found, strict=True))
        # The intervals use the AIPW curve, so each level moves to the same step of that curve.
        below, at = self.curve.at(index - 1), self.curve.at(index)
        centres = np.minimum(np.maximum(levels + at - probability, below + 2 * FORGIVEN), at)
        return ArmValues(values, solved, centres)

    def _influence(self, functionals: Functionals) -> Influence:
        if isinstance(functionals, Heights):
            return _TargetedInfluence(self, functionals)
        return super()._influence(functionals)


class _TargetedInfluence(SumInfluence):
    """Here b is the tilted m, and a residual acts on the estimate through epsilon."""

    def __init__(self, arm: TMLE, heights: Heights) -> None:
        theta, epsilon, sensitivity, _ = arm.targeting.points(heights.indices)
        super().__init__(
            arm.weights, arm.models, heights, theta, heights.predicted_by(arm.modelled)
        )
        self._epsilon, self._sensitivity = epsilon[:, None], sensitivity[:, None]

    def _row_terms(self, part: slice, predicted: Array) -> RowTerms:
        tilt = self._epsilon * self._weights.odds[part]
        below, above = shifted(predicted, tilt)
        b = predicted * below
        terms = self._terms_for(part, b, self._sensitivity * self._weights.ipw[part])
        return terms._replace(
            d_log_odds=terms.d_log_odds + terms.d_prediction * b * (1 - b) * tilt,
            d_prediction=terms.d_prediction * below * above,
        )
