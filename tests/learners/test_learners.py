"""Cross-fitted learners."""

import pickle
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from support import (
    assert_same,
    draw,
    imputations,
    model,
    our_warnings,
    refused,
    with_dropout,
    words,
)

import qtecpm
from qtecpm.learners.smooths import Smooths

ASKED = {"quantiles": [0.3, 0.6], "thresholds": [1.5], "ate": True}
TREE = DecisionTreeRegressor(max_depth=3, max_features=2)
LIGHT = {"outcome": TREE, "propensity": DecisionTreeClassifier(min_samples_leaf=60)}


class Spy(RegressorMixin, BaseEstimator):
    """Keeps what each of its clones was trained on, and what it then predicted."""

    calls = None

    def fit(self, x, y, sample_weight=None):
        self.seen_ = x, y, sample_weight
        self.tree_ = DecisionTreeRegressor(max_depth=3, random_state=0).fit(x, y, sample_weight)
        return self

    def predict(self, x):
        Spy.calls.append((*self.seen_, x, self.tree_.predict(x)))
        return Spy.calls[-1][-1]


class SpyClassifier(ClassifierMixin, BaseEstimator):
    calls = None

    def fit(self, x, y, sample_weight=None):
        self.inner_ = LogisticRegression().fit(x, y, sample_weight)
        return self

    def predict_proba(self, x):
        SpyClassifier.calls.append((x, self.inner_.predict_proba(x)))
        return SpyClassifier.calls[-1][-1]


@pytest.fixture
def spies(monkeypatch):
    for spy in (Spy, SpyClassifier):
        monkeypatch.setattr(spy, "calls", [])
    return {"outcome": Spy(), "propensity": SpyClassifier()}


@pytest.mark.parametrize("pooled", [False, True])
def test_it_is_the_fit_with_the_out_of_fold_predictions_as_columns(spies, pooled):
    data = draw(600, arms=3)
    # The formulas lack x in its own shape, so that the learners have something to add.
    formula = "y ~ cos(x) + C(a)" if pooled else "y ~ cos(x)"
    result = model(data, formula, "a ~ g", weights="w", learner=spies).fit(by="s", **ASKED)
    by_x, scores = data.set_index("x"), special.ndtri((stats.rankdata(data["y"]) - 0.5) / 600)
    for trained, y, weights, new, predicted in Spy.calls:
        assert trained.columns.tolist() == ["x", "g_p", "g_q", "g_r", "a_1", "a_2"]
        rows = by_x.index.get_indexer(trained["x"])
        np.testing.assert_allclose(y, scores[rows])
        np.testing.assert_allclose(weights, data["w"][rows] / data["w"].mean())
        assert not new["x"].isin(trained["x"]).any()
        for arm, own in new.assign(m=predicted).groupby(new["a_1"] + 2 * new["a_2"]):
            by_x.loc[own["x"], f"m{arm:.0f}"] = own["m"].to_numpy()
    for new, chances in SpyClassifier.calls:
        assert new.columns.tolist() == ["x", "g_p", "g_q", "g_r"]
        by_x.loc[new["x"], ["p1", "p2"]] = np.log(chances[:, 1:] / chances[:, :1])
    by_hand = {arm: f"y ~ cos(x) + m{arm}" for arm in range(3)}
    if pooled:
        by_hand = "y ~ cos(x) + C(a) + I((a == 0) * m0 + (a == 1) * m1 + (a == 2) * m2)"
    expected = model(by_x.reset_index(), by_hand, "a ~ g + p1", weights="w")
    expected = expected.fit(by="s", **ASKED)
    assert_same(result, expected)

    found = result.diagnostics().learners
    both = model(by_x.reset_index(), "y ~ 1", "a ~ g + p1 + p2", weights="w").fit().propensity_model
    assert both.params["p2 | a=2"] < 0 == found["slope"].iloc[-1]
    key, rows = ("pooled", data["a"] >= 0) if pooled else (0, data["a"] == 0)
    m, w = np.choose(data["a"], by_x[["m0", "m1", "m2"]].to_numpy().T)[rows], data["w"][rows]
    explained = 1 - np.average((scores[rows] - m) ** 2, weights=w) / np.cov(
        scores[rows], aweights=w, ddof=0
    )
    np.testing.assert_allclose(
        found.iloc[0], [explained, expected.outcome_models[key].params.iloc[-1]], 1e-6
    )
    assert found["slope"].iloc[-2] == pytest.approx(
        expected.propensity_model.params["p1 | a=1"], 1e-6
    )


def test_folds_are_stratified_and_keep_clusters_whole(data, spies):
    data["site"], by_x = np.arange(400) % 40, data.set_index("x")["a"]
    built = model(data, learner={"outcome": spies["outcome"]}, learner_kwds={"folds": 4})
    built.fit()
    counts = np.array(
        [by_x[new["x"].unique()].value_counts().sort_index() for *_, new, _ in Spy.calls]
    )
    assert counts.shape == (4, 2)
    assert np.ptp(counts, axis=0).max() <= 1
    built.fit(0.5, target="treated")
    assert len(Spy.calls) == 4
    built.fit(cov_type="bootstrap", cov_kwds={"groups": "site", "reps": 5, "seed": 0})
    sites = data.set_index("x")["site"]
    assert len(Spy.calls) == 8
    for trained, *_, new, _ in Spy.calls[4:]:
        assert not set(sites[trained["x"]]) & set(sites[new["x"]])


