"""A MATPOWER network with tables of units and series, and the days of any dated series."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimization import InputError
from pipeline import clear, read_case
from pipeline.inputs.cases import read_history

NETWORK = """function mpc = three
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1; 2 1 30 0 2 0 1; 3 1 10 0 0 0 1; 4 1 50 0 0 0 2];
mpc.gen = [1 0 0 0 0 1 100 1 200 40; 2 0 0 0 0 1 100 0 9 0; 3 0 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0 .1 0 0 0 0 0 0 1; 2 3 0 .1 0 0 0 0 0 0 1; 3 4 0 .1 0 0 0 0 0 0 1];
mpc.gencost = [2 500 70 3 0.1 10 100; 2 0 0 3 0 1 0; 2 0 0 3 0 40 0];
"""
UNITS = """unit,kind,gen,bus,max_mw,ramp_mw_per_min,cost_blocks,energy_usd_per_mwh,no_load_usd_per_h
coal,slow,1,,,4,2,,
gas,Fast,3,,80,,,,25
diesel,fast,,4,20,,,90,
sun,renewable,,4,50,,,,
"""


def series(start="2021-07-13", days=2, minutes=60, zone=None):
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    time = pd.date_range(start, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    return pd.DataFrame({"time": time, "load": 90.0 + np.arange(len(time)) / 2, "sun": 12.5})


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "three.m").write_text(NETWORK)
    (tmp_path / "units.csv").write_text(UNITS)
    series().to_csv(tmp_path / "day_ahead.csv", index=False)
    return tmp_path


def faults(folder):
    with pytest.raises(InputError) as error:
        read_case(folder)
    return [line.split(".csv: ")[-1] for line in str(error.value).splitlines()]


def load_of(case):
    """Without the shunt's 2 MW."""
    return case.demand_mw.sum(axis=1) - 2


def test_a_blank_cell_takes_the_value_of_the_m_file(folder):
    system = read_case(folder).system
    coal, gas, diesel = system.units
    assert (coal.bus, coal.curve_mw, coal.start_costs) == ("1", (40, 120, 200), ((0, 500),))
    assert coal.curve_usd_per_h == pytest.approx([660, 2740, 6100])  # 0.1 p^2 + 10 p + 100
    assert (coal.stop_cost_usd, coal.start_limit_mw, coal.fast_start) == (70, 60, False)
    assert (gas.curve_mw, gas.curve_usd_per_h, gas.fast_start) == ((0, 80), (25, 3225), True)
    assert (diesel.bus, diesel.curve_usd_per_h) == ("4", (0, 1800))
    assert [(each.name, each.must_take) for each in system.renewables] == [("sun", False)]


@pytest.mark.parametrize(
    ("columns", "demand"),
    [
        ({"load": 180}, [0, 62, 20, 100]),
        ({"area:1": 8, "Area:2": 5}, [0, 8, 2, 5]),
        ({"load": 80, "load:3": -7, "load:1": 4}, [4, 32, -7, 50]),
    ],
)
def test_load_is_spread_over_the_buses_that_no_narrower_column_covers(folder, columns, demand):
    series().drop(columns="load").assign(**columns).to_csv(folder / "day_ahead.csv", index=False)
    assert_allclose(read_case(folder, "2021-07-14").demand_mw, [demand] * 24)


def test_the_folder_clears_and_has_a_history(folder):
    cleared = clear(folder, design="energy-only")
    assert_allclose(cleared.result.power_mw[0], [92 - 12.5, 0, 0])
    assert cleared.result.lmp[0, 0] == pytest.approx((2740 - 660) / 80)
    series(minutes=15).to_parquet(folder / "real_time.parquet")
    assert_allclose(read_history(folder).realised_mw[:, :4].sum(axis=1), 92 + np.arange(192) / 2)


