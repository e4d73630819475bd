"""The bootstrap's replicates, intervals and failures."""

import numpy as np
import pytest
from support import METHODS, draw, model, our_warnings, refused, words

import qtecpm


def resampled(fitted, reps=20, seed=1, fit=(), **keywords):
    options = {"quantiles": [0.3, 0.6], "thresholds": [1.5], **dict(fit)}
    return fitted.fit(
        cov_type="bootstrap", cov_kwds={"reps": reps, "seed": seed, **keywords}, **options
    )


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("link", ["logit", "probit", "cauchit"])
def test_a_resample_without_a_level_still_fits(data, link):
    data.loc[data.groupby("a").head(1).index, "g"] = "rare"
    assert "(0 failed)" in words(resampled(model(data, link=link), 60))


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "warns"), [(6, False), (3, True), (1, None)])
def test_failures_are_counted(data, rows, warns):
    """A replicate loses all of a subgroup's treated rows with a chance of exp(-rows)."""
    few = data.groupby("a").cumcount() < np.where(data["a"], rows, 30)
    fitted, asked = model(data.assign(s=few), "y ~ 1", "a ~ 1"), {"by": "s"}
    if warns is None:
        with refused(r"of 300 bootstrap .* more than 10%"):
            resampled(fitted, 300, fit=asked)
        return
    with our_warnings() as messages:
        result = resampled(fitted, 300, fit=asked)
    failures = 300 - len(result.replicates)
    assert failures == pytest.approx(300 * np.exp(-rows), abs=3 * np.sqrt(300 * np.exp(-rows)))
    assert any("replicates failed" in x for x in messages) == warns == (failures > 3)
    assert f"300 ({failures} failed)" in words(result)


def test_a_subgroup_that_resamples_lose_is_an_error(data):
    data.loc[data.groupby("a").head(1).index, "s"] = 2
    with refused("a group has no rows in one arm"):
        resampled(model(data), fit={"by": "s"})
