"""Batteries and HVDC links, solved by hand. Every result has passed the audit on its way out."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from optimization import (
    Battery,
    FifteenMinuteMarket,
    InputError,
    Link,
    RampPolicy,
    SolveOptions,
    audit,
    clear_day_ahead,
    clear_flexible_ramp,
    real_time_basis,
    result_tables,
)
from tests.builders import case, edit, line, scenarios, state, unit

EXACT = SolveOptions(gap=0)
UNITS = [unit("cheap", 0, 100, 10, must_run=True), unit("dear", 0, 200, 50, must_run=True)]


def battery(**more):
    sizes = {"bus": "a", "charge_mw": 20, "discharge_mw": 30, "capacity_mwh": 100}
    return Battery(name="cell", **sizes | more)


def test_a_battery_moves_energy_to_the_dear_hour_less_its_losses():
    lossy = battery(charge_efficiency=0.9, discharge_efficiency=0.8, discharge_usd_per_mwh=1)
    result = clear_day_ahead(case(UNITS, [50, 150], batteries=[lossy]))
    assert_allclose(result.batteries.output_mw[:, 0], [-20, 14.4])
    assert_allclose(result.batteries.stored_mwh[:, 0], [18, 0], atol=1e-9)
    assert result.cost_usd == pytest.approx(70 * 10 + 100 * 10 + 35.6 * 50 + 14.4)
    paid = result_tables(result)["settlements"].set_index("name")
    assert paid.at["cell", "total_usd"] == pytest.approx(14.4 * 50 - 20 * 10)


def test_a_battery_at_the_margin_sets_the_price_by_its_round_trip():
    lossy = battery(charge_efficiency=0.5, discharge_efficiency=0.8)
    assert_allclose(clear_day_ahead(case(UNITS, [50, 104], batteries=[lossy])).lmp[:, 0], [10, 25])


def test_it_ends_with_what_it_began_with_unless_load_would_be_shed():
    full = [battery(initial_mwh=40)]
    kept = clear_day_ahead(case(UNITS, [150], batteries=full, lost_load_usd_per_mwh=1000))
    assert_allclose(kept.batteries.stored_mwh, 40)
    spent = clear_day_ahead(case(UNITS, [310], batteries=full, lost_load_usd_per_mwh=1000))
    assert (spent.batteries.stored_mwh[0, 0], spent.violation_mwh) == pytest.approx((30, 0))


def test_real_time_follows_the_day_ahead_energy_though_no_window_sees_the_peak():
    day = case(UNITS, [50, 50, 50, 50, 180, 180], batteries=[battery(capacity_mwh=60)])
    ahead = clear_day_ahead(day)
    forecast, commitment = real_time_basis(ahead.case, ahead.on)
    assert_allclose(forecast.target_mwh[3::4], ahead.batteries.stored_mwh)
    assert_allclose(forecast.target_mwh[15:20, 0], [60, 52.5, 45, 37.5, 30])
    market = FifteenMinuteMarket(forecast, commitment)
    (result,) = market.run(scenarios(forecast, day.demand_mw[:, 0].repeat(4)))
    assert result.batteries.stored_mwh[15, 0] == pytest.approx(60)


def test_the_next_day_starts_from_the_last_state():
    units = [unit("base", 10, 100, 10), unit("peak", 10, 100, 50), unit("idle", 10, 100, 99)]
    day = case(units, [50, 150, 160], batteries=[battery()], initial=state([50, 0, 0], hours=7))
    final = clear_day_ahead(replace(day, stored_target_mwh=np.full((3, 1), 5.0))).final
    assert list(final.on) == [True, True, False]
    assert list(final.hours_in_state) == [10, 2, 10]
    assert_allclose(final.stored_mwh, 5)


def test_a_link_carries_what_the_line_cannot_and_earns_the_price_difference():
    units = [UNITS[0], replace(UNITS[1], bus="b")]
    link = Link(name="dc", from_bus="b", to_bus="a", limit_mw=25)
    result = clear_day_ahead(case(units, [150], buses="ab", lines=[line("ab", 60)], links=[link]))
    assert_allclose(result.power_mw, [[85, 65]])
    tables = result_tables(result)
    assert list(tables["flows"]["flow_mw"]) == pytest.approx([60, -25])
    assert tables["settlements"].set_index("name").at["dc", "total_usd"] == pytest.approx(25 * 40)
    assert "link limit: dc, period 0, by 2 MW" in map(str, audit(edit(result, "link_mw", 0, -27)))


def awarded(stored_mwh, **more):
    """Ramp is short, and the one unit can give none. A round trip loses too much to pay."""
    cell = battery(initial_mwh=stored_mwh, discharge_efficiency=0.8, charge_efficiency=0.5)
    forecast = case(
        [unit("flat", 0, 100, 10, ramp=0)],
        [50] * 4,
        batteries=[cell],
        period_hours=0.25,
        initial=state([50]),
    )
    policy = RampPolicy(up_mw=np.full(4, 99.0), down_mw=np.full(4, 99.0), **more)
    on = np.ones((4, 1), bool)
    return clear_flexible_ramp(forecast, on, policy, options=EXACT)


@pytest.mark.parametrize(
    ("stored_mwh", "side", "mw"),
    [
        (50, "up", 30),
        (50, "down", 20),
        (0, "up", 0),
        (2, "up", 2 * 0.8 * 4),
        (99, "down", 1 / 0.5 * 4),
    ],
)
def test_an_award_lasts_for_an_interval_on_the_energy_there_is(stored_mwh, side, mw):
    ramp = awarded(stored_mwh).ramp
    assert_allclose(getattr(ramp, f"battery_{side}_mw"), mw, atol=1e-6)
    assert_allclose(getattr(ramp, f"{side}_shortfall_mw"), 99 - mw)


def test_a_battery_does_not_count_where_only_units_do():
    assert_allclose(awarded(50, units_only=True).ramp.up_shortfall_mw, 99)


@pytest.mark.parametrize(
    ("stored_mwh", "path", "value", "expected"),
    [
        (50, "batteries.discharge_mw", 34, "battery power: cell, period 1, by 4 MW"),
        (50, "batteries.charge_mw", 8, "power balance: system, period 1, by 8 MW"),
        (50, "batteries.stored_mwh", 53, "stored energy: cell, period 1, by 3 MWh"),
        (2, "batteries.discharge_mw", 16, "battery capacity: cell, period 1, by 3 MWh"),
        (50, "batteries.cost_usd", 6, "cost: cell, period 1, by 6 $"),
        (50, "ramp.battery_up_mw", 32, "award headroom: cell, period 1, by 2 MW"),
        (2, "ramp.battery_up_mw", 7.4, "award headroom: cell, period 1, by 1 MW"),
        (50, "ramp.battery_down_mw", 25, "award footroom: cell, period 1, by 5 MW"),
        (50, "batteries.discharge_mw", 26, "move beyond award: cell, period 1, by 6 MW"),
    ],
)
def test_the_audit_names_a_broken_battery(stored_mwh, path, value, expected):
    assert expected in map(str, audit(edit(awarded(stored_mwh), path, (1, 0), value)))


def test_the_audit_names_a_down_award_that_would_overfill():
    nearly_full = edit(
        awarded(50), "case.system.batteries", None, (battery(capacity_mwh=52, initial_mwh=50),)
    )
    assert "award footroom: cell, period 0, by 12 MW" in map(str, audit(nearly_full))


@pytest.mark.slow
@given(
    st.lists(st.integers(20, 250), min_size=2, max_size=6), st.integers(1, 80), st.integers(50, 100)
)
def test_a_battery_never_raises_the_cost_and_its_profit_is_at_most_the_saving(
    demand, size, percent
):
    cell = battery(capacity_mwh=size, initial_mwh=size / 2, charge_efficiency=percent / 100)
    without = clear_day_ahead(case(UNITS, demand), options=EXACT)
    result = clear_day_ahead(case(UNITS, demand, batteries=[cell]), options=EXACT)
    profit = (result.lmp * result.batteries.output_mw).sum()
    assert -1e-6 <= profit <= without.cost_usd - result.cost_usd + 1e-6


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: battery(charge_efficiency=85), "charge_efficiency must be above 0 and at most 1"),
        (lambda: battery(initial_mwh=101), "initial_mwh does not fit"),
        (lambda: case(UNITS, [1], batteries=[battery(bus="z")]), "cell: there is no bus z"),
        (lambda: Link(name="dc", from_bus="a", to_bus="a", limit_mw=1), "the same bus"),
        (
            lambda: case(UNITS, [1], batteries=[battery()], stored_target_mwh=np.array([[101.0]])),
            "above its capacity",
        ),
    ],
)
def test_impossible_equipment_is_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
