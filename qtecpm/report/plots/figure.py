"""What all plots share: their axes, styles, title and legend."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qtecpm.errors import DependencyError, InputError
from qtecpm.report.plots import text

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vP"
# Sizes are in inches.
_WIDTH, _HEIGHT = 6.4, 4.2
_LEGEND_DROP = 0.6
# A legend with more entries, or more characters in one, goes below the axes.
_ENTRIES_INSIDE, _CHARACTERS_INSIDE = 4, 32
# The characters across a legend, and those that an entry's symbol takes.
_LEGEND_CHARACTERS, _SYMBOL_CHARACTERS = 70, 8


def colour(number: int) -> str:
    """The colour of the series with this number."""
    return _COLOURS[number % len(_COLOURS)]


def dashes(number: int) -> str:
    """Its line style."""
    return _DASHES[number % len(_DASHES)]


def marker(number: int) -> str:
    """Its marker."""
    return _MARKERS[number % len(_MARKERS)]


def _require_matplotlib() -> None:
    try:
        import matplotlib.axes  # noqa: F401
    except ImportError as error:
        raise DependencyError(
            "Plots need matplotlib, which is qtecpm's 'plot' extra: pip install matplotlib."
        ) from error


def new_panels(shares: Sequence[float], height: float, width: float = _WIDTH) -> list["Axes"]:
    """The axes of a new figure, one under another, with these shares of its height."""
    _require_matplotlib()
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    panels = list(figure.subplots(len(shares), squeeze=False, height_ratios=shares)[:, 0])
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def given_or_new(ax: object, height: float = _HEIGHT) -> "Axes":
    """The caller's axes, or those of a new figure."""
    _require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        return new_panels([1], height)[0]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def figure_of(ax: "Axes") -> "Figure":
    """The whole figure, also for axes in a subfigure."""
    return ax.figure.figure


def add_title(ax: "Axes", *lines: str) -> None:
    """A title at the left."""
    text.write(ax.set_title("", loc="left", fontsize="medium"), *lines)


def add_legend(
    ax: "Axes", entries: Sequence[tuple["Artist", str]], below: bool | None = None
) -> None:
    """By default inside the axes if it is small, and else below them."""
    handles, labels = zip(*entries, strict=True)
    longest = max(map(len, labels))
    place: dict[str, Any] = {}
    is_large = len(labels) > _ENTRIES_INSIDE or longest > _CHARACTERS_INSIDE
    if below or (is_large and below is None):
        from matplotlib.transforms import ScaledTranslation

        under = ax.transAxes + ScaledTranslation(0, -_LEGEND_DROP, ax.figure.dpi_scale_trans)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
        fitting = _LEGEND_CHARACTERS // (longest + _SYMBOL_CHARACTERS)
        place["ncols"] = max(min(fitting, len(labels)), 1)
    # matplotlib hides a label that starts with an underscore, so texts are set afterwards.
    legend = ax.legend(handles, ["-"] * len(labels), frameon=False, fontsize="small", **place)
    for artist, label in zip(legend.get_texts(), labels, strict=True):
        text.write(artist, label, width=_LEGEND_CHARACTERS)
