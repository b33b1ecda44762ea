"""The audit of the actual path, across markets and days, against the case's own series."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.grid.case import Case, State
from optimization.grid.conditions import Conditions
from optimization.grid.history import HOURS, STEPS
from optimization.markets.audit import Finding, audit
from optimization.markets.audit.findings import TOLERANCE, Inspection
from optimization.markets.result import Result
from optimization.simulation.loop import Run
from optimization.simulation.rules import ACTUAL
from optimization.simulation.timing import DAY_MINUTES, STEP_MINUTES
from optimization.simulation.world import HistoryWorld

# An outage or a derate takes output away at once.
_WAIVED = ("ramp down", "stop limit", "minimum up time")


def audit_day(
    world: HistoryWorld, day: int, actual: Result, runs: Sequence[Run], before: State | None
) -> tuple[list[Finding], State]:
    """What is wrong with a day's actual path, and the state in which it ends.

    The series, outages and terms are taken anew from the world, and the first state is the one in
    which the day `before` ended. `runs` are all that may have ordered a start in the day.
    """
    times = [world.origin + dt.timedelta(days=day, minutes=STEP_MINUTES * n) for n in range(STEPS)]
    case = _as_it_was(world, day, np.array(times), actual.case)
    result = replace(actual, case=replace(case, initial=before or case.initial))
    seen = Inspection(result)
    left_mw = _check_energy(seen, world, day)
    most_mw = np.minimum(case.cap_mw, left_mw)
    cut = (most_mw < seen.power - seen.change - TOLERANCE) | (case.cap_mw <= 0)
    cut &= (seen.power >= most_mw - TOLERANCE) | (most_mw < seen.min_mw)
    findings = [
        each
        for each in audit(result)
        if each.rule != "must run"
        and not (each.rule in _WAIVED and cut[each.period, seen.names.index(each.element)])
    ]
    did, batteries = result.batteries, [each.name for each in case.system.batteries]
    seen.flag("battery direction", np.minimum(did.charge_mw, did.discharge_mw), batteries)
    _check_notice(seen, world, day, runs)
    return findings + seen.findings, result.final


def _as_it_was(world: HistoryWorld, day: int, times: np.ndarray, claimed: Case) -> Case:
    system, terms, step = claimed.system, world.operations.terms, dt.timedelta(minutes=STEP_MINUTES)
    today = [e for e in world.operations.outages if e.start < times[-1] + step and e.end > times[0]]

    def caps(members: Sequence[object]) -> Floats:
        names = [getattr(each, "name", "") for each in members]
        cap = np.full((STEPS, len(names)), np.inf)
        for each in today:
            if each.name in names:
                during, own = (
                    (times + step > each.start) & (times < each.end),
                    cap[:, names.index(each.name)],
                )
                own[during] = own[during].clip(max=each.max_mw)
        return cap

    def today_of(hourly: Floats) -> Floats:
        return hourly[day * HOURS : (day + 1) * HOURS].repeat(STEPS // HOURS, axis=0)

    demand, available = np.hsplit(
        world.history.actual_mw[day * STEPS : (day + 1) * STEPS], [len(system.buses)]
    )
    adder, factor = terms.offer_adder_usd_per_mwh, terms.cost_factor
    limits = {kind: caps(getattr(system, kind)) for kind in ("lines", "links", "batteries")}
    for kind, hourly in world.operations.caps_mw.items():
        limits[kind] = np.minimum(limits[kind], today_of(hourly))
    most = system.fleet.max_mw if terms.max_mw is None else today_of(terms.max_mw)
    discharge = charge = None
    if envelopes := world.operations.envelopes:
        hours = day * HOURS + np.arange(STEPS) // (STEPS // HOURS)
        of_units, discharge, charge = envelopes.caps_mw(system, hours)
        most = np.minimum(most, of_units)
    return replace(
        claimed,
        discharge_cap_mw=discharge,
        charge_cap_mw=charge,
        demand_mw=demand,
        renewable_mw=np.minimum(available, caps(system.renewables)),
        unit_cap_mw=np.minimum(caps(system.units), most),
        conditions=Conditions(
            offer_adder_usd_per_mwh=None if adder is None else today_of(adder),
            cost_factor=None if factor is None else today_of(factor),
            line_cap_mw=limits["lines"],
            link_cap_mw=limits["links"],
            battery_cap_mw=limits["batteries"],
        ),
    )


def _check_energy(seen: Inspection, world: HistoryWorld, day: int) -> Floats:
    """No unit gives more than its budget. Returns the MW that the budget leaves in each step."""
    budget, own = seen.each("daily_energy_mwh"), world.operations.terms.daily_energy_mwh
    budget = budget if own is None else np.minimum(budget, own[day])
    left = budget - seen.hours * seen.power.cumsum(axis=0)
    seen.flag("energy budget", -left, measure="MWh")
    return np.asarray(left / seen.hours + seen.power)


def _check_notice(seen: Inspection, world: HistoryWorld, day: int, runs: Sequence[Run]) -> None:
    """Some market ordered each start in good time, and none follows an outage too closely."""
    late: Bools = np.zeros(seen.on.shape, dtype=bool)
    for step, number in np.argwhere(seen.starts).tolist():
        unit, minute = seen.units[number], day * DAY_MINUTES + step * STEP_MINUTES
        latest = minute - 60 * (unit.notification_h + unit.start_up_h) + TOLERANCE
        rows = (
            (run, (minute - run.timing.start(run.number)) // run.timing.minutes) for run in runs
        )
        ordered = any(
            run.result.on[int(row), number]
            for run, row in rows
            if run.market != ACTUAL
            and 0 <= row < run.timing.intervals
            and run.timing.issued(run.number) <= latest
        )
        now = world.origin + dt.timedelta(minutes=minute)
        late[step, number] = not ordered or any(
            each.end <= now < each.end + dt.timedelta(hours=float(unit.start_up_h))
            for each in world.operations.outages
            if each.name == unit.name and not each.max_mw
        )
    seen.flag("start-up time", late.astype(float), measure="start")
