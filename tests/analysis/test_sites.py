"""Sites that lack an arm."""

import numpy as np
import pytest
from support import assert_same, draw, model, our_warnings, refused, with_dropout, words

import qtecpm

LONE = ["A00", "H05", "Z99"]
FORMULAS = "y ~ x + site", "a ~ x + site"


@pytest.fixture
def data():
    """The first site has one row, a middle one only the treated, and the last only controls."""
    data = draw(2000)
    data["site"] = [f"H{i % 40:02}" for i in range(2000)]
    data.loc[0, "site"] = "A00"
    data.loc[data["site"] == "H05", "a"] = 1
    data.loc[data[data["a"] == 0].index[-30:], "site"] = "Z99"
    return data


@pytest.mark.parametrize(
    ("built", "asked"),
    [
        ({}, {}),
        ({"engine": "patsy", "weights": "w"}, {"by": "s", "target": "treated"}),
        ({"missing": "raise"}, {"cov_kwds": {"groups": "site"}, "method": "tmle"}),
        ({}, {"cov_type": "bootstrap", "cov_kwds": {"reps": 5, "seed": 1}}),
    ],
)
def test_they_are_left_out_with_one_warning(data, built, asked):
    with our_warnings() as messages:
        result = model(data, *FORMULAS, **built).fit(0.5, 1.5, **asked)
    (message,) = messages
    assert "3 levels, with 81 rows in all: site=A00, site=H05, site=Z99." in message
    assert message in words(result)
    others = model(data, *FORMULAS, subset=~data["site"].isin(LONE), **built)
    assert_same(result, others.fit(0.5, 1.5, **asked))
    assert result.nobs == 2000 - 81


def test_the_journals_note_tells_them_from_incomplete_rows(data, tmp_path):
    data.loc[[10, 11], "x"] = np.nan
    with our_warnings():
        model(data, *FORMULAS).fit().save(tmp_path / "saved")
    note = " ".join(qtecpm.load(tmp_path / "saved").table().as_text().split())
    assert "1,917 analysed, 2 dropped for missing values, 81 left out in levels that lack" in note


@pytest.mark.parametrize(
    ("formula", "asked"),
    [("y ~ x + site + a", {}), ("y ~ x", {}), (FORMULAS[0], {"target": "overlap"})],
)
def test_they_stay_where_the_effects_can_be_estimated(data, formula, asked):
    with our_warnings() as messages:
        result = model(data, formula, FORMULAS[1]).fit(**asked)
    (message,) = messages
    assert "site=A00, site=H05, site=Z99. Some coefficients there are infinite" in message
    assert result.nobs == 2000
    assert np.isfinite(result.conf_int()).all(axis=None)


def test_other_separation_keeps_its_warning(data):
    data["rare"] = (data["a"] == 1) & (data.index % 97 == 0)
    with our_warnings() as messages:
        model(data, "y ~ x", "a ~ x + site + rare").fit()
    assert "in the propensity model: some rows are predicted perfectly by 'rare', so" in messages[0]
    assert "site=A00, site=H05, site=Z99." in messages[1]


def test_leaving_out_sites_may_take_an_arm_from_a_doctor(data):
    data["doctor"] = np.arange(2000) // 100
    data.loc[(data["site"] == "H05") | ((data["site"] == "H06") & (data["a"] == 0)), "doctor"] = 77
    with our_warnings() as messages:
        model(data, "y ~ x + site + C(doctor)", "a ~ x").fit()
    assert "site=Z99, doctor=77, site=H06" in messages[0]


def test_a_site_needs_a_recorded_outcome_in_each_arm(data):
    data = with_dropout(data)
    data.loc[(data["site"] == "H07") & (data["a"] == 0), "y"] = np.nan
    with our_warnings() as messages:
        model(data, *FORMULAS, observed="~ x + a").fit()
    assert "site=H05, site=H07, site=Z99" in messages[0]


def test_imputations_leave_out_the_same_sites(data):
    copies = [data.assign(x=data["x"] + shift * (data.index % 7 == 0)) for shift in (0, 0.1, -0.1)]
    with our_warnings() as messages:
        result = model(copies, *FORMULAS).fit()
    assert len(messages) == 1
    assert_same(result, model(copies, *FORMULAS, subset=~data["site"].isin(LONE)).fit())
    copies[2].loc[5, "a"] = 0
    with refused("hold other rows than in imputation 1"):
        model(copies, *FORMULAS).fit()


def test_most_of_a_study_is_never_left_out(data):
    data.loc[data["site"] < "H25", "a"] = 1
    with refused("over half the rows.*Most often a=0 is lacking.*groups"):
        model(data, FORMULAS[0], "a ~ x").fit()


@pytest.mark.parametrize(
    "term", ["C(site, Treatment('H05'))", "relevel(factor(site), ref='A00')", "C(number // 10)"]
)
def test_the_site_may_be_computed_or_name_a_reference_that_is_left_out(data, term):
    data["number"] = 10 * data["site"].rank(method="dense").astype(int) + data.index % 7
    with our_warnings() as messages:
        result = model(data, f"y ~ x + {term}", f"a ~ x + {term}").fit()
    assert len(messages) == 1
    assert_same(result, model(data, *FORMULAS, subset=~data["site"].isin(LONE)).fit())


def test_a_subgroup_that_goes_with_them_is_named(data):
    data["kind"] = np.where(data["site"] == "H05", "clinic", "hospital")
    with our_warnings() as messages:
        result = model(data, *FORMULAS).fit(0.5, by="kind")
    assert "No row is left of kind=clinic." in messages[0]
    assert "Population: everyone not left out" in words(result)
