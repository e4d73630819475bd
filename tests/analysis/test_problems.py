"""Bad arguments, problems with a study, and the limits."""

import tracemalloc

import numpy as np
import pytest
from support import draw, fit, model, our_warnings, refused, words

import qtecpm


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ agee"}, "'agee', which is not a column.*Did you mean 'age'"),
        ({"formula": "y ~ cr(np.log(Age), 3)"}, "Did you mean 'age'"),
        ({"formula": "yy ~ x"}, "Did you mean 'y'"),
        ({"formula": "y ~ `my age`"}, "'my age', which is not a column"),
        ({"formula": "y ~ id"}, "'id', which is not a column"),
        ({"formula": "y ~ rsc(x, 3)"}, r"rsc\(\), which is not defined"),
        ({"formula": "y ~ rcs(s, 4)"}, "too few distinct values"),
        ({"formula": "y ~ rcs(x, 2)"}, "3 or more"),
        ({"formula": "y ~ x +"}, "cannot be evaluated"),
        ({"formula": "y ~ x | g"}, "cannot be evaluated"),
        ({"formula": "y ~ np.log(g)"}, r"np.log\(g\) in formula"),
        ({"formula": "y ~ C(g, levels=['p', 'q'])"}, "'r'"),
        ({"formula": "y ~ np.log(s)"}, r"'np.log\(s\)' is infinite"),
        ({"formula": "y ~ np.log(center(x))"}, "undefined"),
        ({"formula": "y ~ I(a - a.mean())"}, "other arms cannot be predicted"),
        ({"formula": "y - x ~ g"}, r"I\(y - x\)"),
        ({"formula": "x + g"}, "formula must be a formula"),
        ({"formula": {0: "y ~ x"}}, "one for each arm"),
        ({"formula": {0: "y ~ x", 1: "w ~ x"}}, "same outcome"),
        ({"formula": {0: "y ~ x", 1: "y ~ a"}}, "treatment 'a' is on the right"),
        ({"propensity": "a ~ x + np.log(y)"}, "outcome 'y' is on the right side of propensity"),
        ({"propensity": None}, "propensity must be a formula"),
        ({"propensity": "age ~ g"}, "from 2 to 20 arms"),
        ({"subset": np.zeros(400, dtype=bool)}, "no complete rows"),
        ({"subset": "x > 0"}, "boolean mask"),
        ({"formula": "y ~ blank"}, "no complete rows.*'blank'"),
        ({"formula": "y ~ endless"}, "'endless' is infinite in 1 row"),
        ({"formula": "endless ~ x"}, "'endless' is infinite"),
        ({"propensity": "one ~ x"}, "'one' has 1 value"),
        ({"propensity": "stray ~ x"}, "'n/a', which looks like a missing"),
        ({"weights": np.logspace(-8, 8, 400)}, "too small beside the others"),
        ({"control": 2}, "arms are 0, 1"),
        ({"link": "logistic"}, "'logit', 'probit', 'cloglog', 'loglog', 'cauchit'"),
        ({"missing": "skip"}, "'drop', 'raise'"),
        ({"weight": "w"}, "Did you mean 'weights'"),
        ({"weights": "x"}, "must not be negative"),
        ({"weights": np.zeros(400)}, "zero or missing in every row"),
        ({"weights": [1, 2]}, "400 rows"),
        ({"transform": "log"}, "no effect on a CPM"),
        ({"outcome_model": "normal", "link": "cloglog"}, "applies only to"),
        ({"outcome_model": "normal", "transform": "log", "formula": "x ~ g"}, "undefined"),
        ({"outcome_model": "normal", "transform": (np.negative, np.negative)}, "must increase"),
        ({"outcome_model": "normal", "transform": (np.log, np.sqrt)}, "does not undo"),
    ],
)
def test_bad_models(data, engine, options, message):
    endless = data["y"].mask(data.index == 0, np.inf)
    data = data.assign(age=data["x"] + 50, blank=np.nan, endless=endless, one=1)
    data["stray"] = data["a"].map({0: "no", 1: "yes"}).mask(data.index == 0, "n/a")
    with refused(message) as caught:
        model(data, **{"propensity": "a ~ g", **options}, engine=engine)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantiles": [0.5, 50]}, "between 0 and 1, but has 50"),
        ({"quantiles": [0]}, "between 0 and 1"),
        ({"quantiles": [np.nan]}, "finite numbers"),
        ({"quantiles": [0.3, 0.1 + 0.2]}, "repeats 0.3"),
        ({"quantiles": []}, "Nothing to estimate"),
        ({"thresholds": [np.inf]}, "finite numbers"),
        ({"thresholds": "high"}, "'high'"),
        ({"method": "dr"}, "'aipw', 'tmle', 'or', 'ipw', 'ipw-ht'"),
        ({"cov_type": "HC1"}, "'sandwich'"),
        ({"cov_kwds": {"group": "g"}}, "Did you mean 'groups'"),
        ({"cov_type": "bootstrap", "cov_kwds": {"reps": 1}}, "reps must be"),
        ({"target": "att"}, "'all', 'treated', 'control'"),
        ({"clip": 0.5}, "between 0 and 0.5"),
        ({"ate": "yes"}, "True or False"),
        ({"by": "ss"}, "Did you mean 's'"),
        ({"by": "a"}, "a=0 has no rows with a=1"),
        ({"quantile": 0.5}, "Did you mean 'quantiles'"),
    ],
)
def test_bad_fits(data, options, message):
    with refused(message):
        model(data).fit(**options)


