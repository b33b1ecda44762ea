"""Demand response under the net-benefit test, against chapter 2 of Liu (2014) and brute force."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimization import InputError, Link, clear_day_ahead
from optimization.order_745.bounding import reachable_limits
from optimization.order_745.curve import PriceCurve
from optimization.order_745.dispatch import least_response, lowest_cap
from optimization.order_745.goal import Goal, Providers
from optimization.order_745.market import Market
from pipeline import read_case
from pipeline.studies.order_745.setting import stressed
from tests.builders import case, line, unit

FREE = np.inf
# The resistances of case14's branches, and its three transformers' taps.
RESISTANCE = [0.01938, 0.05403, 0.04699, 0.05811, 0.05695, 0.06701, 0.01335, 0, 0, 0]
RESISTANCE += [0.09498, 0.12291, 0.06615, 0, 0, 0.03181, 0.12711, 0.08205, 0.22092, 0.17093]
TAP = [1] * 7 + [0.978, 0.969, 0.932] + [1] * 10


@cache
def ieee(name, demand, limit):
    return stressed(read_case(name), 0, demand_mw=demand, line_limit_mw=limit).case


def offering(hour, share=0.99):
    return Providers(max_mw=share * hour.demand_mw[0].clip(min=0))


def confirmed(hour, providers, cap, **more):
    """The answer, once a dispatch of the reduced demand has given the model's own prices."""
    found = least_response(hour, providers, cap, **more)
    assert (found.status, found.unproven_big_m) == ("optimal", None)
    point = found.confirmed.point
    plain = clear_day_ahead(replace(hour, demand_mw=hour.demand_mw - point.response_mw))
    assert point.lmp == pytest.approx(plain.lmp[0], abs=1e-3)
    return found


def running(*units):
    return [replace(each, must_run=True) for each in units]


@pytest.mark.parametrize(
    ("demand", "cap", "response", "price"),
    [
        (650, 45, 9.50, 45.67),
        (650, 44, 23.12, 45.62),
        (650, 42, 50.36, 45.53),
        (650, 41.986, 52.65, 45.687),
        (700, 48.42, 12.92, 49.33),
        (700, 41.647, 158.12, 53.80),
        (750, 48.61, 60.38, 52.87),
    ],
)
def test_table_2_4(demand, cap, response, price):
    hour = ieee("case14", demand, FREE)
    after = confirmed(hour, offering(hour), cap).after
    assert after.response_mw.sum() == pytest.approx(response, abs=0.01)
    assert (after.average_lmp, after.average_price) == pytest.approx((cap, price), abs=0.01)


@pytest.mark.parametrize(
    ("demand", "cap"), [(650, 41.985), (700, 41.646), (400, 40.779), (300, 40.168), (200, 34.684)]
)
def test_the_papers_caps_that_only_the_net_benefit_test_rules_out(demand, cap):
    """Table 2.3's cap for 500 MW is $0.00003 below the LMP, and so counts as kept."""
    hour = ieee("case14", demand, FREE)
    found = least_response(hour, offering(hour), cap)
    assert (found.status, found.after, found.unproven_big_m) == ("none", None, None)
    assert confirmed(hour, offering(hour), cap, net_benefit=False).after.response_mw.any()


@pytest.mark.parametrize(("cap", "limit", "met"), [(42, 45.54, 1), (42, 45.52, 0), (41.9, 46, 0)])
def test_a_plain_dispatch_must_keep_the_cap_and_pass_the_test(cap, limit, met):
    """In Table 2.4, 50.36 MW bring the LMP to 42, and the remaining load's price to 45.53."""
    hour = ieee("case14", 650, FREE)
    market = Market(hour)
    goal = Goal(market=market, providers=offering(hour), cap=cap, nodal=False, price_limit=limit)
    assert goal.is_met(market.dispatch(hour.demand_mw[0] * 50.37 / 650)) == met


def test_the_lowest_cap_is_where_the_line_from_the_origin_meets_the_curve():
    hour = ieee("case14", 700, FREE)
    after = lowest_cap(hour, offering(hour)).after
    assert after.average_lmp == pytest.approx(41.647, abs=1e-3)
    assert after.response_mw.sum() == pytest.approx(158.12, abs=0.05)


