"""Which units run: starts, stops, minimum times and their costs."""

import numpy as np

from optimization.arrays import Bools, Ints
from optimization.formulation.base import BY_UNIT, COST, MarketModel
from optimization.grid.case import State
from optimization.grid.fleet import whole_periods
from optimization.solver.model import Terms, grouped
from optimization.solver.program import Program

_ROUNDING_MW = 1e-4


class Commitment:
    """`on`, `start` and `stop` by period and unit.

    Units that are `fixed` have their commitment given. Without a `carried` state, the first
    period has no past: no start, no stop and no ramp leads into it.
    """

    def __init__(self, model: MarketModel, *, carried: bool, fixed: Bools | bool = False) -> None:
        fleet = self._fleet = model.fleet
        self._pools, self._hours, self._periods = model.pools, model.hours, model.periods
        size = model.pools.size
        self.fixed = np.broadcast_to(fixed, fleet.min_mw.shape)
        self.has_past = (np.arange(model.periods) >= (0 if carried else 1))[:, None]
        self.up_periods = np.maximum(whole_periods(fleet.min_up_h, model.hours), 1)
        self.down_periods = np.maximum(whole_periods(fleet.min_down_h, model.hours), 1)

        # The largest rating is branched on first, and one unit of several with a rating last.
        rank = ~self.fixed * (np.unique(-fleet.max_mw, return_inverse=True)[1] + 1)
        shared = np.flatnonzero(np.bincount(rank)[1:] > 1) + 1
        self.is_counted = np.isin(rank, shared) | (size > 1)
        order = rank + len(size) * np.isin(rank, shared)
        self.on = on = model.variable("on", BY_UNIT, 0, size, given=fixed, branch_order=order)
        self.start = model.variable("start", BY_UNIT, 0, size * self.has_past, given=fixed)
        self.stop = model.variable("stop", BY_UNIT, 0, size * self.has_past, given=fixed)
        self.was_on = np.vstack([model.input("on_before", ("unit",)), on[:-1]])
        self.stays_on = on - self.start

        change = self.start - self.stop
        model.equal("status_change", BY_UNIT, on - self.was_on, change, where=self.has_past)
        recent_starts = _recent(self.start, self.up_periods) + model.input("held_on", BY_UNIT)
        model.at_most("minimum_up_time", BY_UNIT, recent_starts, on)
        recent_stops = _recent(self.stop, self.down_periods) + model.input("held_off", BY_UNIT)
        model.at_most("minimum_down_time", BY_UNIT, recent_stops, size - on)

        running = fleet.min_usd_per_h * model.hours * on
        changing = fleet.cold_start_usd * self.start + fleet.stop_usd * self.stop
        model.minimise(COST, running + changing)
        self._discount_warm_starts(model)
        self._count_alike(model, rank, shared)

    def _count_alike(self, model: MarketModel, rank: Ints, shared: Ints) -> None:
        """Count the running units of each `shared` rank, to branch on before the units.

        Branching on one of a dozen near-identical turbines only moves the fraction to the next.
        """
        members = np.flatnonzero(np.isin(rank, shared))
        group = np.searchsorted(shared, rank[members])
        model.axes["rating"] = [self._fleet.max_mw[rank == each][0] for each in shared]
        axes = ("period", "rating")
        most = np.bincount(group, self._pools.size[members])
        count = model.variable("running", axes, 0, most, branch_order=shared)
        model.equal("running_count", axes, count, grouped(self.on[:, members], group, len(shared)))

    def _discount_warm_starts(self, model: MarketModel) -> None:
        """A start soon after a stop costs less than a cold one. Each stop serves one start.

        `restart` pairs a start with the stop some periods earlier, and `warm_start` with the one
        before the first period.
        """
        saving, units = self._fleet.warm_saving_usd, len(self.fixed)
        within = whole_periods(self._fleet.warm_within_h, model.hours)
        lags = np.arange(model.periods)
        by_lag = ((lags[:, None] < within[:, None]) * saving[:, None]).sum(axis=2)
        unit, lag = np.nonzero(by_lag * (lags >= self.down_periods[:, None]))
        names = self._fleet.names
        model.axes["pause"] = [f"{off} of {names[at]}" for at, off in zip(unit, lag, strict=True)]
        most = (lags[:, None] >= lag) * self._pools.size[unit]
        restart = model.variable("restart", ("period", "pause"), 0, most)
        # Rolled back by its lag, a restart stands at its stop; those that wrap round are zero.
        at_stop = np.take_along_axis(restart, (lags[:, None] + lag) % model.periods, axis=0)
        pairs = np.isin(np.arange(units), unit)
        used = grouped(at_stop, unit, units)
        model.at_most("restart_follows_a_stop", BY_UNIT, used, self.stop, where=pairs)

        model.axes["warmth"] = range(saving.shape[1])
        axes = (*BY_UNIT, "warmth")
        warm = model.variable("warm_start", axes, 0, (saving > 0) & self.has_past[0])
        claimed = warm + grouped(restart, unit, units)[..., None]
        starts = self.start[..., None]
        model.at_most("warm_start_is_a_start", axes, claimed, starts, where=saving > 0)
        saved = (saving * warm).sum(axis=2) + grouped(by_lag[unit, lag] * restart, unit, units)
        model.minimise(COST, -saved)

    def load(
        self,
        program: Program,
        state: State | None,
        at_least: Bools | bool = False,
        at_most: Bools | bool = True,
        may_stop: Bools | bool = True,
    ) -> None:
        """Carry a state in and bound each unit's commitment. A fixed unit follows `at_least`."""
        pools, fleet = self._pools, self._pools.whole.fleet
        shape = (self._periods, len(fleet.names))
        lower = pools.total(np.broadcast_to(at_least | fleet.must_run, shape))
        upper = pools.total(np.broadcast_to(at_most, shape))
        before = lower[0]
        if state is not None:
            before = pools.total(state.on)
            elapsed = state.hours_in_state + np.arange(self._periods)[:, None] * self._hours + 1e-9
            held_on = pools.total(state.on & (elapsed < fleet.min_up_h))
            held_off = pools.total(~state.on & (elapsed < fleet.min_down_h))
            lower = np.where(self.fixed, lower, np.maximum(lower, held_on))
            upper = np.minimum(upper, pools.size - held_off)
            # Otherwise the relaxation stops a part of a unit that is still too high to stop.
            fall = np.arange(self._periods)[:, None] * fleet.ramp_down_mw(self._hours)
            too_high = state.power_mw - fall > fleet.stop_limit_mw + _ROUNDING_MW
            too_high &= fleet.stop_limit_mw < fleet.max_mw
            may_stop = may_stop & ~(too_high & at_most)
            warm = ~state.on[:, None] & (elapsed[..., None] < fleet.warm_within_h)
            program.set("on_before", before)
            program.set("held_on", held_on)
            program.set("held_off", held_off)
            warm = warm[:, pools.first, : self._fleet.warm_saving_usd.shape[1]]
            program.bound("warm_start", 0, warm & (self._fleet.warm_saving_usd > 0))
        change = self.fixed * (lower - np.vstack([before, lower[:-1]]))
        program.bound("on", lower, upper)
        program.bound("start", np.maximum(change, 0), pools.size)
        program.bound("stop", np.maximum(-change, 0), pools.total(np.broadcast_to(may_stop, shape)))


def _recent(events: Terms, periods: Ints) -> Terms:
    """For each period, the events in it and the `periods - 1` before it."""
    total = np.zeros(events.shape, dtype=object)
    for lag in range(min(periods.max(), len(events))):
        units = periods > lag
        total[lag:, units] += events[: len(events) - lag, units]
    return total
