"""Break a sound result in each way, and see the audit name the rule, the place and the amount."""

from dataclasses import replace

import numpy as np
import pytest

from optimization import (
    RampPolicy,
    Renewable,
    ReserveRule,
    SolveError,
    audit,
    clear_day_ahead,
    clear_flexible_ramp,
)
from optimization.markets.audit import certified
from tests.builders import case, edit, line, scenarios, state, unit

UNITS = [
    unit("cheap", 20, 120, 10, ramp=2, ramp_usd_per_mwh=1),
    unit("dear", 10, 100, 30, bus="b", ramp=2, ramp_usd_per_mwh=2),
    unit("turbine", 5, 30, 90, bus="b", start=50, fast_start=True),
]
PLANTS = [
    Renewable(name="wind", bus="b", capacity_mw=20),
    Renewable(name="river", bus="b", capacity_mw=20, must_take=True),
]
MARKET = case(
    UNITS,
    [170] * 4,
    buses="ab",
    lines=[line("ab", 100)],
    renewables=PLANTS,
    renewable_mw=np.full((4, 2), 10.0),
    period_hours=0.25,
    initial=state([100, 50, 0], hours=1),
    lost_load_usd_per_mwh=1000,
)
COMMITMENT = np.tile([True, True, False], (4, 1))


@pytest.fixture(scope="module")
def sound():
    """Output is 100, 50 and 0 MW throughout, and the line is full."""
    return clear_day_ahead(MARKET, reserve=ReserveRule(load_share=0.1))


@pytest.fixture(scope="module")
def awarded():
    """The same dispatch, with 20 MW of up ramp on `dear` and 10 MW of down ramp on `cheap`."""
    paths = scenarios(MARKET, [190] * 4)
    policy = RampPolicy(up_mw=np.full(4, 20.0), down_mw=np.full(4, 10.0), deployments=paths)
    return clear_flexible_ramp(MARKET, COMMITMENT, policy)


def with_unit(result, number, **fields):
    units = list(UNITS)
    units[number] = replace(units[number], **fields)
    return edit(result, "case.system.units", None, tuple(units))


def found(result, *more):
    return {str(finding) for finding in audit(result, *more)}


def test_sound_results_pass(sound, awarded):
    assert audit(sound) == audit(awarded, COMMITMENT) == []


@pytest.mark.parametrize(
    ("path", "place", "value", "expected"),
    [
        ("power_mw", (1, 1), 49, "power balance: system, period 1, by 1 MW"),
        ("power_mw", (1, 1), 4, "minimum output: dear, period 1, by 6 MW"),
        ("power_mw", (2, 0), 127, "capacity: cheap, period 2, by 7 MW"),
        ("power_mw", (2, 2), 3, "capacity: turbine, period 2, by 3 MW"),
        ("power_mw", (2, 2), np.nan, "capacity: turbine, period 2, by nan MW"),
        ("power_mw", (2, 1), 85, "ramp up: dear, period 2, by 5 MW"),
        ("power_mw", (0, 0), 62, "ramp down: cheap, period 0, by 8 MW"),
        ("case.unit_cap_mw", None, np.full((4, 3), 96.0), "capacity: cheap, period 3, by 4 MW"),
        ("case.system.lines", None, (line("ab", 91),), "line limit: ab, period 0, by 9 MW"),
        ("renewable_mw", (1, 0), 12, "renewable availability: wind, period 1, by 2 MW"),
        ("renewable_mw", (1, 1), 7, "must-take output: river, period 1, by 3 MW"),
        ("shortfall_mw", (1, 0), 5, "shortfall: a, period 1, by 5 MW"),
        ("shortfall_mw", (1, 1), 4, "lost-load penalty: system, period 1, by 999.999 $"),
        ("surplus_mw", (1, 1), -2, "surplus: b, period 1, by 2 MW"),
        ("unit_cost_usd", (3, 0), 249, "cost: cheap, period 3, by 1 $"),
        ("reserve.award_mw", (0, 1), 26, "reserve ramp: dear, period 0, by 6 MW"),
        ("reserve.award_mw", (0, 2), 2, "reserve headroom: turbine, period 0, by 2 MW"),
        ("reserve.award_mw", (0, 1), 45, "reserve footroom: dear, period 0, by 5 MW"),
        ("reserve.award_mw", 2, 0, "reserve requirement: system, period 2, by 17 MW"),
    ],
)
def test_a_broken_schedule(sound, path, place, value, expected):
    assert expected in found(edit(sound, path, place, value))


