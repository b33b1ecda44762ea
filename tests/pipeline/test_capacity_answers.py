"""The report's answers on the caps, from hours that are made by hand."""

import numpy as np
import pandas as pd
import pytest

from pipeline.capacity.scores import METHODS
from pipeline.report.capacity_part import CapacityPart

TIME = pd.date_range("2021-06-01", periods=30 * 24, freq="h")


def answer(learned_mw, flat_shares):
    """Hindsight allows 1 MW. The exact caps of 1 MW are safe at these shares, the rest at 0.9."""
    share = np.r_[flat_shares, np.full(len(TIME) - len(flat_shares), 0.9)]
    total = {"learned": learned_mw, "flat_margin": share.min(), "seasonal": 0.1}
    hours = pd.concat(
        pd.DataFrame({"time": TIME, "feeder": "main", "method": name, "unsafe": False}).assign(
            route="learned",
            total_mw=total.get(name, 1.0),
            before_margin_mw=0.1 if name == "seasonal" else 1.0,
            safe_share=share if name == "flat_margin" else 1.0,
        )
        for name in METHODS
    )
    part = CapacityPart(hours=hours, models={"main": {"risk": 0.01}}, seconds={})
    return part.findings()["Does learning them pay?"]


@pytest.mark.parametrize(
    ("learned_mw", "flat_shares", "start", "end"),
    [
        (0.95, [0.5], "Yes.", "(95% interval +10.8 to +10.8)."),
        (0.8, [0.5], "Yes.", "a flat margin on the exact solve would allow 90.0%."),
        (0.8, [], "No.", "(95% interval -2.4 to -2.4)."),
    ],
)
def test_a_rule_that_would_win_at_the_stated_risk_is_named(learned_mw, flat_shares, start, end):
    text = answer(learned_mw, flat_shares)
    assert (text.startswith(start), text.endswith(end)) == (True, True), text
