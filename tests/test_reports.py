"""Tables, plots and diagnostics."""

import csv
import io
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import maketables
import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col
from support import LINKS, METHODS, draw, fit, model, our_warnings, refused, words

import qtecpm

KINDS = ["qte", "pte", "cdf", "overlap", "balance"]
NASTY = ["<script>&amp; $x_1^2$ 5% {#} \\input|~ *a* β≤", "=SUM(A1) [" + "very long " * 9]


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


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_within_the_margins(nasty, tmp_path):
    parts = (
        x.summary().as_latex() for x in (nasty, nasty.diagnostics(), nasty.outcome_models["@new$"])
    )
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(preamble + "".join(parts) + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert "Overfull" not in (tmp_path / "t.log").read_text(errors="replace")


def test_table_packages_take_our_results(data):
    fitted = model(data)
    results = [fitted.fit([0.5], by="s"), fitted.fit([0.25, 0.5], method="ipw")]
    results.append(qtecpm.cpm("y ~ x", data).fit())
    for table in (str(summary_col(results)), maketables.ETable(results).df.to_string()):
        assert "QTE(0.5) | s=1" in table
        for result in results:
            assert any(f"{result.params.iloc[0]:.{places}f}" in table for places in (3, 4))


@pytest.mark.parametrize("kind", KINDS)
def test_plots_draw_on_the_given_axes_and_show_names_as_text(nasty, kind):
    figure, (unused, ax) = pyplot.subplots(1, 2)
    assert nasty.plot(kind, ax=ax) is figure
    assert ax.has_data()
    assert not unused.has_data()
    figure = nasty.plot(kind)
    figure.savefig(io.BytesIO(), dpi=40)
    for text in figure.findobj(pyplot.Text):
        assert "$" not in text.get_text().replace(r"\$", "")


@pytest.mark.parametrize("simultaneous", [False, True])
def test_an_effect_plot_shows_the_table(simultaneous):
    result = model(draw(600, arms=3)).fit([0.7, 0.3, 0.5])
    ax = result.plot("qte", simultaneous=simultaneous).axes[0]
    frame = result.summary_frame(simultaneous=simultaneous).sort_values("level")
    for line, band, (_, rows) in zip(
        ax.lines, ax.collections, frame.groupby("contrast"), strict=False
    ):
        np.testing.assert_array_equal(line.get_xydata(), rows[["level", "estimate"]])
        assert set(band.get_paths()[0].vertices[:, 1]) == {*rows["ci_lower"], *rows["ci_upper"]}
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["1 vs 0", "2 vs 0"]
    assert list(ax.lines[-1].get_ydata()) == [0, 0]


def test_the_pte_plot_picks_a_grid_and_steps_for_counts(data):
    fitted = model(data.assign(y=data["y"].round().clip(upper=4)))
    line = fitted.fit().plot("pte").axes[0].lines[0]
    assert line.get_drawstyle() == "steps-post"
    np.testing.assert_allclose(line.get_ydata(), fitted.fit([], [0, 1, 2, 3]).params)
    assert len(model(data).fit().plot("pte").axes[0].lines[0].get_xdata()) > 30


def test_plot_errors(data, monkeypatch):
    result = fit(data)
    with refused("'qte', 'pte', 'cdf', 'overlap', 'balance'"):
        result.plot("forest")
    with refused("has no bands"):
        result.plot("cdf", simultaneous=True)
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with refused("matplotlib.*'plot' extra"):
        result.plot()


def test_diagnostics_equal_their_definitions(data):
    checks = fit(data, "y ~ x", "a ~ x").diagnostics()
    chance, treated = smf.logit("a ~ x", data).fit(disp=0).predict(), data["a"] == 1
    weights = 1 / np.where(treated, chance, 1 - chance)
    row = checks.overlap.loc["a=1"]
    assert [row["min"], row["max"]] == pytest.approx([chance[treated].min(), chance[treated].max()])
    assert row["effective_size"] == pytest.approx(
        weights[treated].sum() ** 2 / (weights[treated] ** 2).sum()
    )
    spread = np.sqrt(data.groupby("a")["x"].var(ddof=0).mean())
    for stage, w in (("before", 0 * weights + 1), ("after", weights)):
        difference = np.average(data["x"], weights=w * treated) - np.average(
            data["x"], weights=w * ~treated
        )
        assert checks.balance.loc["x", stage] == pytest.approx(difference / spread)
    expected = [qtecpm.cpm("y ~ x", data[treated], link=link).fit().llf for link in LINKS]
    np.testing.assert_allclose(checks.links["a=1"], expected)
    assert checks.convergence["converged"].all()
    # Under the logit link, the score equations make the residuals sum to zero.
    np.testing.assert_allclose(checks.calibration["mean"], 0, atol=1e-8)
    total = (weights * treated).mean()
    repairs = model(data, "y ~ x", "a ~ x").fit(method="ipw-ht").diagnostics().curves.loc["a=1"]
    assert repairs["clipped"] + repairs["raised"] == pytest.approx(abs(total - 1), abs=1e-8)
    assert fit(data, "y ~ x + a").diagnostics().curves["raised"].between(1e-6, 0.05).all()
    assert (model(data).fit(method="ipw").diagnostics().curves == 0).all(axis=None)


@pytest.mark.parametrize("outcome_model", ["cpm", "normal", "quantreg"])
def test_calibration_shows_a_wrong_error_distribution(data, outcome_model):
    fitted = model(data.assign(y=data["y"] ** 4), "y ~ x", outcome_model=outcome_model)
    fifths = fitted.fit(cov_type="none").diagnostics().calibration.iloc[:, 2:]
    assert ((fifths - 0.2).abs().max(axis=None) > 0.1) == (outcome_model == "normal")
