"""Each pair of options either keeps the invariants, or is refused as the table says."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from features import FEATURES, is_refused, joined, matrix
from scipy import special
from support import NUMBERS, ROOT, assert_same, draw, model, our_warnings, refused, slow_but

import qtecpm

PAIRS = [x for x in itertools.combinations(FEATURES, 2) if joined(*map(FEATURES.get, x))]
# The quick tests take a seeded fiftieth of those that run.
QUICK = np.random.default_rng(0).random(len(PAIRS)) < 0.02


def people(feature):
    arms = feature.choices.get("arms", 2)
    data = draw(130 * arms, arms=arms)
    data = data.assign(site=data.index % 40, region=data.index % 4, n=1 + data.index % 7 // 3)
    data["v"] = np.sin(data.index.to_numpy() ** 2)
    odds = np.array([0 * data["x"], 0.5 * data["x"], 0.2 - 0.3 * data["x"]])[:arms]
    data[[f"known{arm}" for arm in range(arms)]] = special.softmax(odds, axis=0).T
    for _, change in sorted(feature.data.items()):
        data = change(data) if change else data
    return data


def fitted(feature, data, change=lambda frame: frame, **more):
    data = [*map(change, data)] if isinstance(data, list) else change(data)
    options = {"formula": "y ~ x", "propensity": "a ~ x", **feature.model, **more}
    options["formula"] = options.pop("left", "y") + options["formula"].removeprefix("y")
    if "propensity_scores" in options:
        arms = range(feature.choices.get("arms", 2))
        options |= {"instrument": "z"} if "instrument" in options else {"propensity": "a"}
        options["propensity_scores"] = {x: f"known{x}" for x in arms}
    asked = {"quantiles": 0.5, "thresholds": 1.5, **feature.fit, "cov_kwds": feature.cov_kwds}
    if "control" in more and asked.get("target") == "control":
        asked["target"] = 0
    result = model(data, **options).fit(**asked)
    if feature.choices.get("sensitivity"):
        result.sensitivity(1.2)
    return result


def numbers(result):
    frame = result.summary_frame()[NUMBERS]
    return frame.astype(float).to_numpy()


@pytest.mark.parametrize(
    "pair", [x for x in PAIRS if is_refused(joined(*map(FEATURES.get, x)))], ids=str
)
def test_a_pair_that_the_table_refuses_is_refused_by_name(pair):
    both = joined(*map(FEATURES.get, pair))
    with pytest.raises(qtecpm.QtecpmError) as caught, our_warnings():
        fitted(both, people(both))
    names = {*both.choices, *both.model, *both.fit} - {"quantiles"}
    assert re.search("|".join(names), str(caught.value))


@pytest.mark.parametrize(
    "pair",
    [
        pytest.param(x, id=" ".join(x), marks=[] if is_quick else pytest.mark.slow)
        for x, is_quick in zip(PAIRS, QUICK, strict=True)
        if not is_refused(joined(*map(FEATURES.get, x)))
    ],
)
def test_any_other_pair_keeps_the_invariants(pair, tmp_path):
    both = joined(*map(FEATURES.get, pair))
    data, is_ratio = people(both), "scale" in both.fit
    if both.choices.get("categories") and both.fit.get("cov_type") == "sandwich-i":
        with refused("no usable density .* cov_type='sandwich-i'"):
            fitted(both, data)
        return
    with our_warnings():
        result = fitted(both, data)
        reordered = fitted(both, data, lambda frame: frame[::-1])
        swapped = fitted(both, data, control=1)
        weights = both.model.get("weights")
        rescaled = fitted(
            both, data, lambda x: x.assign(w=7.3 * (x["w"] if weights else 1)), weights="w"
        )
    frame = result.summary_frame()
    assert np.isfinite(frame["estimate"]).all()

    # A learner's folds go by the rows' order and arms, and its penalty by the weights' scale.
    if "learner" not in both.model:
        np.testing.assert_allclose(numbers(reordered), numbers(result), rtol=1e-5, atol=1e-8)
        np.testing.assert_allclose(numbers(rescaled), numbers(result), rtol=1e-5, atol=1e-8)
        ours = frame[frame["contrast"] == "1 vs 0"]
        theirs = swapped.summary_frame().query("contrast == '0 vs 1'")
        opposite = (
            1 / ours["estimate"] if is_ratio else (ours["estimand"] == "WIN") - ours["estimate"]
        )
        np.testing.assert_allclose(theirs["estimate"], opposite, rtol=1e-5, atol=1e-8)
        np.testing.assert_allclose(theirs["pvalue"], ours["pvalue"], rtol=1e-4, atol=1e-8)

    if result.cov_type != "none":
        null = 1 if is_ratio else (frame["estimand"] == "WIN").to_numpy() / 2
        for alpha in (0.01, 0.05, 0.3):
            lower, upper = result.conf_int(alpha).to_numpy().T
            np.testing.assert_array_equal(result.pvalues < alpha, (lower > null) | (upper < null))

    result.save(tmp_path / "saved")
    loaded = qtecpm.load(tmp_path / "saved")
    assert_same(loaded, result)
    assert str(loaded.table()) == str(result.table())
    assert loaded.methods() == result.methods()
    assert not re.search(r"\b(None|nan|nothing)\b|  |\.\.|\(\)|_", result.methods().paragraph)
    for style in ("journal", "economics"):
        assert str(qtecpm.compare({"A": loaded, "B": result}, style)) == str(
            qtecpm.compare({"A": result, "B": result}, style)
        )
    if both.choices.get("sensitivity"):
        pd.testing.assert_frame_equal(
            *(x.sensitivity(1.2).summary_frame() for x in (loaded, result))
        )


def everything_shown(result):
    """Its numbers, and the text of all that it prints."""
    has_arms = result.diagnostics().weights.empty and result.diagnostics().first_stage.empty
    shown = [
        result.summary(),
        result.table(events=has_arms),
        result.methods(),
        result.diagnostics(),
    ]
    shown.append(result.baseline_table(median="x", overall=True))
    models = [result.propensity_model, result.observed_model, *result.outcome_models.values()]
    shown += [x.summary() for x in models if x]
    if result.cov_type != "none":
        shown.append(result.test_equal_distributions())
    text = re.sub(r"Frequency weights: +n|[-=]{5,}", "", " ".join(map(str, shown)))
    return numbers(result), sorted(text.split())


@pytest.mark.parametrize(
    "name",
    slow_but(
        [x for x in FEATURES if x not in ("`freq_weights`", "`learner`", '`"bootstrap"`')],
        "`by`",
        "`Surv()`",
    ),
)
def test_frequency_weights_give_what_the_repeated_rows_do(name):
    feature = joined(FEATURES[name])
    data = people(feature)
    with our_warnings() as ours:
        counted = everything_shown(fitted(feature, data, freq_weights="n"))
    with our_warnings() as theirs:
        repeated = everything_shown(
            fitted(feature, data, lambda x: x.loc[x.index.repeat(x["n"])].reset_index(drop=True))
        )
    np.testing.assert_allclose(counted[0], repeated[0], rtol=1e-6, atol=1e-9)
    assert (counted[1], ours) == (repeated[1], theirs)


def test_the_manual_has_the_tables_matrix():
    assert matrix() in (ROOT / "docs" / "combinations.md").read_text("utf-8")
