"""Predictions as the markets take them: tables, from our models or from anyone's."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from optimization.grid.history import HOURS
from optimization.grid.system import System
from pipeline.inputs.clock import CLOCK_CHARACTERS, on_clock
from pipeline.inputs.faults import Faults, Source, label, some, suggestion
from pipeline.inputs.tables import Column, Table, read_table
from pipeline.notes import print_notes

_COUNT = Column("integer", low=0)
# A regression overshoots a little, and is clipped. Far beyond 1 is a percentage, or MW.
_MOST_FACTOR = 1.5
_EXPORT, _IMPORT = "qualified_mw", "qualified_import_mw"
_CAPS = {_EXPORT: Column(low=0), _IMPORT: Column(required=False, low=0)}
_CAP_KEYS = ("day", "date", "hour", "time", "aggregator")


def read_response_factors(
    source: Source, system: System, periods: int, day: str | None, scenarios: Sequence[int] | None
) -> Floats:
    """Factors by scenario, period and unit. A unit with no row has no floor there.

    The scenarios are these or, if None, the table's. Without that column, it holds in all.
    """
    units = pd.Index(system.fleet.names)

    def check(table: pd.DataFrame, faults: Faults) -> None:
        period = table["period"]
        faults.flag(period[period >= periods], f"is beyond the day's periods, 0 to {periods - 1}")
        if scenarios is not None and "scenario" in table:
            own = table["scenario"].dropna()
            faults.flag(own[~own.isin(scenarios)], "is none of the deployment scenarios")

    columns = {
        "scenario": _COUNT,
        "period": _COUNT,
        "unit": Column("text", among=list(units), unknown="is no unit of the system"),
        "response_factor": Column(low=-_MOST_FACTOR, high=_MOST_FACTOR),
    }
    table = _read(source, columns, "scenario", day, system.fingerprint, check)
    if (last := table["period"].max()) <= periods // 4:
        note = f"periods end at {last}, but the day has {periods} fifteen-minute intervals"
        print_notes([f"{label(source)}: {note}; were they meant as hours?"])
    labels = pd.Index(table.get("scenario", [0]) if scenarios is None else scenarios).unique()
    factors = np.zeros((len(labels), periods, len(units)))
    scenario = labels.get_indexer(table["scenario"]) if "scenario" in table else slice(None)
    factors[scenario, table["period"], units.get_indexer(table["unit"])] = table["response_factor"]
    return factors


def read_qualified_capacity(
    source: Source,
    hours: Ints,
    aggregators: Sequence[str] | None,
    day: str | None = None,
    sites_id: str = "",
    time_zone: str | None = None,
) -> pd.DataFrame:
    """Caps in MW, with a row for each of these `hours` on the clock, and none missing.

    The columns are these aggregators or, if None, the table's. Its hours run from 0 to 23, or
    from 1 to 24, or else number the periods of a longer or shorter horizon; without that column,
    it holds in all. In place of `hour` it may have `time`, as `qualify` writes it for a series;
    one with a UTC offset is converted to the case's `time_zone`, if it has one.
    """
    return _read_caps(source, _EXPORT, hours, aggregators, day, sites_id, time_zone)


def read_qualified_imports(
    source: Source,
    hours: Ints,
    aggregators: Sequence[str],
    day: str | None = None,
    sites_id: str = "",
    time_zone: str | None = None,
) -> pd.DataFrame:
    """The same table's `qualified_import_mw`, as `read_qualified_capacity` gives its exports.

    No import is qualified where a cell is blank, nor anywhere if the column is missing.
    """
    header = Table(source, [*_CAP_KEYS, *_CAPS]).header
    if _IMPORT in header:
        caps = _read_caps(source, _IMPORT, hours, aggregators, day, sites_id, time_zone)
        if not caps.any(axis=None):
            print_notes([f"{label(source)}: '{_IMPORT}' is blank or 0, so no battery may charge"])
        return caps
    others = (name.casefold() for name in header if name not in (*_CAP_KEYS, _EXPORT))
    hint = "".join(f"; is '{name}' meant?" for name in others if suggestion(name, [_IMPORT]))
    print_notes([f"{label(source)}: has no column '{_IMPORT}', so no battery may charge{hint}"])
    return pd.DataFrame(0.0, index=range(len(hours)), columns=list(aggregators))


def _read_caps(
    source: Source,
    cap: str,
    hours: Ints,
    aggregators: Sequence[str] | None,
    day: str | None,
    sites_id: str,
    time_zone: str | None,
) -> pd.DataFrame:
    """One column of caps. The table's notes come with the exports, which are always read."""
    header = Table(source, [*_CAP_KEYS, cap]).header
    if "time" in header and not {"day", "date", "hour"} & set(header):
        by_time = _capacity_by_time(source, cap, hours, aggregators, day, time_zone)
        if by_time is not None:
            return by_time
    columns = {
        "hour": _COUNT,
        "aggregator": Column("text", among=aggregators, unknown="is none of the aggregators"),
        cap: _CAPS[cap],
    }

    def check(table: pd.DataFrame, faults: Faults) -> None:
        if table[list(table.columns.intersection(["hour", "aggregator"]))].isna().any(axis=None):
            return
        wanted = _as_numbered(hours, table)
        if "hour" in table:
            first = int(table["hour"].max() == HOURS)
            known = [*wanted, *range(first, first + HOURS)]
            faults.flag(table["hour"][~table["hour"].isin(known)], "fits neither 0-23 nor 1-24")
        for name in aggregators or table["aggregator"].unique():
            own = table[table["aggregator"] == name]
            gaps = np.setdiff1d(wanted, own.get("hour", wanted))
            if own.empty or len(gaps):
                which = f"hour {', '.join(map(str, gaps))} and " if len(own) else ""
                faults.note(f"no row is for {which}aggregator {name}")

    table = _read(source, columns, "hour", day, sites_id, check, noted=cap == _EXPORT)
    table = table.fillna({cap: 0.0})
    names = list(aggregators or table["aggregator"].unique())
    if "hour" not in table:
        caps = table.set_index("aggregator")[cap][names]
        return pd.DataFrame(np.tile(caps, (len(hours), 1)), columns=names)
    by_hour = table.pivot(index="hour", columns="aggregator", values=cap)
    return by_hour.loc[_as_numbered(hours, table), names].reset_index(drop=True)


