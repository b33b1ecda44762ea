import shutil
from dataclasses import replace

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from optimization import InputError, Renewable, clear_day_ahead
from pipeline import clear, predict, storage
from pipeline.market_files import load_day_ahead, load_history, save_day_ahead, save_history
from pipeline.project.layout import CODE_ROOT
from pipeline.replacing import output_folder
from tests.builders import case, line, unit


def test_a_failure_leaves_earlier_outputs_as_they_were(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(ZeroDivisionError), output_folder(tmp_path) as folder:
        (folder / "a.txt").write_text("new")
        _ = 1 / 0
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]


def test_files_of_a_later_format_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
        storage.write_table(pd.DataFrame({"x": [1]}), tmp_path / "t.parquet")
        storage.write_json({}, tmp_path / "s.json")
    for load, name in ((storage.load_table, "t.parquet"), (storage.load_json, "s.json")):
        with pytest.raises(InputError, match="upgrade flexmarket"):
            load(tmp_path / name)


def test_a_day_ahead_case_comes_back_whole(tmp_path):
    units = [unit("g", 5, 90, 10, start_costs=((0, 1), (3, 7))), unit("h", 5, 90, 30, ramp=1)]
    market = case(units, [50, 120], buses="ab", lines=[line("ab")], lost_load_usd_per_mwh=99)
    plants = (Renewable(name="sun", bus="b", capacity_mw=9),)
    system = replace(market.system, renewables=plants)
    result = clear_day_ahead(
        replace(market, system=system, renewable_mw=market.demand_mw[:, 1:] / 20)
    )
    save_day_ahead(result, tmp_path, "2020-07-10")
    loaded, commitment = load_day_ahead(tmp_path)
    for field in ("buses", "lines", "units", "renewables"):
        assert getattr(loaded.system, field) == getattr(system, field)
    assert_array_equal(loaded.demand_mw, [[0, 50], [0, 120]])
    assert_array_equal(loaded.renewable_mw, [[2.5], [6]])
    assert_array_equal(commitment, [[True, False], [True, True]])
    assert loaded.initial.power_mw.tolist() == pytest.approx([47.5, 0])
    assert loaded.lost_load_usd_per_mwh == 99


def test_small_parts_share_a_row_group_and_none_is_lost(tmp_path, monkeypatch):
    """The writer's memory grows with the number of groups."""
    monkeypatch.setattr("pipeline.storage._ROW_GROUP_BYTES", 4 * 80)
    parts = (pd.DataFrame({"x": range(start, start + 10)}) for start in range(0, 100, 10))
    storage.write_parts(parts, path := tmp_path / "parts.parquet")
    with storage.open_parquet(path) as file:
        assert (file.num_row_groups, file.read()["x"].to_pylist()) == (3, list(range(100)))


@pytest.mark.parametrize("seed", range(3))
def test_a_stored_day_is_read_by_its_keys(small_system, tmp_path, seed):
    """However its tables are sorted, and whoever saved them."""
    cleared = clear(small_system, out=tmp_path)
    for path in tmp_path.glob("*.parquet"):
        pd.read_parquet(path).sample(frac=1, random_state=seed).to_parquet(path, index=False)
    (loaded, commitment), given = load_day_ahead(tmp_path), cleared.result.case
    assert_array_equal(commitment, cleared.result.on)
    assert_array_equal(loaded.stored_target_mwh, cleared.result.batteries.stored_mwh)
    for name in ("demand_mw", "available_mw", "cap_mw"):
        assert_array_equal(getattr(loaded, name), getattr(given, name))
    assert_array_equal(loaded.initial.power_mw, given.initial.power_mw)


def test_the_first_releases_day_gives_the_same_factors_when_sorted_by_unit(tmp_path):
    stored = CODE_ROOT / "tests/released/format-1"
    path = shutil.copytree(stored / "day_ahead", tmp_path / "day") / "dispatch.parquet"
    pd.read_parquet(path).sort_values("unit").to_parquet(path)
    factors = predict(stored / "response", stored / "series.parquet", day_ahead=path.parent)
    expected = pd.read_csv(stored / "expected/factors.csv")["response_factor"]
    assert list(factors["response_factor"]) == pytest.approx(list(expected), abs=1e-5)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda table: table[1:], "no row is for period 0 and unit coal"),
        (lambda table: pd.concat([table, table[:1]]), "two rows are for period 0 and unit coal"),
        (lambda table: table.drop(columns="on"), "column 'on' is missing"),
        (lambda table: table.drop(columns="unit"), "column 'unit' is missing"),
    ],
)
def test_a_stored_day_with_a_gap_is_refused(tmp_path, edit, cause):
    folder = shutil.copytree(CODE_ROOT / "tests/released/format-1/day_ahead", tmp_path / "day")
    edit(pd.read_parquet(folder / "dispatch.parquet")).to_parquet(folder / "dispatch.parquet")
    with pytest.raises(InputError, match=cause):
        load_day_ahead(folder)


def test_a_stored_history_is_read_by_its_keys(history, tmp_path):
    save_history(history, tmp_path)
    for path in tmp_path.glob("*.parquet"):
        pd.read_parquet(path).iloc[::-1, ::-1].to_parquet(path, index=False)
    assert_array_equal(load_history(tmp_path, history.system).actual_mw, history.actual_mw)


def test_text_may_first_come_in_a_later_part(tmp_path):
    parts = [pd.DataFrame({"name": pd.Series(names, dtype=object)}) for names in ([], ["a"])]
    storage.write_parts(parts, tmp_path / "t.parquet")
    assert list(storage.load_table(tmp_path / "t.parquet")["name"]) == ["a"]
