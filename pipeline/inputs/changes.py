"""A what-if file: the changes to a system and to its markets' rules, in YAML."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import sqrt
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.changes import Changes
from optimization.grid.components import Battery, Line, Link
from optimization.grid.system import System
from optimization.simulation.outages import element_names
from optimization.simulation.rules import RESIDUAL_TIMING, MarketRules
from optimization.simulation.timing import Timing
from pipeline.inputs.dated import DatedCase
from pipeline.inputs.faults import Faults, some, suggestion
from pipeline.inputs.params_file import Place, located, read_yaml, validated
from pipeline.inputs.rts_gmlc import LEAST_WEAR_USD_PER_MWH
from pipeline.params import Amount, Count, Positive, Section, UpToAll

Given: TypeAlias = str | Path | Mapping[str, Any]
"""A file, or what one holds."""

_LOAD, _RESERVES = "load", "reserves"
_MOST_FACTOR = 100
_CLOCKS = ("day_ahead", "residual", "fifteen_minute", "five_minute")
_RATINGS = ("limit_mw", "emergency_limit_mw", "long_emergency_limit_mw")


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _switched(value: object) -> object:
    """`true` runs a market on its usual clock, and `false` not at all."""
    return ({} if value else None) if isinstance(value, bool) else value


_Names = Annotated[list[str], BeforeValidator(_listed)]
_Factor = Annotated[Amount, Field(le=_MOST_FACTOR)]


class _NewBattery(Section):
    bus: Annotated[_Names, Field(min_length=1)]
    power_mw: Positive
    hours: Positive
    round_trip_efficiency: UpToAll = 0.85
    discharge_usd_per_mwh: Amount = 0.0
    name: str = "battery"


class _Branch(Section):
    limit_mw: Positive | None = None
    reactance_pu: Positive | None = None


class _Clock(Section):
    minutes: Positive | None = None
    intervals: Count | None = None
    binding: Count | None = None
    first_binding: Annotated[int, Field(ge=0, strict=True)] | None = None
    lead_minutes: Amount | None = None
    forecast_age_minutes: Amount | None = None


_Optional = Annotated[_Clock | None, BeforeValidator(_switched)]


class _Rules(Section):
    """Only the keys that a file gives count, so these defaults are never used."""

    day_ahead: _Clock = _Clock()
    residual: _Optional = None
    fifteen_minute: _Optional = None
    five_minute: _Clock = _Clock()
    residual_share: Amount = MarketRules.residual_share
    defer_transitions: StrictBool = MarketRules.defer_transitions
    lost_load_usd_per_mwh: Positive = MarketRules.lost_load_usd_per_mwh
    regulation_usd_per_mwh: Amount = MarketRules.regulation_usd_per_mwh
    spinning_usd_per_mwh: Amount = MarketRules.spinning_usd_per_mwh


class _File(Section):
    format_version: int = 1
    scale: dict[str, _Factor] = Field(default_factory=dict)
    add_batteries: Annotated[list[_NewBattery], BeforeValidator(_listed)] = Field(
        default_factory=list
    )
    retire: _Names = Field(default_factory=list)
    fuel_prices: dict[str, _Factor] = Field(default_factory=dict)
    lines: dict[str, _Branch] = Field(default_factory=dict)
    rules: _Rules = _Rules()


@dataclass(frozen=True, kw_only=True, eq=False)
class WhatIf:
    """A file's `changes` and `rules`, what it has `stated`, and `notes` on what that leaves."""

    changes: Changes
    rules: MarketRules
    stated: dict[str, Any]
    notes: list[str]


def read_changes(
    given: Given, system: System, rules: MarketRules, reader: DatedCase | None = None
) -> WhatIf:
    """Check a file against the base `system` and `rules`. The `reader` knows units' fuel use."""
    path = Path("the changes") if isinstance(given, Mapping) else Path(given)
    document = given if isinstance(given, Mapping) else read_yaml(path)
    if not isinstance(document, Mapping):
        raise InputError(f"{path}: expected sections such as 'scale:' and 'retire:'")
    file = validated(_File, document, path, _hint)
    stated = file.model_dump(exclude_unset=True, exclude={"format_version"})
    if not any(stated.values()):
        raise InputError(f"{path}: changes nothing; give sections such as 'scale:' and 'retire:'")
    resolver = _Resolver(file, document, Faults(path), system)
    changes = Changes(
        site_factor=resolver.site_factor(),
        retired=resolver.retired(),
        replaced={each.name: each for each in (*resolver.units(reader), *resolver.branches())},
        batteries=tuple(resolver.batteries()),
        reserve_factor=resolver.reserve_factor,
    )
    rules = resolver.rules(rules)
    resolver.faults.raise_any()
    with resolver.faults.at("the changed system"):
        if (changed := changes.system(system)).network.islands > system.network.islands:
            changed.require_one_island("it")
    resolver.faults.raise_any()
    return WhatIf(changes=changes, rules=rules, stated=stated, notes=resolver.notes)


