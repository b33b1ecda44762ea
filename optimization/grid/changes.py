"""Another system on the same days: more or less of a series, and equipment that comes or goes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.grid.case import State
from optimization.grid.components import Battery, Line, Link, Renewable, Unit
from optimization.grid.history import History
from optimization.grid.operations import Operations, Reserve, UnitTerms
from optimization.grid.system import System

Element = TypeVar("Element", Unit, Renewable, Battery, Line, Link)


@dataclass(frozen=True, kw_only=True, eq=False)
class Changes:
    """What differs from a base system.

    Parameters
    ----------
    site_factor
        By site of the base, a factor on its forecast and its actual series, and on a plant's
        capacity.
    retired
        The names of the units, plants, batteries, lines and links that go.
    replaced
        By name, the units, lines and links that take the place of the base's.
    batteries
        Those that are added. They may hold any of the case's reserve in their zone.
    reserve_factor
        On each of the case's own reserve requirements.
    """

    site_factor: Floats
    retired: frozenset[str] = frozenset()
    replaced: Mapping[str, Any] = field(default_factory=dict)
    batteries: tuple[Battery, ...] = ()
    reserve_factor: float = 1.0

    def applied_to(self, history: History, operations: Operations) -> tuple[History, Operations]:
        """The changed series and system. What stays in service keeps its outages and its terms."""
        base, own = history.system, operations.vintages
        sites = np.append(np.ones(len(base.buses), dtype=bool), self._stay(base.renewables))
        units, terms = self._stay(base.units), vars(operations.terms)

        def scaled(site_mw: Floats) -> Floats:
            return (site_mw * self.site_factor)[:, sites]

        return replace(
            history,
            system=self.system(base),
            day_ahead_mw=scaled(history.day_ahead_mw),
            actual_mw=scaled(history.actual_mw),
        ), replace(
            operations,
            outages=tuple(each for each in operations.outages if each.name not in self.retired),
            reserves=tuple(map(self._reserve, operations.reserves)),
            terms=UnitTerms(**{name: e[:, units] for name, e in terms.items() if e is not None}),
            vintages=own and replace(own, site_mw=scaled(own.site_mw)),
            caps_mw={
                kind: e[:, self._stay(getattr(base, kind))]
                for kind, e in operations.caps_mw.items()
            },
            initial=operations.initial and self._state(operations.initial, base),
        ).widened(batteries=len(self.batteries))

    def system(self, base: System) -> System:
        """The changed equipment. A contingency of a line that is retired goes with it."""
        factors = self.site_factor[len(base.buses) :].tolist()
        plants = tuple(
            replace(each, capacity_mw=each.capacity_mw * factor if factor else 0.0)
            for each, factor in zip(base.renewables, factors, strict=True)
        )
        return replace(
            base,
            units=self._changed(base.units),
            renewables=self._changed(plants),
            batteries=(*self._changed(base.batteries), *self.batteries),
            lines=self._changed(base.lines),
            links=self._changed(base.links),
            contingencies=tuple(e for e in base.contingencies if self.retired.isdisjoint(e.lines)),
        )

    def _changed(self, members: tuple[Element, ...]) -> tuple[Element, ...]:
        kept = (each for each in members if each.name not in self.retired)
        return tuple(
            new if type(new := self.replaced.get(each.name)) is type(each) else each
            for each in kept
        )

    def _stay(self, members: tuple[Element, ...]) -> Bools:
        return np.array([each.name not in self.retired for each in members], dtype=bool)

    def _reserve(self, reserve: Reserve) -> Reserve:
        product, factor = reserve.product, self.reserve_factor
        if (eligible := product.eligible) is not None:
            added = (each.name for each in self.batteries)
            eligible = (*(name for name in eligible if name not in self.retired), *added)
        series = {
            name: factor * mw
            for name in ("day_ahead_mw", "real_time_mw")
            if (mw := getattr(reserve, name)) is not None
        }
        return replace(
            reserve,
            product=replace(product, eligible=eligible, need_mw=factor * product.need_mw),
            load_share=factor * reserve.load_share,
            **series,
        )

    def _state(self, state: State, base: System) -> State:
        units, stored = self._stay(base.units), state.stored_mwh
        if stored is not None:
            added = [each.initial_mwh for each in self.batteries]
            stored = np.append(stored[self._stay(base.batteries)], added)
        return State(
            on=state.on[units],
            power_mw=state.power_mw[units],
            hours_in_state=state.hours_in_state[units],
            stored_mwh=stored,
            used_mwh=None if state.used_mwh is None else state.used_mwh[units],
        )
