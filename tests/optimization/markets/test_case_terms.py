"""Bids, fixed status, a case's own requirements and batteries' terms, solved by hand."""

from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from optimization import (
    Battery,
    BatteryTerms,
    Bid,
    FifteenMinuteMarket,
    InfeasibleError,
    InputError,
    Requirement,
    ReserveRule,
    SolveOptions,
    audit,
    clear_day_ahead,
    real_time_basis,
    result_tables,
    settle,
)
from tests.builders import case, edit, scenarios, state, unit


def solve(market):
    return clear_day_ahead(market, options=SolveOptions(gap=0))


def rules(result):
    return {finding.rule for finding in audit(result)}


def need(kind, mw, *units, **more):
    return Requirement(name=kind, kind=kind, need_mw=np.array(mw, float), units=units, **more)


def test_a_load_is_served_while_it_is_worth_the_price():
    worth = np.array([25.0, 5, 50])
    load = Bid(
        name="pump", bus="a", min_mw=np.full(3, -60.0), max_mw=np.zeros(3), usd_per_mwh=worth
    )
    units = [unit("cheap", 0, 100, 10), unit("dear", 0, 100, 30)]
    result = solve(case(units, [70] * 3, bids=(load,), period_hours=0.5))
    assert_allclose(result.bid_mw[:, 0], [-30, 0, -60])
    assert_allclose(result.lmp[:, 0], [25, 10, 30])
    assert result.objective_usd == pytest.approx(0.5 * (2700 + 900 - 750 - 3000))
    paid = settle(result).set_index("name")
    assert list(paid.loc["pump", ["energy_usd", "cost_usd"]]) == pytest.approx([-1275, -1875])
    assert paid["total_usd"].sum() == pytest.approx(0)
    assert "bid" in rules(edit(result, "bid_mw", (2, 0), -61))
    with pytest.raises(InputError, match=r"does not take bids.*\(pump\)"):
        real_time_basis(result.case, result.on)


class TestFixedStatus:
    def market(self):
        units = [unit("base", 0, 100, 20), *(unit(n, 10, 50, 5, fast_start=True) for n in "xy")]
        off = np.array([[0, 1, 0], [0, 1, 1]], bool)
        return case(units, [60, 60], must_be_off=off, must_be_on=np.array([[1, 0, 0]] * 2, bool))

    def test_it_holds_in_both_markets_even_among_twins(self):
        result = solve(self.market())
        assert_allclose(result.power_mw, [[10, 0, 50], [60, 0, 0]])
        assert "fixed status" in rules(edit(result, "case.must_be_off", (0, 2), True))
        forecast, on = real_time_basis(result.case, result.on)
        (rolled,) = FifteenMinuteMarket(forecast, on).run(scenarios(forecast, [70] * 8))
        assert_allclose(rolled.power_mw[[0, 4]], [[20, 0, 50], [70, 0, 0]])

    def test_a_contradiction_is_named(self):
        with pytest.raises(
            InfeasibleError, match=r"must run \(period 1, unit base\)\n.*status off"
        ):
            solve(edit(self.market(), "must_be_off", (1, 0), True))

    @pytest.mark.parametrize(("power", "limit"), [(5, "minimum up time"), (0, "minimum down time")])
    def test_so_is_one_with_a_minimum_time_that_is_still_running(self, power, limit):
        units, on = [unit("g", 0, 9, 1, min_up_h=3, min_down_h=3)], np.full((3, 1), not power)
        market = case(units, [0] * 3, initial=state([power], 2), must_be_on=on, must_be_off=~on)
        with pytest.raises(InfeasibleError, match=rf"{limit} \(period 0, unit g\)") as error:
            solve(market)
        assert "period 1" not in str(error.value)


