"""The forest plot, the arms' own curves, and ratios on log axes."""

import numpy as np
import pytest
from matplotlib import pyplot
from support import draw, model, our_warnings, refused

ASKED = {"quantiles": [0.3, 0.5], "thresholds": [1, 1.5], "by": "s"}


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize(
    ("scale", "axis", "null"), [("difference", "linear", 0), ("ratio", "log", 1)]
)
def test_a_forest_plot_draws_each_interval_beside_its_name(data, scale, axis, null):
    result = model(data).fit(**ASKED, scale=scale)
    quantiles, risks = result.plot("forest", alpha=0.1, labels={"s=1": "$5 or $6"}).axes
    assert names(quantiles)[4:] == ["Median", "Overall", "s=0", r"\$5 or \$6"]
    assert names(risks)[0] == "Risk of y ≤ 1"
    medians = result.conf_int(0.1).filter(like="(0.5)", axis=0)
    bars = np.array([bar.get_segments()[0] for bar in quantiles.collections[3:]])
    np.testing.assert_allclose(bars[:, :, 0], medians)
    np.testing.assert_allclose(bars[:, 0, 1], quantiles.get_yticks()[5:])
    assert (quantiles.get_xscale(), quantiles.lines[-1].get_xdata()[0]) == (axis, null)
    assert all(
        note.get_text().replace("\N{MINUS SIGN}", "-") in result.table(0.1).as_text()
        for note in risks.texts
    )


def test_a_forest_plot_takes_a_choice_of_effects_and_groups(data):
    result, ax = model(data).fit(**ASKED), pyplot.subplots()[1]
    result.plot("forest", ax, effects="PTE(1.5)", groups=["s=1", "s=0"])
    assert names(ax) == ["Risk of y ≤ 1.5", "s=1", "s=0"]
    with refused("effects='ATE' is not known"):
        result.plot("forest", effects="ATE")
    with refused("effects applies to plot"):
        result.plot("qte", effects="QTE(0.5)")


def test_ratios_of_zero_and_infinity_stay_on_the_page(data):
    with our_warnings():
        result = model(data).fit([], [data["y"].min(), 1.5, 99], scale="odds", by="s")
    for kind in ("forest", "pte"):
        figure = result.plot(kind)
        figure.canvas.draw()
        limits = figure.axes[0].get_xlim() if kind == "forest" else figure.axes[0].get_ylim()
        assert 1e-4 < limits[0] < 1 < limits[1] < 1e4
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == limits
    with refused("nothing to draw on scale='odds'"):
        result.plot("qte")


def test_ratios_get_a_log_axis_also_on_a_grid(data):
    ax = model(data).fit([], ate=True, scale="ratio").plot("qte").axes[0]
    expected = model(data).fit(np.arange(1, 20) / 20, scale="ratio", cov_type="none")
    assert ax.get_yscale() == "log"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected.params)


@pytest.mark.parametrize("options", [{}, {"scale": "ratio", "exceedance": True}], ids=str)
@pytest.mark.parametrize("kind", ["cdf", "quantile"])
def test_bands_are_the_intervals_of_each_arms_risks(kind, options):
    data = draw(600, arms=3).assign(y=lambda d: np.minimum(d["y"].round(), 3) + 1)
    own = model(data).fit([], [1, 2, 3]).potential_outcomes(0.2)
    result = model(data).fit([], 2, **options)
    pointwise, whole = (result.plot(kind, alpha=0.2, simultaneous=x).axes[0] for x in (False, True))
    for arm, rows in own.groupby("arm"):
        chances, wider = (
            np.unique(ax.collections[arm].get_paths()[0].vertices[:, int(kind == "cdf")])
            for ax in (pointwise, whole)
        )
        np.testing.assert_allclose(chances, np.sort(rows[["ci_lower", "ci_upper"]], axis=None))
        assert np.ptp(wider) > np.ptp(chances)


def test_the_quantile_function_passes_through_the_quantiles(data):
    result = model(data).fit(0.5, cov_type="none")
    ax = result.plot("quantile").axes[0]
    assert ax.get_title("left").startswith("Counterfactual quantiles")
    for arm, line in enumerate(ax.lines):
        levels, values = line.get_data()
        assert (
            values[levels.searchsorted([0.2, 0.7])].tolist()
            == result.quantile([0.2, 0.7])[arm].tolist()
        )
    assert not ax.collections
    with refused("needs standard errors"):
        result.plot("cdf", alpha=0.1)


def test_bars_stack_each_arms_adjusted_shares(data):
    result = model(data.assign(y=np.digitize(data["y"], [1, 2]))).fit([], [0, 1])
    bars = result.plot("bars").axes[0].containers
    ends = np.cumsum([[bar.get_width() for bar in category] for category in bars], axis=0)
    risks = result.summary_frame()[["treated", "control"]].to_numpy()
    order = [{"a=1": 0, "a=0": 1}[x] for x in names(bars[0][0].axes)]
    np.testing.assert_allclose(ends, 100 * np.vstack([risks, [1, 1]])[:, order])
    with refused("up to 20 categories"):
        model(data).fit().plot("bars")


def test_a_forest_plot_matches_the_table_beside_it(data):
    result, style = model(data).fit(**ASKED), {"percent": True, "units": "kg", "digits": 3}
    table = result.table(**style).as_text()
    notes = [x.get_text() for ax in result.plot("forest", **style).axes for x in ax.texts]
    figures = [x.replace("\N{MINUS SIGN}", "-") for x in notes if " to " in x]
    assert len(figures) == 12
    assert all(x in table for x in figures)


@pytest.mark.parametrize("contrast", [2, "2 vs 0"])
def test_contrast_picks_one_of_several_arms(contrast):
    result = model(draw(600, arms=3)).fit(0.5)
    legend = result.plot("cdf", contrast=contrast).axes[0].get_legend()
    assert sorted(x.get_text() for x in legend.get_texts()) == ["a=0", "a=2"]
    [bar] = result.plot("forest", contrast=contrast).axes[0].collections
    np.testing.assert_allclose(bar.get_segments()[0][:, 0], result.conf_int().iloc[1])
    with refused("contrast"):
        result.plot("cdf", contrast=7)


def test_a_long_tail_with_zeros_is_spread_out(data):
    costs = data.assign(y=np.exp(3 * data["x"]) * data["s"])
    with our_warnings():
        assert model(costs, "y ~ 1").fit().plot("cdf").axes[0].get_xscale() == "symlog"
    assert model(data, "log(y) ~ x").fit().plot("cdf").axes[0].get_xscale() == "linear"
