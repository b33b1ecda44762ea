"""Hydro plants that follow a series, as units that the markets dispatch within a daily budget."""

from dataclasses import replace

import numpy as np

from optimization.errors import InputError
from optimization.grid.components import Unit
from optimization.grid.history import HOURS, History
from optimization.grid.operations import Operations

HYDRO = "Hydro"
"""The fuel of the plants that this is for."""


def with_flexible_hydro(history: History, operations: Operations) -> tuple[History, Operations]:
    """Each such plant may give any output up to its capacity, and in a day its day-ahead energy."""
    system, terms, state, own = (
        history.system,
        operations.terms,
        operations.initial,
        operations.vintages,
    )
    plants = [each for each in system.renewables if each.fuel == HYDRO and each.capacity_mw > 0]
    if not plants:
        raise InputError(f"no plant of the case has the fuel {HYDRO}, so none can be made flexible")
    units = [
        Unit(
            name=e.name,
            bus=e.bus,
            curve_mw=(0, e.capacity_mw),
            curve_usd_per_h=(0, e.capacity_mw * e.offer_usd_per_mwh),
            must_run=True,
            fuel=HYDRO,
        )
        for e in plants
    ]
    moved = np.array([False] * len(system.buses) + [each in plants for each in system.renewables])
    others = tuple(each for each in system.renewables if each not in plants)
    energy = history.hourly_mw[:, moved].reshape(history.days, HOURS, -1).sum(axis=1)
    budgets = terms.daily_energy_mwh
    budgets = np.full((history.days, len(system.units)), np.inf) if budgets is None else budgets

    operations = operations.widened(units=len(units))
    starts = {"on": True, "power_mw": 0, "hours_in_state": np.inf}
    return replace(
        history,
        system=replace(system, units=(*system.units, *units), renewables=others),
        day_ahead_mw=history.day_ahead_mw[:, ~moved],
        actual_mw=history.actual_mw[:, ~moved],
    ), replace(
        operations,
        terms=replace(operations.terms, daily_energy_mwh=np.hstack([budgets, energy])),
        vintages=own and replace(own, site_mw=own.site_mw[:, ~moved]),
        initial=state
        and replace(
            state, **{n: np.append(getattr(state, n), [e] * len(units)) for n, e in starts.items()}
        ),
    )
