"""The CPM on its own."""

import pickle

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import LINKS, draw, refused, words

import qtecpm
from qtecpm.numerics.kernel_sum import kernel_sum
from qtecpm.ordinal import links
from qtecpm.ordinal.information import Information
from qtecpm.ordinal.likelihood import Likelihood


def test_binary_outcome_is_logistic_regression(data):
    y, x = (data["y"] > 1.2).astype(int), data[["x", "s"]]
    ours, theirs = qtecpm.CPM(y, x).fit(), sm.Logit(y, sm.add_constant(x)).fit(disp=0)
    for name in ("params", "bse", "pvalues"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name)[1:], rtol=1e-7)
    for name in ("llf", "llnull", "llr", "llr_pvalue"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-6)
    assert ours.intercepts[0] == pytest.approx(-theirs.params["const"])
    predicted = ours.predict(x, "exceedance", at=0)
    np.testing.assert_allclose(predicted.iloc[:, 1:], theirs.get_prediction().summary_frame())
    assert ours.wald_test("x = 0, s = 0").pvalue == pytest.approx(
        theirs.wald_test("x = 0, s = 0", scalar=True).pvalue, rel=1e-5
    )


@pytest.mark.parametrize("link", LINKS)
def test_few_categories_match_ordered_model(data, link):
    y, x = np.digitize(data["y"], [0.8, 1.2, 2.0]), data[["x", "s"]]
    ours = qtecpm.CPM(y, x, link=link).fit()
    model = OrderedModel(y, x, distr=dense.DISTRIBUTIONS[link])
    theirs = model.fit(model.fit(method="bfgs", disp=0).params, method="newton", disp=0)
    assert ours.llf == pytest.approx(theirs.llf, rel=1e-9)
    np.testing.assert_allclose(ours.params, theirs.params[:2], atol=1e-5)
    np.testing.assert_allclose(ours.bse, theirs.bse[:2], rtol=1e-4)
    cuts = model.transform_threshold_params(theirs.params)[1:-1]
    np.testing.assert_allclose(ours.intercepts, cuts, atol=1e-5)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("values", [6, 30])
def test_score_and_information_match_numerical_derivatives(link, values):
    rng = np.random.default_rng(1)
    codes, x, weights = np.arange(30) * values // 30, rng.normal(size=(30, 2)), rng.random(30) + 1
    theta = np.append(np.linspace(-1.2, 1.2, values - 1), [0.2, -0.1])

    def gradient(theta):
        return dense.jacobian(
            lambda t: weights @ dense.cpm_loglikelihoods(t, x, codes, link), theta
        )

    likelihood = Likelihood(links.LINKS[link], codes, x, weights)
    llf, cells = likelihood.evaluate(theta[:-2], x @ theta[-2:])
    assert llf == pytest.approx(weights @ dense.cpm_loglikelihoods(theta, x, codes, link))
    np.testing.assert_allclose(np.concatenate(likelihood.score(cells)), gradient(theta), atol=1e-5)
    information = Information(likelihood, cells)
    inverse = [np.concatenate(information.solve(e[:-2], e[-2:])[:2]) for e in np.eye(len(theta))]
    hessian = dense.jacobian(gradient, theta, 1e-4)
    np.testing.assert_allclose(np.linalg.inv(inverse), -hessian, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("width", [0.01, 3, 300, 1e7])
def test_kernel_sums_hold_their_accuracy_at_any_width(link, width):
    rng = np.random.default_rng(2)
    targets, sources = width * rng.standard_t(2, 300), width * rng.normal(size=400)
    targets[:100] = sources[:100] + rng.normal(size=100)
    weights, truth = rng.normal(size=400), dense.DISTRIBUTIONS[link]
    for name in ("cdf", "pdf"):
        with np.errstate(over="ignore", under="ignore"):
            exact = getattr(truth, name)(targets[:, None] - sources) @ weights
        fast = kernel_sum(getattr(links.LINKS[link], name), targets, sources, weights)
        assert np.abs(fast - exact).max() < 1e-10 * np.abs(weights).sum()


@pytest.mark.parametrize("link", LINKS)
def test_large_fit_recovers_the_true_slopes(link):
    rng = np.random.default_rng(3)
    x, slopes = rng.normal(size=(20_000, 7)), np.linspace(-1, 2, 7)
    latent = x @ slopes + dense.DISTRIBUTIONS[link].rvs(size=len(x), random_state=rng)
    result = qtecpm.CPM(np.arcsinh(latent), x, link=link).fit()
    assert result.converged
    assert (np.abs(result.params - slopes) < 4 * result.bse).all()
    solution = result._fit.solution
    score = solution.likelihood.score(solution.information.cells)
    assert np.abs(solution.information.solve(*score)[1]).max() < 1e-7


@pytest.mark.parametrize("link", LINKS)
def test_a_gross_outlier_does_not_stop_the_solver(link):
    data = draw(5000)
    data.loc[data["y"].idxmin(), "x"] = 999
    with pytest.warns(qtecpm.QtecpmWarning, match="'x' has 999 in 1 row"):
        assert qtecpm.cpm("y ~ x", data, link=link).fit().converged


@pytest.mark.parametrize("link", LINKS)
def test_predictions_match_the_dense_delta_method(link):
    data = draw(150).assign(y=lambda d: d["y"].round(0))
    result = qtecpm.cpm("y ~ x + s", data, link=link).fit()
    x, (values, codes) = data[["x", "s"]].to_numpy(), np.unique(data["y"], return_inverse=True)
    theta = dense.parameters(result)

    def gradient(theta):
        return dense.jacobian(lambda t: dense.cpm_loglikelihoods(t, x, codes, link).sum(), theta)

    covariance = np.linalg.inv(-dense.jacobian(gradient, theta, 1e-3))
    features = {
        ("cdf", 1.5): lambda t: dense.cpm_cdf(t, x, link)[:, values.searchsorted(1.5) - 1],
        ("mean", None): lambda t: np.diff(dense.cpm_cdf(t, x, link), prepend=0) @ values,
    }
    for (which, at), feature in features.items():
        ours, slope = result.predict(which=which, at=at), dense.jacobian(feature, theta)
        np.testing.assert_allclose(ours["estimate"], feature(theta), rtol=1e-8)
        np.testing.assert_allclose(
            ours["std_err"] ** 2, np.diag(slope @ covariance @ slope.T), 2e-3
        )
    medians = values[(dense.cpm_cdf(theta, x, link) < 0.5).sum(axis=1)]
    np.testing.assert_array_equal(result.predict(which="quantile")["estimate"], medians)


def test_quantile_intervals_cover_the_true_conditional_median():
    covered = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=200)
        result = qtecpm.CPM(np.exp(x + rng.logistic(size=200)), x).fit()
        interval = result.predict([1.0], "quantile").iloc[0]
        covered.append(interval["ci_lower"] <= np.e <= interval["ci_upper"])
    assert 0.90 <= np.mean(covered) <= 0.995


