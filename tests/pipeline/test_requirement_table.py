"""`clear --requirement`: what each market buys for a table."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from flexmarket import InputError, clear
from pipeline.inputs.cases import Loaded
from pipeline.inputs.requirement_table import read_requirement
from tests.builders import case, unit

CASE = case([unit("gas", 0, 500, 20, must_run=True)], [100, 140], lost_load_usd_per_mwh=1000)
DAY = "2021-03-01"


def rows(step, **columns):
    count = max(np.size(each) for each in columns.values())
    return pd.DataFrame({"time": pd.date_range(DAY, periods=count, freq=step), **columns})


def needs(cleared):
    table = cleared.tables["requirements"]
    return table.groupby("requirement")["need_mw"].agg(list).to_dict()


def test_an_hour_takes_the_widest_band_and_the_mean_correction_beside_the_usual_reserve():
    table = rows("30min", up_mw=[5, 9, -3, -1], down_mw=[1, 2, 4, 3], correction_mw=[0, 10, 0, 0])
    cleared = clear(CASE, design="day-ahead", date=DAY, requirement=table)
    assert needs(cleared) == {
        "imbalance_reserve_down": [2, 4],
        "imbalance_reserve_up": [9, 0],
        "reserve": pytest.approx([0.03 * 105, 0.03 * 140]),
    }
    assert_allclose(cleared.result.power_mw[:, 0], [105, 140])


def test_the_learned_rows_of_the_requirement_command_are_taken():
    table = pd.concat(
        [rows("h", method=name, up_mw=[mw, mw]) for name, mw in (("histogram", 1), ("learned", 7))]
    )
    assert needs(clear(CASE, requirement=table)) == {"imbalance_reserve_up": [7, 7]}


def test_the_fifteen_minute_market_covers_the_move_and_the_next_intervals_band():
    """Demand is 100, 100, 105, 115, 125, 135, 140 and 140."""
    table = pd.concat(
        [
            rows("15min", market="fifteen-minute", up_mw=range(8), down_mw=8),
            rows("h", market="day-ahead", up_mw=[3, 3]),
        ]
    )
    cleared = clear(CASE, design="fmm", requirement=table)
    assert_allclose(cleared.result.ramp.policy.up_mw[:7], [1, 7, 13, 14, 15, 11, 7])
    assert_allclose(cleared.result.ramp.policy.down_mw[:7], [8, 3, 0, 0, 0, 3, 8])
    assert needs(cleared.day_ahead) == {"imbalance_reserve_up": [3, 3]}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (rows("30min", up_mw=[1, 1, 1]), {}, "no rows cover 2021-03-01 01:00"),
        (rows("h", up_mw=[1, 1]), {"date": "2021-03-02"}, "no rows cover 2021-03-02 00:00"),
        (rows("h", up_mw=[1] * 30), {}, "holds several days, but the case has no date"),
        (rows("h", up_mw=[1, 1], market="fifteen-minute"), {}, "no row is for day-ahead"),
        (rows("h", up_mw=[1, 1], method=["a", "b"]), {}, "keep the rows of one"),
        (rows("h", upp_mw=[1, 1]), {}, "'up_mw' is missing; did you mean 'upp_mw'"),
        (rows("h", up_mw=[1, 1]), {"design": "residual"}, "--requirement is for"),
        (rows("h", up_mw=[1, 1]), {"forecast_error": 0.1}, "takes the place of --forecast-error"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        clear(CASE, requirement=table, **options)


def test_a_table_in_utc_is_put_on_the_cases_clock(capsys):
    table = rows("h", up_mw=range(24), dwn_mw=1)
    table["time"] = table["time"].dt.tz_localize("UTC")
    loaded = Loaded(CASE, np.arange(2), pd.Timestamp(DAY).date())
    bands = read_requirement(table, replace(loaded, time_zone="America/Chicago"), {"day-ahead": 1})
    assert list(bands["day-ahead"].up_mw) == [6, 7]
    assert "'dwn_mw' (did you mean 'down_mw'?)" in capsys.readouterr().err
