"""Standard errors, against dense algebra and numerical derivatives."""

import dense
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from support import (
    LINKS,
    METHODS,
    assert_same,
    draw,
    model,
    our_warnings,
    refused,
    slow_but,
    with_dropout,
)

import qtecpm
from qtecpm.effects.estimands import PROBABILITY_EFFECT
from qtecpm.inference.sandwich.density import sheather_jones
from qtecpm.numerics.repeated import Repeated

PLAIN = {"small_sample": False}


@pytest.mark.parametrize("link", LINKS)
def test_sandwich_equals_the_stacked_estimating_equations(link):
    data = draw(80).assign(y=lambda d: (2 * d["y"]).round())
    result = model(data, "y ~ x + a", "a ~ x", link=link).fit([], [2], cov_kwds=PLAIN)
    y, a, x = (data[name].to_numpy() for name in "yax")
    support, codes = np.unique(y, return_inverse=True)

    def equations(theta):
        psi, xi, effect = theta[:2], theta[2:-1], theta[-1]
        chance = special.expit(psi[0] + psi[1] * x)
        scores = dense.jacobian(
            lambda t: dense.cpm_loglikelihoods(t, np.column_stack([x, a]), codes, link), xi
        )
        control, treated = (
            dense.aipw_terms(
                y, a == arm, p, dense.cpm_cdf(xi, np.column_stack([x, 0 * x + arm]), link), support
            )[:, support.searchsorted(2)]
            for arm, p in enumerate([1 - chance, chance])
        )
        return np.column_stack([a - chance, (a - chance) * x, scores, treated - control - effect])

    xi = dense.parameters(result.outcome_models["pooled"])
    theta = np.concatenate([result.propensity_model.params, xi, result.params])
    bread = np.linalg.inv(dense.jacobian(lambda t: equations(t).sum(axis=0), theta, 1e-4))
    assert result.bse.item() == pytest.approx(np.linalg.norm(equations(theta) @ bread[-1]), 1e-4)


def weight_derivatives(data, options, **fit_options):
    """The derivative of every effect in each row's log weight, by refitting everything."""

    def effects(log_weights):
        fitted = model(data, weights=np.exp(log_weights), **options)
        return fitted.fit(cov_type="none", **fit_options).params.to_numpy()

    return dense.jacobian(effects, np.log(data["w"].to_numpy()), 1e-4)


SMOOTH = {"quantiles": [], "thresholds": [1.0, 1.6], "ate": True, "win_probability": True}
OBSERVED = {"observed": "~ a + x"}
CONFIGURATIONS = [
    *((2, {}, {"method": method, "by": "s"}) for method in METHODS),
    *((2, {}, {"method": method, "target": "treated", "clip": 0.35}) for method in METHODS),
    (2, {"formula": "y ~ x * a", "link": "cloglog"}, {"target": "control"}),
    (2, {"outcome_model": "normal", "transform": "log"}, {}),
    (2, {"formula": "y ~ x + a", "outcome_model": "normal"}, {"method": "tmle"}),
    *((2, {}, {"method": method, "target": "overlap", "by": "s"}) for method in METHODS),
    (3, {}, {"clip": 0.2}),
    (3, {}, {"target": "overlap"}),
    (3, {}, {"target": 2}),
    (3, {"formula": "y ~ x + C(a)"}, {"method": "tmle", "target": "control"}),
    *((2, OBSERVED, {"method": method, "by": "s"}) for method in METHODS),
    *((2, OBSERVED, {"method": method, "target": "treated", "clip": 0.35}) for method in METHODS),
    (2, {**OBSERVED, "formula": "y ~ x + a", "outcome_model": "normal"}, {"target": "overlap"}),
    (3, {"observed": "~ x"}, {"method": "tmle", "target": "overlap"}),
    (3, {"observed": "~ 0 + x + w"}, {"target": 2}),
]


