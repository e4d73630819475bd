"""The journal's two tables, in every format."""

import csv
import io
import re
import shutil
import subprocess
import sys

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import cells, draw, model, our_warnings, prose, refused

import qtecpm

ASKED = {"quantiles": [0.21, 0.5], "thresholds": 1.5, "ate": True}
AWKWARD = r"=<b>50% & $x_1$ \emph{#} | *a*"
FIGURES = re.compile(r"(\S+) \((\S+) to (\S+)\)")


def assert_rounds(text, expected):
    for shown, value in zip(FIGURES.fullmatch(text).groups(), expected, strict=True):
        assert shown == f"{value:z.{len(shown.partition('.')[2])}f}"


def test_the_readmes_analysis_reads_as_in_a_journal(nhefs):
    built = model(
        nhefs, "wt82_71 ~ cr(wt71, 4) + age + C(sex)", "qsmk ~ cr(age, 4) + wt71 + C(sex)"
    )
    table = built.fit([0.25, 0.5], 5, exceedance=True).table()
    header, _, median, risk = cells(table)
    assert header[1:] == [
        "qsmk=1 (n = 403)",
        "qsmk=0 (n = 1,163)",
        "Difference (95% CI)",
        "p-value",
    ]
    assert [median[0], *median[3:]] == ["Median", "2.4 (1.5 to 3.3)", "<0.001"]
    assert (risk[0], risk[3]) == ("Risk of wt82_71 > 5", "0.16 (0.11 to 0.22)")
    for fact in ("(AIPW)", "Adjusted for wt71, age and sex", "sandwich", "63 dropped"):
        assert fact in prose(table)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_every_cell_is_its_number_rounded(scale, unit):
    data = draw(900, arms=3).assign(y=lambda d: d["y"] * unit)
    result = model(data).fit(**ASKED | {"thresholds": 1.5 * unit}, by="s", scale=scale)
    effects = result.summary_frame(0.1, True).sort_values("contrast", kind="stable")
    effects = pd.concat(rows for _, rows in effects.groupby("group", sort=False))
    own = result.potential_outcomes(0.1)
    header, *rows = cells(result.table(0.1, True, percent=True))
    assert header[4].endswith("(90% CI)")
    for row, effect in zip(rows, effects.itertuples(), strict=True):
        times, arm = 100 if "Risk" in row[1] else 1, int(effect.contrast[0])
        limits = np.array([effect.estimate, effect.ci_lower, effect.ci_upper])
        assert_rounds(row[4], limits * (1 if scale == "ratio" else times))
        assert len({*FIGURES.fullmatch(row[4]).groups()[1:]}) == 2
        same = own[
            (own["group"] == effect.group) & (own["level"].fillna(0) == np.nan_to_num(effect.level))
        ]
        for text, side in zip(row[2:4], (arm, 0), strict=True):
            assert_rounds(
                text,
                times * same[same["arm"] == side].iloc[0][["estimate", "ci_lower", "ci_upper"]],
            )
        members = data if effect.group == "overall" else data[data["s"] == int(effect.group[-1])]
        assert row[0].endswith(
            f"a={arm} vs a=0 (n = {sum(members['a'] == arm)} vs {sum(members['a'] == 0)})"
        )
    assert [row[1] for row in rows[:2]] == ["21st percentile", "Median"]


