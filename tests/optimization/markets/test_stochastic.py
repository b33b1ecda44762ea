"""The two-stage commitment. Numbers in brackets are the equations of Yurdakul et al."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimization import (
    Battery,
    InfeasibleError,
    InputError,
    Requirement,
    SolveOptions,
    clear_day_ahead,
    commit_stochastic,
)
from optimization.markets.stochastic import foresight_costs_usd
from tests.builders import case, line, random_units, scenarios, state, unit

EXACT = SolveOptions(gap=0)


def paths(day, *demands):
    return scenarios(day.subdivided(len(demands[0]) // day.periods), *demands)


def newsvendor():
    units = [unit("base", 0, 100, 10), unit("peak", 0, 50, 40, idle=2000)]
    return case(units, [90], lost_load_usd_per_mwh=1000)


@pytest.mark.parametrize(
    ("chance", "peak_runs", "expected"),
    [(0.1, False, 0.9 * 800 + 0.1 * (1000 + 20_000)), (0.2, True, 2000 + 0.8 * 800 + 0.2 * 1800)],
)
def test_a_unit_is_committed_once_the_risk_outweighs_its_idling(chance, peak_runs, expected):
    """It saves 20 x 960 $ at 120 MW, and so pays its $2,000 from a chance of 10.4 %."""
    day = newsvendor()
    found = commit_stochastic(day, paths(day, [80], [120]), [1 - chance, chance], options=EXACT)
    assert found.on.tolist() == [[True, peak_runs]]
    assert found.expected_usd == pytest.approx(expected)
    assert found.gap_usd == pytest.approx(0, abs=1e-3)


def test_foresight_stochastic_and_deterministic_by_hand():
    day, chances = newsvendor(), np.array([0.8, 0.2])
    drawn = paths(day, [80], [120])
    assert foresight_costs_usd(day, drawn, options=EXACT)[0] == pytest.approx([800, 3800])
    assert commit_stochastic(day, drawn, chances).expected_usd == pytest.approx(3000)
    blind = commit_stochastic(day, drawn, chances, commitment=clear_day_ahead(day).on)
    assert blind.expected_usd == pytest.approx(0.8 * 800 + 0.2 * 21_000)


def test_a_status_holds_for_the_hour_and_a_start_is_paid_once():
    """The peak is needed for one quarter, and idles through all four (9)."""
    units = [unit("base", 0, 100, 10), unit("peak", 0, 50, 40, idle=400, start=70)]
    day = case(units, [80, 90, 80], initial=state([80, 0]), lost_load_usd_per_mwh=1000)
    found = commit_stochastic(day, paths(day, [80] * 6 + [120] + [80] * 5))
    assert found.results[0].on[:, 1].tolist() == [False] * 4 + [True] * 4 + [False] * 4
    assert found.expected_usd == pytest.approx((11 * 800 + 1000 + 20 * 40) / 4 + 400 + 70)


def test_requirements_are_four_times_the_steepest_served_move():
    """(24) to (27). The move into hour 2 is hour 1's, and 30 of the jump to 130 MW are shed."""
    day = case([unit("only", 0, 100, 10)], [60, 60], lost_load_usd_per_mwh=1000)
    drawn = paths(day, [50, 55, 52, 52, 61, 61, 60, 60], [60, 60, 60, 58, 58, 80, 130, 95])
    up, down = commit_stochastic(day, drawn).ramp_requirement_mw()
    assert up == pytest.approx([4 * 9, 4 * 22])
    assert down == pytest.approx([4 * 3, 4 * 5])


def test_a_surplus_counts_as_load_that_the_units_followed():
    """The unit cannot go below 40 MW, so of the fall from 50 to 10 MW it follows 10."""
    day = case([unit("only", 40, 100, 10, must_run=True)], [50], lost_load_usd_per_mwh=1000)
    found = commit_stochastic(day, paths(day, [50, 50, 10, 10]))
    assert np.ravel(found.ramp_requirement_mw()) == pytest.approx([0, 4 * 10])


def test_minimum_times_and_warm_starts_count_hours():
    """Each start lasts two hours. An idle hour for $200 keeps the second one from going cold."""
    more = {"idle": 200, "min_up_h": 2, "start_costs": ((0, 100), (3, 900))}
    units = [unit("base", 0, 100, 10), unit("peak", 0, 50, 40, **more)]
    day = case(units, [80] * 7, initial=state([80, 0]), lost_load_usd_per_mwh=1000)
    found = commit_stochastic(day, paths(day, [120] * 8 + [80] * 12 + [120] * 8), options=EXACT)
    assert found.on[:, 1].sum() == 5
    assert found.expected_usd == pytest.approx(4 * 1800 + 3 * 800 + 5 * 200 + 900 + 100)


def test_a_unit_that_runs_for_one_hour_ramps_up_and_down_within_it():
    """From and to 10 MW at 15 MW a quarter, it reaches 10, 25, 25 and 10 MW."""
    limits = {"ramp": 1, "start_limit_mw": 10, "stop_limit_mw": 10, "idle": 4000}
    units = [unit("base", 0, 100, 10), unit("peak", 10, 90, 40, **limits)]
    day = case(units, [80] * 3, initial=state([80, 0]), lost_load_usd_per_mwh=1000)
    found = commit_stochastic(day, paths(day, [80] * 4 + [110, 125, 125, 110] + [80] * 4))
    assert found.results[0].power_mw[:, 1] == pytest.approx([0] * 4 + [10, 25, 25, 10] + [0] * 4)


