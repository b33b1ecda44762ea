"""The one case type: a system, its series, and the state that it starts in."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optimization.arrays import Bools, Floats, Ints
from optimization.errors import InputError
from optimization.grid.components import Battery, Line, Link, Renewable, Unit
from optimization.grid.fleet import Fleet
from optimization.grid.network import shift_factors


@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """The equipment. It is shared by every case made from it, so its factors are computed once."""

    buses: tuple[str, ...]
    lines: tuple[Line, ...] = ()
    units: tuple[Unit, ...]
    renewables: tuple[Renewable, ...] = ()
    batteries: tuple[Battery, ...] = ()
    links: tuple[Link, ...] = ()

    def __post_init__(self) -> None:
        plants: list[Unit | Renewable | Battery] = [*self.units, *self.renewables, *self.batteries]
        branches: list[Line | Link] = [*self.lines, *self.links]
        named = {
            "bus": list(self.buses),
            "line": [line.name for line in branches],
            "unit or plant": [plant.name for plant in plants],
        }
        faults = [
            f"{kind} {name} appears {count} times"
            for kind, names in named.items()
            for name, count in Counter(names).items()
            if count > 1
        ]
        ends = [(plant.name, plant.bus) for plant in plants]
        ends += [(line.name, bus) for line in branches for bus in (line.from_bus, line.to_bus)]
        known = set(self.buses)
        faults += [f"{name}: there is no bus {bus}" for name, bus in ends if bus not in known]
        if not self.units:
            faults.append("the system has no dispatchable unit")
        if faults:
            raise InputError("\n".join(faults))

    def bus_numbers(self, names: Iterable[str]) -> Ints:
        """The position of each named bus."""
        number = {bus: position for position, bus in enumerate(self.buses)}
        return np.array([number[name] for name in names], dtype=np.int64)

    def by_bus(self, bus: Ints, values: Floats) -> Floats:
        """Sum the last axis of `values` by bus, given the position of each entry's bus."""
        return values @ (bus[:, None] == np.arange(len(self.buses)))

    def of_batteries(self, field: str) -> np.ndarray:
        """One field of every battery."""
        return np.array([getattr(battery, field) for battery in self.batteries])

    def with_ramp_offers(self, usd_per_mwh: float, energy_share: float) -> "System":
        """The system with ramp offered at a flat price, plus a share of each unit's first block."""
        units = tuple(
            replace(
                unit, ramp_usd_per_mwh=usd_per_mwh + energy_share * unit.first_block_usd_per_mwh
            )
            for unit in self.units
        )
        batteries = tuple(replace(each, ramp_usd_per_mwh=usd_per_mwh) for each in self.batteries)
        return replace(self, units=units, batteries=batteries)

    def with_reserve_offers(self, energy_share: float) -> "System":
        """The system with reserve offered at a share of each unit's first block."""
        units = tuple(
            replace(unit, reserve_usd_per_mwh=energy_share * unit.first_block_usd_per_mwh)
            for unit in self.units
        )
        return replace(self, units=units)

    @cached_property
    def fleet(self) -> Fleet:
        """The units' data as arrays."""
        return Fleet(self.units)

    @cached_property
    def unit_bus(self) -> Ints:
        """The position of each unit's bus."""
        return self.bus_numbers(unit.bus for unit in self.units)

    @cached_property
    def renewable_bus(self) -> Ints:
        """The position of each renewable plant's bus."""
        return self.bus_numbers(plant.bus for plant in self.renewables)

    @cached_property
    def battery_bus(self) -> Ints:
        """The position of each battery's bus."""
        return self.bus_numbers(battery.bus for battery in self.batteries)

    @cached_property
    def holder_bus(self) -> Ints:
        """The bus of each possible holder of a ramp award: the units, then the batteries."""
        return np.concatenate([self.unit_bus, self.battery_bus])

    @cached_property
    def link_ends(self) -> tuple[Ints, Ints]:
        """The positions of each link's from-bus and to-bus."""
        return (
            self.bus_numbers(link.from_bus for link in self.links),
            self.bus_numbers(link.to_bus for link in self.links),
        )

    @cached_property
    def must_take(self) -> Bools:
        """Which renewable plants cannot be curtailed."""
        return np.array([plant.must_take for plant in self.renewables], dtype=bool)

    @cached_property
    def line_ends(self) -> tuple[Ints, Ints]:
        """The positions of each line's from-bus and to-bus."""
        return (
            self.bus_numbers(line.from_bus for line in self.lines),
            self.bus_numbers(line.to_bus for line in self.lines),
        )

    @cached_property
    def line_limit_mw(self) -> Floats:
        """Each line's limit, in either direction."""
        return np.array([line.limit_mw for line in self.lines], dtype=float)

    @cached_property
    def ptdf(self) -> Floats:
        """MW on each line (rows) for one MW sent from each bus (columns) to the first bus."""
        reactance = np.array([line.reactance_pu for line in self.lines])
        return shift_factors(self.buses, *self.line_ends, reactance)