class TestSpinning:
    def market(self, **more):
        units = [unit("cheap", 0, 100, 10, ramp=0.5), unit("dear", 0, 100, 30)]
        requirement = need("spinning", [20, 20], "cheap", **more)
        return case(units, [100, 100], initial=state([60, 40]), requirements=(requirement,))

    def test_it_shares_the_ramp_and_then_the_capacity(self):
        result = solve(self.market())
        assert_allclose(result.power_mw[:, 0], [60 + 30 - 20, 100 - 20])
        assert result.requirements.usd_per_mwh[0, 0] == pytest.approx(20)
        assert settle(result).set_index("name").loc["cheap", "reserve_usd"] == pytest.approx(800)
        assert list(result_tables(result)["requirements"]["need_mw"]) == [20, 20]

    def test_a_cheap_shortfall_is_paid_for(self):
        result = solve(self.market(shortfall_usd_per_mwh=7))
        assert_allclose(result.requirements.shortfall_mw[:, 0], [20, 20])
        assert result.penalty_usd.sum() == pytest.approx(280)

    @pytest.mark.parametrize(
        ("place", "mw", "rule"),
        [
            ((0, 0, 0), 21, "spinning reserve beyond reach"),
            ((1, 0, 0), 21, "spinning reserve beyond reach"),
            ((1, 0, 0), 19, "requirement"),
            ((1, 0, 1), 1, "eligibility for spinning"),
        ],
    )
    def test_the_audit_sees_a_wrong_award(self, place, mw, rule):
        assert rules(edit(solve(self.market()), "requirements.award_mw", place, mw)) == {rule}

    @pytest.mark.parametrize("min_up_h", [0, 2])
    @pytest.mark.parametrize(("limit", "power"), [(60, 40), (np.inf, 50)])
    def test_before_a_stop(self, limit, power, min_up_h):
        units = [
            unit("g", 0, 100, 10, stop_limit_mw=50, reserve_stop_limit_mw=limit, min_up_h=min_up_h),
            unit("h", 0, 100, 30),
        ]
        requirement = need("spinning", [20, 0], "g")
        off = np.array([[0, 0], [1, 0]], bool)
        result = solve(case(units, [90, 90], requirements=(requirement,), must_be_off=off))
        assert result.power_mw[0, 0] == pytest.approx(power)
        stricter = replace(units[0], reserve_stop_limit_mw=59), units[1]
        found = rules(edit(result, "case.system.units", None, stricter))
        assert found == {"spinning reserve before a stop"}

    def test_a_reserve_rule_takes_other_mw_than_it_does(self):
        greedy = ReserveRule(load_share=9, upward_only=True, response_minutes=600)
        both = clear_day_ahead(self.market(), reserve=greedy)
        own = both.requirements.award_mw[:, 0]
        assert_allclose(own.sum(axis=1), 20)
        assert_allclose(both.power_mw + own + both.reserve.award_mw, both.case.cap_mw)


class TestRamp:
    def test_room_is_kept_for_the_move_into_the_next_period(self):
        units = [unit("cheap", 0, 100, 10), unit("dear", 20, 100, 30, must_run=True)]
        needs = need("ramp_up", [15, 99], "cheap"), need("ramp_down", [25, 99], "dear")
        low = solve(case(units, [150, 150], requirements=needs))
        assert_allclose(low.power_mw, [[85, 65], [100, 50]])
        high = solve(case(units, [100, 100], requirements=needs))
        assert_allclose(high.power_mw, [[55, 45], [80, 20]])
        assert rules(edit(low, "requirements.award_mw", (0, 0, 0), 16)) == {"up award beyond reach"}
        wrong = edit(high, "requirements.award_mw", (0, 1, 1), 26)
        assert rules(wrong) == {"down award beyond reach"}

    @pytest.mark.parametrize(
        ("kind", "status", "most"),
        [
            ("ramp_up", [1, 1, 1], 12),  # its ramp
            ("ramp_up", [0, 1, 1], 35),  # its start limit
            ("ramp_up", [1, 0, 0], 0),
            ("ramp_up", [1, 1, 0], 30 - 25),  # the stop limit of the period after
            ("ramp_down", [1, 1, 1], 12),
            ("ramp_down", [0, 1, 1], -10),  # it must rise to its minimum
            ("ramp_down", [1, 0, 0], 25),
        ],
    )
    def test_what_a_unit_can_offer(self, kind, status, most):
        limits = {"ramp": 0.2, "start_limit_mw": 35, "stop_limit_mw": 30}
        on = np.array(status, bool)[:, None]
        requirement = need(kind, [100, 0, 0], "g", shortfall_usd_per_mwh=1)
        market = case(
            [unit("g", 10, 100, 10, **limits)], 25 * on[:, 0], requirements=(requirement,)
        )
        result = solve(replace(market, must_be_on=on, must_be_off=~on))
        assert result.requirements.shortfall_mw[0, 0] == pytest.approx(100 - most)

    def test_a_unit_cannot_serve_both_kinds(self):
        needs = need("ramp_up", [1], "g"), need("spinning", [1], "g")
        with pytest.raises(InputError, match="g may serve spinning requirements, or one ramp"):
            case([unit("g", 0, 9, 1)], [1], requirements=needs)