def test_new_rows_use_the_fitted_knots_and_levels(data, engine):
    formula = "y ~ rcs(x, 4) + cr(w + x**2, 3) + g + C(s) + center(w)"
    result = qtecpm.cpm(formula, data, engine=engine).fit()
    some = data[(data["g"] == "r") & (data["s"] == 1)].head(3)
    expected = result.predict(which="cdf", at=[1, 2]).loc[some.index]
    for fitted in (result, pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(fitted.predict(some, "cdf", [1, 2]), expected)
    gap = result.predict(some.assign(x=[np.nan, 0, 1]))["estimate"]
    assert gap.isna().tolist() == [True, False, False]
    with refused("'g' has levels .* 'new'"):
        result.predict(some.assign(g="new"))
    with refused("'x', which is not a column"):
        result.predict(some.drop(columns="x"))


def test_an_empty_cell_cannot_be_predicted(data):
    result = qtecpm.cpm("y ~ g * C(s)", data[(data["g"] != "r") | (data["s"] == 0)]).fit()
    with refused("cannot predict"):
        result.predict(data)


def test_arrays_and_frames_give_the_formula_result(data):
    expected = qtecpm.cpm("y ~ x + s", data).fit()
    with_constant = qtecpm.CPM(data["y"], sm.add_constant(data[["x", "s"]])).fit()
    pd.testing.assert_series_equal(with_constant.params, expected.params)
    assert "collinear with earlier columns: const" in words(with_constant)
    plain = qtecpm.CPM(data["y"].tolist(), data[["x", "s"]].to_numpy()).fit()
    np.testing.assert_allclose(plain.predict([0.3, 1]), expected.predict({"s": 1, "x": 0.3}))
    holed = qtecpm.CPM(data["y"], data[["x", "s"]].mask(data["w"] == 3)).fit()
    assert holed.llf == pytest.approx(qtecpm.cpm("y ~ x + s", data, subset=data["w"] < 3).fit().llf)
    assert qtecpm.CPM(data["y"]).fit().llf == pytest.approx(-400 * np.log(400))


def test_weighted_errors_are_the_sandwich(data):
    data["y"] = (data["y"] > 1.2).astype(int)
    ours = qtecpm.cpm("y ~ x", data, weights="w").fit()
    x = sm.add_constant(data["x"])
    theirs = sm.GLM(data["y"], x, sm.families.Binomial(), var_weights=data["w"]).fit(cov_type="HC0")
    assert ours.bse["x"] == pytest.approx(theirs.bse["x"], rel=1e-6)
    assert list(ours.predict()) == ["estimate"]


def test_says_when_it_does_not_converge(data):
    with pytest.warns(qtecpm.QtecpmWarning, match="did not converge"):
        result = qtecpm.cpm("y ~ x", data).fit(maxiter=1)
    assert not result.converged
    assert "Converged: no" in words(result)


@pytest.mark.parametrize("link", LINKS)
def test_separation_names_the_term(data, link):
    data["top"] = data["y"] > 2.5
    with pytest.warns(qtecpm.QtecpmWarning, match=r"Separation .* by 'top',"):
        assert not qtecpm.cpm("np.minimum(y, 2.5) ~ x + top", data, link=link).fit().converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: qtecpm.CPM(d["y"], d["x"][:5]), "same rows"),
        (lambda d: qtecpm.CPM(d["y"], d["x"][::-1]), "indexes of endog and exog differ"),
        (lambda d: qtecpm.CPM(d["y"], d[["g"]]), "'g' should hold numbers"),
        (lambda d: qtecpm.CPM(d["y"], d["x"] / 0), "'x' is infinite"),
        (lambda d: qtecpm.CPM(d["y"], d["x"], link="log"), "cauchit"),
        (lambda d: qtecpm.CPM("y ~ x", d), "use cpm"),
        (lambda d: qtecpm.cpm("y ~ I(x - x.mean())", d).fit().predict(d[:2]), "other rows"),
        (lambda d: qtecpm.cpm("y ~ x + y", d), "outcome 'y' is on the right"),
        (lambda d: qtecpm.cpm("y ~ x", d).fit(disp=0), "no keyword 'disp'"),
        (lambda d: qtecpm.cpm("y ~ x", d).fit().predict(which="cdf"), "pass at"),
        (lambda d: qtecpm.cpm("y ~ x", d, detection_limit=1).fit().predict(), "not defined"),
    ],
)
def test_bad_input(data, call, message):
    with refused(message):
        call(data)
