from dataclasses import replace

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from optimization import InputError, Renewable, clear_day_ahead
from pipeline import storage
from pipeline.market_files import load_day_ahead, save_day_ahead
from tests.builders import case, line, unit


def test_a_failure_leaves_earlier_outputs_as_they_were(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(ZeroDivisionError), storage.output_folder(tmp_path) as folder:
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