class TestBatteryTerms:
    def market(self, demand=(50, 150), **given):
        """Energy costs 10 $/MWh up to 100 MW, and then 50."""
        defaults = dict.fromkeys((field.name for field in fields(BatteryTerms)), 0.0)
        defaults |= dict.fromkeys(("charge_efficiency", "discharge_efficiency", "kept_share"), 1.0)
        defaults |= {"charge_mw": 20, "discharge_mw": 30, "capacity_mwh": 40, "one_way": False}
        defaults |= {"discharge_usd_per_mwh": 1}
        terms = {name: np.resize(value, (2, 1)) for name, value in (defaults | given).items()}
        battery = Battery(name="b", bus="a", charge_mw=20, discharge_mw=30, capacity_mwh=40)
        units = [unit("cheap", 0, 100, 10), unit("dear", 0, 100, 50)]
        return case(units, demand, batteries=[battery], battery_terms=BatteryTerms(**terms))

    @pytest.mark.parametrize(
        ("given", "output"),
        [
            ({}, [-20, 20]),
            ({"kept_share": 0.9, "charge_efficiency": [0.5, 1]}, [-20, 9]),
            ({"discharge_efficiency": [1, 0.8]}, [-20, 16]),
            ({"capacity_mwh": [12, 40]}, [-12, 12]),
            ({"min_mwh": [0, 5]}, [-20, 15]),
            ({"charge_usd_per_mwh": [45, 0]}, [0, 0]),
            ({"min_discharge_mw": 25, "one_way": True}, [0, 0]),
        ],
    )
    def test_each_term_holds(self, given, output):
        assert_allclose(solve(self.market(**given)).batteries.output_mw[:, 0], output, atol=1e-6)

    @pytest.mark.parametrize(("one_way", "charged"), [(False, 20 + 10), (True, 20)])
    def test_a_battery_that_is_paid_to_charge_does_so_while_discharging_if_it_may(
        self, one_way, charged
    ):
        result = solve(self.market(one_way=one_way, charge_usd_per_mwh=-5))
        assert result.batteries.charge_mw.sum() == pytest.approx(charged)

    @pytest.mark.parametrize(
        ("term", "value", "rule"),
        [
            ("one_way", True, "battery direction"),
            ("min_discharge_mw", 31, "battery minimum rate"),
            ("charge_mw", 9, "battery power"),
            ("min_mwh", 11, "battery capacity"),
            ("kept_share", 0.5, "stored energy"),
            ("charge_usd_per_mwh", 0, "cost"),
        ],
    )
    def test_the_audit_sees_a_broken_term(self, term, value, rule):
        result = solve(self.market(charge_usd_per_mwh=-5))
        assert rule in rules(edit(result, f"case.battery_terms.{term}", (1, 0), value))
