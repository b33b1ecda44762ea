"""Checks of each unit's own limits."""

import numpy as np

from optimization.arrays import Bools
from optimization.markets.audit.findings import Inspection


def check_output(seen: Inspection) -> None:
    """Output lies between minimum and capacity when on, and is zero when off."""
    seen.flag("minimum output", seen.min_mw * seen.on - seen.power)
    seen.flag("capacity", seen.power - np.minimum(seen.max_mw * seen.on, seen.cap_mw))
    able = ~seen.case.held_off & (seen.cap_mw >= seen.min_mw)
    seen.flag("must run", 1.0 * (seen.each("must_run") & ~seen.on & able), measure="status")
    departs = np.where(seen.on, seen.case.held_off, seen.case.held_on)
    seen.flag("fixed status", 1.0 * departs, measure="status")


def check_ramps(seen: Inspection) -> None:
    """Each move, from the initial state onward, is physically possible."""
    seen.flag("ramp up", seen.change - seen.rise_mw, where=seen.stays)
    seen.flag("ramp down", -seen.change - seen.fall_mw, where=seen.stays)
    seen.flag("start limit", seen.change - seen.each("start_limit_mw"), where=seen.starts)
    seen.flag("stop limit", -seen.change - seen.stop_limit_mw, where=seen.stops)
    in_service = (seen.cap_mw >= seen.min_mw) & (seen.cap_mw > 0)
    seen.flag("stop limit", 1.0 * (seen.stops & seen.never_stops & in_service), measure="status")


def check_minimum_times(seen: Inspection) -> None:
    """No unit stops or starts too soon."""
    early = seen.each("min_up_h") - seen.hours_in_state
    seen.flag("minimum up time", early, where=seen.stops, measure="h")
    early = seen.each("min_down_h") - seen.hours_in_state
    seen.flag("minimum down time", early, where=seen.starts, measure="h")


def check_day_ahead(seen: Inspection, commitment: Bools) -> None:
    """Every day-ahead commitment is kept, and only fast-start units run beyond theirs."""
    departs = np.where(seen.each("fast_start"), commitment & ~seen.on, commitment != seen.on)
    seen.flag("day-ahead commitment", 1.0 * departs, measure="status")


def check_conditions(seen: Inspection) -> None:
    """A minimum by period or a limit on energy is broken only at a penalty."""
    terms, unpaid = seen.case.terms, seen.result.penalty_usd[:, None] <= 0
    if terms.unit_min_mw is not None:
        goes_on = np.vstack([seen.on[1:], seen.on[-1:]])
        below = np.minimum(terms.unit_min_mw, seen.cap_mw) - seen.power
        floored = (terms.unit_min_mw != 0).any(axis=0)
        seen.flag("minimum output", below, where=floored & seen.stays & goes_on & unpaid)
    if terms.energy_limit_mwh is not None:
        used = seen.hours * seen.power.cumsum(axis=0)
        for period in [] if terms.new_day is None else np.flatnonzero(terms.new_day):
            used[period:] -= used[period - 1] if period else 0
        beyond = used - np.minimum(terms.energy_limit_mwh, 1e12)
        seen.flag("energy limit", beyond, where=unpaid.cumprod(axis=0) > 0, measure="MWh")
