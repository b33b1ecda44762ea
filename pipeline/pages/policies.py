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
    "none": GREY,
    "perfect": "#000000",
    "histogram": ORANGE,
    "mosaic": RED,
    "linear": SKY,
}
FIGURES = {
    "cost_usd": ("Replay cost ($)", ",.0f"),
    "violation_mwh": ("Imbalance (MWh)", ".2f"),
    "fast_start_intervals": ("Fast-start intervals", ".1f"),
    "gap_usd": ("Summed MIP gaps ($)", ",.0f"),
}
TOTAL = {"total_usd": ("With penalties ($)", ",.0f")}
COSTS = {
    "total_usd": ("Total ($)", ",.0f"),
    "cost_usd": ("Cost ($)", ",.0f"),
    "penalty_usd": ("Penalties ($)", ",.0f"),
    "unserved_mwh": ("Unserved (MWh)", ",.2f"),
}
OPERATION = {
    "reserve_short_mwh": ("Reserve short (MWh)", ",.1f"),
    "regulation_mwh": ("Regulation used (MWh)", ",.0f"),
    "spinning_mwh": ("Spinning used (MWh)", ",.1f"),
    "curtailed_mwh": ("Curtailed (MWh)", ",.0f"),
    "co2_t": ("CO2 (t)", ",.0f"),
    "fast_starts": ("Fast starts", ",.1f"),
    "make_whole_usd": ("Make-whole ($)", ",.0f"),
}


def daily_verdict(
    difference: Mapping[str, Any], own: Mapping[str, float], other: Mapping[str, float]
) -> str:
    """A policy's daily total against another's in closed loop, in words."""
    mean, low, high = difference["mean"], difference["low"], difference["high"]
    text = f"${abs(mean):,.0f} a day {'less' if mean <= 0 else 'more'}"
    if low is None:
        text += "; too few days to say whether that is chance."
    elif low <= 0 <= high:
        text += f", which could be chance (95% interval ${-low:,.0f} less to ${high:,.0f} more)."
    else:
        near, far = sorted((abs(low), abs(high)))
        text += f" (95% interval ${near:,.0f} to ${far:,.0f})."
    gaps = max(own["real_time_gap_usd"], other["real_time_gap_usd"])
    return text + f" That is within the solver's gaps, ${gaps:,.0f} a day." * (0 < abs(mean) < gaps)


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
