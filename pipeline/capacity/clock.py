"""A feeder's tables by the hour, on their clock as it is written.

That clock sets the hour of the day, to which profiles, features and markets all go.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from pipeline.inputs.feeder_scales import FeederSeries

_SUMMER_MINUTES = 60


def clock_of(series: FeederSeries) -> pd.DatetimeIndex:
    """Each row's start, with no offset."""
    ahead = series.utc_offset_minutes
    if ahead is None:
        return series.time
    return (series.time.tz_localize(None) + pd.to_timedelta(ahead, "min")).as_unit("us")


def offsets_of(minutes: Ints | None) -> list[int]:
    """The distinct UTC offsets among a table's."""
    return [] if minutes is None else np.unique(minutes).tolist()


def require_same_clock(origin: object, minutes: Ints | None, usual: Collection[int]) -> None:
    """Refuse offsets from UTC that are not the `usual` ones of the feeder's series.

    Summer time may lie between them. A table with no offsets is taken to be on that clock.
    """
    for each in offsets_of(minutes):
        if not any(abs(each - own) <= _SUMMER_MINUTES for own in usual):
            theirs = f"is at UTC{min(usual) / 60:+g}" if usual else "has no offsets"
            raise InputError(
                f"{origin}: its times are at UTC{each / 60:+g}, but the feeder's series {theirs}; "
                "write them by the clock of that series"
            )


def hourly(series: FeederSeries) -> FeederSeries:
    """The mean of the rows that start in each hour of its clock, in the state of the first."""
    hour, time = pd.factorize(clock_of(series).floor("h"), sort=True)
    if len(time) == len(series):
        return replace(series, time=time)

    def mean(values: Floats) -> Floats:
        return pd.DataFrame(values).groupby(hour).mean().to_numpy().reshape(-1, *values.shape[1:])

    scales = {"loads": series.loads, "reactive": series.reactive, "pv": series.pv}
    note = f"{series.path}: its {len(series):,} rows count as the means of {len(time):,} hours"
    return replace(
        series.part(np.unique(hour, return_index=True)[1]),
        time=time,
        availability={name: mean(share) for name, share in series.availability.items()},
        notes=(*series.notes, note),
        **{name: e and replace(e, shapes=mean(e.shapes)) for name, e in scales.items()},  # type: ignore[arg-type]
    )
