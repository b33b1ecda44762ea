"""Day-ahead and real-time payments, by hand and on random congested markets."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimization import (
    Battery,
    FifteenMinuteMarket,
    InputError,
    Link,
    Product,
    RampPolicy,
    Renewable,
    ReserveRule,
    Scenarios,
    clear_day_ahead,
    clear_flexible_ramp,
    real_time_basis,
    settle,
)
from tests.builders import case, line, random_units, scenarios, state, unit

PAYMENTS = ["energy_usd", "real_time_usd", "reserve_usd", "ramp_usd", "make_whole_usd"]


@pytest.fixture(scope="module")
def two_markets():
    """Day-ahead sells 80 MW at 10. In the second hour 110 are needed, and the turbine starts."""
    turbine = unit("turbine", 5, 50, 70, idle=40, start=100, fast_start=True)
    day = case([unit("base", 0, 100, 10, must_run=True), turbine], [80, 80], initial=state([80, 0]))
    ahead = clear_day_ahead(day)
    forecast, commitment = real_time_basis(ahead.case, ahead.on)
    actual = scenarios(forecast, [80] * 4 + [110] * 4)
    return ahead, FifteenMinuteMarket(forecast, commitment).run(actual, prices=True)[0]


def test_real_time_pays_for_departures_and_demand_makes_the_turbine_whole(two_markets):
    paid = settle(*two_markets).set_index("name")
    expected = {
        "base": [1600, 20 * 70, 0, 1800, 3000],
        "turbine": [0, 10 * 70, 140, 840, 840],
        "a": [-1600, -30 * 70, -140, 0, -3840],
    }
    columns = ["energy_usd", "real_time_usd", "make_whole_usd", "cost_usd", "total_usd"]
    for name, row in expected.items():
        assert list(paid.loc[name, columns]) == pytest.approx(row)


def test_a_day_is_settled_against_its_own_part_of_a_longer_market(two_markets):
    ahead, real_time = two_markets
    one_hour = clear_day_ahead(
        replace(ahead.case, demand_mw=ahead.case.demand_mw[:1], stored_target_mwh=None)
    )
    for start_h, extra in ((0, 0), (1, 20 * 70)):
        paid = settle(one_hour, real_time, start_h=start_h).set_index("name")
        assert paid.at["base", "real_time_usd"] == pytest.approx(extra)
    with pytest.raises(InputError, match="no periods from 2 to 3 h"):
        settle(one_hour, real_time, start_h=2)


def test_markets_that_do_not_fit_together_are_refused(two_markets):
    ahead, real_time = two_markets
    with pytest.raises(InputError, match="without prices"):
        settle(ahead, replace(real_time, lmp=None))
    with pytest.raises(InputError, match="must divide"):
        settle(real_time, ahead)
    with pytest.raises(InputError, match="the same system"):
        settle(clear_day_ahead(case([unit("other", 0, 99, 1)], [80, 80])), real_time)


@pytest.mark.slow
@given(random_units(3), st.integers(0, 10_000))
def test_the_money_balances_to_the_cent_and_no_unit_loses(units, seed):
    random = np.random.default_rng(seed)
    units = [replace(each, ramp_usd_per_mwh=1, reserve_usd_per_mwh=2) for each in units]
    day = case(
        [*units, unit("turbine", 2, 60, 150, bus="c", start=90, fast_start=True)],
        random.uniform(40, 130, 2),
        buses="abc",
        lines=[line("ab"), line("bc", 45), line("ac", 30)],
        links=[Link(name="dc", from_bus="a", to_bus="c", limit_mw=5)],
        renewables=[Renewable(name="wind", bus="a", capacity_mw=99)],
        renewable_mw=random.uniform(20, 60, (2, 1)),
        batteries=[
            Battery(
                name="cell", bus="b", charge_mw=5, discharge_mw=5, capacity_mwh=9, initial_mwh=4
            )
        ],
        lost_load_usd_per_mwh=10_000,
    )
    ahead = clear_day_ahead(day, reserve=ReserveRule(load_share=0.1))
    forecast, commitment = real_time_basis(ahead.case, ahead.on)

    def paths(count):
        noise = random.uniform(0.8, 1.2, (2, count, 8, 1))
        return Scenarios(
            demand_mw=forecast.demand_mw * noise[0], renewable_mw=forecast.available_mw * noise[1]
        )

    policy = RampPolicy(up_mw=np.full(8, 9.0), down_mw=np.full(8, 9.0), deployments=paths(2))
    ramp = clear_flexible_ramp(forecast, commitment, policy)
    (replay,) = FifteenMinuteMarket(forecast, ramp.on).run(paths(1), prices=True)
    paid = settle(ahead, ramp, replay)
    assert (paid[[*PAYMENTS, "total_usd"]].sum().abs() < 0.005).all()
    # That holds at any prices. Only right ones give the network its shadow prices times its limits.
    lines = [replace(each, limit_mw=each.limit_mw * 1.0001) for each in day.system.lines]
    links = [replace(each, limit_mw=each.limit_mw * 1.0001) for each in day.system.links]
    wider = replace(ahead.case, system=replace(day.system, lines=tuple(lines), links=tuple(links)))
    eased = clear_day_ahead(wider, reserve=ahead.reserve.rule, commitment=ahead.on)
    rent = paid.loc[paid["kind"].isin(["line", "link"]), "energy_usd"].sum()
    if ahead.violation_mwh == 0:
        assert rent == pytest.approx((ahead.objective_usd - eased.objective_usd) / 0.0001, abs=0.01)
    own = paid[paid["kind"] == "unit"]
    assert (own["total_usd"] > own["cost_usd"] - 0.005).all()
    ramp_mwh = (ramp.ramp.up_mw + ramp.ramp.down_mw)[:, :3].sum() / 4
    offers = 2 * ahead.reserve.award_mw[:, :3].sum() + ramp_mwh
    assert own["cost_usd"].sum() == pytest.approx(replay.unit_cost_usd.sum() + offers)


def test_load_that_is_shed_pays_for_no_reserve():
    """Each bus asks for 40 MW, but the line brings the second only 10. Reserve costs $2 a MW."""
    units = [unit("base", 0, 100, 10, must_run=True, reserve_usd_per_mwh=2)]
    day = case(units, [40], buses="ab", lines=[line("ab", 10)], lost_load_usd_per_mwh=1000)
    day = replace(day, demand_mw=np.array([[40.0, 40]]))
    paid = settle(clear_day_ahead(day, reserve=ReserveRule(load_share=0.125))).set_index("name")
    assert list(paid.loc[["base", "a", "b"], "reserve_usd"]) == pytest.approx([20, -16, -4])


def test_a_later_market_pays_only_for_the_change_in_an_award():
    """Day-ahead buys 10 MW at the offer of $2. Real time buys 4 back, at a price of $2 too."""
    units = [unit("base", 0, 100, 10, must_run=True, reserve_usd_per_mwh=2)]
    ahead, later = (
        clear_day_ahead(
            case(units, [50], products=(Product(name="spin", kind="spinning", need_mw=mw),))
        )
        for mw in (10.0, 6.0)
    )
    paid = settle(ahead, later).set_index("name")
    assert list(paid.loc["base", ["reserve_usd", "cost_usd"]]) == pytest.approx([12, 512])
