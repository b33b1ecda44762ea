"""The report on learned caps: beside the other methods, by month, by route and by feeder."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.capacity.scores import MARGINS, risk_curve
from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREEN, ORANGE, RED, legend, panels
from pipeline.report.capacity_part import NAMES, CapacityPart
from pipeline.report.models_section import add_importance

_COLOURS = {"learned": BLUE, "flat_margin": GREEN, "seasonal": ORANGE}
_FIGURES = {
    "qualified_mwh": ("Caps (MWh a day)", ",.1f"),
    "hindsight_share": ("Of hindsight's", ".1%"),
    "unsafe_hours": ("Unsafe hours", ","),
    "unsafe_share": ("Risk", ".2%"),
}
_ROUTES = {
    "learned": "The model's caps passed the check",
    "repaired": "They failed it, and were repaired",
    "exact": "Beyond the model, so solved exactly",
    "unsolved": "No power flow, so zero",
}
_RISKS_DRAWN = 5


def add_capacity_section(page: Page, part: CapacityPart) -> None:
    """Everything is on days that the model has not seen."""
    scores = part.scores
    page.heading("Qualified capacity on later days")
    page.text(
        "Each day's caps are issued on its eve, from its forecast and from the actuals up to the "
        "day before that. An hour is unsafe if some dispatch within its caps, of imports and "
        "exports in any mix, passes a limit and its tolerance in the state that really occurs. "
        "The flat margin and the seasonal cap are tuned on these very days, to as many unsafe "
        "hours as the learned caps have. That favours them, most of all where the days are few."
    )
    _add_methods(page, part, scores["methods"], f"On {scores['hours']:,} hours.")
    if some := scores.get("sampled_hours"):
        count = some["sampled"]["hours"]
        caption = (
            f"The exact solve over sampled errors is slow, so it has {count:,} of those hours."
        )
        _add_methods(page, part, some, caption)
    _add_curves(page, part)
    months = {
        month: own["learned"] | {name: own[name]["unsafe_share"] for name in MARGINS}
        for month, own in scores["months"].items()
    }
    rivals = {name: (f"Risk of: {NAMES[name].lower()}", ".2%") for name in MARGINS}
    columns = {"hours": ("Hours", ","), **_FIGURES, **rivals}
    page.labelled_table(months, columns, "The learned caps' risk by month.", "Month")
    routes = {_ROUTES[route]: own for route, own in scores["routes"].items()}
    counts = {"hours": ("Hours", ","), "unsafe_hours": _FIGURES["unsafe_hours"]}
    page.labelled_table(routes, counts, "How each hour's caps came about.", "Route")
    if len(scores["feeders"]) > 1:
        feeders = {name: own["learned"] for name, own in scores["feeders"].items()}
        page.labelled_table(feeders, _FIGURES, "The learned caps on each feeder.", "Feeder")


def add_model_section(page: Page, part: CapacityPart) -> None:
    """Each feeder's calibration, and what the first one's model leans on."""
    page.heading("The capacity model")
    columns = {
        "until": ("Trained until", ".10"),
        "calibration_states": ("States", ","),
        "scale": ("Scale", ".3f"),
    }
    caption = (
        "The model's proposals are multiplied by a scale, at which they held at the stated risk in "
        "training states of weeks that it had not seen. On later days the scale adapts."
    )
    page.labelled_table(part.models, columns, caption, "Feeder")
    add_importance(page, pd.Series(next(iter(part.models.values()))["importance"]))


def _add_methods(page: Page, part: CapacityPart, methods: Mapping[str, Any], caption: str) -> None:
    """A method's time is known only if it is for every feeder."""
    seconds = pd.DataFrame(part.seconds).sum(axis=1, skipna=False)
    rows = {NAMES[name]: own | {"seconds": seconds.get(name)} for name, own in methods.items()}
    columns = {**_FIGURES, "seconds": ("Time for a day (s)", ",.1f")}
    caption += " MWh are of exports and imports together, and times are of one processor."
    page.labelled_table(rows, columns, caption, "Method")


def _add_curves(page: Page, part: CapacityPart) -> None:
    figure, (axis,) = panels()
    for name, colour in _COLOURS.items():
        curve = 100 * risk_curve(part.hours, name)
        curve = curve[curve["unsafe_share"] <= 100 * _RISKS_DRAWN * part.risk]
        style = {"color": colour, "markersize": 4, "label": NAMES[name]}
        axis.plot(curve["unsafe_share"], curve["hindsight_share"], "o-", **style)
    axis.axvline(100 * part.risk, color=RED, linestyle="--", lw=1, label="Stated risk")
    axis.set(xlabel="Unsafe hours (%)", ylabel="MWh (% of hindsight's)")
    legend(figure)
    page.figure(
        figure,
        "What each method allows as its caps are scaled alike in all hours. The learned caps' "
        "curve ends at the caps as they were issued.",
    )