@pytest.mark.slow
def test_the_seed_alone_fixes_the_result_and_nothing_of_the_callers_changes(data):
    forest = RandomForestRegressor(5, max_depth=3)
    before, state = pickle.dumps(forest), np.random.get_state()[1].copy()  # noqa: NPY002

    def fitted(frame=data, **settings):
        return model(
            frame, "y ~ g", learner={"outcome": [forest, TREE]}, learner_kwds=settings
        ).fit([], 1.5)

    first = fitted(seed=1)
    assert_same(fitted(seed=1, n_jobs=2), first, rtol=0)
    assert fitted(seed=2).params.item() != first.params.item()
    assert pickle.dumps(forest) == before
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    assert "outcome: RandomForestRegressor, DecisionTreeRegressor Folds: 5 (seed 1)" in words(first)


@pytest.mark.slow
def test_auto_sees_only_ranks_and_removes_what_the_formulas_miss():
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=1500), rng.choice(["p", "q", "r"], 1500)
    hidden = np.abs(x) * np.where(g == "q", 1.5, 0.7)
    a = rng.random(1500) < special.expit(hidden - 0.8)
    data = pd.DataFrame({"y": 2 * hidden + rng.normal(size=1500), "a": a, "x": x, "g": g})
    asked = {"quantiles": [], "win_probability": True}
    assert model(data).fit(**asked).tvalues.item() > 5
    result = model(data, learner="auto").fit(**asked)
    assert abs(result.tvalues.item()) < 2.5
    assert_same(model(data, "exp(y) ~ x + g", learner="auto").fit(**asked), result, rtol=1e-10)


@pytest.mark.parametrize("binary", [False, True])
def test_smooths_find_a_curve_and_a_surface_among_noise(binary):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(6000, 5)), rng.integers(2, size=6000), np.ones(6000)])
    true = np.sin(2 * x[:, 0]) + np.tanh(x[:, 1] * x[:, 2]) + x[:, 5] * x[:, 3] / 2
    y = (true + rng.logistic(size=6000) > 0) * 1.0 if binary else true + rng.normal(size=6000)
    predicted = Smooths(x[:4000], y[:4000], np.ones(4000), binary).predict(x[4000:])
    assert np.var(predicted - true[4000:]) < (0.15 if binary else 0.06) * true.var()


def test_repeats_add_the_spread_between_splits(data, spies):
    options = {
        "learner": {"outcome": spies["outcome"]},
        "learner_kwds": {"repeats": 3},
        "formula": "y ~ g",
    }
    asked = {**ASKED, "quantiles": [], "win_probability": True}
    result, by_x = model(data, **options).fit(**asked), data.set_index("x")
    for number, (*_, new, predicted) in enumerate(Spy.calls):
        for arm, own in new.assign(m=predicted).groupby("a"):
            by_x.loc[own["x"], f"m{arm:.0f}_{number // 5}"] = own["m"].to_numpy()

    def by_hand(term):
        formulas = {arm: f"y ~ g + {term.format(arm)}" for arm in (0, 1)}
        return model(by_x.reset_index(), formulas).fit(**asked)

    mean, each = (
        by_hand("I(m{0}_0 + m{0}_1 + m{0}_2)"),
        [by_hand(f"m{{0}}_{i}").params for i in range(3)],
    )
    np.testing.assert_allclose(result.params, mean.params, 1e-6)
    np.testing.assert_allclose(
        result.cov_params() - mean.cov_params(), np.cov(each, rowvar=False, ddof=0), 1e-3, 1e-10
    )


BOOTSTRAP = {"cov_type": "bootstrap", "cov_kwds": {"reps": 10, "seed": 0}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frames", "options", "asked"),
    [
        (lambda d: with_dropout(d), {"observed": "~ a + x"}, {"target": "treated", "by": "s"}),
        (lambda d: imputations(d, 2, "xg"), {"learner_kwds": {"repeats": 2}}, {"scale": "ratio"}),
        (lambda d: d, {"learner_kwds": {"repeats": 2}, "outcome_model": "normal"}, BOOTSTRAP),
        (
            lambda d: d.assign(x=d["x"].mask(d.index < 30)),
            {"formula": "y ~ is.na(x)", "propensity": "a ~ g"},
            {},
        ),
    ],
)
def test_it_works_with_the_other_options_and_is_saved_by_name(
    data, frames, options, asked, tmp_path
):
    result = model(frames(data), learner=LIGHT, **options).fit(**ASKED, **asked)
    ends = (
        result.sensitivity([1, 1.001, 2])
        .summary_frame()[["ci_lower", "ci_upper"]]
        .to_numpy()
        .reshape(3, -1, 2)
    )
    np.testing.assert_array_equal(ends[0], result.conf_int())
    assert (np.diff(ends[2]) > 1.3 * np.diff(ends[1])).all()
    result.save(tmp_path / "result")
    loaded = qtecpm.load(tmp_path / "result")
    for read in (lambda x: x.summary(), lambda x: x.diagnostics(), lambda x: x.table()):
        assert "DecisionTreeRegressor" in str(read(loaded))
        assert str(read(loaded)) == str(read(result))
    assert len(loaded.outcome_models[0].params) > 0
    assert ("bootstrap holds those predictions fixed" in words(result)) == (asked is BOOTSTRAP)
    with zipfile.ZipFile(tmp_path / "result") as archive:
        assert not any(b"sklearn" in archive.read(name) for name in archive.namelist())


