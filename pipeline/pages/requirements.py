"""How the scores of uncertainty requirements are shown."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.pages.page import Page


def saving(share: Mapping[str, Any]) -> str:
    """By how much one score is lower than another, with its interval, in words."""
    mean, low, high = share["mean"], share["low"], share["high"]
    if mean is None:
        return "not comparable, since the other's is zero"
    text = f"{abs(mean):.1%} {'lower' if mean >= 0 else 'higher'}"
    if low is None:
        return f"{text}, on too few days to say whether that is chance"
    if low <= 0 <= high:
        return f"{text}, which could be chance (95% interval {-low:.1%} higher to {high:.1%} lower)"
    near, far = sorted((abs(low), abs(high)))
    return f"{text} (95% interval {near:.1%} to {far:.1%})"


def ranged(figure: Mapping[str, Any] | None, spec: str) -> str | None:
    """A mean and any interval, in this format; None if there is no mean."""
    if not figure or figure["mean"] is None:
        return None
    ends = (
        "" if figure["low"] is None else f" ({figure['low']:z{spec}} to {figure['high']:z{spec}})"
    )
    return f"{figure['mean']:z{spec}}{ends}"


def add_scores(page: Page, methods: Mapping[str, Any], caption: str) -> None:
    """Two tables of what `compare_bands` gives."""

    rows = [
        {
            "Method": name,
            "Coverage": ranged(own["intervals"]["coverage"], ".1%"),
            "Up + down (MW)": ranged(own["intervals"]["mw"], ",.0f"),
            "Interval score (MW)": ranged(own["intervals"]["interval_score"], ",.0f"),
            "Learned's is lower by": ranged(own.get("learned_saves"), ".1%"),
        }
        for name, own in methods.items()
    ]
    page.table(pd.DataFrame(rows), caption)
    rows = [
        {
            "Method": name,
            "Above the band": ranged(own["intervals"]["above_share"], ".1%"),
            "Below it": ranged(own["intervals"]["below_share"], ".1%"),
            "Count": own["exceedances"],
            "Mean (MW)": own["mean_exceedance_mw"],
            "Largest (MW)": own["max_exceedance_mw"],
        }
        for name, own in methods.items()
    ]
    formats = dict.fromkeys(("Count", "Mean (MW)", "Largest (MW)"), ",.0f")
    page.table(pd.DataFrame(rows), "The exceedances, and by how much they pass the band.", formats)
