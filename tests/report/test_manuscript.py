"""What stands around a paper's main table: events, methods, E-values, data frames and words."""

import re

import docx
import numpy as np
import pandas as pd
import pytest
from support import ROOT, cells, draw, model, our_warnings, prose, refused, with_dropout

import qtecpm
from qtecpm.report.journal.citations import _WORKS


def counted(is_event):
    return f"{is_event.sum()} / {len(is_event)}"


@pytest.mark.parametrize("exceedance", [False, True])
def test_events_are_raw_counts_among_those_with_an_outcome(data, exceedance):
    data = with_dropout(data)
    built = model(data, observed="~ x", weights="w")
    rows = cells(built.fit(0.5, 1.5, by="s", exceedance=exceedance).table(events=True))
    seen = data.dropna()
    groups = [seen, seen.query("s == 0"), seen.query("s == 1")]
    for row, own in zip(rows[2::2], groups, strict=True):
        is_event = (own["y"] > 1.5) == exceedance
        assert row[2:4] == [counted(is_event[own["a"] == arm]) for arm in (1, 0)]
    with refused("events=True needs risks"):
        built.fit(0.5).table(events=True)
    with refused("counts of events"):
        qtecpm.load(ROOT / "tests/data/format-3.qtecpm").table(events=True)


def test_a_censored_time_counts_its_cause_up_to_each_time():
    data = qtecpm.datasets.simulate_survival(500, 1)
    built = model(data, "Surv(years, status) ~ age", "treated ~ age", cause=1)
    _, median, risk = cells(built.fit(0.2, 2).table(events=True))
    for row, time in ((median, np.inf), (risk, 2)):
        is_event = (data["status"] == 1) & (data["years"] <= time)
        assert row[1:3] == [counted(is_event[data["treated"] == arm]) for arm in (1, 0)]


def test_the_methods_paragraph_tells_what_was_fitted(data):
    data = data.assign(x=data["x"].mask(data.index < 7), site=data.index % 50)
    built = model(data, "y ~ rcs(x, 4) + g * s", "a ~ ns(x, df=2)", link="probit")
    result = built.fit([0.25, 0.5], target="treated", cov_kwds={"groups": "site"})
    methods = result.methods(labels={"x": "age", "a=1": "Drug", "a=0": "Placebo"})
    for fact in (
        "comparing Drug with Placebo, as differences in the 25th and 50th percentiles",
        "those in the arm Drug",
        "the probit link",
        "age (restricted cubic spline with 4 knots), g, s and the interaction of g with s.",
        "age (natural cubic spline with 2 degrees of freedom)",
        "393 observations, after leaving out 7 with missing values",
        "50 clusters (site)",
        f"version {qtecpm.__version__}",
    ):
        assert fact in methods.paragraph
    assert [x.split()[0] for x in methods.references] == ["Liu", "Robins", "Stefanski", "Wu"]
    assert "outcome model" not in built.fit(method="ipw").methods().paragraph
    assert "propensity" not in built.fit(method="or").methods().paragraph
    assert "the formula y ~" in qtecpm.load(ROOT / "tests/data/format-3.qtecpm").methods()


def test_its_references_are_the_manuals():
    def letters(text):
        return re.sub(r"\W", "", text.replace("æ", "ae"))

    manual = letters((ROOT / "docs/references.md").read_text(encoding="utf-8"))
    assert [x for x in _WORKS.values() if letters(x) not in manual and "Wu H" not in x] == []


def test_e_values_need_no_sensitivity_analysis(data):
    result = model(data).fit(0.5, [1, 1.5], scale="ratio", method="tmle")
    ratios = result.summary_frame().query("estimand == 'RR'")
    nearest = np.clip(1, ratios["ci_lower"], ratios["ci_upper"])
    for column, ratio in (("estimate", ratios["estimate"]), ("interval", nearest)):
        ratio = np.maximum(ratio, 1 / ratio)
        np.testing.assert_allclose(result.e_values[column], ratio + np.sqrt(ratio * (ratio - 1)))
    assert model(data).fit([], 1).e_values.empty


def test_a_data_frames_text_stays_text(tmp_path):
    frame = pd.DataFrame({"id": ["007", "<b>a_b & $c$"], "x": [1.25, np.nan], "n": [1, 2000]})
    for name in ("r.docx", "r.html", "r.tex"):
        qtecpm.write_report(tmp_path / name, [frame])
    rows = [
        [x.text for x in row.cells] for row in docx.Document(tmp_path / "r.docx").tables[0].rows
    ]
    assert rows[-2:] == [["007", "1.25", "1"], ["<b>a_b & $c$", "", "2000"]]
    assert "&lt;b&gt;a_b &amp;" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert r"a\_b \& \$c\$" in (tmp_path / "r.tex").read_text(encoding="utf-8")


def test_footnotes_keep_a_warnings_facts_and_drop_its_advice(data):
    data = data.assign(x=data["x"] + 3.5 * data["a"])
    with our_warnings() as said:
        result = model(data).fit(0.5)
    notes = prose(result.table())
    assert "diagnostics()" in " ".join(said)
    assert said[0][:30] in notes
    assert "()" not in notes


def test_a_binary_outcome_is_named_by_its_event(data):
    built = model(data.assign(dead=1 * (data["y"] > 1.5)), "dead ~ x")
    assert cells(built.fit([], 0, exceedance=True).table())[1][0] == "Risk of dead"
    assert "fit([], thresholds=0, exceedance=True)" in built.fit().summary().extra_txt


def test_three_arms_have_a_multinomial_model_and_no_treated():
    notes = prose(model(draw(600, arms=3)).fit(0.5).table())
    assert "multinomial logistic" in notes
    assert "Treated" not in notes


def test_a_clinic_that_lost_no_one_draws_no_warning(data):
    lost = with_dropout(data)
    lost["y"] = lost["y"].mask(lost["g"] == "p", data["y"])
    assert np.isfinite(model(lost, observed="~ x + g").fit(0.5).bse).all()


def test_long_categories_fit_the_page(data):
    names = [f"{i}_Considerable_deterioration" for i in range(1, 7)]
    result = model(data.assign(y=pd.qcut(data["y"], 6, names))).fit(0.5, names[1])
    text = result.table().as_text()
    assert max(map(len, text.splitlines())) <= 120
    assert all(name in text for name in names)
    assert result.plot("cdf").axes[0].get_xticklabels()[0].get_rotation() > 0


def test_the_methods_paragraph_claims_only_what_holds(data):
    built = model(data, "y ~ np.log(w) + I(x**2)")
    assert "terms for log(size) and age^2." in built.fit().methods(labels={"w": "size", "x": "age"})
    assert "is doubly robust" in built.fit().methods()
    assert "is doubly robust" not in built.fit(target="overlap").methods()
    assert "clipped" not in built.fit(method="or", clip=0.1).methods()
    crude = model(data, "y ~ 1", "a ~ 1").fit().methods()
    assert "not adjusted" in crude
    assert "is doubly robust" not in crude


def test_the_mean_of_zeros_and_ones_is_a_risk(data):
    data = data.assign(y=1 * (data["y"] > 1.5))
    result = model(data, "y ~ 1", "a ~ 1").fit([], ate=True)
    table = result.table(percent=True, events=True)
    label, events, _, risk, *_ = cells(table)[1]
    treated = data.query("a == 1")["y"]
    assert (label, events) == ("Mean (%)", counted(treated))
    assert risk.startswith(f"{100 * treated.mean():.1f} (")
    assert "of y = 1" in prose(table)
    assert "the risk of y" in result.methods()
