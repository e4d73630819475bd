"""Tests of effects and of whole distributions, and the subgroup table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from support import draw, imputations, model, our_warnings, refused, slow_but

import qtecpm
from qtecpm.inference.simultaneous.bands import Family

PLAIN = {"small_sample": False}


def trial(data, **options):
    return model(data, "y ~ 1", "a ~ 1", **options)


def in_words(thing):
    return " ".join(str(thing).split())


def test_a_binary_outcome_gets_the_z_test_of_two_risks():
    data = draw(800).eval("y = 1 * (y > 1.3)")
    by_arm = data.groupby("a")["y"]
    z = np.diff(by_arm.mean()).item() / np.sqrt((by_arm.var(ddof=0) / by_arm.size()).sum())
    result = trial(data).fit(0.5, cov_kwds=PLAIN)
    found = result.test_equal_distributions(), result.test_dominance(0), result.test_dominance(1)
    expected = 2 * stats.norm.sf(z), stats.norm.sf(z), stats.norm.cdf(z)
    np.testing.assert_allclose([x.pvalue for x in found], expected, rtol=1e-6)


@pytest.mark.parametrize("way", [0, 1, -1])
def test_the_p_value_is_that_of_the_least_of_three(way):
    """Against the multinomial covariance, with draws of its own."""
    counts = np.array([[70, 90, 120, 80, 40], [55, 95, 105, 85, 60]])
    data = pd.DataFrame(
        {"a": np.repeat([0, 1], 400), "y": np.repeat([*range(5)] * 2, counts.ravel())}
    )
    cdfs, shares = counts.cumsum(axis=1)[:, :-1] / 400, counts.sum(axis=0) / 800
    covariance = sum(np.minimum.outer(f, f) - np.outer(f, f) for f in cdfs) / 400
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(4), covariance, 200_000)
    gaps = np.vstack([cdfs[1] - cdfs[0], draws])
    against = (lambda x: way * x) if way else np.abs
    statistics = [
        against(gaps / np.sqrt(np.diag(covariance))).max(axis=1),
        against(gaps).max(axis=1),
        against(gaps @ (shares[1:] + shares[:-1])),
    ]
    least = stats.rankdata(-np.array(statistics), axis=1).min(axis=0)
    result = trial(data).fit(0.5, cov_kwds=PLAIN)
    test = result.test_dominance(int(way > 0)) if way else result.test_equal_distributions()
    expected = (least <= least[0]).mean()
    assert test.pvalue == pytest.approx(
        expected, abs=4 * np.sqrt(expected * (1 - expected) / 2**14)
    )


def test_a_one_sided_family_of_independent_tests_is_sidaks():
    draws = np.random.default_rng(0).normal(size=(4, 2**14))
    adjusted = Family(4, draws.max(axis=0), sides=1).adjust(np.array([0.02, 0.6]))
    np.testing.assert_allclose(adjusted, 1 - np.array([0.98, 0.4]) ** 4, atol=0.007)


def test_distribution_tests_depend_on_ranks_alone(data, tmp_path):
    data = data.assign(y=np.minimum(data["y"].round(), 4))
    labels = pd.Categorical.from_codes(data["y"].astype(int), [*"vwxyz"], ordered=True)
    results = [
        model(data).fit(0.5),
        model(data).fit([], 1, scale="odds", exceedance=True, subgroups=["s", "g"]),
        model(data.assign(y=labels)).fit([], win_probability=True),
        model(data, detection_limit=(0, 4)).fit(0.5),
    ]
    results[1].save(tmp_path / "odds")
    tests = [
        (x.test_equal_distributions(), x.test_dominance(0), x.test_dominance(1))
        for x in (*results, qtecpm.load(tmp_path / "odds"))
    ]
    pvalues = np.array([[x.pvalue for x in own] for own in tests])
    np.testing.assert_allclose(pvalues, np.tile(pvalues[0], (5, 1)), rtol=1e-5)
    assert (pvalues[0] < 0.01).tolist() == [True, True, False]
    cdfs = results[0].cdf(range(5))
    widest = (cdfs[1] - cdfs[0]).abs().idxmax()
    assert (tests[0][0].threshold, tests[2][0].threshold) == (widest, "vwxyz"[int(widest)])
    assert (
        f"differ most at {widest:g}: P(y <= {widest:g}) is {cdfs.loc[widest, 1]:.3f}"
        in in_words(tests[0][0])
    )


def test_a_grade_seen_only_in_the_small_arm_counts():
    data = {
        "a": np.repeat([0, 1], [500, 50]),
        "y": np.repeat([0, 1, 0, 1, 2], [250, 250, 25, 18, 7]),
    }
    test = trial(data).fit(0.5).test_equal_distributions()
    assert test.pvalue < 0.001
    assert test.threshold == 1


def test_a_tiny_subgroup_hides_no_interaction(data):
    data = data.assign(y=data["y"] + data["a"] * data["s"])
    data.loc[data.groupby("a").head(3).index, "s"] = 2
    with our_warnings():
        result = trial(data).fit([], ate=True, by="s", method="ipw")
    large = result.t_test("ATE | s=0 = ATE | s=1").pvalue
    assert large < result.test_heterogeneity().pvalue <= 3 * large


def test_crossing_curves_reject_dominance_both_ways():
    rng = np.random.default_rng(0)
    a = rng.integers(2, size=1000)
    result = trial({"y": rng.normal(size=1000) * (1 + a), "a": a}).fit(0.5)
    wide, narrow = result.test_dominance(1), result.test_dominance(0)
    assert max(wide.pvalue, narrow.pvalue) < 1e-4 < result.pvalues.item()
    assert wide.threshold < 0 < narrow.threshold


def test_copies_of_rows_in_clusters_add_nothing(data):
    weak = data.assign(y=data["y"] / 1.15 ** data["a"], person=data.index)
    once = model(weak).fit(0.5).test_equal_distributions().pvalue
    thrice = model(pd.concat([weak] * 3, ignore_index=True))
    clustered = thrice.fit(0.5, cov_kwds={"groups": "person"}).test_equal_distributions().pvalue
    assert clustered == pytest.approx(once, rel=0.3)
    assert thrice.fit(0.5).test_equal_distributions().pvalue < once / 10


@pytest.mark.parametrize("kind", slow_but(["imputations", "bootstrap", "strata"], "imputations"))
def test_tests_hold_with_other_errors_and_after_loading(kind, data, tmp_path):
    options = {
        "bootstrap": {"cov_type": "bootstrap", "cov_kwds": {"reps": 100, "seed": 0}},
        "strata": {"cov_kwds": {"strata": "g"}},
    }
    given = imputations(data, 3, "xs") if kind == "imputations" else data
    result = model(given).fit(0.5, ate=True, subgroups=["s", "g"], **options.get(kind, {}))
    result.save(tmp_path / "result")

    def printed(x):
        tests = x.test_equal_distributions(), x.test_dominance(1), x.test_heterogeneity(by="g")
        return [*map(str, tests), str(x.table())]

    assert printed(qtecpm.load(tmp_path / "result")) == printed(result)
    assert result.test_equal_distributions().pvalue < 0.01 < result.test_dominance(1).pvalue


def test_contrast_picks_among_arms():
    data = draw(900, arms=3)
    data["y"] /= np.exp(0.25 * (data["a"] == 1))
    result = model(data).fit([0.3, 0.7], ate=True)
    for test in (result.test_equal_distributions, result.test_no_effect):
        assert test(contrast="2 vs 0") == test(contrast=2)
        assert max(test(contrast=2).pvalue, test().pvalue) < 0.001 < 0.05 < test(contrast=1).pvalue
    assert result.test_dominance(0).pvalue < 0.001 < result.test_dominance(0, contrast=1).pvalue
    single = result.test_no_effect(estimand="ATE [1 vs 0]")
    assert single.pvalue == pytest.approx(result.pvalues["ATE [1 vs 0]"])
    assert single.null == "ATE is zero, for 1 vs 0"
    for contrast in (0, "2 vs 1", 7):
        with refused("is not among '1 vs 0', '2 vs 0'. .* control and fit again"):
            result.test_equal_distributions(contrast)
    with refused("higher names a=2, but contrast"):
        result.test_dominance(2, contrast=1)


def test_p_for_interaction_is_the_regressions_wald_test():
    data = draw(1500).eval("high = 1 * (y > 1.3)")
    fitted = {
        "ATE": smf.ols("y ~ a * g", data).fit(cov_type="HC0"),
        "RR": smf.poisson("high ~ a * g", data).fit(cov_type="HC0", disp=0),
        "OR": smf.logit("high ~ a * g", data).fit(cov_type="HC0", disp=0),
    }
    asked = {"subgroups": ["s", "g"], "method": "ipw", "cov_kwds": PLAIN, "exceedance": True}
    for (name, regression), scale in zip(
        fitted.items(), ["difference", "ratio", "odds"], strict=True
    ):
        expected = regression.wald_test("a:g[T.q] = 0, a:g[T.r] = 0", scalar=True)
        for control in (0, 1):
            with our_warnings():
                result = trial(data, control=control).fit(
                    [], 1.3, ate=name == "ATE", scale=scale, **asked
                )
            test = result.test_heterogeneity(estimand=name, by="g")
            assert (test.chi2, test.pvalue, test.comparisons) == pytest.approx(
                (expected.statistic, expected.pvalue, 2), rel=1e-5
            )
    assert str(test).endswith(f"of g. Wald chi2 = {test.chi2:.2f} on 2 df, p = {test.pvalue:.3g}")


def test_with_clusters_it_is_wald_tests_f(data):
    result = model(data).fit([], ate=True, by="g", cov_kwds={"groups": data.index % 40})
    joint = result.wald_test("ATE | g=p = ATE | g=q, ATE | g=p = ATE | g=r")
    assert result.test_heterogeneity().pvalue == pytest.approx(joint.pvalue)
    assert f"F = {joint.statistic:.2f} on 2 and" in repr(joint)
    assert repr(joint).removeprefix("Wald test: ") in str(result.test_heterogeneity())
    assert "np." not in repr(joint)


def test_a_subgroup_without_events_does_not_invent_an_interaction():
    sizes = [40, 160, 20, 180, 0, 12, 1, 11]
    cells = pd.DataFrame({"s": [0] * 4 + [1] * 4, "a": [1, 1, 0, 0] * 2, "y": [1, 0] * 4})
    data = cells.loc[cells.index.repeat(sizes)]
    for scale in ("ratio", "odds"):
        test = trial(data).fit([], 0, by="s", exceedance=True, scale=scale).test_heterogeneity()
        assert test.chi2 is None
        assert 0.1 < test.pvalue < 1
    data = cells.loc[cells.index.repeat([40, 160, 20, 180, 0, 200, 40, 160])]
    assert (
        trial(data).fit([], 0, by="s", exceedance=True, scale="ratio").test_heterogeneity().pvalue
        < 1e-4
    )


def test_proportional_odds_is_a_constant_odds_ratio():
    rng = np.random.default_rng(0)
    a, noise = rng.integers(2, size=5000), rng.logistic(size=5000)

    def pvalue(y, scale):
        result = trial({"y": y.round(), "a": a}).fit([], [-2, 0, 2], scale=scale)
        return result.test_constant_effect(estimand="PTE").pvalue

    assert pvalue(a + noise, "odds") > 0.05
    assert max(pvalue(a + noise, "difference"), pvalue((1 + a) * noise, "odds")) < 1e-4


def test_a_test_of_quantiles_rejects_where_the_band_does():
    for seed in range(5):
        result = model(draw(300, seed)).fit([0.25, 0.5, 0.75])
        band = result.summary_frame(simultaneous=True)["pvalue"].min()
        assert result.test_no_effect().pvalue <= band * (1 + 1e-9)


@pytest.mark.parametrize("options", [{}, {"method": "tmle", "target": "treated"}])
def test_subgroups_are_those_of_by_in_turn(data, options):
    asked = {"quantiles": 0.5, "thresholds": 1.5, "ate": True, **options}
    result = model(data).fit(subgroups=["s", "g"], **asked)
    first, second = (model(data).fit(by=name, **asked) for name in "sg")
    expected = pd.concat([first.summary_frame(), second.summary_frame()[3:]], ignore_index=True)
    pd.testing.assert_frame_equal(result.summary_frame(), expected, rtol=1e-9)
    assert result.test_heterogeneity(by="g").pvalue == pytest.approx(
        second.test_heterogeneity().pvalue
    )
    assert result.test_no_effect(by="s").pvalue == pytest.approx(
        first.test_no_effect(by="s").pvalue
    )
    assert "g=q | s=0" in result.diagnostics().subgroup_balance.index
    assert "g=q | g=q" not in result.diagnostics().subgroup_balance.index


def test_overlapping_subgroups_covary_by_their_shared_rows(data):
    with our_warnings():
        result = trial(data).fit([], ate=True, subgroups=["s", "g"], method="ipw", cov_kwds=PLAIN)

    def influence(rows):
        y = data["y"][rows].groupby(data["a"])
        own = (data["y"] - y.transform("mean")) / y.transform("size") * (2 * data["a"] - 1)
        return own.fillna(0)

    expected = influence(data["s"] == 1) @ influence(data["g"] == "q")
    assert result.cov_params().loc["ATE | s=1", "ATE | g=q"] == pytest.approx(expected)


def test_the_table_and_the_forest_plot_go_by_variable(data):
    result = model(data).fit(0.5, ate=True, subgroups=["s", "g"])
    pvalues = [
        f"{result.test_heterogeneity(estimand=name, by=by).pvalue:.3f}"
        for by in "sg"
        for name in ("QTE", "ATE")
    ]
    (table,) = result.table(labels={"g": "Grade", "s=1": "Men"})._document().parts
    sections = dict(table.sections()[1:])
    assert [*sections] == ["s; Median", "s; Mean", "Grade; Median", "Grade; Mean"]
    assert [[row.cells[-1].text for row in own] for own in sections.values()] == [
        [p] + [""] * others for p, others in zip(pvalues, [1, 1, 2, 2], strict=True)
    ]
    men, sizes = sections["s; Mean"][1], data["a"][data["s"] == 1].value_counts()
    assert men.label == f"Men (n = {sizes[1]} vs {sizes[0]})"
    assert men.cells[2].text.startswith(f"{result.params['ATE | s=1']:.2f}")
    ax = result.plot("forest", effects="ATE").axes[0]
    ticks = [x.get_text() for x in ax.get_yticklabels()]
    assert ticks == ["Mean", "Overall", "s", "s=0", "s=1", "g", "g=p", "g=q", "g=r"]
    asides = [x.get_text() for x in ax.texts if "interaction" in x.get_text()]
    assert asides == [f"p for interaction = {p}" for p in pvalues[1::2]]

    crossed, bare = model(data).fit(0.5, by="s"), model(data).fit(subgroups="s", cov_type="none")
    assert pvalues[0] in str(crossed.table(interaction=True))
    for table in (crossed.table(), result.table(interaction=False), bare.table()):
        assert "interaction" not in str(table)


def test_ties_are_explained(data):
    counts = model(data.assign(y=data["y"].round())).fit([0.25, 0.5], by="s")
    assert "little power at QTE(0.25)" in in_words(counts.test_no_effect())
    assert "test_equal_distributions()" in str(counts.test_no_effect())
    assert "estimand='WIN'" in str(counts.test_heterogeneity())
    assert "whole step can have p = 1" in in_words(counts.table())
    smooth = model(data).fit([0.25, 0.5])
    assert not smooth.test_no_effect().note
    assert "whole step" not in in_words(smooth.table())


def test_a_test_that_cannot_be_made_says_how_to_refit(data):
    plain, crossed = model(data).fit(0.5, ate=True), model(data).fit(0.5, by=["s", "g"])
    bare = model(data).fit(cov_type="none")
    for pattern, call in {
        "needs subgroups. Fit again with by or subgroups": plain.test_heterogeneity,
        "interaction=True needs subgroups": lambda: plain.table(interaction=True),
        "which has 'QTE', 'ATE'.* win_probability": lambda: plain.test_no_effect(estimand="WIN"),
        "2 or more quantiles or thresholds": lambda: plain.test_constant_effect(estimand="ATE"),
        r"crossed. Fit again with subgroups=\['s'\]": lambda: crossed.test_heterogeneity(by="s"),
        "by must be the name": lambda: crossed.test_no_effect(by=data["g"]),
        "scale='ratio'": lambda: plain.test_no_effect(estimand="MR"),
        "higher names 2": lambda: plain.test_dominance(2),
        "needs standard errors": bare.test_equal_distributions,
        "Pass only one": lambda: model(data).fit(by="s", subgroups="g"),
        "subgroups repeats s": lambda: model(data).fit(subgroups=["s", "s"]),
        r"interaction applies to plot\('forest'\)": lambda: plain.plot("qte", interaction=True),
    }.items():
        with refused(pattern):
            call()


def test_contrasts_are_labelled_by_their_equations(data):
    result = model(data.assign(s=data["s"].map({0: "<b>", 1: "n"}))).fit([0.1, 0.9], by="s")
    test = result.t_test("QTE(0.9) = 2 * QTE(0.1) + 0.5, QTE(0.1) | s=<b> = 0")
    labels = ["QTE(0.9) - 2 * QTE(0.1) = 0.5", "QTE(0.1) | s=<b> = 0"]
    assert test.summary_frame().index.tolist() == labels
    assert all(label in str(test) for label in labels)
    assert "<b>" not in test.summary().as_html()


def test_comparing_ratios_on_their_raw_scale_warns(data):
    result = model(data).fit([], 1.5, by="s", scale="ratio")
    with our_warnings() as messages:
        result.wald_test("RR(1.5) | s=0 = 1, RR(1.5) | s=1 = 1")
        result.wald_test("RR(1.5) | s=0 = RR(1.5) | s=1")
    assert ["raw scale" in x and "test_heterogeneity()" in x for x in messages] == [True]


@pytest.mark.parametrize("seed", range(8))
def test_errors_that_cancel_in_the_mean_still_give_a_p_value(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": np.arange(300) % 2, "a": rng.integers(2, size=300)})
    with our_warnings():
        result = model(data.assign(y=data["x"] + 0.2 * data["a"]), "y ~ x", "a ~ 1").fit(0.5)
        assert result.test_equal_distributions().pvalue < 1e-6
