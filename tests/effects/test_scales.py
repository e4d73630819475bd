"""Ratios and exceedance, against Table2x2, the logarithm of the outcome, and derivatives."""

import dense
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.proportion import proportion_confint
from support import METHODS, draw, model, our_warnings, refused, words

import qtecpm

LIMITS = ["estimate", "ci_lower", "ci_upper"]
BOOTSTRAP = {"cov_type": "bootstrap", "cov_kwds": {"reps": 60, "seed": 0}}
PLAIN = {"cov_kwds": {"small_sample": False}}


def counts(events, sizes):
    """A trial in which an event is y = 1. Each argument is (treated, control)."""
    y = np.concatenate([np.arange(n) < k for k, n in zip(events, sizes, strict=True)])
    return model(pd.DataFrame({"y": 1 * y, "a": np.repeat([1, 0], sizes)}), "y ~ 1", "a ~ 1")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("scale", "name"), [("ratio", "riskratio"), ("odds", "oddsratio")])
def test_without_covariates_ratios_are_those_of_a_two_by_two_table(scale, name, method):
    table = Table2x2(np.array([[60, 240], [45, 355]]))
    result = counts([60, 45], [300, 400]).fit([], 0, method=method, scale=scale, exceedance=True)
    estimate, log_error = getattr(table, name), getattr(table, f"log_{name}_se")
    expected = [estimate, estimate * log_error, *getattr(table, f"{name}_confint")()]
    row = result.summary_frame().iloc[0]
    assert row[["estimate", "std_err", "ci_lower", "ci_upper"]].tolist() == pytest.approx(expected)
    assert row["pvalue"] == pytest.approx(getattr(table, f"{name}_pvalue")())
    assert result.tvalues.item() == pytest.approx(np.log(estimate) / log_error)
    assert result.params.index.tolist() == [{"ratio": "RR(>0)", "odds": "OR(>0)"}[scale]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "tmle"}, {"target": "overlap"}, {"cov_kwds": {"groups": "site"}}, BOOTSTRAP],
    ids=str,
)
@pytest.mark.parametrize("observed", [lambda y: y**6, np.ceil], ids=["skewed", "counts"])
def test_a_quantile_ratio_is_the_exponential_of_the_effect_on_the_logarithm(observed, options):
    data = draw(300).assign(y=lambda d: observed(d["y"]), site=np.arange(300) % 31)
    ratios = model(data).fit([0.3, 0.5, 0.8], by="s", scale="ratio", **options)
    logs = model(data.assign(y=np.log(data["y"]))).fit([0.3, 0.5, 0.8], by="s", **options)
    for simultaneous in (False, True):
        ours, theirs = (x.summary_frame(0.1, simultaneous) for x in (ratios, logs))
        np.testing.assert_allclose(ours[LIMITS], np.exp(theirs[LIMITS]), rtol=1e-6)
        np.testing.assert_allclose(ours["pvalue"], theirs["pvalue"], rtol=1e-6)
    np.testing.assert_allclose(ratios.bse, ratios.params * logs.bse.to_numpy(), rtol=1e-6)
    for name in ("test_no_effect", "test_constant_effect", "test_heterogeneity"):
        assert getattr(ratios, name)().pvalue == pytest.approx(getattr(logs, name)().pvalue, 1e-5)
    assert ratios.test_no_effect().null == "the QR is 1 at every level"


@pytest.mark.slow
@pytest.mark.parametrize("exceedance", [False, True])
@pytest.mark.parametrize(
    "asked",
    [{"ate": True}, {"ate": True, "scale": "ratio"}, {"win_probability": True, "scale": "odds"}],
    ids=str,
)
def test_covariances_are_those_of_the_derivatives_in_the_rows_weights(asked, exceedance):
    data, options = draw(60), {"quantiles": [], "thresholds": [1, 1.6], "exceedance": exceedance}

    def fitted(weights, **more):
        built = model(data, "y ~ x", "a ~ x", weights=weights)
        return built.fit(method="ipw", **options, **asked, **more)

    derivatives = dense.jacobian(
        lambda logs: fitted(np.exp(logs), cov_type="none").params.to_numpy(), np.zeros(60), 1e-4
    )
    ours = fitted(None, **PLAIN).cov_params()
    np.testing.assert_allclose(ours, derivatives @ derivatives.T, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"method": "tmle"}, BOOTSTRAP], ids=str)
def test_exceedance_mirrors_the_risk(data, options):
    below, above = (
        model(data).fit(0.5, [0.5, 1.5], exceedance=x, **options) for x in (False, True)
    )
    assert above.params.index.tolist() == ["QTE(0.5)", "PTE(>0.5)", "PTE(>1.5)"]
    np.testing.assert_allclose(above.conf_int()[1:], -below.conf_int()[[1, 0]][1:], atol=1e-9)
    np.testing.assert_allclose(above.pvalues, below.pvalues, rtol=1e-6)
    signs = np.array([1, -1, -1])
    np.testing.assert_allclose(above.cov_params(), below.cov_params() * np.outer(signs, signs))
    pd.testing.assert_frame_equal(above.cdf([0.5, 1, 1.5]), below.cdf([0.5, 1, 1.5]))
    assert "chance of more than y: positive" in words(above)


def test_win_odds_are_the_odds_of_the_win_probability(data):
    win, odds = (model(data).fit([], win_probability=True, scale=x) for x in ("difference", "odds"))
    chance, error = win.params.item(), win.bse.item()
    limits = stats.norm.interval(0.95, special.logit(chance), error / (chance * (1 - chance)))
    assert odds.conf_int().loc["WO"].tolist() == pytest.approx(np.exp(limits))


