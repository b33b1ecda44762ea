"""What the readers of the components add to a case."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.grid.case import State
from optimization.grid.components import Battery, Line, Link, Renewable, Unit
from optimization.grid.terms import BatteryTerms, Bid
from pipeline.inputs.faults import Faults, some
from pipeline.inputs.pypsa_network.components import Component


@dataclass(kw_only=True)
class Parts:
    """`columns` holds series by the case's field, and then by the element's name.

    `ample_mw` is more than the network can use, and stands in for an infinite capacity.
    """

    faults: Faults
    periods: int
    ample_mw: float
    buses: list[str]
    lines: list[Line] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    plants: list[Renewable] = field(default_factory=list)
    bids: list[Bid] = field(default_factory=list)
    batteries: list[Battery] = field(default_factory=list)
    battery_terms: BatteryTerms | None = None
    initial: State | None = None
    columns: dict[str, dict[str, np.ndarray]] = field(default_factory=lambda: defaultdict(dict))
    notes: list[str] = field(default_factory=list)

    def note(self, component: Component, where: Bools, text: str) -> None:
        """One note for all the rows of which this is true."""
        if len(names := component.names[where]):
            self.notes.append(f"{len(names):,} of the {component.kind} ({some(names, 3)}): {text}")

    def finite_rating(self, component: Component, hours: float = 1.0) -> Floats:
        """The capacity in MW, or with `hours` in MWh."""
        unlimited, ample = np.isinf(component.rating), self.ample_mw * hours
        self.note(component, unlimited, f"an infinite capacity is read as {ample:,.0f}")
        return np.where(unlimited, ample, component.rating)

    def stacked(
        self, name: str, elements: Sequence[Unit | Renewable | Battery | Line | Link], rest: float
    ) -> np.ndarray | None:
        """One series by period and element, which is `rest` for those with none; None if all."""
        if not (given := self.columns[name]):
            return None
        usual = np.full(self.periods, rest)
        return np.column_stack([given.get(each.name, usual) for each in elements])


def varies(series: Floats) -> Bools:
    """Which columns are not the same in every period."""
    return np.asarray((series != series[0]).any(axis=0))
