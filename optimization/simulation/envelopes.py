"""Operating envelopes on a market's clock, so that a unit's ramp never carries it beyond one."""

from dataclasses import replace

import numpy as np

from optimization.arrays import Floats
from optimization.grid.case import Case
from optimization.grid.envelopes import Envelopes
from optimization.grid.fleet import Fleet
from optimization.simulation.feed_forward import glide_path
from optimization.simulation.timing import DAY_MINUTES


def within_envelopes(
    case: Case, envelopes: Envelopes, start_minute: float, step_minutes: float | None
) -> Case:
    """The case under the envelopes, given the minute of the history at which it starts.

    With `step_minutes`, a unit's cap falls ahead of a lower hour's at its ramp rate, in steps of
    that length, even if that hour lies beyond the case's horizon. After a cap of zero, it rises at
    that rate. A period takes the lowest cap of its steps.
    """
    system, fleet = case.system, case.system.fleet
    own, minutes = np.isin(fleet.names, envelopes.names), step_minutes or 60 * case.period_hours
    rise, fall = fleet.ramp_up_mw(minutes / 60), fleet.ramp_down_mw(minutes / 60)
    crossing = (fleet.max_mw / np.maximum(np.minimum(rise, fall), 1e-9))[own].max(initial=0)
    margin = int(min(np.ceil(crossing), DAY_MINUTES / minutes)) if step_minutes else 0
    parts = round(60 * case.period_hours / minutes)
    starts = start_minute + minutes * np.arange(-margin, case.periods * parts + margin)
    units, discharge, charge = envelopes.caps_mw(system, (starts // 60).astype(int))
    if step_minutes:
        may_run, falls = own & (units >= fleet.min_mw), np.broadcast_to(fall, units.shape)
        units = _rising_from_zero(fleet, glide_path(fleet, units, may_run, falls), rise)

    def by_period(cap_mw: Floats) -> Floats:
        steps = cap_mw[margin : len(cap_mw) - margin]
        return np.asarray(steps.reshape(case.periods, parts, cap_mw.shape[1]).min(axis=1))

    return replace(
        case,
        unit_cap_mw=np.minimum(case.cap_mw, by_period(units)),
        discharge_cap_mw=by_period(discharge),
        charge_cap_mw=by_period(charge),
    )


def _rising_from_zero(fleet: Fleet, cap_mw: Floats, rise_mw: Floats) -> Floats:
    """A cap of zero counts as an outage, and a start after one is not held to the ramp."""
    period = np.arange(len(cap_mw))[:, None]
    last_zero = np.maximum.accumulate(np.where(cap_mw <= 0, period, -1))
    rising = (last_zero >= 0) & fleet.must_run
    return np.minimum(cap_mw, np.where(rising, (period - last_zero) * rise_mw, np.inf))
