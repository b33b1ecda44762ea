"""What a case may add to its equipment: limits and offers by period, and a user's constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from optimization.arrays import Bools, Floats, Ints
from optimization.errors import InputError
from optimization.grid.system import System

UNIT_SERIES = ("unit_min_mw", "offer_adder_usd_per_mwh", "energy_limit_mwh")
"""The series of `Conditions` that add rows to the model for the units that they touch."""

OFFER_SERIES = ("cost_factor", "offer_adder_usd_per_mwh")
"""Those that change units' costs."""

DAY_AHEAD_SERIES = ("unit_min_mw", "energy_limit_mwh", "energy_plan_mwh", "kept_back_mwh")
"""Those that a market which rolls through one case does not take."""

_BY_UNIT = {*UNIT_SERIES, *OFFER_SERIES, *DAY_AHEAD_SERIES}


@dataclass(frozen=True, kw_only=True, eq=False)
class Conditions:
    """Series by period and then by unit, line, link or battery. Each may be left out.

    A running unit gives at least `unit_min_mw`. `cost_factor` multiplies its whole cost curve, but
    not its starts, stops or awards; `offer_adder_usd_per_mwh` is then added to the price of all
    its output. A cap is infinite where there is none; a line with a cap of zero is open, and such
    a link is out of service. The energy that a unit has given since the horizon or the last
    `new_day` began stays within `energy_limit_mwh`, less what is `kept_back_mwh` for later, and
    unless it is dearly needed, within `energy_plan_mwh`.
    """

    unit_min_mw: Floats | None = None
    offer_adder_usd_per_mwh: Floats | None = None
    energy_limit_mwh: Floats | None = None
    energy_plan_mwh: Floats | None = None
    kept_back_mwh: Floats | None = None
    new_day: Bools | None = None
    line_cap_mw: Floats | None = None
    link_cap_mw: Floats | None = None
    battery_cap_mw: Floats | None = None
    cost_factor: Floats | None = None

    def touched(self, name: str, count: int) -> Bools:
        """Which of `count` elements one of the series says anything about."""
        if (series := getattr(self, name)) is None:
            return np.zeros(count, dtype=bool)
        return np.asarray((series != neutral(name)).any(axis=0))

    def touched_units(self, count: int) -> Bools:
        """Which units any of the `UNIT_SERIES` says anything about."""
        return np.any([self.touched(name, count) for name in UNIT_SERIES], axis=0)

    @property
    def in_effect(self) -> list[str]:
        """The names of the series that say anything, `new_day` aside."""
        given = [name for name in vars(self) if name != "new_day"]
        return [name for name in given if self.touched(name, 0).any()]

    def without(self, *names: str) -> "Conditions | None":
        """The conditions less these series; None if those that are left say nothing."""
        left = replace(self, **dict.fromkeys(names))
        return left if left.in_effect else None

    def of_units(self, units: Sequence[int]) -> "Conditions":
        """The conditions of a fleet that is made of these units."""
        given = {name: series for name, series in vars(self).items() if series is not None}
        return replace(self, **{name: given[name][:, units] for name in _BY_UNIT & {*given}})

    def widened(self, units: int, batteries: int) -> "Conditions":
        """The conditions with so many more units and batteries, of which they say nothing."""
        more = dict.fromkeys(_BY_UNIT, units) | {"battery_cap_mw": batteries}
        wider = {
            name: np.hstack([series, np.full((len(series), count), neutral(name))])
            for name, count in more.items()
            if (series := getattr(self, name)) is not None
        }
        return replace(self, **wider)

    def subdivided(self, parts: int) -> "Conditions":
        """The conditions in `parts` times as many periods."""
        finer = {n: e.repeat(parts, axis=0) for n, e in vars(self).items() if e is not None}
        if self.new_day is not None:
            finer["new_day"] &= np.arange(len(finer["new_day"])) % parts == 0
        return replace(self, **finer)

    def at(self, periods: Ints | slice) -> "Conditions":
        """The conditions in these periods."""
        return replace(self, **{n: e[periods] for n, e in vars(self).items() if e is not None})

    def check(self, system: System, periods: int) -> None:
        """Refuse series that were made for another system or horizon."""
        widths = {
            "new_day": (),
            "line_cap_mw": (len(system.lines),),
            "link_cap_mw": (len(system.links),),
            "battery_cap_mw": (len(system.batteries),),
        }
        for name, series in vars(self).items():
            wanted = periods, *widths.get(name, (len(system.units),))
            if series is not None and (series.shape != wanted or np.isnan(series).any()):
                raise InputError(f"{name} must have the shape {wanted}, and no NaN")
        if (factor := self.cost_factor) is not None and not (
            (factor >= 0) & (factor < np.inf)
        ).all():
            raise InputError("cost_factor must be finite, and zero or more")
        if (adder := self.offer_adder_usd_per_mwh) is not None and not np.isfinite(adder).all():
            raise InputError("offer_adder_usd_per_mwh must be finite")
        if system.contingencies and self.touched("line_cap_mw", len(system.lines)).any():
            raise InputError("a system with contingencies takes no outages or derates of lines")


def neutral(name: str) -> float:
    """The value at which one of the series of `Conditions` has no effect."""
    if name == "cost_factor":
        return 1.0
    return np.inf if name.endswith("cap_mw") or name.startswith("energy_") else 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Constraint:
    """A linear limit of one's own in each period, such as a nomogram or a floor on inertia.

    Parameters
    ----------
    name
        Names it in the table of binding constraints.
    output
        The weight of a MW from each named unit, battery or plant.
    status
        The weight of each named unit's being on.
    at_least, at_most
        The bounds of the weighted sum: one number, or one for each period.
    penalty_usd_per_h
        What each unit of the sum beyond a bound costs for an hour.
    """

    name: str
    output: Mapping[str, float] = field(default_factory=dict)
    status: Mapping[str, float] = field(default_factory=dict)
    at_least: Floats | float = -np.inf
    at_most: Floats | float = np.inf
    penalty_usd_per_h: float = 2000.0

    @property
    def structure(self) -> tuple[object, ...]:
        """All but its bounds."""
        return self.name, (*self.output.items(),), (*self.status.items(),), self.penalty_usd_per_h

    def weights(self, system: System) -> tuple[Floats, Floats]:
        """Those of output by unit, battery and plant, and those of status by unit."""
        return (
            np.array([self.output.get(name, 0.0) for name in system.resource_names]),
            np.array([self.status.get(name, 0.0) for name in system.fleet.names]),
        )

    def check(self, system: System, periods: int) -> None:
        """Refuse unknown names, and bounds that do not fit the horizon or each other."""
        me = f"constraint {self.name}"
        unknown = {*self.output} - {*system.resource_names} | {*self.status} - {*system.fleet.names}
        if unknown:
            raise InputError(f"{me}: there is no unit {min(unknown)}")
        if {np.shape(self.at_least), np.shape(self.at_most)} - {(), (periods,)}:
            raise InputError(f"{me}: a bound is one number, or one for each of {periods} periods")
        if not np.less_equal(self.at_least, self.at_most).all():
            raise InputError(f"{me}: at_least must not be above at_most")
        numbers = [*self.output.values(), *self.status.values(), self.penalty_usd_per_h]
        if not (np.isfinite(numbers).all() and self.penalty_usd_per_h >= 0):
            raise InputError(f"{me}: its weights must be finite, and its penalty zero or more")
