"""Checks of day-ahead ramp, its intra-hour part, and regulation."""

import numpy as np

from optimization.markets.audit.findings import Inspection
from optimization.markets.result import ProductAwards


def check_products(seen: Inspection, bought: ProductAwards) -> None:
    """Each running unit can deliver its awards together and in time; the totals meet the needs."""
    rule, nothing = bought.rule, np.zeros(seen.power.shape)
    awards = dict(zip(bought.products, bought.award_mw.swapaxes(0, 1), strict=True))
    allowed = bought.shortfall_mw * (rule.shortfall_usd_per_mwh is not None)
    rest = {name: allowed[:, n] + seen.from_demand_mw(n) for n, name in enumerate(bought.products)}
    regulation = rule.regulation_share * seen.case.usual_demand_mw.sum(axis=1)
    rooms = (
        np.minimum(seen.max_mw * seen.on, seen.cap_mw) - seen.power,
        seen.power - seen.min_mw * seen.on,
    )
    for way, side in enumerate(("up", "down")):
        a_minute = seen.each(f"ramp_{side}_mw_per_min")
        ramp, intra_hour, regulating = (
            awards.get(f"{kind}_{side}", nothing) for kind in ("ramp", "intra_hour", "regulation")
        )
        seen.flag("negative award", -np.minimum.reduce([ramp, intra_hour, regulating]))
        seen.flag(f"{side} awards beyond capacity", ramp + regulating - rooms[way])
        seen.flag(f"{side} awards beyond ramp", ramp + regulating - a_minute * 60 * seen.hours)
        seen.flag(f"intra-hour {side} award beyond ramp", intra_hour - a_minute * 15)
        seen.flag(f"intra-hour {side} award beyond the hourly one", intra_hour - ramp)
        seen.flag(f"regulation {side} beyond ramp", regulating - a_minute * 10)
        for kind, award, need in (
            ("ramp", ramp, 0 if rule.hourly_mw is None else rule.hourly_mw[way]),
            (
                "intra_hour",
                intra_hour,
                0 if rule.intra_hour_mw is None else rule.intra_hour_mw[way],
            ),
            ("regulation", regulating, regulation),
        ):
            name = f"{kind}_{side}"
            seen.flag(f"{name} requirement", need - award.sum(axis=1) - rest.get(name, 0))