def test_misuse_of_results_and_the_class(data):
    with refused("no keyword 'level'.*'alpha', 'simultaneous'"):
        fit(data).summary_frame(level=0.9)
    with refused("alpha must be"):
        fit(data).conf_int(95)
    with refused("qtecpm.qte"):
        qtecpm.QTE("y ~ x", data, propensity="a ~ x")
    with refused("too small to square"):
        fit(data.assign(x=data["x"] * 1e-200))


def test_subgroups_that_differ_by_rounding_error_are_one(data):
    data["dose"] = np.where(data["s"] == 1, 1.5, np.where(data["w"] == 1, 0.3, 0.1 + 0.2))
    assert (
        model(data).fit(0.5, by="dose").params.tolist()
        == model(data).fit(0.5, by="s").params.tolist()
    )


def test_a_baseline_may_explain_a_change_score(data):
    assert fit(data, "I(y - x) ~ x").nobs == 400


def test_complete_separation_of_the_treatment_is_an_error(data, engine):
    data["score"] = data["a"] + data["w"] / 10
    with refused("Complete separation .* 'score' .* no effect is identified"):
        fit(data, "y ~ x", "a ~ x + score", engine=engine)


def test_partial_separation_names_the_term(data, engine):
    data["flag"] = (data["a"] == 1) & (data["w"] == 1)
    with our_warnings() as messages:
        result = fit(data, "y ~ x", "a ~ x + flag", engine=engine)
    assert "Separation in the propensity model" in messages[0]
    assert "'flag" in messages[0]
    assert "Poor overlap" in messages[1]
    assert "Warning: Separation" in words(result)


def test_separation_in_the_outcome_model_names_the_term_and_arm(data):
    data["low"] = (data["y"] < 1) & ((data["a"] == 1) | (data["w"] == 1))
    data.loc[(data["a"] == 0) & (data["s"] == 1) & (data["w"] == 2), "low"] = True
    with pytest.warns(qtecpm.QtecpmWarning, match="outcome model for a=1.* 'low'"):
        result = model(data, "y ~ x + low", detection_limit=1).fit(0.8, [1])
    assert np.isfinite(result.conf_int()).all(axis=None)


@pytest.mark.parametrize("level", ["a first level", "z last level"])
def test_a_level_in_one_arm_names_the_level_and_the_remedies(data, engine, level):
    data.loc[data[data["a"] == 0].index[:15], "g"] = level
    fitted = model(data, "y ~ x + g", "a ~ x", engine=engine)
    with refused(f"No row with a=1 has g={level}, .* Merge levels"):
        fitted.fit()
    # None of these needs the treated arm's model at that level.
    fitted.fit(target="treated").diagnostics()
    fitted.fit(method="ipw").diagnostics()
    model(data, "y ~ x + g + a", "a ~ x").fit()


def test_poor_overlap_warns_until_it_is_clipped(data):
    data["a"] = (5 * data["x"] + np.random.default_rng(1).logistic(size=400) > 0).astype(int)
    message = r"extreme in \d+ rows. The effective sample size is \d+ of \d+ for a=0, \d+ of"
    with pytest.warns(qtecpm.QtecpmWarning, match=message) as caught:
        model(data).fit(0.5)
    assert caught[0].filename == __file__
    model(data).fit(0.5, clip=0.05)


def test_tiny_subgroups_and_far_tails_warn(data):
    with pytest.warns(qtecpm.QtecpmWarning, match="too far in the tail for the data: 0.995\\."):
        model(data).fit([0.5, 0.995])
    data.loc[data.groupby("a").head(4).index, "s"] = 2
    with pytest.warns(qtecpm.QtecpmWarning, match="s=2 has 4 rows with a=0"):
        model(data).fit([], [1.5], by="s")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, e: model(d, "y ~ C(patient)", engine=e), r"from C\(patient\).*1,000 columns"),
        (lambda d, e: model(d, "y ~ C(patient % 900):C(patient % 7)", engine=e), "limits"),
        (lambda d, e: model(d, propensity="a ~ name", engine=e), "from name"),
        (lambda d, e: qtecpm.cpm("y ~ cr(x, df=5000)", d, engine=e), "limits"),
        (lambda d, e: model(d, engine=e).fit(by="x"), "limit is 200"),
        (lambda d, e: model(d).fit(np.arange(1, 100) / 100, by="site"), "9,999 effects"),
    ],
)
def test_limits_refuse_before_the_large_array(engine, call, message):
    rows = np.arange(20_000)
    data = draw(20_000).assign(patient=rows, name=[f"p{i}" for i in rows % 6000], site=rows % 100)
    tracemalloc.start()
    with refused(message):
        call(data, engine)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
