"""Checks of balance and line flows. Flows come from bus angles, not from the PTDF or LODF."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, reduce

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from optimization.arrays import Floats
from optimization.grid.components import Line, Link
from optimization.grid.system import System
from optimization.markets.audit.findings import Inspection


class _Angles:
    """A network of these lines, with one bus of each island held at angle zero."""

    def __init__(self, system: System, lines: Sequence[Line]) -> None:
        self._ends = _located(system, tuple(line.from_bus for line in lines))
        self._ends = self._ends - _located(system, tuple(line.to_bus for line in lines))
        self._shift = np.array([line.shift_mw for line in lines])
        self._susceptance = 1 / np.array([line.reactance_pu for line in lines])
        self._factorise()

    def without(self, line: int) -> "_Angles":
        """The network rebuilt with this line open."""
        rebuilt, kept = copy.copy(self), np.arange(len(self._shift)) != line
        rebuilt._shift, rebuilt._susceptance = self._shift * kept, self._susceptance * kept
        rebuilt._factorise()
        return rebuilt

    def _factorise(self) -> None:
        closed = self._ends[self._susceptance != 0]
        count, island = connected_components(closed.T @ closed, directed=False)
        self.members = island[:, None] == np.arange(count)
        self._grounded = grounded = np.zeros(len(island), dtype=bool)
        grounded[self.members.argmax(axis=0)] = True
        matrix = self._ends.T @ sparse.diags_array(self._susceptance) @ self._ends
        grounded_matrix = sparse.csc_array(matrix + sparse.diags_array(1.0 * grounded))
        self._solver = splu(grounded_matrix, relax=1, panel_size=1)  # a network has no dense blocks

    def flows(self, injection_mw: Floats) -> Floats:
        driven = injection_mw.reshape(-1, len(self._grounded)) - self._shift @ self._ends
        across = (self._ends @ self._solver.solve(driven.T)).T
        flow = across * self._susceptance + self._shift
        return flow.reshape(*injection_mw.shape[:-1], len(self._shift))


@lru_cache(maxsize=4)
def _intact(system: System) -> _Angles:
    return _Angles(system, system.lines)


def without_each(
    system: System, lines: Iterable[int | None]
) -> Iterator[Callable[[Floats], Floats]]:
    """For each line, what gives the flows from injections once it is out; for None, as they are."""
    intact = _intact(system)
    return ((intact if line is None else intact.without(line)).flows for line in lines)


@lru_cache(maxsize=16)
def _with_open(system: System, lines: tuple[int, ...]) -> _Angles:
    return reduce(_Angles.without, lines, _intact(system))


@lru_cache(maxsize=32)
def _located(system: System, buses: tuple[str, ...]) -> sparse.csr_array:
    place = {bus: number for number, bus in enumerate(system.buses)}
    entries = np.ones(len(buses)), [place[bus] for bus in buses], np.arange(len(buses) + 1)
    return sparse.csr_array(entries, shape=(len(buses), len(place)))


@lru_cache(maxsize=32)
def _gathering(system: System, buses: tuple[str, ...]) -> sparse.csr_array:
    return sparse.csr_array(_located(system, buses).T)


def _summed(system: System, buses: Sequence[str], mw: Floats) -> Floats:
    rows = mw.reshape(np.prod(mw.shape[:-1], dtype=int), len(buses))
    return (_gathering(system, tuple(buses)) @ rows.T).T.reshape(*mw.shape[:-1], len(system.buses))


def at_buses(system: System, unit_mw: Floats, plant_mw: Floats) -> Floats:
    """The output of units and renewable plants, summed by bus."""
    buses = [unit.bus for unit in system.units] + [plant.bus for plant in system.renewables]
    return _summed(system, buses, np.concatenate([unit_mw, plant_mw], axis=-1))


def arriving_mw(seen: Inspection) -> Floats:
    """What each link gives to its to-bus. One that is out of service loses nothing."""
    arriving, cap = seen.result.link_mw.astype(float), seen.case.terms.link_cap_mw
    for number, link in enumerate(seen.system.links):
        in_service = True if cap is None else cap[:, number] != 0
        arriving[:, number] -= link.loss_share * arriving[:, number] + link.loss_mw * in_service
    return arriving


def exchanged(system: System, battery_mw: Floats, link_mw: Floats, arrived_mw: Floats) -> Floats:
    """What batteries and links put into each bus."""
    total = np.zeros((*battery_mw.shape[:-1], len(system.buses)))
    for number, battery in enumerate(system.batteries):
        total[..., system.buses.index(battery.bus)] += battery_mw[..., number]
    for number, link in enumerate(system.links):
        total[..., system.buses.index(link.from_bus)] -= link_mw[..., number]
        total[..., system.buses.index(link.to_bus)] += arrived_mw[..., number]
    return total


def overloads(system: System, injection_mw: Floats) -> Floats:
    """How far each line's flow is beyond its limits; negative when within them."""
    return _beyond(system.lines, _intact(system).flows(injection_mw))


