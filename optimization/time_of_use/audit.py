"""An independent check of both stages, in plain NumPy. It shares no code with the formulation."""

from dataclasses import replace

import numpy as np

from optimization.arrays import Floats
from optimization.markets.audit import grid, units
from optimization.markets.audit.findings import Finding, Inspection
from optimization.markets.result import Result
from optimization.time_of_use.schedule import Schedule, TimeOfUse

_RELATIVE = 1e-6


def audit_schedule(problem: TimeOfUse, schedule: Schedule) -> list[Finding]:
    """What is wrong beyond the day-ahead result itself; an empty list means that it passes."""
    seen = Inspection(schedule.day_ahead)
    response = seen.case.demand_mw - problem.case.demand_mw
    _check_tariffs(seen, problem, schedule, response)
    held = _check_reserve(seen, schedule)
    if not schedule.replay:
        _check_ramp_needs(seen, problem, response.sum(axis=1))
    for number in range(len(schedule.real_time)):
        room = schedule.reserve_mw + held * schedule.replay
        found = _scenario_findings(problem, schedule, number, room)
        seen.findings += [replace(e, element=f"{e.element} in scenario {number}") for e in found]
    return seen.findings


def _same(seen: Inspection, rule: str, given: float, true: float, measure: str = "$") -> None:
    seen.flag(rule, np.array([abs(given - true) - 0.01 - _RELATIVE * abs(true)]), measure=measure)


def _check_tariffs(
    seen: Inspection, problem: TimeOfUse, schedule: Schedule, response_mw: Floats
) -> None:
    """Demand answers the prices by its elasticities, within the share allowed."""
    rule, load = problem.tariff, problem.case.demand_mw.clip(min=0)
    flat, tariff = rule.flat_usd_per_mwh, schedule.tariff_usd_per_mwh
    incentive, (low, off_peak, peak) = schedule.incentive_usd_per_mwh, tariff
    disorder = max(-low, low - flat, low - off_peak, off_peak - peak, flat - peak)
    seen.flag("order of tariffs", np.array([disorder]), measure="$/MWh")
    unused = np.append(tariff - flat, incentive[:2]) if rule.incentive else incentive
    seen.flag("tariff or incentive", np.abs(unused).max(keepdims=True), measure="$/MWh")
    share = (rule.elasticity @ (tariff + incentive - flat) / flat)[rule.band, None]
    seen.flag("elasticity", np.abs(response_mw - share * load), seen.system.buses)
    seen.flag("most response", np.abs(response_mw) - rule.most_share * load, seen.system.buses)
    paid = -seen.hours * incentive[rule.band] @ response_mw.sum(axis=1)
    _same(seen, "cost of the incentive", schedule.first_usd["incentive"], paid)


def _check_reserve(seen: Inspection, schedule: Schedule) -> Floats:
    """Reserve and ramp together fit each unit's range and rate. Gives the ramp that is held."""
    reserve, bought = schedule.reserve_mw, schedule.day_ahead.products
    held = bought.award_mw[:, :2] if bought else np.zeros(reserve.shape)
    up, down = (reserve + held).swapaxes(0, 1)
    seen.flag("negative reserve", -reserve.min(axis=1))
    seen.flag("reserve headroom", seen.power + up - np.minimum(seen.max_mw * seen.on, seen.cap_mw))
    seen.flag("reserve footroom", seen.min_mw * seen.on - seen.power + down)
    seen.flag("reserve beyond ramp", np.maximum(up - seen.rise_mw, down - seen.fall_mw))
    for kind, mw in (("reserve", reserve), ("ramp", held)):
        offered = seen.hours * (mw * seen.each(f"{kind}_usd_per_mwh")).sum()
        _same(seen, f"cost of {kind}", schedule.first_usd[kind], offered)
    return held


def _check_ramp_needs(seen: Inspection, problem: TimeOfUse, response_mw: Floats) -> None:
    """The requirements are the expected move, and the steepest of any scenario over 15 minutes."""
    if problem.ramp_shortfall_usd_per_mwh is None:
        return
    bought = seen.result.products
    assert bought is not None
    net_load = problem.scenarios.net_load_mw + response_mw.repeat(problem.parts)
    expected = net_load.reshape(len(net_load), -1, problem.parts).mean(axis=(0, 2))
    steps = np.pad(np.diff(net_load), [(0, 0), (0, 1)]) * problem.parts / seen.hours / 4
    needs = bought.rule.needs_mw(seen.case)
    for side, sign in (("up", 1), ("down", -1)):
        steepest = (sign * steps).reshape(len(steps), -1, problem.parts).max(axis=(0, 2))
        seen.flag(f"{side} need", sign * np.append(np.diff(expected), 0) - needs[f"ramp_{side}"])
        seen.flag(f"intra-hour {side} need", steepest - needs[f"intra_hour_{side}"])


def _scenario_findings(
    problem: TimeOfUse, schedule: Schedule, number: int, room_mw: Floats
) -> list[Finding]:
    """Real time is physically possible, within the reserve, and costs and emits what is said."""
    result = _from_its_start(problem, schedule.real_time[number])
    seen, rates = Inspection(result), problem.emission_kg_per_mwh
    units.check_output(seen)
    units.check_ramps(seen)
    grid.check_plants_and_slack(seen)
    grid.check_balance_and_flows(seen)
    move = seen.power - schedule.day_ahead.power_mw.repeat(problem.parts, axis=0)
    up, down = room_mw.repeat(problem.parts, axis=0).swapaxes(0, 1)
    seen.flag("deployment beyond reserve", np.maximum(move - up, -move - down))

    slopes = [unit.slopes_usd_per_mwh or (0,) for unit in seen.units]
    offer = np.where(move > 0, [*map(max, slopes)], [*map(min, slopes)])
    slack = (result.shortfall_mw + result.surplus_mw).sum() * (seen.case.lost_load_usd_per_mwh or 0)
    if result.overload_mw is not None:
        prices = [line.overload_usd_per_mwh or 0 for line in seen.system.lines]
        slack += (result.overload_mw @ prices).sum()
    of_plants = result.renewable_mw - schedule.day_ahead.renewable_mw.repeat(problem.parts, axis=0)
    of_plants = of_plants * [plant.offer_usd_per_mwh for plant in seen.system.renewables]
    for kind, hourly in (
        ("deployment", (offer * move).sum() + of_plants.sum()),
        ("spill", problem.spill_usd_per_mwh * (seen.case.available_mw - result.renewable_mw).sum()),
        ("lost_load", slack),
    ):
        _same(seen, f"cost of {kind}", schedule.later_usd[kind][number], seen.hours * hourly)
    emitted = (seen.power @ rates).sum() + rates.max() * result.shortfall_mw.sum()
    _same(seen, "emissions", schedule.scenario_kg[number], seen.hours * emitted, "kg")
    return seen.findings


def _from_its_start(problem: TimeOfUse, result: Result) -> Result:
    """If the case has no initial state, no ramp leads into the first interval."""
    if problem.case.initial is not None or (state := result.case.initial) is None:
        return result
    start = replace(state, power_mw=result.power_mw[0])
    return replace(result, case=replace(result.case, initial=start))
