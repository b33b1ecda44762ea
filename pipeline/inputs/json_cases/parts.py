"""What the two JSON formats describe alike: profiled plants and the initial state."""

from dataclasses import dataclass, field

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import State
from optimization.grid.components import Renewable, Unit
from optimization.grid.terms import Bid

ROUNDING_MW = 1e-3


@dataclass
class Profiled:
    """Plants that follow a series. One with a cost, or with part of its output fixed, is a bid."""

    plants: list[Renewable] = field(default_factory=list)
    series: list[Floats] = field(default_factory=list)
    bids: list[Bid] = field(default_factory=list)

    def add(self, name: str, bus: str, least: Floats, most: Floats, usd_per_mwh: Floats) -> None:
        """Take in one plant."""
        fixed = bool(least.any() and (least == most).all())
        if usd_per_mwh.any() or (least.any() and not fixed) or (most < 0).any():
            self.bids.append(
                Bid(name=name, bus=bus, min_mw=least, max_mw=most, usd_per_mwh=usd_per_mwh)
            )
        else:
            capacity = float(most.max())
            self.plants.append(Renewable(name=name, bus=bus, capacity_mw=capacity, must_take=fixed))
            self.series.append(most)

    @property
    def available_mw(self) -> Floats | None:
        """The plants' series, by period and plant."""
        return np.column_stack(self.series) if self.series else None


@dataclass
class Initial:
    """The units' state before the first period."""

    rows: list[tuple[bool, float, float]] = field(default_factory=list)

    def add(self, unit: Unit, on: bool, power_mw: float, hours: float) -> None:
        """Take in one unit, whose output must be one that it can have."""
        low, high = (unit.curve_mw[0], unit.curve_mw[-1]) if on else (0, 0)
        if not low - ROUNDING_MW <= power_mw <= high + ROUNDING_MW:
            allowed = f"on, from {low:g} to {high:g} MW" if on else "off"
            raise InputError(f"the initial power is {power_mw:g} MW, but the unit is {allowed}")
        self.rows.append((on, min(max(power_mw, low), high), hours))

    @property
    def state(self) -> State | None:
        """None if no unit gave one."""
        if not self.rows:
            return None
        on, power_mw, hours = np.array(self.rows, dtype=float).T
        return State(on=on > 0, power_mw=power_mw, hours_in_state=hours)
