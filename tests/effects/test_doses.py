"""A continuous dose and a continuous modifier, against dense sums and numerical derivatives."""

import dense
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_same, draw, imputations, model, our_warnings, refused, reloaded, words

import qtecpm
from qtecpm.measures import SD, Mean

DOSES = [4, 10, 20]
PLAIN = {"small_sample": False}


def dosed(n=400, seed=0, shape=lambda dose: dose):
    rng = np.random.default_rng(seed)
    x, s = rng.normal(size=n), rng.integers(2, size=n)
    dose = shape(10 * np.exp((0.5 * x + 0.4 * s + rng.logistic(size=n)) / 3))
    y = np.exp(0.3 * np.log1p(dose) + (0.6 * x + rng.logistic(size=n)) / 4)
    columns = {"y": y, "dose": dose, "x": x, "s": s, "w": rng.integers(1, 4, n) * 1.0}
    return pd.DataFrame(columns).assign(site=np.arange(n) % 30)


def with_doses(data, formula="y ~ rcs(dose, 3) + x", doses=DOSES, **options):
    return qtecpm.qte(formula, data, propensity="dose ~ x + s", doses=doses, **options)


def spline(x, values, mass=None):
    """Natural cubic splines span what rcs does, at the knots that rcs chooses for 400 rows."""
    from scipy.interpolate import CubicSpline

    knots = np.quantile(values[values != mass], [0.05, 0.275, 0.5, 0.725, 0.95])
    each, inside = CubicSpline(knots, np.eye(5), bc_type="natural"), np.clip(x, knots[0], knots[-1])
    columns = each(inside) + each(inside, 1) * (x - inside)[:, None]
    return columns if mass is None else np.column_stack([columns, x == mass])


def smoother(values, weights, point, mass=None):
    z = spline(values, values, mass)
    at = spline(np.array([point], dtype=float), values, mass)
    return (at @ np.linalg.solve(z.T @ (z * weights[:, None]), z.T * weights))[0]


def stabilised(data):
    x, codes = data[["x", "s"]].to_numpy(float), np.unique(data["dose"], return_inverse=True)[1]
    fitted = qtecpm.cpm("dose ~ x + s", data).fit()
    cells = np.diff(dense.cpm_cdf(dense.parameters(fitted), x, "logit"), prepend=0)
    return cells.mean(axis=0)[codes] / cells[np.arange(len(data)), codes]


SHAPES = {
    "smooth": (lambda dose: dose, DOSES, None),
    "heaped": (lambda dose: np.round(dose + 0.5), DOSES, None),
    "zeros": (lambda dose: np.maximum(dose - 9, 0), [0, 4, 10], 0),
}


@pytest.mark.parametrize("method", ["aipw", "ipw", "or"])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_curve_is_the_dense_sum(shape, method):
    change, doses, mass = SHAPES[shape]
    data = dosed(shape=change)
    result = with_doses(data, "y ~ dose + x", doses).fit(0.5, ate=True, method=method)
    outcome, support = qtecpm.cpm("y ~ dose + x", data).fit(), np.unique(data["y"])

    def m(frame):
        x = frame[["dose", "x"]].to_numpy(float)
        return dense.cpm_cdf(dense.parameters(outcome), x, "logit") * (method != "ipw")

    residuals = ((data["y"].to_numpy()[:, None] <= support) - m(data)) * (method != "or")
    means = result.potential_outcomes().query("estimand == 'mean'")["estimate"]
    for place, dose in enumerate(doses):
        local = smoother(data["dose"].to_numpy(), stabilised(data), dose, mass)
        raw = m(data.assign(dose=dose)).mean(axis=0) + local @ residuals
        np.testing.assert_allclose(result.cdf(support).iloc[:, place], dense.as_cdf(raw), atol=1e-6)
        np.testing.assert_allclose(means.iloc[place], np.diff(raw, prepend=0) @ support, rtol=1e-6)


