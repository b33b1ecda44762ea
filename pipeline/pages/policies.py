"""How ramp policies are compared on a page: their colours, figures and paired differences."""

from collections.abc import Mapping
from typing import Any

from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY

COLOURS = {
    "unrestricted": GREY,
    "proxy": ORANGE,
    "proxy_units": RED,
    "proxy_matched": PURPLE,
    "deployment": GREEN,
    "merit_order": SKY,
    "learned": BLUE,
}
FIGURES = {
    "cost_usd": ("Replay cost ($)", ",.0f"),
    "violation_mwh": ("Imbalance (MWh)", ".2f"),
    "fast_start_intervals": ("Fast-start intervals", ".1f"),
    "gap_usd": ("Summed MIP gaps ($)", ",.0f"),
}
TOTAL = {"total_usd": ("With penalties ($)", ",.0f")}


def verdict(difference: Mapping[str, Any]) -> str:
    """What learned awards do to the daily cost, in words."""
    mean, low, high = difference["mean"], difference["low"], difference["high"]
    amount = f"{'save' if mean < 0 else 'cost an extra'} ${abs(mean):,.0f} a day"
    if low is None:
        return f"{amount} in a single sample, which proves nothing"
    if low <= 0 <= high:
        ends = f"${abs(low):,.0f} less to ${high:,.0f} more a day"
        return f"make no clear difference (95% interval {ends})"
    near, far = sorted((abs(low), abs(high)))
    return f"{amount} (95% interval ${near:,.0f} to ${far:,.0f})"


def add_differences(page: Page, learned_minus: Mapping[str, Any], caption: str) -> None:
    """A table of `learned` less each other policy."""
    known = FIGURES | TOTAL
    columns = {name: known[name] for name in next(iter(learned_minus.values()))}
    page.labelled_table(learned_minus, columns, caption, "Learned less")
