import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimization.distribution import PowerFlow, Site, circuit
from optimization.errors import InputError
from pipeline.inputs.opendss import read_feeder
from tests.optimization.distribution.oracle import (
    EXAMPLE,
    MIXED,
    REFERENCE_MASTERS,
    ROUND_KV,
    OpenDss,
    resistor,
    write_feeder,
)


def largest_difference_pu(master, load_scale=1.0):
    feeder = read_feeder(master, load_scale=load_scale)
    judge = OpenDss(master, load_scale)
    assert sorted(feeder.nodes.names) == sorted(judge.dss.Circuit.AllNodeNames())
    return np.abs(PowerFlow(feeder).solve().vm_pu[0] - judge.vm_pu(feeder.nodes.names)).max()


@pytest.mark.parametrize("load_scale", [0.3, 1.0, 1.4])
@pytest.mark.parametrize("name", REFERENCE_MASTERS)
def test_agrees_with_opendss_on_the_reference_feeders(reference, name, load_scale):
    assert largest_difference_pu(reference / REFERENCE_MASTERS[name], load_scale) < 1e-5


@pytest.mark.parametrize("name", ["ieee123.dss", "master.dss"])
def test_agrees_with_opendss_on_our_feeder(name):
    assert largest_difference_pu(EXAMPLE / name) < 1e-5


@pytest.mark.parametrize("ohms", [0.1, 30], ids=["normal", "below vminpu"])
@pytest.mark.parametrize("source_pu", [1.0, 1.09])
@pytest.mark.parametrize(
    "load",
    [
        *(f"model={model}" for model in range(1, 8)),
        "model=4 cvrwatts=0.7 cvrvars=2.6",
        "model=8 zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0]",
        "vminpu=0.7 vmaxpu=1.2",
        "status=fixed",
        "status=exempt",
    ],
)
def test_load_models_follow_opendss_inside_and_outside_their_range(tmp_path, load, source_pu, ohms):
    body = f"edit vsource.source pu={source_pu}\n" + resistor("l", "sub.1", "end.1", ohms)
    body += f"new load.x phases=1 bus1=end.1 kv=7.2 kw=400 kvar=200 {load}"
    body += "\n" + resistor("m", "sub.2", "far.2", 20)
    body += f"new load.y phases=1 bus1=far.2 kv=7.2 kw=60 kvar=30 {load}"
    assert largest_difference_pu(write_feeder(tmp_path, body), 0.8) < 1e-6


@pytest.mark.parametrize(
    "device",
    [
        "generator.g bus1=c kv=12.47 kw=500 pf=0.95",
        "generator.g bus1=lv conn=delta kv=0.48 kw=200 kvar=-50 model=2",
        "generator.g bus1=c kv=12.47 kw=500 pf=0.95 model=7",
        "pvsystem.p bus1=d kv=12.47 pmpp=600 kva=650 irradiance=0.8 pf=-0.97",
        "pvsystem.p phases=1 bus1=d.3 kv=7.2 pmpp=300 kva=400 kvar=80",
        "storage.s bus1=c kv=12.47 kwrated=400 kva=400 kwhrated=900 state=discharging",
        "storage.s bus1=c kv=12.47 kwrated=400 kva=400 %stored=50 state=charging",
        "reactor.r bus1=c kv=12.47 kvar=200",
        "isource.i bus1=c amps=10",
        "vsource.second bus1=d basekv=12.47 pu=1.01 mvasc3=30 mvasc1=30",
        "capcontrol.k capacitor=bank element=line.cd type=voltage ptratio=60 on=100 off=110",
    ],
)
def test_other_elements_follow_opendss(tmp_path, device):
    assert largest_difference_pu(write_feeder(tmp_path, f"{MIXED}new {device}")) < 1e-6


def test_a_resistive_line_solved_by_hand(tmp_path):
    """With R = 0.1 pu and 0.525 MW injected, V (V - 1) = 0.0525 gives V = 1.05 and I = 50 A."""
    body = resistor("l", "sub.1", "end.1", 10, "normamps=40")
    feeder = read_feeder(write_feeder(tmp_path, body, ROUND_KV, ROUND_KV))
    solution = PowerFlow(feeder, [Site("a", "end", (1,))], (0.95, 1.04)).solve([0.525])
    end = feeder.nodes.names.index("end.1")
    assert solution.vm_pu[0, end] == pytest.approx(1.05)
    assert solution.current_a[0] == pytest.approx([50])
    assert solution.head_mw[0] == pytest.approx([-0.5])
    assert solution.voltage_violation_pu[0, end] == pytest.approx(0.01, abs=1e-7)
    assert solution.current_violation_pu[0] == pytest.approx([0.25])
    assert solution.violated[0]


