from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from optimization import (
    InfeasibleError,
    InputError,
    ReserveRule,
    SolveError,
    SolveOptions,
    analyse_outages,
    clear_day_ahead,
    commit_secure,
    correct_out_of_market,
)
from optimization.markets.audit.security import check_responses
from optimization.security import separation
from optimization.security.commitment import SecureMarket
from tests.builders import case, edit, line, unit
from tests.optimization.security.extensive import random_case, secure_commitment

EXACT = SolveOptions(gap=0)
MESHED = ["ab", "bc", "cd", "de", "ea", "ac", "bd"]
PROXY = ReserveRule(
    load_share=0, cover_largest_unit=True, upward_only=True, shortfall_usd_per_mwh=None
)


def one_bus(**more):
    """The dear unit can add 40 MW in ten minutes, so the cheap one may give no more than that."""
    return case([unit("cheap", 0, 200, 10), unit("dear", 0, 200, 30, ramp=4)], [100], **more)


def pocket(**more):
    """Two cheap units at a cover each other. The demand at b is fed by two lines of 70 MW."""
    units = [
        unit("one", 0, 300, 10),
        unit("two", 0, 300, 12),
        unit("local", 20, 100, 40, bus="b", idle=100, ramp=1.5),
    ]
    lines = [replace(line(ends, 70), emergency_limit_mw=80) for ends in ("ab", "ba")]
    return case(units, [120], buses="ab", lines=lines, **more)


def random_day(seed, periods):
    """With ramps that no hour's move reaches, as the extensive form has none."""
    market = random_case(seed, periods=periods, ramps=(2, 5), falls=(2, 2.5))
    return market, np.random.default_rng(seed).uniform(0, 0.04, 13)


def test_the_securitized_price_is_the_base_cases_plus_the_outages():
    found = commit_secure(one_bus())
    assert found.result.power_mw[0] == pytest.approx([40, 60])
    assert found.after_mw[:, 0] == pytest.approx(np.array([[0, 100], [100, 0]]))
    # A MW more in the base case alone would come from the cheap unit, at 10 $/MWh. With the
    # cheap unit out, it needs a MW moved to the dear one beforehand, at 20.
    parts = {name: part.item() for name, part in found.lmp_parts.items()}
    assert parts == pytest.approx({"base": 10, "unit_outages": 20, "line_outages": 0})
    assert (found.result.lmp.item(), list(found.binding)) == (pytest.approx(30), [True, False])


def test_the_expected_cost_weighs_each_states_energy():
    found = commit_secure(one_bus(), [0.1, 0.2])
    assert found.objective_usd == pytest.approx(0.7 * 2200 + 0.1 * 3000 + 0.2 * 1000)
    assert found.result.objective_usd == pytest.approx(2200)
    assert found.result.lmp.item() == pytest.approx(0.7 * 30 + 0.1 * 30 + 0.2 * 10)
    assert found.lmp_parts["base"].item() == pytest.approx(0.7 * 10)


def test_a_lines_outage_commits_a_local_unit_and_raises_the_local_price():
    found = commit_secure(pocket(), options=EXACT)
    # One line carries 80 MW, and the local unit adds 15 MW to its 25.
    assert found.result.power_mw[0] == pytest.approx([95, 0, 25])
    assert found.result.lmp[0] == pytest.approx([10, 40])
    assert found.lmp_parts["line_outages"][0] == pytest.approx([0, 30])
    assert found.outages == ("one", "two", "local", "ab", "ba")


def test_a_unit_falls_no_faster_than_its_own_ramp_down():
    slow = [replace(each, ramp_down_mw_per_min=0.5) for each in pocket().system.units]
    market = replace(pocket(), system=replace(pocket().system, units=tuple(slow)))
    # Each cheap unit can fall 5 MW, if it runs at that.
    found = commit_secure(market, options=EXACT)
    assert found.result.power_mw[0] == pytest.approx([85, 5, 30])
    hasty = edit(found, "after_mw", (3, 0), [77, 3, 40]).after_mw
    (finding,) = check_responses(found.result, np.array([0, 1]), hasty)
    assert str(finding) == "ramp after the outage of ab: one, period 0, by 3 MW"


