"""The baseline table's options, against pandas."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, cells, draw, imputations, model, prose, refused, reloaded

import qtecpm


@pytest.fixture
def people():
    data, rng = draw(601), np.random.default_rng(5)
    marker = pd.Series(rng.lognormal(1, 1.3, len(data))).mask(data.index % 9 == 0)
    return data.assign(marker=marker, school=[f"s{i % 30}" for i in data.index])


def by_label(table):
    header, *rows = cells(table)
    return {row[header.index("")]: dict(zip(header, row, strict=True)) for row in rows}


def test_any_columns_with_medians_an_overall_column_and_missing_counts(people):
    table = (
        model(people)
        .fit(0.5)
        .baseline_table(
            columns=["marker", "x"], median="auto", overall=True, missing=True, digits=3
        )
    )
    rows = by_label(table)
    assert [*rows] == ["marker missing", "marker", "x"]
    groups = {"Overall": people, "a=1": people.query("a == 1"), "a=0": people.query("a == 0")}
    for name, own in groups.items():
        column, lost = f"{name} (n = {len(own)})", own["marker"].isna()
        quartiles = own["marker"].quantile([0.5, 0.25, 0.75])
        assert rows["marker"][column] == "{:.3f} ({:.3f} to {:.3f})".format(*quartiles)
        assert rows["x"][column] == f"{own['x'].mean():.3f} ({own['x'].std():.3f})"
        assert rows["marker missing"][column] == f"{lost.sum()} ({100 * lost.mean():.3f}%)"
    assert (rows["marker"]["Missing"], rows["x"]["Missing"]) == ("67", "0")


def test_weighted_quartiles_split_the_weight(people):
    result = model(people, propensity="a ~ 1", weights="w").fit(0.5)
    shown = by_label(result.baseline_table(columns="x", median="x", overall=True, digits=4))["x"]
    median = float(shown["Overall (n = 601)"].split()[0])
    assert np.average(people["x"] <= median, weights=people["w"]) == pytest.approx(0.5, abs=0.005)


def test_a_trial_has_no_weighted_columns(people):
    table = model(people).fit(0.5).baseline_table(weighted=False)
    assert cells(table)[0][2:] == ["a=1 (n = 303)", "a=0 (n = 298)", "SMD"]
    assert "eight" not in prose(table)


def test_a_factor_with_many_levels_takes_one_row(people):
    result = model(people, propensity="a ~ x + school").fit(0.5)
    shares = pd.get_dummies(people["school"]).groupby(people["a"]).mean()
    differences = (shares.loc[1] - shares.loc[0]) / np.sqrt((shares * (1 - shares)).mean())
    row = by_label(result.baseline_table())["school"]
    assert abs(float(row["SMD"])) == pytest.approx(differences.abs().max(), abs=0.006)
    names = [x.get_text() for x in result.plot("balance").axes[0].get_yticklabels()]
    assert sum("school" in name for name in names) == 1


def test_imputations_give_the_mean_of_their_medians(people):
    copies = imputations(people, 3)
    table = model(copies).fit(0.5).baseline_table(median="x", overall=True, digits=3)
    median = np.mean([x["x"].median() for x in copies])
    assert by_label(table)["x"]["Overall (n = 601)"].startswith(f"{median:.3f} (")


def test_a_loaded_result_has_the_columns_that_were_asked_for(people, tmp_path):
    result, asked = model(people).fit(0.5), {"columns": ["x", "marker"], "median": "auto"}
    with refused("saved without quartiles"):
        reloaded(result, tmp_path).baseline_table(median="x")
    table = str(result.baseline_table(**asked))
    loaded = reloaded(result, tmp_path)
    assert str(loaded.baseline_table(**asked)) == table
    with refused("'school'"):
        loaded.baseline_table(columns="school")
    with refused("[Ff]it"):
        qtecpm.load(ROOT / "tests/data/format-3.qtecpm").baseline_table(overall=True)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"columns": "markr"}, "'markr'.*'marker'"),
        ({"columns": ["x", "x"]}, "columns"),
        ({"median": "g"}, "median names 'g'"),
        ({"overall": "yes"}, "overall"),
    ],
)
def test_bad_options_are_refused(people, asked, message):
    with refused(message):
        model(people).fit(0.5).baseline_table(**asked)


def test_a_column_that_separates_the_arms_differs_infinitely(people, tmp_path):
    people = people.assign(dose=0.1 + 5.3 * people["a"], only=people["x"].where(people["a"] == 1))
    result, columns = model(people, weights="w").fit(0.5), ["dose", "a", "only"]
    rows = by_label(result.baseline_table(columns=columns))
    assert [rows[x]["SMD"] for x in ("dose", "a=1", "only missing")] == ["∞", "∞", "-∞"]
    assert rows["dose"]["a=1 (n = 303)"] == "5.4 (0.0)"
    assert by_label(reloaded(result, tmp_path).baseline_table(columns=columns)) == rows
    separated = model(people, "y ~ x + dose", "a ~ x").fit(0.5, method="ipw")
    names = [x.get_text() for x in separated.plot("balance").axes[0].get_yticklabels()]
    assert names == ["x", "dose (infinite)"]
