"""The check that a result's cost is what its schedule costs."""

import numpy as np

from optimization.markets.audit.findings import Inspection

_RELATIVE = 1e-6


def check_cost(seen: Inspection) -> None:
    """Recompute the offered costs, and the price of any shortfall or overload, unit by unit."""
    result = seen.result
    hourly = np.zeros(seen.power.shape)
    for number in np.flatnonzero(seen.on.any(axis=0)):
        unit = seen.units[number]
        hourly[:, number] = np.interp(seen.power[:, number], unit.curve_mw, unit.curve_usd_per_h)
    hourly += seen.each("quadratic_usd_per_mw2h") * (seen.power - seen.min_mw) ** 2
    hourly *= seen.on
    if (factor := seen.case.terms.cost_factor) is not None:
        hourly *= factor
    if (adder := seen.case.terms.offer_adder_usd_per_mwh) is not None:
        hourly += adder * seen.power
    if held := result.procurement:
        for each, award in zip(held.products, held.award_mw.swapaxes(0, 1), strict=True):
            offer = seen.each(f"{'ramp' if each.kind == 'ramp' else 'reserve'}_usd_per_mwh")
            hourly += each.offered * offer * award[:, : len(offer)]
    cost = hourly * seen.hours + seen.each("stop_cost_usd") * seen.stops
    for period, number in np.argwhere(seen.starts):
        kinds, off = seen.units[number].start_costs, seen.hours_in_state[period, number]
        reached = [usd for hours, usd in kinds if off >= hours - 1e-9]
        cost[period, number] += max(reached, default=kinds[0][1])
    error = np.abs(cost - result.unit_cost_usd)
    seen.flag("cost", error, where=~(error <= 0.01 + _RELATIVE * np.abs(cost)), measure="$")

    slack = (result.shortfall_mw + result.surplus_mw).sum(axis=1)
    owed = slack * seen.hours * (seen.case.lost_load_usd_per_mwh or 0)
    seen.flag("lost-load penalty", owed * (1 - _RELATIVE) - result.penalty_usd, measure="$")
    others = np.zeros(len(owed))
    if result.overload_mw is not None:
        others += result.overload_mw @ [e.overload_usd_per_mwh or 0 for e in seen.system.lines]
    if result.requirements is not None:
        prices = [each.shortfall_usd_per_mwh or 0 for each in seen.case.requirements]
        others += result.requirements.shortfall_mw @ prices
    if (bought := result.products) is not None:
        others += bought.shortfall_mw.sum(axis=1) * (bought.rule.shortfall_usd_per_mwh or 0)
    unpaid = (owed + others * seen.hours) * (1 - _RELATIVE) - result.penalty_usd
    seen.flag("overload or shortfall penalty", unpaid, where=others[:, None] > 0, measure="$")