def assert_errors_are_derivatives(estimate, data):
    """In the log weight of each of 30 clusters."""
    moves = dense.influences(
        lambda x: estimate(x, cov_type="none").params, data.set_index("site", drop=False), range(30)
    )
    found = estimate(data, cov_kwds={"groups": "site", **PLAIN}).cov_params()
    np.testing.assert_allclose(found, moves.T @ moves * 30 / 29, rtol=2e-3, atol=1e-8)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ("smooth", {}),
        ("zeros", {"method": "ipw"}),
        pytest.param("heaped", {"by": "s"}, marks=pytest.mark.slow),
        pytest.param("zeros", {"clip": 0.45}, marks=pytest.mark.slow),
        pytest.param("smooth", {"method": "or"}, marks=pytest.mark.slow),
    ],
)
def test_errors_at_doses_are_numerical_derivatives(shape, options):
    change, doses, _ = SHAPES[shape]
    # The mean of an indicator is a risk before the curve's repair.
    asked = {"ate": True, "measures": [Mean(lambda y: y <= 2), SD()], **options}

    def estimate(data, **errors):
        with our_warnings():
            built = with_doses(data.reset_index(drop=True), doses=doses, weights="w")
            return built.fit([], **asked, **errors)

    assert_errors_are_derivatives(estimate, dosed(shape=change))


def test_a_risk_has_the_error_of_an_indicators_mean():
    result = with_doses(dosed()).fit([], 2, measures=Mean(lambda y: y <= 2), cov_kwds=PLAIN)
    np.testing.assert_allclose(result.bse.iloc[:2], result.bse.iloc[2:], rtol=1e-6)


def test_a_dose_of_two_values_is_a_binary_treatment():
    data = draw(300)
    asked = {"quantiles": 0.5, "thresholds": 1.5, "ate": True, "method": "ipw", "cov_kwds": PLAIN}
    assert_same(model(data, "y ~ a + x", doses=[0, 1]).fit(**asked), model(data).fit(**asked))


@pytest.mark.parametrize("method", ["aipw", "ipw", "or"])
def test_a_modifier_of_few_values_gives_its_subgroups(method):
    data = draw(450).assign(v=lambda x: x.index % 3)
    asked = {"quantiles": 0.5, "ate": True, "method": method, "cov_kwds": PLAIN}
    assert_same(model(data).fit(along={"v": [0, 1, 2]}, **asked), model(data).fit(by="v", **asked))


def test_the_effect_along_a_modifier_is_the_smoothed_pseudo_outcome():
    data = draw(400)
    result = model(data, "y ~ 1").fit([], ate=True, along={"x": [-1, 0.5]})
    chance = result.propensity_model.predict(data).to_numpy().reshape(400, -1)[:, -1]
    means = data.groupby("a")["y"].mean()
    residuals = data["y"] - means[data["a"]].to_numpy()
    scores = means[1] - means[0] + residuals * (data["a"] / chance - (1 - data["a"]) / (1 - chance))
    expected = [smoother(data["x"].to_numpy(), np.ones(400), x) @ scores for x in (-1, 0.5)]
    assert [*result.params.index] == ["ATE", "ATE | x=-1", "ATE | x=0.5"]
    np.testing.assert_allclose(result.params.iloc[1:], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        *(pytest.param(x, marks=pytest.mark.slow) for x in ({"target": "overlap"}, {"target": 1})),
    ],
)
def test_errors_along_a_modifier_are_numerical_derivatives(options):
    def estimate(data, **errors):
        built = model(data.reset_index(drop=True), weights="w")
        return built.fit([], ate=True, along={"x": [-0.5, 1]}, **options, **errors)

    assert_errors_are_derivatives(estimate, draw(400).assign(site=np.arange(400) % 30))


def test_a_trend_is_walds_test_of_the_least_squares_slope():
    result = with_doses(dosed(), doses=[10, 4, 20]).fit([], ate=True, cov_kwds=PLAIN)
    for scores, given in (([10, 4, 20], None), ([2, 1, 3], {4: 1, 10: 2, 20: 3})):
        loadings = np.linalg.pinv(np.vander(scores, 2))[0, 1:]
        slope = loadings @ result.params
        test = result.test_trend(scores=given)
        assert test.chi2 == pytest.approx(slope**2 / (loadings @ result.cov_params() @ loadings))
        assert test.pvalue == pytest.approx(stats.chi2.sf(test.chi2, 1))
        assert f"slope is {slope:.4g}" in str(test)


