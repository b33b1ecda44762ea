"""What the policy buys for a given distribution of errors, worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm
from scipy.stats import t as student

from optimization import ForecastAdjustment, InputError, MarketRules, Outage, Product, Renewable
from optimization.simulation.policy import ask
from pipeline.policies import curves
from pipeline.policies.buying import Buying, Multipliers
from pipeline.policies.uncertainty import Uncertainty
from pipeline.policies.zones import Zone, find_zones
from pipeline.simulating.setting import make_world
from tests.builders import case, line, unit
from tests.worlds import EXACT, at, history_of, run

UNIFORM = 200 * curves.LEVELS - 100
"""An error that is as likely anywhere from -100 to 100 MW."""


def worth_usd(curve, mw):
    """The price of the step that this MW falls in."""
    widths, prices = zip(*curve["steps"], strict=True)
    ends = curve["need_mw"] - np.ravel(widths).cumsum()
    return np.append(prices, curve["shortfall_usd_per_mwh"])[(mw < ends).sum()]


def test_a_mw_is_worth_each_penalty_times_the_chance_that_it_avoids_it():
    curve = curves.demand_curve(UNIFORM[None], [(0, 1000), (60, 2000)], 500)
    assert curve["need_mw"] == pytest.approx([95])
    for mw, worth in ((1, 500), (30, 350 + 100), (50, 250), (80, 100), (94, 30)):
        assert worth_usd(curve, mw) == pytest.approx(worth, rel=0.35)
    assert curves.demand_curve(UNIFORM[None], [(0, 0)], 500)["need_mw"] == 0


@given(st.floats(-300, 300), st.floats(0, 200), st.floats(0, 1e4))
def test_any_curve_is_a_valid_product_with_the_same_structure(centre, spread, usd):
    def product(quantiles, usd):
        return Product(
            name="up", kind="ramp", **curves.demand_curve(quantiles[None], [(0, usd)], 500)
        )

    found = product(centre + spread * norm.ppf(curves.LEVELS), usd)
    assert found.structure == product(UNIFORM, 1).structure
    assert sum(mw for mw, _ in found.steps) <= found.need_mw + 1e-9


def test_reserve_for_a_trip_is_the_output_that_other_reserve_leaves():
    """With no error and 50 MW of reserve, a trip of 300 MW sheds 250."""
    for usd, need in ((10, 250), (0.3, 0)):
        curve = curves.reserve_curve(
            0 * UNIFORM, np.array([50, -250]), np.array([10_000, usd]), 62.5
        )
        assert curve["need_mw"] == pytest.approx([need], rel=0.01)
        if need:
            assert worth_usd(curve, 125) == pytest.approx(usd, rel=0.35)


@pytest.mark.parametrize("mw", [70, 130, 250])
def test_reserve_follows_a_heavy_tail_beyond_the_last_quantile(mw):
    """The last quantile of this Student's t is 72 MW."""
    error = student(4, scale=10)
    curve = curves.reserve_curve(error.ppf(curves.LEVELS), np.zeros(1), np.array([1e5]), 150)
    assert curve["need_mw"] > 150
    exact = 1e5 * error.sf(mw)
    assert exact / 1.5 < worth_usd(curve, mw - 1) < 5 * exact


def test_what_day_ahead_leaves_out_is_worth_a_turbines_run_and_start():
    turbine = unit("turbine", 10, 50, 60, idle=100, start=900, fast_start=True)
    slow = unit("coal", 0, 900, 10)
    assert curves.fast_start_usd_per_mwh(case([slow, turbine], [0]).system, 1000) == 60 + 2 + 6
    assert curves.fast_start_usd_per_mwh(case([slow], [0]).system, 1000) == 1000


@pytest.mark.parametrize("spread", [5, 20, 45])
def test_the_bias_makes_the_expected_penalty_least(spread):
    held = [
        Product(name="regulation", kind="regulation", direction="both", need_mw=20),
        Product(name="spin", kind="spinning", need_mw=60),
    ]
    rules, market = MarketRules(), case([unit("g", 0, 1, 1)], [0], products=tuple(held))
    errors = norm.ppf((np.arange(20_000) + 0.5) / 20_000, 7, spread)

    def penalty(bias):
        miss = errors - bias
        return (
            10 * abs(miss) + 240 * (abs(miss) - 20).clip(min=0) + 9750 * (miss - 80).clip(min=0)
        ).mean()

    found = curves.cheapest_bias_mw(norm.ppf(curves.LEVELS, 7, spread), market, rules)
    assert penalty(found) == pytest.approx(min(map(penalty, np.arange(0, 90, 0.5))), rel=0.02)


