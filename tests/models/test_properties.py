"""Small, awkward frames: a fit either raises a QtecpmError or gives a sound result."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import LINKS, METHODS, NUMBERS, our_warnings

import qtecpm

SEEDED = settings(
    max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
OUTCOMES = [
    lambda z: z,
    lambda z: np.exp(4 * z),
    lambda z: 1e-12 * np.round(z, 1),
    lambda z: 1e12 + np.round(z),
    lambda z: z > 0.5,
    lambda z: np.where(z < 0.5, 0, 100 + z),
    lambda z: np.minimum(z, 0),
]
TERMS = ["1", "x", "x + g", "0 + C(g)", "cr(x, 3)", "rcs(x, 3)", "x * g", "np.log(x + 1)", "x + k"]


@st.composite
def studies(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 80))
    x, a = np.round(rng.normal(size=n), draw(st.sampled_from([0, 3]))), np.zeros(n)
    a = draw(st.sampled_from([0, 1, 5])) * x + rng.logistic(size=n) > 0
    latent = draw(st.sampled_from([0, 1, 20])) * x + a + rng.normal(size=n)
    columns = {"a": a.astype(int), "x": x, "g": rng.choice(["p", "q", "r"], n, p=[0.6, 0.3, 0.1])}
    data = pd.DataFrame({"y": draw(st.sampled_from(OUTCOMES))(latent), **columns, "k": 0.1})
    data = data.assign(s=rng.integers(2, size=n), w=rng.choice([0, 0.1, 1, 1, 7], n))
    data["x"] = data["x"].mask(rng.random(n) < draw(st.sampled_from([0, 0.2])))
    terms = st.sampled_from(TERMS)
    options = {
        "formula": f"y ~ {draw(terms)}" + draw(st.sampled_from(["", " + a"])),
        "propensity": f"a ~ {draw(terms)}",
        "engine": draw(st.sampled_from(["formulaic", "patsy"])),
        "weights": draw(st.sampled_from([None, "w"])),
        **draw(st.sampled_from([{"link": link} for link in LINKS] + [{"outcome_model": "normal"}])),
    }
    fit_options = {
        "quantiles": [0.1, 0.5, 0.8],
        "thresholds": [0],
        "method": draw(st.sampled_from(METHODS)),
        "by": draw(st.sampled_from([None, "s"])),
        "clip": draw(st.sampled_from([None, 0.1])),
        "interpolate": draw(st.booleans()),
        "win_probability": True,
    }
    return data, options, fit_options


def attempt(data, options, fit_options):
    """The result, or None if it is refused, and whether its models reached a finite maximum."""
    with our_warnings() as messages:
        try:
            result = qtecpm.qte(data=data, **options).fit(**fit_options)
        except qtecpm.QtecpmError:
            return None, False
    return result, not any("Separation" in m or "did not converge" in m for m in messages)


@pytest.mark.slow
@SEEDED
@given(studies(), st.sampled_from(["all", "treated", "control"]))
def test_a_result_is_sound(study, target):
    data, options, fit_options = study
    result, _ = attempt(data, options, {**fit_options, "target": target, "ate": True})
    if result is None:
        return
    for simultaneous in (False, True):
        frame = result.summary_frame(simultaneous=simultaneous)
        assert np.isfinite(frame[NUMBERS[2:]]).all(axis=None)
        assert frame["estimate"].between(frame["ci_lower"], frame["ci_upper"]).all()
        assert frame["pvalue"].between(0, 1).all()
    cdf = result.cdf(np.unique(data["y"].astype(float)))
    assert (np.diff(cdf, axis=0, prepend=0, append=1) >= 0).all()
    assert 0 <= result.test_constant_effect().pvalue <= 1
    for fitted in (result, result.propensity_model, result.diagnostics()):
        assert max(map(len, str(fitted.summary()).splitlines())) <= 100


@pytest.mark.slow
@SEEDED
@given(studies())
def test_row_order_and_arm_labels_do_not_matter(study):
    data, options, fit_options = study
    result, finite = attempt(data, options, fit_options)
    shuffled, _ = attempt(data.sample(frac=1, random_state=0), options, fit_options)
    swapped, _ = attempt(data.assign(a=1 - data["a"]), options, fit_options)
    assert (result is None) == (shuffled is None) == (swapped is None)
    # Without a finite maximum, the solver's stopping place is part of the result.
    if not finite:
        return
    columns = ["estimate", "ci_lower", "ci_upper"]
    frame = result.summary_frame()
    unit = np.where(frame["estimand"] == "QTE", np.ptp(data["y"].astype(float)), 1)[:, None]
    null = 0.5 * (frame[["estimand"]] == "WIN").to_numpy()
    expected, same, mirrored = (
        (x.summary_frame()[columns].to_numpy() - null) / unit for x in (result, shuffled, swapped)
    )
    np.testing.assert_allclose(same, expected, atol=1e-5)
    np.testing.assert_allclose(-mirrored[:, [0, 2, 1]], expected, atol=1e-5)


@pytest.mark.slow
@SEEDED
@given(studies())
def test_a_cpm_is_sound(study):
    data, options, _ = study
    options = {k: v for k, v in options.items() if k not in ("propensity", "outcome_model")}
    with our_warnings():
        try:
            result = qtecpm.cpm(data=data, **options).fit()
        except qtecpm.QtecpmError:
            return
    assert result.intercepts.is_monotonic_increasing
    assert np.isfinite(result.conf_int()).all(axis=None)
    assert result.llf >= result.llnull - 1e-8
    assert result.predict(which="cdf", at=0)["estimate"].between(0, 1).all()
    assert np.isfinite(result.predict()).all(axis=None)
