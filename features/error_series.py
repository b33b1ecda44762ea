"""Forecasts of net load with their errors, and what was known of each when it was issued."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from optimization.arrays import Floats, Ints

SIGNS = {"load": 1, "wind": -1, "solar": -1}
"""The parts of net load, and what a MW of each adds to it."""

DAY = 24 * 60

_SPANS = {"15min": 15, "1h": 60, "4h": 240, "1d": DAY, "7d": 7 * DAY, "30d": 30 * DAY}
_SAME_TIME_DAYS = (1, 3, 7, 28)
_SAME_WEEKDAY_WEEKS = 4
_LEAST_MW, _LEAST_SHARE = 1e-3, 0.01


@dataclass(frozen=True, eq=False)
class Record:
    """Values in order of the minute from which each is known. Those that are NaN are left out."""

    known: Ints
    values: Floats

    @cached_property
    def _kept(self) -> tuple[Ints, Floats, Floats]:
        there = ~np.isnan(self.values)
        values = np.append(0.0, self.values[there])
        return self.known[there], values, values.cumsum()

    def last(self, minutes: Ints) -> Floats:
        """The latest value at each of these minutes; before the first, zero."""
        known, values, _ = self._kept
        return values[known.searchsorted(minutes, "right")]

    def mean(self, minutes: Ints, span: int) -> Floats:
        """The mean of the `span` up to each minute; where that has no value, the latest."""
        known, values, sums = self._kept
        first, end = (known.searchsorted(at, "right") for at in (minutes - span, minutes))
        return np.where(
            end > first, (sums[end] - sums[first]) / (end - first).clip(min=1), values[end]
        )

    def sizes(self) -> "Record":
        """The values without their signs."""
        return Record(self.known, np.abs(self.values))

    def moves(self) -> "Record":
        """The size of each change."""
        return Record(self.known, np.abs(np.diff(self.values, prepend=np.nan)))


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorSeries:
    """One row for each forecast, in order of time. Minutes count from any one midnight.

    Parameters
    ----------
    clock
        The local time that the row is for.
    issued, known
        The minute at which the forecast was made, and that from which its error is known.
    forecast_mw, error_mw
        By part of net load: the forecast, where there is one, and the actual less the forecast.
        Both are NaN in a gap.
    actual_mw
        By part, the measurements, where there are any.
    more
        Further features, each known at the issue.
    """

    clock: pd.DatetimeIndex
    issued: Ints
    known: Ints
    forecast_mw: Mapping[str, Floats]
    error_mw: Mapping[str, Floats]
    actual_mw: Mapping[str, Record]
    more: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def net_error_mw(self) -> Floats:
        """How much higher net load was than forecast."""
        return np.asarray(sum(SIGNS[part] * mw for part, mw in self.error_mw.items()))

    @cached_property
    def held_forecast_mw(self) -> dict[str, Floats]:
        """The forecasts, with the last one held through each gap."""
        return {
            part: Record(self.known, mw).last(self.known) for part, mw in self.forecast_mw.items()
        }

    @cached_property
    def day(self) -> Ints:
        """The day of each issue. Whatever is refitted is so as such a day begins."""
        return self.issued // DAY

    @cached_property
    def hour(self) -> Ints:
        """The hour of the day that each row is for."""
        return np.asarray(self.clock.hour)

    @property
    def is_long_lead(self) -> bool:
        """Whether forecasts are made half a day or more ahead."""
        return bool(self.known[0] - self.issued[0] >= DAY // 2)

    def rows_a_day(self, row: int) -> float:
        """How many rows a day has, judged by those up to this one."""
        steps = np.diff(self.known[: max(row, 2)])
        return DAY / float(np.median(steps)) if len(steps) else 1.0

    def known_by(self, day: int, days: int | None = None) -> Ints:
        """The rows whose error is known as a day begins; with `days`, only from so many before."""
        first = 0 if days is None else self.known.searchsorted((day - days) * DAY, "right")
        rows = np.arange(first, self.known.searchsorted(day * DAY, "right"))
        return rows[~np.isnan(self.net_error_mw[rows])]

    @cached_property
    def features(self) -> pd.DataFrame:
        """What each row's issue knew. Only `more` can hold a later row's forecast.

        A name with `size`, `moves` or `level` tells of the error's spread, and not of its sign.
        """
        net, hour = Record(self.known, self.net_error_mw), self.clock.hour + self.clock.minute / 60
        columns: dict[str, Floats] = {
            "hour": np.asarray(hour),
            "minute": np.asarray(self.clock.minute),
            "weekday": np.asarray(self.clock.day_of_week),
            "lead_minutes": self.known - self.issued,
            "net_size_30d_mw": net.sizes().mean(self.issued, _SPANS["30d"]),
            **self._recent("net", net),
            **self._same_time("net_size", net.sizes(), _SAME_TIME_DAYS[1:]),
            **self.more,
        }
        for part, mw in self.error_mw.items():
            error = Record(self.known, mw)
            columns |= self._same_time(f"{part}_error", error, _SAME_TIME_DAYS)
            if len(self.error_mw) > 1:
                columns |= self._recent(part, error)
            if part == "load":
                weeks = self._earlier(7 * DAY, _SAME_WEEKDAY_WEEKS)
                columns["load_error_same_weekday_mw"] = np.mean([*map(error.last, weeks)], axis=0)
        for part in self.forecast_mw:
            columns |= self._levels(part)
            if self.is_long_lead:
                columns |= self._how_unusual(part)
        return pd.DataFrame({name: each.astype(np.float32) for name, each in columns.items()})

    def _recent(self, name: str, error: Record) -> dict[str, Floats]:
        sizes, columns = error.sizes(), {f"{name}_error_last_mw": error.last(self.issued)}
        for span in ("1h", "4h", "1d", "7d", "30d"):
            columns[f"{name}_error_{span}_mw"] = error.mean(self.issued, _SPANS[span])
        for span in ("1h", "4h", "1d", "7d"):
            columns[f"{name}_size_{span}_mw"] = sizes.mean(self.issued, _SPANS[span])
        return columns

    def _earlier(self, period: int, count: int) -> list[Ints]:
        """The latest minutes that lie whole periods before each row, and are known at its issue."""
        back = -((self.issued - self.known) // period)
        return [self.known - period * (np.maximum(back, 1) + more) for more in range(count)]

    def _same_time(self, name: str, record: Record, counts: tuple[int, ...]) -> dict[str, Floats]:
        total, columns = np.zeros(len(self.known)), {}
        for count, minutes in enumerate(self._earlier(DAY, max(counts)), 1):
            total += record.last(minutes)
            if count in counts:
                columns[f"{name}_same_time_{count}d_mw"] = total / count
        return columns

    def _levels(self, part: str) -> dict[str, Floats]:
        """The forecast beside its own past, and beside what was measured last."""
        now = self.held_forecast_mw[part]
        forecast, actual = Record(self.known, now), self.actual_mw[part]
        last, moves = actual.last(self.issued), actual.moves()
        (usual,) = self._same_time(part, forecast, (7,)).values()
        top = np.maximum.accumulate(np.abs(now)).clip(min=_LEAST_MW)
        columns = {
            f"{part}_level_mw": now,
            f"{part}_level_share": now / top,
            f"{part}_above_usual_mw": now - usual,
            f"{part}_above_last_mw": now - last,
            f"{part}_above_day_mw": now - forecast.mean(self.known, DAY),
        }
        error = self.error_mw[part]
        weight = Record(self.known, np.abs(now) + 0 * error)
        for span in ("7d", "30d"):
            share = now / weight.mean(self.issued, _SPANS[span]).clip(min=_LEAST_SHARE * top)
            for name, values in (("error", error), ("size", np.abs(error))):
                mean = Record(self.known, values).mean(self.issued, _SPANS[span])
                columns[f"{part}_{name}_in_proportion_{span}_mw"] = share * mean
        for span in ("15min", "1h", "4h"):
            columns[f"{part}_rise_{span}_mw"] = now - forecast.last(self.known - _SPANS[span])
            columns[f"{part}_moves_{span}_mw"] = moves.mean(self.issued, _SPANS[span])
        for minutes in (5, 30, 120):
            columns[f"{part}_rise_{minutes}min_mw"] = now - forecast.last(self.known - minutes)
        for minutes in (5, 15, 30, 60):
            columns[f"{part}_trend_{minutes}min_mw"] = last - actual.last(self.issued - minutes)
        return columns

    def _how_unusual(self, part: str) -> dict[str, Floats]:
        """At a long lead the last errors are stale, and the forecast's own course tells more.

        It errs most where it moves fast, and load's where it parts from earlier weeks.
        """
        now = self.held_forecast_mw[part]
        forecast, columns = Record(self.known, now), {}
        for hours in (2, 6):
            columns[f"{part}_above_{hours}h_mw"] = now - forecast.mean(self.known, 60 * hours)
        moves = forecast.moves()
        for hours in (1, 4, 12):
            columns[f"{part}_forecast_moves_{hours}h_mw"] = moves.mean(self.known, 60 * hours)
        if part == "load":
            weeks = self._earlier(7 * DAY, _SAME_WEEKDAY_WEEKS - 1)
            measured = [*map(self.actual_mw[part].last, weeks)]
            usual = np.median(measured, axis=0)
            columns |= {
                "load_above_last_week_mw": now - measured[0],
                "load_above_earlier_weeks_mw": now - usual,
                "load_size_from_earlier_weeks_mw": np.abs(now - usual),
                "load_above_last_weeks_forecast_mw": now - forecast.last(weeks[0]),
                "load_above_yesterdays_forecast_mw": now - forecast.last(self.known - DAY),
            }
        return columns


def of_the_day(part: str, forecast_mw: Floats, day: Ints, minutes: float) -> dict[str, Floats]:
    """Features of a forecast that is issued for a whole `day` at once, in rows so far apart.

    They set each value beside its neighbours, since a peak or a dip often comes at another hour.
    """

    def smoothed(mw: Floats, hours: float) -> Floats:
        return np.asarray(gaussian_filter1d(mw, hours * 60 / minutes, mode="nearest"))

    days = []
    for mw in np.split(forecast_mw, np.flatnonzero(np.diff(day)) + 1):
        slope = np.gradient(mw) if len(mw) > 1 else 0 * mw
        below = mw.mean() - mw, smoothed(mw, 1.2) - mw, smoothed(mw, 3.5) - mw
        days.append([*below, slope, smoothed(np.abs(slope), 2)])
    names = "below_day", "below_1h", "below_3h", "slope", "moves_ahead"
    return {f"{part}_{name}_mw": row for name, row in zip(names, np.hstack(days), strict=True)}
