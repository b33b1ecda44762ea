"""Caps for a user's own forecast of a feeder: a series, or one day's profiles."""

from collections import Counter
from dataclasses import replace

import pandas as pd

from features.feeder_hours import FeederHours
from optimization.errors import InputError
from optimization.grid.history import HOURS
from pipeline.capacity.network import hourly
from pipeline.capacity.physics import LEARNED
from pipeline.capacity.qualifier import Qualifier
from pipeline.inputs.aggregators import read_profiles
from pipeline.inputs.faults import Source, label
from pipeline.inputs.feeder_scales import FeederSeries, Scales
from pipeline.inputs.feeder_series import read_feeder_series
from pipeline.inputs.tables import Table
from pipeline.notes import print_notes


def caps_for(qualifier: Qualifier, forecast: Source, actual: Source | None = None) -> pd.DataFrame:
    """What `predict` writes for a feeder.

    Parameters:
        qualifier: The trained model.
        forecast: A series, or 24 rows by `hour`. Either may name each row's switching `state`.
        actual: A series of how the forecast's earlier days turned out.

    Returns:
        The export and import caps in MW, by `time` or `hour` and by aggregator, with their route.
    """
    header = Table(forecast, ["hour", "time"]).header
    dated = "hour" not in header or "time" in header
    hours, came = _hours(qualifier, _series(qualifier, forecast, dated)), None
    if actual is not None:
        if not dated:
            raise InputError(
                f"{label(forecast)}: needs a column 'time' to be compared with actuals"
            )
        came = _actual_hours(qualifier, _series(qualifier, actual, dated), hours)
    issued = qualifier.issue(hours, came, dated=dated)
    if (issued.route != LEARNED).any():
        counts = ", ".join(f"{count:,} {route}" for route, count in Counter(issued.route).items())
        print_notes([f"hours by route: {counts}"])
    return qualifier.table(
        {"time": hours.time} if dated else {"hour": pd.RangeIndex(HOURS)}, issued
    )


def _series(qualifier: Qualifier, source: Source, dated: bool) -> FeederSeries:
    feeder, facts = qualifier.feeder, qualifier.model.facts
    until = pd.Timestamp(facts["until"])
    if dated:
        series = hourly(read_feeder_series(source, feeder.flows[0].feeder, with_state=True))
    else:
        day = read_profiles(source, with_state=True)
        series = FeederSeries(
            path=day.path,
            time=pd.date_range(until.normalize(), periods=HOURS, freq="h"),
            loads=Scales.of(day.load_scale),
            pv=Scales.of(day.pv_output),
            availability=day.availability,
            state=day.state,
        )
    if (series.time.tz is None) != (until.tz is None):
        had = "had none" if until.tz is None else "had them"
        raise InputError(f"{series.path}: give UTC offsets as the feeder's series did, which {had}")
    if facts["has_pv"] and feeder.as_read[0].pv.names and not series.pv:
        raise InputError(f"{series.path}: header: column 'pv' is missing, and the feeder has PV")
    print_notes(series.notes)
    return series


def _hours(qualifier: Qualifier, series: FeederSeries) -> FeederHours:
    feeder = qualifier.feeder
    if series.state is None and len(feeder.states) > 1:
        print_notes([f"{series.path}: has no column 'state', so it is '{feeder.states[0]}'"])
    return feeder.hours(series, qualifier.pattern)


def _actual_hours(qualifier: Qualifier, series: FeederSeries, forecast: FeederHours) -> FeederHours:
    """Those that were forecast. With no state of their own, they were switched as planned."""
    row = forecast.time.get_indexer(series.time)
    if (row < 0).all():
        raise InputError(
            f"{series.path}: none of its times is in the forecast; put the forecasts of its days "
            "in front of those that you need"
        )
    series = series.part((row >= 0).nonzero()[0])
    came = qualifier.feeder.hours(series, qualifier.pattern, offers=False)
    came = qualifier.feeder.with_noise(came, qualifier.physics.seed)
    return replace(came, state=forecast.state[row[row >= 0]]) if series.state is None else came