@pytest.mark.parametrize(
    ("cap", "response", "generation", "payment"),
    [
        (73, 0.302082, 25140.045, 24.075),
        (70, 7.513285, 24578.326, 571.704),
        (60, 31.550629, 22893.714, 2021.568),
        (45, 69.14031, 20847.861, 3175.374),
    ],
)
def test_table_2_6_takes_each_lines_susceptance_from_its_admittance(
    cap, response, generation, payment
):
    hour = ieee("case14", 650, 150)
    lines = []
    for each, r, tap in zip(hour.system.lines, RESISTANCE, TAP, strict=True):
        x = each.reactance_pu / tap
        lines.append(replace(each, reactance_pu=(r**2 + x**2) / x))
    hour = replace(hour, system=replace(hour.system, lines=tuple(lines)))
    found = confirmed(hour, offering(hour, 1), cap)
    before, after = found.before, found.after
    assert (before.average_lmp, before.average_price) == pytest.approx((73.13, 62.04), abs=0.005)
    assert after.response_mw.sum() == pytest.approx(response, abs=1e-3)
    paid = after.result.cost_usd, after.response_mw @ after.lmp
    assert paid == pytest.approx((generation, payment), abs=0.05)


@pytest.mark.parametrize(
    ("name", "demand", "limit", "cap", "expected"),
    [
        ("case14", 700, 180, 69.42, (77.13, 64.76, 61.59, 19.95)),
        ("case30", 320, FREE, 4.84, (5.38, 5.38, 5.10, 16.48)),
        ("case30", 320, 42, 5.50, (6.11, 5.89, 5.47, 3.65)),
        ("case57", 1600, FREE, 54.23, (60.26, 60.26, 56.01, 50.93)),
        ("case57", 1600, 220, 54.58, (60.65, 56.42, 53.45, 43.11)),
        ("case118", 9500, FREE, 53.61, (59.56, 59.56, 54.01, 71.16)),
        ("case118", 9500, 390, 156.55, (173.94, 135.01, 122.91, 0.85)),
    ],
)
def test_table_2_7_lets_a_tenth_of_each_load_respond(name, demand, limit, cap, expected):
    hour = ieee(name, demand, limit)
    found = confirmed(hour, offering(hour, 0.1), cap)
    before, after = found.before, found.after
    figures = before.average_lmp, before.average_price, after.average_price, after.response_mw.sum()
    assert figures == pytest.approx(expected, abs=0.006)


def test_the_variants_of_figure_2_10():
    hour = ieee("case14", 650, 150)
    offered, value = offering(hour, 0.1), np.where(np.arange(14) == 2, 200.0, 100.0)
    for more, total, buses in (({}, 37.7, [2, 3, 4]), ({"nodal": True}, 48.1, [2, 3, 4, 9])):
        response = confirmed(hour, offered, 60, **more).after.response_mw
        assert response.sum() == pytest.approx(total, abs=0.05)
        assert (np.flatnonzero(response > 1e-3) + 1).tolist() == buses
    valued = confirmed(hour, replace(offered, value_usd_per_mwh=value), 60).after.response_mw
    assert (valued[2] < 0.1, valued.sum() > 38) == (True, True)


def test_the_uncongested_curve_of_section_2_4():
    curve = Market(ieee("case14", 650, FREE)).uncongested_curve()
    assert curve.mw == pytest.approx([0, 272.402, 599.642, 689.611, 772.4], abs=0.02)
    assert curve.threshold() == pytest.approx((599.64, 42), abs=0.005)
    assert [curve.price(mw) for mw in (200, 750, 800)] == pytest.approx(
        [34.685, 78.8, np.inf], 1e-4
    )


def test_the_curve_of_table_2_2_has_a_jump():
    curve = PriceCurve.of_blocks(np.full(2, 100.0), np.array([10.0, 50]), np.array([30.0, 70]))
    corners = np.column_stack([curve.mw, curve.usd_per_mwh]).tolist()
    assert corners == [[0, 10], [100, 30], [100, 50], [200, 70]]
    assert curve.price(100) == 30


def test_the_orders_own_example():
    """5 MW that take the price from 50 to 40 leave 95 MW paying 42.11. To 49, it would be 51.58."""
    worth, futile = (
        case(running(unit("base", 0, 95, price), unit("peak", 0, 50, 50)), [100])
        for price in (40, 49)
    )
    after = confirmed(worth, offering(worth), 49).after
    assert (after.response_mw[0], after.average_price) == pytest.approx((5, 42.11), abs=0.01)
    assert least_response(futile, offering(futile), 49).status == "none"


