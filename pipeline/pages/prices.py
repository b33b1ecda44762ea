"""A summary's shortages and uplift, in a line of text and on a page."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipeline.inputs.faults import some

if TYPE_CHECKING:
    from pipeline.pages.page import Page

_SHORTAGES = {
    "mwh": ("MWh", ",.2f"),
    "most_mw": ("Most (MW)", ",.1f"),
    "periods": ("Intervals", ","),
}
_SHOWN, _LOST = 30, "lost_opportunity_usd"


def shortage_list(shortages: Sequence[Mapping[str, Any]]) -> str:
    """What is short, and by how much."""
    return some((f"{each['name']} by {each['mwh']:,.2f} MWh" for each in shortages), 4)


def uplift_lines(by_rule: Mapping[str, Mapping[str, float]]) -> list[str]:
    """A line for each rule of pricing."""
    return [
        f"At {rule} prices: ${own['make_whole_usd']:,.0f} of make-whole, and ${_lost(own):,.0f} of "
        f"lost opportunity" + f", ${own['floor_usd']:,.0f} of it to floors" * (own["floor_usd"] > 0)
        for rule, own in by_rule.items()
    ]


def add_shortages(page: "Page", by_policy: Mapping[str, Mapping[str, Any]]) -> None:
    """A table of what was short, given by policy and market, if anything was."""
    rows = [
        {"Policy": policy, "Market": market, "Short": each["name"]}
        | {header: each[name] for name, (header, _) in _SHORTAGES.items()}
        for policy, own in by_policy.items()
        for market, found in own.items()
        for each in found
    ]
    if rows:
        caption = (
            "What each market was short of, over all days. A product on a demand curve goes short "
            "wherever its last MW would cost more than they are worth."
        )
        page.table(pd.DataFrame(rows), caption, dict(_SHORTAGES.values()), most=_SHOWN)


def add_uplift(page: "Page", by_policy: Mapping[str, Mapping[str, Any]]) -> None:
    """A section on both rules of pricing, if they were compared."""
    rows = {
        f"{policy}, {rule}": own | {_LOST: _lost(own)}
        for policy, by_rule in by_policy.items()
        for rule, own in by_rule.items()
    }
    if rows:
        page.heading("Rules of pricing")
        headers = {"revenue_usd": "Revenue", "make_whole_usd": "Make-whole"}
        headers |= {_LOST: "Lost opportunity", "floor_usd": "Of it, to floors"}
        page.labelled_table(
            rows,
            {name: (f"{header} ($)", ",.0f") for name, header in headers.items()},
            "All units over all days. The table uplift has each unit and each market.",
            "Policy and rule",
        )


def _lost(totals: Mapping[str, float]) -> float:
    return sum(usd for name, usd in totals.items() if name.endswith(_LOST))
