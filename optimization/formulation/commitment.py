"""Which units run: starts, stops, minimum times and their costs."""

import numpy as np

from optimization.arrays import Bools, Ints
from optimization.formulation.base import BY_UNIT, COST, MarketModel
from optimization.grid.case import State
from optimization.grid.fleet import whole_periods
from optimization.solver.model import Terms, grouped
from optimization.solver.program import Program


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

        self.on = on = model.variable(
            "on", BY_UNIT, 0, size, given=fixed, branch_order=len(size) + 1
        )
        self.start = model.variable("start", BY_UNIT, 0, size * self.has_past, given=fixed)
        self.stop = model.variable("stop", BY_UNIT, 0, size * self.has_past, given=fixed)
        self.was_on = np.vstack([model.input("on_before", ("unit",)), on[:-1]])
        self.stays_on = on - self.start

        change = self.start - self.stop
        model.equal("status_change", BY_UNIT, on - self.was_on, change, where=self.has_past)
        recent_starts = _recent(self.start, 0, self.up_periods) + model.input("held_on", BY_UNIT)
        model.at_most("minimum_up_time", BY_UNIT, recent_starts, on)
        recent_stops = _recent(self.stop, 0, self.down_periods) + model.input("held_off", BY_UNIT)
        model.at_most("minimum_down_time", BY_UNIT, recent_stops, size - on)

        running = fleet.min_usd_per_h * model.hours * on
        changing = fleet.cold_start_usd * self.start + fleet.stop_usd * self.stop
        model.minimise(COST, running + changing)
        self._discount_warm_starts(model)

    def count_alike(self, model: MarketModel) -> None:
        """Count the running units of each rating, and branch on those counts first.

        Branching on one of a dozen near-identical turbines only moves the fraction to the next.
        """
        free = np.flatnonzero(~self.fixed)
        ratings, rating = np.unique(self._fleet.max_mw[free], return_inverse=True)
        model.axes["rating"] = ratings.tolist()
        axes = ("period", "rating")
        most = np.bincount(rating, self._pools.size[free])
        largest_first = len(ratings) - np.arange(len(ratings))
        count = model.variable("running", axes, 0, most, branch_order=largest_first)
        model.equal("running_count", axes, count, grouped(self.on[:, free], rating, len(ratings)))

    def _discount_warm_starts(self, model: MarketModel) -> None:
        """A start soon after a stop costs less than a cold one."""
        saving = self._fleet.warm_saving_usd
        model.axes["warmth"] = range(saving.shape[1])
        axes = (*BY_UNIT, "warmth")
        warm = model.variable("warm_start", axes, 0, saving > 0)
        within = whole_periods(self._fleet.warm_within_h, model.hours)
        stopped = np.stack([_recent(self.stop, 1, periods) for periods in within.T], axis=-1)
        stopped = stopped + model.input("stopped_before", axes)
        model.at_most("warm_start_is_a_start", axes, warm, self.start[..., None], where=saving > 0)
        model.at_most("warm_start_follows_a_stop", axes, warm, stopped, where=saving > 0)
        model.minimise(COST, -(saving * warm).sum(axis=2))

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
            warm = ~state.on[:, None] & (elapsed[..., None] < fleet.warm_within_h)
            program.set("on_before", before)
            program.set("held_on", held_on)
            program.set("held_off", held_off)
            program.set(
                "stopped_before", warm[:, pools.first, : self._fleet.warm_within_h.shape[1]]
            )
        change = self.fixed * (lower - np.vstack([before, lower[:-1]]))
        program.bound("on", lower, upper)
        program.bound("start", np.maximum(change, 0), pools.size)
        program.bound("stop", np.maximum(-change, 0), pools.total(np.broadcast_to(may_stop, shape)))


def _recent(events: Terms, nearest: int, periods: Ints) -> Terms:
    """For each period, the events from `nearest` to `periods - 1` periods before it."""
    total = np.zeros(events.shape, dtype=object)
    for lag in range(nearest, min(periods.max(), len(events))):
        units = periods > lag
        total[lag:, units] += events[: len(events) - lag, units]
    return total
