"""Reading a table of series into one row for each time, whatever its layout."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from pipeline.inputs.clock import CLOCK_CHARACTERS, on_clock
from pipeline.inputs.faults import Source, label, some
from pipeline.inputs.row_times import DAY, RowTimes, usual_step
from pipeline.inputs.series.exports import EXPORTS, LOAD, PLAIN, SOLAR, WIND, Role, export_of
from pipeline.inputs.series.pieces import (
    EXPORT_BLANKS,
    NAMES,
    NOT_EXPECTED,
    VALUES,
    Choice,
    Layout,
    Piece,
)
from pipeline.inputs.series.placing import Clock, Placing
from pipeline.inputs.series.stamps import COMMON, UNNAMED, Stamps, TimeColumns
from pipeline.inputs.tables import Column, Table, plain
from pipeline.inputs.tables.sheet import MOST_CELLS, check_cells

_SIGNS = (
    *(f"{name}_{role}" for name in (LOAD, WIND, SOLAR) for role in ("forecast", "actual")),
    *(name for export in EXPORTS for name in (*export.areas, *export.keys)),
    *("Interval Start", "Hour Ending", "MTU (UTC)", "MTU (CET/CEST)", "Time (CET/CEST)"),
    *("Time (UTC)", NAMES[0], VALUES[0]),
)
_TIME = ["clock", "east", "number", "length", "again"]
_GATE_MINUTES = 14 * 60
"""Before midnight: a day-ahead market closes at about 10:00."""

_OWN_USE = 0.05
"""Of its peak, the most that a fleet of plants draws while it is idle."""


@dataclass(frozen=True, eq=False)
class SeriesRows:
    """A table's `times`, and by series the `values` at them. `minutes` is each row's length."""

    times: RowTimes
    minutes: Ints
    values: dict[str, Floats]
    notes: list[str]


def open_series(source: Source, names: Collection[str]) -> Table:
    """A table of series, with its header found."""
    own = {plain(name) for name in names if ":" not in name}
    signs = {plain(name): name for name in (*_SIGNS, *COMMON) if plain(name) not in own}
    return Table(source, [*names, *signs.values()], index=UNNAMED)


class SeriesReader:
    """An open table that may have series with these `names`. `find` them, and then `read` them."""

    def __init__(self, source: Source, names: Collection[str]) -> None:
        self._name, self._file = label(source), open_series(source, names)
        self.faults, header = self._file.faults, self._file.header
        self.export = export_of([name for name in header if name not in names])
        self._when = TimeColumns(header, names)
        rest = [name for name in header if name not in self._when.names]
        self._layout = layout = Layout(self._name, self.export, rest, names)
        self._cells = self._file.cells({*self._when.names, *layout.keys, *layout.meanings})
        self._choice = Choice(layout, self._cells)
        self.pieces, self.find = self._choice.pieces, self._choice.find

    def unused(self, used: Collection[Piece]) -> list[str]:
        """The columns, or a long table's names, that were not read; none for an export's rows."""
        layout = self._layout
        if layout.keys and not layout.is_long:
            return layout.others if self.export.is_common else []
        return [each.label for each in self.pieces if each not in used] + layout.others

    def read(
        self,
        series: Mapping[str, tuple[Sequence[Piece], Column]],
        clock: Clock,
        *,
        role: Role = "forecast",
        date: dt.date | None = None,
    ) -> SeriesRows:
        """Read what `find` gave. The caller may add to `faults`, and must raise them.

        Of several issues of one value, the `role` decides which is taken. In a table without
        dates, the rows are of this `date`.
        """
        groups, notes = self._choice.groups, list[str]()
        used = sorted({each.group for pieces, _ in series.values() for each in pieces}) or [0]
        group = pd.concat([pd.Series(e, self._cells.index[groups[e]]) for e in used]).sort_index()
        cells = self._cells.loc[group.index, [e for e in self._cells if e in self._when.names]]
        stamps = self._when.read(self._file, cells, date, self.export.day_first)
        if stamps.cells.empty:
            self.faults.raise_any()
        side = stamps.side or ("end" if self.export.ends else None)
        stamps = replace(stamps, side=side, zone=stamps.zone or self.export.zone)
        if (side or clock.side) != "start":
            stamps = stamps.with_late_midnights(group[stamps.cells.index])
        if self._when.issued:
            stamps = self._one_issue(stamps, cells, group, role, clock, notes)
        place = self._places(stamps, group[stamps.cells.index])
        stamps = replace(stamps, cells=stamps.cells[~place.duplicated()])
        check_cells(self._name, len(stamps.cells) * len(series), MOST_CELLS)

        raised: list[Floats] = []
        values = {
            name: self._values(pieces, spec, place, stamps.cells.index, raised)
            for name, (pieces, spec) in series.items()
        }
        self._file.converter.finish()
        blank = np.full(len(stamps.cells), bool(values))
        for own in values.values():
            blank &= np.isnan(own)
        times = Placing(stamps, blank, clock, self.faults, notes).times()
        if not len(kept := stamps.cells.index.get_indexer(times.rows)):
            self.faults.raise_any()
            raise InputError(f"{self._name}: the table has no rows with a value")
        if len(kept) < len(blank):
            values = {name: own[kept] for name, own in values.items()}
        if len(below := np.concatenate([np.empty(0), *raised])):
            notes.append(
                f"{len(below):,} values of wind or solar are below zero, by at most "
                f"{-below.min():,.4g} MW, and are read as zero"
            )
        taken = {name: " + ".join(e.label for e in pieces) for name, (pieces, _) in series.items()}
        if self.export is not PLAIN and any(plain(n) != plain(e) for n, e in taken.items()):
            listed = some((f"{name} from '{own}'" for name, own in taken.items()), 6)
            notes.insert(0, f"read as {self.export.name} writes it: {listed}")
        minutes = stamps.cells["length"].fillna(times.step).to_numpy(np.int64)[kept]
        return SeriesRows(times, minutes, values, notes)

    def _one_issue(
        self,
        stamps: Stamps,
        cells: pd.DataFrame,
        group: pd.Series,
        role: Role,
        clock: Clock,
        notes: list[str],
    ) -> Stamps:
        """Of an actual its last issue, and of a forecast the last that a day-ahead market knew."""
        rows = stamps.cells[_TIME].fillna(-1).assign(group=group)
        if not rows.duplicated().any():
            return stamps
        column = self._when.issued[0]
        written = self._file.converter.column(cells.loc[rows.index, column], Column("time"))
        if plain(column).endswith("utc"):
            written = written.mask(written.str.len() == CLOCK_CHARACTERS, written + "+00:00")
        issued = on_clock(written, clock.time_zone).to_numpy("datetime64[m]").astype(np.int64)
        rows["pass"] = rows.groupby([*rows, issued]).cumcount()
        if stamps.cells["number"].notna().any():
            within = stamps.clock_in(None)
        else:
            within = stamps.clock_in(clock.time_zone) - (clock.side_of(stamps) == "end")
        gate = within // DAY * DAY - _GATE_MINUTES
        late = (issued > gate) & (role == "forecast")
        older = rows.iloc[np.lexsort((np.where(late, issued, -issued), late))].duplicated()
        if older.any():
            which = (
                "the last" if role == "actual" else "the last by 10:00 a day ahead, or the first,"
            )
            notes.append(
                f"of several issues by '{column}', {which} is taken; {older.sum():,} rows are not"
            )
        return replace(stamps, cells=stamps.cells.drop(older.index[older]))

    def _places(self, stamps: Stamps, group: pd.Series) -> pd.Series:
        """By row, the place of its time among the table's. A repeat has a place of its own."""
        if group.nunique() == 1:
            return pd.Series(np.arange(len(group)), group.index)
        rows, labels = stamps.cells[_TIME].fillna(-1), {e.group: e.label for e in self.pieces}
        steps = {
            usual_step(own.to_numpy(np.int64)): labels[at]
            for at, own in rows["clock"].groupby(group)
            if len(own) >= 24 and own.max() - own.min() < 2 * 60 * len(own)
        }
        if len(found := [f"'{steps[e]}' every {e} minutes" for e in steps if e]) > 1:
            raise InputError(f"{self._name}: has {' and '.join(found)}; give all at one step")
        rows["pass"] = rows.groupby([*_TIME, group]).cumcount()
        return rows.groupby(list(rows), sort=False).ngroup()

    def _values(
        self,
        pieces: Sequence[Piece],
        spec: Column,
        place: pd.Series,
        rows: pd.Index,
        raised: list[Floats],
    ) -> Floats:
        """The sum of the pieces at each time; NaN where one that is expected is blank."""
        converter, spec = self._file.converter, replace(spec, required=False)
        is_plain = self.export is PLAIN and len(pieces) == 1
        total, given = np.zeros(len(rows)), np.zeros(len(rows), bool)
        for piece in pieces:
            cells, own = self._choice.cells(piece), np.full(len(rows), np.nan)
            if is_plain:
                numbers = converter.column(cells, spec)
            else:
                cells = cells[cells.index.isin(place.index)]
                free = replace(spec, low=-np.inf, high=np.inf)
                numbers = converter.column(self._cleaned(cells), free)
            at = place.reindex(cells.index).to_numpy(float)
            known = ~np.isnan(at)
            own[at[known].astype(np.int64)] = numbers.to_numpy(float)[known]
            if is_plain:
                return own
            given |= ~np.isnan(own)
            own[at[(cells == NOT_EXPECTED).to_numpy(bool)].astype(np.int64)] = 0
            total += own
        total[~given] = np.nan
        if spec.low == 0 and pieces[0].meaning.name in (WIND, SOLAR):
            idle = (total < 0) & (total >= -_OWN_USE * np.nanmax(total, initial=0))
            raised.append(total[idle])
            total[idle] = 0
        known = np.isfinite(total)
        sums = pd.Series(total, rows, name=" + ".join(each.label for each in pieces))[known]
        total[known] = converter.bounded(sums, total[known], spec)
        return total

    def _cleaned(self, cells: pd.Series) -> pd.Series:
        if cells.dtype.kind in "iuf" or self.export is PLAIN:
            return cells
        text = cells.astype("str").str.strip()
        if self.export.thousands:
            grouped = text.str.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+")
            text = text.mask(grouped, text.str.replace(",", ""))
        return text.mask(cells.isna() | text.isin(EXPORT_BLANKS))