def test_contingency_analysis_finds_what_proxy_reserve_misses():
    proxy = clear_day_ahead(pocket(), reserve=PROXY, options=EXACT)
    assert list(proxy.on[0]) == [True, True, False]
    # 40 MW are shed at b; the units at a fall within their reserves.
    violation = analyse_outages(proxy).violation_mw[:, 0]
    assert violation == pytest.approx([0, 0, 0, 40, 40], abs=1e-3)
    assert analyse_outages(commit_secure(pocket()).result).violation_mw.max() < 1e-3


def test_the_analysis_shares_a_loss_by_reserve_and_sheds_what_is_left():
    units = [unit("a", 0, 60, 1), unit("b", 0, 100, 2, ramp=3), unit("c", 0, 100, 9, ramp=1)]
    running = np.ones((2, 3), dtype=bool)
    analysis = analyse_outages(clear_day_ahead(case(units, [20, 60]), commitment=running))
    assert analysis.after_mw[0] == pytest.approx(np.array([[0, 15, 5], [0, 30, 10]]))
    assert analysis.violation_mw[0] == pytest.approx([0, 20])


def test_a_correction_keeps_units_on_and_within_ten_minutes_ramp():
    units = [
        unit("big", 0, 200, 10, ramp=2),
        unit("spare", 0, 200, 12, idle=50),
        unit("local", 0, 100, 40, bus="b", idle=100, ramp=0.5),
        unit("peaker", 0, 100, 90, bus="b", idle=100),
    ]
    market = replace(pocket(), system=replace(pocket().system, units=tuple(units)))
    proxy = clear_day_ahead(market, reserve=PROXY, options=EXACT)
    assert proxy.power_mw[0] == pytest.approx([120, 0, 0, 0])
    # The peaker starts. The big unit can fall only 20 of the 40 MW, so the spare takes 20 over.
    corrected = correct_out_of_market(market, proxy, EXACT).result
    assert list(corrected.on[0]) == [True, True, False, True]
    assert corrected.objective_usd == pytest.approx(proxy.objective_usd + 100 + 20 * (12 - 10))
    # Without it the local unit would have to run at 35 MW, but the big one must stay above 100.
    slow = replace(market, system=replace(market.system, units=tuple(units[:3])))
    assert commit_secure(slow, options=EXACT).result.power_mw[0] == pytest.approx([85, 0, 35])
    with pytest.raises(InfeasibleError, match=r"(?s)band floor \(period 0, unit big\)"):
        correct_out_of_market(slow, clear_day_ahead(slow, reserve=PROXY), EXACT)


@pytest.mark.slow
@pytest.mark.parametrize("expected", [False, True])
@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_decomposition_agrees_with_the_extensive_form(expected, seed):
    market, probability = random_day(seed, 2)
    probability = probability if expected else None
    optimum = secure_commitment(market, MESHED, probability)[0].solve()
    if optimum is None:
        with pytest.raises(InfeasibleError):
            commit_secure(market, probability, options=EXACT)
    assume(optimum is not None)
    found = commit_secure(market, probability, options=EXACT)
    assert found.objective_usd == pytest.approx(optimum, abs=0.01)
    assert found.result.gap_usd < 0.01


@pytest.mark.parametrize("expected", [False, True])
def test_the_securitized_price_is_a_finite_difference_of_cost(expected):
    (market, probability), step = random_day(15, 1), 0.01
    probability = probability if expected else None
    found = commit_secure(market, probability, options=EXACT)
    assert found.binding[:6].any() and found.binding[6:].any()

    def whole(demand):
        changed = replace(market, demand_mw=demand)
        return secure_commitment(changed, MESHED, probability, found.result.on)

    model, rows = whole(market.demand_mw)
    costs = np.array([whole(market.demand_mw + step * bus)[0].solve() for bus in np.eye(6)])
    assert found.result.lmp[0] == pytest.approx((costs - model.solve()) / step, abs=1e-2)
    base, *after = model.duals()[rows[0]]
    parts = np.array([base, sum(after[:6]), sum(after[6:])])
    assert np.vstack([*found.lmp_parts.values()]) == pytest.approx(parts, abs=1e-2)


