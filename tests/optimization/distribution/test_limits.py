"""Each kind of limit, and the tolerance, by hand. At 10 kV, 10 ohms are 0.1 pu and 100 A are 1."""

import numpy as np
import pytest
from pytest import approx

from optimization.distribution import LimitRules, Site, qualify
from optimization.errors import InputError
from tests.optimization.distribution.oracle import by_hand, resistor

LINE = resistor("l", "sub.1", "end.1", 10)
# A 50 kVA transformer with no impedance to speak of, and a service of 0.0576 ohms, or 1 pu.
SERVICE = (
    "new transformer.t phases=1 buses=[sub.1 lv.1] kvs=[10 0.24] kvas=[50 50] xhl=1e-4 "
    "%loadloss=0 {}\n" + resistor("s", "lv.1", "home.1", 0.0576)
)


def load(bus, kw, kv=10):
    return f"new load.{bus} phases=1 bus1={bus}.1 kv={kv} kw={kw} kvar=0 vminpu=0.7\n"


@pytest.mark.parametrize(
    ("stated", "rules", "cap_mw"),
    [
        ("", {}, 0.05),
        ("", {"nameplate_share": 1.2}, 0.06),
        ("normhkva=40", {"nameplate_share": 1.2}, 0.04),
        ("normhkva=40 emerghkva=70", {"emergency": True}, 0.07),
        ("", {"bounds": {"transformer.t.1": 3.0}}, 0.03),
        ("", {"waived": ("nameplates",)}, 0.2),
        ("", {"waived": ("TRANSFORMER.*",)}, 0.2),
    ],
)
def test_a_transformer_carries_its_rating(tmp_path, stated, rules, cap_mw):
    result = qualify(by_hand(tmp_path, SERVICE.format(stated), "lv", **rules), 0.2)
    assert result.qualified_mw == approx([cap_mw], rel=1e-3)


@pytest.mark.parametrize(
    ("rules", "top_pu"),
    [
        ({}, 1.05),
        ({"secondary_voltage_pu": (0.9, 1.1)}, 1.1),
        ({"bounds": {"upper voltage at home": 1.02}}, 1.02),
    ],
)
def test_a_customers_voltage_is_limited(tmp_path, rules, top_pu):
    result = qualify(by_hand(tmp_path, SERVICE.format("normhkva=900"), "home", **rules), 0.2)
    assert result.qualified_mw == approx([top_pu * (top_pu - 1)], rel=1e-3)
    assert result.limited_by == ("upper voltage at home.1",)


def test_reverse_flow_at_the_head_is_limited(tmp_path):
    """0.1 pu flows back at 1 pu, so the far end is at 1.01 pu."""
    result = qualify(by_hand(tmp_path, LINE + load("end", 200), "end", reverse_mw=0.1), 1.0)
    assert result.qualified_mw == approx([0.2 + 0.101], rel=1e-3)
    assert result.limited_by == ("reverse flow in line.l",)


def test_unbalance_is_limited(tmp_path):
    """One phase's rise `d` is an unbalance of d / (3 + d)."""
    line = "new line.l bus1=sub bus2=end r1=10 x1=0 r0=10 x0=0 c1=0 c0=0 length=1"
    result = qualify(by_hand(tmp_path, line, "end", unbalance=0.01), 1.0)
    rise = 0.03 / 0.99
    assert result.qualified_mw == approx([(1 + rise) * rise / 0.1], rel=1e-3)
    assert result.limited_by == ("unbalance at end",)


def test_a_primary_within_its_limits_keeps_them_hard(tmp_path):
    near_the_limit = LINE + load("end", 1e4 * 0.951 * 0.049)
    result = qualify(by_hand(tmp_path, near_the_limit, "end"), 0.0, import_mw=1.0)
    assert result.qualified_import_mw == approx([0.475 - 0.46599], rel=2e-3)
    assert not any(use.uses_tolerance for use in result.limits)


def test_a_broken_primary_gives_every_limit_its_tolerance_and_lists_each_use(tmp_path):
    body = LINE + load("end", 1e4 * 0.951 * 0.049)
    body += resistor("m", "sub.1", "low.1", 10) + load("low", 900)
    result = qualify(by_hand(tmp_path, body, "end", "low"), 0.0, import_mw=1.0)
    assert result.qualified_import_mw == approx(
        [9.48 * 0.052 - 0.46599, 8.97 * 0.103 - 0.9], rel=2e-3
    )
    uses = {use.bus: use for use in result.limits}
    assert (uses["end"].idle, uses["end"].allowed) == approx((0.951, 0.948), abs=1e-6)
    assert (uses["low"].idle, uses["low"].worst) == approx((0.9, 0.897), abs=1e-5)
    assert [(e.broken, e.uses_tolerance) for e in (uses["end"], uses["low"])] == [
        (False, True),
        (True, True),
    ]


def test_an_overloaded_transformer_leaves_its_tolerance_and_a_repair_frees_the_rest(tmp_path):
    flow = by_hand(tmp_path, SERVICE.format("") + load("lv", 60, 0.24), "lv")
    result = qualify(flow, 0.0, import_mw=0.02, explain=True)
    assert result.qualified_import_mw == approx([0.01 * 0.05], rel=2e-3)
    assert result.existing_violations["current in transformer.t.1"] == approx(0.2, abs=1e-5)
    (binding,) = (use for use in result.limits if use.binds)
    assert binding.frees_mw == approx(0.02 - 0.0005, rel=1e-3)


def test_a_repair_lifts_every_phase_of_its_element(tmp_path):
    line = "new line.l bus1=sub bus2=end r1=1e-3 x1=0 r0=1e-3 x0=0 c1=0 c0=0 length=1 normamps=10"
    flow = by_hand(tmp_path, line, Site("x", "end", (1,)), Site("y", "end", (2,)))
    result = qualify(flow, 1.0, explain=True)
    assert [use.frees_mw for use in result.limits] == approx([2 * (1.0 - 0.1)] * 2, rel=1e-3)


def test_caps_leave_no_second_solution_beyond_a_jump_in_a_load(tmp_path):
    """At 1.05 pu, OpenDSS's model 4 falls from 4 % above its rated power to its rated power."""
    body = LINE + load("end", 100).replace("vminpu=0.7", "model=4 cvrwatts=0.8 vmaxpu=1.05")
    assert qualify(by_hand(tmp_path, body, "end"), 2.0).qualified_mw == approx([0.625], rel=1e-3)


def test_a_pattern_that_names_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match="'ned' names no limit"):
        qualify(by_hand(tmp_path, LINE, Site("x", "end", (1,)), waived=("ned",)), 1.0)


@pytest.mark.parametrize(
    "rules",
    [
        {"step_pu": 0},
        {"nameplate_share": np.nan},
        {"rating_tolerance": -0.1},
        {"secondary_voltage_pu": (1.05, 0.95)},
    ],
)
def test_bad_rules_are_refused(rules):
    with pytest.raises(InputError, match="must be"):
        LimitRules(**rules)
