"""Days in closed loop whose outcome is worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimization import Battery, Constraint, Outage, Product, RampPolicy, Renewable, Timing, audit
from optimization.simulation.rules import RESIDUAL_TIMING
from optimization.simulation.tables import day_tables
from pipeline.policies.simple import Perfect, none
from tests.builders import edit, line, unit
from tests.worlds import EXACT, at, history_of, run, steps

pytestmark = pytest.mark.slow

BASE = unit("base", 0, 100, 10, must_run=True)
TURBINE = unit("turbine", 10, 50, 100, fast_start=True, notification_h=5 / 60, start_up_h=10 / 60)
# The dispatch knows its own five minutes, so only a want of running units can shed load.
ALERT = replace(EXACT, five_minute=Timing(minutes=5, intervals=2, foresight=True))
FLAT, SURPRISE = steps((0, 95)), steps((0, 95), (12, 115), (14, 95))


def holding(view):
    return Product(name="ramp", kind="ramp", need_mw=25.0, covers_steps=False)


def hours_on(day, number):
    """When a unit actually starts, and when it stops."""
    on = np.flatnonzero(day.markets["actual"].on[:, number])
    return on[0] / 12, (on[-1] + 1) / 12


class TestARampProduct:
    def test_it_prevents_a_shortfall_that_no_product_suffers(self):
        """The market of 12:30 is the first whose forecast, of 12:10, has seen the rise."""
        (days,) = run(
            history_of([BASE, TURBINE], SURPRISE, FLAT), {"none": none, "ramp": holding}, ALERT
        )
        without, held = days["none"].figures, days["ramp"].figures
        assert hours_on(days["none"], 1) == (12.75, 14.75)
        assert without["unserved_mwh"] == pytest.approx(15 * 0.75)
        assert without["penalty_usd"] == pytest.approx(112_500)
        assert without["cost_usd"] == pytest.approx(10 * 2282.5 + 100 * (15 * 1.25 + 10 * 0.75))
        assert (held["unserved_mwh"], held["penalty_usd"]) == (0, 0)
        assert held["cost_usd"] == pytest.approx(10 * 2070 + 100 * (10 * 22 + 15 * 2))

    def test_it_costs_more_on_a_calm_day(self):
        """The turbine runs at its minimum all day, in place of energy that is $90 cheaper."""

        def as_a_ramp_policy(view):
            periods = view.case.periods
            return RampPolicy(up_mw=np.full(periods, 25.0), down_mw=np.zeros(periods))

        policies = {"none": none, "ramp": holding, "policy": as_a_ramp_policy}
        (days,) = run(history_of([BASE, TURBINE], FLAT), policies, ALERT)
        assert days["none"].figures["total_usd"] == pytest.approx(24 * 950)
        for name in ("ramp", "policy"):
            assert days[name].figures["total_usd"] == pytest.approx(24 * (950 + 10 * 90))

    def test_an_award_limits_no_move(self):
        def little(view):
            return Product(name="ramp", kind="ramp", need_mw=1.0, covers_steps=False)

        (days,) = run(
            history_of([BASE], steps((0, 50), (12, 90)), steps((0, 50))), {"a": little}, ALERT
        )
        assert_allclose(days["a"].markets["actual"].power_mw[143:145, 0], [50, 90])

    def test_the_fifteen_minute_need_covers_the_five_minute_moves_inside_it(self):
        """A spike of 12 MW in the middle five minutes raises their interval's mean by 4."""
        spike = steps((0, 50), (12 + 5 / 60, 62), (12 + 10 / 60, 50))
        (days,) = run(history_of([BASE], spike), {"perfect": Perfect()})
        need = days["perfect"].markets["fifteen-minute"].procurement.need_mw
        assert_allclose(need[47], [3 * 12 - 4, 3 * 12 + 4])
        assert_allclose(need[:47], 0, atol=1e-9)


def test_a_turbine_with_a_long_start_is_ordered_for_an_advisory_interval():
    slow = replace(TURBINE, start_up_h=35 / 60)
    (days,) = run(history_of([BASE, slow], SURPRISE, FLAT), {"none": none}, ALERT)
    assert hours_on(days["none"], 1)[0] == 12.5 + 0.75


