"""What a simulation reads, draws and asks for: reserves, outages, terms, and the histogram."""

import datetime as dt
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from features.forecast import real_time_forecaster
from features.outages import draw_outages
from optimization import InputError, MarketRules, Outage
from pipeline.inputs.cases import open_dated
from pipeline.inputs.operations import outage_table, read_outages
from pipeline.inputs.rts_gmlc import source_folder
from pipeline.inputs.unit_terms import read_unit_terms
from pipeline.simulating.setting import make_world
from tests.builders import unit
from tests.worlds import at, history_of, ready
from training.evaluation import mean_with_block_bootstrap

RULES = MarketRules()


@pytest.fixture(scope="module")
def rts():
    reader = open_dated("rts-gmlc")
    return reader, reader.history()


@pytest.fixture
def small(small_system, tmp_path):
    return shutil.copytree(small_system / "SourceData", tmp_path / "small")


@pytest.mark.slow
def test_rts_gmlcs_reserves_are_those_of_its_published_table(rts, reference, tmp_path):
    """The packaged copy lacks the table, so there they follow from the series' names."""
    reader, history = rts
    shutil.copytree(source_folder("rts-gmlc").parent, tmp_path, dirs_exist_ok=True)
    shutil.copy(reference / "systems/rts-gmlc-reserves/reserves.csv", tmp_path / "SourceData")
    inferred, stated = (
        {each.product.name: each for each in own.operations(history).reserves}
        for own in (reader, open_dated(str(tmp_path)))
    )
    assert {n: e.product.structure for n, e in inferred.items()} == {
        n: e.product.structure for n, e in stated.items()
    }
    spin, flex, regulation = (stated[name] for name in ("Spin_Up_R2", "Flex_Down", "Reg_Up"))
    assert (spin.product.minutes, flex.product.minutes, regulation.product.minutes) == (10, 20, 5)
    assert {bus[0] for bus in spin.product.zone} == {"2"}
    assert (flex.product.direction, flex.in_real_time, regulation.in_real_time) == (
        "down",
        False,
        True,
    )
    assert {"122_WIND_1", "101_CT_1"} <= set(flex.product.eligible)
    assert not {"121_NUCLEAR_1", "313_STORAGE_1", "122_HYDRO_1"} & set(flex.product.eligible)
    firsts = (
        spin.day_ahead_mw[0],
        spin.real_time_mw[0],
        *regulation.day_ahead_mw[:2],
        regulation.real_time_mw[0],
    )
    assert firsts == (33.08, 33.192, 55, 50, 49)


@pytest.mark.slow
def test_a_category_that_no_generator_has_is_named(rts, tmp_path, capsys):
    shutil.copytree(source_folder("rts-gmlc").parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "SourceData/reserves.csv").write_text(
        'Reserve Product,Eligible Device SubCategories\nSpin_Up_R1,"(Nuclear,Caol)"\n'
    )
    first, *_ = open_dated(str(tmp_path)).operations(rts[1]).reserves
    assert first.product.eligible == ("121_NUCLEAR_1",)
    assert "Spin_Up_R1: no generator has the 'Category' 'Caol'" in capsys.readouterr().err


@pytest.mark.slow
def test_rts_gmlcs_units_have_notice_fuel_and_carbon(rts):
    turbine = rts[1].system.units[0]
    assert (turbine.notification_h + turbine.start_up_h, turbine.fuel, turbine.repair_h) == (
        0.25,
        "Oil",
        50,
    )
    # 8 MW at 13,114 BTU/kWh, and 160 lb of CO2 for each million BTU.
    assert turbine.co2_curve[0] == pytest.approx((8, 8 * 13.114 * 160 * 0.45359237))


@pytest.mark.slow
def test_random_outages_have_the_cases_rates_and_depend_on_the_seed_alone(rts):
    history = rts[1]
    drawn = [outage_table(draw_outages(history, seed)) for seed in range(4)]
    turbines = pd.concat(drawn).query("unit.str.match('10[12]_CT')")
    # Their forced outage rate is 10 %, with 50 hours to repair.
    hours = (turbines["end"] - turbines["start"]) / pd.Timedelta(hours=1)
    assert hours.sum() / (4 * 4 * 8784) == pytest.approx(0.1, abs=0.02)
    assert hours.mean() == pytest.approx(50, rel=0.2)
    assert drawn[0]["unit"].isin([each.name for each in history.system.lines]).any()
    fewer = replace(history, system=replace(history.system, units=history.system.units[1:]))
    assert draw_outages(fewer, 0) == tuple(
        e for e in draw_outages(history, 0) if e.name != "101_CT_1"
    )


