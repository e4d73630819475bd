"""Tail means, spread, inequality and utilities."""

import math
import pickle
import zipfile

import dense
import numpy as np
import pandas as pd
import pytest
from support import (
    METHODS,
    assert_same,
    cells,
    draw,
    imputations,
    model,
    our_warnings,
    refused,
    reloaded,
    slow_but,
    words,
)

import qtecpm
from qtecpm.measures import SD, Gini, Mean, Measure, QuantileRange, TrimmedMean

SMOOTH = [TrimmedMean(0.72, 1), TrimmedMean(0.13, 0.81), SD(), Gini(), Mean(np.log)]
RANGE = QuantileRange(0.25, 0.75)
ALL = [*SMOOTH, RANGE]
PLAIN = {"small_sample": False}


def sample_values(y):
    """By their textbook definitions. A hundred copies make each level a whole number of rows."""
    copies, n = np.sort(y.repeat(100)), len(y)
    gini = np.abs(y[:, None] - y).mean() / (2 * y.mean())
    spread = np.ptp(np.quantile(y, [0.25, 0.75], method="inverted_cdf"))
    tails = copies[72 * n :].mean(), copies[13 * n : 81 * n].mean()
    return np.array([*tails, y.std(), gini, np.log(y).mean(), spread])


@pytest.mark.parametrize("method", ["aipw", "or", "ipw", "ipw-ht"])
@pytest.mark.parametrize("digits", [9, 1])
def test_without_covariates_each_is_its_sample_value(method, digits):
    data = draw(500).assign(y=lambda x: x["y"].round(digits) + 1)
    fitted = model(data, "y ~ 1", "a ~ 1")
    control, treated = (sample_values(own.to_numpy()) for _, own in data.groupby("a")["y"])
    with our_warnings():
        frame = fitted.fit([], method=method, measures=ALL).summary_frame()
        ratios = fitted.fit([], method=method, measures=ALL, scale="ratio").params
    np.testing.assert_allclose(frame[["treated", "control"]].T, [treated, control], rtol=1e-8)
    np.testing.assert_allclose(frame["estimate"], treated - control, atol=1e-8)
    np.testing.assert_allclose(ratios, treated / control, rtol=1e-8)


