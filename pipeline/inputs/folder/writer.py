"""A case, a history or dated series of any format as the folder's tables and settings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ruamel.yaml import YAML

from optimization.arrays import Floats
from optimization.grid.case import Case, State
from optimization.grid.history import History
from optimization.grid.operations import Reserve
from optimization.grid.system import System
from pipeline.inputs import case_series
from pipeline.inputs.dated import INITIAL_STATUS, DatedCase
from pipeline.inputs.demand_bids import demand_bid_table
from pipeline.inputs.folder import layout, one_market, products
from pipeline.inputs.folder.contents import BUSES, OUTAGES
from pipeline.inputs.folder.equipment import BUS_COLUMNS
from pipeline.inputs.folder.settings import SETTINGS
from pipeline.inputs.folder.system_tables import (
    Tables,
    elements_table,
    product_tables,
    system_tables,
    table_of,
)
from pipeline.inputs.operations import FORECASTS, forecast_rows, outage_table
from pipeline.inputs.tables import Column, read_table
from pipeline.inputs.traces import PERIODS, Run, Trace
from pipeline.inputs.unit_terms import UNIT_TERMS
from pipeline.storage import FORMAT_VERSION, write_csv, write_table

_MOST_CSV_CELLS = 2_000_000
_FOR_EVER_H = 1e6


@dataclass(frozen=True)
class Written:
    """What a folder is to hold. A table with no rows, and a setting of None, is left out."""

    tables: Tables
    settings: Mapping[str, Any]

    @property
    def files(self) -> dict[str, pd.DataFrame]:
        """The tables by their files. One that is too large for a spreadsheet is Parquet."""
        return {_file(name, table): table for name, table in self.tables.items() if len(table)}

    def write(self, folder: Path) -> None:
        """Into a folder that exists."""
        for name, table in self.files.items():
            if name.endswith(".csv"):
                write_csv([table], folder / name)
            else:
                write_table(table, folder / name)
        given = {name: value for name, value in self.settings.items() if value is not None}
        yaml = YAML()
        yaml.width = 4096
        yaml.dump({"format_version": FORMAT_VERSION, **given}, folder / SETTINGS)


def _file(name: str, table: pd.DataFrame) -> str:
    return name + (".csv" if table.size <= _MOST_CSV_CELLS else ".parquet")


def of_case(case: Case) -> Written:
    """One market, with numbered periods."""
    system, is_fixed = case.system, (case.demand_mw == case.demand_mw[0]).all(axis=0)
    series = _sites(system, case.demand_mw, case.available_mw, ~is_fixed)
    series |= dict(_series_of(case))
    is_bare = case.periods == 1 and not series
    buses = pd.DataFrame({"load_mw" if is_bare else "fixed_mw": case.demand_mw[0] * is_fixed})
    buses = buses.set_axis(pd.Index(system.buses, name="bus")).assign(zone=np.nan)
    weights = (
        {"constraint": each.name, "unit": name}
        | {
            kind: own[name]
            for kind in layout.CONSTRAINTS.apart
            if name in (own := getattr(each, kind))
        }
        for each in case.constraints
        for name in dict.fromkeys((*each.output, *each.status))
    )
    tables = {
        BUSES: _bus_table(buses),
        **system_tables(system, {}, case.initial),
        **product_tables(((Reserve(product=e), True) for e in case.products), buses),
        one_market.WEIGHTS: table_of(weights, one_market.WEIGHT_COLUMNS),
        one_market.DEMAND_BIDS: demand_bid_table(case),
    }
    for name, kind in one_market.LAYOUTS.items():
        tables |= elements_table(kind, getattr(case, name))
    if not is_bare:
        tables["day_ahead"] = _series_table({"period": np.arange(case.periods)}, series)
    settings = {
        "period_minutes": None if case.period_hours == 1 else float(60 * case.period_hours),
        "lost_load_usd_per_mwh": _number(case.lost_load_usd_per_mwh),
        "allows_surplus": None if case.allows_surplus else False,
    }
    return Written(tables, settings)


def _series_of(case: Case) -> Iterator[tuple[str, Floats]]:
    """All but loads and plants, as far as the other tables do not say it."""
    system = case.system
    yield from case_series.term_series(case)
    if case.terms.new_day is not None:
        yield case_series.NEW_DAY, case.terms.new_day.astype(float)
    for name, kind in one_market.LAYOUTS.items():
        yield from (e for element in getattr(case, name) for e in kind.changing(element).items())
    for each in case.products:
        yield from layout.PRODUCTS.changing(each).items()
        steps = zip(products.step_keys(each), each.steps, strict=True)
        yield from ((key, np.asarray(mw)) for key, (mw, _) in steps if layout.constant(mw) is None)
        if each.floor_mw is not None:
            yield from zip(products.floor_keys(each, system), each.floor_mw.T, strict=True)
    by_battery = dict(vars(case.battery_terms)) if case.battery_terms else {}
    if (case.target_mwh != case.initial_mwh).any():
        by_battery[one_market.TARGET] = case.target_mwh
    usual = one_market.usual_terms(system)
    for name, values in by_battery.items():
        for at, battery in enumerate(system.batteries):
            if name not in usual or name == "one_way" or (values[:, at] != usual[name][at]).any():
                yield f"{battery.name}:{name}", values[:, at].astype(float)


def of_history(history: History) -> Written:
    """Its days but the gaps, with a series for each bus that has any load."""
    system, count = history.system, len(history.system.buses)
    loaded = np.flatnonzero(history.day_ahead_mw.any(axis=0) | history.actual_mw.any(axis=0))
    is_loaded = np.isin(np.arange(count), [0, *loaded])
    tables = {
        BUSES: pd.DataFrame({"bus": system.buses}),
        **system_tables(system, {}, has_offers=True),
    }
    for name, values, minutes in (
        ("day_ahead", history.day_ahead_mw, history.day_ahead_minutes),
        ("real_time", history.actual_mw[:: history.actual_minutes // 5], history.actual_minutes),
    ):
        times = pd.date_range(history.first_day, periods=len(values), freq=f"{minutes}min")
        series = _sites(system, values[:, :count], values[:, count:], is_loaded)
        table = _series_table({"time": times.strftime("%Y-%m-%d %H:%M")}, series)
        tables[name] = table[~history.is_gap(np.arange(len(values)) * history.days // len(values))]
    return Written(tables, {"time_zone": history.time_zone})


def of_dated(case: DatedCase) -> Written:
    """Every whole day of its series, in the periods that they have."""
    system, own = case.system, case.products()
    known = case_series.spellings(system, case.buses)
    headers = {
        key: trace.name if known.get(trace.name) == key else key
        for key, trace in case.traces("DAY_AHEAD").items()
    }
    tables = {
        BUSES: _bus_table(case.buses),
        **system_tables(system, case.fuel_use, case.initial, has_offers=case.has_offers),
        **product_tables(((each.reserve, each.in_clear) for each in own), case.buses),
        OUTAGES: _with_times(outage_table(case.outages)),
        INITIAL_STATUS: _status_table(system, None if case.initial else case.initial_state()),
    }
    if case.unit_terms is not None:
        tables[UNIT_TERMS] = _with_times(case.unit_terms.dropna(axis=1, how="all"))
    if path := case.table(FORECASTS):
        names = {e.name: headers[key] for key, e in case.site_traces("DAY_AHEAD").items()}
        tables[FORECASTS] = (
            forecast_rows(path, case).dropna(axis=1, how="all").rename(columns=names)
        )
    settings: dict[str, Any] = {
        "time_zone": case.time_zone,
        "lost_load_usd_per_mwh": _number(case.lost_load_usd_per_mwh),
        "assumptions": list(case.assumptions) or None,
    }
    tables |= {name: _cells(path) for name, path in case.market_tables().items()}
    for run in list(PERIODS)[: 1 + case.has_actuals()]:
        traces = {headers.get(key, key): trace for key, trace in case.traces(run).items()}
        traces |= {
            products.need_key(e.reserve.product): e.needs[run] for e in own if run in e.needs
        }
        tables |= (parts := _dated_tables(run, traces))
        if len(parts) > 1:
            settings[run.lower()] = [_file(*each) for each in parts.items()]
    return Written(tables, settings)


def _cells(path: Path) -> pd.DataFrame:
    """A table as it is."""
    return read_table(path, {}, others=Column("any", required=False), may_be_empty=True)


def _dated_tables(run: Run, traces: Mapping[str, Trace]) -> Tables:
    """One table for each set of traces that have the same rows."""
    layouts: dict[int, tuple[tuple[str, ...], np.ndarray]] = {}
    groups: dict[tuple[str, ...], dict[str, Floats]] = {}
    for header, trace in traces.items():
        if id(calendar := trace.calendar) not in layouts:
            times = tuple(time for date in calendar.dates for time in calendar.times(date))
            rows = np.concatenate([calendar.day(date)[0] for date in calendar.dates])
            layouts[id(calendar)] = times, rows
        times, rows = layouts[id(calendar)]
        groups.setdefault(times, {})[header] = trace.values[rows]
    return {
        run.lower() + f"_{number + 1}" * bool(number): _series_table({"time": times}, series)
        for number, (times, series) in enumerate(groups.items())
    }


def _sites(system: System, demand: Floats, available: Floats, buses: Any) -> dict[str, Floats]:
    loads = {
        f"{case_series.LOAD}:{system.buses[at]}": demand[:, at] for at in np.flatnonzero(buses)
    }
    return loads | {each.name: available[:, at] for at, each in enumerate(system.renewables)}


def _series_table(when: Mapping[str, Any], series: Mapping[str, Floats]) -> pd.DataFrame:
    """No limit is a blank."""
    return pd.DataFrame(
        {**when, **{k: np.where(np.isinf(e), np.nan, e) for k, e in series.items()}}
    )


def _bus_table(buses: pd.DataFrame) -> pd.DataFrame:
    said = [
        name
        for name in list(BUS_COLUMNS)[1:]
        if name in buses and (buses[name].notna() & buses[name].ne(0)).any()
    ]
    return buses[said].rename_axis("bus").reset_index()


def _with_times(table: pd.DataFrame) -> pd.DataFrame:
    times = [name for name in ("start", "end") if name in table]
    return table.assign(**{name: table[name].dt.strftime("%Y-%m-%d %H:%M") for name in times})


def _status_table(system: System, state: State | None) -> pd.DataFrame:
    if state is None:
        return pd.DataFrame()
    hours = np.where(state.on, 1, -1) * np.minimum(state.hours_in_state, _FOR_EVER_H)
    return pd.DataFrame([hours, state.power_mw], columns=system.fleet.names)


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)
