"""A network's components over the horizon, with PyPSA's defaults filled in."""

from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from optimization.arrays import Bools, Floats
from pipeline.inputs.faults import Faults, some
from pipeline.inputs.pypsa_network.attributes import DEFAULTS, RATINGS, default_of
from pipeline.inputs.pypsa_network.frames import Frames
from pipeline.inputs.pypsa_network.horizon import Horizon

_SHARING_NAMES = (
    {"generators": "Generator", "storage_units": "StorageUnit", "stores": "Store"},
    {"lines": "Line", "transformers": "Transformer", "links": "Link"},
)
_MAY_BE_INFINITE = (*RATINGS.values(), "e_sum_min", "e_sum_max", "v_ang_max", "constant", "x", "r")


class Component:
    """The active rows of one table. Arrays have an entry for each, and series a row a period."""

    def __init__(self, frames: Frames, kind: str, horizon: Horizon, faults: Faults) -> None:
        self.kind, self.horizon, self._frames, self._faults = kind, horizon, frames, faults
        self.table = frames.static.get(kind, pd.DataFrame()).rename(index=str)
        self.all_names = self.table.index
        self.refuse(self.all_names.duplicated(), "name", "appears twice")
        if "active" in DEFAULTS[kind]:
            self.table = self.table[self.flag("active")]

    def __len__(self) -> int:
        return len(self.table)

    @property
    def names(self) -> pd.Index:
        """As PyPSA has them."""
        return self.table.index

    @cached_property
    def case_names(self) -> list[str]:
        """A name that another kind of resource or branch has too is led by its kind."""
        kinds = next((each for each in _SHARING_NAMES if self.kind in each), {})
        tables = (self._frames.static.get(kind, pd.DataFrame()) for kind in kinds)
        count = Counter(name for table in tables for name in set(map(str, table.index)))
        return [f"{kinds[self.kind]} {name}" if count[name] > 1 else name for name in self.names]

    def place(self, at: int) -> str:
        """One row, for a message."""
        return f"{self.kind}, {self.names[at]}"

    def refuse(self, where: Bools, attribute: str, cause: str) -> None:
        """Note one fault for all the rows where this holds, in any period."""
        if len(names := self.names[np.atleast_2d(where).any(axis=0)]):
            self._faults.note(f"{self.kind}, '{attribute}' of {some(names)}: {cause}")

    def refuse_any(self, attribute: str, what: str) -> None:
        """Refuse the rows that give this attribute any value but its default."""
        default = default_of(self.kind, attribute)
        if isinstance(default, bool):
            given = self.flag(attribute) != default
        else:
            assert isinstance(default, float)
            given = ~np.isclose(self.series(attribute), default, rtol=0, atol=0, equal_nan=True)
        remedy = (
            "remove it" if default != default else f"set it to {str(default).rstrip('.0') or 0}"
        )
        self.refuse(given, attribute, f"{what} is not modelled; {remedy}")

    def text(self, attribute: str) -> np.ndarray:
        """A static attribute that is a name."""
        default = default_of(self.kind, attribute)
        given = self.table.get(attribute, [None] * len(self))
        return np.array([default if pd.isna(each) else str(each) for each in given], dtype=object)

    def flag(self, attribute: str) -> Bools:
        """A static attribute that is true or false."""
        return self.number(attribute) != 0

    def number(self, attribute: str) -> Floats:
        """A static attribute that is a number."""
        default = float(DEFAULTS[self.kind][attribute])
        if attribute not in self.table:
            return np.full(len(self), default)
        values = self._numbers(self.table[attribute].to_frame().T, attribute)[0]
        return np.where(np.isnan(values), default, values)

    def has_series(self, attribute: str) -> Bools:
        """Which rows have a series for this attribute."""
        given = self._frames.series.get((self.kind, attribute), pd.DataFrame())
        return np.asarray(self.names.isin(given.columns.map(str)))

    def series(self, attribute: str, rows: np.ndarray | None = None) -> Floats:
        """An attribute in the horizon's snapshots, or in these `rows`. A series wins."""
        rows = self.horizon.rows if rows is None else rows
        static = self.number(attribute)
        if attribute == "p_set" and self.kind != "loads" and self.sets_only_power_flow:
            static = np.full(len(self), np.nan)
        if not (varies := self.has_series(attribute)).any():
            return np.tile(static, (len(rows), 1))
        given = self._frames.series[self.kind, attribute].iloc[rows].rename(columns=str)
        values = self._numbers(given.reindex(columns=self.names), attribute)
        if not np.isnan(DEFAULTS[self.kind][attribute]):
            blank = np.isnan(values) & varies
            first = self._frames.snapshots.index[rows[blank.any(axis=1).argmax()]]
            self.refuse(blank, attribute, f"has no value in snapshot {first}; fill the gap")
        return np.where(varies, values, static)

    def steady(self, attribute: str, where: Bools | bool = True) -> Floats:
        """An attribute that PyPSA lets vary by snapshot, but a case does not."""
        values = self.series(attribute)
        varies = ~np.isclose(values, values[0], rtol=1e-12, atol=0, equal_nan=True)
        self.refuse(varies & where, attribute, "may not vary by snapshot; give it one value")
        return values[0]

    def curves(self, attribute: str) -> dict[str, pd.DataFrame]:
        """By name, the breakpoints of a piecewise attribute, with a column for each coordinate."""
        given = self._frames.piecewise.get((self.kind, attribute))
        if given is None:
            return {}
        names = (name for name in given.columns.unique(0) if str(name) in self.names)
        return {str(name): given[name].dropna(how="all") for name in names}

    def refuse_curves(self, *attributes: str) -> None:
        """Refuse the rows for which one of these is piecewise."""
        for attribute in attributes:
            curved = self.names.isin(list(self.curves(attribute)))
            self.refuse(curved, attribute, "may not be piecewise; give it one value")

    @property
    def sets_only_power_flow(self) -> bool:
        """Before version 1.0, the optimiser passed over a static `p_set`, whose default was 0."""
        return self._frames.version.startswith("0.")

    @property
    def is_extendable(self) -> Bools:
        """Which rows leave their capacity to the optimiser."""
        rating = RATINGS[self.kind]
        return self.flag(f"{rating}_extendable") & np.isnan(self.number(f"{rating}_set"))

    @cached_property
    def rating(self) -> Floats:
        """The capacity, which for an extendable row is the one that PyPSA chose."""
        name = RATINGS[self.kind]
        chosen = np.where(self.is_extendable, *map(self.number, (f"{name}_opt", f"{name}_set")))
        # A solver leaves a capacity of zero a little to either side of it.
        rating = np.where(self.flag(f"{name}_extendable"), chosen.clip(min=0), self.number(name))
        self.refuse(rating < 0, name, "is negative")
        return rating

    def _numbers(self, cells: pd.DataFrame, attribute: str) -> Floats:
        """Cells with a column for each row of the table."""
        try:
            values = cells.to_numpy(dtype=float)
        except (TypeError, ValueError):
            values = cells.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
            self.refuse(np.isnan(values) & cells.notna().to_numpy(), attribute, "is not a number")
        if attribute.removesuffix("_opt") not in _MAY_BE_INFINITE and "ramp" not in attribute:
            self.refuse(np.isinf(values), attribute, "must be finite")
        return values
