"""The closed loop's day-ahead market by itself: for some days, or for one after a handover."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from optimization.arrays import Bools
from optimization.grid.case import State
from optimization.grid.system import System
from optimization.markets.result import Result
from optimization.simulation.loop import Board, Run, run_markets
from optimization.simulation.policy import Policy
from optimization.simulation.rules import DAY_AHEAD, MarketRules
from optimization.simulation.scheduling import SchedulingMarket
from optimization.simulation.timing import DAY_MINUTES
from optimization.simulation.world import HistoryWorld

_FOR_EVER_H, _ROUNDING_MW = 1e6, 1e-6


@dataclass(frozen=True, kw_only=True)
class Handover:
    """All that a day-ahead market needs of the day before. It goes by names, as a fleet may change.

    Parameters
    ----------
    on, power_mw, hours_in_state, stored_mwh
        The `State` at midnight.
    ahead
        Each unit's status in the hours beyond midnight that the earlier market looked at. A start
        there has been ordered. It is empty if the state comes from no market.
    """

    on: Mapping[str, bool]
    power_mw: Mapping[str, float]
    hours_in_state: Mapping[str, float]
    stored_mwh: Mapping[str, float]
    ahead: Mapping[str, Sequence[bool]]

    @classmethod
    def of(cls, system: System, state: State, ahead: Bools | None = None) -> "Handover":
        """That of a state, and of any statuses by period and unit that follow it."""
        units, stored = system.fleet.names, state.stored_mwh

        def named(names: Sequence[str], values: np.ndarray | None) -> dict:
            return {} if values is None else dict(zip(names, values.T.tolist(), strict=True))

        return cls(
            on=named(units, state.on),
            power_mw=named(units, state.power_mw),
            hours_in_state=named(units, np.minimum(state.hours_in_state, _FOR_EVER_H)),
            stored_mwh=named([each.name for each in system.batteries], stored),
            ahead=named(units, ahead),
        )

    @classmethod
    def after(cls, run: Run) -> "Handover":
        """What a day-ahead run leaves to the next."""
        result, hours = run.result, run.timing.binding
        return cls.of(result.case.system, result.state_after(hours), result.on[hours:])

    def state(self, system: System) -> State:
        """A unit that is new has long been off, and one that was rerated is within its limits."""
        fleet = system.fleet
        on = np.array([self.on.get(name, False) for name in fleet.names], dtype=bool)
        power = np.array([self.power_mw.get(name, 0.0) for name in fleet.names], dtype=float)
        within = on * power.clip(fleet.min_mw, fleet.max_mw)
        hours = [self.hours_in_state.get(name, _FOR_EVER_H) for name in fleet.names]
        stored = [
            min(self.stored_mwh.get(each.name, each.initial_mwh), each.capacity_mwh)
            for each in system.batteries
        ]
        return State(
            on=on,
            power_mw=np.where(np.abs(within - power) > _ROUNDING_MW, within, power),
            hours_in_state=np.array(hours, dtype=float),
            stored_mwh=np.array(stored, dtype=float),
        )


@dataclass(frozen=True, eq=False)
class _DayBefore:
    """As much of a `Result` as a later run of the same market reads."""

    on: Bools
    final: State

    def state_after(self, periods: int) -> State:
        return self.final


def run_day_ahead(world: HistoryWorld, rules: MarketRules, days: range) -> list[Result]:
    """The day-ahead results that the closed loop has for these days, with no market after them."""
    market, results = _market(world, rules, ()), []
    board, end = Board(None, days.start * DAY_MINUTES), market.timing.issued(days.stop)
    for run in run_markets([market], world, board, end):
        results.append(run.result)
        market.forget()
    return results


def clear_next_day(
    world: HistoryWorld, rules: MarketRules, policy: Policy, day: int, start: Handover | None
) -> Run:
    """The closed loop's day-ahead run for a day. With no `start`, it chooses its first state."""
    system, timing = world.history.system, rules.day_ahead
    board = Board(start.state(system) if start else None, day * DAY_MINUTES)
    if start and board.state and start.ahead:
        on = np.tile(board.state.on, (timing.intervals, 1))
        for at, name in enumerate(system.fleet.names):
            later = start.ahead.get(name, ())[: timing.intervals - timing.binding]
            on[timing.binding : timing.binding + len(later), at] = later
        before = cast(Result, _DayBefore(on, board.state))
        board.runs[DAY_AHEAD] = [Run(DAY_AHEAD, timing, day - 1, before)]
    (run,) = run_markets([_market(world, rules, [policy])], world, board, timing.issued(day + 1))
    return run


def _market(
    world: HistoryWorld, rules: MarketRules, policies: Sequence[Policy]
) -> SchedulingMarket:
    everyone, options = np.ones(len(world.history.system.units), bool), rules.day_ahead_options
    return SchedulingMarket(
        DAY_AHEAD, rules.day_ahead, options, commits=everyone, follows=(), policies=policies
    )