def test_an_uncovered_loss_of_a_unit(sound):
    broken = edit(sound, "reserve.rule.cover_largest_unit", None, True)
    broken = edit(broken, "reserve.award_mw", 0, [0, 20, 0])
    assert "loss of a unit: cheap, period 0, by 80 MW" in found(broken)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"min_up_h": 1}, "minimum up time: turbine, period 3, by 0.5 h"),
        ({"min_down_h": 2}, "minimum down time: turbine, period 1, by 0.75 h"),
        ({"start_limit_mw": 8}, "start limit: turbine, period 1, by 12 MW"),
        ({"stop_limit_mw": 9}, "stop limit: turbine, period 3, by 11 MW"),
        ({"must_run": True}, "must run: turbine, period 0, by 1 status"),
        ({"start_costs": ((0, 1), (1.25, 7), (2, 99))}, "cost: turbine, period 1, by 457 $"),
    ],
)
def test_a_broken_start_or_stop(sound, fields, expected):
    burst = edit(edit(sound, "on", ([1, 2], 2), True), "power_mw", ([1, 2], 2), 20)
    assert expected in found(with_unit(burst, 2, **fields))


def test_a_departure_from_day_ahead(sound):
    other = COMMITMENT.copy()
    other[1, 1], other[2, 2] = False, True
    assert found(sound, other) == {
        "day-ahead commitment: dear, period 1, by 1 status",
        "day-ahead commitment: turbine, period 2, by 1 status",
    }


def test_a_replay_that_outruns_its_award(sound):
    awards = np.zeros((4, 3)), np.zeros((4, 3))
    awards[0][1, 1] = 4
    moved = edit(sound, "power_mw", ([2, 3], 1), 60)
    assert "move beyond award: dear, period 2, by 6 MW" in found(moved, None, awards)


@pytest.mark.parametrize(
    ("path", "place", "value", "expected"),
    [
        ("ramp.up_mw", (1, 0), -1, "negative award: cheap, period 1, by 1 MW"),
        ("ramp.up_mw", (1, 0), 25, "award headroom: cheap, period 1, by 5 MW"),
        ("ramp.down_mw", (1, 1), 43, "award footroom: dear, period 1, by 3 MW"),
        ("ramp.up_mw", (1, 1), 34, "up award beyond ramp: dear, period 1, by 4 MW"),
        ("ramp.up_mw", (1, 2), 6, "up award beyond ramp: turbine, period 1, by 6 MW"),
        ("ramp.down_mw", (1, 0), 32, "down award beyond ramp: cheap, period 1, by 2 MW"),
        ("power_mw", (2, 0), 103, "move beyond award: cheap, period 1, by 3 MW"),
        ("ramp.up_mw", (3, 1), 11, "up requirement: system, period 3, by 9 MW"),
        ("ramp.down_mw", (3, 0), 2, "down requirement: system, period 3, by 8 MW"),
        ("ramp.up_by_plants_mw", 1, 5, "ramp by plants: system, period 1, by 5 MW"),
        ("ramp.up_mw", (1, 1), 15, "deployment beyond award: dear, period 1, by 5 MW"),
        (
            "ramp.deployed.response_mw",
            (1, 0, 1),
            13,
            "deployment balance: scenario 0, period 1, by 7 MW",
        ),
        ("ramp.deployed.spill_mw", (1, 0, 1), 2, "deployment spill: scenario 0, period 1, by 2 MW"),
        (
            "ramp.deployed.response_mw",
            (1, 0),
            [20, 0, 0],
            "deployment line limit: scenario 0, period 1, by 20 MW",
        ),
    ],
)
def test_a_broken_award(awarded, path, place, value, expected):
    assert expected in found(edit(awarded, path, place, value))


def test_a_result_that_fails_is_never_handed_on(sound):
    with pytest.raises(SolveError, match=r"failed the audit.*\n.*power balance"):
        certified(edit(sound, "power_mw", (1, 1), 49))
