"""The three rules of settlement, and the market in which two units mark up their offers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimization import (
    Battery,
    Bid,
    ElasticBid,
    FifteenMinuteMarket,
    InputError,
    Renewable,
    ReserveRule,
    SolveOptions,
    clear_day_ahead,
    real_time_basis,
    settle,
)
from optimization.markets.markups import MarkupMarket
from tests.builders import case, line, random_units, scenarios, state, unit

EXACT = SolveOptions(gap=0)
RULES = ("uniform", "uniform-plus-commitment", "pay-as-bid")
PAYMENTS = ["energy_usd", "real_time_usd", "reserve_usd", "ramp_usd", "make_whole_usd"]


def totals(*markets, rule):
    return settle(*markets, rule=rule).set_index("name")["total_usd"].to_dict()


@pytest.mark.parametrize(
    ("rule", "base", "peak", "wind", "rent"),
    [
        ("uniform", 600 + 100, 900 + 200 + 40, 200, 80 * 20),
        ("uniform-plus-commitment", 600 + 100, 900 + 200 + 40, 200, 80 * 20),
        ("pay-as-bid", 600 + 100, 900 + 200 + 40, 0, 0),
    ],
)
def test_marginal_units_get_their_cost_and_only_the_lmp_pays_wind_and_lines(
    rule, base, peak, wind, rent
):
    units = [unit("base", 0, 100, 10, idle=100), unit("peak", 0, 50, 30, bus="b", idle=40)]
    units[1] = replace(units[1], start_costs=((0, 200),))
    day = case(
        units,
        [110],
        buses="ab",
        lines=[line("ab", 80)],
        renewables=[Renewable(name="wind", bus="a", capacity_mw=20)],
        renewable_mw=np.array([[20.0]]),
        initial=state([60, 0]),
    )
    paid = {"base": base, "peak": peak, "wind": wind, "ab": rent}
    expected = paid | {"b": -sum(paid.values())}
    assert totals(clear_day_ahead(day), rule=rule) == pytest.approx(expected)


@pytest.mark.parametrize(("rule", "usd"), [*zip(RULES, (3000, 3100, 1100), strict=True)])
def test_the_rules_differ_for_a_unit_below_the_margin(rule, usd):
    units = [unit("base", 0, 100, 10, idle=100), unit("peak", 0, 50, 30)]
    assert totals(clear_day_ahead(case(units, [110])), rule=rule)["base"] == pytest.approx(usd)


def test_paid_as_bid_a_seller_gets_its_offer_and_a_buyer_that_bids_pays_the_lmp():
    one = np.ones(1)
    day = case(
        [unit("base", 0, 100, 30)],
        [50],
        bids=(
            Bid(name="import", bus="a", min_mw=0 * one, max_mw=20 * one, usd_per_mwh=12 * one),
            Bid(name="pump", bus="a", min_mw=-5 * one, max_mw=0 * one, usd_per_mwh=80 * one),
        ),
        demand_bids=(ElasticBid(name="mill", bus="a", mw=[[10]], usd_per_mwh=[[70]]),),
    )
    expected = {"base": 1350, "import": 240, "pump": -150, "mill": -300, "a": -1140}
    assert totals(clear_day_ahead(day), rule="pay-as-bid") == pytest.approx(expected)


def test_paid_as_bid_real_time_adds_what_its_changes_cost():
    turbine = unit("turbine", 5, 50, 70, idle=40, start=100, fast_start=True)
    day = case([unit("base", 0, 100, 10, must_run=True), turbine], [80, 80], initial=state([80, 0]))
    ahead = clear_day_ahead(day)
    forecast, commitment = real_time_basis(ahead.case, ahead.on)
    actual = scenarios(forecast, [80] * 4 + [110] * 4)
    rolled = FifteenMinuteMarket(forecast, commitment).run(actual, prices=True)[0]
    paid = settle(ahead, rolled, rule="pay-as-bid").set_index("name")
    assert paid[["energy_usd", "real_time_usd"]].to_numpy() == pytest.approx(
        np.array([[1600, 200], [0, 840], [-1600, -1040]])
    )
    assert totals(ahead, rolled, rule="uniform-plus-commitment")["turbine"] == pytest.approx(840)


def congested(units, demand):
    return case(
        units,
        demand,
        buses="abc",
        lines=[line("ab"), line("bc"), line("ac", 25)],
        batteries=[Battery(name="store", bus="b", charge_mw=5, discharge_mw=5, capacity_mwh=9)],
        lost_load_usd_per_mwh=500,
    )


DEMAND = st.lists(st.integers(30, 110), min_size=3, max_size=3)


@pytest.mark.slow
@given(random_units(3), DEMAND)
def test_every_rule_balances_and_leaves_no_unit_short(units, demand):
    result = clear_day_ahead(congested(units, demand), reserve=ReserveRule())
    profit = {}
    for rule in RULES:
        paid = settle(result, rule=rule)
        assert paid[PAYMENTS].sum().tolist() == pytest.approx([0] * 5, abs=1e-4)
        profit[rule] = (paid["total_usd"] - paid["cost_usd"])[:3].to_numpy()
    assert profit["pay-as-bid"] == pytest.approx(0, abs=1e-6)
    assert profit["uniform"].min() > -1e-6


def test_an_unknown_rule_is_refused():
    with pytest.raises(InputError, match="no settlement 'lmp'; choose: uniform, "):
        settle(clear_day_ahead(case([unit("g", 0, 9, 1)], [5])), rule="lmp")


def test_a_scaled_unit_keeps_energy_and_commitment_costs_apart():
    given = unit("g", 20, 100, 10, idle=50, start=300, stop_cost_usd=8)
    scaled = given.scaled(energy=2, commitment=0.1)
    assert scaled.curve_usd_per_h == pytest.approx((5 + 400, 5 + 2000))
    assert (scaled.start_costs[0][1], scaled.stop_cost_usd) == pytest.approx((30, 0.8))


@pytest.mark.slow
@settings(max_examples=6)
@given(random_units(4), DEMAND, st.sampled_from([0, 0.02]))
def test_marked_up_markets_cost_what_each_would_if_cleared_alone(units, demand, gap):
    day, markups = congested(units, demand), [1, 1.5, 4]
    market = MarkupMarket(day, ("g2", "g0"), markups, SolveOptions(gap=gap))
    offers, _ = market.clear(day.demand_mw)
    assert [each.markups for each in offers] == list(product(markups, repeat=2))
    for offer in offers:
        marked = list(units)
        for at, markup in zip((2, 0), offer.markups, strict=True):
            marked[at] = units[at].scaled(energy=markup)
        least = clear_day_ahead(congested(marked, demand), options=EXACT).objective_usd
        found = offer.result
        assert found.objective_usd - found.gap_usd - 0.01 <= least <= found.objective_usd + 0.01
        assert found.gap_usd <= gap * abs(found.objective_usd) + 0.01


def test_a_marked_up_offer_sets_the_price_until_the_rival_undercuts_it():
    units = [unit("base", 0, 50, 5), unit("one", 0, 99, 10), unit("two", 0, 99, 14)]
    day = case(units, [80])
    offers, searches = MarkupMarket(day, ("one", "two"), [1, 1.2, 1.5], EXACT).clear(day.demand_mw)
    alone = offers[::3]
    assert [each.result.lmp[0, 0] for each in alone] == pytest.approx([10, 12, 14])
    assert [each.margin_usd[0] for each in alone] == pytest.approx([0, 60, 0])
    assert searches < len(offers)


@pytest.mark.parametrize(
    ("names", "markups", "cause"),
    [
        (("one", "one"), [1, 2], "two units of the case"),
        (("one", "two"), [1, 1], "all different and positive"),
    ],
)
def test_mark_ups_need_two_units_and_two_values(names, markups, cause):
    day = case([unit("one", 0, 99, 10), unit("two", 0, 99, 14)], [80])
    with pytest.raises(InputError, match=cause):
        MarkupMarket(day, names, markups, EXACT)
