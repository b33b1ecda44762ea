"""The days of our own folder of tables: its clock, its gaps, and its forecasts."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from features.market_errors import market_errors
from optimization import InputError, MarketRules
from optimization.simulation.rules import RESIDUAL_TIMING
from pipeline import clear, read_case
from pipeline.inputs import dated
from pipeline.inputs.cases import open_dated, read_history
from pipeline.operating.known import Known
from pipeline.simulating.blocks import cut_into_blocks, spread_blocks
from pipeline.simulating.setting import make_world, usual_rules
from tests.pipeline.cases.own_tables import DAY, TABLES, cost, output, series, simulated


def test_the_time_zone_sets_the_trading_day(write, capsys):
    table = series(3, zone="UTC", coast=np.arange(72.0))
    folder = write(day_ahead=table)
    assert read_case(folder, DAY).demand_mw[0].sum() == 0
    assert "time_zone" in capsys.readouterr().err
    write(
        settings="time_zone: America/Chicago\n",
        outages="unit,start,end,planned\nsteam,2023-05-09T07:00Z,2023-05-09T08:00Z,yes\n",
    )
    case = read_case(folder)
    assert_allclose(case.demand_mw.sum(axis=1), 5 + np.arange(24))
    assert np.flatnonzero(case.cap_mw[:, 0] == 0).tolist() == [2]
    hours = table[["time"]]
    caps = hours.assign(aggregator="x", qualified_mw=table["coast"] / 100)
    band = hours.assign(market="day-ahead", up_mw=table["coast"], down_mw=0)
    cleared = clear(folder, qualified_capacity=caps, substation="port", requirement=band)
    assert_allclose(cleared.result.case.cap_mw[:, -1], (5 + np.arange(24)) / 100)
    assert_allclose(cleared.result.case.products[0].need_mw, 5 + np.arange(24))


@pytest.mark.slow
def test_a_day_ahead_market_in_quarters_of_an_hour(write):
    quarters = series(minutes=15, coast=np.tile([100.0, 100, 100, 260], 24))
    folder = write(day_ahead=quarters, real_time=quarters)
    expected = 24 * (3 * 100 * 26 + 200 * 26 + 60 * 90) / 4
    assert (read_case(folder).periods, cost(folder)) == (96, pytest.approx(expected))
    rules = usual_rules(open_dated(str(folder)))
    rules = replace(rules, residual=RESIDUAL_TIMING.in_periods_of(rules.day_ahead.minutes))
    assert (rules.residual.intervals, rules.residual.binding) == (112, 96)
    assert_allclose(output(simulated(folder), "peaker", "day-ahead"), np.tile([0, 0, 0, 60], 24))
    assert_allclose(
        open_dated(str(folder)).day(dt.date(2023, 5, 9), whole=True).demand_mw[:, 2], 35
    )


@pytest.mark.slow
def test_a_gap_blocks_only_its_own_day_and_lends_no_error(write):
    actual = series(4, coast=110.0)
    actual.loc[24:47, "coast"], actual.loc[30, "coast"] = 190, np.nan
    folder = write(day_ahead=series(4).drop(index=80), real_time=actual)
    history = read_history(folder)
    assert list(history.gaps) == [1] and history.days == 3
    with pytest.raises(
        InputError, match=r"real_time.csv: column 'coast': is blank on .*10 at 06:00"
    ):
        simulated(folder, days=2)
    with pytest.raises(InputError, match="2023-05-12 lacks 08:00"):
        read_case(folder, "2023-05-12")
    write(day_ahead=series(5), real_time=pd.concat([actual, series(start="2023-05-13")]))
    world, _ = make_world(folder, rules := MarketRules(), seed=0)
    view = world.view("five-minute", rules.five_minute, 3 * 288)
    assert len(view.past_errors_mw(2, 0)) == 1  # of the two midnights before, one is in the gap
    errors = market_errors(world, {"day-ahead": rules.day_ahead}, range(3))["day-ahead"]
    assert (
        np.isnan(errors.zones[0].error_mw["load"][:72]).tolist() == [0] * 24 + [1] * 24 + [0] * 24
    )
    assert simulated(folder, "2023-05-11", lead_in_days=2).summary["blocks"] == ["2023-05-11"]


@pytest.mark.parametrize("lacking", [slice(54, 55), slice(48, 72)], ids=["an hour", "a day"])
def test_a_gap_leaves_the_next_days_forecasts_right(write, lacking):
    both = series(4, coast=np.repeat([100.0, 100, 200, 200], 24))
    folder = write(day_ahead=both, real_time=both.drop(index=both.index[lacking]))
    world, _ = make_world(folder, rules := MarketRules(), seed=0)
    assert_allclose(
        world.view("five-minute", rules.five_minute, 3 * 288).case.net_load_mw, 200, 0.01
    )


def test_tomorrows_forecast_may_bring_its_own_prices_and_derates(write):
    own = {"gas:usd_per_mmbtu": 3.0, "steam:max_mw": 150.0}
    folder = write(day_ahead=series(3, minutes=15, **own), real_time=series(3))
    tomorrow = series(start="2023-05-12", **{"gas:usd_per_mmbtu": 6.0})
    known = Known(str(folder), MarketRules(), date := dt.date(2023, 5, 12), tomorrow, None)
    world, notes = known.world(date)
    terms = world.operations.terms
    assert (terms.cost_factor[[71, 72], 0].tolist(), terms.max_mw[72, 0]) == ([1, 2], 150)
    assert "The series of steam:max_mw lack this day, so their last day holds." in notes


def test_forecasts_are_stamped_as_the_series_are(write):
    ends = series(start=f"{DAY} 01:00")
    rows = "".join(f"{DAY} 00:00,{DAY} {time},7\n" for time in ("01:15", "01:30"))
    folder = write(
        settings="stamps: end\n",
        day_ahead=ends,
        real_time=ends,
        forecasts="issued,time,coast\n" + rows,
    )
    own = make_world(folder, MarketRules(), seed=0)[0].operations.vintages
    assert (own.start.tolist(), own.end.tolist()) == ([12, 15], [15, 18])


def test_the_hour_that_clocks_repeat_keeps_its_derate_and_its_outage(write):
    hours = pd.date_range("2023-11-05", periods=25, freq="h", tz="America/Chicago")
    both = pd.DataFrame({"time": hours, "coast": 100, "steam:max_mw": [None, 0] + [None] * 23})
    folder = write(
        settings="time_zone: America/Chicago\n",
        day_ahead=both,
        real_time=both.iloc[:, :2],
        outages="unit,start,end\npeaker,2023-11-05T06:00Z,2023-11-05T07:00Z\n",
    )
    own = make_world(folder, MarketRules(), seed=0)[0].operations
    assert own.terms.max_mw[:3, 0].tolist() == [np.inf, 0, np.inf]
    assert [(each.start.hour, each.end.hour) for each in own.outages] == [(1, 2)]


def test_blocks_of_days_keep_clear_of_gaps():
    def spans(blocks):
        return [(each.first, each.days.start, each.days.stop) for each in blocks]

    assert spans(cut_into_blocks(range(2, 9), 3, 2, False, [0, 6])) == [
        (1, 2, 5),
        (3, 5, 6),
        (7, 7, 9),
    ]
    assert spans(spread_blocks(range(20), 2, 2, 1)) == [(3, 4, 6), (13, 14, 16)]
    assert spans(spread_blocks(range(20), 2, 2, 1, [4, 12])) == [(5, 5, 7), (13, 14, 16)]


def test_a_zone_that_exports_is_forecast_so(write):
    both, buses = series(2, hills=-30.0), TABLES["buses"].replace("hills,0", "hills,1")
    folder = write(buses=buses, day_ahead=both, real_time=both)
    world, _ = make_world(folder, rules := MarketRules(), seed=0)
    assert_allclose(world.view("five-minute", rules.five_minute, 300).case.demand_mw[:, 0], -30)


def test_series_may_lie_in_several_files(write):
    folder = write(
        plants="plant,bus,capacity_mw\nwind,north,150\n",
        wind=series(minutes=15, wind=np.tile([0.0, 0, 40, 40], 24)).drop(columns="coast"),
        settings="day_ahead: [day_ahead.csv, wind.csv]\n",
    )
    assert cost(folder) == pytest.approx(24 * 80 * 26)
    with pytest.raises(
        InputError, match="'zone:coast' is the same series as 'coast' of 'day_ahead"
    ):
        read_case(write(wind=series(wind=1).rename(columns={"coast": "zone:coast"})))


def test_a_history_has_a_limit_on_its_size(write, monkeypatch):
    monkeypatch.setattr(dated, "MOST_HISTORY_VALUES", 288 * 3 - 1)
    with pytest.raises(InputError, match="keep fewer days"):
        read_history(write(real_time=series()))
