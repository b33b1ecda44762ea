"""Operating envelopes on a market's clock, so that a unit's ramp never carries it beyond one."""

from dataclasses import replace

import numpy as np

from optimization.arrays import Floats
from optimization.grid.case import Case
from optimization.grid.envelopes import Envelopes
from optimization.grid.fleet import Fleet
from optimization.simulation.feed_forward import glide_path
from optimization.simulation.timing import DAY_MINUTES


def within_envelopes(case: Case, envelopes: Envelopes, start_minute: float) -> Case:
    """The case under the envelopes, given the minute of the history at which it starts.

    A unit's cap falls ahead of a lower hour's at its ramp rate, even if that hour lies beyond the
    case's horizon. After a cap of zero, it rises at that rate.
    """
    system, minutes = case.system, 60 * case.period_hours
    own = np.isin(system.fleet.names, envelopes.names)
    fleet = system.fleet
    rise, fall = fleet.ramp_up_mw(case.period_hours), fleet.ramp_down_mw(case.period_hours)
    crossing = (fleet.max_mw / np.maximum(np.minimum(rise, fall), 1e-9))[own].max(initial=0)
    margin = int(min(np.ceil(crossing), DAY_MINUTES / minutes))
    starts = start_minute + minutes * np.arange(-margin, case.periods + margin)
    units, discharge, charge = envelopes.caps_mw(system, (starts // 60).astype(int))
    units = glide_path(fleet, units, own & (units >= fleet.min_mw), np.tile(fall, (len(units), 1)))
    rows = slice(margin, margin + case.periods)
    return replace(
        case,
        unit_cap_mw=np.minimum(case.cap_mw, _rising_from_zero(fleet, units, rise)[rows]),
        discharge_cap_mw=discharge[rows],
        charge_cap_mw=charge[rows],
    )


def _rising_from_zero(fleet: Fleet, cap_mw: Floats, rise_mw: Floats) -> Floats:
    """A cap of zero counts as an outage, and a start after one is not held to the ramp."""
    period = np.arange(len(cap_mw))[:, None]
    last_zero = np.maximum.accumulate(np.where(cap_mw <= 0, period, -1))
    rising = (last_zero >= 0) & fleet.must_run
    return np.minimum(cap_mw, np.where(rising, (period - last_zero) * rise_mw, np.inf))
