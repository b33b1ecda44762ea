"""Capacity models of one feeder on the same days: what each allows, and at what risk."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from features.feeder_hours import CALENDAR, FeederHours
from optimization.arrays import Ints
from optimization.grid.history import HOURS
from pipeline.capacity.physics import EXACT, REPAIRED, for_each_hour
from pipeline.capacity.qualifier import Qualifier
from pipeline.capacity.year import FeederYear
from pipeline.evaluating.part import Part, ratio
from pipeline.execution import ShardStore
from training.drift import drift_table

_HOURS_A_JOB = 6


def score_capacity(
    models: Mapping[str, Qualifier],
    year: FeederYear,
    dates: Sequence[dt.date],
    seed: int,
    store: ShardStore,
) -> Part:
    """Each issues caps as it would from day to day, and they are tried in the actual hours.

    An hour whose actual state has no power flow cannot be judged, and does not count.
    """
    rows, physics = year.rows_of(*dates), next(iter(models.values())).physics
    known, forecast = np.union1d(year.recent_rows(dates[0]), rows), year.forecast(rows)

    def actual(some: Ints) -> FeederHours:
        return year.actual(rows[some])

    offered = forecast.offered_mw
    best = np.array(for_each_hour(physics.exact, actual, offered, "Hindsight", store).answers)
    judged, days, drift = ~np.isnan(best).any(axis=(1, 2)), {}, []
    for name, each in models.items():
        past = {"earlier": year.forecast(known), "store": store, "at_once": _HOURS_A_JOB}
        issued = each.issue(forecast, year.measured(known), **past)  # type: ignore[arg-type]
        caps = np.minimum(issued.caps_mw, offered)
        shares = np.array(for_each_hour(physics.share, actual, caps, "Judging", store).answers)
        hours = {
            "hours": 1,
            "unsafe_hours": shares < 1,
            "repaired_hours": issued.route == REPAIRED,
            "exact_hours": issued.route == EXACT,
            "qualified_mwh": caps.sum(axis=(1, 2)),
            "hindsight_mwh": best.sum(axis=(1, 2)),
            "error_mw": np.abs(caps - best).sum(axis=(1, 2)),
            "caps": (offered > 0).sum(axis=(1, 2)),
        }
        table = pd.DataFrame(hours, forecast.time.normalize().rename("time"), dtype=float)[judged]
        days[name] = table.groupby("time").sum()
        features = each.features(forecast).drop(columns=list(CALENDAR))
        table = drift_table([each.model.models["estimate"]], features)
        drift.append(table.assign(model=name, inputs="feeder"))
    theirs, scores = next(iter(days.values()))["qualified_mwh"], {}
    for name, own in days.items():
        scores[name] = {
            "risk": models[name].model.facts["risk"],
            **{
                f"{kind}_share": ratio(own[f"{kind}_hours"], own["hours"], seed)
                for kind in ("unsafe", "repaired", "exact")
            },
            "qualified_mwh": ratio(HOURS * own["qualified_mwh"], own["hours"], seed),
            "hindsight_share": ratio(own["qualified_mwh"], own["hindsight_mwh"], seed),
            "mae_mw": ratio(own["error_mw"], own["caps"], seed),
            "mwh_gained": ratio(own["qualified_mwh"] - theirs, theirs, seed),
        }
    unjudged = f"{(~judged).sum():,} hours have no power flow as they turned out, and do not count."
    return Part(
        models=scores,
        baselines={},
        days=pd.concat(days, names=["model"]).reset_index(),
        drift=pd.concat(drift, ignore_index=True),
        notes=[unjudged] * (not judged.all()),
    )