def test_the_user_gives_labels_units_and_digits(data):
    labels = {
        "y": "cost",
        1: "Drug",
        "a=0": "Placebo",
        "s": "Sex",
        "g=p": "North",
        "QTE(0.21)": "Low",
        "Mean": "Average",
    }
    with our_warnings():
        result = model(data).fit(**ASKED, by=["s", "g"])
    table = result.table(labels=labels, units="EUR", digits={"QTE": 4}, title="Table 2")
    header, *rows = cells(table)
    assert [x.partition(" ")[0] for x in header[2:4]] == ["Drug", "Placebo"]
    assert [row[1] for row in rows[:4]] == [
        "Low (EUR)",
        "Median (EUR)",
        "Risk of cost ≤ 1.5 EUR",
        "Average (EUR)",
    ]
    assert rows[4][0].startswith("Sex: 0, North (n = ")
    assert rows[1][4].startswith(f"{result.params['QTE(0.5)']:.4f} (")
    assert table.as_csv().startswith("Table 2,")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"Medain": "Middle"}}, "labels has 'Medain'.*Did you mean 'Median'"),
        ({"labels": ["y"]}, "labels must be a dict"),
        ({"digits": -1}, "digits must be a whole number"),
        ({"digits": {"RR": 1}}, "digits has no keyword 'RR'"),
        ({"units": 3}, "units must be text"),
        ({"percent": "yes"}, "percent must be True or False"),
    ],
)
def test_bad_options_are_named(data, options, message):
    with refused(message):
        model(data).fit(**ASKED).table(**options)


def test_a_detection_limit_prints_as_a_bound(data):
    rows = cells(model(data, detection_limit=1.1).fit([0.1, 0.45]).table())
    assert rows[1][1:] == ["≤1.1 (≤1.1 to ≤1.1)", "≤1.1 (≤1.1 to ≤1.1)", "unknown", ""]
    assert re.fullmatch(r"≥\S+ \(\S+ to ≥\S+\)", rows[2][3])


def test_a_limit_that_a_detection_limit_cuts_short_is_marked(data):
    control = model(data).fit(0.5).potential_outcomes().iloc[0]
    limited = model(data, detection_limit=(control["estimate"] + control["ci_lower"]) / 2).fit(0.5)
    lower = limited.conf_int().iloc[0, 0]
    assert re.fullmatch(rf"[\d.]+ \({lower:.2f} to ≥[\d.]+\)", cells(limited.table())[1][3])
    assert "QTE(0.5) is cut short" in str(limited.summary())


def test_the_footnote_tells_the_design_and_keeps_warnings(data):
    keywords = {"groups": np.arange(400) % 12, "reps": 20, "seed": 0}
    with our_warnings():
        result = model(data, "y ~ 1", weights="w", subset=data.index[10:]).fit(
            [],
            1.5,
            method="ipw",
            target="treated",
            cov_type="bootstrap",
            cov_kwds=keywords,
            win_probability=True,
            scale="odds",
        )
    text = prose(result.table())
    for fact in (
        "arm a=1",
        "Odds ratios are",
        "weights (w)",
        "20 bootstrap",
        "12 clusters",
        "10 outside the subset",
        "Warning:",
    ):
        assert fact in text
    assert "cumulative probability" not in text


def test_the_baseline_table_has_the_users_variables(data):
    result = model(data, "y ~ rcs(x, 4) + g", "a ~ rcs(x, 4) + g + s").fit(0.5)
    rows = {row[1]: row for row in cells(result.baseline_table(digits=2, labels={"g=q": "South"}))}
    assert list(rows)[1:] == ["x", "p", "South", "r", "s=1"]
    chance = smf.logit("a ~ s + g + x", data).fit(disp=0).predict()
    linear = model(data, propensity="a ~ s + g + x").fit(0.5)
    rows = {row[1]: row[2:] for row in cells(linear.baseline_table(digits=2))}
    for place, (arm, w) in enumerate([(1, 1 / chance), (0, 1 / (1 - chance))]):
        own = (data["a"] == arm).to_numpy()
        x, is_q = data["x"][own], data["g"][own] == "q"
        assert rows["x"][place] == f"{x.mean():.2f} ({x.std():.2f})"
        assert rows["q"][place] == f"{is_q.sum()} ({is_q.mean():.2%})"
        deviation = np.sqrt(np.cov(x, aweights=w[own]))
        assert rows["x"][3 + place] == f"{np.average(x, weights=w[own]):z.2f} ({deviation:.2f})"
        assert rows["q"][3 + place] == f"{np.average(is_q, weights=w[own]):.2%}"
    balance = linear.diagnostics().balance.loc["x"]
    assert rows["x"][2::3] == [f"{balance[stage]:z.2f}" for stage in ("before", "after")]
    with refused("'g=z', a level that no row has"):
        linear.baseline_table(labels={"g=z": "Nowhere"})
    with refused("needs covariates"):
        model(data, "y ~ 1", "a ~ 1").fit().baseline_table()


