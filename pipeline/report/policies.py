"""How ramp policies are compared on a page: their colours, figures and paired differences."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, Page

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
    "violation_mwh": ("Shortfall and surplus (MWh)", ".2f"),
    "fast_start_intervals": ("Fast-start intervals", ".1f"),
    "gap_usd": ("Summed MIP gaps ($)", ",.0f"),
}


def verdict(difference: Mapping[str, Any]) -> str:
    """What learned awards do to the daily cost, in words."""
    mean, low, high = difference["mean"], difference["low"], difference["high"]
    amount = f"{'save' if mean < 0 else 'cost an extra'} ${abs(mean):,.0f} a day"
    if low is None:
        return f"{amount} in a single sample, which proves nothing"
    if low <= 0 <= high:
        return f"make no clear difference (95% interval {low:+,.0f} to {high:+,.0f} $ a day)"
    near, far = sorted((abs(low), abs(high)))
    return f"{amount} (95% interval ${near:,.0f} to ${far:,.0f})"


def add_differences(page: Page, learned_minus: Mapping[str, Any], caption: str) -> None:
    """A table of `learned` less each other policy."""
    rows = [
        {"Learned less": policy, **{FIGURES[name][0]: _interval(each) for name, each in of.items()}}
        for policy, of in learned_minus.items()
    ]
    page.table(pd.DataFrame(rows), caption)


def _interval(difference: Mapping[str, Any]) -> str:
    digits = 0 if abs(difference["mean"]) >= 100 else 2
    mean, *ends = (f"{value:+,.{digits}f}" for value in difference.values() if value is not None)
    return f"{mean} ({' to '.join(ends)})" if ends else mean
