"""A feeder's aggregators in the day-ahead market."""

from dataclasses import replace

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Unit
from pipeline.inputs.aggregators import Aggregators, read_aggregators, read_profiles
from pipeline.inputs.cases import Loaded
from pipeline.inputs.faults import Source, label, some
from pipeline.inputs.predictions import read_qualified_capacity
from pipeline.notes import print_notes


def with_aggregators(case: Case, aggregators: Aggregators, bus: str, cap_mw: Floats) -> Case:
    """The case with the aggregators as its last units, all at the feeder's substation `bus`.

    Each must be one resource, as `Aggregators.whole` gives them. `cap_mw`, by period and
    aggregator, limits energy plus reserve. An aggregator has no minimum output and no cost of
    running, so it loses nothing by being always on.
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
    more, state = (0, len(units)), case.initial
    if state is not None:
        state = replace(
            state,
            on=np.pad(state.on, more, constant_values=True),
            power_mw=np.pad(state.power_mw, more),
            hours_in_state=np.pad(state.hours_in_state.astype(float), more, constant_values=np.inf),
        )
    return replace(
        case,
        system=system,
        unit_cap_mw=np.hstack([case.cap_mw, cap_mw]),
        initial=state,
        must_be_on=np.pad(case.held_on, [(0, 0), more]),
        must_be_off=np.pad(case.held_off, [(0, 0), more]),
    )


def market_notes(aggregators: Aggregators) -> list[str]:
    """The notes of the aggregators' table, and what a market leaves out of it."""
    notes, names = list(aggregators.notes), aggregators.names
    if importing := dict.fromkeys(names[each] for each in np.flatnonzero(aggregators.import_mw)):
        notes.append(f"markets do not yet clear imports, so these only export: {some(importing)}")
    return notes


def with_offers_from(
    loaded: Loaded,
    aggregators: Source | None,
    qualified_capacity: Source | None,
    profiles: Source | None,
    bus: str | None,
) -> Case:
    """The case with the aggregators of a user's tables, if there are any.

    Each is capped by its availability and its qualified capacity. With only the latter, they
    offer their caps free of charge.
    """
    case, hours, day = loaded.case, loaded.clock_hours, loaded.day
    if aggregators is None and (profiles is not None or (bus and qualified_capacity is None)):
        raise InputError("profiles and a substation are for aggregators; give their table too")
    if aggregators is None and qualified_capacity is None:
        return case
    if bus is None and len(case.system.buses) > 1:
        raise InputError("say with --substation which bus the aggregators' feeder is fed from")
    bus = case.system.buses[0] if bus is None else bus
    if aggregators is None:
        assert qualified_capacity is not None
        caps = read_qualified_capacity(qualified_capacity, hours, None, day)
        print_notes(["with no table of aggregators, each offers its qualified capacity at $0"])
        return with_aggregators(case, Aggregators.free(caps.max()), bus, caps.to_numpy())

    given = read_aggregators(aggregators)
    print_notes(market_notes(given))
    offers = given.whole()
    cap_mw = np.tile(offers.capacity_mw, (case.periods, 1))
    if profiles is not None:
        cap_mw = offers.available_mw(read_profiles(profiles))[hours]
    elif any(offers.availability) and qualified_capacity is None:
        raise InputError(
            f"{label(aggregators)}: column 'availability' names profiles; give them with --profiles"
        )
    if qualified_capacity is not None:
        names, sites_id = offers.names, offers.fingerprint
        caps = read_qualified_capacity(qualified_capacity, hours, names, day, sites_id)
        cap_mw = np.minimum(cap_mw, caps.to_numpy())
        if profiles is None and any(offers.availability):
            print_notes(
                ["with no profiles, the qualified capacity stands for the availability too"]
            )
    return with_aggregators(case, offers, bus, cap_mw)
