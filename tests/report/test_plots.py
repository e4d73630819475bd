"""Plots."""

import io
import re
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot, rc_context, ticker
from matplotlib.figure import Figure
from support import draw, fit, model, our_warnings, refused

import qtecpm

KINDS = ["qte", "pte", "cdf", "overlap", "balance"]
NASTY = ["<script>&amp; $x_1^2$ 5% {#} \\input|~ *a* β≤", "=SUM(A1) [" + "very long " * 9]


@pytest.fixture
def nasty(data):
    data = data.assign(s=np.array(NASTY)[data["s"]], a=np.array(["-old_$", "@new$"])[data["a"]])
    data = data.rename(columns={"y": "=cost_$<b>$", "s": "_site", "a": "+arm"})
    fitted = model(data, "`=cost_$<b>$` ~ x + _site", "`+arm` ~ x")
    return fitted.fit([0.25, 0.5], [1.5], by="_site", ate=True, win_probability=True)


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


@pytest.fixture(scope="module", params=["counts", "long tail", "labels"])
def plotted(request):
    data = draw(400)
    outcomes = {
        "counts": np.ceil(3 * data["y"]),
        "long tail": data["y"] ** 5,
        "labels": pd.cut(data["y"], [0, 1, 2, 99], labels=["low", "mid", "high"]),
    }
    return request.param, model(data.assign(y=outcomes[request.param])).fit([0.25, 0.5, 0.75])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("which", ["x", "y"])
def test_plots_keep_the_callers_scale_and_ticks(plotted, kind, which):
    outcome, result = plotted
    named = [("balance", "y"), *([("pte", "x"), ("cdf", "x")] if outcome == "labels" else [])]
    for scale in ("log", "symlog", "logit", "linear"):
        ax = Figure().add_subplot(**{f"{which}scale": scale})
        axis = getattr(ax, f"{which}axis")
        if scale == "linear":
            axis.set_major_locator(ticker.FixedLocator([0.5]))
        locator = axis.get_major_locator()
        with our_warnings() as messages:
            result.plot(kind, ax).draw_without_rendering()
        if (kind, which) in named:
            assert axis.get_scale() == "linear"
            assert any("lists names" in x for x in messages) == (scale != "linear")
        elif any("can show none" in x for x in messages):
            assert scale in ("log", "logit") and axis.get_scale() == "linear"
        else:
            assert (axis.get_scale(), axis.get_major_locator()) == (scale, locator)


def test_a_scale_that_hides_effects_warns(data):
    result = fit(data)
    assert result.params["PTE(1.5)"] < 0 < result.params["QTE(0.5)"]
    with pytest.warns(qtecpm.QtecpmWarning, match="made linear, as it can show none"):
        assert result.plot("pte", Figure().add_subplot(yscale="log")).axes[0].get_ylim()[0] < 0
    centred, ax = fit(data.assign(y=data["y"] - 1)), Figure().add_subplot(xscale="log")
    with pytest.warns(qtecpm.QtecpmWarning, match="log scale of ax cannot show all the values"):
        assert centred.plot("cdf", ax).axes[0].get_xscale() == "log"
    assert result.plot("qte", Figure().add_subplot(yscale="log")).axes[0].get_ylim()[0] > 0


def test_default_axes_suit_the_outcome(data):
    ax = fit(data.assign(y=(data["y"] > 1.2) + (data["y"] > 2) * 1)).plot("cdf").axes[0]
    assert (ax.get_xticks() % 1 == 0).all()
    with rc_context({"text.parse_math": False}):
        ax = fit(data.assign(y=data["y"] ** 5)).plot("cdf").axes[0]
        assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "y (log scale)")
        assert "10" in [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize(
    ("settings", "name", "shown", "by_tex"),
    [
        ({}, "$a_1$ ≤5%", r"\$a_1\$ ≤5%", False),
        ({"text.parse_math": False}, "$a_1$ ≤5%", "$a_1$ ≤5%", False),
        ({"text.usetex": True}, "$a_1$ ≤5%", r"\$a\_1\$ $\leq$5\%", True),
        ({"text.usetex": True}, "вес_$", r"вес_\$", False),
    ],
)
def test_plot_text_suits_the_settings_of_its_axes(data, settings, name, shown, by_tex):
    levels = pd.cut(data["y"], [0, 1.2, 99], labels=[name, "high"])
    data = data.assign(**{name: levels, "a": np.array(["none", name])[data["a"]]})
    result = model(data, f"`{name}` ~ x", control="none").fit(0.5)
    with rc_context(settings):
        ax = result.plot("cdf", Figure().add_subplot()).axes[0]
    for text in (ax.xaxis.label, ax.get_xticklabels()[0], ax.get_legend().get_texts()[1]):
        assert (text.get_text().removeprefix("a="), text.get_usetex()) == (shown, by_tex)


@pytest.mark.parametrize("kind", KINDS)
def test_plots_hand_tex_only_what_it_can_set(nasty, kind):
    with rc_context({"text.usetex": True}):
        ax = nasty.plot(kind, Figure().add_subplot()).axes[0]
    for text in ax.findobj(pyplot.Text):
        bare = re.sub(r"\\[%_&#$]", "", text.get_text())
        assert bare.isascii() and not set(bare) & set("%_&#")


def test_plot_errors(data, monkeypatch):
    result = fit(data)
    with refused("'qte', 'pte', 'forest', 'cdf', 'quantile', 'survival', .*'balance'"):
        result.plot("funnel")
    with refused("has no bands"):
        result.plot("overlap", simultaneous=True)
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with refused("matplotlib.*'plot' extra"):
        result.plot()
