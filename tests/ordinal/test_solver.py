"""The CPM's likelihood and solver."""

import dense
import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import LINKS, draw

import qtecpm
from qtecpm.numerics.newton import Stop
from qtecpm.ordinal import links
from qtecpm.ordinal.information import Information
from qtecpm.ordinal.likelihood import Likelihood
from qtecpm.ordinal.solver import solve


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
def test_large_fit_recovers_the_true_slopes(link):
    rng = np.random.default_rng(3)
    x, slopes = rng.normal(size=(20_000, 7)), np.linspace(-1, 2, 7)
    latent = x @ slopes + dense.DISTRIBUTIONS[link].rvs(size=len(x), random_state=rng)
    result = qtecpm.CPM(np.arcsinh(latent), x, link=link).fit()
    assert result.converged
    assert (np.abs(result.params - slopes) < 4 * result.bse).all()
    solution = result._fitted.fit.solution
    score = solution.likelihood.score(solution.information.cells)
    assert np.abs(solution.information.solve(*score)[1]).max() < 1e-7


@pytest.mark.parametrize("link", LINKS)
def test_a_gross_outlier_does_not_stop_the_solver(link):
    data = draw(5000)
    data.loc[data["y"].idxmin(), "x"] = 999
    with pytest.warns(qtecpm.QtecpmWarning, match="'x' has 999 in 1 row"):
        assert qtecpm.cpm("y ~ x", data, link=link).fit().converged


def test_a_level_whose_one_row_starts_far_out_is_brought_back():
    rows = np.arange(1000)
    likelihood = Likelihood(links.LINKS["logit"], rows, (rows == 500)[:, None] * 1.0, np.ones(1000))
    best = solve(likelihood)
    again = solve(likelihood, (best.alpha, np.array([35.0])))
    assert again.stop is best.stop is Stop.CONVERGED
    assert again.beta == pytest.approx(best.beta, abs=1e-6)