def test_a_miss_falls_to_regulation_then_to_spinning_reserve_and_only_then_to_lost_load():
    """The dispatch sees the rise of 20 MW after ten minutes. The fall is beyond regulation too."""
    reserves = [
        Product(name="regulation", kind="regulation", direction="both", need_mw=4.0),
        Product(name="spinning", kind="spinning", need_mw=9.0),
    ]
    history = history_of([BASE], steps((0, 50), (12, 70), (18, 64)), steps((0, 50)))
    day = run(history, {"none": none}, reserves=reserves)[0]["none"]
    shed = day.markets["actual"].shortfall_mw.sum(axis=1)
    used = np.c_[day.missed("regulation_mw"), day.missed("spinning_mw"), shed]
    assert_allclose(used[143:147], [[0, 0, 0], [4, 9, 7], [4, 9, 7], [0, 0, 0]], atol=1e-7)
    assert_allclose(used[216:218], [[4, 2, 0]] * 2, atol=1e-7)
    assert day.figures["penalty_usd"] == pytest.approx((8 * 10 + 11 * 250 + 7 * 10_000) / 6)


def test_reserve_that_the_dispatch_lacks_is_a_penalty_but_a_policys_own_ramp_is_not():
    reserves = [Product(name="spinning", kind="spinning", need_mw=8.0, shortfall_usd_per_mwh=500)]
    days = run(history_of([BASE], FLAT), {"none": none, "ramp": holding}, reserves=reserves)[0]
    assert days["none"].figures["penalty_usd"] == pytest.approx(3 * 500 * 24)
    assert days["none"].markets["five-minute"].lmp == pytest.approx(510)
    assert days["ramp"].markets["five-minute"].procurement.shortfall_mw[:, 1].min() >= 20
    assert days["ramp"].figures["penalty_usd"] == pytest.approx(3 * 500 * 24)


def test_the_dispatch_puts_off_one_of_two_stops_that_the_rest_could_not_follow():
    """At noon both units of 20 MW are to stop. The one that replaces them rises by 25 a step."""
    pair = [unit(name, 20, 20.001, 5) for name in ("one", "two")]
    terms = pd.DataFrame(
        {"unit": ["one", "two"], "start": at(12), "end": at(24), "offer_adder_usd_per_mwh": 50}
    )
    history = history_of([unit("base", 0, 100, 10, ramp=5, must_run=True), *pair], steps((0, 80)))
    today = replace(EXACT, day_ahead=replace(EXACT.day_ahead, intervals=24))
    patient, prompt = (
        run(history, {"a": none}, replace(today, defer_transitions=each), unit_terms=terms)[0]["a"]
        for each in (True, False)
    )
    assert list(patient.markets["actual"].on[143:146, 1:].sum(axis=1)) == [2, 1, 0]
    assert patient.figures["penalty_usd"] == 0
    assert prompt.figures["unserved_mwh"] == pytest.approx(15 / 12, abs=1e-3)


class TestOutages:
    units = (
        replace(BASE, min_up_h=30, min_down_h=1, start_up_h=0.5),
        replace(TURBINE, curve_mw=(10, 100), curve_usd_per_h=(1000, 10_000)),
    )

    def day(self, **outage):
        outages = [Outage(name="base", start=at(10), end=at(13), **outage)]
        return run(history_of(self.units, FLAT), {"none": none}, outages=outages)[0]["none"]

    def test_a_forced_one_is_a_surprise_at_both_ends(self):
        """The market of 10:15 is the first to see it, and that of 13:15 to see its end."""
        day = self.day()
        actual = day.markets["actual"]
        assert_array_equal(np.flatnonzero(~actual.on[:, 0]), range(120, 162))
        assert_array_equal(np.flatnonzero(actual.shortfall_mw[:, 0] > 1e-6), range(120, 126))
        assert day.markets["day-ahead"].on[:, 0].all()
        assert day.markets["five-minute"].power_mw[120, 0] == pytest.approx(95)
        paid = day.settlements["actual"].set_index("name")
        assert (
            paid.at["base", "make_whole_usd"]
            == 0
            > sum(e.at[0, "total_usd"] for e in day.settlements.values())
        )

    def test_a_planned_one_is_covered_a_day_ahead(self):
        day = self.day(planned=True)
        assert_array_equal(np.flatnonzero(day.markets["day-ahead"].on[:, 1]), [10, 11, 12, 13])
        assert day.figures["unserved_mwh"] == 0

    def test_a_derate_takes_output_away_at_once(self):
        assert_allclose(self.day(max_mw=70).markets["actual"].power_mw[119:122, 0], [95, 70, 70])


