"""One of our hourly cases as a PyPSA network, and its unit commitment there."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from benchmarks.measure import Clock, Disagreement
from benchmarks.peers.agreement import Proven
from optimization import Case
from optimization.grid.fleet import whole_periods

for _library in ("pypsa", "linopy"):
    logging.getLogger(_library).setLevel(logging.ERROR)
pypsa.options.api.legacy_string_dtype = True


def commit(case: Case, gap: float) -> tuple[Clock, Proven]:
    """The time from a ready network to its result, and the answer."""
    network = _network(case)
    with Clock().running() as clock:
        _, condition = network.optimize(
            solver_name="highs",
            io_api="direct",
            include_objective_constant=False,
            solver_options={"output_flag": False, "threads": 1, "mip_rel_gap": gap},
        )
    if condition != "optimal":
        raise Disagreement(f"PyPSA ended with '{condition}'")
    return clock, Proven(network.objective, network.model.solver_model.getInfo().mip_dual_bound)


def _network(case: Case) -> Any:
    system, network = case.system, pypsa.Network()
    network.set_snapshots(range(case.periods))
    network.add("Bus", list(system.buses))
    demand = pd.DataFrame(case.demand_mw, network.snapshots, list(system.buses))
    network.add("Load", demand.columns, bus=demand.columns, p_set=demand)
    for line in system.lines:
        ends = {"bus0": line.from_bus, "bus1": line.to_bus}
        network.add("Line", line.name, **ends, x=line.reactance_pu, s_nom=line.limit_mw)
    for link in system.links:
        ends = {"bus0": link.from_bus, "bus1": link.to_bus}
        network.add("Link", link.name, **ends, p_nom=link.limit_mw, p_min_pu=-1)
    for plant, available_mw in zip(system.renewables, case.available_mw.T, strict=True):
        share = available_mw / plant.capacity_mw
        network.add(
            "Generator",
            plant.name,
            bus=plant.bus,
            p_nom=plant.capacity_mw,
            p_max_pu=share,
            p_min_pu=share * plant.must_take,
        )
    _add_units(network, case)
    _add_batteries(network, case)
    return network


def _add_units(network: Any, case: Case) -> None:
    """Each has one block and one start cost."""
    fleet, state = case.system.fleet, case.initial
    assert state is not None
    hours = np.ceil(state.hours_in_state).astype(int)
    for at, unit in enumerate(case.system.units):
        ((_, start_usd),) = unit.start_costs
        (usd_per_mwh,) = unit.slopes_usd_per_mwh
        high = fleet.max_mw[at]
        network.add(
            "Generator",
            unit.name,
            bus=unit.bus,
            committable=True,
            p_nom=high,
            p_min_pu=fleet.min_mw[at] / high,
            marginal_cost=usd_per_mwh,
            stand_by_cost=fleet.min_usd_per_h[at] - usd_per_mwh * fleet.min_mw[at],
            start_up_cost=start_usd,
            shut_down_cost=unit.stop_cost_usd,
            min_up_time=whole_periods(fleet.min_up_h, 1)[at],
            min_down_time=whole_periods(fleet.min_down_h, 1)[at],
            ramp_limit_up=fleet.ramp_up_mw(1)[at] / high,
            ramp_limit_down=fleet.ramp_down_mw(1)[at] / high,
            ramp_limit_start_up=fleet.start_limit_mw[at] / high,
            ramp_limit_shut_down=fleet.stop_limit_mw[at] / high,
            up_time_before=hours[at] * state.on[at],
            down_time_before=hours[at] * ~state.on[at],
            p_init=state.power_mw[at],
        )


def _add_batteries(network: Any, case: Case) -> None:
    for battery, initial_mwh, final_mwh in zip(
        case.system.batteries, case.initial_mwh, case.target_mwh[-1], strict=True
    ):
        network.add(
            "StorageUnit",
            battery.name,
            bus=battery.bus,
            p_nom=battery.discharge_mw,
            p_min_pu=-battery.charge_mw / battery.discharge_mw,
            max_hours=battery.capacity_mwh / battery.discharge_mw,
            efficiency_store=battery.charge_efficiency,
            efficiency_dispatch=battery.discharge_efficiency,
            marginal_cost=battery.discharge_usd_per_mwh,
            state_of_charge_initial=initial_mwh,
            state_of_charge_set=np.append(np.full(case.periods - 1, np.nan), final_mwh),
        )
