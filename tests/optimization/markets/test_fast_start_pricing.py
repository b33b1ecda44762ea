"""Fast-start prices, make-whole and lost opportunity cost: by hand, and against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from flexmarket import (
    Bid,
    InfeasibleError,
    InputError,
    MarketRules,
    Product,
    Timing,
    Unit,
    clear,
    clear_day_ahead,
    simulate,
)
from optimization.markets.self_schedule import SelfSchedules
from tests.builders import case, random_units, state, unit
from tests.worlds import history_of, steps

BASE = unit("base", 0, 100, 20, must_run=True)
TURBINE = unit("turbine", 40, 50, 60, idle=200, start=600, min_up_h=2, fast_start=True)


def priced(demand, *units, **more):
    market = case(units or [BASE, TURBINE], demand, initial=state([90, 0]), **more)
    cleared = clear(market, gap=0, fast_start_pricing=True)
    return cleared.tables["prices"], cleared.tables["uplift"].set_index(["pricing", "unit"])


def test_a_turbine_at_its_minimum_sets_the_price_with_its_start_and_no_load():
    """60, and 200 over 50 MW; and for two hours, 600 over 100 MWh. It is off in the first hour."""
    prices, _ = priced([90, 120, 120, 120])
    assert_allclose(prices["lmp"], 20)
    assert_allclose(prices["lmp_fast_start"], [20, 70, 70, 64])


@pytest.mark.parametrize(("hot_for_h", "price"), [(102, 70), (101, 74)])
def test_the_start_in_the_price_is_that_of_the_hours_off(hot_for_h, price):
    """After 101 hours off: 64, and a hot start's 600 or a cold one's 1,000 over 100 MWh."""
    turbine = replace(TURBINE, start_costs=((0, 600), (hot_for_h, 1000)))
    assert_allclose(priced([90, 120, 120], BASE, turbine)[0]["lmp_fast_start"], [20, price, price])


def test_uplift_by_hand_under_each_rule():
    """The turbine gives 40 MW for two hours, at a cost of 5,800; the base unit backs off by 20."""
    _, uplift = priced([120, 120])
    owed, lost = uplift["make_whole_usd"].to_dict(), uplift["lost_opportunity_usd"].to_dict()
    keys = [*product(("fixed-commitment", "fast-start"), ("base", "turbine"))]
    assert [owed[each] for each in keys] == pytest.approx([0, 5800 - 80 * 20, 0, 5800 - 80 * 70])
    assert [lost[each] for each in keys] == pytest.approx([0, 4200, 40 * (70 - 20), 200])


def test_a_slow_unit_and_an_idle_turbine_set_no_price(capsys):
    prices, _ = priced([120, 120], BASE, replace(TURBINE, fast_start=False))
    assert_allclose(prices["lmp_fast_start"], 20)
    assert "marks no unit as fast-start" in capsys.readouterr().err
    assert_allclose(priced([90, 100])[0]["lmp_fast_start"], 20)


def test_above_its_least_average_cost_a_turbine_keeps_its_own_blocks():
    """On average it costs 70 at 20 MW, 60 at 40 and 66 at 50, and its last block costs 90."""
    turbine = Unit(
        name="turbine",
        bus="a",
        curve_mw=(20, 40, 50),
        curve_usd_per_h=(1400, 2400, 3300),
        fast_start=True,
    )
    prices, _ = priced([110, 130, 145], BASE, turbine)
    assert_allclose(prices["lmp"], [20, 50, 90])
    assert_allclose(prices["lmp_fast_start"], [60, 60, 90])


def test_reserve_takes_the_opportunity_cost_of_the_fast_start_price():
    spin = Product(name="spin", kind="spinning", need_mw=5.0, eligible=("base",))
    market = case([BASE, TURBINE], [120, 120], initial=state([90, 0]), products=(spin,))
    required = clear(market, fast_start_pricing=True).tables["requirements"]
    assert_allclose(required[["usd_per_mwh", "fast_start_usd_per_mwh"]], [[0, 50]] * 2, atol=1e-9)


def test_a_design_that_cannot_be_repriced_is_refused():
    with pytest.raises(InputError, match=r"--fast-start-pricing is for as-given, .* not for fmm"):
        clear("case9", design="fmm", fast_start_pricing=True)


@settings(max_examples=6)
@given(units=random_units(2), prices=st.lists(st.integers(0, 120), min_size=3, max_size=3))
def test_lost_opportunity_is_that_of_the_best_of_all_commitments(units, prices):
    units, lmp = [replace(each, bus="a") for each in units], np.array(prices, dtype=float)
    market = case(
        units, [40, 60, 30], lost_load_usd_per_mwh=1000, initial=state([units[0].curve_mw[0], 0])
    )
    result = replace(clear_day_ahead(market), lmp=lmp[:, None])
    buyer = Bid(
        name="buyer", bus="a", min_mw=np.full(3, -999.0), max_mw=np.zeros(3), usd_per_mwh=lmp
    )
    best = []
    for each, power in zip(units, market.initial.power_mw, strict=True):
        alone, profits = case([each], [0] * 3, initial=state([power]), bids=(buyer,)), []
        for on in product((False, True), repeat=3):
            try:
                profits.append(-clear_day_ahead(alone, commitment=np.array(on)[:, None]).cost_usd)
            except InfeasibleError:
                continue
        best.append(max(profits))
    earned = lmp @ result.power_mw - result.unit_cost_usd.sum(axis=0)
    assert_allclose(SelfSchedules().forgone_usd(result, commits=True)[0], best - earned, atol=1e-3)


@pytest.mark.slow
def test_a_floor_makes_a_unit_forgo_its_margin_in_real_time():
    """A floor holds the cheap unit 10 MW below its capacity, where it would earn 5 $/MWh.

    It can then only rise by 10 from the binding interval, which is one of the run's two.
    """
    units = [unit("cheap", 0, 100, 20, must_run=True), unit("dear", 0, 100, 25, must_run=True)]

    def floored(view):
        floor = np.tile([10.0, 0], (view.case.periods, 1))
        return Product(name="up", kind="ramp", need_mw=0.0, floor_mw=floor, floor_usd_per_mwh=50)

    floored.markets = ("five-minute",)
    rules = MarketRules(fifteen_minute=None, five_minute=Timing(minutes=60, intervals=2))
    result = simulate(
        *(
            history_of(units, steps((0, 150))),
            "2021-03-01",
            1,
            {"floored": floored, "none": "none"},
        ),
        rules=rules,
        reserves=(),
        fast_start_pricing=True,
    )
    uplift = (
        result.table("uplift").query("pricing == 'fixed-commitment'").set_index(["policy", "unit"])
    )
    for column in ("floor_usd", "five_minute_lost_opportunity_usd"):
        assert uplift[column].tolist() == pytest.approx([24 * 10 * 5 / 2, 0, 0, 0])
    assert result.summary["uplift"]["floored"]["fast-start"]["floor_usd"] == pytest.approx(600)


@pytest.mark.slow
def test_in_closed_loop_the_rule_changes_the_prices_and_nothing_else():
    rules = MarketRules(
        fifteen_minute=Timing(minutes=60, intervals=3, first_binding=1),
        five_minute=Timing(minutes=30, intervals=2),
    )
    history = history_of([BASE, TURBINE], steps((0, 90), (6, 120), (10, 90)))

    def seeing(view):
        return None

    seeing.foresight = True
    plain, both = (
        simulate(
            history,
            "2021-03-01",
            1,
            {"seeing": seeing},
            rules=rules,
            reserves=(),
            fast_start_pricing=each,
        )
        for each in (False, True)
    )
    assert both.table("prices").drop(columns="lmp_fast_start").equals(plain.table("prices"))
    assert both.table("settlements").equals(plain.table("settlements"))
    for _, own in both.table("prices").groupby("market"):
        hourly = (own["lmp_fast_start"] - own["lmp"]).groupby(own["time"].dt.hour).mean()
        assert_allclose(hourly[5:11], [0, 50, 50, 44, 44, 0], atol=1e-9)
    owed = {rule: own["make_whole_usd"] for rule, own in both.summary["uplift"]["seeing"].items()}
    cost = 600 + 4 * (200 + 40 * 60)
    assert owed == pytest.approx(
        {"fixed-commitment": cost - 160 * 20, "fast-start": cost - 80 * 134}
    )
