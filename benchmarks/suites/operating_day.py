"""A day of day-ahead and real time on RTS-GMLC, from the files, beside Prescient."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.apart import apart
from benchmarks.measure import Clock, Comparison, require_close
from benchmarks.peers.agreement import Proven, require_same_optimum
from benchmarks.peers.rts_day import DayCosts, DayRules, all_at_minimum, copy_for_prescient
from benchmarks.peers.windows import roll
from optimization import (
    Case,
    FifteenMinuteMarket,
    Requirement,
    Result,
    SolveOptions,
    Window,
    clear_day_ahead,
)
from optimization.arrays import Bools, Floats
from optimization.grid.history import HOURS, STEPS, History
from optimization.grid.sites import to_case
from pipeline.inputs.cases import read_history

RULES = DayRules(
    day="2020-07-10",
    gap=0.01,
    lost_load_usd_per_mwh=10_000,
    reserve_share=0.03,
    reserve_shortfall_usd_per_mwh=1000,
)
# Prescient's reader rounds the cost curves to 0.1 MW and 0.01 MMBTU.
_ROUNDING = 2e-5


def run() -> Iterator[Comparison]:
    """Commitments within the gap may cost very differently in real time.

    So real time is checked on one commitment, Prescient's, outside the timed part.
    """
    with TemporaryDirectory() as scratch:
        folder = copy_for_prescient(Path(scratch))
        our_clock, ours = apart(_ours, folder)
        their_clock, theirs = apart(_prescient, folder)
        replayed_usd = apart(_replay, folder, theirs.commitment)
    require_same_optimum("Day-ahead", ours.day_ahead, theirs.day_ahead, RULES.gap, _ROUNDING)
    require_close("Real time on one commitment", replayed_usd, theirs.real_time_usd, _ROUNDING)
    yield Comparison(
        name="Operating day",
        against="Prescient",
        ours=our_clock.seconds,
        theirs=their_clock.seconds,
        target=5,
        highs_share=our_clock.highs_share,
        note=(
            f"A 48 h commitment at a gap of {100 * RULES.gap:g} %, and 96 priced dispatches. Our "
            f"commitment costs {ours.day_ahead}, and Prescient's {theirs.day_ahead}. On "
            f"Prescient's commitment, real time costs ${replayed_usd:,.2f} with us and "
            f"${theirs.real_time_usd:,.2f} with it, which leaves {theirs.violation_mwh:,.1f} MWh "
            f"unbalanced; on our own, ${ours.real_time_usd:,.2f} and {ours.violation_mwh:,.1f} MWh."
        ),
    )


def _ours(folder: Path) -> tuple[Clock, DayCosts]:
    with Clock().running() as clock:
        history = read_history(folder)
        day_ahead = clear_day_ahead(_two_days(history), options=SolveOptions(gap=RULES.gap))
        real_time = _dispatch(history, day_ahead.on)
    return clock, DayCosts(
        day_ahead=Proven.of(day_ahead),
        commitment=dict(zip(history.system.fleet.names, day_ahead.on.T.tolist(), strict=True)),
        real_time_usd=real_time.objective_usd,
        violation_mwh=real_time.violation_mwh,
    )


def _prescient(folder: Path) -> tuple[Clock, DayCosts]:
    from benchmarks.peers.prescient_day import simulate

    return simulate(folder, RULES)


def _replay(folder: Path, commitment: dict[str, list[bool]]) -> float:
    history = read_history(folder)
    on = np.column_stack([commitment[name] for name in history.system.fleet.names])
    return _dispatch(history, on).objective_usd


def _two_days(history: History) -> Case:
    """The forecast, with spinning reserve as Prescient defines it."""
    first = HOURS * history.number(dt.date.fromisoformat(RULES.day))
    case = _case(history, history.day_ahead_mw[first : first + 2 * HOURS], real_time=False)
    reserve = Requirement(
        name="reserve",
        kind="spinning",
        need_mw=RULES.reserve_share * case.demand_mw.sum(axis=1),
        units=tuple(case.system.fleet.names),
        shortfall_usd_per_mwh=RULES.reserve_shortfall_usd_per_mwh,
    )
    return replace(case, requirements=(reserve,))


def _dispatch(history: History, on: Bools) -> Result:
    """As in Prescient, an interval takes the first of its three five-minute values."""
    first = STEPS * history.number(dt.date.fromisoformat(RULES.day))
    actual = _case(history, history.actual_mw[first : first + STEPS : 3], real_time=True)
    market = FifteenMinuteMarket(
        actual, on[:HOURS].repeat(4, axis=0), window=Window(binding=1, ahead=0)
    )
    return roll(market, actual, prices=True)


def _case(history: History, site_mw: Floats, *, real_time: bool) -> Case:
    """The units follow Prescient's rules.

    Each starts at its minimum output and is planned to stop from it. In real time none starts
    beyond the commitment, and one may stop from any output.
    """
    units = tuple(
        replace(
            unit,
            start_limit_mw=unit.curve_mw[0],
            stop_limit_mw=inf if real_time else unit.curve_mw[0],
            fast_start=False,
        )
        for unit in history.system.units
    )
    system = replace(history.system, units=units)
    return replace(
        to_case(system, site_mw, 0.25 if real_time else 1.0),
        initial=all_at_minimum(system),
        lost_load_usd_per_mwh=RULES.lost_load_usd_per_mwh,
    )