@pytest.mark.parametrize(
    ("arms", "options", "fit_options"), slow_but(CONFIGURATIONS, *CONFIGURATIONS[::9]), ids=str
)
def test_influence_is_the_derivative_in_a_rows_weight(arms, options, fit_options):
    data = draw(60, arms=arms).assign(cluster=np.arange(60) % 7)
    if "observed" in options:
        data = with_dropout(data)
    options, fit_options = (
        {"formula": "y ~ x", "propensity": "a ~ x", **options},
        SMOOTH | fit_options,
    )
    with our_warnings():
        derivatives = weight_derivatives(data, options, **fit_options)
        fitted = model(data, weights="w", **options)
        plain = fitted.fit(cov_kwds=PLAIN, **fit_options)
        clustered = fitted.fit(
            cov_type="cluster", cov_kwds={"groups": "cluster", **PLAIN}, **fit_options
        )
    totals = derivatives @ (data["cluster"].to_numpy()[:, None] == np.arange(7))
    # A probability's error is that of the curve before it is made monotone.
    by_group = plain._post_estimation.analysis.counterfactuals.by_group
    smooth = np.ones(len(plain.params), dtype=bool)
    for comparison in plain._table.comparisons(PROBABILITY_EFFECT):
        for arm in comparison.pair(by_group) if fit_options.get("method") != "tmle" else ():
            at = arm.curve.place(comparison.levels)
            smooth[comparison.rows] &= np.abs(arm.unrepaired[at] - arm.curve.cdf[at]) <= 1e-9
    assert smooth.mean() > 0.7
    for result, expected in (
        (plain, derivatives @ derivatives.T),
        (clustered, totals @ totals.T * 7 / 6),
    ):
        ours = result.cov_params().to_numpy()
        np.testing.assert_allclose(ours[smooth][:, smooth], expected[smooth][:, smooth], 1e-4, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ x + g + a"])
@pytest.mark.parametrize("groups", [None, np.arange(6000) % 45])
def test_errors_do_not_depend_on_how_many_effects_are_asked_for(formula, groups):
    """Many effects take the rows in many parts, and few take them at once."""
    built, few = model(draw(6000), formula), [0.6, 1, 2, 3]
    asked = {"by": "s", "ate": True, "cov_kwds": {"groups": groups}}
    alone = built.fit([0.2, 0.5], few, **asked).cov_params()
    among_many = built.fit([0.2, 0.5], [*few, *np.linspace(0.701, 2.9, 100)], **asked).cov_params()
    np.testing.assert_allclose(among_many.loc[alone.index, alone.index], alone, atol=1e-10)


@pytest.mark.slow
def test_errors_are_the_same_when_own_terms_are_too_many_to_keep():
    built, levels = model(draw(40_000)), np.linspace(0.5, 3, 260)
    np.testing.assert_allclose(built.fit([], levels).bse[::50], built.fit([], levels[::50]).bse)


def test_clustered_mean_difference_matches_least_squares(data):
    groups = np.arange(400) % 40
    ours = model(data, "y ~ 1", "a ~ 1").fit([], ate=True, cov_kwds={"groups": groups})
    theirs = smf.ols("y ~ a", data).fit(cov_type="cluster", cov_kwds={"groups": groups}, use_t=True)
    # statsmodels also multiplies the variance by (n - 1) / (n - k).
    error = theirs.bse["a"] * np.sqrt(398 / 399)
    assert ours.bse.item() == pytest.approx(error)
    assert ours.conf_int()[1].item() == pytest.approx(
        theirs.params["a"] + stats.t.ppf(0.975, 39) * error
    )
    assert ours.t_test("ATE = 0").pvalue == pytest.approx(ours.pvalues.item())
    assert ours.wald_test("ATE = 0").pvalue == pytest.approx(ours.pvalues.item())


def test_clusters_stay_aligned_when_rows_are_dropped(data):
    data["site"] = np.where(np.arange(400) == 300, np.nan, np.arange(400) % 35)
    data.loc[:20, "x"] = np.nan
    expected = model(data.dropna()).fit(cov_kwds={"groups": "site"})
    for groups in ("site", data["site"].to_numpy(), data["site"].iloc[::-1]):
        assert_same(model(data).fit(cov_type="cluster", cov_kwds={"groups": groups}), expected)


def test_the_papers_sandwiches_divide_by_their_densities(data):
    fitted, y = model(data, "y ~ 1", "a ~ 1"), data["y"].to_numpy()
    support, variances = np.sort(y), {"sandwich-i": 0, "sandwich-s": 0}
    for arm in (0, 1):
        own = y[data["a"] == arm]
        median = np.quantile(own, 0.5, method="inverted_cdf")
        root_kernel = np.sqrt(
            stats.norm.pdf(support, median, sheather_jones(Repeated.of(np.asarray(y))))
        )
        slope = np.polyfit(support, stats.ecdf(own).cdf.evaluate(support), 1, w=root_kernel)[0]
        smoothed = stats.logistic.pdf(own, median, 1.06 * y.std(ddof=1) * 400**-0.2).mean()
        for name, density in zip(variances, (slope, smoothed), strict=True):
            variances[name] += (own <= median).var() / len(own) / density**2
    for name, variance in variances.items():
        result = fitted.fit(0.5, cov_type=name)
        assert result.bse.item() ** 2 == pytest.approx(variance, rel=1e-6)
        assert np.ptp(result.conf_int().to_numpy()) == pytest.approx(2 * 1.959964 * variance**0.5)
    with refused("no usable density"):
        model(data.assign(y=data["y"] > 3)).fit(0.5, cov_type="sandwich-i")


@pytest.mark.parametrize(
    ("options", "fit_options", "message"),
    [
        (
            {},
            {"method": "or", "cov_type": "eif"},
            "'sandwich', 'cluster', 'bootstrap'.*'aipw', 'tmle'",
        ),
        ({"outcome_model": "quantreg"}, {}, "works with cov_type 'eif', 'bootstrap', 'none'"),
        ({}, {"cov_type": "cluster"}, "needs the clusters"),
        ({}, {"cov_kwds": {"groups": np.zeros(400)}}, "one cluster"),
        ({}, {"cov_kwds": {"reps": 10}}, "does not use"),
    ],
)
def test_pairs_without_a_formula_name_those_that_work(data, options, fit_options, message):
    with refused(message):
        model(data, **options).fit(**fit_options)


def test_few_clusters_warn(data):
    with pytest.warns(qtecpm.QtecpmWarning, match="only 12 clusters"):
        model(data).fit(cov_kwds={"groups": np.arange(400) % 12})
