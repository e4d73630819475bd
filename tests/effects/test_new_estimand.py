"""One more estimand needs only its piece, and a line in the table."""

import numpy as np
import pytest
from support import DATA, assert_same, draw, model, words

import qtecpm
from qtecpm.effects.estimands import ESTIMANDS
from qtecpm.effects.estimands.base import ArmValues, Estimand, SumsCurve, one_effect_if

QUARTILES = np.array([0.25, 0.75])


class SpreadEffect(Estimand):
    name = "IQR"
    title = "Difference in interquartile ranges"
    note = "IQR is the treated minus the control interquartile range."

    def levels(self, request):
        return one_effect_if(np.isin(QUARTILES, request.quantiles).all())

    def arm_values(self, arm, request):
        return ArmValues(np.diff(arm.curve.quantile(QUARTILES)))

    def dependence(self, arm, other, request, centres):
        # A quantile falls by its slope times the rise in the curve there.
        slopes = (arm.curve.quantile(QUARTILES + 0.05) - arm.curve.quantile(QUARTILES - 0.05)) / 0.1
        at = arm.curve.index(QUARTILES)
        return SumsCurve(np.bincount(at, slopes * [1, -1], len(arm.curve.support)))


@pytest.fixture(autouse=True)
def listed():
    ESTIMANDS.append(SpreadEffect())
    yield
    ESTIMANDS.pop()


def test_it_is_estimated_printed_and_saved(tmp_path):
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


def test_it_leaves_other_results_alone(tmp_path):
    assert "IQR" not in qtecpm.load(DATA / "format-1.qtecpm").params
    model(draw(400)).fit([], 1).save(tmp_path / "saved")
    assert qtecpm.load(tmp_path / "saved").plot("qte").axes[0].get_title("left").startswith("QTE")
