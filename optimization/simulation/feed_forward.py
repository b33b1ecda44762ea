"""What earlier runs pass on to a later one, and how it stays within reach of the real state."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.grid.case import Case, State
from optimization.grid.fleet import Fleet, whole_periods
from optimization.markets.compiled import Statuses
from optimization.markets.result import Result
from optimization.simulation.loop import Run

TOLERANCE = 1e-6
_SURPLUS_MINUTES = 12 * 60


def scheduled_on(runs: Iterable[Run], minutes: Floats, units: int) -> Bools:
    """By minute and unit, the status in the last of the runs that covers it.

    A minute that none covers takes the status of the nearest that one does; or else, off.
    """
    on, known = np.zeros((len(minutes), units), dtype=bool), np.zeros(len(minutes), dtype=bool)
    for run in runs:
        covered, rows = _rows(run, minutes)
        on[covered], known[covered] = run.result.on[rows], True
    return on[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]


def ordered_in_time(runs: Iterable[Run], minutes: Floats, notice_h: Floats) -> Bools:
    """By minute and unit: whether a run had it on then, and was made at least its notice before."""
    told = np.zeros((len(minutes), len(notice_h)), dtype=bool)
    for run in runs:
        covered, rows = _rows(run, minutes)
        waited = minutes[covered, None] - run.timing.issued(run.number)
        told[covered] |= run.result.on[rows] & (waited >= 60 * notice_h - TOLERANCE)
    return told


def scheduled_level(
    runs: Iterable[Run], minutes: Floats, levels: Callable[[Result], Floats], default: Floats
) -> Floats:
    """A level such as stored energy, at these minutes, in the last of the runs that reaches them.

    `levels` gives it at the start of a result and at the end of each period. It moves evenly.
    """
    found = np.tile(default, (len(minutes), 1)).astype(float)
    for run in runs:
        place = (minutes - run.timing.start(run.number)) / run.timing.minutes
        if (covered := (place > 0) & (place <= run.timing.intervals)).any():
            ends, after = levels(run.result), np.ceil(place[covered]).astype(int)
            short = (after - place[covered])[:, None]
            found[covered] = ends[after] * (1 - short) + ends[after - 1] * short
    return found


def surplus_ahead(runs: Iterable[Run], minute: float) -> bool:
    """Whether these schedules count on storage to take up power in the next 12 hours.

    They do where the running units' minimums, the must-take plants and the downward reserve are
    more than demand.
    """
    for run in runs:
        case, starts = run.result.case, run.timing.starts(run.number)
        least_mw = (
            run.result.on @ case.system.fleet.min_mw + case.available_mw @ case.system.must_take
        )
        least_mw = least_mw + sum(each.need_mw for each in case.products if each.goes("down"))
        soon = (starts + run.timing.minutes > minute) & (starts < minute + _SURPLUS_MINUTES)
        if (least_mw > case.demand_mw.sum(axis=1))[soon].any():
            return True
    return False


def _rows(run: Run, minutes: Floats) -> tuple[Bools, np.ndarray]:
    rows = ((minutes - run.timing.start(run.number)) // run.timing.minutes).astype(int)
    covered = (rows >= 0) & (rows < run.timing.intervals)
    return covered, rows[covered]


def needed_soon(fleet: Fleet, planned: Bools, hours: float) -> Bools:
    """Where a unit that stopped would still be off when the plan next needs it."""
    needed = np.vstack([np.zeros(planned.shape[1]), planned.cumsum(axis=0)])
    down = np.maximum(whole_periods(fleet.min_down_h, hours), 1)
    until = np.minimum(np.arange(len(planned))[:, None] + down, len(planned))
    return np.take_along_axis(needed, until, axis=0) > needed[:-1]


def glide_path(fleet: Fleet, cap_mw: Floats, on: Bools, fall_mw: Floats) -> Floats:
    """Caps from which a unit that is `on` can still come down to its stop limit when it must stop.

    `fall_mw` is the most that output can fall on the way into each period.
    """
    cap = cap_mw.copy()
    for period in range(len(cap) - 2, -1, -1):
        reach = np.where(on[period + 1], cap[period + 1] + fall_mw[period + 1], fleet.stop_limit_mw)
        np.minimum(cap[period], reach, out=cap[period], where=on[period])
    return cap


def tripped(state: State, units: Bools) -> State:
    """The state with these units off, whatever their ramps and minimum times."""
    lost = units & state.on
    return replace(
        state,
        on=state.on & ~lost,
        power_mw=state.power_mw * ~lost,
        hours_in_state=np.where(lost, 0, state.hours_in_state),
    )


def state_within_caps(case: Case) -> State:
    """A case's initial state, changed just so far that its units can keep to their caps.

    A unit that is out at first has been off, and one that goes out later may stop by then.
    """
    fleet, state, cap = case.system.fleet, case.initial, case.cap_mw
    assert state is not None
    out, fall = fleet.is_out(cap), fleet.ramp_down_mw(case.period_hours)
    highest = glide_path(fleet, cap, ~out, np.broadcast_to(fall, cap.shape))[0] + fall
    on = state.on & ~out[0]
    return replace(
        state,
        on=on,
        power_mw=on * np.where(case.is_capped, np.minimum(state.power_mw, highest), state.power_mw),
        hours_in_state=np.where(state.on & out.any(axis=0), np.inf, state.hours_in_state),
    )


def within_reach(
    fleet: Fleet, state: State, hours: float, cap_mw: Floats, plan: Statuses
) -> tuple[Statuses, Floats]:
    """A plan's statuses and caps, eased just so far that the units can follow them from a state.

    The state need not be the one that the plan was made for. A unit that cannot yet start or stop
    when it should does so as soon as it can, and one that is above a cap comes down at its ramp.
    """
    fall, shape = fleet.ramp_down_mw(hours), cap_mw.shape
    may_stop, may_start = (np.broadcast_to(e, shape) for e in (plan.may_stop, plan.may_start))
    can_stop = fleet.can_stop(cap_mw)
    on, waited, lowest = state.on, state.hours_in_state, state.power_mw
    path, floor = np.zeros(shape, dtype=bool), np.zeros(shape)
    for period, (must, may) in enumerate(zip(plan.at_least, plan.at_most, strict=True)):
        stuck = (waited < fleet.min_up_h - 1e-9) | (lowest > fleet.stop_limit_mw + TOLERANCE)
        stays = must | stuck | (may & ~may_stop[period]) | ~can_stop[period]
        starts = must & may_start[period] & (waited >= fleet.min_down_h - 1e-9)
        now = path[period] = np.where(on, stays, starts)
        lowest = floor[period] = now * np.maximum(fleet.min_mw, lowest - fall)
        on, waited = now, np.where(now == on, waited, 0) + hours
    is_open = plan.at_most & ~plan.at_least
    stops = np.vstack([state.on, path[:-1]]) & ~path
    statuses = Statuses(path & ~is_open, path | is_open, may_stop | stops, may_start)
    kept_on = state.power_mw - fall * np.arange(1, len(path) + 1)[:, None]
    return statuses, np.maximum.reduce([cap_mw, floor, kept_on * statuses.at_most])
