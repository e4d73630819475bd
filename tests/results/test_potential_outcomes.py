"""Each arm's own quantiles, risks and mean."""

import dense
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint
from support import draw, model, our_warnings, refused

from qtecpm.inference.cov_types import COV_TYPES

ASKED = {"quantiles": [0.3, 0.5], "thresholds": 1.5, "ate": True}
NUMBERS = ["estimate", "std_err", "ci_lower", "ci_upper"]


def test_without_covariates_they_are_the_textbooks():
    data = draw(1000)
    result = model(data, "y ~ 1", "a ~ 1").fit(**ASKED, cov_kwds={"small_sample": False})
    frame = result.potential_outcomes(0.1)
    assert list(frame) == ["estimand", "arm", "group", "level", *NUMBERS]
    z = stats.norm.ppf(0.95)
    for arm, y in data.groupby("a")["y"]:
        _, median, risk, mean = frame[frame["arm"] == arm][NUMBERS].to_numpy()
        error = stats.sem(y, ddof=0)
        np.testing.assert_allclose(
            mean, [y.mean(), error, *stats.norm.interval(0.9, y.mean(), error)]
        )
        wilson = proportion_confint((y <= 1.5).sum(), len(y), 0.1, "wilson")
        np.testing.assert_allclose(risk[2:], wilson)
        ranks = 0.5 + z * np.array([0, -1, 1]) * np.sqrt(0.25 / len(y))
        np.testing.assert_allclose(median[[0, 2, 3]], np.quantile(y, ranks, method="inverted_cdf"))
        assert median[1] == pytest.approx((median[3] - median[2]) / (2 * z), rel=0.2)


@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"scale": "odds"},
        {"cov_kwds": {"small_sample": False}},
        {"cov_type": "bootstrap", "cov_kwds": {"reps": 100, "seed": 0}},
    ],
    ids=str,
)
def test_a_risks_limits_rise_with_its_events_and_stay_near_wilsons(asked):
    events = np.arange(1, 15)
    data = pd.DataFrame({"y": np.tile(np.arange(1, 61), 2), "a": np.repeat([0, 1], 60)})
    frame = model(data, "y ~ 1", "a ~ 1").fit([], events, **asked).potential_outcomes()
    limits = frame.loc[frame["arm"] == 1, ["ci_lower", "ci_upper"]].to_numpy()
    assert (np.diff(limits, axis=0) > 0).all()
    wilson = np.transpose(proportion_confint(events, 60, method="wilson"))
    # Student's t widens them a little, and 100 replicates give an error to about a tenth.
    np.testing.assert_allclose(limits, wilson, rtol=0.2 if "cov_type" in asked else 0.06)


def test_a_small_arm_gets_the_usual_error_and_its_own_degrees_of_freedom():
    y = np.append(np.linspace(0, 4, 12), np.linspace(-1, 1, 200))
    data = pd.DataFrame({"y": y, "a": np.repeat([1, 0], [12, 200])})
    row = model(data, "y ~ 1", "a ~ 1").fit([], ate=True).potential_outcomes().iloc[1]
    error = stats.sem(y[:12])
    assert row[NUMBERS].tolist() == pytest.approx([2, error, *stats.t.interval(0.95, 11, 2, error)])


@pytest.mark.slow
def test_errors_are_those_of_the_derivatives_in_the_rows_weights():
    data = draw(70, arms=3)

    def own(weights, **options):
        built = model(data, "y ~ x", "a ~ x", weights=weights)
        return built.fit(
            [], 1.2, ate=True, target="overlap", method="tmle", **options
        ).potential_outcomes()

    derivatives = dense.jacobian(
        lambda logs: own(np.exp(logs), cov_type="none")["estimate"].to_numpy(), np.zeros(70), 1e-4
    )
    ours = own(None, cov_kwds={"small_sample": False})
    np.testing.assert_allclose(ours["std_err"], np.linalg.norm(derivatives, axis=1), rtol=1e-4)
    assert ours["arm"].tolist() == [0, 1, 2] * 2


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", COV_TYPES)
def test_every_kind_of_error_gives_them_on_every_scale(cov_type):
    built = model(draw(1000), "y ~ 1", "a ~ 1")
    keywords = {"cluster": {"groups": np.arange(1000) % 200}, "bootstrap": {"reps": 150, "seed": 0}}
    ours, on_ratios = (
        built.fit(
            **ASKED, cov_type=cov_type, cov_kwds=keywords.get(cov_type), scale=scale
        ).potential_outcomes()
        for scale in ("difference", "ratio")
    )
    pd.testing.assert_frame_equal(on_ratios, ours)
    effects = built.fit(**ASKED, cov_type=cov_type, cov_kwds=keywords.get(cov_type)).summary_frame()
    control, treated = (rows for _, rows in ours.groupby("arm"))
    np.testing.assert_array_equal(
        [treated["estimate"], control["estimate"]], effects[["treated", "control"]].T
    )
    if cov_type == "none":
        assert ours[NUMBERS[1:]].isna().all(axis=None)
        return
    # The arms are independent. Replicates and clusters show a chance correlation of about 0.08.
    together = np.hypot(treated["std_err"].to_numpy(), control["std_err"].to_numpy())
    np.testing.assert_allclose(
        together, effects["std_err"], rtol=0.12 if cov_type in keywords else 0.01
    )
    assert ours["estimate"].between(ours["ci_lower"], ours["ci_upper"], "neither").all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_kwds": {"small_sample": False}},
        {"cov_type": "bootstrap", "cov_kwds": {"reps": 9, "seed": 0}},
    ],
)
def test_a_risk_of_zero_has_an_upper_limit(data, options):
    with our_warnings():
        frame = model(data, "y ~ 1", "a ~ 1").fit([], 0, **options).potential_outcomes()
    wilson = proportion_confint(0, data["a"].value_counts().sort_index(), method="wilson")[1]
    np.testing.assert_allclose(frame["ci_upper"], wilson, rtol=0.02)
    assert (frame["ci_lower"] == 0).all()


def test_quantiles_of_categories_are_labels(data):
    data["y"] = pd.cut(data["y"], [0, 1, 2, 99], labels=["low", "mid", "high"])
    frame = model(data).fit(0.5, "low", by="s").potential_outcomes()
    assert set(frame[frame["estimand"] == "quantile"]["ci_upper"]) <= {"low", "mid", "high"}
    assert frame["group"].unique().tolist() == ["overall", "s=0", "s=1"]
    with refused("belongs to no one arm"):
        model(data).fit([], win_probability=True).potential_outcomes()


def test_a_skewed_mean_reaches_further_on_its_long_side():
    data = draw(1000).assign(y=lambda d: d["y"] ** 2)
    result = model(data, "y ~ 1", "a ~ 1").fit([], ate=True)
    mean, error, lower, upper = result.potential_outcomes()[NUMBERS].to_numpy().T
    np.testing.assert_allclose(error, data.groupby("a")["y"].sem(ddof=0))
    assert (upper - mean > 1.1 * (mean - lower)).all()
