"""The plainest causes of an infeasible market, which a solver would name only obscurely."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from optimization.arrays import Bools
from optimization.errors import InfeasibleError
from optimization.grid.case import Case
from optimization.solver.reduction import conflict

_SHOWN = 5


def check_status(case: Case, must_run: Bools, may_run: Bools) -> None:
    """Refuse a unit that has to be both on and off."""
    fleet, state = case.system.fleet, case.initial
    clashes = [("must run", "fixed status off", must_run & case.held_off)]
    if state is not None:
        elapsed = state.hours_in_state + np.arange(case.periods)[:, None] * case.period_hours + 1e-9
        held_on, held_off = (
            state.on & (elapsed < fleet.min_up_h),
            ~state.on & (elapsed < fleet.min_down_h),
        )
        clashes.append(("minimum up time", "fixed status off", held_on & ~(may_run | must_run)))
        clashes.append(("minimum down time", "must run", held_off & must_run))
    was_on = np.vstack([np.zeros(len(fleet.names), bool) if state is None else state.on, must_run])
    stops = was_on[:-1] & ~(may_run | must_run) & ~fleet.can_stop(case.cap_mw)
    clashes.append(("stop limit below minimum output", "fixed status off", stops))
    limits = [
        f"{name} (period {period}, unit {fleet.names[unit]})"
        for *names, torn in clashes
        for period, unit in np.argwhere(torn)
        for name in names
    ]
    if limits:
        raise conflict(limits)


@contextmanager
def naming_imbalances(case: Case, must_run: Bools, may_run: Bools) -> Iterator[None]:
    """Put the `imbalances` before the solver's own account of an infeasible market."""
    try:
        yield
    except InfeasibleError as error:
        causes = [*imbalances(case, must_run, may_run), str(error)]
        raise InfeasibleError("\n".join(causes)) from None


def imbalances(case: Case, must_run: Bools, may_run: Bools) -> list[str]:
    """In words, the first places where demand lies outside all that supply could be."""
    system, network = case.system, case.system.network
    links, (discharge, charge) = case.link_range_mw, case.battery_cap_mw
    arriving = (1 - system.link_loss_share) * np.array(links) - case.link_loss_mw
    ranges = [
        (system.unit_bus, system.fleet.min_mw * must_run, case.cap_mw * may_run),
        (system.renewable_bus, case.available_mw * system.must_take, case.available_mw),
        (system.battery_bus, -charge, discharge),
        (case.bid_bus, case.of_bids("min_mw"), case.of_bids("max_mw")),
        (case.demand_bid_bus, -case.of_demand_bids("max_mw"), -case.of_demand_bids("min_mw")),
        (system.link_ends[0], -links[1], -links[0]),
        (system.link_ends[1], arriving[0], arriving[1]),
    ]
    member = network.island[:, None] == np.arange(network.islands)
    least, most = (
        sum(system.by_bus(bus, bounds[side]) for bus, *bounds in ranges) @ member for side in (0, 1)
    )
    demand, found = case.demand_mw @ member, []
    soft = case.lost_load_usd_per_mwh is not None
    short = (demand > most + 1e-6) & (not soft)
    long = (demand < least - 1e-6) & (not (soft and case.allows_surplus))
    for place in map(tuple, np.argwhere(short | long)[:_SHOWN]):
        where = f"period {place[0]}"
        if network.islands > 1:
            where += f", island of bus {system.buses[network.slack[place[1]]]}"
        found.append(
            f"{where}: demand is {demand[place]:g} MW, but supply can only be from "
            f"{least[place] + 0:g} to {most[place] + 0:g} MW"
        )
    return found