def test_every_fault_of_the_units_is_named_at_once(folder):
    (folder / "units.csv").write_text(
        "unit,kind,gen,bus,min_mw,max_mw,energy_usd_per_mwh\n"
        "a,sloow,1,,,,\nb,fast,4,,,,\nc,fast,,9,,5,1\nc,fast,,1,-1,5,1\n"
        "e,fast,,1,,5,\nf,renewable,,1,2,5,3\ng,slow,,1,9,5,1\n"
    )
    assert [text[:58] for text in faults(folder)] == [
        "row 2, column 'kind': 'sloow' is not one of slow, fast, re",
        "row 3, column 'gen': '4' is no generator of three.m at a b",
        "row 4, column 'bus': '9' is no bus of three.m",
        "row 5, column 'min_mw': '-1' is below 0",
        "row 5, column 'unit': repeats an earlier row (c)",
        "row 6: column 'energy_usd_per_mwh': is blank, and no 'gen'",
        "row 7: column 'min_mw': is not modelled for a plant that f",
        "row 8: column 'min_mw': 9 must be from 0 to a finite max_m",
        "column 'gen': no row is for generator 3 of three.m; one th",
    ]


def test_every_fault_of_a_series_is_named_at_once(folder):
    table = series().astype({"load": object})
    table.loc[1, "load"] = "high"
    table = pd.concat([table.drop(index=[5, 6]), table.loc[[30]]])
    table.to_csv(folder / "day_ahead.csv", index=False)
    assert faults(folder) == [
        "row 3, column 'load': 'high' is not a finite number",
        "row 48, column 'time': repeats an earlier row (2021-07-14, 06:00)",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"load": "load:9"}, "no column gives the load of 3 buses, such as 2"),
        ({"load": "area:1"}, "no column gives the load of 1 buses, such as 4"),
        ({"sun": "sunn"}, "column 'sun' is missing; did you mean 'sunn'"),
    ],
)
def test_a_series_needs_a_column_for_everything(folder, change, message):
    series().rename(columns=change).to_csv(folder / "day_ahead.csv", index=False)
    assert message in "\n".join(faults(folder))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M"),
        *("%m/%d/%y %I:%M %p", "%d-%b-%Y %H:%M", "%B %d, %Y %H:%M", "%Y%m%d %H:%M-0400"),
    ],
)
def test_a_time_may_be_spelled_in_many_ways(folder, spelling):
    table = series()
    table.assign(time=table["time"].dt.strftime(spelling)).to_csv(
        folder / "day_ahead.csv", index=False
    )
    assert_allclose(load_of(read_case(folder, "2021-07-14")), table["load"][24:])


@pytest.mark.parametrize("first", [0, 1])
def test_a_workbook_may_have_a_date_and_an_hour(folder, first):
    table = series()
    time = table.pop("time")
    (folder / "day_ahead.csv").unlink()
    table.assign(Date=time.dt.date, Hour=time.dt.hour + first).to_excel(folder / "Day_Ahead.xlsx")
    assert_allclose(load_of(read_case(folder, "2021-07-14")), table["load"][24:])


CHANGES = [
    ("America/New_York", "2021-03-14", 23),
    ("America/New_York", "2021-11-07", 25),
    ("Europe/Berlin", "2021-10-31", 25),
    ("Europe/London", "2021-03-28", 23),
]


@pytest.mark.parametrize("form", ["offsets", "clock", "backwards", "hours", "numbered on"])
@pytest.mark.parametrize(("zone", "day", "hours"), CHANGES)
def test_a_day_on_which_clocks_change_has_its_own_length(folder, zone, day, hours, form):
    table = series(day, zone=zone)
    time = table["time"].dt.tz_localize(None)
    numbered = table.drop(columns="time").assign(date=time.dt.date)
    written = {
        "offsets": table.sample(frac=1, random_state=0),
        "clock": table.assign(time=time),
        "backwards": table.assign(time=time)[::-1],
        "hours": numbered.assign(hour=time.dt.hour + 1),
        "numbered on": numbered.assign(period=numbered.groupby("date").cumcount() + 1),
    }
    written[form].to_csv(folder / "day_ahead.csv", index=False)
    assert_allclose(load_of(read_case(folder, day)), table["load"][:hours])
    assert_allclose(load_of(read_case(folder, time.iloc[-1].date())), table["load"][hours:])


