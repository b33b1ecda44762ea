"""One of our cases as the dictionary that Egret's `ModelData` holds."""

from typing import Any

import numpy as np

from optimization import Case, Unit
from optimization.arrays import Bools, Floats
from optimization.grid.fleet import whole_periods

# Egret counts the hours in a status in whole periods, so they must be finite.
_FOR_EVER_H = 10_000.0


def model_data(case: Case) -> dict[str, Any]:
    """Units, plants, demand, lines and links, with the case's initial state and fixed statuses."""
    system, state = case.system, case.initial
    if state is None or case.lost_load_usd_per_mwh is None:
        raise ValueError("Egret needs an initial state and a value of lost load")
    if system.batteries or system.contingencies or case.requirements or case.day_ahead_only:
        raise ValueError("only units, plants, demand, lines and links are converted")
    hours = np.where(state.on, 1, -1) * state.hours_in_state.clip(max=_FOR_EVER_H)
    cap_mw, held_on, held_off = case.cap_mw, case.held_on | system.fleet.must_run, case.held_off
    # Egret refuses an output that is a rounding error beyond one ramp from its cap.
    reach_mw = cap_mw[0] + system.fleet.ramp_down_mw(case.period_hours) - 1e-9
    power_mw = state.power_mw.clip(0, reach_mw)
    units = {
        unit.name: _thermal(unit, case.period_hours)
        | {
            "p_max": _capacity(cap_mw[:, at]),
            "fixed_commitment": _status(held_on[:, at], held_off[:, at]),
            "initial_status": float(hours[at]),
            "initial_p_output": float(power_mw[at]),
        }
        for at, unit in enumerate(system.units)
    }
    plants = {
        plant.name: {
            "generator_type": "renewable",
            "bus": plant.bus,
            "in_service": True,
            "p_min": _series(available_mw) if plant.must_take else 0.0,
            "p_max": _series(available_mw),
        }
        for plant, available_mw in zip(system.renewables, case.available_mw.T, strict=True)
    }
    loads = {
        bus: {"bus": bus, "in_service": True, "p_load": _series(demand_mw)}
        for bus, demand_mw in zip(system.buses, case.demand_mw.T, strict=True)
        if demand_mw.any()
    }
    lines = {
        line.name: _branch(line.from_bus, line.to_bus, line.limit_mw)
        | {"branch_type": "line", "reactance": line.reactance_pu, "resistance": 0.0}
        for line in system.lines
    }
    links = {link.name: _branch(link.from_bus, link.to_bus, link.limit_mw) for link in system.links}
    return {
        "system": {
            "time_keys": [str(period) for period in range(case.periods)],
            "time_period_length_minutes": round(60 * case.period_hours),
            "baseMVA": 100.0,
            "reference_bus": system.buses[0],
            "reference_bus_angle": 0.0,
            "load_mismatch_cost": case.lost_load_usd_per_mwh,
        },
        "elements": {
            "bus": {bus: {} for bus in system.buses},
            "load": loads,
            "generator": units | plants,
            "branch": lines,
            "dc_branch": links,
        },
    }


def _thermal(unit: Unit, period_hours: float) -> dict[str, Any]:
    low, high = unit.curve_mw[0], unit.curve_mw[-1]

    def whole(hours: float) -> float:
        """Egret rounds a start's lag to the nearest period, and we round it up."""
        return max(int(whole_periods(np.array(hours), period_hours)), 1) * period_hours

    def hourly(limit_mw: float) -> float:
        """Egret scales the part of a start or stop limit above the minimum by the period."""
        return low + (min(limit_mw, high) - low) / period_hours

    # Egret's hottest start begins at the minimum down time.
    down_h = whole(unit.min_down_h)
    (_, hottest_usd), *colder = unit.start_costs
    starts = {down_h: hottest_usd} | {max(whole(hours), down_h): usd for hours, usd in colder}
    return {
        "generator_type": "thermal",
        "bus": unit.bus,
        "in_service": True,
        "p_min": low,
        "p_cost": {
            "data_type": "cost_curve",
            "cost_curve_type": "piecewise",
            "values": list(zip(unit.curve_mw, unit.curve_usd_per_h, strict=True)),
        },
        "startup_cost": list(starts.items()),
        "shutdown_cost": unit.stop_cost_usd,
        "ramp_up_60min": min(60 * unit.ramp_up_mw_per_min, high / period_hours),
        "ramp_down_60min": min(60 * unit.ramp_down_mw_per_min, high / period_hours),
        "startup_capacity": hourly(unit.start_limit_mw),
        "shutdown_capacity": hourly(unit.stop_limit_mw),
        "min_up_time": whole(unit.min_up_h),
        "min_down_time": down_h,
    }


def _branch(from_bus: str, to_bus: str, limit_mw: float) -> dict[str, Any]:
    limit = limit_mw if np.isfinite(limit_mw) else None
    ratings = dict.fromkeys(("rating_long_term", "rating_short_term", "rating_emergency"), limit)
    return {"from_bus": from_bus, "to_bus": to_bus, "in_service": True, **ratings}


def _capacity(cap_mw: Floats) -> float | dict[str, Any]:
    """A number where that will do, as Egret builds less for it."""
    return _series(cap_mw) if np.ptp(cap_mw) else float(cap_mw[0])


def _status(held_on: Bools, held_off: Bools) -> dict[str, Any]:
    return _series(np.where(held_on, 1, np.where(held_off, 0, np.array(None))))


def _series(values: np.ndarray) -> dict[str, Any]:
    return {"data_type": "time_series", "values": values.tolist()}
