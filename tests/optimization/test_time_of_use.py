"""The time-of-use market on systems that are solved by hand, its front and its audit."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimization import Battery, InputError, Renewable, Scenarios, SolveOptions, clear_day_ahead
from optimization.grid.tariffs import TariffRule
from optimization.time_of_use.audit import audit_schedule
from optimization.time_of_use.front import trace_front
from optimization.time_of_use.market import TimeOfUseMarket
from optimization.time_of_use.schedule import TimeOfUse
from tests.builders import case, edit, line, random_units, scenarios, state, unit

EXACT = SolveOptions(gap=0)


def problem(units, demand, *paths, rates=None, tariff=None, lost_load=1000, day=None, **more):
    """Period t is in band t. By default the one scenario is the forecast."""
    forecast = case(units, demand, lost_load_usd_per_mwh=lost_load, **(day or {}))
    rule = {"flat_usd_per_mwh": 20, "elasticity": -0.5 * np.eye(3)} | (tariff or {})
    fields = {
        "scenarios": scenarios(forecast, *(paths or [demand])),
        "tariff": TariffRule(band=np.arange(len(demand)) % 3, **rule),
        "emission_kg_per_mwh": np.array(rates or [0.0] * len(units), dtype=float),
    }
    return TimeOfUse(case=forecast, **fields | more)


def cheapest(*arguments, **more):
    return TimeOfUseMarket(problem(*arguments, **more), EXACT).cheapest()


def test_tariffs_cut_demand_as_far_as_allowed_and_push_some_to_the_night():
    """A tariff up by x cuts its band by 0.5 x less 0.1 x, so x is a quarter. Night gains 0.2 x."""
    tariff = {"most_share": 0.1, "elasticity": np.where(np.eye(3), -0.5, 0.1)}
    found = cheapest([unit("g", 0, 500, 10)], [100, 200, 300], tariff=tariff)
    assert found.tariff_usd_per_mwh == pytest.approx([20, 25, 25])
    assert found.day_ahead.case.demand_mw[:, 0] == pytest.approx([105, 180, 270])
    assert (found.cost_usd, *found.day_ahead.lmp[:, 0]) == pytest.approx((5550, 10, 10, 10))


def test_a_lower_night_tariff_takes_up_wind_that_would_be_spilled():
    wind = {
        "renewables": [Renewable(name="w", bus="a", capacity_mw=200)],
        "renewable_mw": np.array([[130.0], [0], [0]]),
    }
    more = {"tariff": {"most_share": 0.1}, "day": wind, "spill_usd_per_mwh": 40}
    found = cheapest([unit("g", 0, 500, 10)], [100, 100, 100], **more)
    assert found.tariff_usd_per_mwh == pytest.approx([16, 24, 24])
    assert found.later_usd["spill"] == pytest.approx([20 * 40])
    assert found.day_ahead.lmp[:, 0] == pytest.approx([-40, 10, 10])


@pytest.mark.parametrize(("price", "incentive"), [(8, 4), (30, 8)])
def test_the_incentive_is_half_the_cost_that_it_saves_up_to_the_most_response(price, incentive):
    """A cuts 2.5 A MW, and saves (price - A) on each."""
    tariff = {"most_share": 0.2, "incentive": True}
    found = cheapest([unit("g", 0, 500, price)], [100, 100, 100], tariff=tariff)
    assert found.tariff_usd_per_mwh.tolist() == [20, 20, 20]
    assert found.incentive_usd_per_mwh == pytest.approx([0, 0, incentive])
    assert found.cost_usd == pytest.approx(300 * price - 2.5 * incentive * (price - incentive))


@pytest.mark.parametrize(("offer", "up", "shed"), [(22, 20, 0), (23, 0, 10)])
def test_reserve_is_bought_if_it_costs_less_than_the_shedding_that_it_is_expected_to_save(
    offer, up, shed
):
    """It is needed in one half-hour of four, where it saves 100 - 10: that is 22.50 an hour."""
    units = [unit("g", 0, 500, 10, reserve_usd_per_mwh=offer)]
    found = cheapest(units, [100], [100, 120], [100, 100], lost_load=100)
    assert found.reserve_mw[0, :, 0] == pytest.approx([up, 0])
    assert found.later_usd["lost_load"] == pytest.approx([100 * shed, 0])
    assert found.cost_usd == pytest.approx(1000 + min(20 * offer + 50, 500))


def test_a_slow_unit_leaves_a_step_within_the_hour_to_a_quick_one():
    """`slow` climbs 15 MW in the half-hour, so `quick` is committed for the other 25."""
    units = [unit("slow", 0, 500, 10, ramp=0.5), unit("quick", 0, 50, 40, idle=7)]
    found = cheapest(units, [120], [100, 140])
    assert found.real_time[0].power_mw == pytest.approx(np.array([[100, 0], [115, 25]]))
    assert found.cost_usd == pytest.approx(7 + (215 * 10 + 25 * 40) / 2)


def test_a_line_limit_holds_in_every_scenario():
    units = [unit("far", 0, 500, 10), unit("near", 0, 500, 40, bus="b")]
    found = cheapest(units, [90], [70], [110], day={"buses": "ab", "lines": [line("ab", 100)]})
    assert found.scenario_usd == pytest.approx([700, 1400])
    assert found.day_ahead.lmp[0] == pytest.approx([10, 25])


def test_a_battery_keeps_its_schedule_in_real_time():
    battery = Battery(name="b", bus="a", charge_mw=20, discharge_mw=20, capacity_mwh=99)
    units = [unit("cheap", 0, 100, 10), unit("dear", 0, 100, 50)]
    found = cheapest(units, [50, 130], [50, 50, 130, 130], day={"batteries": [battery]})
    assert found.real_time[0].power_mw.sum(axis=1) == pytest.approx([70, 70, 110, 110])


def test_twins_with_different_emissions_are_told_apart():
    twins = [unit(name, 10, 100, 10, idle=5, fast_start=True) for name in "xy"]
    assert cheapest(twins, [50], rates=[2, 1]).day_ahead.on.tolist() == [[False, True]]


def ramping():
    units = [unit("g", 0, 500, 10, reserve_usd_per_mwh=2, ramp_usd_per_mwh=1)]
    more = {"tariff": {"most_share": 0.1}, "rates": [3], "ramp_shortfall_usd_per_mwh": 50}
    return problem(units, [100, 200], [100, 100, 200, 200], [100, 100, 200, 190], **more)


def test_ramp_covers_the_moves_of_demand_after_its_response():
    """Demand steps from 100 to 180, or on average 177.5. One scenario then falls by 10."""
    found = TimeOfUseMarket(ramping(), EXACT).cheapest()
    needs = found.day_ahead.products.rule
    assert np.array(needs.hourly_mw) == pytest.approx(np.array([[77.5, 0], [0, 0]]))
    assert np.array(needs.intra_hour_mw) == pytest.approx(np.array([[40, 0], [0, 5]]))
    assert found.first_usd["ramp"] == pytest.approx(77.5 + 5)


def test_a_replay_holds_the_first_stage_and_may_deploy_its_ramp():
    market = TimeOfUseMarket(given := ramping(), EXACT)
    first = market.cheapest()
    replay = market.replay(first, scenarios(given.case, *[[190, 100, 200, 200]] * 2))
    assert replay.real_time[0].shortfall_mw[:, 0] == pytest.approx([12.5, 0, 0, 0])
    assert replay.first_usd == first.first_usd
    assert replay.emissions_kg == pytest.approx(3 * (190 + 100 + 180 + 180) / 2)
    assert market.cheapest().cost_usd == pytest.approx(first.cost_usd)
    with pytest.raises(InputError, match="as many scenarios"):
        market.replay(first, scenarios(given.case, [100] * 4))


def test_a_front_by_hand():
    """Gas saves 1 kg for $10, up to 50 MW. Then hydro saves 2 for $50, and last 1 for $40."""
    units = [unit("coal", 0, 100, 10), unit("gas", 0, 50, 20), unit("hydro", 0, 100, 60)]
    front = trace_front(TimeOfUseMarket(problem(units, [100], rates=[2, 1, 0]), EXACT), 5)
    goals = np.array([(each.emissions_kg, each.cost_usd) for each in front.points])
    expected = [(200, 1000), (150, 1500), (100, 2750), (50, 4000), (0, 6000)]
    assert goals == pytest.approx(np.array(expected), abs=1e-6)
    assert (front.cheapest, front.cleanest) == (front.points[0], front.points[-1])
    assert (front.chosen(120), front.chosen(-1)) == (front.points[2], front.cleanest)
    # One more MW under the cap of 100 kg comes from hydro.
    assert front.points[2].day_ahead.lmp[0, 0] == pytest.approx(60)


def test_the_front_reaches_a_point_that_no_weighted_sum_would():
    units = [unit(name, 99, 100, usd) for name, usd in (("coal", 10), ("gas", 50), ("hydro", 60))]
    front = trace_front(TimeOfUseMarket(problem(units, [100], rates=[2, 1, 0]), EXACT), 9)
    assert [each.cost_usd for each in front.points] == pytest.approx([1000, 5000, 6000])


def test_the_cleanest_schedule_dumps_no_power_to_climb_sooner():
    """With 10 MW of surplus in the first hour, hydro could serve all of the second."""
    units = [unit("hydro", 0, 100, 10, ramp=0.5), unit("coal", 0, 100, 10)]
    found = TimeOfUseMarket(problem(units, [20, 60], rates=[0, 1]), EXACT).cleanest()
    assert (found.emissions_kg, found.cost_usd) == pytest.approx((10, 800))


def test_a_search_that_stopped_short_is_neither_on_the_front_nor_in_the_payoff_table():
    answers = [(12, 9), (30, 1), (11, 7), (25, 5), (20, 3)]
    found = iter(SimpleNamespace(cost_usd=usd, emissions_kg=kg) for usd, kg in answers)
    front = trace_front(
        SimpleNamespace(cheapest=lambda *_: next(found), cleanest=found.__next__), 5
    )
    assert [each.cost_usd for each in front.points] == [11, 20, 30]
    assert (front.cheapest.cost_usd, front.cleanest.cost_usd) == (11, 30)


LOADS = st.lists(st.integers(30, 120), min_size=3, max_size=3)
RATES = st.lists(st.integers(0, 5), min_size=3, max_size=3)
BACKSTOP = unit("backstop", 0, 999, 200, bus="c")
TRIANGLE = {"buses": "abc", "lines": [line("ab"), line("bc"), line("ac", 40)]}


@pytest.mark.slow
@settings(max_examples=15)
@given(random_units(3), LOADS, RATES)
def test_with_no_uncertainty_the_payoff_table_is_two_plain_day_ahead_markets(units, demand, rates):
    day = {"buses": "abc", "lines": [line("ab"), line("bc")], "initial": state([0] * 4)}
    given = problem([*units, BACKSTOP], demand, rates=[*rates, 6], day=day, lost_load=1e5)
    front = trace_front(TimeOfUseMarket(given, EXACT), 2)
    firm = replace(given.case, lost_load_usd_per_mwh=None)
    assert front.cheapest.cost_usd == pytest.approx(
        clear_day_ahead(firm, options=EXACT).cost_usd, 1e-3
    )
    emitting = tuple(
        replace(each.scaled(commitment=0), curve_usd_per_h=tuple(rate * np.array(each.curve_mw)))
        for each, rate in zip(firm.system.units, given.emission_kg_per_mwh, strict=True)
    )
    least = clear_day_ahead(
        replace(firm, system=replace(firm.system, units=emitting)), options=EXACT
    )
    assert front.cleanest.emissions_kg == pytest.approx(least.cost_usd, abs=0.1)


@pytest.mark.exhaustive
@pytest.mark.slow
@settings(max_examples=15)
@given(random_units(3), LOADS, RATES, st.sampled_from([None, 100]), st.booleans())
def test_a_rounded_front_dominates_nothing_of_its_own_and_keeps_its_gaps(
    units, demand, rates, ramp, incentive
):
    paths = np.repeat(demand, 2) * np.random.default_rng(0).uniform(0.8, 1.2, (3, 6))
    more = {"tariff": {"most_share": 0.1, "incentive": incentive}, "day": TRIANGLE}
    more |= {"rates": [*rates, 0], "ramp_shortfall_usd_per_mwh": ramp}
    given = problem([*units, BACKSTOP], demand, *paths, **more)
    market = TimeOfUseMarket(given, SolveOptions(gap=0, node_limit=1))
    front = trace_front(market, 4)
    assert (np.diff([each.cost_usd for each in front.points]) > 0).all()
    assert (np.diff([each.emissions_kg for each in front.points]) < 0).all()
    for end, row in ((front.points[0], front.cheapest), (front.points[-1], front.cleanest)):
        assert (end.cost_usd, end.emissions_kg) == pytest.approx((row.cost_usd, row.emissions_kg))
    rounded, best = market.cheapest(), TimeOfUseMarket(given, EXACT).cheapest().cost_usd
    assert rounded.cost_usd * (1 - rounded.gap - 1e-3) <= best <= rounded.cost_usd * (1 + 1e-3)


@pytest.mark.parametrize(
    ("path", "place", "value", "rule"),
    [
        ("tariff_usd_per_mwh", 0, 21, "order of tariffs"),
        ("tariff_usd_per_mwh", 1, 23, "elasticity"),
        ("incentive_usd_per_mwh", 1, 1, "tariff or incentive"),
        ("day_ahead.case.demand_mw", 1, 170, "most response"),
        ("reserve_mw", (1, 1), 0, "deployment beyond reserve"),
        ("reserve_mw", (0, 0), 400, "reserve headroom"),
        ("reserve_mw", (0, 1), 101, "reserve footroom"),
        ("first_usd", "ramp", 0, "cost of ramp"),
        ("first_usd", "incentive", 1, "cost of the incentive"),
        ("later_usd", "deployment", np.zeros(2), "cost of deployment"),
        ("later_usd", "lost_load", np.ones(2), "cost of lost_load"),
        ("scenario_kg", 1, 0, "emissions"),
        ("day_ahead.products.rule.hourly_mw", None, np.zeros((2, 2)), "up need"),
        ("day_ahead.products.rule.intra_hour_mw", None, np.zeros((2, 2)), "intra-hour down need"),
    ],
)
def test_the_audit_finds_each_broken_rule(path, place, value, rule):
    found = TimeOfUseMarket(given := ramping(), EXACT).cheapest()
    assert rule in {each.rule for each in audit_schedule(given, edit(found, path, place, value))}


def test_the_audit_finds_an_unbalanced_scenario():
    found = TimeOfUseMarket(given := ramping(), EXACT).cheapest()
    broken = found.real_time[0], edit(found.real_time[1], "case.demand_mw", 2, 0)
    (finding,) = audit_schedule(given, replace(found, real_time=broken))
    assert str(finding) == "power balance: system in scenario 1, period 2, by 180 MW"


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"tariff": {"elasticity": np.eye(3)}}, "self elasticity cannot be positive"),
        ({"tariff": {"most_share": 10}}, "a share from 0 to 0.5"),
        ({"rates": [1, 2]}, "one emission rate"),
        ({"lost_load": None}, "needs a value of lost load"),
        (
            {"scenarios": Scenarios(demand_mw=np.ones((1, 3, 1)), renewable_mw=np.ones((1, 3, 0)))},
            "same number of intervals",
        ),
    ],
)
def test_bad_input_is_refused(more, cause):
    with pytest.raises(InputError, match=cause):
        problem([unit("g", 0, 99, 1)], [5, 5], **more)
