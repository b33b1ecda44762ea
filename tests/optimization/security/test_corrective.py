from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from optimization import Checkpoint, InfeasibleError, InputError, SolveError, secure_dispatch
from optimization.markets.audit.security import check_redispatch
from optimization.security import benders, corrective_recourse
from optimization.security.corrective_master import DcMaster
from tests.builders import case, edit, line, unit
from tests.optimization.security.extensive import corrective_cost, random_case


def two_lines(ramp, demand=200, local=(0, 200)):
    """10 $/MWh at a, 30 $/MWh with the demand at b, and two lines of 100 MW between them."""
    units = [
        unit("far", 0, 300, 10, must_run=True),
        unit("near", *local, 30, bus="b", ramp=ramp, must_run=True),
    ]
    return case(units, [demand], buses="ab", lines=[line("ab", 100), line("ba", 100)])


def at(market, **factors):
    limit = market.system.line_limit_mw
    return [Checkpoint(int(minutes[1:]), factor * limit) for minutes, factor in factors.items()]


@pytest.mark.parametrize(
    ("ramp", "factors", "imported"),
    [
        (2, {"m0": 1}, 100),
        (2, {"m5": 1.25, "m15": 1.2, "m30": 1}, 125 + 5 * 2),
        (2, {"m5": 1.5, "m15": 1.1, "m30": 1}, 110 + 15 * 2),
        (0.5, {"m5": 1.25, "m15": 1.2, "m30": 1}, 100 + 30 * 0.5),
        (2, {"m0": 1.3, "m5": 1.25, "m30": 1}, 130),
    ],
)
def test_imports_are_what_the_tightest_checkpoint_allows(ramp, factors, imported):
    market = two_lines(ramp)
    found = secure_dispatch(market, at(market, **factors))
    assert found.result.power_mw[0] == pytest.approx([imported, 200 - imported])
    assert found.result.lmp[0] == pytest.approx([10, 30])
    assert sum(found.binding.values()) == pytest.approx(30 - 10)
    assert (found.secured, found.set_aside) == (("ab", "ba"), {})
    assert (imported - found.move_mw[:, -1, 1] <= 100 + 1e-6).all()


def test_checkpoints_that_can_each_be_met_may_have_no_path_between_them():
    """The east must give 70 MW after 5 minutes, and no more than 50 later. It ramps 10 a minute."""
    units = [
        unit("west", 0, 200, 10, must_run=True),
        unit("east", 0, 200, 30, bus="b", ramp=10, must_run=True),
    ]
    market = case(units, [150], buses="abc", lines=[line("ac"), line("ca"), line("bc")])
    early, late = np.array([80, 80, np.inf]), np.array([np.inf, np.inf, 50])

    def secured(*checkpoints):
        return secure_dispatch(market, [Checkpoint(*each) for each in checkpoints], ["ac"])

    assert secured((5, early)).secured == secured((6, late)).secured == ("ac",)
    assert secured((5, early), (6, late)).set_aside == {"ac": "alone"}
    found = secured((5, early), (7, late))
    assert found.result.power_mw[0, 1] + found.move_mw[0, :, 1] == pytest.approx([70, 50])

    # So it is in the master, whichever way the east has to ramp.
    for first, second in ((early, late), (late, early)):
        for minutes in (6, 7):
            checkpoints = [Checkpoint(5, first), Checkpoint(minutes, second)]
            master = DcMaster(market, np.array([0]), checkpoints)
            assert master.absorb([0])
            assert (master.solve([0]) is None) == (minutes == 6)


def test_an_outage_that_no_dispatch_survives_is_named_and_costs_nothing():
    market = two_lines(ramp=5, demand=180, local=(0, 50))
    found = secure_dispatch(market, at(market, m30=1))
    assert found.set_aside == {"ab": "alone", "ba": "alone"}
    assert (found.result.objective_usd, found.move_mw.shape) == (1800, (0, 1, 2))


