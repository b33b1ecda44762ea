"""Deployment scenarios as a table of series: a row for each scenario and interval."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from optimization.arrays import Ints
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.products import Scenarios
from optimization.grid.sites import by_site, site_capacity_mw, to_scenarios
from pipeline.inputs.faults import Faults, Source, label
from pipeline.inputs.tables import Column, Table
from pipeline.market_files import site_columns
from pipeline.notes import print_notes

_MOST_WAITING_CELLS = 20_000_000
_ROUNDING_MW = 1e-3


def is_scenario_table(header: Sequence[str]) -> bool:
    """Whether a header has the series of any bus or plant."""
    return any(name.startswith(("demand_mw:", "available_mw:")) for name in header)


def read_scenarios(source: Source, forecast: Case, day: str | None) -> tuple[Ints, Scenarios]:
    """All of the day's scenarios, and their numbers."""
    labels, parts = zip(*scenario_parts(source, forecast, day, 100), strict=True)
    return np.concatenate(labels), Scenarios(
        demand_mw=np.concatenate([part.demand_mw for part in parts]),
        renewable_mw=np.concatenate([part.renewable_mw for part in parts]),
    )


def scenario_parts(
    source: Source, forecast: Case, day: str | None, at_once: int
) -> Iterator[tuple[Ints, Scenarios]]:
    """Whole scenarios of the day and their numbers, `at_once` at most, in bounded memory.

    A bus or plant with no column follows the forecast. Rows of other days are passed over.
    """
    system, periods = forecast.system, forecast.periods
    sites = site_columns(system)
    file = Table(source, ["day", "scenario", "period", "system_id", *sites], streamed=True)
    given = [at for at, name in enumerate(sites) if name in file.header]
    if not is_scenario_table(file.header) and not given:
        raise InputError(f"{label(source)}: header: has no column such as '{sites[0]}'")
    columns = {"day": Column("date")} if "day" in file.header else {}
    columns |= {"scenario": Column("integer", low=0), "period": Column("integer", low=0)}
    other = f"is another system than this one, {system.fingerprint}"
    columns["system_id"] = Column("text", False, among=[system.fingerprint], unknown=other)
    most = site_capacity_mw(system) + _ROUNDING_MW
    for at in given:
        columns[sites[at]] = Column(low=-np.inf if at < len(system.buses) else 0, high=most[at])

    tally, waiting = _Tally(periods, day), pd.DataFrame()
    for part in file.parts(columns, check=tally.count, at_end=tally.finish):
        rows = tally.of_day(part)
        rows = pd.concat([waiting, rows]) if len(waiting) else rows
        whole = rows.groupby("scenario")["period"].transform("size") == periods
        waiting, rows = rows[~whole], rows[whole].sort_values(["scenario", "period"])
        if waiting.size > _MOST_WAITING_CELLS:
            raise InputError(f"{label(source)}: so large a table must be sorted by scenario")
        labels = rows["scenario"].to_numpy()[::periods]
        values = rows[[sites[at] for at in given]].to_numpy().reshape(-1, periods, len(given))
        for start in range(0, len(labels), at_once):
            some = slice(start, start + at_once)
            series = np.tile(by_site(forecast), (len(labels[some]), 1, 1))
            series[..., given] = values[some]
            yield labels[some], to_scenarios(system, series)
    if tally.skipped:
        passed = f"{tally.skipped:,} rows of other days than {tally.day} are passed over"
        print_notes([f"{label(source)}: {passed}"])


class _Tally:
    """Which periods each of the day's scenarios has had, to find repeats and gaps."""

    def __init__(self, periods: int, day: str | None) -> None:
        self._periods, self.day, self.skipped = periods, day, 0
        self._open: dict[int, tuple[int, set[int]]] = {}
        self._whole: set[int] = set()

    def of_day(self, part: pd.DataFrame) -> pd.DataFrame:
        """With no day to go by, that of the first row."""
        if "day" not in part:
            return part
        self.day = self.day or next(iter(part["day"].dropna()), None)
        return part[part["day"] == self.day]

    def count(self, part: pd.DataFrame, faults: Faults) -> None:
        rows, last = self.of_day(part), self._periods - 1
        self.skipped += len(part) - len(rows)
        keys = rows[["scenario", "period"]].dropna().astype("int64")
        for row, scenario, period in keys.itertuples():
            if period > last:
                faults.add(row, "period", f"'{period}' is beyond the day's periods, 0 to {last}")
            elif scenario in self._whole or period in self._open.get(scenario, (0, ()))[1]:
                faults.add(row, "period", f"repeats an earlier row ({scenario}, {period})")
            else:
                _, seen = self._open.setdefault(scenario, (row, set()))
                seen.add(period)
                if len(seen) > last:
                    self._whole.add(scenario)
                    del self._open[scenario]

    def finish(self, faults: Faults) -> None:
        for scenario, (row, seen) in self._open.items():
            gaps = sorted(set(range(self._periods)) - seen)
            faults.add(
                row, "period", f"scenario {scenario} lacks {len(gaps)} periods, first {gaps[0]}"
            )
        if self.skipped and not (self._whole or self._open):
            faults.note(f"column 'day': no row is for {self.day}")