def test_response_behind_a_link_at_its_limit():
    """The link's rent is no payment to generation, so load pays 18 and then 12.50."""
    units = running(unit("far", 0, 500, 10), unit("near", 0, 500, 50, bus="b"))
    link = Link(name="dc", from_bus="a", to_bus="b", limit_mw=80)
    hour = case(units, [100], buses="ab", links=[link])
    found = confirmed(hour, offering(hour), 30)
    assert found.after.response_mw == pytest.approx([0, 20], abs=0.01)
    prices = found.before.average_price, found.after.average_price
    assert prices == pytest.approx((18, 12.5), abs=0.01)


def test_response_restores_a_dispatch_with_no_test_to_pass():
    hour = case(running(unit("only", 0, 80, 30)), [100])
    found = confirmed(hour, offering(hour), 60)
    assert (found.before, found.after.response_mw[0]) == (None, pytest.approx(20, abs=0.01))


@st.composite
def triangles(draw):
    """Loads at b and c, steps and slopes of cost, and lines that may bind."""
    units = [
        unit(
            f"g{number}",
            0,
            draw(st.integers(30, 70)) + 0.37 if number < 3 else 400,
            5 + 3.1**number + draw(st.integers(0, 9)) + 40 * (number > 2),
            bus=bus,
            quadratic_usd_per_mw2h=draw(st.sampled_from([0, 0.05, 0.3])),
        )
        for number, bus in enumerate("aabcb")
    ]
    lines = [
        line(ends, draw(st.sampled_from([20.3, 35.7, 500])), draw(st.sampled_from([0.1, 0.17])))
        for ends in ("ab", "bc", "ac")
    ]
    demand = np.array([[0.0, draw(st.integers(40, 110)), draw(st.integers(40, 110))]])
    return replace(case(running(*units), [0], buses="abc", lines=lines), demand_mw=demand)


@pytest.mark.exhaustive
@pytest.mark.slow
@settings(max_examples=15)
@given(triangles(), st.sampled_from([0.6, 0.8, 0.95]), st.booleans(), st.sampled_from([1, 3]))
def test_no_point_of_a_grid_beats_the_answer(hour, share, nodal, value):
    demand, weights = hour.demand_mw[0], np.array([1.0, 1.0, value])

    def prices(response):
        result = clear_day_ahead(replace(hour, demand_mw=hour.demand_mw - response))
        lmp = result.lmp[0]
        paid = result.power_mw[0] @ lmp[hour.system.unit_bus] + response @ lmp
        level = lmp.max() if nodal else demand @ lmp / demand.sum()
        return np.array([level, paid / (demand - response).sum()])

    limits = prices(np.zeros(3)) * [share, 1]
    providers = Providers(max_mw=0.6 * demand, value_usd_per_mwh=weights)
    found = least_response(hour, providers, limits[0], nodal=nodal)
    best = np.inf
    if found.after:
        assert (prices(found.after.response_mw) <= limits + 1e-3).all()
        best = weights @ found.after.response_mw
    for shares in itertools.product([0], *[np.linspace(0, 0.6, 7)] * 2):
        if weights @ (response := demand * shares) < best - 0.02:
            assert (prices(response) > limits - 1e-6).any()


def test_bound_and_fix_keeps_only_the_limits_within_the_budgets_reach():
    """`ab` carries 100 less the response at b, and cannot be under 70 for less than 30 MW."""
    tight = replace(line("ab", 120), min_flow_mw=70)
    hour = case(running(unit("g", 0, 500, 10)), [100], buses="ab", lines=[tight])
    goal = Goal(market=Market(hour), providers=offering(hour), cap=0, nodal=False, price_limit=0)
    assert not len(reachable_limits(replace(goal, budget_mw=29), np.inf).lines)
    assert reachable_limits(replace(goal, budget_mw=31), np.inf).ways.tolist() == [[True], [False]]


def test_a_time_limit_is_never_taken_for_no_answer():
    hour = ieee("case57", 1600, 220)
    found = least_response(hour, offering(hour), 54.58, time_limit_s=1e-9)
    assert (found.status, found.lower_bound <= 42.42) == ("time_limit", True)


@pytest.mark.parametrize(
    ("demand", "must_run", "most", "cause"),
    [
        ([50, 50], True, 5, "more than one period"),
        ([50], False, 5, "units whose status is open"),
        ([50], True, 51, "not from 0 to its demand of 50"),
        ([50], True, 0, "no bus may respond"),
    ],
)
def test_what_is_not_one_dispatch_is_refused(demand, must_run, most, cause):
    hour = case([unit("g", 1, 99, 10, must_run=must_run)], demand)
    with pytest.raises(InputError, match=cause):
        least_response(hour, Providers(max_mw=np.array([most])), 5)
