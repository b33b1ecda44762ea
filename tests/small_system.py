"""A three-bus system in RTS-GMLC's layout, with three weeks of made-up series."""

from dataclasses import replace

import numpy as np
import pandas as pd

from optimization import FifteenMinuteMarket, clear_day_ahead, real_time_basis, result_tables
from optimization.grid.sites import to_scenarios

FIRST_DAY, DAYS = "2021-03-01", 21

_GENERATORS = [
    # name, bus, type, max, min, MW/min, $/MWh of the two blocks
    ("coal", 1, "STEAM", 300, 60, 3, 18, 20),
    ("gas", 3, "CC", 250, 40, 4, 30, 34),
    ("oil", 2, "STEAM", 80, 10, 2, 24, 44),
    ("turbine", 3, "CT", 120, 10, 12, 90, 95),
    ("wind", 1, "WIND", 200, 0, 200, 0, 0),
    ("roofs", 3, "RTPV", 60, 0, 60, 0, 0),
    ("battery", 2, "STORAGE", 5, 0, 5, 0, 0),
]


def write_small_system(folder):
    """Wind and cheap coal lie behind a line that binds. The wind is gustier when it is strong."""
    source = folder / "SourceData"
    source.mkdir(parents=True)
    (source / "bus.csv").write_text("Bus ID,MW Load,Area\n1,0,1\n2,1,1\n3,3,1\n")
    (source / "branch.csv").write_text(
        "UID,From Bus,To Bus,X,Cont Rating\nA,1,2,0.1,400\nB,2,3,0.1,400\nC,1,3,0.1,200\n"
    )
    (source / "dc_branch.csv").write_text("UID,From Bus,To Bus,MW Load\nDC,1,3,10\n")
    (source / "storage.csv").write_text(
        "GEN UID,Max Volume GWh,Initial Volume GWh\nbattery,0.02,0.01\n"
    )
    pd.DataFrame([_generator(*row) for row in _GENERATORS]).to_csv(source / "gen.csv", index=False)

    series = [("Area", 1, "MW Load"), ("Generator", "wind", "PMax MW")]
    series += [("Generator", "roofs", "PMax MW"), ("Generator", "roofs", "PMin MW")]
    pointers = [(run, *each, f"{run}.csv") for run in ("DAY_AHEAD", "REAL_TIME") for each in series]
    columns = ["Simulation", "Category", "Object", "Parameter", "Data File"]
    pd.DataFrame(pointers, columns=columns).to_csv(source / "timeseries_pointers.csv", index=False)

    random, hour = np.random.default_rng(7), (np.arange(DAYS * 288) + 0.5) / 12
    planned = pd.DataFrame(
        {
            "1": 430 - 90 * np.cos(2 * np.pi * hour / 24),
            "wind": 90 + 60 * np.sin(2 * np.pi * hour / 57),
            "roofs": (-50 * np.cos(2 * np.pi * hour / 24)).clip(min=0),
        }
    )
    drift = pd.DataFrame(random.standard_normal(planned.shape)).ewm(alpha=0.03).mean().to_numpy()
    actual = (planned * (1 + drift * [0.1, 2.0, 0.5])).clip(0, [np.inf, 200, 60], axis=1)
    hourly = planned.groupby(planned.index // 12).mean()
    for run, table, periods in (("DAY_AHEAD", hourly, 24), ("REAL_TIME", actual, 288)):
        dates = pd.date_range(FIRST_DAY, periods=DAYS).repeat(periods)
        when = {"Year": dates.year, "Month": dates.month, "Day": dates.day}
        when["Period"] = np.tile(np.arange(1, periods + 1), DAYS)
        table.round(3).assign(**when).to_csv(source / f"{run}.csv", index=False)
    return folder


def _generator(name, bus, kind, high, low, ramp, first, second):
    slow = kind in ("STEAM", "CC")
    return {
        "GEN UID": name,
        "Bus ID": bus,
        "Unit Type": kind,
        "PMax MW": high,
        "PMin MW": low,
        "Ramp Rate MW/Min": ramp,
        "Min Down Time Hr": 4 if slow else 0.5,
        "Min Up Time Hr": 6 if slow else 0.5,
        "Fuel Price $/MMBTU": 1,
        "HR_avg_0": 1000 * second,
        "Output_pct_1": 0.6,
        "Output_pct_2": 1,
        "HR_incr_1": 1000 * first,
        "HR_incr_2": 1000 * second,
        **{f"Start Time {warmth} Hr": 0 for warmth in ("Hot", "Warm", "Cold")},
        **{
            f"Start Heat {warmth} MBTU": 3000 if slow else 100 for warmth in ("Hot", "Warm", "Cold")
        },
        "Pump Load MW": high,
        "Storage Roundtrip Efficiency": 81,
    }


def recorded_dispatch(history, days):
    """What an operator's logs would hold: the units' output on the actual series."""
    tables = []
    for day in days:
        ahead = clear_day_ahead(replace(history.day_ahead(day), lost_load_usd_per_mwh=1000))
        actual = to_scenarios(history.system, history.realised_mw[None, 96 * day : 96 * day + 96])
        (result,) = FifteenMinuteMarket(*real_time_basis(ahead.case, ahead.on)).run(actual)
        tables.append(result_tables(result)["dispatch"].assign(day=history.date(day)))
    return pd.concat(tables)