def _beyond(branches: Sequence[Line | Link], flow_mw: Floats) -> Floats:
    limit, least, most = np.reshape(
        [(each.limit_mw, each.min_flow_mw, each.max_flow_mw) for each in branches], (-1, 3)
    ).T
    return np.maximum.reduce([np.abs(flow_mw) - limit, least - flow_mw, flow_mw - most])


def check_plants_and_slack(seen: Inspection) -> None:
    """Renewables and bids stay within what is available, and slack within demand and supply."""
    result, system, available = seen.result, seen.system, seen.case.available_mw
    names = [plant.name for plant in system.renewables]
    least = available * np.array([plant.must_take for plant in system.renewables])
    seen.flag("renewable availability", result.renewable_mw - available, names)
    seen.flag("must-take output", least - result.renewable_mw, names)
    for bid, taken in zip(seen.case.bids, result.bid_mw.T, strict=True):
        seen.flag("bid", np.maximum(bid.min_mw - taken, taken - bid.max_mw)[:, None], [bid.name])
    produced = at_buses(system, seen.power - seen.min_mw.clip(max=0), result.renewable_mw)
    produced = produced - seen.case.demand_mw.clip(max=0)
    allowed = seen.case.lost_load_usd_per_mwh is not None
    for rule, slack, most in (
        ("shortfall", result.shortfall_mw, seen.case.demand_mw.clip(min=0)),
        ("surplus", result.surplus_mw, produced * seen.case.allows_surplus),
    ):
        seen.flag(rule, np.maximum(-slack, slack - most * allowed), system.buses)


def injections(seen: Inspection) -> Floats:
    """What each bus puts into the lines."""
    result, system = seen.result, seen.system
    injection = at_buses(system, seen.power, result.renewable_mw) - seen.case.demand_mw
    injection += result.shortfall_mw - result.surplus_mw
    cycled = result.batteries.discharge_mw - result.batteries.charge_mw
    injection += exchanged(system, cycled, result.link_mw, arriving_mw(seen))
    if result.demand is not None:
        buses = [bid.bus for bid in seen.case.demand_bids]
        injection -= _summed(system, buses, result.demand.load_mw)
    return injection + _summed(system, [bid.bus for bid in seen.case.bids], result.bid_mw)


def check_balance_and_flows(seen: Inspection) -> None:
    """Each island balances, and no overload goes unpaid, before or after a contingency."""
    result, system, injection = seen.result, seen.system, injections(seen)
    seen.flag("link limit", _beyond(system.links, result.link_mw), [e.name for e in system.links])
    terms, flow = seen.case.terms, np.zeros((len(injection), len(system.lines)))
    cap = np.full(flow.shape, np.inf) if terms.line_cap_mw is None else terms.line_cap_mw
    if terms.link_cap_mw is not None:
        beyond = np.abs(result.link_mw) - terms.link_cap_mw
        seen.flag("link outage", beyond, [each.name for each in system.links])
    open_lines = [tuple(np.flatnonzero(row == 0).tolist()) for row in cap]
    for lines_out in dict.fromkeys(open_lines):
        network, then = (
            _with_open(system, lines_out),
            np.array([e == lines_out for e in open_lines]),
        )
        islands = [f"island of bus {system.buses[bus]}" for bus in network.members.argmax(axis=0)]
        names, off = islands if islands[1:] else ["system"], np.abs(injection @ network.members)
        seen.flag("power balance", off, names, where=then[:, None])
        flow[then] = network.flows(injection[then])

    paid = np.zeros((len(injection), len(system.lines)))
    if result.overload_mw is not None:
        paid = result.overload_mw * [line.overload_usd_per_mwh is not None for line in system.lines]
    beyond = np.maximum(_beyond(system.lines, flow) - paid, np.abs(flow) - cap)
    seen.flag("line limit", beyond, [each.name for each in system.lines])
    emergency = np.array([line.emergency_limit_mw for line in system.lines])
    for outage in system.contingencies if np.isfinite(emergency).any() else ():
        kept = [at for at, line in enumerate(system.lines) if line.name not in outage.lines]
        lines = [system.lines[at] for at in kept]
        beyond = np.abs(_Angles(system, lines).flows(injection)) - (emergency + paid)[:, kept]
        seen.flag(f"emergency limit after {outage.name}", beyond, [line.name for line in lines])
