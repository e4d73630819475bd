"""Sensitivity bounds, against the dense formula, the linear programme and derivatives."""

import dense
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import LINKS, draw, imputations, model, our_warnings, with_dropout

PLAIN = {"small_sample": False}
LEVELS, THRESHOLDS = [0.2, 0.5, 0.8], [1.0, 1.6]
ALL = {"quantiles": LEVELS, "thresholds": THRESHOLDS, "ate": True, "win_probability": True}


def dense_envelope(result, data, arm, gamma, is_upper, link, target, rows):
    """The mean of D I + (1 - D) rho(m) + D (1 - pi) / pi rho'(m) (I - m), on the support."""
    support, x = np.unique(data["y"]), data[["x"]].to_numpy()
    m = dense.conditional(result.outcome_models[arm], x, support, link)
    lines = [gamma * m, 1 - (1 - m) / gamma] if is_upper else [m / gamma, 1 - gamma * (1 - m)]
    on_first = (lines[0] < lines[1]) == is_upper
    rho, slope = np.where(on_first, *lines), np.where(on_first == is_upper, gamma, 1 / gamma)
    d, pi = (data[["a"]] == arm).to_numpy(), result.propensity_model.predict()[[arm]].to_numpy()
    event = data[["y"]].to_numpy() <= support
    own, others = d * event, (1 - d) * rho + d * (1 - pi) / pi * slope * (event - m)
    w = (data["w"] * rows).to_numpy()
    if target == "all":
        return w @ (own + others) / w.sum()
    return w @ (own if arm else others) / (w @ data["a"])


def dense_effects(treated, control, support):
    cdfs, at = (
        [dense.as_cdf(x) for x in (treated, control)],
        support.searchsorted(THRESHOLDS, "right") - 1,
    )
    q1, q0 = (support[cdf.searchsorted(np.array(LEVELS) - 1e-9)] for cdf in cdfs)
    p1, p0 = (np.diff(cdf, prepend=0) for cdf in cdfs)
    mean = (control - treated)[:-1] @ np.diff(support)
    return [*q1 - q0, *(cdfs[0] - cdfs[1])[at], mean, p1 @ (cdfs[1] - p0 / 2)]


@pytest.mark.slow
@pytest.mark.parametrize("target", ["all", "treated"])
@pytest.mark.parametrize("link", LINKS)
def test_bounds_are_the_dense_formula(link, target):
    data = draw(500)
    result = model(data, "y ~ x", link=link, weights="w").fit(by="s", target=target, **ALL)
    ours, expected = result.sensitivity(1.8).summary_frame(), []
    for rows in (True, data["s"] == 0, data["s"] == 1):
        ends = [
            dense_effects(
                dense_envelope(result, data, 1, 1.8, is_upper, link, target, rows),
                dense_envelope(result, data, 0, 1.8, not is_upper, link, target, rows),
                np.unique(data["y"]),
            )
            for is_upper in (True, False)
        ]
        expected.append(np.sort(ends, axis=0).T)
    np.testing.assert_allclose(ours[["lower", "upper"]], np.vstack(expected), atol=1e-8)


@pytest.mark.parametrize("gamma", [1.3, 2.2, 7])
def test_bounds_solve_the_linear_programme(gamma):
    # Proportional odds hold exactly in each arm, so both working models are right.
    counts = {(0, 0): [30, 15, 15], (0, 1): [10, 10, 20]}
    counts |= {(1, 0): [20, 20, 20], (1, 1): [20, 30, 50]}
    cells = pd.DataFrame(
        [
            (a, x, y, n)
            for (a, x), own in counts.items()
            for y, n in zip([1, 2, 4], own, strict=True)
        ],
        columns=["a", "x", "y", "n"],
    )
    in_x = cells.groupby("x")["n"].transform("sum")
    cells["odds"] = in_x / cells.groupby(["a", "x"])["n"].transform("sum") - 1

    def extreme(arm, score, sign):
        """Over weights 1 + lambda (1 - pi) / pi that reproduce each x's share of the people."""
        own = cells[cells["a"] == arm]
        lent = (own["n"] * own["odds"]).to_numpy()
        balance = np.array([lent * (own["x"] == x) for x in (0, 1)])
        best = optimize.linprog(
            sign * lent * score(own["y"]),
            A_eq=balance,
            b_eq=balance.sum(1),
            bounds=(1 / gamma, gamma),
        )
        return (own["n"] @ score(own["y"]) + sign * best.fun) / cells["n"].sum()

    people = cells.loc[cells.index.repeat(cells["n"])]
    bounds = model(people, "y ~ x", "a ~ x").fit([], [1, 2], ate=True).sensitivity(gamma)
    scores = [lambda y: 1.0 * (y <= 1), lambda y: 1.0 * (y <= 2), lambda y: y]
    expected = [[extreme(1, f, sign) - extreme(0, f, -sign) for sign in (1, -1)] for f in scores]
    np.testing.assert_allclose(bounds.summary_frame()[["lower", "upper"]], expected, atol=1e-8)


