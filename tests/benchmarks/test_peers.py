"""What the benchmarks give the peers, and the check on their answers. No peer is needed."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.measure import Disagreement
from benchmarks.peers.agreement import Proven, require_same_optimum
from benchmarks.peers.egret_data import model_data
from benchmarks.peers.rts_day import copy_for_prescient
from benchmarks.peers.windows import solved_windows
from optimization import Battery, Case, FifteenMinuteMarket, Line, State, System, Unit, Window
from pipeline import read_case

COAL = Unit(
    name="coal",
    bus="west",
    curve_mw=(40, 200),
    curve_usd_per_h=(800, 4000),
    start_costs=((0, 100), (1, 200), (3.1, 300)),
    ramp_up_mw_per_min=2,
    ramp_down_mw_per_min=2,
    start_limit_mw=50,
    stop_limit_mw=60,
    min_down_h=2.2,
)
TURBINE = Unit(
    name="turbine", bus="city", curve_mw=(5, 80), curve_usd_per_h=(500, 6500), fast_start=True
)
CASE = Case(
    system=System(
        buses=("west", "city"),
        lines=(Line(name="tie", from_bus="west", to_bus="city", reactance_pu=0.1, limit_mw=150),),
        units=(COAL, TURBINE),
    ),
    demand_mw=np.array([[0, 100.0], [0, 80.0], [0, 60.0], [0, 20.0]]),
    period_hours=0.25,
    initial=State(
        on=np.array([True, False]),
        power_mw=np.array([100.0, 0]),
        hours_in_state=np.array([3, np.inf]),
    ),
    lost_load_usd_per_mwh=1000,
)
COMMITMENT = np.array([[True, False]] * 3 + [[False, False]])


@pytest.fixture(scope="module")
def windows():
    market = FifteenMinuteMarket(CASE, COMMITMENT, window=Window(binding=2, ahead=1))
    return solved_windows(market, CASE)


def test_answers_agree_when_each_cost_respects_the_other_bound():
    require_same_optimum("day", Proven(1000, 999.5), Proven(1000.9, 1000), 0.001)


@pytest.mark.parametrize("other", [Proven(1000.1, 1000.1), Proven(999.9, 999.9), Proven(np.nan, 0)])
def test_costs_within_the_gap_disagree_when_the_bounds_part_them(other):
    with pytest.raises(Disagreement, match="below the other's bound"):
        require_same_optimum("day", Proven(1000, 1000), other, 0.001)


def test_a_gap_that_was_not_reached_passes_only_under_a_limit():
    ours, theirs = Proven(1000, 1000), Proven(1010, 990)
    require_same_optimum("day", ours, theirs, None)
    with pytest.raises(Disagreement, match="was not reached"):
        require_same_optimum("day", ours, theirs, 0.001)


def test_a_window_keeps_its_advisory_interval_and_the_carried_state(windows):
    first, second = windows
    assert first.ours.cost_usd == pytest.approx((2000 + 1600 + 1200) / 4)
    assert second.ours.cost_usd == pytest.approx((1200 + 1700 + 1700) / 4)
    assert second.case.demand_mw[:, 1].tolist() == [60, 20, 20]
    assert second.case.initial.power_mw == pytest.approx([80, 0])


def test_egret_gets_a_windows_status_state_and_caps(windows):
    first, second = (model_data(each.case)["elements"]["generator"] for each in windows)
    assert first["coal"]["p_max"]["values"] == [120, 90, 60]
    assert first["turbine"]["p_max"] == 80
    assert second["coal"]["fixed_commitment"]["values"] == [1, 0, 0]
    assert second["turbine"]["fixed_commitment"]["values"] == [None] * 3
    assert second["coal"]["initial_status"] == 3.5
    assert second["turbine"]["initial_status"] == -10_000


def test_egret_gets_limits_by_the_hour_and_times_in_whole_periods():
    coal = model_data(CASE)["elements"]["generator"]["coal"]
    assert (coal["startup_capacity"], coal["shutdown_capacity"]) == (40 + 4 * 10, 40 + 4 * 20)
    assert (coal["ramp_up_60min"], coal["min_down_time"]) == (120, 2.25)
    assert coal["startup_cost"] == [(2.25, 200), (3.25, 300)]


def test_a_battery_is_refused_rather_than_dropped():
    battery = Battery(name="cell", bus="city", charge_mw=1, discharge_mw=1, capacity_mwh=1)
    with pytest.raises(ValueError, match="are converted"):
        model_data(replace(CASE, system=replace(CASE.system, batteries=(battery,))))


@pytest.mark.slow
def test_the_copy_for_prescient_lacks_only_the_battery_and_the_solar_thermal_plant(tmp_path):
    whole, copy = read_case("rts-gmlc").system, read_case(copy_for_prescient(tmp_path)).system
    assert (copy.units, copy.lines, copy.links) == (whole.units, whole.lines, whole.links)
    assert [plant.name for plant in set(whole.renewables) - set(copy.renewables)] == ["212_CSP_1"]
    assert not copy.batteries
