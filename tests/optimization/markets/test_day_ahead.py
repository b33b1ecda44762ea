"""Day-ahead cases solved by hand. Every result has passed the audit on its way out."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from optimization import (
    InfeasibleError,
    Renewable,
    Requirement,
    ReserveRule,
    SolveOptions,
    Unit,
    clear_day_ahead,
    result_tables,
)
from pipeline.inputs.rts_gmlc import RtsGmlc
from tests.builders import case, line, state, unit


def clear(market, **more):
    return clear_day_ahead(market, options=SolveOptions(gap=0), **more)


def triangle():
    units = [unit("cheap", 0, 300, 10), unit("dear", 0, 300, 40, bus="b")]
    return case(units, [150], buses="abc", lines=[line("ab"), line("bc"), line("ac", 80)])


def test_blocks_fill_in_order_of_price():
    stepped = Unit(
        name="stepped", bus="a", curve_mw=(10, 50, 100), curve_usd_per_h=(300, 700, 2200)
    )
    result = clear(case([stepped, unit("flat", 0, 40, 20)], [40, 70, 120]))
    assert_allclose(result.power_mw, [[40, 0], [50, 20], [80, 40]])
    assert_allclose(result.lmp[:, 0], [10, 20, 30])
    assert result.cost_usd == pytest.approx(600 + (700 + 400) + (1600 + 800))


def test_congestion_sets_a_price_above_every_offer():
    # Line ac carries 2/3 of a's output and 1/3 of b's: 2/3 * 90 + 1/3 * 60 = 80.
    # One more MW at c takes two from b and one less from a: 2 * 40 - 10.
    result = clear(triangle())
    assert_allclose(result.power_mw, [[90, 60]])
    assert_allclose(result.flow_mw, [[10, 70, 80]])
    assert_allclose(result.lmp, [[10, 40, 70]])


def test_settlement_leaves_the_congestion_rent():
    paid = result_tables(clear(triangle()))["settlements"].set_index("name")["energy_usd"]
    assert list(paid[["cheap", "dear", "c"]]) == pytest.approx([900, 2400, -10_500])
    rent = paid[["ab", "bc", "ac"]].sum()
    assert rent == pytest.approx(80 * 90)  # the line's limit times its shadow price


def test_a_start_that_the_price_does_not_pay_is_made_whole():
    units = [unit("base", 0, 100, 10), unit("peaker", 20, 50, 30, idle=100, start=500)]
    result = clear(case(units, [110], initial=state([90, 0])))
    assert_allclose(result.power_mw, [[90, 20]])
    assert_allclose(result.lmp, 10)
    owed = result_tables(result)["settlements"].set_index("name")["make_whole_usd"]
    assert owed.to_dict() == pytest.approx({"base": 0, "peaker": 100 + 500 + 20 * 20, "a": -1000})


@pytest.mark.exhaustive
@pytest.mark.slow
def test_a_dive_that_meets_dead_ends_still_finds_a_schedule_without_the_milp_solver():
    """Going back to the lowest bound each time finds none on this day in 3,000 nodes."""
    reader, result = RtsGmlc("rts-gmlc"), None
    system, options = (
        reader.system.with_reserve_offers(0.05),
        SolveOptions(gap=0.005, node_limit=200),
    )
    for day in range(14, 18):
        forecast = replace(
            reader.day(dt.date(2020, 5, day)), system=system, lost_load_usd_per_mwh=1e4
        )
        forecast = replace(forecast, initial=result and result.final)
        result = clear_day_ahead(forecast, reserve=ReserveRule(), options=options)
        assert "milp" not in result.solves


def test_a_ramp_limit_ties_the_hours_prices():
    units = [unit("slow", 0, 200, 10, ramp=0.5), unit("quick", 0, 200, 50)]
    result = clear(case(units, [50, 120]))
    assert_allclose(result.power_mw, [[50, 0], [80, 40]])
    assert_allclose(result.lmp[:, 0], [10 - 40, 50])


def test_start_and_stop_limits_cap_the_first_and_last_hour():
    limited = unit("cheap", 20, 100, 10, start_limit_mw=30, stop_limit_mw=40)
    result = clear(
        case([limited, unit("dear", 0, 100, 50)], [90, 90, 90, 5], initial=state([0, 5]))
    )
    assert_allclose(result.power_mw[:, 0], [30, 90, 40, 0])


def test_a_fractional_minimum_time_rounds_up():
    units = [unit("base", 0, 100, 10), unit("peaker", 10, 50, 30, min_up_h=2.2)]
    result = clear(case(units, [120, 50, 50, 50], initial=state([50, 0])))
    assert result.on[:, 1].tolist() == [True, True, True, False]


def test_time_already_served_counts():
    units = [unit("cheap", 10, 100, 10, min_down_h=3), unit("dear", 10, 100, 50, min_up_h=4)]
    result = clear(case(units, [50] * 4, initial=state([0, 50], hours=1)))
    assert result.on.T.tolist() == [[False, False, True, True], [True, True, True, False]]


@pytest.mark.parametrize(("hours_off", "start_usd"), [(1, 100), (2, 250), (3, 250), (4, 900)])
@pytest.mark.parametrize("stopped_before_the_day", [False, True])
def test_a_start_costs_by_its_time_off(hours_off, start_usd, stopped_before_the_day):
    only = unit("only", 10, 100, 0, start_costs=((1, 100), (2, 250), (4, 900)))
    if stopped_before_the_day:
        market = case([only], [0] * (hours_off - 1) + [50], initial=state([0], hours=1))
    else:
        market = case([only], [50] + [0] * hours_off + [50])
    assert clear(market).cost_usd == pytest.approx(start_usd)


def test_costs_and_ramps_scale_with_the_period_and_prices_do_not():
    units = [unit("slow", 0, 200, 10, ramp=1, idle=40), unit("quick", 0, 200, 50)]
    result = clear(case(units, [100], period_hours=0.25, initial=state([50, 1])))
    assert_allclose(result.power_mw, [[65, 35]])
    assert_allclose(result.lmp, 50)
    assert result.cost_usd == pytest.approx((40 + 650 + 1750) / 4)


def test_wind_is_curtailed_and_must_take_output_is_surplus():
    plants = [
        Renewable(name="wind", bus="a", capacity_mw=100),
        Renewable(name="river", bus="a", capacity_mw=100, must_take=True),
    ]
    series = np.array([[60.0, 20], [60, 70], [0, 0]])
    more = {"renewables": plants, "renewable_mw": series, "lost_load_usd_per_mwh": 1000}
    result = clear(case([unit("g", 0, 30, 10)], [50, 50, 50], **more))
    assert_allclose(result.renewable_mw, [[30, 20], [0, 70], [0, 0]])
    assert_allclose(result.surplus_mw[:, 0], [0, 20, 0])
    assert_allclose(result.shortfall_mw[:, 0], [0, 0, 20])
    assert_allclose(result.lmp[:, 0], [0, -1000, 1000])
    assert (result.cost_usd, result.objective_usd) == pytest.approx((300, 300 + 40_000))


def test_reserve_is_priced_at_the_energy_it_displaces():
    # The dear unit can give 5 MW in ten minutes, so the cheap one backs down for the other 10.
    units = [unit("cheap", 0, 100, 10), unit("dear", 0, 200, 30, ramp=0.5)]
    result = clear(case(units, [150]), reserve=ReserveRule(load_share=0.1))
    assert_allclose(result.power_mw, [[90, 60]])
    assert_allclose(result.reserve.award_mw, [[10, 5]])
    assert_allclose(result.reserve.usd_per_mwh, 20)
    assert_allclose(result.lmp, 30)


def test_covering_the_largest_unit_spreads_the_dispatch():
    # Reserve is a band round the output, so each unit must produce what it stands in for.
    units = [unit("cheap", 0, 200, 10), unit("dear", 0, 200, 30)]
    rule = ReserveRule(load_share=0, cover_largest_unit=True)
    assert_allclose(clear(case(units, [100]), reserve=rule).power_mw, [[50, 50]])


def test_a_cap_holds_energy_plus_reserve():
    units = [unit("der", 0, 10, 0), unit("dear", 0, 200, 30, reserve_usd_per_mwh=100)]
    market = case(units, [100], unit_cap_mw=np.array([[6.0, 200]]))
    result = clear(market, reserve=ReserveRule(load_share=0.02))
    assert_allclose([result.power_mw[0, 0], result.reserve.award_mw[0, 0]], [4, 2])


def test_a_given_commitment_is_kept():
    units = [unit("cheap", 10, 100, 10), unit("dear", 10, 100, 50, start=70)]
    result = clear(case(units, [50, 50]), commitment=np.array([[True, False], [True, True]]))
    assert_allclose(result.power_mw, [[50, 0], [40, 10]])
    assert result.cost_usd == pytest.approx(500 + 400 + 500 + 70)


def test_identical_turbines_take_turns_to_keep_their_minimum_times():
    turbine = unit("t", 10, 20, 50, start=5, min_up_h=2, min_down_h=2, fast_start=True)
    units = [replace(turbine, name=f"t{number}") for number in range(3)]
    result = clear(case(units, [15, 35, 15, 35, 15], initial=state([0, 0, 0])))
    assert result.on.T.astype(int).tolist() == [[1, 1, 0, 0, 0], [0, 1, 1, 1, 0], [0, 0, 0, 1, 1]]
    assert result.cost_usd == pytest.approx(115 * 50 + 3 * 5)


def test_an_infeasible_market_names_the_line_and_the_hour():
    market = case([unit("g", 0, 300, 10)], [50, 150], buses="ab", lines=[line("ab", 100)])
    with pytest.raises(InfeasibleError, match=r"line limit \(period 1, line ab\)"):
        clear(market)


def test_a_market_that_only_whole_units_make_infeasible_says_so():
    with pytest.raises(
        InfeasibleError, match=r"(?s)fractional.*power balance \(period 0\).*unit g"
    ):
        clear(case([unit("g", 50, 100, 10)], [20]))


def test_a_unit_with_no_stop_limit_may_stop_from_above_its_capacity():
    """As a metered output can be. Then 60 MW at 10 $/MWh serve both hours."""
    units = [unit("dear", 50, 100, 80, idle=500), unit("cheap", 0, 100, 10)]
    result = clear(case(units, [60, 60], initial=state([100.01, 10])))
    assert result.objective_usd == pytest.approx(1200)


def test_spinning_reserve_is_within_the_ramp_in_a_first_period_with_no_past():
    """An hour at 0.5 MW/min reaches 30 of the 50 MW."""
    need = Requirement(
        name="spin",
        kind="spinning",
        need_mw=np.array([50.0]),
        units=("g",),
        shortfall_usd_per_mwh=9,
    )
    result = clear(case([unit("g", 0, 100, 10, ramp=0.5)], [20], requirements=(need,)))
    assert result.objective_usd == pytest.approx(20 * 10 + 20 * 9)
