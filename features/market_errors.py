"""The errors of a simulated market's own forecasts, as series that a requirement can learn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from heapq import merge
from itertools import repeat

import numpy as np
import pandas as pd

from features.error_series import DAY, SIGNS, ErrorSeries, Record, of_the_day
from optimization.arrays import Bools, Floats, Ints
from optimization.grid.history import STEPS, History
from optimization.grid.sites import net_load_sign, site_capacity_mw, within_sites
from optimization.grid.system import System
from optimization.simulation.timing import STEP_MINUTES, Timing
from optimization.simulation.world import HistoryWorld

BIAS_DAYS = 21
_ACTIVITY_MINUTES = {"15min": 15, "1h": 60, "4h": 240}


@dataclass(frozen=True, eq=False)
class MarketErrors:
    """A series for each zone, with `rows_a_run` rows for every run from the `first`.

    A daily market has a row for each binding interval, and its errors are those that are left once
    `bias_mw`, by row and site, is added to the forecast. A real-time market has one row, for its
    first binding interval.
    """

    first: int
    rows_a_run: int
    zones: list[ErrorSeries]
    bias_mw: Floats | None = None

    def rows_for(self, days: Sequence[int], timing: Timing) -> Ints:
        """The rows of every run that is made in, or settles a part of, any of these days."""
        run = self.first + np.arange(len(self.zones[0].known)) // self.rows_a_run
        begins = run * timing.every_minutes
        made, settled = (begins + timing.issued(0)) // DAY, begins // DAY
        return np.flatnonzero(np.isin(made, days) | np.isin(settled, days))


def market_errors(
    world: HistoryWorld,
    timings: Mapping[str, Timing],
    days: range,
    zones: Sequence[Sequence[str]] = (),
) -> dict[str, MarketErrors]:
    """By market, the errors of the runs for these days and the next.

    Only real-time markets have zones. Daily errors are few, so theirs begin with the history.
    """
    runs, replays, sites = {}, dict[str, np.ndarray](), world.history.actual_mw.shape[1]
    for name, timing in timings.items():
        a_day, first = round(DAY / timing.every_minutes), 0 if timing.is_daily else days.start
        runs[name] = range(first * a_day, days.stop * a_day + timing.first_binding + 1)
        shape = len(runs[name]), 2, timing.binding if timing.is_daily else 1, sites
        replays[name] = np.empty(shape, np.float32)
    # In order of time, so that the world makes each day's forecasts once for all markets.
    order = (
        zip(map(e.issued, runs[name]), repeat(name), runs[name]) for name, e in timings.items()
    )
    for _, name, run in merge(*order):
        own, first = replays[name], timings[name].first_binding
        intervals = slice(first, first + own.shape[2])
        own[run - runs[name].start] = world.forecast_mw(timings[name], run, intervals)
    return {
        name: _errors(
            world, timing, runs[name], replays.pop(name), () if timing.is_daily else zones
        )
        for name, timing in timings.items()
    }


def _errors(
    world: HistoryWorld, timing: Timing, runs: range, replay: Floats, zones: Sequence[Sequence[str]]
) -> MarketErrors:
    """The `replay` is by run, forecast and actual, interval and site."""
    history, system, width = world.history, world.history.system, replay.shape[2]
    forecast, actual, a_day = replay[:, 0], replay[:, 1], round(DAY / timing.every_minutes)
    intervals = slice(timing.first_binding, timing.first_binding + width)
    ends = np.concatenate([timing.starts(run)[intervals] for run in runs]) + timing.minutes
    issued = np.repeat([timing.issued(run) - timing.forecast_age_minutes for run in runs], width)
    known, issued = ends.round().astype(np.int64), issued.round().astype(np.int64)
    is_measured = (known <= world.measured_until) & ~history.is_gap((known - 1) // DAY)
    bias, is_measured = None, is_measured.reshape(-1, width, 1)
    actual = actual if is_measured.all() else np.where(is_measured, actual, np.nan)
    if timing.is_daily:
        bias = _bias_mw(system, forecast, actual, known <= issued + DAY)
        forecast = forecast + bias
    forecast, actual = (each.reshape(len(known), -1) for each in (forecast, actual))

    site_bus = np.concatenate([np.arange(len(system.buses)), system.renewable_bus])
    insides = [np.isin(site_bus, system.bus_numbers(tuple(zone))) for zone in zones]
    clock = pd.Timestamp(world.origin) + pd.to_timedelta(ends - timing.minutes, "min")
    steps = slice(runs.start // a_day * STEPS, runs.stop // a_day * STEPS)
    if world.measured_until < STEP_MINUTES * steps.stop:
        steps = slice(steps.start, max(int(world.measured_until // STEP_MINUTES), steps.start))
    measured = history.actual_mw[steps]
    measured_by = STEP_MINUTES * (steps.start + 1 + np.arange(len(measured)))
    series = []
    for inside in [np.ones(len(site_bus), dtype=bool), *insides]:
        parts = _part_weights(system, inside)
        totals = {part: forecast @ weights for part, weights in parts.items()}
        more: dict[str, Floats] = {}
        for part, weights in parts.items():
            if timing.is_daily:
                more |= of_the_day(part, totals[part], issued, timing.minutes)
            if part != "load":
                more |= _of_plants(history, part, weights > 0, forecast, issued, steps)
        series.append(
            ErrorSeries(
                clock=pd.DatetimeIndex(clock),
                issued=issued,
                known=known,
                forecast_mw=totals,
                error_mw={part: actual @ weights - totals[part] for part, weights in parts.items()},
                actual_mw={part: Record(measured_by, measured @ e) for part, e in parts.items()},
                more=more,
            )
        )
    return MarketErrors(
        runs.start, width, series, None if bias is None else bias.reshape(forecast.shape)
    )


def _part_weights(system: System, inside: Bools) -> dict[str, Floats]:
    """What each site adds to each part that the zone has. Other must-take plants lessen load."""
    parts = ["load"] * len(system.buses)
    for plant in system.renewables:
        fuel = plant.fuel.lower()
        if "solar" in fuel or "pv" in fuel:
            parts.append("solar")
        else:
            parts.append("wind" if "wind" in fuel or not plant.must_take else "load")
    chosen = {part: (np.array(parts) == part) & inside for part in SIGNS}
    return {
        part: sites * SIGNS[part] * net_load_sign(system)
        for part, sites in chosen.items()
        if sites.any() or part == "load"
    }


def _bias_mw(system: System, forecast: Floats, actual: Floats, by_next_issue: Bools) -> Floats:
    """By day, interval and site: the mean error at that time on the last days that are known.

    A plant's forecast stays within its capacity, and one that is idle stays so.
    """
    errors = pd.DataFrame((actual - forecast).reshape(len(actual), -1), dtype=float)
    recent = errors.rolling(BIAS_DAYS, min_periods=0)
    mean = recent.sum() / recent.count().clip(lower=7)
    newer, older = (mean.shift(n, fill_value=0).to_numpy().reshape(actual.shape) for n in (1, 2))
    bias = np.where(by_next_issue.reshape(len(actual), -1, 1), newer, older)
    adjusted = within_sites(system, forecast + bias * (forecast != 0), forecast)
    return np.asarray(adjusted - forecast)


def _of_plants(
    history: History, part: str, plants: Bools, forecast: Floats, issued: Ints, steps: slice
) -> dict[str, Floats]:
    """Output changes most between idle and full, and where single plants have lately moved."""
    mw, capacity = forecast[:, plants], site_capacity_mw(history.system)[plants].clip(min=1e-9)
    columns = {f"{part}_level_part_loaded_mw": np.linalg.norm(mw * (1 - mw / capacity), axis=1)}
    measured = history.actual_mw[steps][:, plants]
    moves = np.linalg.norm(np.diff(measured, axis=0), axis=1)
    record = Record(STEP_MINUTES * (steps.start + 2 + np.arange(len(moves))), moves)
    for name, minutes in _ACTIVITY_MINUTES.items():
        columns[f"{part}_moves_by_plant_{name}_mw"] = record.mean(issued, minutes)
    return columns
