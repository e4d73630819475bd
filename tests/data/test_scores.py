"""Known propensities."""

import dense
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from scipy import special, stats
from support import METHODS, assert_same, draw, imputations, model, our_warnings, refused, words

import qtecpm

ASKED = {"quantiles": [0.5], "thresholds": [1.5], "ate": True}
PLAIN = {"small_sample": False}


def known(data, scores, **options):
    return model(data, propensity="a", propensity_scores=scores, **options)


@pytest.fixture
def scored(data):
    return data.assign(p=special.expit(0.5 * data["x"] + 0.3 * (data["g"] == "q")))


def test_the_error_has_no_term_for_the_propensity(scored):
    result = known(scored, "p").fit([], ate=True, method="ipw-ht", cov_kwds=PLAIN)
    terms = scored["y"] * np.where(scored["a"], 1 / scored["p"], -1 / (1 - scored["p"]))
    assert result.params.item() == pytest.approx(terms.mean())
    assert result.bse.item() == pytest.approx(terms.std(ddof=0) / 20)
    assert "Propensity: known (p)" in words(result)
    assert "taken as known" in words(result)
    assert result.propensity_model is None


@pytest.mark.slow
@pytest.mark.parametrize("target", ["all", "treated", "overlap"])
def test_the_outcome_model_still_counts(scored, target):
    small = scored[:60]

    def fitted(log_weights, **errors):
        built = known(small, "p", formula="y ~ x", weights=np.exp(log_weights))
        return built.fit([], ate=True, win_probability=True, target=target, **errors)

    derivatives = dense.jacobian(
        lambda w: fitted(w, cov_type="none").params.to_numpy(), np.zeros(60)
    )
    np.testing.assert_allclose(
        fitted(np.zeros(60), cov_kwds=PLAIN).cov_params(), derivatives @ derivatives.T, 1e-4
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("control", [None, 2])
def test_fitted_scores_give_the_fitted_estimates_in_every_form(method, control):
    data = draw(600, arms=3).set_axis(range(1000, 1600))
    expected = model(data, control=control).fit(method=method, **ASKED)
    frame = expected.propensity_model.predict()
    named = data.assign(**{f"p{arm}": frame[arm] for arm in frame})
    for scores in (
        frame,
        frame.sort_index(axis=1).to_numpy(),
        ["p0", "p1", "p2"],
        {2: "p2", 0: frame[0], 1: "p1"},
    ):
        result = known(named, scores, control=control).fit(method=method, **ASKED)
        assert_same(result, expected, ["treated", "control", "estimate"])


def test_one_column_is_the_chance_of_the_arm_that_is_not_the_control(scored):
    expected, p = known(scored, "p").fit(**ASKED), scored["p"]
    for scores in (
        p.to_numpy(),
        p[::-1],
        {0: 1 - p},
        np.column_stack([1 - p, p]),
        pd.DataFrame(p.to_numpy()),
    ):
        assert_same(known(scored, scores).fit(**ASKED), expected)
    np.testing.assert_allclose(
        known(scored, 1 - p, control=1).fit(**ASKED).params, -expected.params
    )
    assert_same(
        known(scored, 0.6).fit(),
        model(scored, propensity="a ~ 1", propensity_scores=np.full(400, 0.6)).fit(),
    )


def test_scores_follow_their_rows(scored, tmp_path):
    gappy = scored.assign(
        x=scored["x"].mask(scored.index < 10), p=scored["p"].mask(scored.index < 5)
    )
    expected = known(scored[10:300], "p").fit(by="s", **ASKED)
    result = known(gappy, gappy["p"].to_numpy(), subset=gappy.index < 300).fit(by="s", **ASKED)
    assert_same(result, expected)
    result.save(tmp_path / "result")
    assert str(qtecpm.load(tmp_path / "result").summary()) == str(result.summary())
    copies = imputations(scored, 2, "p")
    each = [known(copy, "p").fit([], ate=True).params for copy in copies]
    assert known(copies, "p").fit([], ate=True).params.item() == pytest.approx(np.mean(each))
    asked = {"quantiles": [], "ate": True, "method": "ipw"}
    resampled = known(scored, "p").fit(
        cov_type="bootstrap", cov_kwds={"reps": 300, "seed": 0}, **asked
    )
    assert resampled.bse.item() == pytest.approx(known(scored, "p").fit(**asked).bse.item(), 0.12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.mask(p.index == 3, 1), "strictly between 0 and 1, but does not in 1 row"),
        (lambda p: 1 / p, "strictly between 0 and 1"),
        (lambda p: p.mask(p.index == 3), "missing in 1 row"),
        (lambda p: p.to_numpy()[1:], "one value for each of the data's 400 rows"),
        (lambda p: np.column_stack([p, p]), "sum to one"),
        (lambda p: np.column_stack([p, p, p]), "has 3 columns"),
        (lambda p: {5: p}, "not an arm"),
        (lambda p: "q", "not a column"),
    ],
)
def test_bad_scores_are_refused(scored, change, message):
    with refused(message):
        known(scored, change(scored["p"]))


