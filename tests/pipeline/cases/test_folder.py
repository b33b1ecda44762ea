"""Our own folder of tables. Expected values are worked by hand."""

import datetime as dt
import io
import tarfile
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from features.market_errors import market_errors
from optimization import InputError, MarketRules
from optimization.simulation.rules import RESIDUAL_TIMING
from pipeline import clear, read_case, simulate
from pipeline.inputs import archives, dated
from pipeline.inputs.cases import open_dated, read_history
from pipeline.market_files import load_day_ahead, save_day_ahead
from pipeline.operating.known import Known
from pipeline.simulating.blocks import cut_into_blocks, spread_blocks
from pipeline.simulating.setting import make_world, usual_rules

TABLES = {
    "buses": "bus,zone,load_mw\nnorth,hills,0\nsouth,coast,3\nport,coast,1\n",
    "lines": "line,from_bus,to_bus,reactance_pu\nns,north,south,0.1\nsp,south,port,0.1\n",
    "units": (
        "unit,kind,bus,fuel,max_mw,heat_rate_mmbtu_per_mwh,energy_usd_per_mwh\n"
        "steam,slow,north,gas,200,8,2\npeaker,fast,south,,300,,90\n"
    ),
    "fuels": "fuel,usd_per_mmbtu,co2_kg_per_mmbtu\nGas,3,50\n",
}
DAY = "2023-05-09"


def series(days=1, minutes=60, start=DAY, zone=None, **columns):
    time = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min", tz=zone)
    return pd.DataFrame({"time": time, "coast": 100.0} | columns)


@pytest.fixture
def write(tmp_path):
    """Writes tables beside or over the usual ones, and gives the folder."""
    (folder := tmp_path / "case").mkdir()

    def written(**tables):
        for name, table in tables.items():
            text = table if isinstance(table, str) else table.to_csv(index=False)
            (folder / ("case.yaml" if name == "settings" else f"{name}.csv")).write_text(text)
        return folder

    written(**TABLES, day_ahead=series())
    return written


def cost(folder, **options):
    return clear(folder, design="energy-only", gap=0, **options).result.objective_usd


def simulated(folder, start=DAY, days=1, **options):
    options = {"lead_in_days": 0, "workers": 1} | options
    return simulate(folder, start, days, "none", **options)


def output(result, unit, market="actual"):
    return result.table("dispatch").query("unit == @unit and market == @market")["power_mw"]


def test_a_heat_rate_is_priced_by_its_fuel(write):
    case = read_case(write())
    assert_allclose(case.demand_mw, [[0, 75, 25]] * 24)
    assert case.system.units[0].co2_curve[-1] == (200, 200 * 8 * 50)
    assert cost(write()) == pytest.approx(24 * 100 * (8 * 3 + 2))


def test_bands_begin_at_zero_and_starts_have_their_own_table(write):
    folder = write(
        units="unit,bus,fuel,min_mw,no_load_mmbtu_per_h,no_load_usd_per_h\nsteam,north,gas,40,10,5\n",
        offer_bands="unit,mw,mmbtu_per_mwh,usd_per_mwh\nsteam,150,9,1\nsteam,60,7,-4\n",
        start_costs="unit,hours_off,cost_usd,mmbtu\nsteam,8,100,30\nsteam,0,100,10\n",
    )
    (steam,) = read_case(folder).system.units
    assert steam.curve_mw == (40, 60, 150)
    assert steam.curve_usd_per_h == pytest.approx([35 + 40 * 17, 35 + 60 * 17, 1055 + 90 * 28])
    assert steam.start_costs == ((0, 130), (8, 190))
    dearer = open_dated(str(folder)).with_fuel_price(steam, 2)
    assert dearer.curve_usd_per_h[0] == pytest.approx(65 + 40 * 38)
    assert dearer.start_costs == ((0, 160), (8, 280))