def test_caps_follow_the_clock_on_a_long_day_and_a_history_makes_it_24_hours(folder, capsys):
    for name, minutes in (("day_ahead", 60), ("real_time", 15)):
        table = series("2021-11-07", 1, minutes, "America/New_York")
        table["time"] = table["time"].dt.tz_localize(None)
        table.to_csv(folder / f"{name}.csv", index=False)
    caps = pd.DataFrame({"hour": range(24), "aggregator": "x", "qualified_mw": np.arange(24) / 10})
    dispatch = clear(folder, qualified_capacity=caps, substation=4).tables["dispatch"]
    assert list(dispatch.query("unit == 'x'")["power_mw"]) == pytest.approx(
        np.array([0, 1, *range(1, 24)]) / 10
    )
    assert "2021-11-07 has 25 hours" in capsys.readouterr().err
    history = read_history(folder)
    assert_allclose(history.day_ahead_mw[:3, :4].sum(axis=1) - 92, [0, (0.5 + 1) / 2, 1.5])
    assert_allclose(history.realised_mw[[3, 4, 7, 8], :4].sum(axis=1) - 92, [1.5, 3, 4.5, 6])


@pytest.mark.parametrize(
    ("day", "hour"), [("2021-07-13", 2), ("2021-03-14", 14), ("2021-11-07", 1)]
)
def test_no_other_missing_hour_passes_for_a_change_of_clocks(folder, day, hour):
    series(day).drop(index=hour).to_csv(folder / "day_ahead.csv", index=False)
    with pytest.raises(InputError, match=f"{day} lacks {hour:02}:00"):
        read_case(folder, day)


def test_a_short_day_in_rts_gmlcs_layout_leaves_the_others_alone(small_system, history, tmp_path):
    shutil.copytree(small_system, tmp_path, dirs_exist_ok=True)
    path = tmp_path / "SourceData/DAY_AHEAD.csv"
    table = pd.read_csv(path).query("not (Day == 14 and Period == 3)")
    table.to_csv(path, index=False)
    short, after = read_case(tmp_path, "2021-03-14"), read_case(tmp_path, "2021-03-15")
    assert_array_equal(short.demand_mw, np.delete(history.day_ahead(13).demand_mw, 2, axis=0))
    assert_array_equal(after.demand_mw, history.day_ahead(14).demand_mw)
    filled = read_history(tmp_path).day_ahead(13).demand_mw
    assert_allclose(filled[2], short.demand_mw[1:3].mean(axis=0))


def test_a_period_25_that_stands_at_the_repeated_hour_is_that_hour(folder):
    table = series("2021-11-07", 1, zone="America/New_York").drop(columns="time")
    table = table.assign(date="2021-11-07", hour=[1, 2, 25, *range(3, 25)])
    table.to_csv(folder / "day_ahead.csv", index=False)
    caps = pd.DataFrame({"hour": range(1, 26), "aggregator": "x", "qualified_mw": range(25)})
    case = clear(folder, qualified_capacity=caps, substation=4).result.case
    assert_allclose(load_of(case), table["load"])
    assert_allclose(case.cap_mw[:, -1], range(25))


def test_a_generators_cost_is_not_dropped_unasked_when_it_becomes_a_plant(folder):
    table = "unit,kind,gen,energy_usd_per_mwh\ncoal,slow,1,\nsun,renewable,3,{}\n"
    (folder / "units.csv").write_text(table.format(""))
    assert "generator 3 has a cost" in faults(folder)[0]
    (folder / "units.csv").write_text(table.format(0))
    assert read_case(folder).system.renewables[0].capacity_mw == 100
    (folder / "units.csv").write_text(table.format(-15))
    assert read_case(folder).system.renewables[0].offer_usd_per_mwh == -15