def _capacity_by_time(
    source: Source,
    cap: str,
    hours: Ints,
    aggregators: Sequence[str] | None,
    day: str | None,
    time_zone: str | None,
) -> pd.DataFrame | None:
    """Each period's lowest cap; or None if all rows are of one time, and so hold all day."""
    columns = {
        "time": Column("time"),
        "aggregator": Column("text", among=aggregators, unknown="is none of the aggregators"),
        cap: _CAPS[cap],
    }
    table, name = read_table(source, columns, others="ignore").fillna({cap: 0.0}), label(source)
    times, noted = table["time"], cap == _EXPORT
    if time_zone:
        times = on_clock(times, time_zone).dt.strftime("%Y-%m-%d %H:%M")
    if times.nunique() == 1:
        print_notes([f"{name}: has only one time, so its caps are taken to hold all day"] * noted)
        return None
    if len(times.iloc[0]) > CLOCK_CHARACTERS and noted:
        offset = times.iloc[0][CLOCK_CHARACTERS:]
        note = (
            f"its clock, at UTC{offset}, is taken for the market's; if that differs, convert 'time'"
        )
        print_notes([f"{name}: {note}"])
    days_on = np.append(0, np.diff(hours) < 0).cumsum()
    if day is None and times.str[:10].nunique() > days_on[-1] + 1:
        raise InputError(f"{name}: column 'time': holds several days, but the case has no date")
    starts = pd.Timestamp(day or times.min()[:10]) + pd.to_timedelta(days_on * HOURS + hours, "h")
    wanted = starts.strftime("%Y-%m-%d %H")
    lowest = table.groupby([times.str[:13], "aggregator"])[cap].min().unstack()
    caps = lowest.reindex(index=wanted, columns=list(aggregators or table["aggregator"].unique()))
    if (gaps := caps.isna()).any(axis=None):
        raise InputError(
            f"{name}: no row is for {some(wanted[gaps.any(axis=1)] + ':00', 3)} and aggregator "
            f"{some(caps.columns[gaps.any()], 3)}; it runs from {times.min()} to {times.max()}"
        )
    return caps.reset_index(drop=True).rename_axis(columns=None)


def _as_numbered(hours: Ints, table: pd.DataFrame) -> Ints:
    """The table's `hour` for each period."""
    given = np.unique(table.get("hour", 0))
    hourly = len(hours) >= HOURS - 1 and np.count_nonzero(np.diff(hours) == 0) <= 1
    if hourly and given[0] <= 1 and np.array_equal(given, given[0] + np.arange(len(hours))):
        return given.astype(int)
    return hours + int(given[-1] == HOURS)


def _read(
    source: Source,
    columns: Mapping[str, Column],
    optional: str,
    day: str | None,
    system_id: str,
    check: Callable[[pd.DataFrame, Faults], None],
    noted: bool = True,
) -> pd.DataFrame:
    """The day's rows. The last of the `columns` is the value, and the others are its key."""
    file = Table(source, ["day", "date", *columns, "out_of_range", "system_id"])
    dated = [name for name in file.header if name in ("day", "date")][:1]
    keyed = {**dict.fromkeys(dated, Column("date")), **columns}
    if optional not in file.header:
        del keyed[optional]
        for name in file.header:
            if optional in name.lower() or suggestion(name.lower(), [optional]):
                file.faults.note(
                    f"header: column '{name}' is not known; did you mean '{optional}'?"
                )
    extras = {"out_of_range": Column("yes/no", False), "system_id": Column("text", False)}

    def of_day(table: pd.DataFrame) -> pd.DataFrame:
        return table[table[dated[0]] == day] if day and dated else table

    def check_all(table: pd.DataFrame, faults: Faults) -> None:
        for other in table["system_id"].dropna().unique():
            if not other.endswith(system_id):
                raise InputError(
                    f"{label(source)}: was predicted for another system ({other}) than this one "
                    f"({system_id})"
                )
        if not day and dated and table[dated[0]].nunique() > 1:
            faults.note(f"column '{dated[0]}': holds several days, but the case has no date")
        elif of_day(table).empty and not faults:
            faults.note(f"column '{dated[0]}': no row is for {day}")
        elif len(of_day(table)):
            check(of_day(table), faults)

    key = list(keyed)[:-1]
    table = of_day(file.read({**keyed, **extras}, key=key, others="ignore", check=check_all))
    if noted and (outside := int(table["out_of_range"].sum())):
        print_notes(
            [f"{label(source)}: {outside:,} of {len(table):,} rows are outside the training range"]
        )
    return table
