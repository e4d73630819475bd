"""Diagnostics."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import LINKS, fit, model

import qtecpm


def test_diagnostics_equal_their_definitions(data):
    checks = fit(data, "y ~ x", "a ~ x").diagnostics()
    chance, treated = smf.logit("a ~ x", data).fit(disp=0).predict(), data["a"] == 1
    weights = 1 / np.where(treated, chance, 1 - chance)
    row = checks.overlap.loc["a=1"]
    assert [row["min"], row["max"]] == pytest.approx([chance[treated].min(), chance[treated].max()])
    assert row["effective_size"] == pytest.approx(
        weights[treated].sum() ** 2 / (weights[treated] ** 2).sum()
    )
    spread = np.sqrt(data.groupby("a")["x"].var(ddof=0).mean())
    for stage, w in (("before", 0 * weights + 1), ("after", weights)):
        difference = np.average(data["x"], weights=w * treated) - np.average(
            data["x"], weights=w * ~treated
        )
        assert checks.balance.loc["x", stage] == pytest.approx(difference / spread)
    expected = [qtecpm.cpm("y ~ x", data[treated], link=link).fit().llf for link in LINKS]
    np.testing.assert_allclose(checks.links["a=1"], expected)
    assert checks.convergence["converged"].all()
    # Under the logit link, the score equations make the residuals sum to zero.
    np.testing.assert_allclose(checks.calibration["mean"], 0, atol=1e-8)
    total = (weights * treated).mean()
    repairs = model(data, "y ~ x", "a ~ x").fit(method="ipw-ht").diagnostics().curves.loc["a=1"]
    assert repairs["clipped"] + repairs["raised"] == pytest.approx(abs(total - 1), abs=1e-8)
    assert fit(data, "y ~ x + a").diagnostics().curves["raised"].between(1e-6, 0.05).all()
    assert (model(data).fit(method="ipw").diagnostics().curves == 0).all(axis=None)


@pytest.mark.parametrize("outcome_model", ["cpm", "normal", "quantreg"])
def test_calibration_shows_a_wrong_error_distribution(data, outcome_model):
    fitted = model(data.assign(y=data["y"] ** 4), "y ~ x", outcome_model=outcome_model)
    fifths = fitted.fit(cov_type="none").diagnostics().calibration.iloc[:, 2:]
    assert ((fifths - 0.2).abs().max(axis=None) > 0.1) == (outcome_model == "normal")
