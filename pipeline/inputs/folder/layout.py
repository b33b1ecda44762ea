"""The tables in which each row is one element, and each column one of its fields."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, fields
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np
import pandas as pd

from optimization.grid.ancillary import Product
from optimization.grid.components import Battery, Contingency, Line, Link, Renewable
from optimization.grid.conditions import Constraint
from optimization.grid.terms import Bid, Requirement
from pipeline.inputs.faults import Faults
from pipeline.inputs.tables import Column, Others, read_table

Cells = dict[str, Any]
"""A row's values by column, without its blanks."""

UNLIMITED = {"inf": inf, "unlimited": inf, "-inf": -inf}
"""The words that a column of limits takes besides numbers."""

SEPARATOR = ";"
_BUSES = ("bus", "from_bus", "to_bus")


@dataclass(frozen=True)
class Layout:
    """A `table` of one `kind` of element, which the column `key` names.

    A field among `lists` holds names with semicolons between. One among `series` may be given by
    period instead, as `<name>:<field>`. The fields among `apart` are not in this table.
    """

    table: str
    key: str
    kind: type
    lists: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    apart: tuple[str, ...] = ()

    @cached_property
    def _fields(self) -> dict[str, Field[Any]]:
        return {e.name: e for e in fields(self.kind) if e.name not in ("name", *self.apart)}

    def columns(self, bus: Column) -> dict[str, Column]:
        """The table's columns, given one that holds a bus."""
        hints, columns = get_type_hints(self.kind), {self.key: Column("text")}
        for name, field in self._fields.items():
            required = field.default is MISSING and name not in self.series
            if name in _BUSES:
                columns[name] = bus
            elif hints[name] is bool:
                columns[name] = Column("yes/no", required)
            elif name in self.series or float in (hints[name], *get_args(hints[name])):
                columns[name] = Column(required=required, words=UNLIMITED)
            else:
                columns[name] = Column("text", required)
        return columns

    def arguments(self, cells: Cells) -> dict[str, Any]:
        """A row as arguments of its kind."""
        given = {name: cells[name] for name in self._fields if name in cells}
        given |= {name: listed(given[name]) for name in self.lists if name in given}
        flags = (name for name in given if isinstance(self._fields[name].default, bool))
        return {"name": cells[self.key], **given, **{name: bool(given[name]) for name in flags}}

    def read(self, path: Path | None, bus: Column) -> tuple[Any, ...]:
        """The elements of a table whose rows say all. With no table, there are none."""
        made: list[Any] = []
        if path:
            each_row(
                path,
                self.columns(bus),
                lambda cells: made.append(self.kind(**self.arguments(cells))),
                key=[self.key],
            )
        return tuple(made)

    def cells(self, element: Any) -> Cells:
        """An element as a row. Its defaults are left blank, and so is a series that changes."""
        row = {self.key: element.name}
        for name, field in self._fields.items():
            value = getattr(element, name)
            if name in self.series:
                value = constant(value)
            if value is not None and value != field.default:
                row[name] = joined(value) if name in self.lists else value
        return row

    def changing(self, element: Any) -> dict[str, Any]:
        """By name, those of an element's series that change."""
        values = {f"{element.name}:{name}": getattr(element, name) for name in self.series}
        return {key: own for key, own in values.items() if constant(own) is None}


LINES = Layout("lines", "line", Line)
LINKS = Layout("links", "link", Link)
PLANTS = Layout("plants", "plant", Renewable)
BATTERIES = Layout("batteries", "battery", Battery)
CONTINGENCIES = Layout("contingencies", "contingency", Contingency, lists=("lines",))
PRODUCTS = Layout(
    *("products", "product", Product),
    lists=("eligible", "serves"),
    series=("need_mw",),
    apart=("zone", "steps", "floor_mw"),
)
BIDS = Layout("energy_bids", "bid", Bid, series=("min_mw", "max_mw", "usd_per_mwh"))
REQUIREMENTS = Layout(
    "requirements", "requirement", Requirement, lists=("units",), series=("need_mw",)
)
CONSTRAINTS = Layout(
    *("constraints", "constraint", Constraint),
    series=("at_least", "at_most"),
    apart=("output", "status"),
)


def each_row(
    path: Path,
    columns: Mapping[str, Column],
    take: Callable[[Cells], object],
    *,
    key: Sequence[str] = (),
    others: Others = "note",
    check: Callable[[pd.DataFrame, Faults], None] = lambda *_: None,
) -> pd.DataFrame:
    """Read a table, and `take` each sound row, with its number under `row`.

    An `InputError` from that is a fault of the row. All faults are raised together.
    """

    def each(table: pd.DataFrame, faults: Faults) -> None:
        check(table, faults)
        for row, cells in zip(table.index, table.to_dict("records"), strict=True):
            if not faults.has(row):
                with faults.at(f"row {row}", row):
                    take({k: v for k, v in cells.items() if not pd.isna(v)} | {"row": row})

    return read_table(path, columns, key=key, others=others, may_be_empty=True, check=each)


def listed(cell: str) -> tuple[str, ...]:
    """The names in a cell."""
    return tuple(filter(None, map(str.strip, cell.split(SEPARATOR))))


def joined(names: Sequence[str]) -> str:
    """A cell with these names. One with none is not blank, which would mean the default."""
    return f"{SEPARATOR} ".join(names) or SEPARATOR


def constant(values: Any) -> float | None:
    """A series' one value, if it has no other."""
    flat = np.ravel(values)
    return float(flat[0]) if (flat == flat[0]).all() else None
