"""Checks of reserve and flexible ramp awards."""

import numpy as np

from optimization.markets.audit.findings import Inspection
from optimization.markets.audit.grid import arriving_mw, at_buses, exchanged, overloads
from optimization.markets.result import Awards, RampAwards, ReserveAwards


def check_reserve(seen: Inspection, reserve: ReserveAwards) -> None:
    """Each unit can deliver its reserve, and the total meets the rule."""
    rule, award = reserve.rule, reserve.award_mw
    reach = seen.each("ramp_up_mw_per_min") * rule.response_minutes
    seen.flag("reserve ramp", np.maximum(-award, award - reach))
    ceiling = np.minimum(seen.max_mw * seen.on, seen.cap_mw)
    seen.flag("reserve headroom", seen.power + award - ceiling)
    footroom = seen.power - seen.min_mw * seen.on
    seen.flag("reserve footroom", award - footroom, where=not rule.upward_only)
    total = award.sum(axis=1) + reserve.shortfall_mw * (rule.shortfall_usd_per_mwh is not None)
    need = rule.load_share * seen.case.usual_demand_mw.sum(axis=1)
    seen.flag("reserve requirement", need - total)
    if rule.cover_largest_unit:
        seen.flag("loss of a unit", seen.power + award - total[:, None])


def check_ramp_awards(seen: Inspection, ramp: RampAwards) -> None:
    """Each award can be delivered and covers the scheduled move; the totals meet the need."""
    up, down, power = ramp.up_mw[:-1], ramp.down_mw[:-1], seen.power[:-1]
    stays, starts, stops = seen.stays[1:], seen.starts[1:], seen.stops[1:]
    planned = ~ramp.revised[:-1, None]
    seen.flag("negative award", -np.minimum(ramp.up_mw, ramp.down_mw))
    ceiling = np.minimum(seen.max_mw * np.ones(seen.power.shape), seen.cap_mw)
    seen.flag("award headroom", power + up - np.maximum(ceiling[:-1], ceiling[1:]))
    seen.flag("award footroom", seen.min_mw * stays - power + down)
    reach = np.select([stays, starts], [seen.rise_mw, seen.each("start_limit_mw")], 0)
    seen.flag("up award beyond ramp", up - reach)
    reach = np.select([stays, stops], [seen.fall_mw, seen.stop_limit_mw], 0)
    seen.flag("down award beyond ramp", down - reach)
    beyond = np.maximum(seen.change[1:] - up, -seen.change[1:] - down)
    seen.flag("move beyond award", beyond, where=planned)

    free = np.array([not plant.must_take for plant in seen.system.renewables], dtype=bool)
    output = seen.result.renewable_mw[:, free].sum(axis=1)
    curtailed = seen.case.available_mw[:, free].sum(axis=1) - output
    room = np.maximum(ramp.up_by_plants_mw - curtailed, ramp.down_by_plants_mw - output)
    seen.flag("ramp by plants", room)
    for side in ("up", "down"):
        others = getattr(ramp, f"battery_{side}_mw").sum(axis=1) + getattr(
            ramp, f"{side}_by_plants_mw"
        )
        bought = getattr(ramp, f"{side}_mw").sum(axis=1) + others * (not ramp.policy.units_only)
        need = getattr(ramp.policy, f"{side}_mw") - getattr(ramp, f"{side}_shortfall_mw")
        seen.flag(f"{side} requirement", need - bought)


def check_deployments(seen: Inspection, ramp: RampAwards) -> None:
    """Each deployment stays within the awards, balances, and overloads no more than it says."""
    paths, deployed = ramp.policy.deployments, ramp.deployed
    if paths is None or deployed is None:
        return
    response, spill = deployed.response_mw[:-1], deployed.spill_mw[:-1]
    beyond = np.maximum(response - ramp.up_mw[:-1, None], -response - ramp.down_mw[:-1, None])
    seen.flag("deployment beyond award", beyond.max(axis=1))
    cycled = deployed.battery_response_mw[:-1]
    up, down = ramp.battery_up_mw[:-1, None], ramp.battery_down_mw[:-1, None]
    batteries = [battery.name for battery in seen.system.batteries]
    beyond = np.maximum(cycled - up, -cycled - down)
    seen.flag("deployment beyond award", beyond.max(axis=1), batteries)

    names = [f"scenario {number}" for number in range(len(paths))]
    available = paths.renewable_mw[:, 1:].swapaxes(0, 1)
    most = available * np.array([not plant.must_take for plant in seen.system.renewables])
    seen.flag("deployment spill", np.maximum(-spill, spill - most).max(axis=2, initial=0), names)
    injection = at_buses(seen.system, seen.power[:-1, None] + response, available - spill)
    cycled = cycled + seen.result.batteries.output_mw[:-1, None]
    links = (mw[:-1, None] for mw in (seen.result.link_mw, arriving_mw(seen)))
    injection += exchanged(seen.system, cycled, *links)
    injection += deployed.missing_mw[:-1, :, None] * deployed.load_share
    injection -= paths.demand_mw[:, 1:].swapaxes(0, 1)
    seen.flag("deployment balance", np.abs(injection.sum(axis=2)), names)
    overload = overloads(seen.system, injection).clip(min=0).sum(axis=2)
    seen.flag("deployment line limit", overload - deployed.overload_mw[:-1], names)


def check_moves_within(seen: Inspection, awards: Awards) -> None:
    """A running slow unit moves by no more than it was awarded the period before."""
    excess = np.zeros(seen.change.shape)
    move = seen.change[1:]
    excess[1:] = np.maximum(move - awards[0][:-1], -move - awards[1][:-1])
    seen.flag("move beyond award", excess, where=seen.stays & ~seen.each("fast_start"))
