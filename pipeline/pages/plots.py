"""Figures in one style, drawn once for a page and once for a phone."""

import io
from math import ceil
from typing import Any

import matplotlib as mpl
import matplotlib.dates as mdates
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

# Okabe and Ito's palette, which people with colour blindness can tell apart.
GREY, BLUE, ORANGE, GREEN = "#6b6b6b", "#0072b2", "#e69f00", "#009e73"
RED, PURPLE, SKY = "#d55e00", "#cc79a7", "#56b4e9"

_PAGE_INCHES, _PHONE_INCHES, _MARGIN_INCHES = 8, 4.4, 0.4
_LEGEND_WIDTH = 5
_MOST_IN_A_COLUMN, _MOST_LEVEL_TICKS = 6, 12
# Labels hold users' names and dollar amounts, which are never mathematics.
mpl.rcParams["text.parse_math"] = False
mpl.rcParams["axes.formatter.useoffset"] = False
mpl.rcParams["axes.titlesize"] = "medium"


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.0, **shared: Any
) -> tuple[Figure, Any]:
    """A page-wide figure and its flat array of axes. `height` is each row's, in inches."""
    layout = ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08)
    figure = Figure(figsize=(_PAGE_INCHES, rows * height + _MARGIN_INCHES), layout=layout)
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(color="#e6e6e6", linewidth=0.6)
        axis.set_axisbelow(True)
    return figure, axes


def legend(figure: Figure) -> None:
    """One legend above the figure, from the labels in its first axes."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    most = _LEGEND_WIDTH if figure.get_figwidth() > _PHONE_INCHES else 2
    columns = ceil(len(labels) / ceil(len(labels) / most)) if labels else 1
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def log_beyond(axis: Any, linear: float) -> None:
    """Make the vertical scale logarithmic beyond this size, either way, with plain numbers."""
    axis.set_yscale("symlog", linthresh=linear)
    axis.autoscale(axis="y")
    axis.yaxis.set_major_formatter("{x:,.0f}")


def dated(axis: Any) -> None:
    """Label the horizontal axis with a few short dates and times."""
    locator = mdates.AutoDateLocator(minticks=3, maxticks=7)
    axis.xaxis.set_major_locator(locator)
    axis.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, show_offset=False))


def brief(name: str, most: int = 22) -> str:
    """A user's name, with its middle left out if it would squeeze a figure."""
    half = (most - 1) // 2
    return name if len(name) <= most else f"{name[:half]}\N{HORIZONTAL ELLIPSIS}{name[-half:]}"


def name_point(axis: Any, name: str, at: Any, offset: tuple[float, float], **style: Any) -> None:
    """A name that stays legible above whatever is drawn, `offset` points from its place."""
    box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.5}
    style = {"ha": "center", "va": "center", "fontsize": "small", "bbox": box, "zorder": 5} | style
    axis.annotate(brief(name, 13), at, offset, textcoords="offset points", **style)


def as_svg(figure: Figure) -> bytes:
    """The same figure always gives the same bytes."""
    image = io.BytesIO()
    with mpl.rc_context({"svg.hashsalt": "flexmarket", "svg.fonttype": "none"}):
        figure.savefig(image, format="svg", metadata={"Date": None}, dpi=150)
    return image.getvalue()


def fold(figure: Figure) -> None:
    """Rearrange `panels` for a phone: one below the other or, if they are many, in pairs."""
    placed = {a: a.get_subplotspec() for a in figure.axes if a.get_visible()}
    specs = {axis: spec for axis, spec in placed.items() if spec}  # a colour bar has none
    rows, columns = next(iter(specs.values())).get_geometry()[:2]
    height = (figure.get_figheight() - _MARGIN_INCHES) / rows
    across = min(columns, 1 + (len(specs) > _MOST_IN_A_COLUMN))
    if across < columns:
        axes: list[Any] = list(specs)
        rows = ceil(len(axes) / across)
        grid = figure.add_gridspec(rows, across)
        for place, axis in enumerate(axes):
            axis.set_subplotspec(grid[place])
            if len(siblings := axis.get_shared_y_axes().get_siblings(axis)) > 1:
                axis.tick_params(labelleft=place % across == 0)
                axis.set_ylabel(max(each.get_ylabel() for each in siblings))
            axis.tick_params(labelbottom=True)
        for axis in set(figure.axes) - set(placed):
            axis.remove()
    for axis in specs:
        if len(axis.get_xticks()) > _MOST_LEVEL_TICKS:
            axis.tick_params("x", labelrotation=90, labelsize="x-small")
    figure.set_size_inches(_PHONE_INCHES, rows * height + _MARGIN_INCHES)
    if len(specs) < len(placed):  # the layout needs another pass to make room for colour bars
        figure.draw_without_rendering()
    if figure.legends:
        figure.legends.pop()
        legend(figure)
        lines = ceil(len(figure.legends[0].texts) / 2)
        figure.set_figheight(figure.get_figheight() + 0.22 * (lines - 1))