def test_a_trend_along_a_modifier_and_over_ordered_arms():
    data = draw(900, arms=3)
    result = model(data).fit([], ate=True, along={"x": [-1, 0, 1]}, cov_kwds=PLAIN)
    ends = result.t_test([0, 0, -1, 0, 0, 0, 1, 0])
    assert result.test_trend(contrast=1).pvalue == pytest.approx(np.ravel(ends.pvalue)[0])
    assert result.test_trend(by="a").pvalue == pytest.approx(result.pvalues.iloc[1])

    named = data.assign(a=data["a"].map({0: "none", 1: "low", 2: "high"}))
    unordered = model(named, control="none").fit([], ate=True, cov_kwds=PLAIN)
    with refused("how 'high', 'low', 'none' are ordered. Pass scores"):
        unordered.test_trend()
    ordered = named.assign(a=pd.Categorical(named["a"], ["none", "low", "high"], ordered=True))
    expected = model(ordered).fit([], ate=True, cov_kwds=PLAIN).test_trend().pvalue
    assert unordered.test_trend(scores=[2, 1, 0]).pvalue == pytest.approx(expected)
    assert expected == pytest.approx(result.pvalues.iloc[1])
    with refused("scores needs a number for each"):
        unordered.test_trend(scores=[1, 2])
    with refused("needs doses, three or more arms, or a modifier"):
        model(draw(200)).fit().test_trend()


def test_values_that_nearly_coincide_add_nothing_to_the_test_of_heterogeneity():
    built = model(draw(800))
    few, many = (
        built.fit(0.5, along={"x": points}).test_heterogeneity()
        for points in ([-1, 0, 1], [-1, -0.99, 0, 0.999, 1])
    )
    assert (many.comparisons, many.pvalue) == (2, pytest.approx(few.pvalue))
    assert "at every fitted value of x" in many.null


def test_diagnostics_of_a_dose():
    data = dosed()
    found, weights = with_doses(data).fit(0.5).diagnostics(), stabilised(data)
    for name in ("x", "s"):
        after = np.cov(data[name], data["dose"], aweights=weights)
        expected = [data[name].corr(data["dose"]), after[0, 1] / np.sqrt(np.diag(after).prod())]
        np.testing.assert_allclose(found.balance.loc[name].iloc[1:].astype(float), expected, 1e-5)
    local = [smoother(data["dose"].to_numpy(), weights, x) for x in DOSES]
    np.testing.assert_allclose(found.overlap["effective_size"], [1 / (x @ x) for x in local], 1e-5)
    np.testing.assert_allclose(
        found.weights.iloc[0][["mean", "max"]], [weights.mean(), weights.max()], 1e-5
    )
    as_levels = with_doses(data, "y ~ dose + C(s)").fit(0.5).diagnostics().balance
    assert as_levels.iloc[1, 1:].tolist() == pytest.approx(found.balance.loc["s"].iloc[1:].tolist())


def drawn_points(figure):
    return np.concatenate([x.get_xydata() for x in figure.axes[0].lines if len(x.get_xdata()) > 2])


