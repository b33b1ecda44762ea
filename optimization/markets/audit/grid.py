"""Checks of balance and line flows. Flows come from bus angles, not from the PTDF."""

from functools import lru_cache

import numpy as np

from optimization.arrays import Floats
from optimization.grid.case import System
from optimization.markets.audit.findings import Inspection


def at_buses(system: System, unit_mw: Floats, plant_mw: Floats) -> Floats:
    """The output of units and renewable plants, summed by bus."""
    place = {bus: number for number, bus in enumerate(system.buses)}
    buses = [unit.bus for unit in system.units] + [plant.bus for plant in system.renewables]
    located = np.eye(len(place))[[place[bus] for bus in buses]]
    return np.concatenate([unit_mw, plant_mw], axis=-1) @ located


def exchanged(system: System, battery_mw: Floats, link_mw: Floats) -> Floats:
    """What batteries and links put into each bus."""
    total = np.zeros((*battery_mw.shape[:-1], len(system.buses)))
    for number, battery in enumerate(system.batteries):
        total[..., system.buses.index(battery.bus)] += battery_mw[..., number]
    for number, link in enumerate(system.links):
        total[..., system.buses.index(link.from_bus)] -= link_mw[..., number]
        total[..., system.buses.index(link.to_bus)] += link_mw[..., number]
    return total


def overloads(system: System, injection_mw: Floats) -> Floats:
    """How far each line's flow is beyond its limit; negative when within it."""
    angle_to_flow, reactance = _network(system)
    flow = injection_mw @ reactance @ angle_to_flow.T
    return np.abs(flow) - np.array([line.limit_mw for line in system.lines])


@lru_cache(maxsize=4)
def _network(system: System) -> tuple[Floats, Floats]:
    place = {bus: number for number, bus in enumerate(system.buses)}
    ends = np.zeros((len(system.lines), len(place)))
    for number, line in enumerate(system.lines):
        ends[number, place[line.from_bus]], ends[number, place[line.to_bus]] = 1, -1
    angle_to_flow = ends / np.array([line.reactance_pu for line in system.lines])[:, None]
    return angle_to_flow, np.linalg.pinv(ends.T @ angle_to_flow, rtol=1e-12, hermitian=True)


def check_plants_and_slack(seen: Inspection) -> None:
    """Renewables stay within what is available, and slack within demand and supply."""
    result, system, available = seen.result, seen.system, seen.case.available_mw
    names = [plant.name for plant in system.renewables]
    least = available * np.array([plant.must_take for plant in system.renewables])
    seen.flag("renewable availability", result.renewable_mw - available, names)
    seen.flag("must-take output", least - result.renewable_mw, names)
    allowed = seen.case.lost_load_usd_per_mwh is not None
    for rule, slack, most in (
        ("shortfall", result.shortfall_mw, seen.case.demand_mw.clip(min=0)),
        ("surplus", result.surplus_mw, at_buses(system, seen.power, result.renewable_mw)),
    ):
        seen.flag(rule, np.maximum(-slack, slack - most * allowed), system.buses)


def check_balance_and_flows(seen: Inspection) -> None:
    """Supply equals demand, and no line or link is overloaded."""
    result, system = seen.result, seen.system
    injection = at_buses(system, seen.power, result.renewable_mw) - seen.case.demand_mw
    injection += result.shortfall_mw - result.surplus_mw
    cycled = result.batteries.discharge_mw - result.batteries.charge_mw
    injection += exchanged(system, cycled, result.link_mw)
    beyond = np.abs(result.link_mw) - [link.limit_mw for link in system.links]
    seen.flag("link limit", beyond, [link.name for link in system.links])
    seen.flag("power balance", np.abs(injection.sum(axis=1)))
    seen.flag("line limit", overloads(system, injection), [line.name for line in system.lines])