def buying(history, zones=(), **multipliers):
    """The error is uniform in every market. A zone has half of it."""
    sites = history.actual_mw.shape[1]

    def known(runs, width):
        each = np.broadcast_to(UNIFORM, (runs, width, len(UNIFORM)))
        mw = np.array([each, *[each / 2] * len(zones)])
        return Uncertainty(
            runs=np.arange(runs), quantiles_mw=mw, bias_mw=np.zeros((runs, width, sites))
        )

    uncertainty = {
        "day-ahead": known(3, 24),
        "fifteen-minute": known(200, 1),
        "five-minute": known(600, 1),
    }
    return Buying(
        uncertainty=uncertainty, rules=EXACT, multipliers=Multipliers(**multipliers), zones=zones
    )


@pytest.mark.slow
def test_imbalance_reserve_commits_a_slow_unit_only_if_it_is_worth_its_cost():
    """The spare unit costs 400 $/h. Its 95 MW are worth 68 $/MWh times 24.9, or 1,700 $/h."""
    units = [
        unit("base", 0, 100, 10),
        unit("spare", 0, 200, 20, idle=400),
        unit("turbine", 10, 50, 60, idle=100, start=900, fast_start=True),
    ]
    history = history_of(units, np.full(288, 100.0))
    policies = {
        name: buying(history, day_ahead_price=price)
        for name, price in (("worth", 1), ("not", 0.15))
    }
    (day,) = run(history, policies)
    assert [day[name].markets["day-ahead"].on[:, 1].sum() for name in policies] == [24, 0]


@pytest.mark.slow
def test_spinning_reserve_meets_a_trip_that_ramp_comes_too_late_for():
    """The big unit fails once in 1,000 steps, so a MW against its 200 is worth 10 $/MWh."""
    big = unit("big", 0, 200, 10, outages_per_year=105, repair_h=5)
    units = [big, unit("spare", 0, 600, 30, reserve_usd_per_mwh=2, must_run=True)]
    history = history_of(units, np.full(288, 200.0))
    policies = {name: buying(history, reserve_price=e) for name, e in (("with", 1), ("without", 0))}
    (day,) = run(history, policies, outages=[Outage(name="big", start=at(12), end=at(17))])
    assert day["without"].figures["unserved_mwh"] == pytest.approx(200 / 12)
    assert day["with"].figures["unserved_mwh"] == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_ramp_behind_a_full_line_does_not_count_for_the_zone():
    """The wind is curtailed by 200 MW, and could hold all the ramp at no cost."""
    history = history_of(
        [unit("city", 0, 300, 30, bus="b", ramp_usd_per_mwh=3)],
        np.full(288, 200.0),
        plants_mw=np.full((288, 1), 300.0),
        buses="ab",
        lines=[line("ab", 100)],
        renewables=[Renewable(name="wind", bus="a", capacity_mw=400)],
    )
    zones = find_zones(history.system, np.array([[0.5], [0]]), np.array([0, 1.0]))
    assert zones == (Zone("ab", 1, ("b",)),)
    assert find_zones(history.system, np.array([[0.01], [0]]), np.array([0, 1.0])) == ()
    (day,) = run(history, {"system": buying(history), "zonal": buying(history, zones)})
    for name, city_mw in (("system", 0), ("zonal", 47.5)):
        bought = day[name].runs["five-minute"][9].result.procurement.only(["flexible_ramp_up"])
        assert_allclose(bought.award_mw[0, 0], [city_mw, 95 - city_mw], atol=1e-6)


def test_an_adjustment_stays_within_capacity_and_known_outages():
    plants = [Renewable(name=name, bus="a", capacity_mw=50) for name in ("full", "out", "calm")]
    history = history_of(
        [unit("g", 0, 300, 10)],
        np.full(288, 200.0),
        plants_mw=np.full((288, 3), 40.0),
        renewables=plants,
    )
    world, _ = make_world(
        history, EXACT, seed=0, outages=[Outage(name="out", start=at(0), end=at(9), max_mw=5)]
    )
    view = world.view("five-minute", EXACT.five_minute, 30)
    change = ForecastAdjustment(demand_mw=7, renewable_mw=np.array([30, 30, -90]))
    seen = ask(lambda _: change, view).view
    assert_allclose(seen.case.available_mw, [[50, 5, 0]] * 3)
    assert_allclose(seen.five_minute_net_load_mw, 207 - 55)
    for wrong, message in (([1, 2], r"shape \(2,\), not \(3, 3\)"), (np.nan, "not finite")):
        with pytest.raises(InputError, match=message):
            replace(change, renewable_mw=wrong).applied_to(view)


def test_a_policy_cannot_change_the_view_that_others_share():
    def careless(view):
        view.case.demand_mw[:] *= 1.2

    with pytest.raises(ValueError, match="read-only"):
        run(history_of([unit("g", 0, 300, 10)], np.full(288, 200.0)), {"a": careless})