@pytest.mark.parametrize("options", [{}, PLAIN, BOOTSTRAP, {"method": "tmle"}], ids=str)
@pytest.mark.parametrize("scale", ["ratio", "odds"])
def test_a_risk_of_zero_gives_a_one_sided_interval(scale, options):
    with our_warnings():
        none, swapped = (
            counts(events, [200, 200]).fit([], 0, scale=scale, exceedance=True, **options)
            for events in ([0, 20], [20, 0])
        )
    link = np.log if scale == "ratio" else special.logit
    # The control's own reach is joined with that of half an event.
    down, most = (
        link(0.1) - link(proportion_confint(20, 200, method="wilson")[0]),
        1.96 * np.sqrt(2),
    )
    wilson = proportion_confint(0, 200, method="wilson")[1]
    upper = np.exp(link(wilson) - link(0.1) + np.hypot(down, most) - most)
    assert none.summary_frame()[LIMITS].iloc[0].tolist() == pytest.approx([0, 0, upper], rel=0.01)
    assert (1 / swapped.conf_int()).iloc[0].tolist() == pytest.approx([upper, 0], rel=0.01)
    assert none.conf_int(none.pvalues.item())[1].item() == pytest.approx(1, abs=1e-3)
    assert "one-sided" in words(none)
    with refused("is zero, infinite or undefined"):
        none.t_test((np.ones(1), 1))


def test_a_shared_model_gives_no_events_to_an_arm_without_any(data):
    lowest = data["y"][data["a"] == 1].min()
    built, asked = (
        model(data, "y ~ x + a"),
        {"quantiles": [], "thresholds": lowest - 1e-9, "scale": "ratio"},
    )
    assert built.fit(**asked).params.item() == 0
    with pytest.warns(qtecpm.QtecpmWarning, match="comes from the outcome model alone"):
        assert built.fit(**asked, method="or").params.item() > 0
    with pytest.warns(qtecpm.QtecpmWarning, match="tests that a ratio is 0"):
        built.fit(0.5, scale="ratio").t_test("QR(0.5)")


def test_opposite_ends_and_no_events_at_all_have_their_reasons():
    data = pd.DataFrame({"y": np.arange(40), "a": np.arange(40) >= 20})
    with pytest.warns(qtecpm.QtecpmWarning, match=r"in OR\(-1\), so the ratio is 0 / 0"):
        result = model(data, "y ~ 1", "a ~ 1").fit(
            [], [-1, 19, 25], win_probability=True, scale="odds"
        )
    frame = result.summary_frame()[[*LIMITS, "pvalue"]].to_numpy()
    np.testing.assert_equal(frame[0], [np.nan, 0, np.inf, 1])
    assert 0 == frame[1, 0] < frame[1, 2] < 0.1
    assert 3 < frame[3, 1] < 30 < frame[3, 0] == np.inf
    assert "undefined" in words(result)


@pytest.mark.parametrize("options", [{}, BOOTSTRAP], ids=str)
def test_a_quantile_that_could_be_zero_leaves_its_ratio_unbounded(data, options):
    edge = model(data).fit(0.5).quantile(0.47)[0].item()
    costs = data.assign(y=np.where(data["y"] <= edge, 0, data["y"]))
    result = model(costs).fit(0.5, scale="ratio", **options)
    assert (
        0
        < result.conf_int()[0].item()
        < result.params.item()
        < result.conf_int()[1].item()
        == np.inf
    )
    assert 0 < result.bse.item() < 1
    assert "could be zero" in words(result)


@pytest.mark.parametrize(
    "asked",
    [{"ate": True, "scale": "ratio"}, {"quantiles": [], "win_probability": True, "scale": "odds"}],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, BOOTSTRAP], ids=str)
def test_p_values_agree_with_intervals_about_one(asked, options):
    with our_warnings():
        result = model(draw(150, arms=3), "y ~ x", "a ~ x").fit(
            thresholds=[0.5, 1.2], **asked, **options
        )
    for simultaneous in (False, True):
        for alpha in (0.3, 0.1, 0.01):
            frame = result.summary_frame(alpha, simultaneous)
            excludes = (frame["ci_lower"] > 1) | (frame["ci_upper"] < 1)
            assert excludes.tolist() == (frame["pvalue"] < alpha).tolist()


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        (np.abs, {"scale": "odds"}, r"QTE has no counterpart on scale='odds'.*quantiles=\[\]"),
        (np.abs, {"scale": "odds", "quantiles": [], "ate": True}, "ATE has no counterpart"),
        (np.abs, {"scale": "ratio", "win_probability": True}, "WIN has no .* 'difference', 'odds'"),
        (np.abs, {"scale": "log"}, "scale='log' is not known"),
        (np.abs, {"exceedance": True}, "exceedance=True applies only to thresholds"),
        (np.log, {"scale": "ratio"}, r"quantile to be positive, but in QR\(0.1\) .* a=1"),
        (np.floor, {"scale": "ratio", "quantiles": 0.2}, "is 0 for a="),
        (np.negative, {"scale": "ratio", "quantiles": [], "ate": True}, "mean to be positive"),
        (lambda y: pd.qcut(y, 3, list("abc")), {"scale": "ratio"}, "which are categories"),
    ],
)
def test_what_has_no_such_scale_is_refused_by_name(data, outcome, options, message):
    with refused(message):
        model(data.assign(y=outcome(data["y"]))).fit(**options)