@pytest.mark.parametrize("method", slow_but(["aipw", "or", "ipw"], "aipw"))
def test_errors_are_those_of_numerical_derivatives(method):
    data = draw(70, 3)

    def fitted(frame, **options):
        built = model(frame, "y ~ x", "a ~ x", weights="w")
        return built.fit([], method=method, measures=SMOOTH, **options)

    with our_warnings():
        found = dense.influences(lambda x: fitted(x, cov_type="none").params, data, data.index)
        covariance = fitted(data, cov_kwds=PLAIN).cov_params()
    np.testing.assert_allclose(covariance, found.T @ found, rtol=2e-3, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_mean_of_a_function_is_the_ate_of_the_transformed_outcome(method):
    data = draw(150)
    ours = model(data).fit(
        [], method=method, measures=Mean(np.log), cov_kwds={"small_sample": True}
    )
    logs = model(data.assign(y=np.log(data["y"])))
    assert_same(ours, logs.fit([], method=method, ate=True, cov_kwds={"small_sample": True}))


@pytest.mark.parametrize("options", [{}, {"method": "tmle"}, {"cov_type": "sandwich-i"}], ids=str)
def test_a_range_is_the_difference_of_two_quantile_effects(options):
    result = model(draw(5000)).fit([0.25, 0.75], measures=[RANGE], **options)
    test, label = result.t_test("QTE(0.75) - QTE(0.25)"), "QuantileRange(0.25, 0.75)"
    assert result.params[label] == pytest.approx(test.effect.item())
    assert result.bse[label] == pytest.approx(test.sd.item(), rel=0.03)
    assert result.t_test(f"QTE(0.75) - QTE(0.25) - {label}").sd.item() < 0.1 * test.sd.item()


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_ranges_interval_is_that_of_four_quantiles_pushed_at_random(scale):
    data = draw(1500)
    result = model(data, "y ~ 1", "a ~ 1").fit([], measures=[RANGE], scale=scale, cov_kwds=PLAIN)
    levels, ranges, rng = np.array([0.25, 0.75]), [], np.random.default_rng(0)
    for _, y in data.groupby("a")["y"]:
        covariance = (np.minimum.outer(levels, levels) - np.outer(levels, levels)) / len(y)
        drawn = rng.multivariate_normal(levels, covariance, 100_000)
        ranges.append(np.ptp(np.sort(y)[np.ceil(drawn * len(y)).astype(int) - 1], axis=1))
    pushed = ranges[1] / ranges[0] if scale == "ratio" else ranges[1] - ranges[0]
    limits = np.quantile(pushed, [0.025, 0.975])
    np.testing.assert_allclose(result.conf_int().iloc[0], limits, atol=0.02 * np.ptp(limits))
    own = np.quantile(ranges, [0.025, 0.975], axis=1).T
    ours = result.potential_outcomes()[["ci_lower", "ci_upper"]]
    np.testing.assert_allclose(ours, own, atol=0.03 * np.ptp(own, axis=1).min())


def test_a_range_of_counts_has_whole_limits():
    data = draw(800).assign(y=lambda x: np.floor(3 * x["y"]))
    limits = model(data).fit([], measures=[RANGE]).conf_int().to_numpy()
    assert np.array_equal(limits, limits.round()) and np.ptp(limits) >= 1


def test_heavy_tails_get_satterthwaites_degrees_of_freedom():
    data = draw(600)
    result = model(data, "y ~ 1", "a ~ 1").fit([], measures=[SD()])
    each = [
        ((y - y.mean()) ** 2 - y.var(ddof=0)) / y.std(ddof=0) / len(y)
        for _, y in data.groupby("a")["y"]
    ]
    influences = np.concatenate(each)
    df = 2 * (influences**2).sum() ** 2 / (influences**4).sum()
    assert f"degrees of freedom are {df:.1f} for" in words(result)


def test_they_come_last_in_the_order_given_and_reach_every_output(tmp_path):
    data = draw(2400, arms=3)
    measures = [Gini(), RANGE, Mean(np.sqrt, label="Root")]
    result = model(data).fit(0.5, by="s", ate=True, measures=measures)
    names = ["QTE(0.5)", "ATE", "Gini", "QuantileRange(0.25, 0.75)", "Root"]
    assert result.params.index[:10:2].tolist() == [f"{x} [1 vs 0]" for x in names]
    rows = [row[1] for row in cells(result.table(units="kg"))]
    assert {"Gini index", "Interquartile range (kg)", "Root"} <= {*rows}
    assert "the Gini index, the interquartile range" in result.methods()
    assert {*result.potential_outcomes()["estimand"]} >= {"Gini index", "Root"}
    assert len(result.plot("forest").axes) == 5
    ours = result.test_heterogeneity(estimand="Gini", contrast=1)
    theirs = result.wald_test("Gini [1 vs 0] | s=0 = Gini [1 vs 0] | s=1", scalar=True)
    assert ours.pvalue == pytest.approx(theirs.pvalue, abs=0.01)

    loaded = reloaded(result, tmp_path)
    assert_same(loaded, result)
    assert (words(loaded), str(loaded.table())) == (words(result), str(result.table()))
    assert b"sqrt" not in zipfile.ZipFile(tmp_path / "saved").read("manifest.json")


def test_pooling_follows_rubins_rules_and_reads_a_range_from_the_mean_curves():
    copies = imputations(draw(900), 3, "xy")
    with our_warnings():
        pooled, *each = (
            model(x).fit([0.25, 0.75], measures=ALL, cov_kwds=PLAIN) for x in (copies, *copies)
        )
    estimates, errors = (np.array([getattr(x, name) for x in each]) for name in ("params", "bse"))
    total = (errors**2).mean(axis=0) + 4 / 3 * estimates.var(axis=0, ddof=1)
    np.testing.assert_allclose(pooled.params[2:-1], estimates.mean(axis=0)[2:-1])
    np.testing.assert_allclose(pooled.bse[2:], np.sqrt(total)[2:])
    assert pooled.params.iloc[-1] == pytest.approx(np.diff(pooled.params[:2]).item())
    assert np.ptp(pooled.conf_int().iloc[-1]) > 3.5 * pooled.bse.iloc[-1]


def test_utilities_weigh_the_categories_shares():
    data = draw(600).assign(
        y=lambda x: pd.cut(x["y"], [0, 1, 2, 99], labels=["bad", "fair", "good"])
    )
    utility = Mean({"good": 1, "bad": 0, "fair": 0.7})
    result = model(data).fit([], ["bad", "fair"], measures=[utility], cov_kwds=PLAIN)
    test = result.t_test("-0.7 * PTE(bad) - 0.3 * PTE(fair)")
    assert result.params["Mean(utility)"] == pytest.approx(test.effect.item())
    assert result.bse["Mean(utility)"] == pytest.approx(test.sd.item())


def test_a_function_may_take_one_number_at_a_time_and_is_fixed_at_the_fit():
    copies, power = imputations(draw(300), 2, "y"), [1]
    measures = [
        Mean(math.log),
        Mean(lambda y: np.log(y) * power[0]),
        Mean(lambda y: y if y > 1 else 0),
    ]
    result = model(copies).fit([], measures=measures)
    power[0] = np.nan
    assert result.params.index.tolist() == ["Mean(log)", "Mean(f)", "Mean(f3)"]
    covariance = pickle.loads(pickle.dumps(result)).cov_params().to_numpy()
    np.testing.assert_allclose(covariance[:2, :2], covariance[0, 0])


def test_monotone_ones_have_bounds():
    fitted = model(draw(700))
    measures = [Mean(lambda y: y), Mean(lambda y: -y), TrimmedMean(0.7, 1), TrimmedMean(0, 0.7)]
    frame = fitted.fit([], ate=True, measures=measures).sensitivity(1.5).summary_frame()
    ate, same, opposite, top, rest = frame[["lower", "upper"]].to_numpy()
    np.testing.assert_allclose([same, -opposite[::-1]], [ate, ate])
    # Both parts are read from the envelopes of the mean, but after their repair.
    np.testing.assert_allclose(0.3 * top + 0.7 * rest, ate, atol=0.01)
    for measure in (SD(), Gini(), RANGE, Mean(lambda y: (y - 1) ** 2, label="Bent")):
        with our_warnings(), refused(f"no bounds for {measure.label[:4] or repr(measure)}"):
            fitted.fit([], measures=[measure]).sensitivity(1.5)


def test_inside_the_detection_limits_they_are_those_of_the_whole_outcome():
    data, measures = draw(900), [TrimmedMean(0.3, 1), QuantileRange(0.3, 0.8)]
    limited = model(data, "y ~ 1", "a ~ x", detection_limit=0.5)
    whole = model(data, "y ~ 1", "a ~ x").fit([], method="ipw", measures=measures)
    assert_same(
        limited.fit([], method="ipw", measures=measures), whole, ["estimate", "std_err"], 1e-4
    )
    for measure in (SD(), Gini(), Mean(np.log), TrimmedMean(0, 0.5), QuantileRange(0.05, 0.5)):
        with refused(f"{repr(measure)[:2]}.* needs .* detection limit"):
            limited.fit([], measures=[measure])
    share = limited.fit().cdf(0.5).to_numpy().max()
    with pytest.warns(qtecpm.QtecpmWarning, match="close to a detection limit"):
        limited.fit([], measures=[TrimmedMean(share + 0.005, 1)])


def test_a_censored_time_has_those_that_its_curves_reach():
    data = draw(900).assign(event=lambda x: x["y"] < 2.5, time=lambda x: x["y"].clip(upper=2.5))
    censored, measures = (
        model(data, "Surv(time, event) ~ 1", "a ~ 1"),
        [TrimmedMean(0, 0.6), QuantileRange(0.2, 0.6)],
    )
    whole = model(data, "y ~ 1", "a ~ 1").fit([], measures=measures)
    assert_same(censored.fit([], measures=measures), whole, ["estimate", "std_err"], 1e-4)
    for measure in (SD(), Mean(np.log), TrimmedMean(0.5, 1), QuantileRange(0.1, 0.95)):
        with refused(f"{repr(measure)[:2]}.* needs .* past follow-up"):
            censored.fit([], measures=[measure])


def test_a_few_rows_that_carry_a_measure_are_warned_of():
    data = draw(1000)
    model(data).fit([], measures=ALL)
    with pytest.warns(qtecpm.QtecpmWarning, match="A few rows carry SD with") as caught:
        model(data.assign(y=data["y"] ** 4)).fit([], measures=[SD(), RANGE, Mean(np.log)])
    assert "Range(" not in str(caught[0].message) and "log)" not in str(caught[0].message)


class Variance(Measure):
    def value(self, outcomes, cdf):
        mass = np.diff(cdf, prepend=0)
        return mass @ (outcomes - mass @ outcomes) ** 2


class WithGradient(Variance):
    factor = 1

    def gradient(self, outcomes, cdf):
        return -self.factor * np.diff((outcomes - np.diff(cdf, prepend=0) @ outcomes) ** 2)


def test_a_users_own_measure():
    fitted = model(draw(700))
    result = fitted.fit([], measures=[WithGradient(), SD()], scale="ratio", cov_kwds=PLAIN)
    np.testing.assert_allclose(result.conf_int().iloc[0], result.conf_int().iloc[1] ** 2)
    with refused("Variance has no method gradient.* cov_type='bootstrap'"):
        fitted.fit([], measures=[Variance()])
    bootstrap = {"cov_type": "bootstrap", "cov_kwds": {"reps": 5, "seed": 0}}
    drawn = fitted.fit([], measures=[Variance(), SD()], scale="ratio", **bootstrap).replicates
    np.testing.assert_allclose(drawn["Variance"], drawn["SD"] ** 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"factor": -1}, "not the derivative"),
        ({"factor": 1.3}, "not the derivative"),
        ({"factor": np.nan}, "gradient .* is NaN"),
        ({"factor": "x"}, "failed with TypeError"),
        ({"direction": 1}, "can move the other way"),
        ({"direction": "up"}, "must be 1, -1 or 0"),
        ({"gradient": lambda self, y, cdf: y[2:]}, "must have 199 numbers"),
        ({"value": lambda self, y, cdf: y}, "must be one number"),
    ],
)
def test_a_faulty_measure_is_refused(changes, message):
    with our_warnings(), refused(message):
        model(draw(200)).fit([], measures=[type("Own", (WithGradient,), changes)()])


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        (lambda: [Gini()], "Gini needs outcomes of zero or more.* negative"),
        (lambda: [Mean(np.log)], r"Mean\(log\) is NaN or infinite where 'y' is -"),
        (lambda: [Mean(math.log)], r"Mean\(log\) fails .* ValueError"),
        (lambda: [Mean(np.median)], "one number for each outcome"),
        (lambda: [Mean(lambda y: y - y.mean())], "depends on the other outcomes"),
        (lambda: [Mean({0: 1})], "has no utility for"),
        (lambda: [Mean({0: np.nan})], "finite number"),
        (lambda: [Mean("log")], "needs a function"),
        (lambda: [Mean(abs, label="ATE")], "that of another effect"),
        (lambda: [SD(), SD()], "repeats SD"),
        (lambda: [SD], r"Write SD\("),
        (lambda: ["gini"], "not a measure"),
        (lambda: [TrimmedMean(0.9, 0.1)], "0 <= lower < upper <= 1"),
        (lambda: [TrimmedMean(10, 90)], "0 <= lower < upper <= 1"),
        (lambda: [QuantileRange(0, 1)], "0 < lower < upper < 1"),
    ],
)
def test_bad_input_is_refused_by_name(measures, message):
    with refused(message):
        model(draw(200).assign(y=lambda x: x["y"] - 1)).fit([], measures=measures())


def test_categories_take_only_utilities():
    fitted = model(draw(200).assign(y=lambda x: pd.cut(x["y"], [0, 1, 2, 99], labels=[1, 2, 3])))
    for measure in (*SMOOTH, RANGE):
        with refused("needs numbers, but 'y' has categories"):
            fitted.fit([], measures=[measure])
    with refused("gives a utility to '4'"):
        fitted.fit([], measures=[Mean({1: 0, 2: 0, 3: 1, 4: 1})])


def test_measures_that_would_be_silently_wrong_are_refused():
    data = draw(400)
    with refused("SD needs a curve that ends at 1"):
        model(data).fit([], measures=SD(), method="ipw-ht")
    with refused("averages 1 at every value of 'y'"):
        model(data).fit([], measures=Mean(lambda y: y < 500))
    with refused("beyond the detection limit"):
        model(data, detection_limit=0.5).fit([], measures=TrimmedMean(0.4, 0.6)).sensitivity(2)
    with refused("both name 'w'"):
        model(data, weights="w", freq_weights="w")
