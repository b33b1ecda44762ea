"""Our own folder of tables. Expected values are worked by hand."""

import io
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimization import InputError, MarketRules
from pipeline import clear, read_case
from pipeline.inputs import archives
from pipeline.inputs.cases import open_dated
from pipeline.market_files import load_day_ahead, save_day_ahead
from pipeline.simulating.setting import make_world
from tests.pipeline.cases.own_tables import AFTER_NOON, DAY, TABLES, cost, output, series, simulated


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


def test_an_outage_overrides_the_initial_state(write):
    table = "unit,bus,max_mw,energy_usd_per_mwh,ramp_mw_per_min,min_up_h,initial_h,initial_mw\n"
    write(units=table + "steam,north,200,26,0.5,9,1,100\npeaker,south,300,90,,0,1,0\n")
    outage = "unit,start,end,planned,reason\nsteam,2023-05-09 {},2023-05-11,yes,boiler\n"
    assert cost(write(outages=outage.format("00:00"))) == pytest.approx(2400 * 90)
    # It comes down by 30 MW an hour, through 60 and 30.
    assert cost(write(outages=outage.format("02:00"))) == pytest.approx(2400 * 90 - 90 * 64)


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
