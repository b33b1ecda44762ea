"""On 0.1 pu of resistance from a source at S pu, V (V - S) / 0.1 MW raise the end to V pu."""

import numpy as np
import pytest

from optimization.distribution import LimitRules, PowerFlow, Site
from optimization.distribution.outcomes import Baseline
from pipeline.inputs.opendss import read_feeder
from tests.optimization.distribution.oracle import ROUND_KV, resistor, write_feeder

# It holds the far end at 1 pu, within 1/120.
REGULATOR = """
new transformer.reg phases=1 buses=[sub.1 out.1] kvs=[10 10] kvas=[9000 9000] xhl=1e-4
~ %loadloss=1e-6 ppm=0
new regcontrol.reg transformer=reg winding=2 vreg=100 band=1.6667 ptratio=100 bus=end.1
"""


def outcome(folder, body, mw, **options):
    feeder = read_feeder(write_feeder(folder, body, ROUND_KV, ROUND_KV))
    flow = PowerFlow(feeder, [Site("a", "end", (1,))], (0.85, 1.05), **options)
    ones = np.ones((len(mw), 1))
    return Baseline(flow, load_scale=ones, pv_output=ones).outcome(np.array(mw)[:, None])


def flags(found):
    return np.array([found.violated, found.worsened, found.beyond_tolerance]).T.astype(int).tolist()


@pytest.mark.parametrize(
    ("source_pu", "end_pu", "expected"),
    [
        (1.06, [1.06, 1.062, 1.064], [[1, 0, 0], [1, 1, 0], [1, 1, 1]]),
        (1.049, [1.049, 1.0499, 1.051], [[0, 0, 0], [0, 0, 0], [1, 1, 1]]),
    ],
)
def test_only_a_primary_that_is_beyond_its_limits_has_a_tolerance(
    tmp_path, source_pu, end_pu, expected
):
    body = f"edit vsource.source pu={source_pu}\n" + resistor("l", "sub.1", "end.1", 10)
    found = outcome(tmp_path, body, [v * (v - source_pu) / 0.1 for v in end_pu])
    assert flags(found) == expected
    assert np.isnan(found.step_pu).all()


def test_a_regulator_mends_the_voltage_but_not_the_step_before_it(tmp_path):
    body, mw = REGULATOR + resistor("l", "out.1", "end.1", 10), [0.636, 0.749, -5.0]
    rules = LimitRules(step_pu=0.065)
    acting = outcome(tmp_path, body, mw, controls="acting", rules=rules)
    assert acting.step_pu[:2] == pytest.approx([0.06, 0.07], abs=1e-5)
    assert acting.solution.voltage_violation_pu[0].max() == 0
    assert flags(acting) == [[0, 0, 0], [1, 1, 1], [1, 1, 1]]
    assert flags(outcome(tmp_path, body, mw, rules=rules))[0] == [1, 1, 1]


def test_a_step_that_is_allowed_may_still_trip_inverters(tmp_path):
    """IEEE 1547-2018 has them ride through up to 1.1 pu."""
    body, rules = REGULATOR + resistor("l", "out.1", "end.1", 10), LimitRules(step_pu=0.2)
    found = outcome(tmp_path, body, [1.09 * 0.9, 1.101 * 1.01], controls="acting", rules=rules)
    assert not found.solution.violated.any()
    assert flags(found) == [[0, 0, 0], [1, 1, 1]]


def test_the_step_is_limited_even_where_nothing_can_act(tmp_path):
    body, rules = resistor("l", "sub.1", "end.1", 10), LimitRules(step_pu=0.02)
    found = outcome(tmp_path, body, [0.101, 0.309, -0.291], controls="acting", rules=rules)
    assert found.step_pu == pytest.approx([0.01, 0.03, 0.03], abs=1e-6)
    assert not found.solution.violated.any()
    assert flags(found) == [[0, 0, 0], [1, 1, 1], [1, 1, 1]]


def test_held_controls_may_settle_at_each_states_load_and_then_hold(tmp_path):
    """A load of 0.5 MW pulls the end down to (1 + 0.8 ** 0.5) / 2 pu, until the tap mends that."""
    load = "new load.l phases=1 bus1=end.1 kv=10 kw=500 kvar=0 vminpu=0.5 vmaxpu=1.5\n"
    master = write_feeder(
        tmp_path, REGULATOR + resistor("l", "out.1", "end.1", 10) + load, ROUND_KV, ROUND_KV
    )
    flow = PowerFlow(read_feeder(master, load_scale=0), [Site("a", "end", (1,))], (0.95, 1.04))
    states = {"load_scale": np.array([[0.0], [1.0]]), "pv_output": np.ones((2, 1))}
    end = flow.feeder.nodes.bus.index("end")
    as_read, settled = (Baseline(flow, **states, settle=each) for each in (False, True))
    assert as_read.idle.vm_pu[:, end] == pytest.approx([1, (1 + 0.8**0.5) / 2], abs=1e-5)
    idle_pu = settled.idle.vm_pu[1, end]
    assert idle_pu == pytest.approx(1, abs=1 / 120)
    # An export that cancels the load leaves the end at the voltage of the tap, which holds.
    found = settled.outcome([[0.0], [0.5]])
    assert found.solution.vm_pu[:, end] == pytest.approx([1, idle_pu + 0.05 / idle_pu], abs=1e-5)
    assert flags(found) == [[0, 0, 0], [1, 1, 1]]


def test_vars_may_have_a_scale_of_their_own(tmp_path):
    """Q Mvar through 0.1 pu of resistance leave the end at V, where V^4 - V^2 + 0.01 Q^2 = 0."""
    load = "new load.l phases=1 bus1=end.1 kv=10 kw=1 kvar=1000 vminpu=0.5\n"
    master = write_feeder(tmp_path, resistor("l", "sub.1", "end.1", 10) + load, ROUND_KV, ROUND_KV)
    flow = PowerFlow(read_feeder(master), [Site("a", "end", (1,))], controls="acting")
    none = np.zeros((1, 1))
    found = Baseline(flow, load_scale=none, pv_output=none, reactive_scale=none + 3).outcome(none)
    assert found.solution.vm_pu.min() == pytest.approx(0.9**0.5, abs=1e-5)
    assert flags(found) == [[1, 0, 0]]
