"""The four models and the AC check, on networks small enough to work out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from optimization import InfeasibleError, InputError
from optimization.ac import audit_point, secure_on_ac
from optimization.ac.check import AcCheck
from optimization.ac.linear import dc_case
from pipeline import read_case
from pipeline.inputs.matpower.ac import read_ac_case
from tests.optimization.ac.networks import branch, bus, gen, network, price, two_towns

MODELS = ("lp", "sdp", "sdp0", "ac")
REACH = np.array([10.0, 10.0])


@pytest.mark.parametrize("model", MODELS)
def test_the_cheap_unit_sends_what_one_line_carries_plus_its_ramp(tmp_path, model):
    """The reactive flow of a 60 MVA line leaves 1000 sin(2 asin 0.03) = 59.973 MW."""
    buses, gens, lines, costs = two_towns(rate=50, short=60)
    result = secure_on_ac(network(tmp_path, buses, gens, lines * 2, costs), REACH, model)
    sent = 70 if model == "lp" else 69.973
    assert result.power_mw == pytest.approx([sent, 100 - sent], abs=0.015)
    assert result.cost_usd == pytest.approx(3000 - 20 * sent, abs=0.6)
    assert result.set_aside == {}
    assert result.falsely_secure == (["l1", "l2"] if model == "lp" else [])
    assert result.base.outcome == "feasible"


@pytest.mark.parametrize("model", MODELS)
def test_an_outage_that_splits_the_network_is_secured_if_both_parts_can_balance(tmp_path, model):
    result = secure_on_ac(network(tmp_path, *two_towns()), REACH, model)
    assert result.power_mw == pytest.approx([10, 90], abs=0.02)
    assert (result.set_aside, result.infeasible) == ({}, [])


@pytest.mark.parametrize("model", MODELS)
def test_only_the_linear_model_misses_a_voltage_collapse(tmp_path, model):
    """One line delivers at most 1.1² / 2x = 86 MW of the 100, at any voltage."""
    lines = [branch(1, 2, x=0.7), branch(1, 2, x=0.2)]
    case = network(tmp_path, [bus(1, 3), bus(2, pd=100)], [gen(1)], lines, [price(10)])
    result = secure_on_ac(case, REACH[:1], model)
    assert [each.outcome for each in result.verdicts.values()] == ["feasible", "infeasible"]
    assert result.set_aside == ({} if model == "lp" else {"l2": "alone"})
    assert result.falsely_secure == (["l2"] if model == "lp" else [])
    assert (result.falsely_abandoned, round(result.cost_usd)) == ([], 1000)


@pytest.mark.parametrize("model", MODELS[:3])
def test_only_the_linear_model_abandons_what_the_ac_network_survives(tmp_path, model):
    """By reactance, l2 takes 50 MW once l1 is out. Its resistance turns much of that away."""
    lines = [branch(1, 2), branch(1, 2, r=0.3, rate=45, short=45), branch(1, 2)]
    case = network(tmp_path, [bus(1, 3), bus(2, pd=100)], [gen(1)], lines, [price(10)])
    result = secure_on_ac(case, REACH[:1], model, ["l1"])
    assert result.falsely_abandoned == (["l1"] if model == "lp" else [])
    assert result.infeasible == []


@pytest.mark.parametrize("model", ["sdp", "sdp0"])
def test_of_two_outages_in_conflict_one_is_abandoned(tmp_path, model):
    """Losing l1 needs the first unit at 10 MW or less, and l2 the second. They must make 80."""
    buses, lines = [bus(1, 3), bus(2, 2), bus(3, 2, pd=100)], [branch(1, 3), branch(2, 3)]
    gens, costs = [gen(1), gen(2), gen(3, 20)], [price(10), price(20), price(30)]
    result = secure_on_ac(network(tmp_path, buses, gens, lines, costs), np.full(3, 10.0), model)
    ((gone, reason),) = result.set_aside.items()
    assert (reason, result.infeasible) == ("together", [gone])
    assert {gone, *result.rivals[gone]} == {"l1", "l2"}


def test_a_base_case_that_cannot_be_served_is_never_set_aside(tmp_path):
    case = network(tmp_path, *two_towns())
    with pytest.raises(InfeasibleError, match="base case"):
        secure_on_ac(replace(case, demand_mva=7 * case.demand_mva), REACH, "sdp0")


@pytest.mark.slow
def test_local_cuts_secure_what_the_relaxation_lets_through():
    case = read_ac_case("case14")
    case = replace(case, demand_mva=1.5 * case.demand_mva)
    reach_mw = 0.1 * case.fleet.max_mw
    relaxed, exact = (secure_on_ac(case, reach_mw, model, ["l15"]) for model in ("sdp0", "ac"))
    assert (relaxed.falsely_secure, relaxed.verdicts["l15"].outcome) == (["l15"], "unproven")
    assert (exact.set_aside, exact.infeasible) == ({}, [])
    assert exact.cost_usd > relaxed.cost_usd + 1
    within_mw = exact.power_mw - reach_mw, exact.power_mw + reach_mw
    point = exact.verdicts["l15"].point
    assert audit_point(case.after_outage(14), point, within_mw=within_mw) == []


def test_the_check_brackets_the_least_violation(tmp_path):
    case = network(tmp_path, *two_towns())
    verdict = AcCheck(case)(case.after_outage(0), np.array([80.0, 20]), np.array([30, 100]))
    assert verdict.outcome == "infeasible"
    assert (verdict.bound_mw, verdict.violation_mw) == pytest.approx((50, 50), abs=1e-3)
    assert verdict.slope == pytest.approx([1, 0], abs=1e-5)
    assert verdict.findings


def test_the_dc_approximation_is_that_of_the_dc_reader():
    ours, read = (
        dc_case(read_ac_case("pglib_opf_case89_pegase")),
        read_case("pglib_opf_case89_pegase"),
    )
    assert ours.demand_mw == pytest.approx(read.demand_mw)
    for one, other in zip(ours.system.lines, read.system.lines, strict=True):
        assert vars(one) == pytest.approx(
            vars(replace(other, emergency_limit_mw=np.inf, long_emergency_limit_mw=np.inf))
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((REACH, "qp"), "no model 'qp'"),
        ((REACH, "lp", ["l9"]), "no line l9"),
        ((REACH, "lp", []), "one or more lines"),
        ((-REACH, "lp"), "zero or more for each unit"),
    ],
)
def test_bad_arguments_are_named(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        secure_on_ac(network(tmp_path, *two_towns()), *arguments)