def test_a_line_that_is_out_moves_its_flow_and_may_leave_an_island():
    units = [BASE, unit("local", 0, 60, 40, bus="b", must_run=True)]
    lines = [line("ab", 50), replace(line("ab", 50), name="twin")]
    outages = [
        Outage(name="ab", start=at(6), end=at(12), planned=True),
        Outage(name="twin", start=at(10), end=at(14), planned=True),
        Outage(name="twin", start=at(20), end=at(21), max_mw=15, planned=True),
    ]
    history = history_of(units, steps((0, 80)), buses="ab", lines=lines)
    day = run(history, {"none": none}, outages=outages)[0]["none"]
    for name, an_hour in (("day-ahead", 1), ("actual", 12)):
        result, rows = day.markets[name], an_hour * np.array([5, 7, 11, 13, 20])
        assert_allclose(
            result.flow_mw[rows], [[40, 40], [0, 50], [0, 0], [50, 0], [15, 15]], atol=1e-6
        )
        assert_allclose(result.shortfall_mw[rows, 1], [0, 0, 20, 0, 0], atol=1e-6)
        assert_allclose(result.lmp[rows, 1], [10, 40, 10_000, 40, 40])
    binding = day_tables(day)["constraints"].query("market == 'day-ahead'").set_index("time")
    assert list(binding.loc[at(7)][1:5]) == ["twin", "line", pytest.approx(50), pytest.approx(30)]
    assert binding.at[at(20), "shadow_price"] == pytest.approx(60)


def test_limits_and_offers_change_by_period():
    terms = pd.DataFrame(
        [
            ("base", at(2), at(3), 60, None, None),
            ("other", at(5), at(6), None, 30, None),
            ("base", at(8), at(9), None, None, 25),
        ],
        columns=["unit", "start", "end", "max_mw", "min_mw", "offer_adder_usd_per_mwh"],
    )
    history = history_of([BASE, unit("other", 0, 70, 30, must_run=True)], FLAT)
    day = run(history, {"none": none}, unit_terms=terms)[0]["none"]
    assert_allclose(day.markets["actual"].power_mw[[0, 24, 60, 96], 0], [95, 60, 65, 25])
    assert day.markets["day-ahead"].lmp[8] == pytest.approx(35)
    assert day.figures["total_usd"] == pytest.approx(24 * 950 + 20 * (35 + 30 + 70) + 25 * 25)


def test_a_budget_goes_to_the_dearest_hours_and_comes_anew_each_day():
    units = [
        BASE,
        unit("peak", 0, 99, 70, must_run=True),
        unit("dam", 0, 50, 0, must_run=True, daily_energy_mwh=80),
    ]
    demand = np.tile(steps((0, 90), (17, 120), (21, 90)), 2)
    for days in run(history_of(units, demand), {"none": none}, ALERT):
        power = days["none"].markets["actual"].power_mw
        assert_allclose(power[:, 2], steps((17, 20), (21, 0)), atol=1e-4)


def test_a_unit_holds_reserve_only_on_energy_that_is_left_in_its_budget():
    """Nobody else may hold the 10 MW, so 5 of the dam's 80 MWh stay behind it for half an hour."""
    units = [
        BASE,
        unit("peak", 0, 99, 70, must_run=True),
        unit("dam", 0, 50, 0, must_run=True, daily_energy_mwh=80),
    ]
    spin = Product(name="spin", kind="spinning", need_mw=10.0, minutes=10, eligible=("dam",))
    history = history_of(units, steps((0, 90), (17, 120), (21, 90)))
    day = run(history, {"a": none}, ALERT, reserves=[spin])[0]["a"]
    assert day.markets["actual"].power_mw[:, 2].sum() / 12 == pytest.approx(75)
    assert day.figures["reserve_short_mwh"] == pytest.approx(0, abs=1e-6)
    greedy = edit(day.runs["day-ahead"][0].result, "power_mw", (0, 2), 3.0)
    assert "up awards beyond the budget" in {each.rule for each in audit(greedy)}


