"""The judge of envelopes, on feeders small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from benchmarks.envelope_judge import (
    REFERENCE_MASTERS,
    Judge,
    dispatches,
    in_mw,
    place_sites,
    scaled_alike,
    write_sites,
)
from optimization.distribution import Site
from tests.optimization.distribution.oracle import MIXED, ROUND_KV, resistor, write_feeder

AT_A = [Site("one", "a", (1,))]
REGULATOR = """
new transformer.reg phases=1 buses=[m.1 a.1] kvs=[10 10] kvas=[9000 9000] xhl=1e-4 %loadloss=0
new regcontrol.reg transformer=reg winding=2 vreg=100 band=2 ptratio=100 debugtrace=yes
"""


def service(extra=""):
    return (
        "new transformer.t phases=1 buses=[sub.1 a.1] kvs=[10 0.24] kvas=[50 50] xhl=1e-4 "
        f"%loadloss=2 ppm=0 {extra}\n"
    )


def load(bus, kv, kw):
    return f"new load.l phases=1 bus1={bus} kv={kv} kw={kw} pf=1 vminpu=0.5 vmaxpu=2\n"


def behind(resistance_pu, power_pu):
    """The voltage of a constant power behind a resistance, from a source at 1 pu."""
    return (1 + np.sqrt(1 + 4 * resistance_pu * np.asarray(power_pu))) / 2


@pytest.fixture
def judge(tmp_path):
    def make(body, sites=AT_A, **options):
        master = write_feeder(tmp_path, body, ROUND_KV, f"{ROUND_KV} {0.24 * 3**0.5}")
        return Judge(master, sites, **options)

    return make


def test_it_finds_high_and_low_voltages_and_an_overloaded_line(judge):
    mw = np.array([0.3, 1.0, -1.0])
    excess = judge(resistor("l", "sub.1", "a.1", 10, "normamps=50")).excess(mw[:, None])
    voltage = behind(0.1, mw)
    assert excess.voltage_pu == approx(np.abs(voltage - 1) - 0.05, abs=1e-7)
    assert excess.voltage_limit == ("high a.1", "high a.1", "low a.1")
    assert excess.rating == approx(100 * np.abs(mw) / voltage / 50 - 1, abs=1e-6)
    assert excess.rating_limit[1] == "line.l.1"
    assert list(excess.passes()) == [True, False, False]
    assert "low a.1, dispatch 2" in excess.worst()


def test_a_collapse_is_infinite_and_leaves_no_trace(judge):
    excess = judge(resistor("l", "sub.1", "a.1", 10)).excess([[0.2], [-4.0], [0.2]])
    assert (excess.voltage_pu[1], excess.voltage_limit[1]) == (np.inf, "no convergence")
    assert excess.voltage_pu[2] == approx(excess.voltage_pu[0], abs=1e-7)


@pytest.mark.parametrize(("extra", "kva"), [("", 50), ("normhkva=55", 55), ("normhkva=70", 70)])
def test_a_secondary_and_its_transformer_are_limited(judge, extra, kva):
    excess = judge(service(extra)).excess([[0.2]])
    voltage = behind(0.02, 4)
    assert (excess.voltage_pu[0], *excess.voltage_limit) == (approx(voltage - 1.05), "high a.1")
    assert excess.rating[0] == approx(200 / voltage / kva - 1)


def test_only_stated_ratings_count(judge):
    lines = {
        "default": "",
        "own": "normamps=400",
        "plain": "linecode=plain",
        "coded": "linecode=rated",
        "seasons": "seasons=2 ratings=[30 20]",
        "edited": "\n~ normamps=7 ! normamps=8",
    }
    body = "new linecode.plain nphases=1\nnew linecode.rated nphases=1 normamps=400\n"
    body += "".join(resistor(name, "sub.1", "a.1", 1, extra) for name, extra in lines.items())
    meters = judge(body).meters
    names = [name.split(".")[1] for name in meters.ratings]
    rated = dict(zip(names, meters.rating_a, strict=True))
    assert rated == {"own": 400, "coded": 400, "seasons": 20, "edited": 7}


def test_the_tolerance_counts_from_the_idle_state(judge):
    overloaded = judge(service() + load("a.1", 0.24, 75), load_scale=2)
    idle = behind(0.02, -3)
    assert overloaded.bounds.hard_primary
    assert overloaded.bounds.broken["low a.1"] == approx(0.95 - idle)
    assert overloaded.bounds.broken["transformer.t.1 winding 2"] == approx(3 / idle - 1)
    excess = overloaded.excess([[0.0]])
    assert (excess.voltage_pu[0], excess.rating[0]) == approx((-0.003, -0.01), abs=1e-6)


def test_a_primary_keeps_hard_limits_only_while_all_of_it_is_within_them(judge):
    near = resistor("l", "sub.1", "a.1", 10) + load("a.1", 10, 1e4 * 0.951 * 0.049)
    assert judge(near).excess([[0]]).voltage_pu[0] == approx(-0.001, abs=1e-6)
    beyond = resistor("k", "sub.2", "b.2", 10) + load("b.2", 10, 900).replace(".l ", ".k ")
    assert judge(near + beyond).excess([[0]]).voltage_pu[0] == approx(-0.003, abs=1e-6)


def test_vars_follow_the_power_and_factors_share_it(judge):
    sites = [Site("x", "a", (1,), factor=f, power_factor=-0.8) for f in (0.25, 0.75)]
    line = "new line.l phases=1 bus1=sub.1 bus2=a.1 rmatrix=[0] xmatrix=[10] cmatrix=[0]"
    judged = judge(line, sites)
    mw = judged.at_sites([[0.4], [-0.4]])
    assert mw[0] == approx([0.1, 0.3])
    half = 0.5 + 0.1 * np.array([-0.3, 0.3])
    voltage = np.sqrt(half + np.sqrt(half**2 - (0.1 * 0.5) ** 2))
    excess = judged.excess(mw)
    assert excess.voltage_pu == approx(np.abs(voltage - 1) - 0.05, abs=1e-7)
    assert excess.voltage_limit == ("low a.1", "high a.1")


def test_three_wire_buses_and_neutrals_are_measured_as_customers_see_them(tmp_path, judge):
    sites = [Site("x", "lv", (1, 2, 3)), Site("y", "home", (1, 2)), Site("z", "d", (2,))]
    mixed = Judge(write_feeder(tmp_path, MIXED), sites)
    secondary = np.array(mixed.meters.voltages)[~mixed.meters.primary]
    assert set(secondary) == {"lv.1-2", "lv.1-3", "lv.2-3", "home.1", "home.2"}
    assert mixed.phases[0] == -1 and mixed.phases[1] == mixed.phases[2]
    assert list(mixed.excess([[0.1, 0, 0], [2, 0, 0]]).passes()) == [True, False]

    earthed = resistor("l", "sub.1", "a.1", 4) + resistor("n", "a.4", "sub.0", 6)
    assert judge(earthed).excess([[1]]).voltage_pu[0] == approx(behind(0.1, 1) - 1.05, abs=1e-7)


def test_a_dead_site_changes_nothing(judge):
    excess = judge(resistor("l", "sub.1", "a.1", 10) + "open line.l 1").excess([[5]])
    assert excess.voltage_pu[0] == approx(-0.05)


def test_acting_controls_respond_but_the_step_before_is_limited(tmp_path, judge):
    body = resistor("l", "sub.1", "m.1", 10) + REGULATOR
    acting = judge(body, controls="acting", voltage_pu=(0.9, 1.1))
    excess = acting.excess([[0.4], [0.7]])
    assert excess.step_pu == approx(behind(0.1, [0.4, 0.7]) - 1, abs=1e-6)
    assert excess.voltage_pu == approx(excess.step_pu - 0.06)
    assert excess.voltage_limit[1].startswith("step") and list(excess.passes()) == [True, False]
    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]

    raised = body.replace("vreg=100", "vreg=103.2")
    assert judge(raised).excess([[0.4]]).voltage_pu[0] > 0.01
    assert judge(raised, controls="acting").excess([[0.4]]).passes().all()


def test_a_tap_left_by_a_failure_does_not_count_against_scaling_alike(judge):
    """It settles at 1.04375 pu. Below 1.04 it steps up, which passes 1.049 once the import ends."""
    body = resistor("l", "sub.1", "m.1", 10) + REGULATOR.replace("vreg=100", "vreg=105")
    acting = judge(body, controls="acting", voltage_pu=(0.95, 1.049))
    mid_pu = 1.04 / 1.04375
    most_mw = mid_pu * (1 - mid_pu) / 0.1
    assert scaled_alike(acting, [0.0], [0.3], [[-1], [0]]) == approx(most_mw / 0.3, rel=5e-3)


def test_scaling_alike_stops_at_the_first_limit(judge):
    line = judge(resistor("l", "sub.1", "a.1", 10))
    shares = [[0.5], [1], [-1]]
    assert scaled_alike(line, [2.0], [0.1], shares) == approx(0.525 / 2, rel=2e-3)
    assert scaled_alike(line, [0.1], [9.0], shares) == approx(0.475 / 9, rel=2e-3)
    assert scaled_alike(line, [0.1], [0.1], shares) == 1


def test_dispatches_hold_the_extremes_and_keep_an_aggregation_together():
    sites = [Site(f"s{n}", "a", (1 + n % 3,)) for n in range(6)]
    sites += [Site("x", "a", (phase,), factor=0.5) for phase in (1, 2)]
    shares = dispatches(80, sites, 1)
    assert shares.shape == (80, 8) and (shares[0] == 1).all() and (shares[1] == -1).all()
    assert [1, -1, -1] * 2 in shares[:, :6].tolist() and (shares[:, 6] == shares[:, 7]).all()
    assert np.abs(shares).max() == 1 and (shares % 1 != 0).any()
    assert (shares == dispatches(80, sites, 1)).all()
    assert in_mw([[1, -0.5]], [2, 2], [6, 6]).tolist() == [[2, -3]]


def test_sites_on_secondaries_have_their_customers_connections(tmp_path):
    offers = place_sites(write_feeder(tmp_path, MIXED), 5, "secondary")
    write_sites(tmp_path / "sites.csv", *offers)
    table = pd.read_csv(tmp_path / "sites.csv", dtype={"phase": str})
    kinds = set(table[["bus", "phase", "connection"]].itertuples(index=False, name=None))
    assert kinds == {("lv", "1.2.3", "delta"), ("home", "1.2", "delta")}
    assert table["aggregator"].nunique() == 5 and (table["import_mw"] > 0).all()


def test_offers_on_low_voltage_mains_break_limits(reference):
    master = reference / REFERENCE_MASTERS["nandoLV28"]
    sites, export_mw, import_mw = place_sites(master, 12)
    assert not any("_c" in site.bus or site.bus == "linebus2" for site in sites)
    excess = Judge(master, sites).excess([0 * export_mw, export_mw, -import_mw])
    assert list(excess.passes()) == [True, False, False]
