"""One more estimand, weight model or method needs only its piece, and a line in its table."""

from functools import cached_property

import dense
import numpy as np
import pytest
from support import DATA, assert_same, draw, imputations, model, our_warnings, refused, words

import qtecpm
from qtecpm.effects.estimands import ESTIMANDS
from qtecpm.effects.estimands.base import Estimand, one_effect_if
from qtecpm.effects.functionals import Heights, Sums
from qtecpm.effects.methods import METHODS
from qtecpm.effects.methods.aipw import AIPW
from qtecpm.effects.methods.base import ArmValues
from qtecpm.nuisance.score_terms import term_of
from qtecpm.nuisance.weight_model import WeightModel
from qtecpm.nuisance.working import WEIGHT_MODELS

QUARTILES = np.array([0.25, 0.75])


class SpreadEffect(Estimand):
    name = "IQR"
    title = "Difference in interquartile ranges"
    note = "IQR is the treated minus the control interquartile range."
    left_out_by = "other quantiles"

    def levels(self, request):
        return one_effect_if(np.isin(QUARTILES, request.quantiles).all())

    def arm_values(self, arm, request):
        return ArmValues(np.diff(arm.curve.quantile(QUARTILES)))

    def gradient(self, arm, other, request):
        # A quantile falls by its slope times the rise in the curve there.
        slopes = (arm.curve.quantile(QUARTILES + 0.05) - arm.curve.quantile(QUARTILES - 0.05)) / 0.1
        at = arm.curve.index(QUARTILES)
        return Sums(np.bincount(at, slopes * [1, -1], len(arm.curve.support)))


class ArmShares(WeightModel):
    """With known scores, each arm's weights are scaled by its expected over its real size."""

    title = "model of the arms' sizes"
    note = "Each arm's weights are scaled to its expected size."

    @classmethod
    def applies_to(cls, sample):
        return sample.known_log_odds is not None

    def __init__(self, sample, like):
        odds = np.exp(np.vstack([0 * sample.weights, sample.known_log_odds]))
        expected = sample.weights * odds / odds.sum(axis=0)
        real = sample.weights * (sample.arms == np.arange(sample.arm_count)[:, None])
        self._factors = expected.sum(axis=1) / real.sum(axis=1)
        self._moves = (expected.T / expected.sum(axis=1) - real.T / real.sum(axis=1)).T

    def factor(self, arm, rows):
        return np.full(self._moves.shape[1], self._factors[arm])[rows]

    def gradient(self, arm, rows, d_log_factor):
        return np.outer(d_log_factor.sum(axis=1), np.arange(len(self._factors)) == arm)

    def term(self, gradients):
        return term_of(gradients @ self._moves)


class UpToThree(AIPW):
    """Nothing is known beyond an outcome of 3, as beyond the end of follow-up."""

    reaches_one = False

    @cached_property
    def _last(self):
        return self.models.sample.support.searchsorted(3, "right") - 1

    @cached_property
    def unrepaired(self):
        whole = AIPW(self.weights, self.models).unrepaired
        return whole[np.minimum(np.arange(len(whole)), self._last)]

    def _influence(self, heights):
        return super()._influence(Heights(np.minimum(heights.indices, self._last), heights.moves))


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(METHODS, "up to three", UpToThree)
    ESTIMANDS.append(SpreadEffect())
    WEIGHT_MODELS.append(ArmShares)
    yield
    ESTIMANDS.pop()
    WEIGHT_MODELS.pop()


def test_an_estimand_is_estimated_printed_and_saved(tmp_path):
    fitted = model(draw(4000, arms=3))
    result = fitted.fit([0.25, 0.75], by="s")
    contrast = result.t_test("QTE(0.75) [2 vs 0] | s=1 - QTE(0.25) [2 vs 0] | s=1")
    assert result.params["IQR [2 vs 0] | s=1"] == pytest.approx(contrast.effect.item())
    assert result.bse["IQR [2 vs 0] | s=1"] == pytest.approx(contrast.sd.item(), rel=0.2)
    assert SpreadEffect.title in words(result)
    assert SpreadEffect.note in words(result)
    result.save(tmp_path / "saved")
    assert_same(qtecpm.load(tmp_path / "saved"), result)
    assert fitted.fit(0.5).params.size == 2


def test_the_bootstrap_takes_it_too():
    fitted = model(draw(2000))
    resampled = fitted.fit(QUARTILES, cov_type="bootstrap", cov_kwds={"reps": 100, "seed": 0})
    assert resampled.bse["IQR"] == pytest.approx(fitted.fit(QUARTILES).bse["IQR"], rel=0.25)


def test_tmle_says_that_it_is_not_targeted(data):
    assert "IQR come from the AIPW curves" in words(model(data).fit(QUARTILES, method="tmle"))


def test_it_leaves_other_results_alone(tmp_path):
    assert "IQR" not in qtecpm.load(DATA / "format-1.qtecpm").params
    model(draw(400)).fit([], 1).save(tmp_path / "saved")
    assert qtecpm.load(tmp_path / "saved").plot("qte").axes[0].get_title("left").startswith("QTE")


def test_it_is_refused_where_it_could_be_wrong(data):
    with refused("no bounds for IQR, which can move either way.*with other quantiles"):
        model(data).fit(QUARTILES).sensitivity(2)
    with refused("IQR: the value of 'y' is not defined, as it has values beyond a detection limit"):
        model(data, detection_limit=0.5).fit(QUARTILES)


def known(data, **options):
    return model(data, "y ~ x", "a", propensity_scores=0.5, **options)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["aipw", "tmle", "ipw-ht"])
def test_a_weight_models_term_is_in_the_errors(method):
    data, asked = draw(50), {"quantiles": [], "ate": True, "win_probability": True, "by": "s"}

    def fitted(log_weights, **errors):
        return known(data, weights=np.exp(log_weights)).fit(**asked, method=method, **errors)

    with our_warnings():
        ours = fitted(np.zeros(50), cov_kwds={"small_sample": False})
        derivatives = dense.jacobian(
            lambda x: fitted(x, cov_type="none").params.values, np.zeros(50)
        )
    np.testing.assert_allclose(ours.cov_params(), derivatives @ derivatives.T, 1e-4, 1e-8)


def test_a_weight_model_is_used_pooled_and_saved(data, tmp_path):
    copies = imputations(data, names="y")
    result = known(copies).fit([], 1.5, ate=True, method="ipw-ht")
    # Each arm's weights now sum to one.
    assert_same(
        result, model(copies, "y ~ 1", "a ~ 1").fit([], 1.5, ate=True), ["estimate", "std_err"]
    )
    result.save(tmp_path / "saved")
    loaded = qtecpm.load(tmp_path / "saved")
    assert ArmShares.title in loaded.diagnostics().convergence.index
    assert ArmShares.note in words(loaded)


def test_a_curve_may_end_below_one(tmp_path):
    built = model(draw(2000))
    ours = built.fit([0.3, 0.5], [1.5, 100], method="up to three")
    whole = built.fit([0.3, 0.5], [1.5, 3])
    assert_same(ours, whole)
    assert np.isinf(ours.quantile(0.99)).all(axis=None)
    ours.save(tmp_path / "saved")
    assert_same(qtecpm.load(tmp_path / "saved"), whole)
    # Near its end, a curve sets no upper limit to its quantile.
    near = built.fit(ours.cdf(3)[1].item() - 0.001, method="up to three").summary_frame().iloc[0]
    assert (
        np.isinf(near["ci_upper"])
        and np.isfinite(near[["ci_lower", "std_err"]].astype(float)).all()
    )