def test_a_quadratic_cost_is_on_the_whole_output(write):
    table = "unit,bus,min_mw,max_mw,energy_usd_per_mwh,quadratic_usd_per_mw2h,cost_blocks\n"
    (unit,) = read_case(write(units=table + "a,north,20,120,10,0.1,2\n")).system.units
    assert unit.curve_usd_per_h == pytest.approx([200 + 40, 700 + 490, 1200 + 1440])


def test_a_plant_with_a_negative_offer_sets_the_price_when_it_is_curtailed(write):
    plants = "plant,bus,capacity_mw,offer_usd_per_mwh\nwind,north,150,-20\n"
    cleared = clear(write(plants=plants, day_ahead=series(wind=140)), design="energy-only")
    assert cleared.result.objective_usd == pytest.approx(24 * 100 * -20)
    assert_allclose(cleared.result.lmp, -20)


AFTER_NOON = np.arange(24) >= 12
BY_PERIOD = {
    "a derate": ({"steam:max_mw": np.where(AFTER_NOON, 60, np.nan)}, 12 * 40 * (90 - 26)),
    "a line's limit": ({"ns:limit_mw": np.where(AFTER_NOON, 70, np.nan)}, 12 * 30 * (90 - 26)),
    "a fuel's price": ({"gas:usd_per_mmbtu": np.where(AFTER_NOON, 5, 3)}, 12 * 100 * 8 * 2),
    "an adder": ({"steam:offer_adder_usd_per_mwh": np.where(AFTER_NOON, -30, 0)}, 12 * 100 * -30),
    "a factor on a dearer fuel": (
        {"gas:usd_per_mmbtu": 4, "steam:cost_factor": np.where(AFTER_NOON, 2, 1)},
        12 * 100 * (8 + 2 * 34 - 26),
    ),
}


@pytest.mark.parametrize(("columns", "more_usd"), BY_PERIOD.values(), ids=BY_PERIOD)
def test_a_limit_or_a_price_by_period_holds_in_clear(write, columns, more_usd):
    assert cost(write(day_ahead=series(**columns))) == pytest.approx(24 * 100 * 26 + more_usd)


@pytest.mark.slow
def test_they_all_hold_in_a_simulation(write):
    """Each has its own four hours, and the last four have none."""
    table, part = series(), np.arange(24) // 4
    for at, (name, value, usual) in enumerate(
        [
            ("steam:max_mw", 60, np.nan),
            ("ns:limit_mw", 70, np.nan),
            ("gas:usd_per_mmbtu", 5, 3),
            ("steam:offer_adder_usd_per_mwh", -30, 0),
            ("steam:cost_factor", 2, 1),
        ]
    ):
        table[name] = np.where(part == at, value, usual)
    result = simulated(write(day_ahead=table, real_time=series()), reserves=())
    more_usd = 4 * (40 * 64 + 30 * 64 + 100 * (16 - 30 + 26))
    assert result.summary["policies"]["none"]["cost_usd"] == pytest.approx(62_400 + more_usd, abs=1)


@pytest.mark.slow
def test_a_months_water_is_spread_over_its_days_and_planned_outages_hold(write):
    folder = write(
        units=TABLES["units"] + "dam,slow,north,,80,,0\n",
        unit_terms="unit,start,end,energy_mwh\ndam,2023-05-01,2023-06-01,15500\n",
        outages=(
            "unit,start,end,planned\nsteam,2023-05-09 20:00,2023-05-10 00:00,yes\n"
            "peaker,2023-05-09 00:00,2023-05-11 00:00,no\n"
        ),
        real_time=series(),
    )
    # Of 500 MWh, 320 replace the peaker while steam is out, and 180 replace steam.
    assert cost(folder) == pytest.approx((2000 - 180) * 26 + 4 * 20 * 90)
    result = simulated(folder, reserves=())
    assert output(result, "dam").sum() / 12 == pytest.approx(500, abs=1)
    assert not output(result, "peaker").any()
    rolled = clear(folder, design="fmm", forecast_error=0).tables["dispatch"]
    assert rolled.query("unit == 'dam'")["power_mw"].sum() / 4 <= 500 + 1e-6