@pytest.mark.parametrize("dense_legs", [0, 600], ids=["sparse", "dense"])
def test_aggregators_of_every_connection_follow_opendss(tmp_path, monkeypatch, dense_legs):
    monkeypatch.setattr(circuit, "DENSE_LEGS", dense_legs)
    master = write_feeder(tmp_path, MIXED)
    sites = [
        Site("one", "c", (2,)),
        Site("three", "D", (1, 2, 3)),
        Site("across", "b", (3, 1), delta=True),
        Site("ring", "lv", (1, 2, 3), delta=True),
        Site("roof", "home", (1, 2), delta=True),
    ]
    dispatch_mw = [0.4, 1.2, 0.5, 0.6, 0.05]
    feeder, judge = read_feeder(master), OpenDss(master).connect(sites)
    solution = PowerFlow(feeder, sites).solve(dispatch_mw)
    assert solution.vm_pu[0] == pytest.approx(
        judge.vm_pu(feeder.nodes.names, dispatch_mw), abs=1e-6
    )
    names = np.array(feeder.conductors.names)
    at_terminal = np.char.count(names, ".") < 4  # the others are coils inside a delta
    amperes = [judge.current_a(name) for name in names[at_terminal]]
    assert solution.current_a[0, at_terminal] == pytest.approx(amperes, abs=1e-3)


def test_an_ungrounded_bus_takes_only_a_delta_connection(tmp_path):
    master = write_feeder(tmp_path, MIXED)
    feeder, judge = read_feeder(master), OpenDss(master)
    theirs = judge.connect([Site("a", "lv", (1, 2, 3), delta=True)]).vm_pu(
        feeder.nodes.names, [0.5]
    )
    ours = PowerFlow(feeder, [Site("a", "lv", (1, 2, 3))]).solve(0.5).vm_pu[0]
    assert ours == pytest.approx(theirs, abs=1e-6)
    with pytest.raises(InputError, match="a: bus lv is ungrounded"):
        PowerFlow(feeder, [Site("a", "lv", (1,))])
    wye = write_feeder(tmp_path, f"{MIXED}new generator.g bus1=lv kv=0.48 kw=50")
    with pytest.raises(InputError, match=r"connect in delta: generator\.g"):
        PowerFlow(read_feeder(wye))


def test_each_load_takes_its_own_multiplier():
    feeder, judge = read_feeder(EXAMPLE / "ieee123.dss"), OpenDss(EXAMPLE / "ieee123.dss")
    scales = np.random.default_rng(0).uniform(0.2, 1.5, len(feeder.loads.names))
    for name, scale in zip(feeder.loads.names, scales, strict=True):
        judge.dss.Loads.Name(name.removeprefix("load."))
        kw, kvar = judge.dss.Loads.kW(), judge.dss.Loads.kvar()
        judge.dss(f"edit {name} kw={kw * scale} kvar={kvar * scale}")
    ours = PowerFlow(feeder).solve(load_scale=scales).vm_pu[0]
    assert ours == pytest.approx(judge.vm_pu(feeder.nodes.names), abs=1e-6)


@pytest.mark.slow
@given(seed=st.integers(0, 2**32 - 1), count=st.integers(1, 200))
def test_a_scenario_does_not_depend_on_its_batch(example, aggregators, seed, count):
    random = np.random.default_rng(seed)
    load, pv = random.uniform(0.3, 1.2, (count, 91)), random.random((count, 1))
    dispatch = random.random((count, 15)) * aggregators.capacity_mw
    batch = example.solve(dispatch, load_scale=load, pv_output=pv)
    alone = example.solve(dispatch[-1], load_scale=load[-1], pv_output=pv[-1, 0])
    assert batch.vm_pu[-1] == pytest.approx(alone.vm_pu[0], abs=2e-7)


def test_a_scenario_with_no_solution_is_flagged_and_spares_the_rest(example):
    solution = example.solve([[0.0], [300.0]])
    assert solution.converged.tolist() == [True, False]
    assert solution.violated.tolist() == [False, True]
    assert np.isnan(solution.vm_pu[1]).all()
    assert solution.vm_pu[0] == pytest.approx(example.solve().vm_pu[0], abs=2e-7)


def test_survives_pickling(example):
    copy = pickle.loads(pickle.dumps(example))
    assert np.array_equal(copy.solve(0.1).vm_pu, example.solve(0.1).vm_pu)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"load_scale": np.ones(7)}, r"shape \(7,\), but there are 91 loads"),
        ({"pv_output": np.nan}, "pv_output holds a value that is not a finite number"),
        ({"load_scale": np.ones((2, 1)), "pv_output": np.ones((3, 1))}, "number of scenarios"),
    ],
)
def test_misshapen_scenarios_are_refused(example, arguments, message):
    with pytest.raises(InputError, match=message):
        example.solve(**arguments)
