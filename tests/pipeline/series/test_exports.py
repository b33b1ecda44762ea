"""Operators' exports open as they are. The tables here have their headers, and our numbers."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimization.errors import InputError
from pipeline.inputs.error_series import read_error_series
from pipeline.inputs.series import read_series
from pipeline.inputs.tables import Column

SYSTEM = ("load", "wind", "solar")
BRUSSELS, CHICAGO, PACIFIC = "Europe/Brussels", "America/Chicago", "America/Los_Angeles"


def starts(date, zone, minutes=60):
    last = pd.Timestamp(date) + pd.Timedelta(days=1)
    return pd.date_range(date, last, freq=f"{minutes}min", tz=zone, inclusive="left")


@pytest.fixture
def saved(tmp_path):
    def save(table, name="export.csv"):
        pd.DataFrame(table).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return save


def read(source, role, zone=None, areas=()):
    """By series, the values of all whole days."""
    columns = dict.fromkeys([*SYSTEM, *(f"area:{each}" for each in areas)], Column(low=0))
    file = read_series(source, columns, periods=(24, 96, 288), role=role, time_zone=zone)
    rows = np.concatenate([file.calendar.day(date)[0] for date in file.calendar.dates])
    return {name: list(values[rows]) for name, values in file.values.items()}


def intervals(time, minutes, spelling="%d.%m.%Y %H:%M"):
    ends = time + pd.Timedelta(minutes=minutes)
    return [f"{a:{spelling}} - {b:{spelling}}" for a, b in zip(time, ends, strict=True)]


def test_entsoes_old_wind_and_solar_with_its_empty_hour(saved):
    def column(kind, run="Day Ahead"):
        return f"Generation - {kind}  [MW] {run}/ BZN|BE"

    table = pd.DataFrame(
        {
            "MTU (CET/CEST)": intervals(starts("2019-03-31", None), 60),
            column("Solar"): ["N/A", "-", *range(22)],
            column("Solar", "Intraday "): 999,
            column("Wind Offshore"): ["n/e"] * 12 + [100] * 12,
            column("Wind Onshore"): range(24),
        },
        dtype=object,
    )
    with pytest.raises(InputError, match=r"row 4, .*'2019-03-31 02:00' is a time that clocks skip"):
        read(saved(table), "forecast")
    table.iloc[2, 1:] = ""
    values = read(saved(table), "forecast")
    assert values["wind"] == [0, 1, *range(3, 12), *range(112, 124)]
    assert_array_equal(values["solar"], [np.nan, np.nan, *range(1, 22)])
    with pytest.raises(InputError, match="has no actual of any series"):
        read(saved(table), "actual")


def test_entsoes_new_load_names_the_clock_only_where_it_changes_and_changes_its_step(saved):
    hours, quarters = starts("2024-10-26", BRUSSELS), starts("2024-10-27", BRUSSELS, 15)
    spelling = "%d/%m/%Y %H:%M:%S"
    times = [*intervals(hours, 60, spelling), *intervals(quarters, 15, spelling)]
    times[31:40] = intervals(quarters, 15, spelling + " (%Z)")[7:16]
    table = {"MTU (CET/CEST)": times, "Area": "BZN|FI", "Actual Total Load (MW)": range(124)}
    path = saved(pd.DataFrame(table | {"Day-ahead Total Load Forecast (MW)": 5})[::-1])
    assert read(path, "actual") == {"load": [*np.arange(24).repeat(4), *range(24, 124)]}
    assert read(path, "forecast", areas=["FI", "SE1"]) == {"area:FI": [5] * 196}
    # Finland's day starts an hour before the platform's.
    assert read(path, "actual", "Europe/Helsinki") == {"load": [23] * 4 + list(range(24, 120))}


def test_entsoes_generation_by_type_in_both_layouts(saved):
    time = starts("2024-03-04", None)
    kinds = {"Solar": 1, "Wind Offshore": "n/e", "Wind Onshore": 20, "Nuclear": 300}
    old = {"Area": "BZN|AT", "MTU": [f"{each} (CET/CEST)" for each in intervals(time, 60)]}
    old |= {f"{kind}  - Actual Aggregated [MW]": mw for kind, mw in kinds.items()}
    new = pd.DataFrame(
        {"MTU (UTC)": intervals(time, 60, "%d/%m/%Y %H:%M"), "Area": "BZN|AT"} | kinds
    )
    new = new.melt(["MTU (UTC)", "Area"], var_name="Production Type", value_name="Generation (MW)")
    for table in (old, new):
        assert read(saved(table), "actual") == {"solar": [1] * 24, "wind": [20] * 24}
    assert read_series(saved(new), {}, periods=(24,), role="actual").calendar.dates == [
        dt.date(2024, 3, 4)
    ]


def test_a_clock_that_is_named_after_each_interval(saved):
    time = pd.date_range("2024-03-04", periods=48, freq="h")
    table = {"MTU": [f"{each} (UTC)" for each in intervals(time, 60)], "load": range(48)}
    assert read(saved(table), "actual", BRUSSELS) == {"load": list(range(23, 47))}


def test_entsoes_new_forecast_says_what_it_is_of_only_in_its_name(saved):
    table = {"MTU (UTC)": intervals(starts("2024-03-04", None), 60), "Area": "BZN|AT"}
    table |= {"Day-ahead (MW)": 1, "Intraday (MW)": 2, "Current (MW)": 3, "Actual (MW)": 4}
    path = saved(table, "GUI_WIND_SOLAR_GENERATION_FORECAST_SOLAR_202403040000-202403050000.csv")
    assert (read(path, "forecast"), read(path, "actual")) == (
        {"solar": [1] * 24},
        {"solar": [4] * 24},
    )
    with pytest.raises(InputError, match=r"nothing says what 'Day-ahead \(MW\)' is of"):
        read(saved(table), "forecast")
    table["wind_forecast"] = table.pop("Day-ahead (MW)")
    assert read(saved(table), "forecast") == {"wind": [1] * 24}


def balance(authority, mw):
    ends, spelling = starts("2024-11-03", CHICAGO) + pd.Timedelta(hours=1), "%m/%d/%Y %I:%M:%S %p"
    solar = "Net Generation (MW) from Solar {} Integrated Battery Storage"
    return pd.DataFrame(
        {
            **{"Balancing Authority": authority, "Data Date": "11/03/2024"},
            "Hour Number": range(1, 26),
            "Local Time at End of Hour": ends.strftime(spelling),
            "UTC Time at End of Hour": ends.tz_convert("UTC").strftime(spelling),
            "Demand Forecast (MW)": [f"{mw + hour:,}" for hour in range(25)],
            **{"Demand (MW)": 0, "Net Generation (MW)": 9, "Demand (MW) (Imputed)": ""},
            "Demand (MW) (Adjusted)": f"{mw:,}",
            "Net Generation (MW) from Wind": 70,
            **{solar.format("without"): 30, solar.format("with"): 4, "Region": "TEX"},
        }
    )


def test_eias_balance_file(saved):
    path = saved(pd.concat([balance("ERCO", 40_000), balance("SWPP", 20_000), balance("AECI", 1)]))
    with pytest.raises(InputError, match=r"the load of several areas \(ERCO, SWPP, AECI\)"):
        read(path, "actual", CHICAGO)
    assert read(path, "forecast", CHICAGO, ["ERCO"]) == {"area:ERCO": list(range(40_000, 40_025))}
    actual = read(path, "actual", CHICAGO, ["ERCO", "SWPP"])
    first = {name: mw[0] for name, mw in actual.items()}
    assert first == {"area:ERCO": 40_000, "wind": 140, "solar": 68, "area:SWPP": 20_000}
    errors = read_error_series(saved(balance("ERCO", 40_000)), 60, 0.95, time_zone=CHICAGO)
    assert list(errors.net_error_mw) == [-hour for hour in range(25)]
    assert list(errors.series.hour) == [0, 1, *range(1, 24)]


def test_eias_grid_monitor_and_api(saved):
    ends = starts("2024-11-03", CHICAGO) + pd.Timedelta(hours=1)
    spelled = [
        f"{e.month}/{e.day}/{e.year} {(e.hour - 1) % 12 + 1} {'ap'[e.hour > 11]}.m. {e:%Z}"
        for e in ends
    ]
    monitor = {"BA Code": "ERCO", "Timestamp (Hour Ending)": spelled, "Demand (MWh)": range(25)}
    path = saved(monitor | {"Demand Forecast (MWh)": 7, "Net Generation (MWh)": 9})
    assert (read(path, "actual"), read(path, "forecast")) == (
        {"load": [*range(25)]},
        {"load": [7] * 25},
    )
    for period in (
        ends.tz_convert("UTC").strftime("%Y-%m-%dT%H"),
        ends.strftime("%Y-%m-%dT%H%z").str[:-2],
    ):
        api = pd.DataFrame(
            {"period": period, "respondent": "ERCO", "D": range(25), "DF": 7, "NG": 9}
        )
        api = api.melt(["period", "respondent"], var_name="type").assign(
            **{"value-units": "megawatthours"}
        )
        assert read(saved(api[::-1]), "actual", CHICAGO) == {"load": [*range(25)]}
        assert read(saved(api), "forecast", CHICAGO) == {"load": [7] * 25}


def oasis(run, item, mw, minutes=60, **keys):
    time, spelling = (
        starts("2024-11-03", PACIFIC, minutes).tz_convert("UTC"),
        "%Y-%m-%dT%H:%M:%S-00:00",
    )
    return pd.DataFrame(
        {
            "INTERVALSTARTTIME_GMT": time.strftime(spelling),
            "INTERVALENDTIME_GMT": (time + pd.Timedelta(minutes=minutes)).strftime(spelling),
            **{
                "OPR_DT": "2024-11-03",
                "OPR_HR": 0,
                "OPR_INTERVAL": 0,
                "MARKET_RUN_ID": run,
                **keys,
            },
            **{"LABEL": "Forecast", "XML_DATA_ITEM": item, "MW": mw + np.arange(len(time))},
        }
    )


def test_oasis_load_is_the_total_or_its_parts_and_never_both(saved):
    areas = {"AVA": 50, "PGE-TAC": 100, "CA ISO-TAC": 300, "SCE-TAC": 200}
    runs = [("DAM", "DA", 0), ("2DA", "2DA", 1000), ("ACTUAL", "ACT", 7)]
    table = pd.concat(
        oasis(run, f"SYS_FCST_{item}_MW", mw + more, TAC_AREA_NAME=area)
        for area, mw in areas.items()
        for run, item, more in runs
    ).sample(frac=1, random_state=0)
    path = saved(table)
    assert read(path, "forecast", PACIFIC) == {"load": list(range(300, 325))}
    parts = {"area:PGE": list(range(107, 132)), "area:SCE-TAC": list(range(207, 232))}
    assert read(path, "actual", PACIFIC, ["PGE", "SCE-TAC"]) == parts
    assert list(read_error_series(path, 60, 0.95).net_error_mw) == [7] * 25
    with pytest.raises(InputError, match="'CA ISO-TAC' is the total of other areas"):
        read(path, "actual", PACIFIC, ["PGE", "CA ISO"])
    with pytest.raises(InputError, match="the load of several areas"):
        read(saved(table.query("TAC_AREA_NAME != 'CA ISO-TAC'")), "actual", PACIFIC)
    real_time = pd.concat(
        oasis("RTM", f"SYS_FCST_{minutes}MIN_MW", 1, minutes, TAC_AREA_NAME="CA ISO-TAC")
        for minutes in (5, 15)
    )
    with pytest.raises(InputError, match=r"each of .*5MIN.*15MIN.* could be load"):
        read(saved(real_time), "forecast", PACIFIC)


def test_oasis_plants_are_the_sum_of_caisos_hubs(saved, capsys):
    sizes = {
        ("NP15", "Solar"): -2,
        ("SP15", "Solar"): 0,
        ("PACE", "Solar"): 900,
        ("SP15", "Wind"): 5,
    }
    table = pd.concat(
        oasis("ACTUAL", "RENEW_FCST_ACT_MW", mw, TRADING_HUB=hub, RENEWABLE_TYPE=kind)
        for (hub, kind), mw in sizes.items()
    )
    expected = {"solar": [0, *range(0, 48, 2)], "wind": list(range(5, 30))}
    assert read(saved(table), "actual", PACIFIC) == expected
    assert "1 values of wind or solar are below zero, by at most 2 MW" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"row 2, .*'-22' is below 0"):
        read(saved(table.assign(MW=table["MW"] - 10)), "actual", PACIFIC)


def test_gridstatus_frames_and_the_issue_that_a_day_ahead_market_knew():
    time = starts("2024-03-10", PACIFIC)
    when = {"Time": time, "Interval Start": time, "Interval End": time + pd.Timedelta(hours=1)}
    mix = pd.DataFrame(when | {"Solar": range(23), "Wind": 5, "Nuclear": 9, "Load": 100})
    assert read(mix, "actual") == {"solar": list(range(23)), "wind": [5] * 23, "load": [100] * 23}
    issues = {"2024-03-08 09:10": 1, "2024-03-09 09:10": 2, "2024-03-09 18:00": 3}
    forecast = pd.concat(
        pd.DataFrame(when | {"TAC Area Name": area, "Load Forecast": mw * size}).assign(
            **{"Publish Time": pd.Timestamp(issued, tz=PACIFIC)}
        )
        for issued, mw in issues.items()
        for area, size in (("SCE-TAC", 1), ("CA ISO-TAC", 10))
    )
    assert read(forecast, "forecast") == {"load": [20] * 23}
    assert read(forecast[92:], "forecast") == {"load": [30] * 23}
    revised = forecast.rename(columns={"Load Forecast": "Load"})
    assert read(revised, "actual") == {"load": [30] * 23}
    errors = read_error_series(mix.assign(**{"Load Forecast": 90}), 60, 0.95)
    assert list(errors.net_error_mw) == [10] * 23


def test_ercots_report_gives_its_zones_or_their_total(saved):
    hours = [f"{hour:02}:00" for hour in (1, 2, *range(2, 25))]
    table = {"OperDay": "11/03/2024", "HourEnding": hours, "COAST": range(25), "FAR_WEST": 100}
    path = saved(table | {"TOTAL": range(100, 125), "DSTFlag": ["N", "N", "Y", *"N" * 22]})
    assert read(path, "actual") == {"load": list(range(100, 125))}
    zones = {"area:Coast": list(range(25)), "area:Far West": [100] * 25}
    assert read(path, "actual", CHICAGO, ["Coast", "Far West"]) == zones
    either = dict.fromkeys(("load", "Coast", "area:Coast"), Column())
    assert list(read_series(path, either, periods=(24,), role="actual").values) == ["Coast"]


def test_entsoes_own_download(reference):
    path = reference / "series/entsoe-finland-load-2019.csv"
    _, forecast, actual = pd.read_csv(path).dropna().to_numpy().T
    assert read(path, "forecast") == {"load": list(forecast)}
    errors = read_error_series(path, 1440, 0.95)
    assert list(errors.series.net_error_mw) == list(actual - forecast)
    assert list(errors.time) == list(pd.date_range("2018-12-31 23:00Z", periods=8760, freq="h"))


@pytest.mark.parametrize("prefix", ["", "area:"])
def test_ercots_zones_on_texas_days(reference, prefix):
    table = pd.read_csv(path := reference / "series/ercot-load-2017-2018.csv", index_col="Time")
    columns = {prefix + name: Column() for name in table}
    file = read_series(path, columns, periods=(24,), role="actual", time_zone=CHICAGO)
    assert (file.calendar.span, len(file.calendar.dates)) == (
        (dt.date(2017, 1, 1), dt.date(2018, 12, 30)),
        729,
    )
    rows, _ = file.calendar.day(dt.date(2017, 11, 5))
    expected = table.loc["2017-11-05 05:00:00+00:00":"2017-11-06 05:00:00+00:00"]
    assert_allclose(np.column_stack(list(file.values.values()))[rows], expected)


@pytest.mark.parametrize(
    ("name", "zone", "days"),
    [
        ("elia-2018-2020", BRUSSELS, 1096),
        ("elia-wind-2022-2023", BRUSSELS, 608),
        ("bpa-2011-2014", PACIFIC, 1461),
    ],
)
def test_measured_series_lose_no_row(reference, name, zone, days):
    path = reference / f"series/{name}.parquet"
    file = read_series(path, {"wind": Column()}, periods=(96, 288), role="actual", time_zone=zone)
    rows = np.concatenate([file.calendar.day(date)[0] for date in file.calendar.dates])
    assert len(file.calendar.dates) == days
    assert_array_equal(file.values["wind"][rows], pd.read_parquet(path)["wind_actual"])
