"""Several results in one table."""

import pytest
from support import cells, draw, model, prose, refused, reloaded

import qtecpm

ASKED = {"quantiles": 0.5, "thresholds": 1.5}


@pytest.fixture
def results(data):
    crude = model(data, "y ~ 1", "a ~ 1").fit(**ASKED)
    clusters = {"groups": "site"}
    adjusted = model(data.assign(site=data.index % 50)).fit(**ASKED, ate=True, cov_kwds=clusters)
    return {"Crude": crude, "Adjusted": adjusted}


def test_each_result_has_the_figures_of_its_own_table(results, tmp_path):
    table = qtecpm.compare(results, percent=True, alpha=0.1)
    header, *rows = cells(table)
    assert header[1::2] == ["Crude: Difference (90% CI)", "Adjusted: Difference (90% CI)"]
    crude, adjusted = (cells(x.table(0.1, percent=True))[1:] for x in results.values())
    assert [x[1:3] for x in rows] == [*(x[3:] for x in crude), ["", ""]]
    assert [[x[0], *x[3:]] for x in rows] == [[x[0], *x[3:]] for x in adjusted]
    assert 'For "Crude": Not adjusted' in prose(table)
    loaded = {name: reloaded(x, tmp_path) for name, x in results.items()}
    assert str(qtecpm.compare(loaded, percent=True, alpha=0.1)) == str(table)


def test_a_difference_and_a_ratio_share_the_arms_values(data):
    each = {
        f"Risk {scale}": model(data).fit([], 1.5, scale=scale) for scale in ("difference", "ratio")
    }
    header, row = cells(qtecpm.compare(each, digits=2))
    assert header[3::2] == ["Risk difference (95% CI)", "Risk ratio (95% CI)"]
    difference, ratio = (cells(x.table(digits=2))[1] for x in each.values())
    assert row == difference + ratio[3:]


def test_outcomes_stand_one_under_another_with_their_own_labels_and_units(data):
    data = data.assign(cost=(100 * data["y"]).mask(data.index < 10))
    each = {"First": model(data).fit(0.5), "Second": model(data, "cost ~ x").fit(0.5)}
    table = qtecpm.compare(each, labels={"cost": "spending"}, units={"Second": "$"})
    _, (first, *median), (second, *cost) = cells(table)
    assert (median[0], cost[0]) == ("Median", "Median ($)")
    assert cost[1:] == cells(each["Second"].table())[1][1:]
    treated = data["a"].sum()
    assert first == f"First (n = {treated} vs {400 - treated})"
    assert second != first.replace("First", "Second")
    assert "on y and spending" in prose(table)


def test_the_economists_style(results):
    table = qtecpm.compare(results, "economics", digits=3, stars=True)
    header, *rows = (row[1:] for row in cells(table))
    assert header[1:] == ["(1) Crude", "(2) Adjusted"]
    for column, result in enumerate(results.values(), 1):
        for place, name in enumerate(result.params.index):
            stars = "*" * sum(result.pvalues[name] < level for level in (0.1, 0.05, 0.01))
            assert rows[2 * place][column] == f"{result.params[name]:.3f}{stars}"
            assert rows[2 * place + 1][column] == f"({result.bse[name]:.3f})"
    assert rows[-4:] == [
        ["Method", "AIPW", "AIPW"],
        ["Covariates", "No", "Yes"],
        ["Clustering", "None", "site (50)"],
        ["Observations (n)", "400", "400"],
    ]
    assert "*" not in str(qtecpm.compare(results, "economics"))


def test_a_label_makes_a_float_with_a_caption(results):
    table = qtecpm.compare(results, title="50% & more")
    latex = table.as_latex(label="tab:a_b")
    for part in (r"\begin{table}", r"\caption{50\% \& more}", r"\label{tab:a_b}"):
        assert part in latex
        assert part not in table.as_latex()
    with refused("label must be"):
        table.as_latex(label="a}b")


def test_results_that_cannot_share_a_table_are_refused(data, results):
    for other in (model(data, control=1), model(draw(600, arms=3))):
        with refused("'Other' compares .* cannot share a table"):
            qtecpm.compare({**results, "Other": other.fit(0.5)})
    with refused("dict that names each result"):
        qtecpm.compare([*results.values()])
    with refused("CPMResults"):
        qtecpm.compare({"A": qtecpm.cpm("y ~ x", data).fit()})
    for asked, message in [
        ({"labels": {"z": "Z"}}, "labels has 'z'"),
        ({"units": {"Raw": "kg"}}, "'Raw'"),
        ({"stars": True}, "'stars' has no effect"),
        ({"style": "economics", "events": True}, "'events' has no effect"),
    ]:
        with refused(message):
            qtecpm.compare(results, **asked)


@pytest.mark.parametrize("style", ["journal", "economics"])
def test_only_the_same_effect_in_the_same_group_shares_a_row(data, style):
    built = model(data, "y ~ x + s", "a ~ x + s")
    each = {
        "Plain": built.fit([], 1),
        "By": built.fit([], [1, 2], by="s"),
        "Subgroups": built.fit([], 1, subgroups="s"),
        "Other": built.fit([], 2, subgroups="s"),
    }
    header, *rows = cells(qtecpm.compare(each, style, digits=6))
    columns = [i for i, heading in enumerate(header) if heading.endswith(("CI)", *each))]
    figures = [[row[i].split()[0] for i in columns if row[i]] for row in rows if row[1]][:6]
    assert sorted(map(len, figures)) == [2, 2, 2, 2, 2, 3]
    assert all(len({*own}) == 1 for own in figures)
    assert style == "economics" or len(rows) == 6
