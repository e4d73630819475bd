"""Frequency weights give what the repeated rows do. The tests of combinations try each option."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import assert_same, draw, imputations, model, our_warnings, refused, words

import qtecpm
from qtecpm.numerics.repeated import Repeated


def both(rows=120):
    data = draw(rows).assign(n=lambda x: (x["x"] > 0) * 4 + x["w"] - 1, site=lambda x: x.index % 35)
    return data, data.loc[data.index.repeat(data["n"])].reset_index(drop=True)


@pytest.mark.parametrize(
    "terms",
    [
        "rcs(x, 4)",
        "ns(x, 3) + C(g)",
        "bs(x, df=5)",
        "poly(x, 2) + scale(w)",
        "I(x > median(x)) + I((x - mean(x, 0.1)) / sd(x)) + I(x**2 / IQR(x) / var(x))",
        "cut(x, quantile(x, c(0.1, 0.5, 1)))",
        "cr(x, df=3) + np.sin(x)",
    ],
)
@pytest.mark.parametrize(
    "cov", [{}, {"cov_type": "HC0"}, {"cov_kwds": {"groups": "site"}}], ids=str
)
def test_a_cpm_is_that_of_the_repeated_rows(terms, cov):
    data, repeated = both()
    with our_warnings():
        ours = qtecpm.cpm(f"y ~ {terms}", data, freq_weights="n").fit(**cov)
        theirs = qtecpm.cpm(f"y ~ {terms}", repeated).fit(**cov)
    for name in ("params", "bse", "nobs", "llf", "llr", "bic", "indexes", "intercepts"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6, atol=1e-8)
    new = data[data["x"] > 0][:3]
    for read in (lambda x: x.predict(new), lambda x: x.predict(new, "cdf", 1), lambda x: x.anova()):
        np.testing.assert_allclose(read(ours), read(theirs), rtol=1e-5, atol=1e-8)
    assert f"Rows dropped: {len(repeated) - theirs.nobs}" in words(ours)


@pytest.mark.parametrize(("left", "link"), [("y", "logit"), ("Surv(y, w > 1)", "cloglog")])
def test_so_are_its_typical_values_and_plots(left, link):
    data, repeated = both(200)
    ours = qtecpm.cpm(f"{left} ~ x + g", data, link, freq_weights=data["n"].to_numpy()).fit()
    theirs = qtecpm.cpm(f"{left} ~ x + g", repeated, link).fit()
    pd.testing.assert_frame_equal(ours.effect_sizes(), theirs.effect_sizes(), rtol=1e-6)
    for kind in ("effect", "residuals", "parallel"):
        drawn = [x.plot(kind, "x").axes[0] for x in (ours, theirs)]
        bands = [np.vstack([p.vertices for p in ax.collections[0].get_paths()]) for ax in drawn]
        np.testing.assert_allclose(*bands, rtol=1e-5, atol=1e-7)


def test_a_binary_outcome_matches_statsmodels():
    data = both()[0].query("n > 0")
    y, x = (data["y"] > 1.2).astype(int), data[["x", "a"]]
    ours = qtecpm.CPM(y, x, freq_weights=data["n"]).fit()
    theirs = sm.GLM(y, sm.add_constant(x), sm.families.Binomial(), freq_weights=data["n"]).fit()
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params[1:], theirs.bse[1:]], 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["sandwich", "bootstrap"])
def test_a_table_of_a_billion_costs_no_more_than_its_rows(cov_type):
    counts = np.array([480_000_000, 20_000_000, 479_900_000, 20_100_000])
    table = pd.DataFrame({"a": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": counts})
    resampling = {"reps": 400, "seed": 0} if cov_type == "bootstrap" else {}
    tracemalloc.start()
    built = model(table, "y ~ 1", "a", propensity_scores=0.5, freq_weights="n")
    result = built.fit([], ate=True, cov_type=cov_type, cov_kwds=resampling)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    risks = counts[1::2] / 5e8
    assert (result.nobs, result.params.item()) == (10**9, pytest.approx(np.diff(risks).item()))
    error = np.sqrt((risks * (1 - risks)).sum() / 5e8)
    assert result.bse.item() == pytest.approx(error, rel=0.1 if resampling else 1e-6)
    assert peak < 5e7


@pytest.mark.slow
def test_a_surveys_bootstrap_draws_the_copies_within_strata():
    data = both(300)[0]
    built = model(data, freq_weights="n", subset=data["g"] != "p")
    asked = {"quantiles": [], "thresholds": 1.5}
    drawn = built.fit(
        **asked, cov_type="bootstrap", cov_kwds={"strata": "s", "reps": 400, "seed": 0}
    )
    assert drawn.bse.item() == pytest.approx(
        built.fit(**asked, cov_kwds={"strata": "s"}).bse.item(), rel=0.12
    )


def test_rows_outside_a_subset_or_without_a_value_count_as_often():
    data = both(300)[0]
    data.loc[:20, "x"] = np.nan
    repeated = data.loc[data.index.repeat(data["n"])].reset_index(drop=True)
    ours, theirs = (
        model(x, subset=x["g"] != "p", **more).fit(0.5, ate=True, cov_kwds={"strata": "s"})
        for x, more in ((data, {"freq_weights": "n"}), (repeated, {}))
    )
    assert_same(ours, theirs)
    assert (ours.methods(), str(ours.table())) == (theirs.methods(), str(theirs.table()))


@pytest.mark.parametrize("kind", range(1, 10))
def test_quantiles_are_numpys(kind):
    names = "inverted_cdf averaged_inverted_cdf closest_observation interpolated_inverted_cdf"
    method = f"{names} hazen weibull linear median_unbiased normal_unbiased".split()[kind - 1]
    values, counts, levels = (
        np.array([3.0, 1, 8, 4]),
        np.array([2, 3, 1, 2]),
        np.arange(0, 41, 2) / 40,
    )
    expected = np.quantile(values.repeat(counts), levels, method=method)
    np.testing.assert_allclose(Repeated.of(values, counts).quantile(levels, kind), expected)


@pytest.mark.parametrize(
    ("count", "message"),
    [(-1, "'n' is negative in 1 row"), (1.5, "'n' is not whole"), (np.inf, "'n'"), (1e12, "limit")],
)
def test_a_bad_count_is_refused(count, message):
    data = both()[0].astype({"n": float})
    data.loc[3, "n"] = count
    for build in (model, lambda x, **more: qtecpm.cpm("y ~ x", x, **more)):
        with refused(message):
            build(data, freq_weights="n")


@pytest.mark.parametrize(
    "formula",
    ["y ~ center(x)", "y ~ I(x - x.mean())", "I(y > y.median()) ~ x", "y ~ I(x - mean(x[s == 1]))"],
)
def test_a_term_that_cannot_be_told_the_counts_is_refused(formula):
    with refused("freq_weights"):
        qtecpm.cpm(formula, both()[0], freq_weights="n")


def test_imputations_need_the_same_counts():
    with refused("'n' differs between imputations"):
        model(imputations(both()[0], 2, "xn"), freq_weights="n")
