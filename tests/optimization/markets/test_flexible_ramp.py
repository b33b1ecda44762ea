"""Ramp awards solved by hand. Every result has passed the audit on its way out."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from optimization import (
    FifteenMinuteMarket,
    InputError,
    RampPolicy,
    Renewable,
    SolveOptions,
    clear_flexible_ramp,
)
from tests.builders import case, line, scenarios, state, unit

PERIODS = 8


def quarters(units, demand, before, **more):
    demand = np.broadcast_to(demand, PERIODS)
    more |= {"period_hours": 0.25, "initial": state(before), "lost_load_usd_per_mwh": 1000}
    return case(units, demand, **more)


def policy(up=0.0, down=0.0, **more):
    return RampPolicy(up_mw=np.full(PERIODS, up), down_mw=np.full(PERIODS, down), **more)


def clear(forecast, rule, commitment=None):
    on = np.tile(forecast.initial.on, (PERIODS, 1)) if commitment is None else commitment
    return clear_flexible_ramp(forecast, on, rule, options=SolveOptions(gap=0))


def pair(**second):
    first = unit("cheap", 0, 200, 10, ramp=2, ramp_usd_per_mwh=1)
    return [first, unit("dear", 0, 200, 30, ramp=2, ramp_usd_per_mwh=2, **second)]


def test_the_lowest_offer_is_awarded_up_to_its_ramp():
    result = clear(quarters(pair(), 100, [100, 1]), policy(up=40, down=25))
    assert_allclose(result.ramp.up_mw, [[30, 10]] * PERIODS)
    assert_allclose(result.ramp.down_mw, [[25, 0]] * PERIODS)
    assert result.cost_usd == pytest.approx(2 * (100 * 10 + 55 * 1 + 10 * 2))


def test_a_unit_backs_down_to_hold_headroom_and_the_rest_goes_short():
    result = clear(quarters(pair(), 250, [170, 80]), policy(up=70, down=60))
    assert_allclose(result.power_mw, [[170, 80]] * PERIODS)
    assert_allclose(result.ramp.up_mw, [[30, 30]] * PERIODS)
    assert_allclose(result.ramp.up_shortfall_mw, 10)
    assert_allclose(result.lmp, 30)


def test_a_scheduled_move_needs_an_award_even_across_windows():
    result = clear(quarters(pair(), [100] * 4 + [120] * 4, [100, 1]), policy())
    assert_allclose(result.ramp.up_mw[:, 0], [0, 0, 0, 20, 0, 0, 0, 0])


def test_a_stop_gives_only_down_ramp_and_a_start_only_up_ramp():
    limits = {"start_limit_mw": 25, "stop_limit_mw": 25}
    units = [unit("base", 0, 200, 10, ramp=4), unit("brief", 20, 100, 30, ramp=1, **limits)]
    on = np.array([[1] * PERIODS, [0, 0, 1, 1, 1, 0, 0, 0]], bool).T
    ramp = clear(quarters(units, 100, [100, 0]), policy(up=999, down=999), on).ramp
    assert_allclose(ramp.up_mw[:, 1], [0, 25, 15, 15, 0, 0, 0, 0])
    assert_allclose(ramp.down_mw[[0, 1, 4, 5], 1], [0, 0, 25, 0])


def test_curtailed_wind_covers_what_the_units_cannot():
    wind = {"renewables": [Renewable(name="wind", bus="a", capacity_mw=200)]}
    series = np.full((PERIODS, 1), 150.0)
    forecast = quarters([unit("g", 20, 100, 40, ramp=1)], 100, [20], renewable_mw=series, **wind)
    ramp = clear(forecast, policy(up=50, down=50)).ramp
    assert_allclose([ramp.up_mw[:, 0], ramp.up_by_plants_mw], [[15] * PERIODS, [35] * PERIODS])
    assert_allclose([ramp.down_mw[:, 0], ramp.down_by_plants_mw], [[0] * PERIODS, [50] * PERIODS])


class TestStrandedRamp:
    """The cheap unit fills the line to the load. It has room to rise, but nowhere to send it."""

    forecast = quarters(pair(bus="b"), 150, [100, 50], buses="ab", lines=[line("ab", 100)])
    rise = scenarios(forecast, [150] * 7 + [170])  # beyond the first window's sight

    def replay(self, ramp):
        market = FifteenMinuteMarket(self.forecast, np.ones((PERIODS, 2), bool))
        return market.run(self.rise, awards=(ramp.up_mw, ramp.down_mw))[0]

    def test_the_proxy_awards_it_behind_the_line(self):
        result = clear(self.forecast, policy(up=20))
        # A move needs an award, so one more or one less MW differs by the ramp offers:
        # at most 2 - 1 to move the up award to the dear unit, and 2 for its way back down.
        assert_allclose(result.lmp, [[10, 30]] * PERIODS, atol=3 + 1e-6)
        assert_allclose(result.flow_mw, 100)
        assert_allclose(result.ramp.up_mw, [[20, 0]] * PERIODS)
        assert self.replay(result.ramp).violation_mwh == pytest.approx(20 / 4)

    def test_deployment_limits_move_it_to_the_load(self):
        deployments = scenarios(self.forecast, [170] * PERIODS)
        result = clear(self.forecast, policy(up=20, deployments=deployments))
        assert_allclose(result.power_mw, [[100, 50]] * PERIODS)
        assert_allclose(result.ramp.up_mw, [[0, 20]] * PERIODS)
        assert_allclose(result.ramp.deployed.overload_mw, 0, atol=1e-6)
        assert_allclose(self.replay(result.ramp).power_mw[6:], [[100, 50], [100, 70]])


class TestLearnedFloors:
    def awards(self, demand, factors, before):
        forecast = quarters(pair(), demand, before)
        paths = scenarios(forecast, [demand + 5] * PERIODS, [demand - 5] * PERIODS)
        factors = np.broadcast_to(np.array(factors)[:, None], (2, PERIODS, 2))
        return clear(forecast, policy(deployments=paths, response_factors=factors)).ramp

    def test_a_floor_is_the_factor_times_the_ramp_in_the_scenarios_direction(self):
        ramp = self.awards(100, [[-0.9, 0.5], [-0.4, 0.9]], [100, 1])
        assert_allclose(ramp.up_mw, [[0, 15]] * PERIODS)
        assert_allclose(ramp.down_mw, [[12, 0]] * PERIODS)

    def test_factors_are_clipped_and_floors_give_way_where_there_is_no_room(self):
        ramp = self.awards(390, [[0, 7], [-7, 0]], [200, 190])
        assert_allclose(ramp.up_mw, [[0, 10]] * PERIODS)
        assert_allclose(ramp.down_mw, [[30, 0]] * PERIODS)


def test_a_policy_for_another_horizon_is_refused():
    with pytest.raises(InputError, match=r"up_mw has shape \(3,\), not \(8,\)"):
        clear(quarters(pair(), 100, [100, 1]), replace(policy(), up_mw=np.zeros(3)))
