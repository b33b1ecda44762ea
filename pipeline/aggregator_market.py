"""A feeder's aggregators in the day-ahead market."""

from dataclasses import replace

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Unit
from pipeline.inputs.aggregators import Aggregators


def with_aggregators(case: Case, aggregators: Aggregators, bus: str, cap_mw: Floats) -> Case:
    """The case with the aggregators as its last units, all at the feeder's substation `bus`.

    `cap_mw`, by hour and aggregator, limits energy plus reserve. An aggregator has no minimum
    output and no cost of running, so it loses nothing by being always on.
    """
    if bus not in case.system.buses:
        raise InputError(f"the feeder's substation bus '{bus}' is not a bus of the system")
    units = []
    for number, name in enumerate(aggregators.names):
        curve_mw = tuple(sorted({0.0, aggregators.capacity_mw[number]}))
        ramp = aggregators.ramp_mw_per_min[number]
        offer = aggregators.energy_offer_usd_per_mwh[number]
        units.append(
            Unit(
                name=name,
                bus=bus,
                curve_mw=curve_mw,
                curve_usd_per_h=tuple(offer * mw for mw in curve_mw),
                ramp_up_mw_per_min=ramp,
                ramp_down_mw_per_min=ramp,
                must_run=True,
                reserve_usd_per_mwh=aggregators.reserve_offer_usd_per_mw[number],
            )
        )
    system = replace(case.system, units=(*case.system.units, *units))
    return replace(case, system=system, unit_cap_mw=np.hstack([case.cap_mw, cap_mw]))