def test_the_treatment_alone_is_named(scored):
    with refused("covariates would be ignored"):
        model(scored, propensity_scores="p")
    with refused("needs the treatment's name"):
        model(scored, propensity=None, propensity_scores="p")
    with refused("needs one for each of its arms"):
        known(draw(400, arms=3), 0.3)


def test_the_other_arms_scores_get_a_warning(scored):
    with our_warnings() as messages:
        known(scored, 1 - scored["p"]).fit()
    assert ["look like the other arm's" in x for x in messages] == [True]


def test_scores_that_contradict_the_arms_sizes_get_a_warning(scored):
    few = scored[(scored["a"] == 0) | (scored.index < 100)]
    with pytest.warns(qtecpm.QtecpmWarning, match="expect 50.0% of the rows to have a=1, but 2"):
        known(few, [0.5, 0.5]).fit(0.5)


@pytest.mark.parametrize("treated", [9_700, 9_760, 9_775, 10_000, 10_225, 10_240])
def test_the_arms_sizes_are_tested_as_by_chi_squared(treated):
    data = pd.DataFrame({"y": np.arange(20_000) % 7, "a": (np.arange(20_000) < treated) * 1})
    with our_warnings() as messages:
        known(data, 0.5, formula="y ~ 1").fit([], ate=True)
    is_off = stats.chisquare([treated, 20_000 - treated]).pvalue < 0.001
    assert ["Sample ratio mismatch" in x for x in messages] == [True] * int(is_off)


def test_the_test_of_the_arms_sizes_allows_for_clusters_and_weights():
    site = np.repeat(np.arange(40), 100)
    data = pd.DataFrame({"y": np.arange(4000) % 7, "site": site, "a": (site < 16) * 1})
    clustered = {"cov_kwds": {"groups": "site"}}

    def is_doubted(data, weights=None, **asked):
        with our_warnings() as messages:
            known(data, 0.5, formula="y ~ 1", weights=weights).fit([], ate=True, **asked)
        return any("Sample ratio mismatch" in x for x in messages)

    assert is_doubted(data) and not is_doubted(data, **clustered)
    assert not is_doubted(data, weights=np.where(data["a"], 1.5, 1))
    assert is_doubted(data.assign(a=(data.index % 100 < 40) * 1), **clustered)


@pytest.mark.parametrize(
    "form",
    [
        lambda p: polars.DataFrame({"treated": p, "control": 1 - p}),
        lambda p: pyarrow.table({"treated": p, "control": 1 - p}),
        lambda p: np.rec.fromarrays([p, 1 - p], names="treated,control"),
        lambda p: pd.DataFrame({"p_treated": p, "p_control": 1 - p}),
        lambda p: pd.DataFrame({"Treated": p, "rest": 1 - p}),
        lambda p: pd.DataFrame({"control": 1 - p}),
        lambda p: pd.Series(1 - p, name="control"),
        lambda p: [pd.Series(p, name="treated"), pd.Series(1 - p, name="control")],
        lambda p: pd.Series(p, name="without_control_variables"),
        lambda p: pd.DataFrame(p),
        lambda p: pd.DataFrame({"p_control": 1 - p}),
    ],
)
def test_scores_that_are_named_for_an_arm_are_that_arms(scored, form):
    data = scored.assign(a=scored["a"].map({0: "control", 1: "treated"}))
    ours = known(data, form(scored["p"].to_numpy())).fit(**ASKED)
    assert_same(ours, known(scored, "p").fit(**ASKED))


@pytest.mark.parametrize(
    "names", [["p_treated", "p_control"], ["p1", "p0"], [".pred_1", ".pred_0"]]
)
def test_names_tell_arms_that_are_numbers(scored, names):
    frame = pd.DataFrame(dict(zip(names, [scored["p"], 1 - scored["p"]], strict=True)))
    assert_same(known(scored, frame).fit(**ASKED), known(scored, "p").fit(**ASKED))
