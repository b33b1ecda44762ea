"""What holds in any closed loop: no look-ahead, the audit, and money that balances."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from optimization import MarketRules, Outage, Product, SolveOptions, Timing
from optimization.grid.operations import USUAL_RESERVES
from optimization.markets.settlement import PAYMENTS
from optimization.simulation.audit import audit_day
from optimization.simulation.closed_loop import ClosedLoop
from optimization.simulation.day_ahead import run_day_ahead
from optimization.simulation.loop import run_markets
from optimization.simulation.rules import RESIDUAL_TIMING
from pipeline.policies.simple import Perfect, none
from pipeline.simulating.setting import make_world
from tests.builders import edit, unit
from tests.worlds import at, history_of, random_world, ready, run, steps

QUICK = MarketRules(day_ahead_options=SolveOptions(gap=0.02, node_limit=20, worst_gap=0.05))
CLOCKS = [
    QUICK,
    replace(QUICK, residual=RESIDUAL_TIMING),
    replace(QUICK, fifteen_minute=None, day_ahead=Timing(minutes=60, intervals=24, binding=24)),
    replace(
        QUICK,
        fifteen_minute=Timing(minutes=15, intervals=7, binding=4),
        five_minute=Timing(minutes=15, intervals=2),
    ),
]
RESERVES = (*USUAL_RESERVES, Product(name="quick", kind="non_spinning", need_mw=15.0, minutes=15))


def decisions(history, outages, policy, rules, until_h):
    """By the minute at which it is made, all that each run from the second day on says."""
    world, _ = make_world(history, rules, seed=0, outages=outages, reserves=RESERVES)
    loop = ClosedLoop(world, rules, ready({"a": policy}, world, rules))
    made = []
    for each in run_markets(loop.markets["a"], world, loop.begin(1, None)["a"].board, 60 * until_h):
        result, bought = each.result, each.result.procurement
        said = [result.on, result.power_mw, result.renewable_mw, result.lmp, result.shortfall_mw]
        said += [bought.need_mw, bought.award_mw] if bought else []
        # What happens in a step is known only once that is over.
        minute = each.timing.issued(each.number) + 5 * (each.market == "actual")
        made.append((minute, np.concatenate([np.ravel(array) for array in said])))
    return made


@pytest.mark.slow
@settings(max_examples=6)
@given(
    st.integers(0, 10_000),
    st.integers(12 * 25, 12 * 38),
    st.sampled_from(["histogram", "deployment"]),
    st.sampled_from(CLOCKS[:2]),
)
def test_changing_anything_after_a_time_changes_no_decision_up_to_it(seed, step, policy, rules):
    (history, outages), random, now = (
        random_world(seed, days=3),
        np.random.default_rng(seed),
        step / 12,
    )
    outages += [Outage(name="mid", start=at(now - 0.5), end=at(now + 0.25))]
    actual, ahead = history.actual_mw.copy(), history.day_ahead_mw.copy()
    # Tomorrow's day-ahead forecast is there from noon.
    for future in (actual[step:], ahead[24 * (int(now + 12) // 24 + 1) :]):
        future *= random.uniform(0.7, 0.95, future.shape)
    others = [
        each
        if each.planned or each.end < at(now)
        else replace(each, end=each.end + (at(3) - at(0)))
        for each in outages
        if each.planned or each.start < at(now)
    ]
    others += [Outage(name=name, start=at(now), end=at(now + 2)) for name in ("base", "ab", "wind")]
    changed = replace(history, actual_mw=actual, day_ahead_mw=ahead)

    before, after = (
        decisions(*each, policy, rules, now + 0.5)
        for each in ((history, outages), (changed, others))
    )
    same = [np.array_equal(one, other) for (_, one), (_, other) in zip(before, after, strict=True)]
    known = np.array([minute <= 5 * step for minute, _ in before])
    assert np.all(same, where=known)
    assert not np.any(same, where=~known)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "rules"), list(enumerate(CLOCKS)))
def test_through_any_outages_the_audit_passes_and_the_money_balances(seed, rules):
    """The loop refuses a day that fails the audit. The state is checked here once more."""
    history, outages = random_world(seed)
    policy = ["histogram", "merit_order", "perfect", "none"][seed]
    days = [
        each["a"] for each in run(history, {"a": policy}, rules, outages=outages, reserves=RESERVES)
    ]
    for day in days:
        for paid in day.settlements.values():
            assert (paid[[*PAYMENTS, "total_usd"]].sum().abs() < 0.005).all()
        earned = sum(each["total_usd"] - each["cost_usd"] for each in day.settlements.values())
        assert (earned[:5][~day.forced_out] > -0.005).all()
    first, second = (day.markets["actual"] for day in days)
    assert_array_equal(second.case.initial.power_mw, first.power_mw[-1])
    assert_array_equal(second.case.initial_mwh, first.batteries.stored_mwh[-1])
    supplied = np.hstack(
        [
            second.power_mw,
            second.renewable_mw,
            second.batteries.output_mw,
            second.shortfall_mw,
            -second.surplus_mw,
        ]
    )
    assert_allclose(supplied.sum(axis=1), history.actual_mw[288:, :3].sum(axis=1), atol=1e-4)


def foreseen(seed, hourly):
    """A world whose day-ahead forecast is right. If `hourly`, its units can follow any step."""
    history, _ = random_world(seed, days=1)
    hour = np.arange(288) // 12 if hourly else np.arange(288) / 12
    actual, system = history.actual_mw.copy(), history.system
    actual[:, 2:] = np.c_[
        140 - 55 * np.cos(2 * np.pi * hour / 24), 40 + 30 * np.sin(hour / 5 + seed)
    ]
    if hourly:
        free = dict.fromkeys(("ramp_up_mw_per_min", "ramp_down_mw_per_min"), np.inf)
        system = replace(system, units=tuple(replace(each, **free) for each in system.units))
    means = actual.reshape(24, 12, -1).mean(axis=1)
    return replace(
        history,
        system=system,
        actual_mw=actual,
        day_ahead_mw=means,
        actual_minutes=60 if hourly else 5,
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_with_perfect_forecasts_real_time_has_no_penalty_that_day_ahead_did_not(seed):
    """Slow units start and stop, and a battery and a budget follow their schedules."""
    days = run(
        foreseen(seed, hourly=True),
        {"perfect": Perfect(), "none": none},
        QUICK,
        reserves=USUAL_RESERVES,
    )[0]
    for day in days.values():
        assert day.markets["day-ahead"].on[:, 1].any() != day.markets["day-ahead"].on[:, 1].all()
        assert day.markets["day-ahead"].penalty_usd.sum() == pytest.approx(0, abs=0.01)
        assert day.figures["penalty_usd"] == pytest.approx(0, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, pytest.param(2, marks=pytest.mark.exhaustive)])
def test_nor_does_foresight_shed_load_on_moves_within_the_hour(seed):
    """Day-ahead sees only means. A sliver of reserve may still be cheaper to lack than a start."""
    day = run(foreseen(seed, hourly=False), {"a": Perfect()}, QUICK, reserves=USUAL_RESERVES)[0][
        "a"
    ]
    assert day.markets["actual"].violation_mwh == pytest.approx(0, abs=1e-6)
    assert day.figures["penalty_usd"] == pytest.approx(day.figures["reserve_short_usd"], abs=0.01)


def test_a_node_limit_gives_way_while_the_schedule_is_far_from_proven():
    world, _ = make_world(foreseen(2, hourly=True), QUICK, seed=0)
    hasty = replace(QUICK, day_ahead_options=replace(QUICK.day_ahead_options, worst_gap=None))
    (poor,), (good,) = (run_day_ahead(world, rules, range(1)) for rules in (hasty, QUICK))
    assert poor.gap_usd / poor.objective_usd > 0.3
    assert good.gap_usd / good.objective_usd <= 0.05


@pytest.mark.exhaustive
@pytest.mark.slow
def test_a_day_depends_on_what_is_carried_and_not_on_what_the_markets_solved_before():
    history, outages = random_world(5)
    world, _ = make_world(history, QUICK, seed=0, outages=outages)
    used, fresh = (ClosedLoop(world, QUICK, {"a": none}) for _ in range(2))
    used.run_day(0, carried := used.begin(0, None))
    again = fresh.run_day(1, pickle.loads(pickle.dumps(carried)))["a"]
    for name, result in used.run_day(1, carried)["a"].markets.items():
        assert_array_equal(result.power_mw, again.markets[name].power_mw)


class TestTheAuditOfTheActualPath:
    """The turbine runs from 12:45 to 14:45, and the dam gives its 20 MWh."""

    @pytest.fixture(scope="class")
    @staticmethod
    def found():
        units = [
            unit("base", 0, 100, 10, ramp=4, must_run=True),
            unit("turbine", 10, 50, 100, fast_start=True, start_up_h=0.25, min_down_h=1),
            unit("dam", 0, 1, 0, must_run=True, daily_energy_mwh=20),
        ]
        history = history_of(units, steps((0, 95), (12, 115), (14, 95)), steps((0, 95)))
        world, _ = make_world(history, QUICK, seed=0)
        day = next(ClosedLoop(world, QUICK, {"a": none}).run(range(1)))["a"]
        actual, runs = day.markets["actual"], [run for own in day.runs.values() for run in own]

        def rules(change=None, before=None, outage=None, **of_world):
            seen = replace(world, **of_world)
            if outage:
                seen = replace(seen, operations=replace(world.operations, outages=(outage,)))
            result = edit(actual, *change) if change else actual
            state = before and replace(actual.case.initial, **before)
            return {each.rule for each in audit_day(seen, 0, result, runs, state)[0]}

        rules.history = history
        return rules

    @pytest.mark.slow
    def test_it_passes_as_it_ran(self, found):
        assert found() == set()

    def test_it_sees_a_jump_or_an_early_start_at_midnight(self, found):
        assert found(before={"power_mw": np.array([60.0, 0, 0])}) == {"ramp up"}
        state = {"hours_in_state": np.array([9, 0.1, 9])}
        assert "minimum down time" in found(("on", (0, 1), True), state)

    def test_it_sees_a_start_that_no_market_ordered_in_time(self, found):
        assert "start-up time" in found(("on", (152, 1), True))
        assert "start-up time" in found(outage=Outage(name="turbine", start=at(11), end=at(12.6)))

    def test_it_sees_output_during_an_outage(self, found):
        assert "capacity" in found(outage=Outage(name="base", start=at(3), end=at(4), max_mw=50))

    def test_it_balances_against_the_cases_own_series(self, found):
        other = edit(found.history, "actual_mw", (100, 0), 96)
        assert found(history=other) == {"power balance"}

    def test_it_sees_a_budget_overdrawn(self, found):
        assert "energy budget" in found(("power_mw", (slice(None), 2), 1.0))

    def test_only_an_outage_excuses_a_fall(self, found):
        drop = "power_mw", (36, 0), 50.0
        assert "ramp down" in found(drop)
        assert "ramp down" not in found(
            drop, outage=Outage(name="base", start=at(3), end=at(3.05), max_mw=50)
        )
        assert "ramp down" in found(
            drop, outage=Outage(name="base", start=at(3), end=at(3.05), max_mw=90)
        )