def test_a_battery_and_a_lossy_link(write):
    folder = write(
        lines="line,from_bus,to_bus,reactance_pu\nsp,south,port,0.1\n",
        links="link,from_bus,to_bus,limit_mw,min_flow_mw,loss_share\ndc,north,south,125,0,0.2\n",
        batteries="battery,bus,charge_mw,discharge_mw,capacity_mwh\ncell,port,10,10,30\n",
        day_ahead=series(coast=np.where(AFTER_NOON, 110, 80)),
    )
    through_link = (12 * 80 + 12 * 100 + 30) / 0.8
    assert cost(folder) == pytest.approx(through_link * 26 + (120 - 30) * 90)


@pytest.mark.slow
def test_a_product_is_bought_in_its_zone_at_its_holders_offers(write):
    folder = write(
        units="unit,bus,max_mw,energy_usd_per_mwh,reserve_usd_per_mwh\n"
        "steam,north,200,26,1\npeaker,south,30,90,4\n",
        products="product,kind,zone,load_share\nspin,Spinning,coast,0.1\n",
        demand_curves="product,mw,usd_per_mwh\nspin,3,2\n",
        day_ahead=series(**{"spin:need_mw": 5}),
        real_time=series(),
    )
    assert clear(folder, gap=0).result.objective_usd == pytest.approx(24 * (2600 + 12 * 4 + 3 * 2))
    awards = simulated(folder).table("awards").query("market == 'day-ahead' and award_mw > 0")
    assert set(awards["unit"]) == {"peaker"}
    assert_allclose(awards["award_mw"], 12)


def test_the_initial_state_holds_a_unit_off(write):
    table = "unit,bus,max_mw,energy_usd_per_mwh,min_down_h,initial_h\n"
    folder = write(units=table + "steam,north,200,26,5,-2\npeaker,south,300,90,0,1\n")
    assert cost(folder) == pytest.approx(100 * (3 * 90 + 21 * 26))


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


def test_terms_hold_once_and_for_a_fuel_however_it_is_spelled(write):
    folder = write(
        units=TABLES["units"] + "twin,slow,north,GAS,200,8,2\nspare,unused,,,,,\n",
        offer_bands="unit,mw,usd_per_mwh\nspare,10,5\n",
        unit_terms="unit,start,end,offer_adder_usd_per_mwh\nsteam,2023-05-01,2023-06-01,5\n",
        products="product,kind\nspin,spinning\n",
        day_ahead=series(
            minutes=15, **{"Gas:usd_per_mmbtu": 6, "spin:need_mw": [0, 0, 0, 40] * 24}
        ),
        real_time=series(),
    )
    world, _ = make_world(folder, MarketRules(), seed=0, unit_terms=folder / "unit_terms.csv")
    assert_allclose(world.operations.terms.cost_factor[0], [2, 1, 2])
    assert_allclose(world.operations.terms.offer_adder_usd_per_mwh[0], [5 - 2, 0, -2])
    assert_allclose(world.operations.reserves[0].day_ahead_mw, 40)


def test_tomorrows_forecast_may_bring_its_own_prices_and_derates(write):
    own = {"gas:usd_per_mmbtu": 3.0, "steam:max_mw": 150.0}
    folder = write(day_ahead=series(3, minutes=15, **own), real_time=series(3))
    tomorrow = series(start="2023-05-12", **{"gas:usd_per_mmbtu": 6.0})
    known = Known(str(folder), MarketRules(), date := dt.date(2023, 5, 12), tomorrow, None)
    world, notes = known.world(date)
    terms = world.operations.terms
    assert (terms.cost_factor[[71, 72], 0].tolist(), terms.max_mw[72, 0]) == ([1, 2], 150)
    assert "The series of steam:max_mw lack this day, so their last day holds." in notes


