"""Real-time series and recorded dispatch, as they are read."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from features.unit_response import TARGET, recorded_table
from optimization import InputError
from pipeline.inputs.cases import read_history
from pipeline.inputs.recorded import read_recorded_dispatch
from pipeline.inputs.rts_gmlc import source_folder


@pytest.fixture
def series(small_system, tmp_path):
    shutil.copytree(small_system, tmp_path, dirs_exist_ok=True)
    return tmp_path / "SourceData" / "REAL_TIME.csv"


@pytest.mark.slow
def test_rts_gmlc_has_all_of_2020_every_five_minutes():
    history, files = (
        read_history("rts-gmlc"),
        source_folder("rts-gmlc").parent / "timeseries_data_files",
    )
    assert (str(history.first_day), history.days) == ("2020-01-01", 366)
    load = pd.read_csv(files / "Load/REAL_TIME_regional_Load.csv")[["1", "2", "3"]].sum(axis=1)
    assert_allclose(history.actual_mw[:, :73].sum(axis=1), load)
    site = 73 + [plant.name for plant in history.system.renewables].index("317_WIND_1")
    assert_allclose(
        history.actual_mw[:, site], pd.read_csv(files / "WIND/REAL_TIME_wind.csv")["317_WIND_1"]
    )


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.sample(frac=1, random_state=0).to_csv(path, index=False),
        lambda table, path: table.to_csv(
            path, index=False, sep=";", decimal=",", encoding="utf-16"
        ),
        lambda table, path: path.write_text("Measured\n\n" + table.to_csv(index=False) + "\n\n"),
    ],
)
def test_a_long_file_reads_the_same_however_it_was_saved(history, series, save):
    save(pd.read_csv(series), series)
    assert_allclose(read_history(series.parent).actual_mw, history.actual_mw, rtol=1e-14)


def test_fifteen_minute_series_are_held_for_three_steps(history, series):
    table = pd.read_csv(series)[::3]
    table.assign(Period=table["Period"] // 3 + 1).to_csv(series, index=False)
    assert_array_equal(
        read_history(series.parent).actual_mw, history.actual_mw[::3].repeat(3, axis=0)
    )


@pytest.mark.parametrize("blank_lines", [0, 1])
@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("inf", "is not a finite"),
        ("0x1F", "is not a finite"),
    ],
)
def test_a_fault_deep_in_a_long_file_is_named_by_its_row(series, cell, cause, blank_lines):
    table = pd.read_csv(series).round().astype(int).astype(object)
    table.loc[3000, "wind"] = cell
    series.write_text(table.to_csv(index=False).replace("\n", "\n" * (1 + blank_lines), 1))
    with pytest.raises(InputError, match=f"row {3002 + blank_lines}, column 'wind': .*{cause}"):
        read_history(series.parent)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([700], "row 702, column 'period': 2021-03-03 lacks 125; a day has periods 1 to 288"),
        (range(576, 864), "no rows for 2021-03-03"),
    ],
)
def test_a_gap_blocks_its_own_day(series, rows, cause):
    pd.read_csv(series).drop(list(rows)).to_csv(series, index=False)
    (history := read_history(series.parent)).require([0, 1, 3])
    with pytest.raises(InputError, match=cause):
        history.require([2])


def test_a_case_without_real_time_series_says_so(series):
    pointers = series.with_name("timeseries_pointers.csv")
    pd.read_csv(pointers).query("Simulation == 'DAY_AHEAD'").to_csv(pointers, index=False)
    with pytest.raises(InputError, match="no REAL_TIME row gives 'MW Load' of 1"):
        read_history(series.parent)


@pytest.fixture
def records():
    """Coal climbs through its start to 60 MW and on; a plant's rows are beside the point."""
    coal = {"unit": "coal", "power_mw": np.minimum(15.0 * np.arange(96), 150)}
    tables = [
        pd.DataFrame({"day": "2021-03-04", "period": range(96), **each})
        for each in (coal, {"unit": "wind", "power_mw": 1.0})
    ]
    return pd.concat(tables, ignore_index=True)


def test_recorded_moves_become_targets_once_the_unit_is_at_its_minimum(history, records, tmp_path):
    records.to_csv(tmp_path / "ours.csv", index=False)
    ((day, power_mw),) = read_recorded_dispatch(tmp_path / "ours.csv", history).items()
    table = recorded_table(history, day, power_mw)
    assert (day, set(table["unit"]), table["period"].min()) == (3, {"coal"}, 4)
    assert_allclose(table[TARGET][:8], [15 / 45] * 6 + [0, 0])
    load = history.actual_mw[3 * 288 + 12 : 3 * 288 + 18, :3].sum(axis=1)
    assert table["load_change_mw"][0] == pytest.approx(load[3:].mean() - load[:3].mean())


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("unit", "cole", "row 7, column 'unit': 'cole' is not in the system"),
        ("unit", "wind", "repeats an earlier row"),
        ("unit", "turbine", "coal lacks 1 of the periods of 2021-03-04, first 5"),
        ("day", "2020-03-04", "row 7, column 'day': .* outside the series"),
        ("period", 96, "row 7, column 'period': '96' is above 95"),
        ("power_mw", 75_000, "row 7, column 'power_mw': .* far above the unit's capacity"),
        ("power_mw", -999, "row 7, column 'power_mw': .* far below zero"),
    ],
)
def test_a_fault_in_the_records_is_named(history, records, tmp_path, column, value, cause):
    records.loc[5, column] = value
    records.to_csv(tmp_path / "ours.csv", index=False)
    with pytest.raises(InputError, match=cause):
        read_recorded_dispatch(tmp_path / "ours.csv", history)


def test_records_in_per_unit_are_refused(history, records, tmp_path):
    records.assign(power_mw=records["power_mw"] / 300).to_csv(tmp_path / "ours.csv", index=False)
    with pytest.raises(InputError, match=r"ours\.csv: no slow unit reaches 90%"):
        read_recorded_dispatch(tmp_path / "ours.csv", history)
