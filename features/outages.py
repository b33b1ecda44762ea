"""Forced outages, drawn from each element's rate and time to repair."""

import datetime as dt

import numpy as np

from features.streams import stream
from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.components import Line, Unit
from optimization.grid.history import HOURS, History
from optimization.grid.operations import Outage
from optimization.grid.system import System

_HOURS_A_YEAR, _STEP_MINUTES = 8760, 5


def draw_outages(history: History, seed: int) -> tuple[Outage, ...]:
    """Outages of units and lines throughout a history, which begins with all in service.

    Times to failure and to repair are exponential, in whole five-minute steps. Each element has
    a stream of its own, so its outages depend on nothing but the seed and its two rates.
    """
    origin, drawn = dt.datetime.combine(history.first_day, dt.time()), []
    if not (rated := _rated(history.system)):
        raise InputError(
            "no unit or line has both an outage rate and a time to repair to draw from"
        )
    for each, per_year, repair_h in rated:
        random, end = stream(seed, "outages", each.name), origin
        while True:
            up, down = (
                dt.timedelta(minutes=_STEP_MINUTES * max(round(60 * hours / _STEP_MINUTES), 1))
                for hours in random.exponential([_HOURS_A_YEAR / per_year, repair_h]).clip(max=1e6)
            )
            if (start := end + up) >= origin + dt.timedelta(hours=history.days * HOURS):
                break
            drawn.append(Outage(name=each.name, start=start, end=(end := start + down)))
    return tuple(sorted(drawn, key=lambda outage: outage.start))


def has_outage_rates(system: System) -> bool:
    """Whether `draw_outages` has anything to draw from."""
    return bool(_rated(system))


def trips_a_step(system: System) -> Floats:
    """By unit, the chance that one in service fails within five minutes."""
    per_year = np.array([each.outages_per_year or 0 for each in system.units], dtype=float)
    return -np.expm1(-per_year * _STEP_MINUTES / 60 / _HOURS_A_YEAR)


def _rated(system: System) -> list[tuple[Unit | Line, float, float]]:
    members: list[Unit | Line] = [*system.units, *system.lines]
    return [
        (e, e.outages_per_year, e.repair_h) for e in members if e.outages_per_year and e.repair_h
    ]
