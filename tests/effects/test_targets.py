"""The overlap population, and any arm as the target."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import METHODS, assert_same, draw, model, our_warnings, refused, words


def propensities(data):
    return smf.mnlogit("a ~ x + g", data).fit(disp=0, tol=1e-12).predict(data).to_numpy()


@pytest.mark.parametrize(("arms", "target"), [(2, "overlap"), (3, "overlap"), (3, 1), (3, 2)])
def test_weighted_and_augmented_means_follow_their_definitions(arms, target):
    data = draw(600, arms=arms)
    chances, y = propensities(data), data["y"].to_numpy()
    h = 1 / (1 / chances).sum(axis=1) if target == "overlap" else chances[:, target]
    population = h if target == "overlap" else (data["a"] == target).to_numpy()
    built, weighted, augmented = model(data, outcome_model="normal"), [], []
    for arm in range(arms):
        w = np.where(data["a"] == arm, h / chances[:, arm], 0)
        mu = smf.ols("y ~ x + g", data[data["a"] == arm]).fit().predict(data).to_numpy()
        weighted.append(w @ y / w.sum())
        augmented.append((population @ mu + w @ (y - mu)) / population.sum())
    for method, means in (("ipw", weighted), ("aipw", augmented)):
        result = built.fit([], ate=True, method=method, target=target)
        np.testing.assert_allclose(result.params, np.subtract(means[1:], means[0]), rtol=1e-6)


def test_overlap_weights_balance_the_propensitys_terms_exactly(data):
    result = model(data).fit(0.5, target="overlap")
    balance = result.diagnostics().balance
    assert balance["before"].abs().max() > 0.3
    assert balance["after"].abs().max() < 1e-8
    assert "Population: overlap" in words(result)


@pytest.mark.parametrize("method", METHODS)
def test_in_a_trial_the_overlap_population_is_everyone(data, method):
    built, options = model(data, propensity="a ~ 1"), {"thresholds": 1.5, "ate": True}
    assert_same(
        built.fit(method=method, target="overlap", **options), built.fit(method=method, **options)
    )


def test_the_overlap_warning_points_to_the_target_that_ends_it():
    data = draw(600)
    built = model(data.assign(x=data["x"] + 2.5 * data["a"]))
    with our_warnings() as messages:
        built.fit(0.5)
    assert "target='overlap'" in messages[0]
    assert built.fit(0.5, target="overlap").bse.item() > 0


def test_a_label_names_an_arm_but_the_keywords_win(data):
    assert_same(model(data).fit(target=1), model(data).fit(target="treated"))
    swapped = model(data.assign(a=data["a"].map({0: "treated", 1: "x"})), control="treated")
    assert_same(swapped.fit(target="treated"), model(data).fit(target="treated"))
    assert_same(swapped.fit(target="x"), model(data).fit(target="treated"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "treated"}, "ambiguous.*target=2"),
        ({"target": 7}, "target=7 is not known.*'overlap'.*0, 1, 2"),
        ({"target": "overlap", "clip": 0.05}, "clip has no effect"),
        ({"target": "overlap", "cov_type": "eif"}, "defines the population"),
    ],
)
def test_targets_that_cannot_be_served_are_refused(options, message):
    with refused(message):
        model(draw(300, arms=3)).fit(**options)