def test_a_table_of_reserves_may_have_only_names_and_mw(small):
    (small / "reserves.csv").write_text(
        "Reserve Product,Requirement (MW)\nNonSpin_Up_R1,12\nReg_Down,3\n"
    )
    world, notes = make_world(small, RULES, seed=0)
    products = world.view("five-minute", RULES.five_minute, 600).case.products
    assert [(e.kind, e.direction, e.need_mw[0]) for e in products] == [
        ("non_spinning", "up", 12),
        ("regulation", "down", 3),
    ]
    assert not any("no reserve products" in note for note in notes)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "reserves",
            "Reserve Product,Requirement (MW)\nInertia,4",
            "row 2: 'Inertia' must begin with Reg",
        ),
        ("reserves", "Reserve Product\nSpin_Up", "has neither a 'Requirement"),
        ("reserves", "Reserve Product,Requirement (MW)\nSpin_Up_R7,4", "no bus is in the area 7"),
        ("initial_status", "coal,gas,oil,turbine\n5,0,-2,-2", "column 'gas': needs its hours on"),
        (
            "initial_status",
            "coal,gas,oil,turbine\n5,1,-2,-2\n10,50,0,0",
            "row 3, column 'coal': '10' is outside",
        ),
        (
            "forecasts",
            "issued,time,wnd\n2021-03-09 11:00,2021-03-09 12:00,4",
            "has no column of a series",
        ),
        (
            "forecasts",
            "issued,time,wind\n2021-03-09 11:00,2021-03-09 12:01,4",
            "does not start five minutes",
        ),
    ],
)
def test_a_fault_in_one_of_the_cases_tables_is_named(small, name, content, message):
    (small / f"{name}.csv").write_text(content)
    with pytest.raises(InputError, match=f"{name}.csv: .*{message}"):
        make_world(small, RULES, seed=0)


def test_a_table_of_outages_is_read_back_as_it_was_written(history):
    outages = (
        Outage(name="wind", start=at(1), end=at(2.5), max_mw=20, planned=True),
        Outage(name="DC", start=at(3), end=at(4)),
    )
    assert read_outages(outage_table(outages), history.system) == outages
    assert read_outages(outage_table(()), history.system) == ()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"unit": "cole"}, "column 'unit': 'cole' is no"),
        ({"end": "2021-03-02 00:00"}, "is not after its start"),
        ({"max_mw": -1}, "column 'max_mw'"),
    ],
)
def test_a_fault_in_outages_or_terms_is_named(history, row, message):
    table = pd.DataFrame(
        [
            {"unit": "coal", "start": "2021-03-02 00:00", "end": "2021-03-03 00:00", "max_mw": 9}
            | row
        ]
    )
    for read in (read_outages, read_unit_terms):
        with pytest.raises(InputError, match=message):
            read(table, history.system)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"end": "2021-03-03 00:30", "max_mw": 9}, "is not a whole hour"),
        ({"end": "2021-03-03 06:00", "daily_energy_mwh": 9}, "must be a midnight"),
        ({"min_mw": 301}, "is above the unit's maximum"),
        ({}, "gives none of"),
    ],
)
def test_terms_that_cannot_be_honoured_are_refused(history, row, message):
    table = pd.DataFrame(
        [{"unit": "coal", "start": "2021-03-02 00:00", "end": "2021-03-03 00:00"} | row]
    )
    with pytest.raises(InputError, match=message):
        read_unit_terms(table, history.system)


def test_the_forecast_learns_a_bias_that_comes_back_every_day():
    """Each day the load steps up at 9:00, which day-ahead never foresees."""
    noise = np.random.default_rng(0).normal(0, 0.3, 288 * 20)
    actual = 100 + 20 * np.tile((np.arange(288) >= 108) & (np.arange(288) < 200), 20) + noise
    forecast = real_time_forecaster(
        history_of([unit("g", 0, 200, 10)], actual, np.full(288 * 20, 100.0)), 12
    )(19)
    assert_allclose(forecast[102, [3, 9], 0], [100, 120], atol=2.5)


def test_the_histogram_covers_95_percent_of_the_level_errors_of_later_days(history):
    world, _ = make_world(history, RULES, seed=0)
    timing, covered = RULES.fifteen_minute, []
    policy = ready({"a": "histogram"}, world, RULES)["a"]
    for number in range(14 * 96, 20 * 96, 2):
        view = world.view("fifteen-minute", timing, number)
        seen = world.view("fifteen-minute", replace(timing, foresight=True), number)
        up, down = policy(view)
        error = (seen.case.net_load_mw - view.case.net_load_mw)[1]
        covered.append(-down.need_mw <= error <= up.need_mw)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)
    assert view.time == dt.datetime(2021, 3, 20, 23, 15)


def test_the_bootstrap_is_wider_for_days_that_come_in_spells():
    random = np.random.default_rng(0)
    spells = random.normal(5, 1, 54).repeat(4)
    wide, narrow = (
        mean_with_block_bootstrap(each, random) for each in (spells, random.permutation(spells))
    )
    assert narrow["high"] - narrow["low"] == pytest.approx(
        2 * 1.96 * spells.std() / np.sqrt(216), rel=0.2
    )
    assert wide["high"] - wide["low"] > 1.5 * (narrow["high"] - narrow["low"])
    assert mean_with_block_bootstrap(spells[:6], random)["low"] is None
