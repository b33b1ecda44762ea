"""One offline HTML page of text, figures and tables."""

import base64
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

# Okabe and Ito's palette, which people with colour blindness can tell apart.
GREY, BLUE, ORANGE, GREEN = "#6b6b6b", "#0072b2", "#e69f00", "#009e73"
RED, PURPLE, SKY = "#d55e00", "#cc79a7", "#56b4e9"
_LEGEND_WIDTH = 5
# Labels hold users' names and dollar amounts, which are never mathematics.
mpl.rcParams["text.parse_math"] = False


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.0, **shared: Any
) -> tuple[Figure, Any]:
    """A page-wide figure and its flat array of axes. `height` is each row's, in inches."""
    figure = Figure(figsize=(8, rows * height + 0.4), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(color="#e6e6e6", linewidth=0.6)
        axis.set_axisbelow(True)
    return figure, axes


def legend(figure: Figure) -> None:
    """One legend above the figure, from the labels in its first axes."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    columns = len(labels) if len(labels) <= _LEGEND_WIDTH else (len(labels) + 1) // 2
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def log_beyond(axis: Any, linear: float) -> None:
    """Make the vertical scale logarithmic beyond this size, either way, with plain numbers."""
    axis.set_yscale("symlog", linthresh=linear)
    axis.yaxis.set_major_formatter("{x:,.0f}")


class Page:
    """Blocks in the order that they are added. All text is escaped."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._blocks: list[dict[str, Any]] = []

    def finding(self, label: str, text: str) -> None:
        """A headline answer."""
        self._blocks.append({"kind": "finding", "label": label, "text": text})

    def heading(self, text: str) -> None:
        """The start of a section."""
        self._blocks.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        """A paragraph."""
        self._blocks.append({"kind": "text", "text": text})

    def figure(self, figure: Figure, caption: str) -> None:
        """A figure, embedded as SVG."""
        image = io.BytesIO()
        with mpl.rc_context({"svg.hashsalt": "flexmarket", "svg.fonttype": "none"}):
            figure.savefig(image, format="svg", metadata={"Date": None}, dpi=150)
        data = base64.b64encode(image.getvalue()).decode()
        self._blocks.append({"kind": "figure", "data": data, "text": caption})

    def table(
        self, table: pd.DataFrame, caption: str, formats: Mapping[str, str] | None = None
    ) -> None:
        """A table without its index. `formats` gives format specs by column, such as `,.0f`."""
        specs = [(formats or {}).get(name, "") for name in table.columns]
        rows = [list(map(_cell, row, specs)) for row in table.itertuples(index=False)]
        numeric = [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]
        columns = list(zip(table.columns, numeric, strict=True))
        self._blocks.append({"kind": "table", "columns": columns, "rows": rows, "text": caption})

    def figures_by_policy(
        self,
        figures: Mapping[str, Any],
        columns: Mapping[str, tuple[str, str]],
        caption: str,
        first: str = "Policy",
    ) -> None:
        """A table with a row for each policy. `columns` gives each figure's header and format."""
        table = pd.DataFrame.from_dict(dict(figures), orient="index")[list(columns)]
        table.columns = [header for header, _ in columns.values()]
        self.table(table.rename_axis(first).reset_index(), caption, dict(columns.values()))

    def write(self, path: Path) -> None:
        """Render the page."""
        loader = jinja2.FileSystemLoader(Path(__file__).parent)
        template = jinja2.Environment(loader=loader, autoescape=True).get_template("page.html")
        path.write_text(template.render(title=self._title, blocks=self._blocks), encoding="utf-8")


def _cell(value: object, spec: str) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return "\N{EN DASH}"
    if isinstance(value, float):  # z: what rounds to zero has no minus sign
        spec = re.sub(r"^\+?", r"\g<0>z", spec or ".4g")
    return format(value, spec)
