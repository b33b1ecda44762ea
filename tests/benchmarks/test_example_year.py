"""The example feeder's year is RTS-GMLC's."""

import pandas as pd
import pytest

from benchmarks.example_year import example_year
from pipeline.inputs.rts_gmlc import PACKAGED, source_folder
from pipeline.project.layout import EXAMPLE_FEEDER

PACKAGE = source_folder(PACKAGED).parent


@pytest.mark.slow
def test_the_shipped_tables_are_what_the_script_derives():
    for name, table in example_year().items():
        shipped = pd.read_csv(EXAMPLE_FEEDER / name, parse_dates=["time"])
        pd.testing.assert_frame_equal(shipped, table, check_dtype=False, atol=1e-9)


def test_the_forecast_follows_the_packages_own_table_and_has_its_notice():
    area_mw = pd.read_csv(PACKAGE / "timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv")["1"]
    load = pd.read_csv(EXAMPLE_FEEDER / "forecast.csv")["load"]
    assert list(load) == pytest.approx(list(area_mw * load.sum() / area_mw.sum()), abs=6e-4)
    notice = (EXAMPLE_FEEDER / "NOTICE.md").read_text(encoding="utf-8")
    assert (PACKAGE / "LICENSE.md").read_text(encoding="utf-8") in notice
