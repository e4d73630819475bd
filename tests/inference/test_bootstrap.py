"""The bootstrap's replicates, intervals and failures."""

import numpy as np
import pytest
from support import METHODS, draw, model, our_warnings, refused, words

import qtecpm
from qtecpm.inference import resampling


def resampled(fitted, reps=20, seed=1, fit=(), **keywords):
    options = {"quantiles": [0.3, 0.6], "thresholds": [1.5], **dict(fit)}
    return fitted.fit(
        cov_type="bootstrap", cov_kwds={"reps": reps, "seed": seed, **keywords}, **options
    )


@pytest.mark.parametrize("outcome_model", ["cpm", "normal", "quantreg"])
@pytest.mark.parametrize("clustered", [False, True])
def test_a_replicate_is_a_fresh_fit_to_resampled_rows(outcome_model, clustered):
    data = draw(200).sort_values("y", ignore_index=True).assign(site=np.arange(200) % 40)
    units = data["site"] if clustered else data.index
    options = {"weights": "w", "outcome_model": outcome_model}
    asked = {"quantiles": [0.3, 0.6], "thresholds": [1.5], "by": "s", "ate": True}
    result = resampled(model(data, **options), 2, 5, asked, groups="site" if clustered else None)
    count = units.max() + 1
    counts = np.bincount(np.random.default_rng([5, 1]).integers(count, size=count), minlength=count)
    rows = data.loc[data.index.repeat(counts[units])]
    expected = model(rows, **options).fit(cov_type="none", **asked).params
    np.testing.assert_allclose(result.replicates.iloc[1], expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_errors_agree_with_the_sandwich(method):
    fitted = model(qtecpm.datasets.simulate(1000, 1), "y ~ x1 + x2 + a", "a ~ x1 + x2")
    options = {"quantiles": [0.5], "thresholds": [7.95], "method": method}
    ratio = resampled(fitted, 500, fit=options).bse / fitted.fit(**options).bse
    # 500 replicates give a standard error to within about 3%.
    np.testing.assert_allclose(ratio, 1, atol=0.12)


def test_intervals_are_percentiles_of_the_kept_replicates(data):
    result = resampled(model(data), 199)
    for alpha in (0.051, 0.201):
        expected = np.sort(result.replicates, axis=0)[[round(100 * alpha) - 1, -round(100 * alpha)]]
        np.testing.assert_array_equal(result.conf_int(alpha).T, expected)
    np.testing.assert_allclose(result.cov_params(), result.replicates.cov())


def test_one_seed_gives_one_result(data):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    data["y"] = data["y"].round(1)
    serial = resampled(model(data)).replicates
    assert resampled(model(data), n_jobs=2).replicates.equals(serial)
    assert not resampled(model(data), seed=2).replicates.equals(serial)
    np.testing.assert_allclose(resampled(model(data[::-1])).replicates, serial, atol=1e-8)
    np.testing.assert_allclose(resampled(model(data, control=1)).replicates, -serial, atol=1e-8)
    unseeded = resampled(model(data), seed=None)
    seed = int(words(unseeded).split("Seed: ")[1].split()[0])
    assert resampled(model(data), seed=seed).replicates.equals(unseeded.replicates)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@pytest.mark.parametrize("link", ["logit", "probit", "cauchit"])
def test_a_resample_without_a_level_still_fits(data, link):
    data.loc[data.groupby("a").head(1).index, "g"] = "rare"
    assert "(0 failed)" in words(resampled(model(data, link=link), 60))


@pytest.mark.parametrize(("failures", "warns"), [(1, False), (2, True), (10, True), (11, None)])
def test_failures_are_counted(data, monkeypatch, failures, warns):
    real = resampling._replicate
    monkeypatch.setattr(
        resampling, "_replicate", lambda job, i: "bad" if i < failures else real(job, i)
    )
    fitted = model(data, "y ~ 1", "a ~ 1")
    if warns is None:
        with refused("11 of 100 .* more than 10%"):
            resampled(fitted, 100)
        return
    with our_warnings() as messages:
        result = resampled(fitted, 100)
    assert bool(messages) == warns
    assert f"100 ({failures} failed)" in words(result)
    assert len(result.replicates) == 100 - failures


def test_a_subgroup_that_resamples_lose_is_an_error(data):
    data.loc[data.groupby("a").head(1).index, "s"] = 2
    with refused("a group has no rows in one arm"):
        resampled(model(data), fit={"by": "s"})
