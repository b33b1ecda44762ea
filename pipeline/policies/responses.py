"""Response factors in closed loop: floors on the awards, and the deployments that are checked."""

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.grid.case import Case
from optimization.grid.network import load_share
from optimization.grid.products import RampPenalties
from optimization.grid.sites import (
    by_site,
    net_load_sign,
    site_capacity_mw,
    to_scenarios,
    within_sites,
)
from optimization.markets.compiled import Deployments
from optimization.markets.ramp_policies import largest_responses_mw
from optimization.markets.released_products import RAMP
from optimization.simulation import feed_forward as feed
from optimization.simulation.loop import View
from optimization.simulation.rules import DAY_AHEAD, FIFTEEN_MINUTE, FIVE_MINUTE
from pipeline.policies import curves
from training.model import Model
from training.predictions import predicted_factors

_CHANCE = 0.1
_PLACES, _CONTEXT, _LEAST_OVERLOAD_MW = 3, 6, 1.0


def planned_responses(
    view: View, model: Model, quantiles_mw: Floats
) -> tuple[Floats, Deployments | None]:
    """Floors by side, period and unit, and the one deployment that is worth checking, if any is.

    The errors that one run in ten passes, up and down, are laid on each of the plants that have
    most to lose or to gain. A slow unit's floor is its largest predicted move in those. The market
    checks the one in which the predicted moves overload the lines most.
    """
    case, site_mw = view.case, error_paths_mw(view.case, quantiles_mw)
    paths = to_scenarios(case.system, site_mw)
    factors = predicted_factors(
        model, case, _commitment(view), paths, _CONTEXT + np.arange(case.periods)
    )
    upward = np.repeat([True, False], _PLACES)[:, None, None]
    floors = np.array(largest_responses_mw(case, factors, upward))
    # The error arrives in the first move. Each later one holds the same beyond the forecast's own.
    floors[:, 1:] = floors[:, :1]

    overload = _overloads_mw(view, factors[:, 0], site_mw[:, 1])
    if overload.max() < _LEAST_OVERLOAD_MW:
        return floors, None
    price = _CHANCE * curves.shortage_usd_per_mwh(case)
    return floors, Deployments(
        products=RAMP,
        paths=paths.of([int(overload.argmax())]),
        penalties=RampPenalties(deployment_usd_per_mwh=price, spill_usd_per_mwh=0),
        load_share=load_share(case.is_loaded.astype(float)),
    )


def error_paths_mw(case: Case, quantiles_mw: Floats) -> Floats:
    """By scenario, period and site: those errors, upward first, from the second period on."""
    sizes = np.interp([1 - _CHANCE, _CHANCE], curves.LEVELS, quantiles_mw)
    errors = np.concatenate([_errors_mw(case, mw) for mw in sizes])
    after = (np.arange(case.periods) > 0)[:, None]
    site_mw = by_site(case) + errors[:, None] * after
    return within_sites(case.system, site_mw, by_site(case))


def floors_in_force(view: View) -> Floats | None:
    """The last fifteen-minute run's floors, at the pace of this market's shorter moves."""
    if not (runs := view.upstream.get(FIFTEEN_MINUTE)):
        return None
    floors = [e.floor_mw[0] for e in runs[-1].result.case.products if e.floor_mw is not None]
    pace = view.timing.minutes / runs[-1].timing.minutes
    return (
        pace * np.repeat(np.array(floors)[:, None], view.case.periods, axis=1) if floors else None
    )


def _errors_mw(case: Case, net_mw: float) -> Floats:
    """By place and site: errors of this size in net load. What a plant cannot take goes to load."""
    buses = len(case.system.buses)
    row, plants = min(1, case.periods - 1), case.system.renewables
    available = case.available_mw[row]
    room = (
        available
        if net_mw > 0
        else (site_capacity_mw(case.system)[buses:] - available) * (available > 0)
    )
    room = room * np.array([each.uncertain for each in plants], dtype=bool)
    errors = np.zeros((_PLACES, buses + len(plants)))
    for place, plant in enumerate(np.argsort(-room, kind="stable")[:_PLACES]):
        errors[place, buses + plant] = -np.sign(net_mw) * min(abs(net_mw), room[plant])
    rest = net_mw - errors @ net_load_sign(case.system)
    errors[:, :buses] = rest[:, None] * load_share(case.demand_mw[row])
    return errors


def _commitment(view: View) -> Bools:
    """Which units the earlier runs have on, from some intervals before this run to some after."""
    timing, fleet = view.timing, view.case.system.fleet
    minutes = timing.starts(view.number, 2 * _CONTEXT) - _CONTEXT * timing.minutes
    runs = [run for name in (DAY_AHEAD, FIFTEEN_MINUTE) for run in view.upstream.get(name, ())]
    return feed.scheduled_on(runs, minutes, len(fleet.names)) & ~fleet.is_out(view.case.cap_mw[0])


def _overloads_mw(view: View, factors: Floats, site_mw: Floats) -> Floats:
    """By scenario: the flows beyond limits, if units move as predicted from the last dispatch.

    Curtailed plants, and then the load, take up what those moves leave.
    """
    if not (runs := view.upstream.get(FIVE_MINUTE)) or not view.case.system.lines:
        return np.zeros(len(factors))
    last, system, buses = runs[-1].result, view.case.system, len(view.case.system.buses)
    fleet, hours = system.fleet, view.case.period_hours
    factors = factors.clip(-1, 1)
    moves = factors * np.where(factors > 0, fleet.ramp_up_mw(hours), fleet.ramp_down_mw(hours))
    spare = (last.case.available_mw[0] - last.renewable_mw[0]).clip(min=0)
    plants = np.where(
        spare > 0, np.minimum(last.renewable_mw[0], site_mw[:, buses:]), site_mw[:, buses:]
    )
    demand = site_mw[:, :buses] - last.case.demand_mw[0]
    lacking = demand.sum(axis=1) - moves.sum(axis=1) - (plants - last.renewable_mw[0]).sum(axis=1)
    left = site_mw[:, buses:] - plants
    plants = plants + left * (lacking / left.sum(axis=1).clip(min=1e-9)).clip(0, 1)[:, None]
    change = system.by_bus(system.unit_bus, moves) - demand
    change += system.by_bus(system.renewable_bus, plants - last.renewable_mw[0])
    change -= change.sum(axis=1, keepdims=True) * load_share(last.case.demand_mw[0])
    beyond = system.beyond_range_mw(last.flow_mw[0] + system.flow_mw(change))
    return np.asarray(beyond.clip(min=0).sum(axis=1))
