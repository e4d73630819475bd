"""Detection limits, masses, ordered categories and extreme scales."""

import numpy as np
import pandas as pd
import pytest
from support import NUMBERS, assert_same, fit, model, refused, words

import qtecpm

LABELS = ["none", "mild", "moderate", "severe"]


@pytest.fixture
def lab(data):
    """Whole-number outcomes, with about 45% of controls at 40 or less."""
    return data.assign(y=(40 * data["y"] ** 2).round() + 1)


def test_a_detection_limit_is_one_lowest_category(lab, engine):
    expected = model(lab.assign(y=lab["y"].clip(lower=40))).fit(thresholds=[40, 90])
    assert_same(model(lab, detection_limit=40, engine=engine).fit(thresholds=[40, 90]), expected)
    alone = qtecpm.cpm("y ~ x", lab, detection_limit=40, engine=engine).fit()
    assert alone.llf == pytest.approx(qtecpm.cpm("np.maximum(y, 40) ~ x", lab).fit().llf)
    assert alone.intercepts.index[0] == 40


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_laboratory_text_is_pooled_at_the_innermost_limits(lab, dtype):
    y, other_lab = lab["y"], lab["s"] == 1
    text = y.astype(int).astype(str).mask(~other_lab & (y < 40), "<40")
    text = text.mask(other_lab & (y < 20), "< 20").mask(y > 300, ">300").mask(y > 500, "≥ 500")
    result = model(lab.assign(y=text.astype(dtype))).fit([0.3, 0.6, 0.95], [40])
    assert_same(result, model(lab.assign(y=y.clip(40, 300))).fit([0.3, 0.6, 0.95], [40]))
    assert_same(result, model(lab, detection_limit=(40, 300)).fit([0.3, 0.6, 0.95], [40]))
    assert f"highest of 2 limits; pooling moved {(other_lab & (y < 40)).sum()} rows" in words(
        result
    )
    assert f"lowest of 2 limits; pooling moved {(y > 500).sum()} rows" in words(result)
    assert "≥300" in words(result)


def test_quantiles_inside_the_mass_are_marked(lab):
    result = model(lab, detection_limit=40).fit([0.1, 0.38, 0.8])
    assert result.bounds.tolist() == ["undetermined", "lower", ""]
    assert "QTE(0.1) ≤40 ≤40 unknown" in words(result)
    assert f"≤40 ≥{result.params.iloc[1]:.0f} " in words(result)
    assert model(lab, detection_limit=40, control=1).fit(0.38).bounds.item() == "upper"


@pytest.mark.parametrize(
    ("limit", "options", "message"),
    [
        (40, {"thresholds": [39]}, "39, below the detection limit"),
        ((None, 300), {"thresholds": [300]}, "upper detection limit"),
        (40, {"ate": True}, "mean of 'y' is not defined"),
        ((300, 40), {}, "not below the upper"),
        (1e9, {}, "one value"),
        ("40", {}, "detection_limit must be"),
    ],
)
def test_what_a_limit_rules_out(lab, limit, options, message):
    with refused(message):
        model(lab, detection_limit=limit).fit(**options)


def test_quantiles_deep_in_a_mass_point_to_the_pte(data):
    result = model(data.assign(y=(data["y"] - 2).clip(lower=0))).fit([0.01, 0.3])
    assert result.summary_frame()[NUMBERS].to_numpy().tolist() == [[0, 0, 0, 0, 0, 0, 1]] * 2
    assert "inside a mass at 0" in words(result)
    assert "PTE" in words(result)


def test_an_arm_without_events_still_gives_effects(data):
    data["y"] = (data["y"] > 1.5) & (data["a"] == 1)
    with pytest.warns(qtecpm.QtecpmWarning, match="All outcomes are equal .* a=0"):
        result = model(data).fit([0.8], [0])
    assert result.summary_frame()["control"].tolist() == [0, 1]


def test_ordered_categories_are_in_steps_and_labels(data, engine):
    steps = np.digitize(data["y"], [0.8, 1.3, 2.2])
    data["y"] = pd.Categorical.from_codes(steps, LABELS, ordered=True)
    result = model(data, engine=engine).fit([0.4, 0.7], ["mild"], win_probability=True)
    numeric = model(data.assign(y=steps)).fit([0.4, 0.7], [1], win_probability=True)
    assert_same(result, numeric, NUMBERS[2:])
    expected = [LABELS[int(step)] for step in numeric.quantile([0.4, 0.7])[1]]
    assert result.summary_frame()["treated"][:2].tolist() == expected
    assert result.quantile([0.4, 0.7])[1].tolist() == expected
    assert "PTE(mild)" in result.params
    assert "in steps" in words(result)
    alone = qtecpm.cpm("y ~ x", data).fit()
    assert alone.intercepts.index.tolist() == LABELS[:-1]
    assert alone.predict({"x": [-9, 9]}, "quantile")["estimate"].tolist() == ["none", "severe"]
    for options, message in [
        ({"thresholds": ["awful"]}, "'awful'.*'none', 'mild'"),
        ({"ate": True}, "not defined"),
        ({"interpolate": True}, "between the categories"),
    ]:
        with refused(message):
            model(data).fit(**options)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_unordered_text_shows_how_to_order_it(data, dtype):
    with refused("no order.*ordered=True"):
        model(data.assign(y=pd.Series(np.resize(LABELS, 400), dtype=dtype)))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_outcomes_unit_does_not_matter(data, unit):
    options = {"quantiles": [0.3, 0.6], "ate": True}
    scaled = model(data.assign(y=data["y"] * unit)).fit(**options).summary_frame()
    plain = model(data).fit(**options).summary_frame()
    np.testing.assert_allclose(scaled[NUMBERS[:-1]] / unit, plain[NUMBERS[:-1]], rtol=1e-7)
    np.testing.assert_allclose(scaled["pvalue"], plain["pvalue"], rtol=1e-6)


def test_counts_on_top_of_a_huge_number_stay_distinct(lab):
    assert_same(model(lab.assign(y=lab["y"] + 1e12)).fit(), model(lab).fit(), NUMBERS[2:])


def test_values_that_differ_by_rounding_error_tie(data):
    tenths = (data["y"] * 10).round()
    noisy = np.where(data["s"], tenths * 0.1, (tenths / 10 + 70.1) - 70.1)
    assert len(np.unique(noisy)) > tenths.nunique()
    expected = model(data.assign(y=tenths / 10)).fit(thresholds=[0.7, 1.2, 2.3])
    assert_same(model(data.assign(y=noisy)).fit(thresholds=[0.7, 1.2, 2.3]), expected)
    single = data.assign(y=(tenths / 10).astype("float32"))
    assert_same(model(single).fit(thresholds=[0.7, 1.2, 2.3]), expected)


def test_thresholds_beyond_the_outcomes_have_no_effect(data):
    frame = model(data).fit([], [-1, 1e6], cov_kwds={"small_sample": False}).summary_frame()
    assert frame[NUMBERS].to_numpy().tolist() == [[0, 0, 0, 0, 0, 0, 1], [1, 1, 0, 0, 0, 0, 1]]
    assert fit(data).summary_frame()["std_err"].gt(0).all()