def network(units, hours, carried):
    battery = Battery(name="s", bus="c", charge_mw=9, discharge_mw=9, capacity_mwh=8, initial_mwh=4)
    initial = state([units[0].curve_mw[0] + 3, *[0] * (len(units) - 1)]) if carried else None
    return case(
        units,
        [60] * hours,
        buses="abc",
        lines=[line("ab"), line("bc", 45), line("ac", 35)],
        batteries=[battery],
        initial=initial,
        lost_load_usd_per_mwh=400,
    )


def demands(count, periods):
    path = st.lists(st.integers(10, 130), min_size=periods, max_size=periods)
    return st.lists(path, min_size=count, max_size=count)


@settings(max_examples=12)
@given(units=random_units(3), demand=demands(1, 4), carried=st.booleans(), copies=st.integers(1, 2))
def test_one_scenario_is_the_deterministic_market(units, demand, carried, copies):
    day = network(units, 4, carried)
    drawn = paths(day, *demand * copies)
    alone = clear_day_ahead(replace(day, demand_mw=drawn.demand_mw[0]), options=EXACT)
    found = commit_stochastic(day, drawn, options=EXACT)
    assert found.expected_usd == pytest.approx(alone.objective_usd, abs=1e-2)


@pytest.mark.slow
@settings(max_examples=10)
@given(units=random_units(3), demand=demands(3, 6), carried=st.booleans())
def test_foresight_is_below_stochastic_is_below_deterministic(units, demand, carried):
    day, chances = network(units, 3, carried), np.array([0.5, 0.3, 0.2])
    drawn = paths(day, *demand)
    found = commit_stochastic(day, drawn, chances, options=EXACT)
    foresight = chances @ foresight_costs_usd(day, drawn, options=EXACT)[0]
    on_mean = commit_stochastic(day, paths(day, chances @ np.array(demand)), options=EXACT).on
    deterministic = commit_stochastic(day, drawn, chances, commitment=on_mean).expected_usd
    assert foresight - 1e-2 <= found.expected_usd <= deterministic + 1e-2


@pytest.mark.slow
@settings(max_examples=6)
@given(units=random_units(2), demand=demands(2, 6), carried=st.booleans())
def test_the_cuts_reach_the_optimum_of_trying_every_commitment(units, demand, carried):
    """Each hourly commitment is priced by the deterministic market, one scenario at a time."""
    day, chances = network(units, 2, carried), np.array([0.7, 0.3])
    drawn, costs = paths(day, *demand), []
    parts = [replace(day.subdivided(3), demand_mw=each) for each in drawn.demand_mw]
    for bits in product([False, True], repeat=4):
        on = np.reshape(bits, (2, 2)).repeat(3, axis=0)
        try:
            costs.append(chances @ [clear_day_ahead(p, commitment=on).objective_usd for p in parts])
        except InfeasibleError:
            continue
    found = commit_stochastic(day, drawn, chances, options=EXACT)
    assert found.expected_usd == pytest.approx(min(costs), abs=1e-2)
    assert found.gap_usd < 1e-2


def test_kept_commitments_stay_and_more_are_added():
    units = [
        unit("base", 0, 100, 10),
        *(unit(n, 0, 50, 40, idle=p) for n, p in (("x", 9), ("y", 5))),
    ]
    kept = np.array([[False, True, False]] * 2)
    day = case(units, [90, 90], must_be_on=kept, lost_load_usd_per_mwh=1000)
    found = commit_stochastic(day, paths(day, [80, 80], [90, 160]), options=EXACT)
    assert found.on.tolist() == [[True, True, False], [True, True, True]]


@pytest.mark.parametrize(
    ("change", "demand", "probability", "cause"),
    [
        ({}, [[80], [90]], [0.5, 0.6], "sum to 1"),
        ({}, [[80], [90]], [1, 0], "positive probability"),
        ({}, [[80], [90]], [1], "each scenario needs"),
        ({}, [[80], [np.nan]], None, "not finite"),
        ({"demand_mw": np.ones((2, 1))}, [[80] * 3], None, "multiple of the case's 2 periods"),
        ({"lost_load_usd_per_mwh": None}, [[80]], None, "value of lost load"),
        (
            {
                "requirements": (
                    Requirement(name="r", kind="spinning", need_mw=np.ones(1), units=()),
                )
            },
            [[80]],
            None,
            "requirements of its own",
        ),
    ],
)
def test_senseless_input_is_refused(change, demand, probability, cause):
    day = newsvendor()
    with pytest.raises(InputError, match=cause):
        commit_stochastic(replace(day, **change), paths(day, *demand), probability)


def test_a_scenario_that_no_dispatch_can_meet_is_named():
    """Negative demand cannot be spilled, and the line cannot carry it away."""
    units = [unit("base", 0, 100, 10)]
    day = case(units, [50], buses="ab", lines=[line("ab", 10)], lost_load_usd_per_mwh=1000)
    with pytest.raises(InfeasibleError, match="in scenario 1, these limits cannot hold"):
        commit_stochastic(day, paths(day, [50], [-20]))