class _Resolver:
    """Finds what a file names in a system, and notes each fault at its line."""

    def __init__(self, file: _File, document: Any, faults: Faults, system: System) -> None:
        self._file, self._document, self._system = file, document, system
        self.faults, self.notes, self.reserve_factor = faults, list[str](), 1.0

    def site_factor(self) -> Floats:
        """A plant that is named both by its fuel and by its own name takes both factors."""
        system, plants = self._system, self._system.renewables
        factor, buses = np.ones(len(system.buses) + len(plants)), len(system.buses)
        for key, value in self._file.scale.items():
            chosen = [key == e.name or key.casefold() == e.fuel.casefold() for e in plants]
            if any(chosen):
                factor[buses:][chosen] *= value
            elif key.casefold() == _LOAD:
                factor[:buses] *= value
            elif key.casefold() == _RESERVES:
                self.reserve_factor *= value
            else:
                usual = [_LOAD, _RESERVES, *dict.fromkeys(e.fuel.lower() for e in plants if e.fuel)]
                hint = suggestion(key, [*usual, *(each.name for each in plants)])
                self._fault(("scale", key), f"is no plant, and none of {some(usual, 9)}{hint}")
        return factor

    def retired(self) -> frozenset[str]:
        names = element_names(self._system)
        for at, name in enumerate(self._file.retire):
            if names.count(name) != 1:
                cause = f"is no unit, plant, battery, line or link{suggestion(name, names)}"
                cause = "names two elements" if name in names else cause
                self._fault(("retire", at), f"'{name}' {cause}")
        return frozenset(self._file.retire)

    def units(self, reader: DatedCase | None) -> Iterator[Any]:
        fuels = list(dict.fromkeys(each.fuel for each in self._system.units if each.fuel))
        for fuel, factor in self._file.fuel_prices.items():
            units = [each for each in self._system.units if each.fuel.casefold() == fuel.casefold()]
            if not units:
                known = f"the fuels are {some(fuels, 9)}" if fuels else "the case names no fuels"
                self._fault(("fuel_prices", fuel), f"no unit burns it; {known}")
            exact = [reader and reader.with_fuel_price(each, factor) for each in units]
            if not all(exact):
                self.notes.append(
                    f"The case does not say how much of a cost is fuel, so all the costs of {fuel} "
                    "units are scaled."
                )
            for unit, own in zip(units, exact, strict=True):
                yield own or unit.scaled(energy=factor, commitment=factor)

    def branches(self) -> Iterator[Line | Link]:
        """A line's emergency ratings keep their ratio to its limit."""
        system = self._system
        known: dict[str, Any] = {e.name: e for e in system.lines} | {
            e.name: e for e in system.links
        }
        for name, change in self._file.lines.items():
            values, branch = change.model_dump(exclude_none=True), known.get(name)
            if branch is None:
                self._fault(("lines", name), f"is no line or link{suggestion(name, known)}")
            elif not values or (isinstance(branch, Link) and change.reactance_pu):
                self._fault(("lines", name), "give limit_mw or, for a line, reactance_pu")
            else:
                if isinstance(branch, Line) and change.limit_mw and branch.limit_mw < np.inf:
                    ratio = change.limit_mw / branch.limit_mw
                    values = {each: ratio * getattr(branch, each) for each in _RATINGS} | values
                with self.faults.at(located(self._document, ("lines", name))):
                    yield replace(branch, **values)

    def batteries(self) -> Iterator[Battery]:
        """An entry's MW are split equally among its buses. Each battery starts half full."""
        taken = set(element_names(self._system))
        for at, new in enumerate(self._file.add_batteries):
            mw, one_way = new.power_mw / len(new.bus), sqrt(new.round_trip_efficiency)
            for bus in new.bus:
                name, place = f"{new.name}_{bus}", ("add_batteries", at, "bus")
                if bus not in self._system.buses:
                    self._fault(place, f"there is no bus '{bus}'")
                elif name in taken:
                    self._fault(place, f"there is a {name} already; give this one another 'name'")
                taken.add(name)
                yield Battery(
                    name=name,
                    bus=bus,
                    charge_mw=mw,
                    discharge_mw=mw,
                    capacity_mwh=mw * new.hours,
                    initial_mwh=mw * new.hours / 2,
                    charge_efficiency=one_way,
                    discharge_efficiency=one_way,
                    discharge_usd_per_mwh=max(new.discharge_usd_per_mwh, LEAST_WEAR_USD_PER_MWH),
                )

    def rules(self, base: MarketRules) -> MarketRules:
        values = self._file.rules.model_dump(exclude_unset=True)
        if any(name.endswith("usd_per_mwh") for name in values):
            self.notes.append("Its penalties are at its own prices, which are not the base's.")
        with self.faults.at(located(self._document, ("rules",))):
            for name in values.keys() & _CLOCKS:
                residual = RESIDUAL_TIMING.in_periods_of(base.day_ahead.minutes)
                usual: Timing = getattr(base, name) or getattr(MarketRules, name) or residual
                if (own := values[name]) is not None:
                    values[name] = replace(usual, **{k: v for k, v in own.items() if v is not None})
            rules = replace(base, **values)
            if min(rules.timings.values(), key=lambda each: each.issued(0)) is not rules.day_ahead:
                raise InputError("the day-ahead market must run before the day's other markets")
            return rules
        return base

    def _fault(self, place: Place, cause: str) -> None:
        self.faults.note(f"{located(self._document, place)}: {cause}")


def _hint(place: Place) -> str:
    sections: dict[object, type[Section]] = {"add_batteries": _NewBattery, "lines": _Branch}
    sections["rules"] = _Clock if len(place) > 2 else _Rules
    names = (sections[place[0]] if len(place) > 1 else _File).model_fields
    return suggestion(str(place[-1]).lower(), names) or f"; choose from {', '.join(names)}"
