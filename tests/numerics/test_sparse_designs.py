"""The sparse route against the dense one."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import assert_same, draw, model, our_warnings, refused, with_dropout

import qtecpm
from qtecpm import limits
from qtecpm.formula.evaluate import screening
from qtecpm.numerics.basis import orthonormal_basis
from qtecpm.numerics.design_matrix import as_dense
from qtecpm.numerics.sparse_basis import SparseBasis, find_basis
from qtecpm.numerics.split_matrix import SplitMatrix

TERMS = [
    "x + site",
    "site + x + beds + region",
    "beds + region + x + site",
    "x * site",
    "site:x + g + I(2 * x)",
    "0 + site + rcs(x, 3)",
    "C(site, Sum) + s + year + I(year^2) + I(year^3)",
    "region / g + site + x",
]


def in_sites(n, sites, seed=0, arms=2):
    """``beds`` and ``region`` are properties of the site."""
    data, rng = draw(n, seed, arms), np.random.default_rng([2, seed])
    site = rng.permutation(n) % sites
    return data.assign(
        site=[f"H{i:03}" for i in site],
        beds=rng.normal(300, 80, sites)[site],
        region=np.array(["north", "south", "west"])[site % 3],
        year=rng.integers(1990, 2020, n),
        family=rng.integers(n // 4, size=n),
        y=data["y"] * np.exp(rng.normal(0, 0.2, sites))[site],
    )


def both_routes(run):
    """What ``run`` gives with sparse designs and with dense ones, after the same warnings."""
    found = []
    for least in (0, np.inf):
        with pytest.MonkeyPatch.context() as patch, our_warnings() as messages:
            patch.setattr(screening, "MANY_ZEROS", least)
            patch.setattr(screening, "SLOW_PRODUCT", least)
            found.append((run(), messages))
    assert found[0][1] == found[1][1]
    return found[0][0], found[1][0]


def assert_same_model(ours, theirs):
    assert list(ours.params.index) == list(theirs.params.index)
    scale = theirs.bse.to_numpy()
    np.testing.assert_allclose(ours.params / scale, theirs.params / scale, atol=1e-5)
    np.testing.assert_allclose(ours.bse, scale, rtol=1e-5)


@pytest.mark.slow
@settings(max_examples=30, derandomize=True, deadline=None, phases=[Phase.generate])
@given(
    seed=st.integers(0, 1000),
    terms=st.sampled_from(TERMS),
    arms=st.sampled_from([2, 2, 3]),
    pooled=st.sampled_from(["", " + a", " + a + a:site"]),
    weights=st.sampled_from([None, "w"]),
    clusters=st.sampled_from([None, "family", "site"]),
    link=st.sampled_from(["logit", "probit", "loglog"]),
    target=st.sampled_from(["all", "control", "overlap"]),
    is_rounded=st.booleans(),
    small_sample=st.booleans(),
)
def test_the_routes_agree(
    seed, terms, arms, pooled, weights, clusters, link, target, is_rounded, small_sample
):
    data = in_sites(600 * arms, 15, seed, arms)
    data["y"] = data["y"].round(1) if is_rounded else data["y"]
    errors = {"small_sample": small_sample, **({"groups": clusters} if clusters else {})}

    def run():
        built = model(data, f"y ~ {terms}{pooled}", f"a ~ {terms}", weights=weights, link=link)
        # One level is solved for on its own, and three through the efficient scores.
        return built.fit([0.5], [1, 1.5, 2], ate=True, target=target, cov_kwds=errors)

    ours, theirs = both_routes(run)
    assert isinstance(ours.propensity_model._fit.basis, SparseBasis)
    assert not isinstance(theirs.propensity_model._fit.basis, SparseBasis)
    assert_same(ours, theirs, rtol=1e-5)
    assert_same_model(ours.propensity_model, theirs.propensity_model)
    for key, expected in theirs.outcome_models.items():
        assert_same_model(ours.outcome_models[key], expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("built", "asked"),
    [
        ({"observed": "~ x + site + a"}, {"by": "s", "win_probability": True}),
        ({"outcome_model": "normal", "transform": "log", "weights": "w"}, {"ate": True}),
        ({"link": "cauchit"}, {"method": "tmle"}),
        ({}, {"cov_type": "bootstrap", "cov_kwds": {"reps": 10, "seed": 1}}),
    ],
)
def test_the_routes_agree_under_other_options(built, asked):
    data = in_sites(1500, 15)
    data = with_dropout(data) if "observed" in built else data
    ours, theirs = both_routes(
        lambda: model(data, "y ~ x + site", "a ~ x + site", **built).fit([0.5], [1.5], **asked)
    )
    assert_same(ours, theirs)
    assert_same_model(ours.outcome_models[0], theirs.outcome_models[0])


@pytest.mark.parametrize("errors", [{}, {"cov_kwds": {"groups": "family"}}])
def test_a_cpm_on_its_own_agrees(errors):
    data = in_sites(900, 15)
    ours, theirs = both_routes(
        lambda: qtecpm.cpm("y ~ site + rcs(x, 3) + beds", data).fit(**errors)
    )
    assert "beds" not in ours.params
    assert_same_model(ours, theirs)
    for view in (
        lambda r: r.anova(),
        lambda r: r.effect_sizes(),
        lambda r: r.intercepts.to_frame(),
        lambda r: r.predict(data[:5], "mean"),
        lambda r: r.predict(which="cdf", at=1.5),
    ):
        pd.testing.assert_frame_equal(view(ours), view(theirs), rtol=1e-6)


def split_of(x):
    return SplitMatrix.of(sparse.csc_array(x))


@pytest.mark.parametrize("seed", range(10))
def test_collinear_columns_are_found_beside_tiny_levels_and_weights(seed):
    rng = np.random.default_rng(seed)
    site = np.append(rng.integers(1, 90, 3000), [0, 90, 91])
    indicators = np.eye(93)[site]
    numbers = [rng.normal(size=len(site)), rng.normal(1e6, 1, 93)[site], np.full(len(site), 0.1)]
    x = np.column_stack([indicators, *numbers])[:, rng.permutation(96)]
    weights = 10.0 ** rng.uniform(-3, 0, len(site))
    ours, theirs = find_basis(split_of(x), weights), orthonormal_basis(x, weights)
    assert isinstance(ours, SparseBasis)
    np.testing.assert_array_equal(ours.kept, theirs.kept)
    assert len(ours.omitted) == 4
    assert not ours.violations(split_of(x))[0].any()
    lengths = (
        basis.squared_lengths(basis.apply(m)) for basis, m in ((ours, split_of(x)), (theirs, x))
    )
    np.testing.assert_allclose(*lengths, rtol=1e-5)


def test_powers_of_a_year_stay_sparse():
    data = in_sites(6000, 100)
    terms = "year + I(year^2) + I(year^3) + site + beds + I(beds^2) + x"
    ours, theirs = both_routes(lambda: model(data, f"y ~ {terms}", f"a ~ {terms}").fit(0.5, 1.5))
    assert isinstance(ours.propensity_model._fit.basis, SparseBasis)
    assert_same(ours, theirs)


def test_nearly_collinear_columns_go_the_dense_way_or_are_refused(monkeypatch):
    rng = np.random.default_rng(1)
    time, indicators = rng.normal(1e7, 1, (500, 1)), np.eye(11)[rng.integers(11, size=500)]
    x = np.column_stack([indicators[:, 1:], indicators * time, rng.normal(size=500)])
    basis = find_basis(split_of(x), np.ones(500))
    assert not isinstance(basis, SparseBasis)
    assert len(basis.kept) == 22
    np.testing.assert_array_equal(as_dense(split_of(x)), x)
    monkeypatch.setattr(limits, "DESIGN_CELLS", 5000)
    with refused("nearly collinear.*Centre the numbers"):
        find_basis(split_of(x), np.ones(500))


@pytest.mark.slow
def test_many_sites_make_no_array_of_rows_by_columns():
    data = in_sites(40_000, 400)
    tracemalloc.start()
    result = model(data, "y ~ x + site", "a ~ x + site", weights="w").fit(ate=True)
    result.diagnostics()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40_000 * 400 * 8 / 2


def test_an_undefined_term_is_named():
    data = in_sites(600, 15).assign(big=1e200)

    def run():
        with refused("'site:big'.*in 600 rows"):
            model(data, "y ~ x + site:big")

    both_routes(run)


@pytest.mark.parametrize(
    ("formula", "engine", "message"),
    [
        ("y ~ site", "patsy", "patsy stores every zero"),
        ("y ~ C(site, Helmert)", "formulaic", "limits are 1,000 columns"),
        ("y ~ site * g * s", "formulaic", "about 7,199 columns"),
    ],
)
def test_what_cannot_be_sparse_is_refused(formula, engine, message):
    with refused(message):
        model(in_sites(30_000, 1200), formula, engine=engine)
