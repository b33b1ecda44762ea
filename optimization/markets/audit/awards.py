"""Checks of the awards of all of a market's products together."""

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.markets.audit.findings import Inspection
from optimization.markets.result import Procurement


def check_awards(seen: Inspection, bought: Procurement) -> None:
    """Only eligible holders have awards, the totals meet the needs, and all could be delivered.

    The published rules of delivery have checks of their own.
    """
    system, award, products = seen.system, bought.award_mw, bought.products
    names, resources = [each.name for each in products], system.resource_names
    eligible = np.array([each.holders(system) for each in products])
    seen.flag("eligibility", np.abs(award * ~eligible).max(axis=1), resources)
    unsigned = [each.rule != "next_period" for each in products]
    seen.flag("negative award", -award[:, unsigned].min(axis=1, initial=0), resources)

    counts = np.array([[to is e or to.name in e.serves for to in products] for e in products])
    soft = [each.shortfall_usd_per_mwh is not None or bool(each.steps) for each in products]
    met = award.sum(axis=2) @ counts + bought.shortfall_mw * soft
    for number in range(len(seen.result.requirement_kinds)):
        met[:, number] += seen.from_demand_mw(number)
    seen.flag("requirement", bought.need_mw - met, names)
    for number, each in enumerate(products):
        if each.within:
            beyond = award[:, number] - award[:, names.index(each.within)]
            seen.flag(f"{each.name} beyond {each.within}", beyond, resources)
        if each.covers_largest_unit:
            lost = seen.power + award[:, number, : len(seen.units)]
            seen.flag("loss of a unit", lost - met[:, number, None])
    for side in ("up", "down"):
        _check_side(seen, bought, side)


def _check_side(seen: Inspection, bought: Procurement, side: str) -> None:
    system, result, products, up = seen.system, seen.result, bought.products, side == "up"
    ends = [len(system.units), len(system.units) + len(system.batteries)]
    mine = np.array([each.direction in (side, "both") and not each.within for each in products])
    now = mine & [each.rule == "held" for each in products]
    later = mine & [each.rule == "beyond_move" for each in products]

    def kept(weights: Floats | float = 1.0) -> list[Floats]:
        """What units, batteries and plants keep free in each period."""
        total = np.einsum("tph,p->th", bought.award_mw, now * weights)
        total[1:] += np.einsum("tph,p->th", bought.award_mw[:-1], later * weights)
        return np.split(total, ends, axis=1)

    (units, batteries, plants), award = kept(), bought.award_mw[..., : ends[0]]
    ceiling = np.minimum(seen.max_mw, seen.cap_mw)
    room = ceiling - seen.power if up else seen.power - seen.min_mw
    seen.flag(f"{side} awards beyond capacity", units - room, where=seen.on & (units > 0))
    _check_idle(seen, bought, mine, units)
    rate = seen.each(f"ramp_{side}_mw_per_min")
    minutes = np.array([60 * seen.hours if e.minutes is None else e.minutes for e in products])
    due = now & [up or each.direction == "down" for each in products]
    for time in set(minutes[due]):
        beyond = award[:, due & (minutes <= time)].sum(axis=1) - rate * (time or 1e-9)
        seen.flag(f"{side} awards beyond ramp", beyond, where=seen.on)
    moving = award[:-1, later].sum(axis=1)
    beyond = moving + (seen.change if up else -seen.change)[1:] - rate * 60 * seen.hours
    seen.flag(f"{side} awards beyond ramp", beyond, where=seen.stays[1:])

    room = seen.case.available_mw - result.renewable_mw if up else result.renewable_mw
    seen.flag(f"{side} awards beyond capacity", plants - room, system.resource_names[ends[1] :])
    needed = kept(np.array([product.sustain_minutes / 60 for product in products]))
    if up:
        seen.flag("up awards beyond the budget", needed[0] - _budget_left(seen), measure="MWh")
    if not system.batteries or seen.case.battery_terms:
        return
    did, each, names = result.batteries, system.of_batteries, system.resource_names[ends[0] :]
    levels = np.array([np.vstack([seen.case.initial_mwh, did.stored_mwh[:-1]]), did.stored_mwh])
    if up:
        room = seen.case.battery_cap_mw[0] - did.discharge_mw + did.charge_mw
        energy = levels.min(axis=0) * each("discharge_efficiency")
    else:
        room = seen.case.battery_cap_mw[1] + did.discharge_mw - did.charge_mw
        energy = (each("capacity_mwh") - levels.max(axis=0)) / each("charge_efficiency")
    seen.flag(f"{side} awards beyond capacity", batteries - room, names)
    seen.flag(f"{side} awards beyond stored energy", needed[1] - energy, names, measure="MWh")


def _budget_left(seen: Inspection) -> Floats:
    """The MWh that each unit may still give that day, at the end of each period."""
    terms = seen.case.terms
    if terms.energy_limit_mwh is None:
        return np.full(seen.power.shape, np.inf)
    firsts = [] if terms.new_day is None else np.flatnonzero(terms.new_day).tolist()
    used = np.vstack([day.cumsum(axis=0) for day in np.split(seen.hours * seen.power, firsts)])
    return np.asarray((terms.energy_limit_mwh - used).clip(min=0))


def _check_idle(seen: Inspection, bought: Procurement, chosen: Bools, kept_mw: Floats) -> None:
    """A unit that is off holds only non-spinning reserve, and only if it could start in time."""
    able = np.zeros(seen.power.shape)
    notice = 60 * (seen.each("notification_h") + seen.each("start_up_h"))
    for number, each in enumerate(bought.products):
        if chosen[number] and each.kind == "non_spinning":
            minutes = 60 * seen.hours if each.minutes is None else each.minutes
            quick = (notice <= minutes + 1e-9) & seen.each("fast_start")
            able += bought.award_mw[:, number, : len(notice)] * quick
    rested = ~seen.stops & (seen.hours_in_state >= seen.each("min_down_h") - 1e-9)
    most = np.minimum(np.minimum(seen.each("start_limit_mw"), seen.max_mw), seen.cap_mw)
    seen.flag("award of an idle unit", kept_mw - np.minimum(able * rested, most), where=~seen.on)
