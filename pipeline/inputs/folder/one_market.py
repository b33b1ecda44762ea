"""What only a single market takes: bids, requirements, constraints and batteries' terms."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.system import System
from optimization.grid.terms import BatteryTerms
from pipeline.inputs.case_series import Values
from pipeline.inputs.demand_bids import with_demand_bids
from pipeline.inputs.faults import Faults
from pipeline.inputs.folder.layout import BIDS, CONSTRAINTS, REQUIREMENTS, Cells, Layout, each_row
from pipeline.inputs.tables import Column

DEMAND_BIDS, WEIGHTS, TARGET = "flexible_demand", "constraint_weights", "stored_target_mwh"
LAYOUTS = {"bids": BIDS, "requirements": REQUIREMENTS, "constraints": CONSTRAINTS}
"""By the field of a `Case` that each fills."""

WEIGHT_COLUMNS = {
    **dict.fromkeys(("constraint", "unit"), Column("text")),
    **dict.fromkeys(("output", "status"), Column(required=False)),
}
BATTERY_TERMS = tuple(each.name for each in fields(BatteryTerms))


def usual_terms(system: System) -> dict[str, Floats]:
    """By term and battery, what holds where no series says otherwise."""
    count = len(system.batteries)
    return {
        name: system.of_batteries(name).astype(float)
        if count and hasattr(system.batteries[0], name)
        else np.full(count, float(name in ("kept_share", "one_way")))
        for name in BATTERY_TERMS
    }


class OneMarket:
    """The rows of those tables, which make elements once their periods are known."""

    def __init__(self, table: Callable[[str], Path | None], system: System, bus: Column) -> None:
        self._system, self._rows = system, {layout: list[Cells]() for layout in LAYOUTS.values()}
        names = (*(each.table for each in self._rows), WEIGHTS, DEMAND_BIDS)
        self.paths = {name: path for name in names if (path := table(name))}
        for layout, rows in self._rows.items():
            if path := self.paths.get(layout.table):
                each_row(path, layout.columns(bus), rows.append, key=[layout.key])
        self._weights: list[Cells] = []
        if path := self.paths.get(WEIGHTS):
            known = {
                "constraint": [each["constraint"] for each in self._rows[CONSTRAINTS]],
                "unit": system.resource_names,
            }
            columns = WEIGHT_COLUMNS | {e: Column("text", among=own) for e, own in known.items()}
            each_row(path, columns, self._weights.append, key=list(known))

    def blanks(self) -> Iterator[tuple[str, float]]:
        """Each series that they may have, and what a blank in it stands for; NaN if for nothing."""
        for layout, rows in self._rows.items():
            for cells, name in ((cells, name) for cells in rows for name in layout.series):
                default = getattr(layout.kind, name, np.nan)
                yield f"{cells[layout.key]}:{name}", cells.get(name, default)
        usual = usual_terms(self._system) | {TARGET: self._system.of_batteries("initial_mwh")}
        for name, own in usual.items():
            yield from zip(self._of_batteries(name), own.tolist(), strict=True)

    def added_to(self, case: Case, values: Values) -> Case:
        """The case with all of them."""
        more: dict[str, Any] = {
            name: tuple(self._elements(layout, values, case.periods))
            for name, layout in LAYOUTS.items()
        }

        def by_battery(name: str, usual: Floats) -> Floats:
            given = zip(self._of_batteries(name), usual, strict=True)
            return np.column_stack([values.get(k, np.full(case.periods, e)) for k, e in given])

        if not values.keys().isdisjoint(self._of_batteries(TARGET)):
            more[TARGET] = by_battery(TARGET, case.initial_mwh)
        if any(key in values for name in BATTERY_TERMS for key in self._of_batteries(name)):
            terms: dict[str, Any] = {
                e: by_battery(e, own) for e, own in usual_terms(self._system).items()
            }
            more["battery_terms"] = BatteryTerms(**terms | {"one_way": terms["one_way"] > 0})
        case = replace(case, **more)
        return (
            with_demand_bids(case, self.paths[DEMAND_BIDS]) if DEMAND_BIDS in self.paths else case
        )

    def _of_batteries(self, name: str) -> list[str]:
        return [f"{each.name}:{name}" for each in self._system.batteries]

    def _elements(self, layout: Layout, values: Values, periods: int) -> list[Any]:
        made, faults = [], Faults(self.paths.get(layout.table, Path()))
        for cells in self._rows[layout]:
            given = layout.arguments(cells)
            with faults.at(f"row {cells['row']}", cells["row"]):
                for name in layout.series:
                    key, default = f"{given['name']}:{name}", getattr(layout.kind, name, None)
                    if (own := values.get(key, given.get(name, default))) is None:
                        raise InputError(f"column '{name}': is blank, and no series is '{key}'")
                    given[name] = own + np.zeros(periods)
                for name in layout.apart:
                    rows = (e for e in self._weights if e["constraint"] == given["name"])
                    given[name] = {e["unit"]: e[name] for e in rows if name in e}
                made.append(layout.kind(**given))
        faults.raise_any()
        return made
