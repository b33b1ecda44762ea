import datetime as dt
import json
import shutil

import pandas as pd
import pytest

from optimization import InputError, Link
from pipeline import clear, read_case
from pipeline.inputs.rts_gmlc import RtsGmlc, source_folder

JULY = dt.date(2020, 7, 10)


@pytest.fixture(scope="module")
def rts():
    return RtsGmlc("rts-gmlc")


@pytest.fixture
def copy(tmp_path):
    """The system as a user's own folder, with one day of its series."""
    source = source_folder("rts-gmlc")
    shutil.copytree(source, tmp_path / "SourceData", ignore=shutil.ignore_patterns("HR_data"))
    for series in source.parent.glob("timeseries_data_files/*/DAY_AHEAD*.csv"):
        target = tmp_path / series.relative_to(source.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        pd.read_csv(series).query("Month == 7 and Day == 10").to_csv(target, index=False)
    return tmp_path


def rewrite(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_a_lower_minimum_leaves_the_cost_at_full_load(copy):
    """The average heat rate belongs to `Output_pct_0`, which is 30 MW, wherever PMin lies."""
    table = pd.read_csv(path := copy / "SourceData/gen.csv")
    table.loc[table["GEN UID"] == "101_STEAM_3", "PMin MW"] = 15
    table.to_csv(path, index=False)
    (steam,) = (each for each in RtsGmlc(str(copy)).system.units if each.name == "101_STEAM_3")
    assert (steam.curve_mw[0], steam.curve_usd_per_h[-1]) == (15, pytest.approx(1596.5, abs=0.05))


def raw_series(name):
    table = pd.read_csv(source_folder("rts-gmlc").parent / "timeseries_data_files" / name)
    return table.query("Month == 7 and Day == 10")


def test_the_system_has_its_published_size(rts):
    system = rts.system
    assert (len(system.buses), len(system.lines), len(system.units)) == (73, 120, 73)
    assert system.fleet.fast_start.sum() == 12 + 27
    assert system.must_take.sum() == 31 + 20  # rooftop PV and hydro
    assert system.links == (Link(name="DC1", from_bus="113", to_bus="316", limit_mw=100),)
    (battery,) = system.batteries
    assert (battery.bus, battery.charge_mw, battery.discharge_mw) == ("313", 50, 50)
    assert (battery.capacity_mwh, battery.initial_mwh) == (150, 75)
    assert battery.charge_efficiency * battery.discharge_efficiency == pytest.approx(0.85)


def test_a_units_costs_follow_its_heat_rates(rts):
    # 101_STEAM_3 burns coal at 2.11399 $/MMBTU: 13,270 BTU/kWh at 30 MW, then 6,713, 8,028, 8,549.
    units = {unit.name: unit for unit in rts.system.units}
    steam = units["101_STEAM_3"]
    assert steam.curve_usd_per_h[0] == pytest.approx(841.58, abs=0.01)
    assert steam.slopes_usd_per_mwh == pytest.approx([14.191, 16.971, 18.073], abs=0.001)
    assert dict(steam.start_costs) == pytest.approx(
        {4: 7144.02, 10: 10276.95, 12: 11172.01}, abs=0.01
    )
    assert (steam.ramp_up_mw_per_min, steam.min_up_h, steam.min_down_h) == (2, 8, 4)
    assert [usd for _, usd in units["121_NUCLEAR_1"].start_costs] == pytest.approx([64_000], abs=1)


def test_series_are_in_mw_and_area_load_is_split_by_bus_load(rts):
    case, load = rts.day(JULY), raw_series("Load/DAY_AHEAD_regional_Load.csv")
    assert case.demand_mw.sum(axis=1) == pytest.approx(load[["1", "2", "3"]].sum(axis=1).to_numpy())
    assert case.demand_mw[:, 0] == pytest.approx(load["1"].to_numpy() * 108 / 2850)
    available = pd.DataFrame(case.renewable_mw, columns=[p.name for p in rts.system.renewables])
    wind, sun = (
        raw_series("WIND/DAY_AHEAD_wind.csv"),
        raw_series("CSP/DAY_AHEAD_Natural_Inflow.csv"),
    )
    assert list(available["309_WIND_1"]) == list(wind["309_WIND_1"])
    assert list(available["212_CSP_1"]) == list(sun["212_CSP_1"].clip(upper=200))


def test_pointers_may_have_the_wrong_letter_case(rts, copy):
    rewrite(copy / "SourceData/timeseries_pointers.csv", "/Hydro/", "/HYDRO/")
    assert (RtsGmlc(str(copy)).day(JULY).renewable_mw == rts.day(JULY).renewable_mw).all()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "SourceData/gen.csv",
            "101_CT_1,101",
            "101_CT_1,999",
            "gen.csv: row 2.*'999' is not in bus",
        ),
        ("SourceData/gen.csv", ",NUCLEAR,", ",FUSION,", "gen.csv: row.*'FUSION' is not one of"),
        ("SourceData/gen.csv", ",50,85", ",50,185", "gen.csv: row.*Efficiency': must be a perc"),
        ("SourceData/storage.csv", "0.15,0.075,NA,0.1", "0.15,0.2,NA,0.1", "row 3.*does not fit"),
        ("SourceData/storage.csv", "50,tail", "50,head", "313_STORAGE_1 needs one head row, not 2"),
        ("SourceData/dc_branch.csv", "113,316", "113,9", "dc_branch.csv: row 2.*'9' is not in bus"),
        (
            "timeseries_data_files/WIND/DAY_AHEAD_wind.csv",
            "7,10,5,",
            "7,32,5,",
            "row 6.*not a date",
        ),
        ("SourceData/branch.csv", "102,0.003,0.014", "102,0.003,0", "branch.csv: row 2.*reactance"),
        ("timeseries_data_files/WIND/DAY_AHEAD_wind.csv", "7,10,5,", "7,11,5,", "periods 1 to 24"),
        (
            "timeseries_data_files/WIND/DAY_AHEAD_wind.csv",
            "309_WIND_1",
            "x",
            "'309_WIND_1' is miss",
        ),
    ],
)
def test_a_fault_is_named_with_its_file(copy, file, old, new, message):
    rewrite(copy / file, old, new)
    with pytest.raises(InputError, match=message):
        RtsGmlc(str(copy)).day(JULY)