def test_a_stored_day_ahead_market_keeps_its_terms_for_the_papers_protocol(write, tmp_path):
    columns = {"gas:usd_per_mmbtu": np.where(AFTER_NOON, 6, 3), "ns:limit_mw": 95}
    table = "unit,bus,max_mw,energy_usd_per_mwh,daily_energy_mwh\ndam,south,10,0,120\n"
    units = pd.concat(map(pd.read_csv, map(io.StringIO, (TABLES["units"], table))))
    ahead = clear(write(units=units, day_ahead=series(**columns)), design="energy-only").result
    save_day_ahead(ahead, tmp_path / "day", DAY)
    case, _ = load_day_ahead(tmp_path / "day")
    assert_allclose(case.cap_mw[:, 2], 5)  # what the line cannot bring takes all its water
    assert_allclose(case.terms.cost_factor[:, 0], 1 + AFTER_NOON)
    assert_allclose(case.flow_range_mw[1][:, 0], 95)


def test_a_derate_leaves_no_gap_for_a_unit_that_is_partly_on(write):
    """Half of a 200 MW unit would give its 100 MW for half the no-load cost."""
    table = "unit,bus,max_mw,energy_usd_per_mwh,no_load_usd_per_h\nsteam,north,200,26,1000\n"
    result = clear(write(units=table, day_ahead=series(steam=100)), design="energy-only").result
    assert (result.objective_usd, dict(result.solves)) == (24 * 3600, {"relaxation": 1})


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


def test_an_outage_overrides_the_initial_state(write):
    table = "unit,bus,max_mw,energy_usd_per_mwh,ramp_mw_per_min,min_up_h,initial_h,initial_mw\n"
    write(units=table + "steam,north,200,26,0.5,9,1,100\npeaker,south,300,90,,0,1,0\n")
    outage = "unit,start,end,planned,reason\nsteam,2023-05-09 {},2023-05-11,yes,boiler\n"
    assert cost(write(outages=outage.format("00:00"))) == pytest.approx(2400 * 90)
    # It comes down by 30 MW an hour, through 60 and 30.
    assert cost(write(outages=outage.format("02:00"))) == pytest.approx(2400 * 90 - 90 * 64)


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


@pytest.mark.slow
def test_an_export_that_the_line_cannot_take_is_surplus(write):
    folder = write(
        buses="bus,zone,load_mw\nnorth,,0\nsouth,coast,1\nport,docks,1\n",
        lines=TABLES["lines"].replace("_pu", "_pu,limit_mw").replace("port,0.1", "port,0.1,30"),
        day_ahead=series(docks=-20.0),
        real_time=series(docks=np.where(AFTER_NOON, -40.0, 5)),
        products="product,kind,zone,load_share\nspin,spinning,docks,0.1\n",
    )
    balance = simulated(folder).table("balance").query("market == 'actual'")
    assert_allclose(balance["surplus_mw"], AFTER_NOON.repeat(12) * 10, atol=1e-6)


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


def test_without_dates_it_is_one_market(write):
    (write() / "day_ahead.csv").unlink()
    assert clear(write()).result.objective_usd == pytest.approx(4 * 26)
    folder = write(
        day_ahead="period,load,fleet:max_mw\n2,250,0\n1,100,\n",
        energy_bids="bid,bus,min_mw,max_mw,usd_per_mwh\nfleet,port,0,10,5\n",
        settings="period_minutes: 30\n",
    )
    assert clear(folder).result.objective_usd == pytest.approx((50 + 2340 + 5200 + 4500) / 2)
    with pytest.raises(InputError, match="whose rows have dates"):
        simulated(folder)


def test_results_in_the_folder_are_no_part_of_the_case(write):
    folder = write(batteries="battery,bus,charge_mw,discharge_mw,capacity_mwh\ncell,port,1,1,1\n")
    first = clear(folder, out=folder).result.objective_usd
    assert (folder / "batteries.parquet").is_file()
    assert clear(folder).result.objective_usd == first


def test_unknown_columns_and_noise_draw_notes(write, capsys):
    sun = np.r_[-0.3, -0.1, 51.5, np.zeros(21)]
    folder = write(
        plants="plant,bus,capacity_mw,must_tak\nsun,north,50,yes\n",
        day_ahead=series(sun=sun, **{"stem:max_mw": 1}),
    )
    write(battery="battery,bus\n")
    assert_array_equal(read_case(folder).available_mw[:3, 0], [0, 0, 50])
    notes = capsys.readouterr().err
    for said in (
        "'must_take'",
        "'batteries.csv'",
        "'steam:max_mw'",
        "2 values of sun are below 0, by up to 0.3 MW",
    ):
        assert said in notes


