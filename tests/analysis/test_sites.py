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


@pytest.mark.parametrize(
    ("formula", "asked", "lacking"),
    [
        (FORMULAS[0], {"target": "overlap"}, "a=0"),
        ("y ~ x", {"target": "treated", "method": "ipw"}, "a=0"),
        ("y ~ x", {"target": "control", "method": "ipw-ht"}, "a=1"),
    ],
)
def test_a_subgroup_of_them_alone_has_no_weights(data, formula, asked, lacking):
    data["kind"] = np.where(data["site"].isin(LONE), "lone", "mixed")
    with refused(f"The rows with {lacking} in the subgroup kind=lone had no chance"):
        model(data, formula, FORMULAS[1]).fit(by="kind", **asked)


def test_sites_outside_the_target_do_not_count_towards_the_half(data):
    data.loc[data["site"] > "H10", "a"] = 0
    with our_warnings():
        result = model(data, *FORMULAS).fit(target="treated")
    mixed = data.groupby("site")["a"].transform("nunique") == 2
    assert result.nobs == mixed.sum() < 1000
    assert_same(result, model(data, *FORMULAS, subset=mixed).fit(target="treated"))


def test_a_bootstrap_says_if_its_replicates_lose_arms():
    data = draw(600)
    data["site"] = "H" + (data.groupby("a").cumcount() % 100).astype(str)
    asked = {"cov_type": "bootstrap", "cov_kwds": {"reps": 5, "seed": 1}}
    with our_warnings() as messages:
        model(data, FORMULAS[0], "a ~ x").fit(0.5, **asked)
    (message,) = messages
    # With k rows of an arm in a site, a replicate has none with chance exp(-k).
    counts = data.groupby(["site", "a"]).size().unstack().to_numpy()
    expected = (np.exp(-counts) * counts[:, ::-1]).sum() / len(data)
    assert int(message.split()[2].rstrip("%")) == pytest.approx(100 * expected, abs=4)
    asked["cov_kwds"]["groups"] = "site"
    model(data, FORMULAS[0], "a ~ x").fit(0.5, **asked)


def test_their_benchmark_is_infinite_and_spoils_no_other(data):
    data.loc[data["site"].isin(["H06", "H07"]), "a"] = 1
    with our_warnings():
        found = model(data, "y ~ x", FORMULAS[1]).fit().sensitivity(2)
    assert found.benchmarks.loc["site", "p95"] == np.inf
    assert "site, changes them by a factor of over" in found.sentence()
    mixed = data.groupby("site")["a"].transform("nunique") == 2
    others = model(data, "y ~ x", FORMULAS[1], subset=mixed).fit().sensitivity(2).benchmarks
    assert found.benchmarks.loc["x", "max"] == pytest.approx(others.loc["x", "max"])


def test_a_separated_reference_site_is_not_blamed_on_the_others(data):
    data = data.assign(y=data["y"] > 1.5).query("site != 'A00'")
    data.loc[data["site"] == "H00", "y"] = False
    with our_warnings() as messages:
        qtecpm.cpm("y ~ x + site", data).fit()
    assert "perfectly by the reference level or most others of 'site', so" in messages[0]


@pytest.mark.parametrize("reference", ["H00", "H01", "H30"])
def test_separated_sites_leave_a_cauchit_slope_its_error(data, reference, engine):
    data = data.assign(y=data["y"] > 1.5).query("site != 'A00'")
    certain = data["site"].isin(["H01", "H02", "H03"])
    data.loc[certain, "y"] = data["site"] == "H02"
    formula = f"y ~ x + C(site, Treatment('{reference}'))"
    with our_warnings() as messages:
        result = qtecpm.cpm(formula, data, "cauchit", engine=engine).fit()
    assert messages[0].startswith("Separation in the CPM")
    expected = qtecpm.cpm("y ~ x + site", data[~certain], "cauchit").fit()
    assert result.params["x"] == pytest.approx(expected.params["x"], 1e-5)
    assert result.bse["x"] == pytest.approx(expected.bse["x"], 1e-5)


def test_a_cpm_says_if_its_sites_are_its_clusters(data):
    built = qtecpm.cpm("y ~ x + g + site", data.query("site != 'A00'"))
    with our_warnings() as messages:
        built.fit(cov_kwds={"groups": "site"})
    (message,) = messages
    assert message.startswith("'site' has only one cluster in 41 of its 41 levels")
    built.fit(cov_kwds={"groups": np.arange(1999) // 7})
