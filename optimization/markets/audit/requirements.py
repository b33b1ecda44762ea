"""Checks of the awards for a case's own requirements."""

import numpy as np

from optimization.markets.audit.findings import Inspection


def check_requirements(seen: Inspection) -> None:
    """Only eligible units hold awards, each can deliver them, and the totals meet the needs."""
    held, requirements = seen.result.requirements, seen.case.requirements
    if held is None:
        seen.flag("requirements", np.sum([each.need_mw for each in requirements], axis=0))
        return
    last = np.arange(len(seen.on)) == len(seen.on) - 1
    reached = seen.power.copy()
    # The most that each unit could give in each period, before any stop that follows, and with it.
    ceiling = np.minimum(seen.max_mw * seen.on, seen.cap_mw)
    before = seen.power - seen.change
    ceiling = np.minimum(
        ceiling, np.where(seen.starts, seen.each("start_limit_mw"), before + seen.rise_mw)
    )
    stops_next = np.vstack([seen.stops[1:], np.zeros(len(seen.units), dtype=bool)])
    stop_limit = np.where(stops_next, seen.stop_limit_mw, np.inf)
    floor = np.where(seen.stays, np.maximum(seen.min_mw, before - seen.fall_mw), seen.min_mw)

    for number, each in enumerate(requirements):
        award, eligible = held.award_mw[:, number], np.isin(seen.names, each.units)
        seen.flag(f"eligibility for {each.name}", np.abs(award), where=~eligible)
        short = held.shortfall_mw[:, number] * (each.shortfall_usd_per_mwh is not None)
        due = ~last | (each.kind == "spinning")
        missing = each.need_mw - award.sum(axis=1) - short - seen.from_demand_mw(number)
        seen.flag("requirement", missing[:, None], [each.name], where=due[:, None])
        if each.kind == "spinning":
            seen.flag("negative award", -award)
            reached += award
        elif each.kind == "ramp_up":
            reach = (np.minimum(ceiling, stop_limit)[1:] - seen.power[:-1]) * seen.on[1:]
            seen.flag("up award beyond reach", award[:-1] - reach, where=eligible)
        else:
            reach = seen.power[:-1] - (floor * seen.on)[1:]
            seen.flag("down award beyond reach", award[:-1] - reach, where=eligible)
    seen.flag("spinning reserve beyond reach", reached - ceiling)
    beyond = reached - seen.reserve_stop_limit_mw
    seen.flag("spinning reserve before a stop", beyond, where=stops_next & (reached > seen.power))