@dataclass(frozen=True, kw_only=True, eq=False)
class State:
    """Each unit's status and output just before the first period, and the hours in that status.

    `stored_mwh` is what each battery holds; by default its `initial_mwh`.
    """

    on: Bools
    power_mw: Floats
    hours_in_state: Floats
    stored_mwh: Floats | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """A system with series over equal periods. Series have one row a period.

    `renewable_mw` is what each plant has available, and `unit_cap_mw` caps a unit's output plus
    reserve. With no `initial` state, each unit starts as the market would have it, free of cost
    and obligations. With no value of lost load, demand must be met exactly.

    A market whose horizon ends with a period leaves each battery with at least that period's
    `stored_target_mwh`; by default, with what it started from.
    """

    system: System
    demand_mw: Floats
    renewable_mw: Floats | None = None
    unit_cap_mw: Floats | None = None
    stored_target_mwh: Floats | None = None
    period_hours: float = 1.0
    initial: State | None = None
    lost_load_usd_per_mwh: float | None = None

    def __post_init__(self) -> None:
        system = self.system
        if not self.period_hours > 0:
            raise InputError("period_hours must be positive")
        if self.periods == 0:
            raise InputError("demand_mw has no periods")
        if state := self.initial:
            if {len(state.on), len(state.power_mw), len(state.hours_in_state)} != {
                len(system.units)
            }:
                raise InputError("the initial state needs one value for each unit")
            if self.initial_mwh.shape != (len(system.batteries),):
                raise InputError("the initial stored_mwh needs one value for each battery")
        for name, values, width in (
            ("demand_mw", self.demand_mw, len(system.buses)),
            ("renewable_mw", self.available_mw, len(system.renewables)),
            ("unit_cap_mw", self.cap_mw, len(system.units)),
            ("stored_target_mwh", self.target_mwh, len(system.batteries)),
        ):
            if values.shape != (self.periods, width):
                raise InputError(f"{name} has shape {values.shape}, not {(self.periods, width)}")
            if not np.isfinite(values).all():
                raise InputError(f"{name} has a value that is not finite")
            if name != "demand_mw" and (values < 0).any():
                raise InputError(f"{name} has a negative value")
        if (
            np.vstack([self.initial_mwh, self.target_mwh]) > system.of_batteries("capacity_mwh")
        ).any():
            raise InputError("a battery's initial or target energy is above its capacity")

    @property
    def periods(self) -> int:
        """How many periods the series cover."""
        return len(self.demand_mw)

    @property
    def available_mw(self) -> Floats:
        """`renewable_mw`, which a system without renewables may leave out."""
        return np.zeros((self.periods, 0)) if self.renewable_mw is None else self.renewable_mw

    @property
    def cap_mw(self) -> Floats:
        """The most that each unit can give in each period."""
        rated = np.tile(self.system.fleet.max_mw, (self.periods, 1))
        if self.unit_cap_mw is None:
            return rated
        same_shape = self.unit_cap_mw.shape == rated.shape
        return np.minimum(rated, self.unit_cap_mw) if same_shape else self.unit_cap_mw

    @property
    def initial_mwh(self) -> Floats:
        """What each battery holds before the first period."""
        if self.initial is None or self.initial.stored_mwh is None:
            return self.system.of_batteries("initial_mwh").astype(float)
        return self.initial.stored_mwh

    @property
    def target_mwh(self) -> Floats:
        """`stored_target_mwh`, or its default."""
        given = self.stored_target_mwh
        return np.tile(self.initial_mwh, (self.periods, 1)) if given is None else given

    @property
    def is_capped(self) -> Bools:
        """Which units are ever held below their capacity."""
        return self.cap_mw.min(axis=0) < self.system.fleet.max_mw

    @property
    def is_loaded(self) -> Bools:
        """Which buses ever have demand."""
        return self.demand_mw.max(axis=0) > 0

    @property
    def net_load_mw(self) -> Floats:
        """System demand less available renewable output."""
        return self.demand_mw.sum(axis=1) - self.available_mw.sum(axis=1)

    def subdivided(self, parts: int) -> "Case":
        """The case in `parts` times as many periods, interpolated between the periods' centres."""
        position = (np.arange(self.periods * parts) + 0.5) / parts - 0.5
        position = position.clip(0, self.periods - 1)
        before = np.floor(position).astype(int)
        after = np.minimum(before + 1, self.periods - 1)
        weight = (position - before)[:, None]

        def smooth(series: Floats) -> Floats:
            return series[before] * (1 - weight) + series[after] * weight

        # Energy is a level at a period's end, and moves evenly from one end to the next.
        ends = self.target_mwh.repeat(parts, axis=0)
        starts = np.vstack([self.initial_mwh, self.target_mwh[:-1]]).repeat(parts, axis=0)
        elapsed = np.tile(np.arange(1, parts + 1) / parts, self.periods)[:, None]
        target = (starts + elapsed * (ends - starts)).clip(0, np.maximum(starts, ends))
        return replace(
            self,
            stored_target_mwh=target,
            demand_mw=smooth(self.demand_mw),
            renewable_mw=smooth(self.available_mw),
            unit_cap_mw=self.cap_mw.repeat(parts, axis=0),
            period_hours=self.period_hours / parts,
        )