def test_prices_are_by_the_mwh_whatever_the_periods_length():
    for probability in (None, [0.01] * 5):
        hourly, short = (commit_secure(pocket(period_hours=h), probability) for h in (1, 0.25))
        assert short.objective_usd == pytest.approx(hourly.objective_usd / 4)
        for name, part in hourly.lmp_parts.items():
            assert short.lmp_parts[name] == pytest.approx(part)


def test_a_neighbour_changes_only_free_units_and_leaves_no_tilt_behind():
    units = [
        unit(name, 10, 200, 10, idle=idle) for name, idle in zip("abcd", range(4), strict=True)
    ]
    market = SecureMarket(case(units, [100]), None, EXACT)
    best = market.clear().result.on
    assert list(best[0]) == [True, True, False, False]
    free, tilt = np.array([False, True, False, True]), np.array([9.0, 9, 0, 0])
    assert list(market.neighbour(best, free, tilt)[0]) == [True, False, False, True]
    assert market.clear().objective_usd == pytest.approx(1001)


@pytest.mark.parametrize(
    ("place", "mw", "rule"),
    [
        ((3, 0), [95, 0, 25], "rating after the outage of ab: ba, period 0, by 15 MW"),
        ((3, 0), [70, 0, 50], "reserve after the outage of ab: local, period 0, by 10 MW"),
        ((0, 0), [5, 90, 25], "output after the outage of one: one, period 0, by 5 MW"),
        ((1, 0), [105, 0, 15], "output after the outage of two: local, period 0, by 5 MW"),
        (
            (2, 0),
            [100, 0, 0],
            "power balance after the outage of local: system, period 0, by 20 MW",
        ),
        ((2, 0), [150, 0, 0], "rating after the outage of local: ab, period 0, by 5 MW"),
    ],
)
def test_the_audit_names_a_response_that_breaks_a_rule(place, mw, rule):
    found = commit_secure(pocket(), options=EXACT)
    market = found.result if mw[0] < 150 else edit(found.result, "case.demand_mw", (0, 1), 150)
    after = edit(found, "after_mw", place, mw).after_mw
    assert rule in map(str, check_responses(market, np.array([0, 1]), after))


def test_a_schedule_that_the_cuts_wrongly_pass_is_refused(monkeypatch):
    monkeypatch.setattr(separation, "_INSECURE_MW", 1000)
    with pytest.raises(SolveError, match="rating after the outage of ab"):
        commit_secure(pocket())


def test_an_outage_that_nothing_covers_is_named_or_paid_for_in_lost_load():
    weak = edit(pocket(), "demand_mw", (0, 1), 190)
    with pytest.raises(InfeasibleError, match=r"outage \(period 0, unit local\)"):
        commit_secure(weak)
    shed = commit_secure(replace(weak, lost_load_usd_per_mwh=1000)).result
    assert shed.violation_mwh == pytest.approx(190 - 2 * 70)


def test_bad_input_is_refused():
    for probability in ([0.1], [0.5, 0.5], [-0.1, 0.1], [np.nan, 0.1]):
        with pytest.raises(InputError, match="give 2 probabilities"):
            commit_secure(one_bus(), probability)
    squared = [unit("a", 0, 200, 10, quadratic_usd_per_mw2h=1)]
    with pytest.raises(InputError, match="quadratic costs"):
        commit_secure(case(squared, [10]))
    with pytest.raises(InputError, match="needs one island"):
        commit_secure(case([unit("a", 0, 200, 10)], [10], buses="ab"))