BANDS = "unit,mw,usd_per_mwh\n"
REFUSED = [
    ({"fuels": "fuel,usd_per_mmbtu\ncoal,2\n"}, "units.csv: row 2: column 'fuel': the unit burns"),
    (
        {"offer_bands": BANDS + "peaker,100,5\n"},
        "row 3: .* cover 0 to 100 MW, but it runs from 0 to",
    ),
    ({"offer_bands": BANDS + "peaker,100,9\npeaker,300,5\n"}, "peaker: the cost is not convex"),
    ({"offer_bands": BANDS + "peeker,300,5\n"}, "row 2, column 'unit': .* did you mean 'peaker'"),
    ({"lines": "line,from_bus,to_bus,reactance_pu\nx,north,sea,1\n"}, "'sea' is no bus of buses"),
    ({"products": "product,kind\nspin,spinning\n"}, "'spin:need_mw' is missing"),
    ({"products": "product,kind,need_mw,zone\nspin,spinning,1,cost\n"}, "did you mean 'coast'"),
    ({"settings": "timezone: UTC\n"}, "line 1: timezone: is not a parameter; did you mean 'time_z"),
    ({"settings": "time_zone: Chicago\n"}, "case.yaml: line 1: time_zone"),
    ({"settings": "format_version: 99\n"}, "upgrade flexmarket"),
    ({"day_ahead": "period,load\n0,1\n2,1\n"}, "row 3, column 'period': '2' follows a missing"),
    ({"day_ahead": series(**{"steam:min_mw": -1})}, "'steam:min_mw': -1 is below 0"),
    (
        {"plants": "plant,bus,capacity_mw\nsun,north,50\n", "day_ahead": series(sun=40_000)},
        "40000 is far outside the plant's range of 0 to 50 MW",
    ),
    (
        {"units": "unit,bus,max_mw,energy_usd_per_mwh,initial_h\na,north,9,1,3\nb,north,9,1,\n"},
        "row 3, column 'initial_h': is blank, but other units have",
    ),
]


@pytest.mark.parametrize(("tables", "message"), REFUSED)
def test_a_fault_is_named_with_its_place(write, tables, message):
    with pytest.raises(InputError, match=message):
        read_case(write(**tables))


def test_a_simulation_refuses_what_it_would_drop(write):
    folder = write(day_ahead=series(**{"peaker:must_be_on": 1}), real_time=series())
    assert read_case(folder).held_on[:, 1].all()
    with pytest.raises(InputError, match="does not take the series 'peaker:must_be_on'"):
        simulated(folder)


def test_a_history_has_a_limit_on_its_size(write, monkeypatch):
    monkeypatch.setattr(dated, "MOST_HISTORY_VALUES", 288 * 3 - 1)
    with pytest.raises(InputError, match="keep fewer days"):
        read_history(write(real_time=series()))


def test_an_archive_is_read_as_its_folder(write, tmp_path, monkeypatch):
    with zipfile.ZipFile(zipped := tmp_path / "case.zip", "w") as file:
        for path in write().iterdir():
            file.write(path, f"my case/{path.name}")
        file.writestr("__MACOSX/my case/._units.csv", "x")
    assert cost(zipped) == cost(write())
    with tarfile.open(stray := tmp_path / "stray.tar.gz", "w:gz") as file:
        file.add(write() / "units.csv", "../units.csv")
    (broken := tmp_path / "broken.tgz").write_bytes(stray.read_bytes()[:40])
    monkeypatch.setattr(archives, "MOST_FILES", 3)
    for path, message in ((stray, "outside"), (broken, "cannot be unpacked"), (zipped, "limit")):
        with pytest.raises(InputError, match=message):
            read_case(path)