@pytest.mark.parametrize("pooled", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_plots_pass_through_the_fitted_values_also_after_loading(pooled, tmp_path):
    data = imputations(dosed(), 2) if pooled else dosed()
    result = with_doses(data).fit([], ate=True)
    loaded = reloaded(result, tmp_path)
    curve = dict(drawn_points(loaded.plot("dose", simultaneous=True)))
    assert len(curve) > 15
    np.testing.assert_allclose([curve[x] for x in DOSES], result.potential_outcomes()["estimate"])
    assert str(loaded.diagnostics()) == str(result.diagnostics())
    assert str(loaded.baseline_table()) == str(result.baseline_table())

    data = imputations(draw(400), 2) if pooled else draw(400)
    result = model(data).fit(0.5, along={"x": [-1, 1]})
    curve = dict(drawn_points(reloaded(result, tmp_path).plot("along")))
    np.testing.assert_allclose([curve[-1], curve[1]], result.params.iloc[1:])
    with refused("plot.'dose'. needs a continuous dose"):
        result.plot("dose")


def test_a_bare_name_takes_the_quartiles():
    data = qtecpm.datasets.load_nhefs()
    result = qtecpm.qte("wt82_71 ~ age", data, propensity="qsmk ~ age").fit(0.5, along="age")
    assert result.summary_frame()["group"].tolist() == ["overall", "age=33", "age=43", "age=53"]


def test_bad_doses_and_modifiers_are_refused():
    data = dosed()
    with refused("doses has 500, outside the data"):
        with_doses(data, doses=[5, 500])
    with refused("doses needs two or more"):
        with_doses(data, doses=[5])
    with refused("doses="):
        with_doses(data, doses=None)
    with refused("doses needs numbers"):
        with_doses(data.assign(dose=np.where(data["dose"] > 9, "high", "low")), "y ~ x")
    with refused("method='or' would find no effect"):
        with_doses(data, "y ~ x").fit(method="or")
    with refused("along has 9, outside the data"):
        model(draw(200)).fit(along={"x": [0, 9]})
    with refused("along needs numbers"):
        model(draw(200)).fit(along="g")


def test_warnings_of_sparse_values_poor_overlap_and_an_unknown_modifier():
    data = dosed(1000)
    with our_warnings() as said:
        with_doses(data, doses=[10, data["dose"].quantile(0.99)]).fit(0.5)
        steered = data.assign(
            dose=10 + 3 * data["x"] + np.random.default_rng(5).logistic(size=1000) / 2
        )
        with_doses(steered, doses=[8, 13]).fit(0.5)
        model(draw(4000), "y ~ g", "a ~ g").fit(0.5, along="x")
    starts = [" ".join(x.split()[:2]) for x in said]
    assert starts == ["Few rows", "Poor overlap:", "Too few", "The weights"]
    assert "could hardly have had dose=8" in said[1]


def test_the_control_may_be_any_dose():
    result = with_doses(dosed(), control=10).fit(0.5)
    assert [*result.params.index] == ["QTE(0.5) [4 vs 10]", "QTE(0.5) [20 vs 10]"]
    assert "Control: dose=10 " in words(result)


@pytest.mark.parametrize("shape", ["smooth", "heaped"])
@pytest.mark.parametrize(
    "made", [np.log, lambda x: (x - 12) ** 2, lambda x: np.where(x > 9, "b", "a")]
)
def test_a_ready_made_function_of_the_dose_is_refused(made, shape):
    data = dosed(shape=SHAPES[shape][0]).assign(ready=lambda x: made(x["dose"]))
    with refused("'ready' in formula is a function of the dose"):
        with_doses(data, "y ~ dose + ready + x")


def test_a_time_past_the_follow_up_near_a_modifiers_value_warns():
    data = draw(1200).assign(v=np.linspace(0, 1, 1200))
    end = 3.5 - 2.8 * data["v"]
    data = data.assign(event=data["y"] <= end, y=np.minimum(data["y"], end))
    with our_warnings() as said:
        model(data, "Surv(y, event) ~ x + v").fit([], 1.8, along={"v": [0.2, 0.9]})
    (message,) = said
    assert "at time 1.8 near v=0.9 with" in message and "v=0.2" not in message


def test_a_trend_within_a_subgroup_and_a_quantile_at_a_detection_limit():
    result = with_doses(dosed(900), detection_limit=1.3).fit(0.1, 2, by="s", cov_kwds=PLAIN)
    rows = [x for x in result.params.index if x.startswith("PTE") and x.endswith("s=1")]
    slope = np.linalg.pinv(np.vander(DOSES, 2))[0, 1:] @ result.params[rows]
    assert f"slope is {slope:.4g}" in result.test_trend("PTE(2) | s=1").note
    legend = result.plot("dose").axes[0].get_legend()
    assert "at most this (detection limit)" in [x.get_text() for x in legend.get_texts()]


def test_a_quartile_in_a_mass_is_not_rounded_off_it():
    data = draw(1200).assign(v=lambda x: np.maximum(x["x"], -0.123456))
    result = model(data).fit([], ate=True, along="v")
    assert result.params.index[1] == "ATE | v=-0.123456"
