"""A user's table of forecasts and actuals, as the errors that a requirement learns from."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from features.error_series import DAY, SIGNS, ErrorSeries, Record, of_the_day
from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from optimization.grid.products import UpAndDown
from pipeline.inputs.clock import check_time_zone
from pipeline.inputs.faults import Faults, Source, label, some, suggestion
from pipeline.inputs.series.exports import PLAIN
from pipeline.inputs.series.pieces import Piece
from pipeline.inputs.series.placing import Clock
from pipeline.inputs.series.reader import SeriesReader
from pipeline.inputs.tables import Column

_KINDS = ("forecast", "actual", "error")
_NAMES = [f"{part}_{kind}" for part in SIGNS for kind in _KINDS]
_QUANTILE = re.compile(r"(.+)_p(\d\d?(?:\.\d+)?)", re.IGNORECASE)
_MW = Column(required=False, low=-1e7, high=1e7)
_ROUNDING_MW, _FIRST_ROWS = 1.5, 100


@dataclass(frozen=True, kw_only=True, eq=False)
class SeriesTable:
    """The rows of a table in order of time, and the `series` that has each time once.

    Parameters
    ----------
    time
        Each row's start; in UTC if the table gives offsets.
    place
        Each row's place in the series. The hour that a clock repeats has that of its first pass.
    net_error_mw
        Each row's own.
    own_bands
        By name, the up and down MW of the table's own quantiles, if any have the right coverage.
    """

    series: ErrorSeries
    time: pd.Series
    place: Ints
    net_error_mw: Floats
    own_bands: dict[str, UpAndDown]
    notes: list[str]


def read_error_series(
    source: Source,
    lead_minutes: int,
    coverage: float,
    *,
    daily_forecasts: bool = False,
    time_zone: str | None = None,
) -> SeriesTable:
    """Series of load, wind or solar: either a forecast and an actual, or an error.

    With `daily_forecasts`, a row knows all the forecasts of its day on the clock, which is that of
    the `time_zone` if there is one.
    """
    reader = SeriesReader(source, [*SIGNS, *(f"{part}_error" for part in SIGNS)])
    found = _found(reader)
    used = {part: names for part in SIGNS if (names := _columns_of(part, list(found)))}
    if not used:
        left = [e for e in reader.unused(()) if e not in _NAMES]
        near = next(filter(None, (suggestion(e, _NAMES) for e in left)), "")
        raise InputError(
            f"{label(source)}: header: expected, for load, wind or solar, either <name>_forecast "
            f"and <name>_actual, or <name>_error{near or f'; found {some(found)}' * bool(found)}"
        )
    pairs, notes = _own_quantiles(list(found), coverage, used)
    read = [name for names in (*used.values(), *pairs.values()) for name in names]
    left = reader.unused({piece for name in read for piece in found[name]})
    if left := [e for e in left if not _QUANTILE.fullmatch(e)]:
        notes.append(
            f"Not used: {some(left, 20)}. Each of load, wind and solar needs "
            "both its forecast and its actual, or else its error."
        )
    zone = check_time_zone(time_zone) if time_zone else None
    rows = reader.read(
        {name: (found[name], _MW) for name in read},
        Clock(time_zone=zone, whole_days=False, zone_setting="give --time-zone"),
    )
    notes += [f"{note[0].upper()}{note[1:]}." for note in rows.notes]
    times, table = rows.times, pd.DataFrame(rows.values, rows.times.rows)
    _check(table, reader.faults)
    reader.faults.raise_any()

    if blank := [name for names in used.values() for name in names if table[name].isna().all()]:
        raise InputError(f"{label(source)}: column '{blank[0]}' is blank in every row")
    order = np.lexsort((times.again, times.instants))
    table, minutes = table.iloc[order], times.instants[order]
    clock = pd.to_datetime(times.clock[order], unit="m").as_unit("us")
    known, first, place = np.unique(minutes, return_index=True, return_inverse=True)
    forecast, error = {}, {}
    for part in used:
        given = {
            kind: table[f"{part}_{kind}"].to_numpy(float)
            for kind in _KINDS
            if f"{part}_{kind}" in read
        }
        error[part] = given["actual"] - given["forecast"] if "actual" in given else given["error"]
        if "forecast" in given:
            forecast[part] = given["forecast"]
    net = np.sum([SIGNS[part] * mw for part, mw in error.items()], axis=0)
    if gaps := int(np.isnan(net).sum()):
        notes.append(f"{gaps:,} rows have a blank, and are neither learned from nor scored.")
    has_offsets = times.east is not None
    part = next(iter(used))
    series = ErrorSeries(
        clock=clock[first],
        issued=known - lead_minutes,
        known=known,
        forecast_mw={part: mw[first] for part, mw in forecast.items()},
        error_mw={part: mw[first] for part, mw in error.items()},
        actual_mw={e: Record(known, (mw + error[e])[first]) for e, mw in forecast.items()},
    )
    if daily_forecasts:
        day, step = series.clock.normalize().asi8, DAY / series.rows_a_day(_FIRST_ROWS)
        more = (of_the_day(e, mw, day, step) for e, mw in series.held_forecast_mw.items())
        series = replace(series, more={name: mw for own in more for name, mw in own.items()})
    return SeriesTable(
        series=series,
        time=pd.Series(pd.to_datetime(minutes, unit="m", utc=has_offsets).as_unit("us")),
        place=place,
        net_error_mw=net,
        own_bands={
            name: _band(SIGNS[part] * (table[names].to_numpy(float) - forecast[part][:, None]))
            for name, names in pairs.items()
        },
        notes=notes,
    )


def _found(reader: SeriesReader) -> dict[str, list[Piece]]:
    """By names such as `load_actual`. In an export, what is not called a forecast is an actual."""
    found = {}
    for role in ("forecast", "actual"):
        for part, pieces in reader.find(SIGNS, role).items():
            if pieces[0].meaning.role or (role == "actual" and reader.export is not PLAIN):
                found[f"{part}_{role}"] = pieces
    names = {each.meaning.name for each in reader.pieces}
    return found | reader.find({e for e in names if e in _NAMES or _QUANTILE.fullmatch(e)}, None)


def _columns_of(part: str, header: list[str]) -> list[str]:
    """An actual is of use only beside its forecast."""
    forecast, actual, error = (f"{part}_{kind}" for kind in _KINDS)
    if forecast in header and (actual in header or error in header):
        return [name for name in (forecast, actual, error) if name in header]
    return [error] * (error in header)


def _own_quantiles(
    header: list[str], coverage: float, used: dict[str, list[str]]
) -> tuple[dict[str, list[str]], list[str]]:
    """By name, a pair of columns such as `elia_p10` and `elia_p90`; and notes on any other."""
    found: dict[str, dict[float, str]] = {}
    for match in filter(None, map(_QUANTILE.fullmatch, header)):
        found.setdefault(match[1], {})[round(float(match[2]), 6)] = match[0]
    wanted = [round(50 + way * 50 * coverage, 6) for way in (-1, 1)]
    is_one = len(used) == 1 and next(iter(used.values()))[0].endswith("_forecast")
    pairs = {
        name: [own[level] for level in wanted]
        for name, own in found.items()
        if is_one and own.keys() >= {*wanted}
    }
    notes = [
        f"{', '.join(own.values())}: not compared. That takes a table of one series with its "
        f"forecast, and the quantiles of this coverage: p{wanted[0]:g} and p{wanted[1]:g}."
        for name, own in found.items()
        if name not in pairs
    ]
    return pairs, notes


def _band(edges_mw: Floats) -> UpAndDown:
    return edges_mw.max(axis=1), -edges_mw.min(axis=1)


def _check(table: pd.DataFrame, faults: Faults) -> None:
    for part in SIGNS:
        names = [f"{part}_{kind}" for kind in _KINDS]
        if all(name in table for name in names):
            forecast, actual, error = (table[name] for name in names)
            off = (actual - forecast - error).abs() > _ROUNDING_MW
            faults.flag(error[off], f"is not {names[1]} less {names[0]}")
