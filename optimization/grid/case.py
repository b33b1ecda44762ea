"""The one case type: a system, its series, and the state that it starts in."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optimization.arrays import Bools, Floats, Ints
from optimization.errors import InputError
from optimization.grid.components import Line, Renewable, Unit
from optimization.grid.fleet import Fleet
from optimization.grid.network import shift_factors


@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """The equipment. It is shared by every case made from it, so its factors are computed once."""

    buses: tuple[str, ...]
    lines: tuple[Line, ...] = ()
    units: tuple[Unit, ...]
    renewables: tuple[Renewable, ...] = ()

    def __post_init__(self) -> None:
        plants: list[Unit | Renewable] = [*self.units, *self.renewables]
        named = {
            "bus": list(self.buses),
            "line": [line.name for line in self.lines],
            "unit or plant": [plant.name for plant in plants],
        }
        faults = [
            f"{kind} {name} appears {count} times"
            for kind, names in named.items()
            for name, count in Counter(names).items()
            if count > 1
        ]
        ends = [(plant.name, plant.bus) for plant in plants]
        ends += [(line.name, bus) for line in self.lines for bus in (line.from_bus, line.to_bus)]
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
    """Each unit's status and output just before the first period, and the hours in that status."""

    on: Bools
    power_mw: Floats
    hours_in_state: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """A system with series over equal periods. Series have one row a period.

    `renewable_mw` is what each plant has available, and `unit_cap_mw` caps a unit's output plus
    reserve. With no `initial` state, each unit starts as the market would have it, free of cost
    and obligations. With no value of lost load, demand must be met exactly.
    """

    system: System
    demand_mw: Floats
    renewable_mw: Floats | None = None
    unit_cap_mw: Floats | None = None
    period_hours: float = 1.0
    initial: State | None = None
    lost_load_usd_per_mwh: float | None = None

    def __post_init__(self) -> None:
        system = self.system
        if not self.period_hours > 0:
            raise InputError("period_hours must be positive")
        if self.periods == 0:
            raise InputError("demand_mw has no periods")
        for name, values, width in (
            ("demand_mw", self.demand_mw, len(system.buses)),
            ("renewable_mw", self.available_mw, len(system.renewables)),
            ("unit_cap_mw", self.cap_mw, len(system.units)),
        ):
            if values.shape != (self.periods, width):
                raise InputError(f"{name} has shape {values.shape}, not {(self.periods, width)}")
            if not np.isfinite(values).all():
                raise InputError(f"{name} has a value that is not finite")
            if name != "demand_mw" and (values < 0).any():
                raise InputError(f"{name} has a negative value")
        if self.initial and any(len(v) != len(system.units) for v in vars(self.initial).values()):
            raise InputError("the initial state needs one value for each unit")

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

        return replace(
            self,
            demand_mw=smooth(self.demand_mw),
            renewable_mw=smooth(self.available_mw),
            unit_cap_mw=self.cap_mw.repeat(parts, axis=0),
            period_hours=self.period_hours / parts,
        )
