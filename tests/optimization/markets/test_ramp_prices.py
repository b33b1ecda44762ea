"""Nodal prices of energy and ramp, against hand calculation and finite differences of the cost."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from optimization import (
    InputError,
    RampPenalties,
    RampPolicy,
    Scenarios,
    SolveOptions,
    Window,
    clear_flexible_ramp,
    deliverability,
    result_tables,
)
from tests.builders import case, line, objectives, scenarios, state, unit

STEP_MW = 0.01


def clear(forecast, policy):
    """One binding interval and its move. The advisory interval repeats it."""
    on = np.ones(forecast.cap_mw.shape, bool)
    window = Window(binding=1, ahead=1)
    return clear_flexible_ramp(forecast, on, policy, window=window, options=SolveOptions(gap=0))


def need(up, down=0.0, **more):
    return RampPolicy(up_mw=np.array([up], float), down_mw=np.array([down], float), **more)


class TestBehindAFullLine:
    """Cheap energy and cheap ramp are at a, and the line to the load at b is full."""

    forecast = case(
        [
            unit("cheap", 0, 200, 10, ramp_usd_per_mwh=1),
            unit("dear", 0, 200, 30, bus="b", ramp_usd_per_mwh=4),
        ],
        [150],
        buses="ab",
        lines=[line("ab", 100)],
        period_hours=0.25,
        initial=state([100, 50]),
    )

    def test_the_proxy_pays_one_price_for_ramp_that_cannot_be_delivered(self):
        result = clear(self.forecast, need(20))
        assert_allclose(result.ramp.prices.up, [[1, 1]])
        totals, stranded = deliverability(result)
        assert totals.iloc[0].tolist() == [0, "up", 20, pytest.approx(0, abs=1e-5)]
        assert stranded.to_numpy().tolist() == [[0, "up", "ab", pytest.approx(20)]]

    def test_deployment_limits_price_it_where_it_is_needed(self):
        # The deployment's 15 MW must be at b, at 4. The other 5 may sit anywhere, at 1.
        result = clear(self.forecast, need(20, deployments=scenarios(self.forecast, [165])))
        assert_allclose(result.ramp.up_mw, [[5, 15]])
        prices = result_tables(result)["prices"]
        assert_allclose(prices["ramp_up"], [1, 4])
        assert_allclose(prices["ramp_up_congestion"], [-3, 0], atol=1e-9)
        assert_allclose(deliverability(result)[0]["deliverable_mw"][0], 15, atol=1e-5)
        paid = result_tables(result)["settlements"].set_index("name")["ramp_usd"]
        assert list(paid[["cheap", "dear", "b"]]) == pytest.approx([5 / 4, 60 / 4, -65 / 4])

    def test_a_line_that_binds_only_when_deployed_still_parts_the_lmps(self):
        # One more MW at b takes room on the line, and so moves a MW of award from 1 to 4.
        forecast = replace(self.forecast, demand_mw=np.array([[0, 90.0]]), initial=state([90, 1]))
        result = clear(forecast, need(20, deployments=scenarios(forecast, [105])))
        assert_allclose(result.ramp.up_mw, [[15, 5]])
        prices = result_tables(result)["prices"]
        assert_allclose(prices["lmp_congestion"], 0, atol=1e-9)
        assert_allclose(prices["lmp_deployment_congestion"], [-3, 0], atol=1e-9)
        assert_allclose(prices["lmp"] - prices["lmp_energy"], [-3, 0], atol=1e-9)


def test_two_lines_are_blamed_for_what_each_strands():
    units = [
        unit("far", 0, 200, 10, ramp=2, ramp_usd_per_mwh=1),
        unit("near", 0, 200, 20, bus="b", ramp=1, ramp_usd_per_mwh=2),
        unit("local", 0, 200, 30, bus="d", ramp=0, ramp_usd_per_mwh=3),
    ]
    lines = [line("ad", 50), line("bd", 40), line("cd")]
    forecast = case(
        units, [80], buses="abcd", lines=lines, period_hours=0.25, initial=state([50, 30, 0])
    )
    totals, stranded = deliverability(clear(forecast, need(45)))
    assert totals["deliverable_mw"][0] == pytest.approx(10, abs=1e-4)
    assert stranded.set_index("line")["stranded_mw"].to_dict() == pytest.approx({"ad": 30, "bd": 5})


class TestDemandCurve:
    steps = RampPenalties(shortfall_usd_per_mwh=500, shortfall_steps=((0.2, 3), (0.3, 40)))

    @pytest.mark.parametrize(
        ("offer", "ramp", "uncertain", "award", "price"),
        [
            (1, 10, 100, 100, 1),  # cheaper than any step: all is bought
            (9, 10, 100, 80, 9),  # the step worth 3 is given up
            (9, 4, 100, 60, 40),  # short within the second step, which sets the price
            (9, 2, 100, 30, 500),  # short beyond the steps
            (9, 10, 50, 90, 9),  # only the uncertain half is on the curve
        ],
    )
    def test_a_step_is_bought_if_it_is_worth_the_offer(self, offer, ramp, uncertain, award, price):
        units = [unit("g", 0, 500, 10, ramp=ramp, ramp_usd_per_mwh=offer)]
        forecast = case(units, [100], period_hours=0.25, initial=state([100]))
        elastic = np.array([uncertain], float), np.zeros(1)
        result = clear(forecast, need(100, penalties=self.steps, uncertain_mw=elastic))
        assert (result.ramp.up_mw.item(), result.ramp.prices.up.item()) == pytest.approx(
            (award, price)
        )
        assert result.ramp.up_shortfall_mw.item() == pytest.approx(100 - award)

    @pytest.mark.parametrize(
        ("steps", "cause"),
        [
            (((0.6, 1), (0.6, 2)), "sum to more than 1"),
            (((0.1, 9), (0.1, 2)), "must rise"),
            (((0.1, 2000),), "must rise"),
            (((0.1, -1),), "zero or more"),
            ((0.1, 5), "a share and a price"),
        ],
    )
    def test_a_senseless_curve_is_refused(self, steps, cause):
        with pytest.raises(InputError, match=cause):
            RampPenalties(shortfall_steps=steps)


class Meshed:
    """A congested triangle, with four deployments at random buses in each of two moves.

    Its prices are slopes of the one window's objective, which has an advisory interval besides
    those of the result.
    """

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.units = [
            unit(
                f"g{number}",
                0,
                random.uniform(110, 200),
                price + random.uniform(0, 5),
                bus=bus,
                ramp=random.uniform(1.5, 3),
                ramp_usd_per_mwh=random.uniform(0.5, 6),
            )
            for number, (bus, price) in enumerate(zip("abc", (10, 25, 45), strict=True))
        ]
        self.demand = (np.array([10, 30, 150]) + random.uniform(0, 12, (3, 3)))[[0, 1, 2, 2]]
        self.change = random.normal(0, 9, (4, 4, 3)) * np.array([1, 1, 0, 0])[:, None]
        self.need = random.uniform(10, 50, (2, 4)) * [1, 1, 0, 0]

    def clear(self, bus=0, more_mw=0.0, extra=None):
        """`more_mw` is added to the demand of interval 1 at a bus."""
        units = [*self.units, *([extra] if extra else [])]
        before = [80, 60, 60, *([extra.curve_mw[-1]] if extra else [])]
        lines = [line("ab"), line("bc"), line("ac", 70)]
        demand = self.demand.copy()
        demand[1, bus] += more_mw
        blank = case(units, [0] * 4, buses="abc", lines=lines, period_hours=0.25)
        forecast = replace(
            blank, demand_mw=demand, initial=state(before), lost_load_usd_per_mwh=5000
        )
        # A deployment is a change from the forecast of the interval that it leaves.
        arrival = np.roll(demand + self.change, 1, axis=1)
        paths = Scenarios(demand_mw=arrival, renewable_mw=np.zeros((4, 4, 0)))
        policy = RampPolicy(up_mw=self.need[0], down_mw=self.need[1], deployments=paths)
        on = np.ones((4, len(units)), bool)
        window = Window(binding=4, ahead=1)
        exact = SolveOptions(gap=0)
        with objectives() as found:
            result = clear_flexible_ramp(forecast, on, policy, window=window, options=exact)
        (window_usd,) = found
        return SimpleNamespace(lmp=result.lmp, ramp=result.ramp, window_usd=window_usd)


def slope(more, less):
    """In $/MWh."""
    return 4 * (more.window_usd - less.window_usd) / STEP_MW


@pytest.mark.exhaustive
@pytest.mark.slow
@given(st.integers(0, 10_000), st.integers(0, 2))
@example(seed=600, bus=0)  # the change reaches the advisory interval
def test_the_lmp_is_the_cost_of_one_more_mw_in_the_forecast_and_its_deployments(seed, bus):
    less, base, more = (Meshed(seed).clear(bus, way * STEP_MW) for way in (-1, 0, 1))
    assert slope(more, base) == pytest.approx(base.lmp[1, bus], abs=1e-3)
    assert slope(base, less) == pytest.approx(base.lmp[1, bus], abs=1e-3)


@pytest.mark.slow
@given(st.integers(0, 10_000), st.integers(0, 2), st.sampled_from(["up", "down"]))
def test_a_ramp_price_is_what_free_ramp_at_that_bus_saves(seed, bus, side):
    """The ramp is a sliver of a unit, whose energy offer holds it at the end that it leaves."""
    offer = 1e5 if side == "up" else -1e5
    sliver = unit("sliver", 1, 1 + STEP_MW, offer, bus="abc"[bus])
    end = slice(1) if side == "up" else slice(1, 2)
    rigid = replace(
        sliver, curve_mw=sliver.curve_mw[end], curve_usd_per_h=sliver.curve_usd_per_h[end]
    )
    without, given_ramp = (Meshed(seed).clear(extra=each) for each in (rigid, sliver))
    prices = getattr(without.ramp.prices, side)[:2, bus]
    assert prices.sum() == pytest.approx(slope(without, given_ramp), abs=2e-3)


def test_those_markets_are_congested_when_deployed():
    """Otherwise the two tests above would hold for prices that left the deployments out."""
    prices = [Meshed(seed).clear().ramp.prices for seed in range(10)]
    for part in ("up_congestion", "down_congestion", "lmp_congestion"):
        assert sum(np.abs(getattr(each, part)[:2]).max() > 1 for each in prices) >= 3
