"""From what a table says of its rows' times to when they start, on the trading day's clock."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from optimization.arrays import Bools
from pipeline.inputs.faults import Faults
from pipeline.inputs.row_times import (
    DAY,
    RowTimes,
    east_on_clock,
    numbered_times,
    relabelled,
    usual_step,
    with_repeats,
)
from pipeline.inputs.series.stamps import Side, Stamps

_COUNTS = (24, 48, 96, 144, 288, 1440)
_RENAME = "name the column 'interval start' or 'interval end' to say which they are"


@dataclass(frozen=True, kw_only=True)
class Clock:
    """What the user says of a table's times.

    Parameters
    ----------
    time_zone, side
        The trading day's zone, and which end of a period the stamps are where the table is silent.
    whole_days
        Whether the table is meant to hold whole days, so that its first and last stamp are a sign.
    zone_setting
        How the user sets the zone, for a note.
    """

    time_zone: str | None = None
    side: Side | None = None
    whole_days: bool = True
    zone_setting: str = "set `time_zone` in the case folder's case.yaml"

    def side_of(self, stamps: Stamps) -> Side:
        """Which end of its period a time is."""
        if side := stamps.side or self.side:
            return side
        if stamps.cells["24:00"].any():
            return "end"
        return "end" if self.whole_days and self.whole_days_as(stamps) == {"end"} else "start"

    def whole_days_as(self, stamps: Stamps) -> set[Side]:
        """The readings in which the times span whole days, as written or in the time zone."""
        clocks = stamps.clock_in(None), stamps.clock_in(self.time_zone)
        step = usual_step(clocks[0]) or 60
        spans = {(clock.min() % DAY, clock.max() % DAY) for clock in clocks}
        whole: dict[Side, tuple[int, int]] = {"start": (0, DAY - step), "end": (step, 0)}
        return {side for side, span in whole.items() if span in spans}


@dataclass
class Placing:
    """Places the rows of one table. Each time must come once, and `blank` rows have no value."""

    stamps: Stamps
    blank: Bools
    clock: Clock
    faults: Faults
    notes: list[str] = field(default_factory=list)

    def times(self) -> RowTimes:
        """The rows' starts. Blank rows in an hour that the clock skips are left out."""
        stamps, zone = self.stamps, self.clock.time_zone
        own_zone = stamps.zone or zone
        times = self._numbered() if stamps.cells["number"].notna().any() else self._stamped()
        times = with_repeats(times, own_zone, self.faults)
        if times.east is None and own_zone:
            times = self._localised(times, own_zone)
        if times.east is not None and zone:
            return replace(times.in_zone(zone), numbered_from=None)
        if times.east is not None and not times.east.any():
            self.notes.append(
                "its times are in UTC, so days are cut at midnight UTC; for the market's own day, "
                f"{self.clock.zone_setting}"
            )
        return times

    def _numbered(self) -> RowTimes:
        stamps, cells = self.stamps, self.stamps.cells
        numbers = cells["number"].rename(stamps.column)
        return numbered_times(
            cells["clock"] // DAY,
            numbers,
            int(numbers.min() > 0 and (stamps.side != "start" or numbers.max() % 24 == 0)),
            _COUNTS,
            stamps.zone or self.clock.time_zone,
            self.faults,
            cells["again"].to_numpy(bool),
        )

    def _stamped(self) -> RowTimes:
        cells, zone = self.stamps.cells, self.stamps.zone or self.clock.time_zone
        clock, east = cells["clock"].to_numpy(np.int64), cells["east"].to_numpy(float)
        lengths, given = cells["length"].dropna().to_numpy(np.int64), ~np.isnan(east)
        times = RowTimes(
            column=self.stamps.column,
            rows=cells.index.to_numpy(),
            clock=clock,
            again=cells["again"].to_numpy(bool),
            step=int(np.gcd.reduce([60, *np.unique(lengths)]))
            if len(lengths)
            else usual_step(clock) or 60,
            east=np.nan_to_num(east).astype(np.int64) if given.any() else None,
        )
        if given.any() and not given.all():
            times = self._without_offsets(times, given, zone)
        if not self._are_ends(times):
            return times
        start = times.clock - times.step
        if times.east is None:
            return relabelled(
                replace(times, clock=start // DAY * DAY), start % DAY, zone, ending=True
            )
        # A period starts on the clock on which the one before it ended.
        ends, starts = pd.Series(times.east, times.instants), times.instants - times.step
        before = ends[~ends.index.duplicated()].reindex(starts).to_numpy(float)
        own = np.where(np.isnan(before), times.east, before).astype(np.int64)
        return replace(times, clock=starts + own, east=own)

    def _without_offsets(self, times: RowTimes, given: Bools, zone: str | None) -> RowTimes:
        """Where only some stamps have an offset, as around a change of clocks, put all on one."""
        clock, again = times.clock.copy(), times.again.copy()
        if zone:
            moved = times.take(given).in_zone(zone)
            clock[given], again[given] = moved.clock, moved.again
        else:
            cause = "has no UTC offset, where other rows have one"
            self.faults.flag(_spelled(times.take(~given)), cause)
        return replace(times, clock=clock, again=again, east=None)

    def _are_ends(self, times: RowTimes) -> bool:
        if side := self.stamps.side or self.clock.side:
            return side == "end"
        if (late := self.stamps.cells["24:00"].to_numpy(bool)).any():
            if times.clock.min() % DAY == 0 and not late[times.clock.argmin()]:
                cause = (
                    f"the times run from 00:00 to 24:00; delete one of the two rows, or {_RENAME}"
                )
                self.faults.add(times.rows[late][0], times.column, cause)
            self.notes.append("a day's last time is midnight, so times are read as periods' ends")
            return True
        are_ends = self.clock.side_of(self.stamps) == "end"
        if "end" in self.clock.whole_days_as(self.stamps):
            self.notes.append(
                f"its times run from {times.spelled(times.step)} to 00:00, as periods' ends do, "
                f"and are read as {'ends' if are_ends else 'starts'}; {_RENAME}"
            )
        return are_ends

    def _localised(self, times: RowTimes, zone: str) -> RowTimes:
        """A zone that the table itself names gives offsets; the user's leaves it as written."""
        if self.stamps.zone is None and not self.blank.any():
            return times
        east = east_on_clock(times.clock, times.again, zone)
        skipped = np.isnan(east)
        blank = pd.Series(self.blank, self.stamps.cells.index)[times.rows].to_numpy()
        if self.stamps.zone is None:
            return times.take(~skipped) if blank[skipped].all() and not blank.all() else times
        cause = f"is a time that clocks skip in {zone}; give times with UTC offsets"
        self.faults.flag(_spelled(times.take(skipped & ~blank)), cause)
        return replace(times, east=np.nan_to_num(east).astype(np.int64)).take(~skipped)


def _spelled(times: RowTimes) -> pd.Series:
    text = np.datetime_as_string(times.clock.astype("datetime64[m]"))
    return pd.Series(text, times.rows, dtype="str", name=times.column).str.replace("T", " ")