def test_flexible_hydro_moves_its_days_energy():
    river = [Renewable(name="river", bus="a", capacity_mw=40, must_take=True, fuel="Hydro")]
    units = [BASE, unit("peak", 0, 99, 70, must_run=True)]
    history = history_of(
        units,
        steps((0, 90), (17, 130), (21, 90)),
        plants_mw=np.full((288, 1), 5.0),
        renewables=river,
    )
    fixed, flexible = (
        run(history, {"a": none}, ALERT, flexible_hydro=e)[0]["a"] for e in (False, True)
    )
    assert fixed.figures["cost_usd"] - flexible.figures["cost_usd"] == pytest.approx(
        100 * 60, abs=0.01
    )


def test_a_battery_burns_no_surplus_by_charging_and_discharging_at_once():
    cell = Battery(
        name="cell",
        bus="a",
        charge_mw=10,
        discharge_mw=10,
        capacity_mwh=4,
        initial_mwh=4,
        charge_efficiency=0.5,
    )
    history = history_of(
        [unit("rigid", 60, 100, 10, must_run=True)],
        steps((0, 70), (3, 58), (4, 70)),
        batteries=[cell],
    )
    for runs in run(history, {"none": none})[0]["none"].runs.values():
        for each in runs:
            did = each.result.batteries
            assert_allclose(np.minimum(did.charge_mw, did.discharge_mw), 0, atol=1e-6)


def test_state_and_minimum_times_carry_over_midnight():
    """A unit that is needed for the last hour of the first day must run for six."""
    units = [BASE, unit("slow", 10, 50, 30, min_up_h=6)]
    demand = steps((0, 90), (23, 120), (24, 90), days=2)
    only_today = replace(ALERT, day_ahead=replace(EXACT.day_ahead, intervals=24))
    first, second = (
        each["none"] for each in run(history_of(units, demand), {"none": none}, only_today)
    )
    assert (hours_on(first, 1), hours_on(second, 1)) == ((23, 24), (0, 5))


def test_a_residual_commitment_starts_what_day_ahead_would_not():
    units = [BASE, unit("slow", 10, 50, 30, start_up_h=2)]
    rules = replace(EXACT, residual=RESIDUAL_TIMING, residual_share=0.1)
    day = run(history_of(units, steps((0, 80), (12, 95), (14, 80))), {"none": none}, rules)[0][
        "none"
    ]
    assert not day.markets["day-ahead"].on[:, 1].any()
    assert hours_on(day, 1) == (12, 14)
    assert day.settlements["actual"].at[1, "make_whole_usd"] > 0
    assert "residual" not in day.settlements


def test_a_constraint_of_ones_own_binds_in_the_markets_that_it_names():
    def nomogram(view):
        return Constraint(name="export", output={"base": 2.0}, at_most=140.0)

    nomogram.markets = ("day-ahead", "five-minute")
    history = history_of([BASE, unit("other", 0, 70, 30, must_run=True)], FLAT)
    days = run(history, {"own": nomogram, "none": none})[0]
    levels = {name: result.power_mw[0, 0] for name, result in days["own"].markets.items()}
    assert levels == pytest.approx(
        {"day-ahead": 70, "fifteen-minute": 95, "five-minute": 70, "actual": 70}
    )
    assert days["none"].markets["day-ahead"].power_mw[0, 0] == pytest.approx(95)
    binding = day_tables(days["own"])["constraints"]
    assert len(binding) == 24 + 288
    assert_allclose(binding[["level", "shadow_price"]], [[140, (30 - 10) / 2]] * len(binding))


def test_shed_load_pays_for_no_reserve():
    """Both buses ask for 40 MW, but the line brings the second only 10."""
    history = history_of(
        [replace(BASE, reserve_usd_per_mwh=2)], steps((0, 40)), buses="ab", lines=[line("ab", 10)]
    )
    history = replace(
        history, day_ahead_mw=np.full((24, 2), 40.0), actual_mw=np.full((288, 2), 40.0)
    )
    reserves = [Product(name="spinning", kind="spinning", need_mw=5.0)]
    day = run(history, {"none": none}, reserves=reserves)[0]["none"]
    paid = sum(table.set_index("name")["reserve_usd"] for table in day.settlements.values())
    assert dict(paid) == pytest.approx({"base": 240, "a": -192, "b": -48, "ab": 0})
    assert day.figures["award_cost_usd"] == pytest.approx(240)
