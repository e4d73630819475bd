"""The summary, in each format."""

import copy
import csv
import io
import pickle
import shutil
import subprocess
import unicodedata
from html.parser import HTMLParser

import maketables
import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable
from support import METHODS, fit, model, refused, words

import qtecpm
from qtecpm.report.formats.latex_text import can_print, escape

NASTY = ["<script>&amp; $x_1^2$ 5% {#} \\input|~ *a* β≤", "=SUM(A1) [" + "very long " * 9]
FORMATS = ["as_text", "as_html", "as_latex", "as_markdown", "as_csv"]


@pytest.fixture
def nasty(data):
    data = data.assign(s=np.array(NASTY)[data["s"]], a=np.array(["-old_$", "@new$"])[data["a"]])
    data = data.rename(columns={"y": "=cost_$<b>$", "s": "_site", "a": "+arm"})
    fitted = model(data, "`=cost_$<b>$` ~ x + _site", "`+arm` ~ x")
    return fitted.fit([0.25, 0.5], [1.5], by="_site", ate=True, win_probability=True)


def test_the_summary_names_the_analysis(nhefs):
    result = fit(nhefs, "wt82_71 ~ cr(wt71, 4) + age", "qsmk ~ age")
    assert isinstance(result.summary(), Summary)
    for fact in (
        *("Outcome: wt82_71", "Treated: qsmk=1 (n = 403)", "Control: qsmk=0 (n = 1,163)"),
        *("Rows dropped: 63", "Link: logit", "Method: AIPW", "Std. errors: sandwich"),
        *("wt82_71 ~ cr(wt71, 4) + age", "qsmk ~ age", "negative is a move up"),
    ):
        assert fact in words(result)
    assert result._repr_html_() == result.summary().as_html()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("options", "fact", "value"),
    [
        ({"link": "probit"}, "Link", "probit"),
        ({"outcome_model": "normal", "transform": "log"}, "Scale", "log"),
        ({"outcome_model": "quantreg"}, "Scale", "original"),
    ],
)
def test_the_summary_describes_only_the_models_used(data, method, options, fact, value):
    result = model(data, "y ~ 1", "a ~ x", **options).fit(0.5, method=method, cov_type="none")
    facts = dict(result.summary().tables[0].data)
    assert facts[fact] == ("not used" if method.startswith("ipw") else value)
    assert facts["Propensity"] == ("a ~ x (not used)" if method == "or" else "a ~ x")


def test_text_fits_a_page(nasty):
    for fitted in (nasty, *nasty.outcome_models.values(), nasty.diagnostics()):
        assert 80 <= max(map(len, str(fitted.summary()).splitlines())) <= 100


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e-3, 1, 1e3, 1e6, 1e12])
def test_digits_suit_the_scale(data, unit):
    result = model(data.assign(y=data["y"] * unit)).fit([0.25, 0.5])
    lines = str(result.summary()).splitlines()
    assert max(map(len, lines)) <= 100
    shown = np.array([line.split()[1:5] for line in lines if line.startswith("QTE(")], dtype=float)
    exact = result.summary_frame()[["treated", "control", "estimate", "std_err"]]
    np.testing.assert_allclose(shown, exact, rtol=0.01)


def test_html_shows_names_as_text(nasty):
    class Reader(HTMLParser):
        text, tags = "", frozenset()

        def handle_starttag(self, tag, attributes):
            self.tags |= {tag}

        def handle_data(self, data):
            self.text += data

    for source in (
        nasty.summary(),
        nasty.summary().tables[1],
        nasty.outcome_models["@new$"].summary(),
    ):
        reader = Reader()
        reader.feed(source.as_html())
        assert not reader.tags & {"script", "b"}
        assert NASTY[1].strip() in reader.text
    reader.feed(nasty.summary().as_html())
    assert NASTY[0] in reader.text


def test_markdown_shows_names_as_text(nasty):
    from markdown_it import MarkdownIt

    html = MarkdownIt("gfm-like", {"linkify": False}).render(nasty.summary().as_markdown())
    assert "&lt;script&gt;&amp;amp; $x_1^2$ 5% {#} \\input|~ *a*" in html
    assert html.count("<table>") == 4


def test_csv_has_numbers_and_no_formulas(nasty):
    rows = list(csv.reader(io.StringIO(nasty.summary().as_csv())))
    assert ["Outcome", "'=cost_$<b>$"] in [row[:2] for row in rows]
    for cell in (cell for row in rows for cell in row if cell.lstrip()[:1] in tuple("=+-@")):
        assert float(cell) < 0
    estimate = next(row for row in rows if row[1] == "PTE(1.5)")[4]
    assert float(estimate) == pytest.approx(nasty.params["PTE(1.5)"], rel=1e-12)


def test_latex_escapes_names(nasty):
    latex = nasty.summary().as_latex()
    assert r"\toprule" in latex
    assert r"\&amp; \$x\_1\textasciicircum{}2\$ 5\% \{\#\} \textbackslash{}input" in latex
    assert latex.isascii()


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("Φ", r"$\Phi$"),
        ("άς", r"$\acute{\alpha}${}$\varsigma$"),
        ("Ό ΐ", r"$\acute{\mathrm{O}}$ $\acute{\ddot{\iota}}$"),
        ("µg·m⁻³", r"$\mu$g$\cdot$m\textsuperscript{$-$}\textsuperscript{3}"),
        ("CO₂ ±1℃", r"CO\textsubscript{2} $\pm$1\textdegree{}C"),
        ("1½", r"1$\frac{1}{2}$"),
        ("e\u0301 é í x\u0304", r"\'{e} \'{e} \'{\i} \={x}"),
        ("10\u202f000\u00a0€", r"10\,000~\texteuro{}"),
        ("йод 体重", "йод 体重"),
    ],
)
def test_latex_spells_letters_and_signs(text, latex):
    assert escape(text) == latex