def test_of_two_outages_in_conflict_one_is_set_aside_and_its_rival_named():
    """Either end can send only 60 MW after an outage on its side, but the middle needs 150."""
    units = [
        unit("west", 0, 200, 10, must_run=True),
        unit("east", 0, 200, 30, bus="b", must_run=True),
    ]
    lines = [line("ac", 100), line("ca", 60), line("bc", 100), line("cb", 60), line("cd")]
    market = case(units, [150], buses="abcd", lines=lines)
    found = secure_dispatch(market, at(market, m0=1))
    (lost,) = set(found.set_aside) - {"cd"}
    (kept,) = {"ac", "bc"} - {lost}
    assert found.set_aside == {"cd": "splits", lost: "together"}
    assert found.rivals == {lost: (kept,)}
    assert found.result.power_mw[0] == pytest.approx([60, 90] if kept == "ac" else [100, 50])


def test_an_outage_that_binds_elsewhere_is_no_rival():
    """Bus d can send only 30 MW to bus e; that costs money, but has no part in the conflict."""
    units = [
        unit("west", 0, 200, 10, must_run=True),
        unit("east", 0, 200, 30, bus="b", must_run=True),
        unit("cheap", 0, 50, 1, bus="d", must_run=True),
        unit("dear", 0, 50, 50, bus="e", must_run=True),
    ]
    lines = [line("ac", 100), line("ca", 60), line("bc", 100), line("cb", 60)]
    lines += [line("de", 100), line("ed", 30), line("ec", 1)]
    market = case(units, [150], buses="deabc", lines=lines)
    market = edit(market, "demand_mw", (0, 1), 50)
    found = secure_dispatch(market, at(market, m0=1))
    assert "de" in found.binding
    assert found.rivals in ({"ac": ("bc",)}, {"bc": ("ac",)})


def strained(seed):
    """Uneven ratings after an outage, so that many cases have one to set aside."""
    market = random_case(seed, must_run=True, ramps=(0.1, 1))
    market = replace(market, demand_mw=1.3 * market.demand_mw)
    uneven = np.random.default_rng(seed).uniform(0.05, 1, len(market.system.lines))
    return market, at(market, m5=1.25 * uneven, m15=1.1 * uneven, m30=uneven)


