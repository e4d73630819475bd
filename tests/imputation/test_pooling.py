"""Rubin's rules, against R's mice and against separate fits."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import DATA, LINKS, METHODS, assert_same, draw, imputations, model, with_dropout, words

import qtecpm

PLAIN = {"small_sample": False}
FROM_R = json.loads((DATA / "r_mice.json").read_text())


def from_mice():
    long = pd.read_csv(DATA / "r_mice.csv")
    return [frame.set_index(".id") for _, frame in long.groupby(".imp")]


def assert_pooled_as(result, label, expected, link=np.asarray, rtol=1e-8):
    reach = stats.t.ppf(0.975, expected["df"]) * np.sqrt(expected["t"])
    ours = [*link(result.conf_int().loc[label]), result.fraction_missing_information[label]]
    theirs = [expected["qbar"] - reach, expected["qbar"] + reach, expected["fmi"]]
    np.testing.assert_allclose(ours, theirs, rtol)
    pvalue = 2 * stats.t.sf(abs(expected["qbar"]) / np.sqrt(expected["t"]), expected["df"])
    assert result.pvalues[label] == pytest.approx(pvalue, 100 * rtol)


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds"])
def test_effects_match_mice(scale):
    built = model(from_mice(), "y ~ 1", "a ~ 1")
    result = built.fit([], 1.2, ate=scale != "odds", scale=scale, cov_kwds=PLAIN)
    for label in result.params.index:
        link = np.asarray if scale == "difference" else np.log
        assert_pooled_as(result, label, FROM_R["effects"][label], link)


def test_slopes_match_mice_and_orm():
    result = qtecpm.cpm("y ~ a + x + g", from_mice()).fit()
    for label, expected in zip(result.params.index, FROM_R["slopes"], strict=True):
        assert_pooled_as(result, label, expected, rtol=1e-6)
    assert result.t_test("x = 0").pvalue == pytest.approx(result.pvalues["x"])
    assert "Imputations: 5" in words(result)
    assert np.isnan([result.llf, result.llr]).all()


def by_rubin(estimates, covariances):
    between = np.atleast_2d(np.cov(estimates, rowvar=False))
    return np.mean(estimates, 0), np.mean(covariances, 0) + (1 + 1 / len(estimates)) * between


SMOOTH = {"quantiles": [], "thresholds": [1, 1.6], "ate": True, "win_probability": True}
CLUSTERS = {"groups": np.arange(600) % 40}
CASES = [
    *(("x", {}, {"method": method, "by": "s"}) for method in METHODS),
    ("yasg", {}, {"by": "s", "exceedance": True}),
    ("xw", {"weights": "w", "subset": np.arange(600) > 50}, {"target": "treated", "clip": 0.3}),
    ("xa", {"formula": "y ~ x * a"}, {"target": "overlap", "cov_kwds": CLUSTERS}),
    ("x", {"observed": "~ a + x"}, {"cov_kwds": {**CLUSTERS, "strata": np.arange(600) % 4}}),
    ("xy", {"outcome_model": "normal", "transform": (np.log, np.exp)}, {"cov_type": "eif"}),
    ("xy", {}, {"scale": "ratio", "win_probability": False, "cov_kwds": {"small_sample": True}}),
    ("xy", {}, {"scale": "odds", "ate": False, "exceedance": True, "by": "s"}),
    ("xg", {}, {"cov_type": "bootstrap", "cov_kwds": {"reps": 20, "seed": 3, **CLUSTERS}}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("names", "options", "asked"), CASES, ids=lambda x: str(x)[:40])
def test_the_whole_covariance_follows_rubins_rules(names, options, asked):
    data = with_dropout(draw(600)) if "observed" in options else draw(600)
    copies, asked = imputations(data, 3, names), SMOOTH | asked

    def on_link_scale(result):
        if "scale" not in asked:
            return result.params, result.cov_params()
        return np.log(result.params), result.cov_params() / np.outer(result.params, result.params)

    each = [on_link_scale(model(copy, **options).fit(**asked)) for copy in copies]
    pooled = on_link_scale(model(copies, **options).fit(**asked))
    for ours, expected in zip(pooled, by_rubin(*zip(*each, strict=True)), strict=True):
        np.testing.assert_allclose(ours, expected, 1e-6, 1e-12)


def test_each_arms_own_values_follow_them_too():
    copies, asked = imputations(draw(900, arms=3), 4, "xy"), {"thresholds": 1.5, "ate": True}
    each = [model(copy).fit([], **asked).potential_outcomes() for copy in copies]
    centre, total = by_rubin(
        [x["estimate"] for x in each], [np.diag(x["std_err"] ** 2) for x in each]
    )
    ours = model(copies).fit([], **asked).potential_outcomes()
    np.testing.assert_allclose(ours["estimate"], centre)
    np.testing.assert_allclose(ours["std_err"] ** 2, np.diag(total))
    # Wilson's limit for a risk is so many of the errors that it would have at that limit.
    value, upper = ours["estimate"], ours["ci_upper"]
    growth = (upper * (1 - upper) / (value * (1 - value))).where(value < 1, 1)
    assert (upper - value > 1.97 * ours["std_err"] * np.sqrt(growth)).all()


def test_quantiles_are_read_from_the_mean_curve(data):
    copies = [x.assign(y=x["y"] * (1 + i / 50)) for i, x in enumerate(imputations(data, 4))]
    result, support = model(copies).fit([0.3, 0.6]), np.unique([x["y"] for x in copies])
    mean = sum(model(copy).fit().cdf(support) for copy in copies) / 4
    np.testing.assert_allclose(result.cdf(support), mean, atol=1e-12)
    expected = [support[mean[arm].searchsorted([0.3, 0.6])] for arm in (1, 0)]
    np.testing.assert_array_equal(result.summary_frame()[["treated", "control"]].T, expected)


@pytest.mark.slow
@pytest.mark.parametrize("asked", [{}, {"method": "tmle"}, {"cov_type": "sandwich-s"}], ids=str)
def test_a_smooth_quantile_effect_is_near_rubins_rules(asked):
    # Shifting each copy's treated outcomes makes most of the variance lie between them.
    data = draw(20_000)
    copies = [data.assign(y=data["y"] + shift * data["a"]) for shift in (-0.02, 0.005, 0.02)]
    each = [model(copy).fit([0.3, 0.6], **asked) for copy in copies]
    centre, total = by_rubin([x.params for x in each], [x.cov_params() for x in each])
    result = model(copies).fit([0.3, 0.6], **asked)
    np.testing.assert_allclose(result.params, centre, atol=0.003)
    np.testing.assert_allclose(result.cov_params(), total, rtol=0.2)
    assert result.fraction_missing_information.min() > 0.6


def test_a_quantile_ratio_is_the_effect_on_the_logarithm(data):
    copies = imputations(data, 4, "xy")
    ratio, logs = model(copies).fit(scale="ratio"), model(copies, "log(y) ~ x + g").fit()
    np.testing.assert_allclose(np.log(ratio.params), logs.params)
    np.testing.assert_allclose(np.log(ratio.conf_int()), logs.conf_int())


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"method": "tmle", "interpolate": True},
        {"scale": "ratio", "win_probability": False},
        {"cov_type": "sandwich-i"},
        {"cov_type": "bootstrap", "cov_kwds": {"reps": 20, "seed": 0}},
        {"cov_type": "none"},
    ],
    ids=str,
)
def test_identical_copies_give_the_unpooled_result(data, asked):
    asked = SMOOTH | {"quantiles": [0.3, 0.6], "by": "s"} | asked
    with pytest.warns(qtecpm.QtecpmWarning, match="All imputations give the same result"):
        result = model([data] * 3, "y ~ rcs(x, 3) + g").fit(**asked)
    assert_same(result, model(data, "y ~ rcs(x, 3) + g").fit(**asked), rtol=1e-10)
    assert not result.fraction_missing_information.any()


def test_a_risk_of_zero_in_one_imputation_pools_the_risks(data):
    lowest = data["y"].where(data["a"] == 1).nsmallest(3)
    without = data.assign(y=data["y"].mask(data.index.isin(lowest.index), 1))
    built = model([data, without], "y ~ 1", "a ~ 1")
    result, risks = built.fit([], lowest.max(), scale="ratio"), built.fit([], lowest.max())
    treated, control = risks.summary_frame().loc[0, ["treated", "control"]]
    assert treated == pytest.approx(1.5 / data["a"].sum())
    assert result.params.item() == pytest.approx(treated / control)
    assert 0 < result.conf_int()[0].item() < result.params.item() < result.conf_int()[1].item() < 9
    assert "a risk is 0 or 1 in some imputation" in words(result)


def test_predictions_follow_rubins_rules(data):
    copies, new = imputations(data, 4, "xy"), pd.DataFrame({"x": [0.5, np.nan]})
    pooled, each = qtecpm.cpm("y ~ x", copies).fit(), [qtecpm.cpm("y ~ x", x).fit() for x in copies]

    def first_rows(*asked):
        return pd.concat(fit.predict(new, *asked)[:1] for fit in each)

    means, ours = first_rows(), pooled.predict(new)
    centre, total = by_rubin(means[["estimate"]].to_numpy(), means["std_err"] ** 2)
    np.testing.assert_allclose(ours.iloc[0, :2], [centre.item(), np.sqrt(total.item())])
    logits = special.logit(first_rows("exceedance", 1.5)["estimate"])
    above = pooled.predict(new, "exceedance", 1.5)
    assert above["estimate"][0] == pytest.approx(special.expit(logits.mean()))
    median = pooled.predict(new, "quantile")
    values = np.unique([x["y"] for x in copies])
    place = values.searchsorted(median["estimate"][0])
    before, reached = pooled.predict(new[:1], "cdf", values[place - 1 : place + 1])["estimate"]
    assert before < 0.5 <= reached
    for table in (ours, above, median):
        assert table["ci_lower"][0] < table["estimate"][0] < table["ci_upper"][0]
        assert table.loc[1, "estimate":].isna().all()
    alpha = pd.concat([fit.intercepts for fit in each], axis=1).dropna().mean(axis=1)
    pd.testing.assert_series_equal(pooled.intercepts, alpha)


def test_a_discrete_quantile_is_predicted_on_the_outcomes_own_values(data):
    graded = data.assign(y=pd.cut(data["y"], [0, 1, 1.5, 2.5, 99], labels=list("abcd")))
    alone = qtecpm.cpm("y ~ x", graded).fit().predict(data[:50], "quantile", [0.25, 0.9])
    with pytest.warns(qtecpm.QtecpmWarning, match="same result"):
        pooled = qtecpm.cpm("y ~ x", [graded, graded]).fit()
    pd.testing.assert_frame_equal(pooled.predict(data[:50], "quantile", [0.25, 0.9]), alone)


@pytest.mark.parametrize("link", LINKS)
def test_a_cdf_rises_through_values_that_only_some_imputations_have(link):
    data = draw(80)
    ranks = data["y"].rank()
    narrow = data.assign(y=data["y"].mask((ranks <= 9) | (ranks > 70), data["y"].median()))
    copies, new = [data, narrow, data], pd.DataFrame({"x": [-1.5, 0, 2]})
    pooled, values = (
        qtecpm.cpm("y ~ x", copies, link).fit(),
        np.union1d(0, [x["y"] for x in copies]),
    )

    def by_row(fit, column="estimate", which="cdf", at=values):
        return fit.predict(new, which, at)[column].to_numpy().reshape(3, -1)

    cdf = by_row(pooled)
    assert np.diff(cdf).min() >= 0
    assert (by_row(pooled, "ci_lower") <= cdf).all()
    assert (by_row(pooled, "ci_upper") >= cdf).all()
    np.testing.assert_allclose(by_row(pooled, which="exceedance"), 1 - cdf)
    mean = np.mean([by_row(qtecpm.cpm("y ~ x", x, link).fit()) for x in copies], axis=0)
    np.testing.assert_allclose(cdf[:, [0, 1, -2, -1]], mean[:, [0, 1, -2, -1]], atol=1e-12)
    levels = np.linspace(0.002, 0.998, 60)
    expected = [values[row.searchsorted(levels)] for row in cdf]
    np.testing.assert_array_equal(by_row(pooled, which="quantile", at=levels), expected)


def test_a_common_level_that_one_imputation_lacks_gets_the_mean_of_its_chances(data):
    grades = np.digitize(data["y"], [0.7, 1.5])
    copies = [data.assign(y=grades), data.assign(y=np.maximum(grades, 1))]
    pooled, share = qtecpm.cpm("y ~ 1", copies).fit(), (grades == 0).mean() / 2
    assert pooled.predict(data[:1], "cdf", 0)["estimate"].item() == pytest.approx(share)
    found = pooled.predict(data[:1], "quantile", [share - 0.01, share + 0.01])
    assert found["estimate"].tolist() == [0, 1]


def test_the_note_of_an_anova_names_the_tests_that_it_makes(data):
    copies = imputations(data, 5, "xg")
    each, pooled = (
        [qtecpm.cpm("y ~ x + g", x).fit() for x in copies],
        qtecpm.cpm("y ~ x + g", copies).fit(),
    )
    table = pooled.anova()
    assert "1 df has Barnard and Rubin's" in " ".join(str(table).split())
    assert "others are the D1" in " ".join(str(table).split())
    assert table.loc["x", "pvalue"] == pytest.approx(pooled.pvalues["x"], rel=1e-6, abs=0)
    centre, within = (
        np.mean([x.params for x in each], 0),
        np.mean([x.cov_params() for x in each], 0),
    )
    between = np.cov([x.params for x in each], rowvar=False)
    increase, t = 1.2 * np.trace(np.linalg.solve(within, between)) / 3, 3 * 4
    f = centre @ np.linalg.solve(within, centre) / 3 / (1 + increase)
    df = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    np.testing.assert_allclose(table.loc["TOTAL"], [3 * f, 3, stats.f.sf(f, 3, df)], 1e-6)
