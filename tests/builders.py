"""Small systems for tests that are solved by hand."""

import json
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from hypothesis import strategies as st

from optimization import Case, Line, Scenarios, State, System, Unit
from optimization.solver.program import Program


def unit(name, low, high, price, *, bus="a", idle=0.0, start=0.0, ramp=np.inf, **more):
    """A unit with one price in $/MWh, an `idle` cost in $/h, and a ramp in MW/min."""
    fields = {"start_costs": ((0.0, start),), "ramp_up_mw_per_min": ramp} | more
    return Unit(
        name=name,
        bus=bus,
        curve_mw=(low, high),
        curve_usd_per_h=(idle + price * low, idle + price * high),
        ramp_down_mw_per_min=ramp,
        **fields,
    )


def line(ends, limit=np.inf, reactance=0.1):
    return Line(name=ends, from_bus=ends[0], to_bus=ends[1], reactance_pu=reactance, limit_mw=limit)


def state(power, hours=100.0):
    """Units with output are on."""
    power = np.array(power, dtype=float)
    return State(on=power > 0, power_mw=power, hours_in_state=np.full(len(power), 1.0) * hours)


def case(units, demand, *, buses="a", lines=(), renewables=(), batteries=(), links=(), **more):
    """A case with all of its demand at the last bus."""
    system = System(
        buses=tuple(buses),
        lines=tuple(lines),
        units=tuple(units),
        renewables=tuple(renewables),
        batteries=tuple(batteries),
        links=tuple(links),
    )
    return Case(system=system, demand_mw=at_last_bus(demand, len(buses)), **more)


def at_last_bus(demand, buses):
    series = np.zeros((*np.shape(demand), buses))
    series[..., -1] = demand
    return series


def one_bus(path, demand, **units):
    """A UnitCommitment.jl file whose units each have MW and a price."""
    curves = {
        name: {"Production cost curve (MW)": [0, mw], "Production cost curve ($)": [0, mw * usd]}
        for name, (mw, usd) in units.items()
    }
    usual = {"Bus": "a", "Type": "Thermal", "Initial status (h)": 9, "Initial power (MW)": 1}
    content = {
        "Parameters": {"Version": "0.4", "Time horizon (h)": len(demand)},
        "Buses": {"a": {"Load (MW)": demand}},
        "Generators": {name: usual | curve for name, curve in curves.items()},
    }
    path.write_text(json.dumps(content))
    return path


def scenarios(forecast, *demands):
    """Paths of demand at the last bus, with the forecast's renewables."""
    available = forecast.available_mw.repeat(len(demands[0]) // forecast.periods or 1, axis=0)
    return Scenarios(
        demand_mw=at_last_bus(demands, len(forecast.system.buses)),
        renewable_mw=np.tile(available, (len(demands), 1, 1)),
    )


@st.composite
def random_units(draw, count):
    """Units with every feature of the formulation, on the buses a, b and c."""
    units = []
    for number in range(count):
        low = draw(st.integers(5, 30))
        widths = np.array([0, draw(st.integers(5, 40)), draw(st.integers(5, 40))])
        price = draw(st.integers(5, 60))
        slopes = np.array([0, price, price + draw(st.integers(0, 20))])
        hot = draw(st.integers(0, 300))
        units.append(
            Unit(
                name=f"g{number}",
                bus=draw(st.sampled_from("abc")),
                curve_mw=tuple(low + widths.cumsum()),
                curve_usd_per_h=tuple(draw(st.integers(0, 900)) + (widths * slopes).cumsum()),
                start_costs=((0, hot), (2, hot + draw(st.integers(0, 300)))),
                stop_cost_usd=draw(st.integers(0, 50)),
                ramp_up_mw_per_min=draw(st.sampled_from([0.2, 0.5, np.inf])),
                ramp_down_mw_per_min=draw(st.sampled_from([0.2, 0.5, np.inf])),
                start_limit_mw=low + draw(st.sampled_from([0, 10, np.inf])),
                stop_limit_mw=low + draw(st.sampled_from([0, 10, np.inf])),
                min_up_h=draw(st.sampled_from([0, 1, 2.2])),
                min_down_h=draw(st.sampled_from([0, 1, 2.2])),
            )
        )
    return units


def edit(owner, path, place, value):
    """A copy with one entry of a nested array changed, or with one field if `place` is None."""
    field, _, rest = path.partition(".")
    if rest:
        return replace(owner, **{field: edit(getattr(owner, field), rest, place, value)})
    if place is None:
        return replace(owner, **{field: value})
    array = getattr(owner, field).copy()
    array[place] = value
    return replace(owner, **{field: array})


def with_other_future(history, issue):
    """Everything that is unknown as this hour begins is changed.

    That is the actual series from then on, and the day-ahead forecasts not yet made; tomorrow's
    is there from noon.
    """
    random = np.random.default_rng(issue)
    actual, ahead = history.actual_mw.copy(), history.day_ahead_mw.copy()
    for future in (actual[12 * issue :], ahead[24 * ((issue + 12) // 24 + 1) :]):
        future *= random.uniform(0.7, 0.99, future.shape)
    return replace(history, actual_mw=actual, day_ahead_mw=ahead)


@contextmanager
def objectives():
    """Collects the objective of each program that is solved within, advisory intervals included."""
    found, solve = [], Program.solve

    def noting(program, **options):
        solution = solve(program, **options)
        found.append(solution.objective)
        return solution

    with patch.object(Program, "solve", noting):
        yield found