@pytest.mark.slow
@pytest.mark.parametrize("hard_cuts", [1, 1000])
@settings(max_examples=12)
@example(0)  # these two have outages in conflict
@example(16)
@given(st.integers(0, 10**6))
def test_the_decomposition_agrees_with_the_extensive_form(hard_cuts, seed):
    """With one cut allowed, every outage that binds is moved into the master; with 1000, none."""
    market, checkpoints = strained(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(benders, "_HARD_CUTS", hard_cuts)
        found = secure_dispatch(market, checkpoints)
    cost = found.result.objective_usd
    assert cost == pytest.approx(corrective_cost(market, checkpoints, found.secured), abs=1e-3)
    assert not (found.absorbed and hard_cuts > 1)
    for name, why in found.set_aside.items():
        if why != "splits":
            alone = corrective_cost(market, checkpoints, [name])
            assert (alone is None) == (why == "alone")
            assert corrective_cost(market, checkpoints, [name, *found.rivals.get(name, ())]) is None


@pytest.mark.parametrize("hard_cuts", [1, 1000])
def test_prices_are_the_extensive_forms_finite_differences(hard_cuts, monkeypatch):
    monkeypatch.setattr(benders, "_HARD_CUTS", hard_cuts)
    market, step = random_case(3, must_run=True, ramps=(0.1, 1)), 0.01
    checkpoints = at(market, m5=1.25, m15=1.1, m30=1)
    found = secure_dispatch(market, checkpoints)
    assert found.binding
    assert bool(found.absorbed) == (hard_cuts == 1)
    raised = [replace(market, demand_mw=market.demand_mw + step * bus) for bus in np.eye(6)]
    costs = np.array([corrective_cost(each, checkpoints, found.secured) for each in raised])
    slopes = (costs - found.result.objective_usd) / step
    assert found.result.lmp[0] == pytest.approx(slopes, abs=1e-3)
    assert np.ptp(slopes) > 5
    eased = [Checkpoint(each.minutes, each.limit_mw + step) for each in checkpoints]
    saved = found.result.objective_usd - corrective_cost(market, eased, found.secured)
    assert sum(found.binding.values()) == pytest.approx(saved / step, abs=1e-3)


def test_only_those_that_failed_are_checked_again_until_none_does():
    market = random_case(3, must_run=True, ramps=(0.1, 1))
    first, second, *rest = secure_dispatch(market, at(market, m5=1.25, m15=1.1, m30=1)).rounds
    assert first.checked == 7 > first.cuts == second.checked
    assert [each.cuts for each in rest[-2:]] == [0, 0]
    assert sum(each.checked for each in rest[-2:]) == 7


def test_a_unit_that_is_off_or_capped_is_no_help():
    market = two_lines(ramp=2)
    spare = [unit(name, 0, 100, 50, bus="b", ramp=20) for name in ("off", "capped")]
    market = replace(
        market,
        system=replace(market.system, units=(*market.system.units, *spare)),
        unit_cap_mw=np.array([[300, 200, 100, 7.0]]),
        must_be_on=np.array([[0, 0, 0, 1]]),
        must_be_off=np.array([[0, 0, 1, 0]]),
    )
    assert secure_dispatch(market, at(market, m5=1)).result.power_mw[0, 0] == pytest.approx(117)


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ([[0, 0], [0, 0]], "rating after the outage of ab: ba, period 0, by 10 MW"),
        ([[-10, 10], [-10, 10]], "rating after the outage of ab: ba, period 1, by 25 MW"),
        ([[-35, 35], [-35, 35]], "ramp after the outage of ab: near, period 0, by 25 MW"),
        ([[-10, 10], [-75, 75]], "ramp after the outage of ab: near, period 1, by 15 MW"),
        ([[-10, 10], [-40, 35]], "power balance after the outage of ab: system, period 1, by 5 MW"),
        ([[-10, 10], [-40, 40]], "output after the outage of ab: near, period 1, by 5 MW"),
    ],
)
def test_the_audit_names_a_path_that_breaks_a_rule(change, rule):
    market = two_lines(ramp=2, local=(0, 100))
    checkpoints = at(market, m5=1.25, m30=1)
    result = secure_dispatch(market, checkpoints).result
    assert rule in map(
        str, check_redispatch(result, checkpoints, np.array([0]), np.array([change]))
    )


def test_a_dispatch_that_the_subproblems_wrongly_pass_is_refused(monkeypatch):
    monkeypatch.setattr(corrective_recourse, "SECURE_MW", 1000)
    with pytest.raises(SolveError, match="rating after the outage of ab"):
        secure_dispatch(two_lines(2), at(two_lines(2), m5=1))


def test_bad_input_is_refused():
    market = two_lines(2)
    good, limit = at(market, m5=1), market.system.line_limit_mw
    for checkpoints in ([], good * 2, [Checkpoint(-1, limit)], [Checkpoint(np.nan, limit)]):
        with pytest.raises(InputError, match="in order of their minutes"):
            secure_dispatch(market, checkpoints)
    for limits in (limit[:1], 0 * limit, np.nan * limit):
        with pytest.raises(InputError, match="a positive limit for each line"):
            secure_dispatch(market, [Checkpoint(5, limits)])
    with pytest.raises(InputError, match="there is no line ax"):
        secure_dispatch(market, good, ["ab", "ax"])
    with pytest.raises(InputError, match="one period"):
        secure_dispatch(replace(market, demand_mw=market.demand_mw.repeat(2, axis=0)), good)
    with pytest.raises(InfeasibleError, match="demand is 900 MW"):
        secure_dispatch(two_lines(2, demand=900), good)