def test_weights_reach_a_pipeline_and_a_search(data, spies):
    nested = [
        make_pipeline(PolynomialFeatures(1), Spy()),
        GridSearchCV(LinearRegression(), {}, cv=2),
    ]
    result = model(data, "y ~ g", weights="w", learner={"outcome": nested}).fit()
    assert all(np.ptp(weights) > 0 for _, _, weights, *_ in Spy.calls)
    assert "Pipeline(Spy), GridSearchCV" in words(result)
    with refused("new rows do not have"):
        result.outcome_models[0].predict(data[:2])
    assert len(result.outcome_models[0].predict()) == (data["a"] == 0).sum()


class Faulty(RegressorMixin, BaseEstimator):
    def __init__(self, fault=None):
        self.fault = fault

    def fit(self, x, y):
        if self.fault == "raises":
            raise ZeroDivisionError("no luck")
        if self.fault == "warns":
            warnings.warn("did not settle", stacklevel=1)
        return self

    def predict(self, x):
        return np.where(x["x"] > 0, np.nan if self.fault == "nan" else 1.0, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"learner": {"outcome": Faulty("raises")}},
            "Faulty failed in fold 1 with ZeroDivisionError: no luck",
        ),
        ({"learner": {"outcome": Faulty("nan")}}, "outcome learner Faulty predicts NaN"),
        (
            {"learner": {"propensity": DecisionTreeClassifier()}},
            "DecisionTreeClassifier gives a chance of exactly 0 or 1",
        ),
        (
            {"learner": {"outcome": KNeighborsRegressor()}, "weights": "w"},
            "KNeighborsRegressor cannot take the sampling",
        ),
        ({"learner": {"outcome": LogisticRegression()}}, "LogisticRegression is no regressor"),
        ({"learner": {"propensity": TREE}}, "has no predict_proba"),
        ({"learner": {"outcome": LinearRegression}}, r"LinearRegression\(\), with brackets"),
        ({"learner": {"outcome": "forest"}}, "must be 'auto' or an estimator"),
        ({"learner": TREE}, "or a dict such as"),
        ({"learner": {"outcomes": TREE}}, "Did you mean 'outcome'"),
        ({"learner": {}}, "names no learner"),
        ({"learner_kwds": {"folds": 3}}, "no effect without learner"),
        ({"learner": "auto", "learner_kwds": {"folds": 1}}, "folds must be"),
        ({"learner": "auto", "learner_kwds": {"fold": 3}}, "Did you mean 'folds'"),
        (
            {"learner": "auto", "learner_kwds": {"folds": 300}},
            r"a=0 has an outcome in only \d+ rows, too few for folds=300",
        ),
        ({"learner": "auto", "formula": "y ~ 1", "propensity": "a ~ 1"}, "needs covariates"),
        (
            {"learner": LIGHT, "propensity": "a", "propensity_scores": 0.5},
            "no effect beside propensity_scores",
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_what_goes_wrong_is_named(data, options, message):
    with refused(message):
        model(data, **options).fit()


def test_a_learners_warning_is_given_once_and_progress_shown(data, capsys):
    with our_warnings() as messages:
        model(data, learner={"outcome": Faulty("warns")}, learner_kwds={"progress": True}).fit()
    assert messages == ["The outcome learner Faulty gave a warning: did not settle."]
    assert "Learners" in capsys.readouterr().err


def test_without_scikit_learn_it_says_what_to_install(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with refused("pip install scikit-learn"):
        model(data, learner="auto")


def test_a_learner_that_repeats_the_formula_does_not_leak_its_folds(data):
    linear = {"outcome": LinearRegression(), "propensity": LogisticRegression(C=1e6)}
    result = model(data, learner=linear, learner_kwds={"repeats": 20}).fit(**ASKED)
    assert (result.diagnostics().learners["slope"] == 0).all()
    assert_same(result, model(data).fit(**ASKED))


def test_the_choice_of_control_moves_no_fold(data, spies):
    usual, swapped = (model(data, learner=spies, control=x) for x in (0, 1))
    np.testing.assert_allclose(swapped.fit(**ASKED).params, -usual.fit(**ASKED).params, atol=1e-4)
