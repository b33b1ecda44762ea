"""The names of a case's series, whatever its format, and the arrays that they make.

Load is `load`, `zone:<zone>` or `load:<bus>`. A plant's available output goes by its name. Any
other series is `<element>:<column>`.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, fields
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Bools, Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.conditions import Conditions
from optimization.grid.system import System

LOAD, ZONE, FUEL_PRICE, NEW_DAY = "load", "zone", "usd_per_mmbtu", "new_day"

Values = Mapping[str, Floats]
"""By name, series over the same periods."""


@dataclass(frozen=True)
class Term:
    """A limit or a price that each of a system's `members` may have by period.

    It is `blank` where nothing is said, and never below `low`. Two values `combine` into one.
    """

    members: str
    column: str
    blank: float
    combine: np.ufunc = np.minimum
    low: float = 0.0

    def keys(self, system: System) -> list[str]:
        """The name of each member's series."""
        return [f"{each.name}:{self.column}" for each in getattr(system, self.members)]

    def hourly(self, values: Floats, hours: int) -> Floats:
        """An hour has its tightest limit, and its mean price."""
        parts = values.reshape(hours, -1)
        is_price = self.combine in (np.add, np.multiply)
        return np.asarray(parts.mean(axis=1) if is_price else self.combine.reduce(parts, axis=1))


SIMULATED = {
    "unit_cap_mw": Term("units", "max_mw", inf, low=-inf),
    "unit_min_mw": Term("units", "min_mw", 0.0, np.maximum),
    "offer_adder_usd_per_mwh": Term("units", "offer_adder_usd_per_mwh", 0.0, np.add, -inf),
    "cost_factor": Term("units", "cost_factor", 1.0, np.multiply),
    "line_cap_mw": Term("lines", "limit_mw", inf),
    "link_cap_mw": Term("links", "limit_mw", inf),
    "battery_cap_mw": Term("batteries", "max_mw", inf),
}
"""By the field of `Case` or `Conditions` that it fills, each term that a simulation takes."""

TERMS = SIMULATED | {
    **{name: Term("units", name, 0.0) for name in ("must_be_on", "must_be_off", "kept_back_mwh")},
    **{name: Term("units", name, inf) for name in ("energy_limit_mwh", "energy_plan_mwh")},
    **{name: Term("batteries", name, inf) for name in ("discharge_cap_mw", "charge_cap_mw")},
}
"""Those, and the ones that only a single market takes."""

_CONDITIONS = [each.name for each in fields(Conditions)]


def zone_key(zone: object) -> str:
    """The name of a zone's load."""
    return f"{ZONE}:{zone}"


def spellings(system: System, buses: pd.DataFrame) -> dict[str, str]:
    """By each header that a table may use for a load, a plant or a term, the series' name."""
    zones, limit = buses["zone"].dropna().unique(), TERMS["unit_cap_mw"]
    own = [LOAD, *map(zone_key, zones), *(f"{LOAD}:{bus}" for bus in system.buses)]
    own += [each.name for each in system.renewables]
    own += [key for term in TERMS.values() for key in term.keys(system)]
    short = {header: zone_key(zone) for zone in zones for header in (zone, f"area:{zone}")}
    for unit, key in zip(system.fleet.names, limit.keys(system), strict=True):
        if short.pop(unit, None) is None:  # the name of both a zone and a unit stands for neither
            short[unit] = key
    return short | {key: key for key in own}


def load_shares(buses: pd.DataFrame, keys: Collection[str]) -> dict[str, Bools]:
    """For each series of load, the buses that it is for: those that no narrower one covers.

    `buses` is indexed by name, and has each one's `zone` and `load_mw`.
    """
    weights, left = buses["load_mw"].to_numpy(), np.ones(len(buses), dtype=bool)
    shares: dict[str, Bools] = {}
    for at, bus in enumerate(buses.index):
        if (key := f"{LOAD}:{bus}") in keys:
            shares[key], left[at] = np.arange(len(buses)) == at, False
    zones = {zone_key(e): (buses["zone"] == e).to_numpy(bool) for e in buses["zone"].unique()}
    for key, inside in (*zones.items(), (LOAD, True)):
        if key in keys:
            shares[key], left = left & inside, left & np.logical_not(inside)
            if not weights[shares[key]].sum() > 0:
                raise InputError(f"column '{key}' has no bus left with a load to spread it by")
    if len(lacking := buses.index[left & (weights != 0)]):
        raise InputError(
            f"no column gives the load of {len(lacking)} buses, such as {lacking[0]}; add "
            f"'{LOAD}' or '{LOAD}:{lacking[0]}'"
        )
    return shares


def site_mw(
    system: System, buses: pd.DataFrame, shares: Mapping[str, Bools], values: Values, periods: int
) -> Floats:
    """Each bus's demand with its `fixed_mw`, and each plant's output within its capacity."""
    weights, demand = buses["load_mw"].to_numpy(), np.zeros((periods, len(buses)))
    for key, inside in shares.items():
        own = weights[inside]
        demand[:, inside] = np.outer(values[key], own / own.sum() if len(own) > 1 else 1)
    demand += buses["fixed_mw"].to_numpy()
    plants = (values[each.name].clip(0, each.capacity_mw) for each in system.renewables)
    return np.column_stack([demand, *plants])


def gathered(system: System, values: Values, periods: int) -> dict[str, Floats]:
    """By field, and then by period and member, each of the terms that any of the series is of."""
    found = {}
    for name, term in TERMS.items():
        if not values.keys().isdisjoint(keys := term.keys(system)):
            blank = np.full(periods, term.blank)
            found[name] = np.column_stack([values.get(key, blank) for key in keys])
    return found


def combined(*parts: Values) -> dict[str, Floats]:
    """Terms by field from several sources, of which all hold."""
    found: dict[str, Floats] = {}
    for name, values in (each for part in parts for each in part.items()):
        found[name] = TERMS[name].combine(found[name], values) if name in found else values
    return found


def as_arguments(system: System, terms: Values, new_day: Floats | None = None) -> dict[str, Any]:
    """Terms by field as arguments of a `Case`. One that says nothing is left out."""
    given = {name: e for name, e in terms.items() if (e != TERMS[name].blank).any()}
    own: dict[str, Any] = {name: e for name, e in given.items() if name not in _CONDITIONS}
    own |= {name: e > 0 for name, e in own.items() if name.startswith("must_be")}
    if "unit_cap_mw" in own:
        own["unit_cap_mw"] = np.minimum(own["unit_cap_mw"], system.fleet.max_mw)
    conditions: dict[str, Any] = {name: e for name, e in given.items() if name in _CONDITIONS}
    if conditions and new_day is not None:
        conditions["new_day"] = new_day > 0
    return own | {"conditions": Conditions(**conditions) if conditions else None}


def term_series(case: Case) -> Iterator[tuple[str, Floats]]:
    """What `gathered` takes, for each of a case's terms that says anything."""
    for name, term in TERMS.items():
        values = getattr(case.terms if name in _CONDITIONS else case, name)
        if values is not None:
            if name == "unit_cap_mw":
                values = np.where(values < case.system.fleet.max_mw, values, inf)
            for key, own in zip(term.keys(case.system), values.T, strict=True):
                if (own != term.blank).any():
                    yield key, own.astype(float)