def compiled(body, folder):
    """The log of a document that compiled."""
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (folder / "t.tex").write_text(preamble + body + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return (folder / "t.log").read_text(errors="replace")


def test_latex_has_all_of_greek_and_the_common_signs():
    codes = [*range(0x386, 0x3CF), *range(0x1F00, 0x2000), *range(0xC0, 0x100)]
    letters = [chr(code) for code in codes if unicodedata.category(chr(code)) in ("Ll", "Lu", "Lt")]
    assert [x for x in [*letters, *"±×°³‰→≈€₁ⁿ«ąș"] if not can_print(x)] == []


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_all_that_it_claims_to_print(tmp_path):
    characters = [x for x in map(chr, range(0x3400)) if can_print(x)]
    assert "Missing character" not in compiled(" ".join(map(escape, characters)), tmp_path)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_within_the_margins(nasty, tmp_path):
    parts = (
        x.summary().as_latex() for x in (nasty, nasty.diagnostics(), nasty.outcome_models["@new$"])
    )
    assert "Overfull" not in compiled("".join(parts), tmp_path)


@pytest.mark.parametrize("method", FORMATS)
def test_edits_of_a_summary_show_in_every_format(data, method):
    result = model(data).fit([0.25, 0.5], [1.5], ate=True)
    summary = result.summary()
    head, quantiles, probabilities, _ = summary.tables
    summary.tables[:] = [probabilities, quantiles, head]
    head.title, quantiles.title = "New head", "New title"
    head[0][1].data = "New outcome"
    quantiles[0][1].data, quantiles[1][3].data = "New column", "New cell"
    del quantiles[2]
    quantiles.append(["New row", 1.25])
    summary.add_extra_txt(["New note"])
    shown = getattr(summary, method)()
    new = [f"New {x}" for x in ("title", "column", "cell", "row", "head", "outcome", "note")]
    places = [shown.index(text) for text in ("PTE(1.5)", *new)]
    assert places == sorted(places)
    for gone in ("Average", "Distributional", "QTE(0.5)", "move up"):
        assert gone not in shown
    assert all(text in getattr(quantiles, method)() for text in new[:4])
    for twin in (copy.deepcopy(summary), pickle.loads(pickle.dumps(summary))):
        assert getattr(twin, method)() == shown
    assert "New" not in getattr(result.summary(), method)()

    checks = result.diagnostics().summary()
    checks.tables[0].title = "New checks"
    checks.add_extra_txt("One note")
    assert all(text in getattr(checks, method)() for text in ("New checks", "One note"))
    checks.tables.clear()
    assert "Overlap" not in getattr(checks, method)()


def test_an_edit_leaves_the_other_numbers_and_sections(nasty):
    table = nasty.summary().tables[1]
    before = list(csv.reader(io.StringIO(table.as_csv())))
    assert before[0][:3] == ["group", "", "treated"]
    table[3][0].data, table[3][3].data = "lower quartile", "hidden"
    table.insert(1, table.pop(3))
    before[3][1], before[3][4] = "lower quartile", "hidden"
    before.insert(1, before.pop(3))
    assert list(csv.reader(io.StringIO(table.as_csv()))) == before


def test_plain_tables_join_a_summary_escaped(data):
    summary = qtecpm.cpm("y ~ x", data).fit().summary()
    summary.extra_txt = None
    summary.tables[:] = [
        SimpleTable([[1 / 3]], ["two\nlines"], ["=a_<b>"], title="5% & up", data_fmts=["%.2f"]),
        SimpleTable([["alone"]]),
    ]
    assert " ".join(summary.as_text().replace("=" * 88, "").replace("-", "").split()) == (
        "5% & up two lines =a_<b> 0.33 alone"
    )
    assert "=a_&lt;b&gt;</td>" in summary.as_html()
    assert r"=a\_$<$b$>$ & $0.33$ \\" in summary.as_latex()
    assert r"| =a\_\<b\> | 0.33 |" in summary.as_markdown()
    assert summary.as_csv() == "5% & up,\n,two lines\n'=a_<b>,0.333333333333333\n,\n,\nalone,\n"
    linear = smf.ols("y ~ x", data).fit()
    summary.add_table_params(linear)
    for method in FORMATS:
        assert linear.summary().tables[1].data[2][1].strip() in getattr(summary, method)()
    summary.tables.append(data)
    with refused("only statsmodels' SimpleTable, not DataFrame"):
        summary.as_text()


def test_a_table_takes_or_refuses_the_keywords_of_statsmodels(data):
    table = fit(data).summary().tables[1]
    latex = table.as_latex()
    assert table.as_latex_tabular() == table.as_latex_tabular(center=False) == latex
    assert table.as_latex_tabular(True) == f"\\begin{{center}}\n{latex}\\end{{center}}\n"
    for method in (*FORMATS, "as_latex_tabular"):
        with refused(f"{method}.* got 'colsep'"):
            getattr(table, method)(colsep=";")


def test_table_packages_take_our_results(data):
    fitted = model(data)
    results = [fitted.fit([0.5], by="s"), fitted.fit([0.25, 0.5], method="ipw")]
    results.append(qtecpm.cpm("y ~ x", data).fit())
    for table in (str(summary_col(results)), maketables.ETable(results).df.to_string()):
        assert "QTE(0.5) | s=1" in table
        for result in results:
            assert any(f"{result.params.iloc[0]:.{places}f}" in table for places in (3, 4))