CONFIGURATIONS = [
    ({}, {"by": "s"}),
    ({"formula": "y ~ x + a", "link": "cloglog"}, {"target": "treated"}),
    ({"outcome_model": "normal", "transform": "log"}, {"target": "control", "clip": 0.4}),
    ({"observed": "~ a + x"}, {"target": "treated"}),
    ({"observed": "~ a + x"}, {"clip": 0.45}),
]


@pytest.mark.slow
@pytest.mark.parametrize("for_risks", [True, False])
@pytest.mark.parametrize(("options", "asked"), CONFIGURATIONS, ids=str)
def test_each_ends_error_is_from_the_derivative_in_a_rows_weight(options, asked, for_risks):
    # A probability's error is that of the curve before its repair, which coarse outcomes spare.
    step = 1 if for_risks else 0.25
    data = draw(60).assign(
        y=lambda d: np.minimum(np.ceil(d["y"] / step) * step, 3 if for_risks else 99)
    )
    data = with_dropout(data) if "observed" in options else data
    options = {"formula": "y ~ x", "propensity": "a ~ x", **options}
    effects = {"thresholds": [1, 2]} if for_risks else {"ate": True, "win_probability": True}
    asked = {"quantiles": [], **effects, **asked}

    def bounds(log_weights, **errors):
        result = model(data, weights=np.exp(log_weights), **options).fit(**asked, **errors)
        # In a small arm, the interval at a greater Γ would also hold those at smaller ones.
        return result.sensitivity(1.24).summary_frame()

    start = np.log(data["w"].to_numpy())
    with our_warnings():
        ours = bounds(start, cov_kwds=PLAIN)
        derivatives = dense.jacobian(
            lambda w: bounds(w, cov_type="none")[["lower", "upper"]].to_numpy(), start, 1e-5
        )
    reaches = ours[["ci_lower", "ci_upper"]].to_numpy() - ours[["lower", "upper"]].to_numpy()
    expected = np.linalg.norm(derivatives, axis=2)
    np.testing.assert_allclose(reaches * [-1, 1] / stats.norm.ppf(0.975), expected, rtol=1e-3)


@pytest.mark.slow
def test_pooled_bounds_follow_rubins_rules():
    copies, asked = imputations(draw(500), 4, "xy"), {**ALL, "quantiles": [], "cov_kwds": PLAIN}
    each = [model(copy).fit(**asked).sensitivity(1.5) for copy in copies]
    pooled = model(copies).fit(**asked).sensitivity(1.5)
    for end in ("lower", "upper"):
        bounds, limits = (
            np.array([x.summary_frame()[c] for x in each]) for c in (end, f"ci_{end}")
        )
        added = 1.25 * bounds.var(axis=0, ddof=1)
        total = (((limits - bounds) / stats.norm.ppf(0.975)) ** 2).mean(axis=0) + added
        df = 1 / ((added / total) ** 2 / 3 + 501 / (499 * 498 * (1 - added / total)))
        ours = pooled.summary_frame()
        np.testing.assert_allclose(ours[end], bounds.mean(axis=0))
        reach = np.abs(ours[f"ci_{end}"] - ours[end])
        np.testing.assert_allclose(reach, stats.t.ppf(0.975, df) * np.sqrt(total))
    logs = np.mean([np.log(x.benchmarks) for x in each], axis=0)
    np.testing.assert_allclose(np.log(pooled.benchmarks), logs)
