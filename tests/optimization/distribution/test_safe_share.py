import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimization.distribution import (
    TOLERANCE_PU,
    PowerFlow,
    Site,
    qualify,
    safe_share,
    worst_violation,
)
from optimization.errors import InputError
from pipeline.inputs.opendss import read_feeder
from tests.resistive_feeder import MASTER, export_mw, import_mw

REGULATED = """new circuit.s basekv=12.47 pu=1.0
new line.trunk bus1=sourcebus bus2=a r1=1 x1=2 r0=2 x0=4 length=1
new transformer.r phases=3 buses=[a ar] kvs=[12.47 12.47] kvas=[20000 20000] xhl=0.01 %loadloss=0
new regcontrol.r transformer=r winding=2 vreg=123 band=3 ptratio=60
new line.out bus1=ar bus2=end r1=1 x1=2 r0=1 x0=2 length=1
new load.l bus1=end kv=12.47 kw=3000 pf=0.9
set voltagebases=[12.47]
calcvoltagebases
"""


def flow_of(folder, text):
    (folder / "master.dss").write_text(text)
    return PowerFlow(read_feeder(folder / "master.dss"), [Site("x", "end", (1, 2, 3))])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return flow_of(tmp_path_factory.mktemp("plain"), MASTER)


@pytest.fixture(scope="module")
def regulated(tmp_path_factory):
    return flow_of(tmp_path_factory.mktemp("regulated"), REGULATED)


@given(st.floats(0.2, 2), st.floats(0, 6), st.floats(0, 9))
def test_the_share_is_that_of_the_hand_calculation(plain, load_mw, export, import_):
    room = min(1, export_mw(load_mw) / max(export, 1e-9), import_mw(load_mw) / max(import_, 1e-9))
    found = safe_share(plain, export, import_mw=import_, load_scale=load_mw)
    assert found == pytest.approx([room], rel=2e-3)


def test_safe_caps_keep_all_and_a_collapsed_feeder_has_no_share(plain):
    shares = safe_share(plain, [[1.0], [1.0], [4.0]], load_scale=[[1.0], [1e4], [1.0]])
    assert (shares[0], np.isnan(shares[1]), shares[2] < 1) == (1.0, True, True)


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_on_the_example_the_share_holds_and_a_little_more_does_not(example, aggregators, seed):
    caps = aggregators.capacity_mw * np.random.default_rng(seed).uniform(0.6, 1, 15)
    (share,) = safe_share(example, caps)
    worst = worst_violation(example, np.outer([share, 1.01 * share], caps))
    assert list(worst <= TOLERANCE_PU) == [True, False]


@pytest.mark.parametrize(
    "state",
    [
        {"reactive_scale": 0.0},
        {"load_scale": 0.1, "settle": True},
        {"settle": True, "tap_shift": 4},
    ],
)
def test_the_checks_take_the_state_that_qualify_does(regulated, state):
    (usual,) = qualify(regulated, 20, load_scale=state.get("load_scale")).qualified_mw
    (cap,) = qualify(regulated, 20, **state).qualified_mw
    assert abs(cap / usual - 1) > 0.05
    assert safe_share(regulated, 20, **state) == pytest.approx([cap / 20], rel=2e-3)
    worst = worst_violation(regulated, [[cap], [1.02 * cap]], **state)
    assert list(worst <= TOLERANCE_PU) == [True, False]


def test_a_tap_that_starts_high_rests_higher_in_its_band(regulated):
    low, high = (qualify(regulated, 1, settle=True, tap_shift=e).taps["r"] for e in (-8, 8))
    assert 1 <= high - low <= 4  # a band of 3 V is four steps of 0.75 V
    with pytest.raises(InputError, match="1 regulators"):
        qualify(regulated, 1, tap_shift=[1, 2])