@pytest.mark.slow
def test_clear_writes_a_balanced_priced_day(flexmarket, tmp_path):
    code, _, _ = flexmarket("clear", "rts-gmlc", "--date", JULY, "--gap", 0.01, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (code, summary["status"]) == (0, "optimal")
    assert 0.99 * summary["objective"] <= summary["lower_bound"] <= summary["objective"]
    prices, dispatch = (
        pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("prices", "dispatch")
    )
    assert (list(prices), len(prices)) == (["period", "bus", "lmp"], 24 * 73)
    assert list(dispatch)[:4] == ["period", "unit", "on", "power_mw"]
    load = raw_series("Load/DAY_AHEAD_regional_Load.csv")[["1", "2", "3"]].sum(axis=1)
    assert list(dispatch.groupby("period")["power_mw"].sum()) == pytest.approx(list(load))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere: expected 'rts-gmlc' or a folder"),
        (["rts-gmlc", "--date", "10/07/2020"], "YYYY-MM-DD"),
        (["rts-gmlc", "--date", "2021-01-01"], "runs from 2020-01-01 to 2020-12-31"),
        (["rts-gmlc", "--gap", "2"], "the gap is a fraction"),
    ],
)
def test_clear_refuses_bad_input_and_writes_nothing(flexmarket, tmp_path, arguments, message):
    code, _, error = flexmarket("clear", *arguments, "--out", tmp_path / "out")
    assert (code, list(tmp_path.iterdir())) == (2, [])
    assert message in error


def test_a_series_outside_the_watched_folder_is_refused(copy):
    with pytest.raises(InputError, match=r"pointers\.csv: .* must lie inside"):
        RtsGmlc(str(copy), within=copy / "SourceData")
    assert RtsGmlc(str(copy), within=copy).first_day() == JULY


@pytest.fixture
def small(small_system, tmp_path):
    return shutil.copytree(small_system / "SourceData", tmp_path / "small")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("DAYAHED,Generator,wind,PMin MW,DAY_AHEAD.csv", "'DAYAHED' is not DAY_AHEAD or REAL_TIME"),
        ("DAY_AHEAD,Generator,battery,PMax MW,DAY_AHEAD.csv", "generator battery is not modelled"),
        ("DAY_AHEAD,Generator,wind,VOM,DAY_AHEAD.csv", "'VOM' for the generator wind is not"),
        ("DAY_AHEAD,Bus,1,MW Load,DAY_AHEAD.csv", "for the bus 1 is not modelled"),
        ("DAY_AHEAD,Area,2,MW Load,DAY_AHEAD.csv", "needs an area with buses that have MW Load"),
        ("DAY_AHEAD,Generator,wind,PMax MW,other.csv", "has another file"),
    ],
)
def test_a_series_that_would_not_be_used_is_refused(small, row, message):
    rewrite(small / "bus.csv", "1,0,1", "1,0,2")
    with (small / "timeseries_pointers.csv").open("a") as file:
        file.write(row)
    with pytest.raises(InputError, match=f"pointers.csv: row 10, .*{message}"):
        read_case(small)


def test_a_load_in_per_unit_is_refused(small):
    pointers, series = (small / name for name in ("timeseries_pointers.csv", "DAY_AHEAD.csv"))
    pd.read_csv(pointers).assign(**{"Scaling Factor": 520}).to_csv(pointers, index=False)
    assert read_case(small).demand_mw.sum() == pytest.approx(24 * 430)
    pd.read_csv(series).assign(**{"1": 0.9}).to_csv(series, index=False)
    with pytest.raises(InputError, match="column '1' looks per unit"):
        read_case(small)


def test_the_tables_may_be_workbooks_or_parquet_and_an_island_clears(small, small_system, capsys):
    pd.read_csv(small / "gen.csv").to_excel(small / "Gen.xlsx", index=False)
    pd.read_csv(small / "bus.csv").to_parquet(small / "bus.parquet")
    with pytest.raises(InputError, match=r"holds gen\.csv and Gen\.xlsx; keep only one"):
        read_case(small)
    (small / "gen.csv").unlink()
    (small / "bus.csv").unlink()
    assert read_case(small).system.units == read_case(small_system).system.units

    (small / "branch.csv").write_text("UID,From Bus,To Bus,X,Cont Rating\nB,2,3,0.1,400\n")
    (small / "reserves.csv").write_text("Reserve Product\nSpin_Up\n")
    assert clear(small).result.link_mw.max() == pytest.approx(10)
    assert "reserves.csv: is not modelled here" in capsys.readouterr().err
