"""What the JSON formats describe alike: plants that follow a series, and storage."""

from dataclasses import dataclass, field, fields

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.components import Battery, Renewable
from optimization.grid.terms import BatteryTerms, Bid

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

    def add_load(self, name: str, bus: str, most: Floats, usd_per_mwh: Floats) -> None:
        """Take in a load that is served only at or below its price."""
        nothing = np.zeros(len(most))
        self.bids.append(
            Bid(name=name, bus=bus, min_mw=-most, max_mw=nothing, usd_per_mwh=usd_per_mwh)
        )

    @property
    def available_mw(self) -> Floats | None:
        """The plants' series, by period and plant."""
        return np.column_stack(self.series) if self.series else None


@dataclass
class Stores:
    """Batteries, each with its terms by period."""

    batteries: list[Battery] = field(default_factory=list)
    own_terms: list[BatteryTerms] = field(default_factory=list)

    def add(self, name: str, bus: str, initial_mwh: float, terms: BatteryTerms) -> None:
        """Take in one battery."""
        if (crossed := terms.min_mwh > terms.capacity_mwh).any():
            raise InputError(f"the minimum level is above the maximum in period {crossed.argmax()}")
        # The terms hold the limits; a battery that goes only one way has a rating too.
        rating = float(np.max([terms.charge_mw, terms.discharge_mw]))
        self.batteries.append(
            Battery(
                name=name,
                bus=bus,
                charge_mw=float(terms.charge_mw.max()) or rating,
                discharge_mw=float(terms.discharge_mw.max()) or rating,
                capacity_mwh=max(float(terms.capacity_mwh.max()), initial_mwh),
                initial_mwh=initial_mwh,
            )
        )
        self.own_terms.append(terms)

    @property
    def terms(self) -> BatteryTerms | None:
        """Those of all batteries, by period and battery."""
        if not self.own_terms:
            return None
        names = [each.name for each in fields(BatteryTerms)]
        return BatteryTerms(
            **{n: np.column_stack([getattr(own, n) for own in self.own_terms]) for n in names}
        )
