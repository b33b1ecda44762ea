"""The limits on a unit's awards as three published formulations state them.

Each leaves room for what the unit holds of other products.
"""

import numpy as np

from optimization.formulation.award_limits import BY_MOVE
from optimization.formulation.base import BY_UNIT
from optimization.formulation.holdings import SIDES, Holdings

_BY_BATTERY_MOVE = ("move", "battery")


def limit_with_schedule(held: Holdings) -> None:
    """pglib-uc: output plus reserve obeys capacity, start, stop and ramp, as output alone does."""
    reserve, units = held.of_units(held.chosen("with_schedule", "up"))
    if not units.any():
        return
    model, dispatch = held.model, held.dispatch
    fleet, status = model.fleet, dispatch.commitment
    reached = dispatch.power + reserve + held.taken(held.units, "up")
    span = (fleet.max_mw - fleet.min_mw)[:, None]
    # Nothing limits how fast a reserve may fall, so only a stop in the next period cuts it.
    rooms = dispatch.room(fleet.max_mw[:, None], span, fleet.reserve_stop_limit_mw, span[:, 0])
    above = reached - fleet.min_mw * status.on
    (room, _), (before_stop, brief) = rooms
    model.at_most("spinning_headroom", BY_UNIT, above, room[..., 0], where=units)
    apart = units & brief[:, 0]
    model.at_most("spinning_stop_limit", BY_UNIT, above, before_stop[..., 0], where=apart)
    rise, left, binds = dispatch.rising
    model.at_most("spinning_ramp", BY_UNIT, rise + reserve, left, where=units & binds)
    # A first period with no past is taken to follow one with the same output.
    up = fleet.ramp_up_mw(model.hours)
    first = units & ~status.has_past & (up < span[:, 0])
    model.at_most("first_spinning_ramp", BY_UNIT, reserve, up * status.on, where=first)
    capped = units & dispatch.capped
    model.at_most("spinning_availability", BY_UNIT, reached, dispatch.cap, where=capped)


def limit_next_period(held: Holdings) -> None:
    """UnitCommitment.jl: output with an award deployed could be produced in the next period.

    An award is negative where the unit's status forces a move the other way.
    """
    (up, rising), (down, falling) = (held.of_units(held.chosen("next_period", e)) for e in SIDES)
    if not (rising | falling).any():
        return
    model, dispatch = held.model, held.dispatch
    fleet, status = model.fleet, dispatch.commitment
    stays, starts, stops = status.stays_on[1:], status.start[1:], status.stop[1:]
    reach = fleet.ramp_up_mw(model.hours) * stays + fleet.start_limit_mw * starts
    model.at_most("ramp_up_rate", BY_MOVE, up[:-1], reach, where=rising)
    reached = (dispatch.power + up)[:-1] + held.taken(held.units, "up")[1:]
    stops_later = np.vstack([status.stop, np.zeros(len(rising))])[2:]
    room = fleet.max_mw * status.on[1:] + fleet.stop_limit_mw * stops
    room = room - (fleet.max_mw - fleet.stop_limit_mw) * stops_later
    model.at_most("ramp_up_headroom", BY_MOVE, reached, room, where=rising)
    room = dispatch.cap[1:] + fleet.max_mw * stops
    model.at_most("ramp_up_cap", BY_MOVE, reached, room, where=rising & dispatch.capped)

    reach = fleet.ramp_down_mw(model.hours) * stays + fleet.stop_limit_mw * stops
    model.at_most("ramp_down_rate", BY_MOVE, down[:-1], reach, where=falling)
    reached = (dispatch.power - down)[:-1] - held.taken(held.units, "down")[1:]
    least = fleet.min_mw * status.on[1:]
    model.at_most("ramp_down_footroom", BY_MOVE, least, reached, where=falling)


def limit_whole_move(held: Holdings) -> None:
    """Ghaljehei (5.18) to (5.29): awards cover each scheduled move, and could be delivered.

    Every unit must be eligible, since it moves only within its awards. So does a battery that is.
    """
    chosen = [held.chosen("whole_move", side) for side in SIDES]
    if not np.any(chosen):
        return
    model, dispatch = held.model, held.dispatch
    fleet, status = model.fleet, dispatch.commitment
    up, down = (held.of_units(each)[0][:-1] for each in chosen)
    kept_up, kept_down = (held.taken(held.units, side)[1:] for side in SIDES)
    power, change = dispatch.power[:-1], np.diff(dispatch.power, axis=0)
    stays, starts, stops = status.stays_on[1:], status.start[1:], status.stop[1:]

    # The output that a stop takes away. Naming it keeps a unit that is partly stopping, in the
    # relaxation, from offering the headroom of that part.
    lost = model.variable("stopping_mw", BY_MOVE)
    model.at_most("stopping_minimum", BY_MOVE, fleet.min_mw * stops, lost)
    model.at_most("stopping_limit", BY_MOVE, lost, fleet.stop_limit_mw * stops)
    model.at_most("award_covers_stop", BY_MOVE, lost, down, lazy=True)

    reached = power - lost + up + kept_up
    ceiling = fleet.max_mw * stays + fleet.start_limit_mw * starts
    model.at_most("award_headroom", BY_MOVE, reached, ceiling)
    cap = model.input("award_cap_mw", BY_MOVE)
    model.at_most("award_availability", BY_MOVE, reached, cap, where=dispatch.capped, lazy=True)
    model.at_most("award_footroom", BY_MOVE, fleet.min_mw * stays, power - down - kept_down)
    reach = fleet.ramp_up_mw(model.hours) * stays + fleet.start_limit_mw * starts
    model.at_most("award_up_rate", BY_MOVE, up, reach)
    model.at_most("award_down_rate", BY_MOVE, down, fleet.ramp_down_mw(model.hours) * stays + lost)
    model.at_most("award_covers_rise", BY_MOVE, change, up)
    model.at_most("award_covers_fall", BY_MOVE, -change, down)

    # A battery's output with an award deployed can be held through the next period.
    each, storage, hours = model.system.of_batteries, held.storage, model.hours
    up, down = (held.batteries[:-1, side].sum(axis=1) for side in chosen)
    kept_up, kept_down = (held.taken(held.batteries, side)[1:] for side in SIDES)
    highest, lowest = storage.output[:-1] + up + kept_up, storage.output[:-1] - down - kept_down
    stored, change = storage.stored[:-1], np.diff(storage.output, axis=0)
    filled = stored - hours * lowest * each("charge_efficiency")
    holds = held.holding_batteries(chosen[0] | chosen[1])
    for name, left, right in (
        ("headroom", highest, model.input("battery_up_award_cap_mw", _BY_BATTERY_MOVE)),
        ("footroom", -lowest, model.input("battery_down_award_cap_mw", _BY_BATTERY_MOVE)),
        ("up_energy", hours * highest / each("discharge_efficiency"), stored),
        ("down_energy", filled, each("capacity_mwh")),
        ("award_covers_rise", change, up),
        ("award_covers_fall", -change, down),
    ):
        model.at_most(f"battery_{name}", _BY_BATTERY_MOVE, left, right, where=holds)