@pytest.fixture
def awkward():
    data = draw(1500, arms=3)
    data["a"] = data["a"].map({0: "0", 1: AWKWARD, 2: "a long name for an arm, " * 2})
    data["g"] = data["g"].replace("p", AWKWARD)
    result = model(data, control="0").fit(**ASKED, by="g")
    labels = {"y": AWKWARD, "x": AWKWARD + "\x00\n"}
    return result.table(labels=labels, units="%", title=AWKWARD), result.baseline_table(
        labels=labels
    )


def test_users_text_stays_text(awkward, tmp_path):
    for table in awkward:
        assert "<b>" not in table.as_html() + table.as_markdown().replace(r"\<", "")
        assert not any(
            x.startswith("=") for row in csv.reader(io.StringIO(table.as_csv())) for x in row
        )
        table.to_docx(tmp_path / "table.docx")
        grid = docx.Document(tmp_path / "table.docx").tables[0]
        assert any(AWKWARD in row.cells[0].text for row in grid.rows)


def test_word_has_the_same_cells(data, tmp_path):
    table = model(data).fit(**ASKED).table()
    table.to_docx(str(tmp_path / "table.docx"))
    file = docx.Document(tmp_path / "table.docx")
    found = [
        [x.text.replace("\N{MINUS SIGN}", "-") for x in row.cells] for row in file.tables[0].rows
    ]
    assert found == cells(table)
    assert "none dropped" in file.paragraphs[-1].text
    with refused("Cannot write"):
        table.to_docx(tmp_path / "absent" / "table.docx")


def test_word_without_its_package_says_what_to_install(data, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with refused("pip install python-docx"):
        model(data).fit().table().to_docx(tmp_path / "table.docx")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(awkward, data, tmp_path):
    result = model(data).fit(**ASKED)
    parts = [*awkward, result.table(), result.baseline_table()]
    qtecpm.write_report(
        tmp_path / "a %report.tex", [*parts, result.plot("forest"), AWKWARD], title=AWKWARD
    )
    (tmp_path / "a %report.tex").rename(tmp_path / "wide.tex")
    body = "".join(part.as_latex() for part in parts)
    (tmp_path / "narrow.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}",
        "utf-8",
    )
    for name in ("wide", "narrow"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
        )
        assert done.returncode == 0, done.stdout
        assert "Overfull" not in done.stdout


def test_a_report_holds_its_parts_in_order(data, tmp_path):
    result = model(data).fit(**ASKED)
    parts = [AWKWARD, result.table(), result.plot("forest"), result.summary()]
    for suffix in ("docx", "html"):
        qtecpm.write_report(tmp_path / f"report.{suffix}", parts, title="Costs")
    file, page = (
        docx.Document(tmp_path / "report.docx"),
        (tmp_path / "report.html").read_text("utf-8"),
    )
    assert [x.text for x in file.paragraphs[:3]] == ["Costs", AWKWARD, "Effect of a on y"]
    assert (len(file.tables), len(file.inline_shapes)) == (5, 1)
    assert (
        page.index("&lt;b&gt;") < page.index("Median") < page.index("<img") < page.index("QTE(0.5)")
    )
    with refused("must end in .docx, .html or .tex"):
        qtecpm.write_report(tmp_path / "report.pdf", parts)
    with refused("not QTEResults"):
        qtecpm.write_report(tmp_path / "report.html", [result])
