"""Each way of solving the network, whatever the feeder's size would choose, against OpenDSS."""

import itertools

import numpy as np
import pytest

from benchmarks import synthetic_feeder
from optimization.distribution import PowerFlow, Site, circuit, qualify
from pipeline.inputs.opendss import read_feeder
from tests.optimization.distribution.oracle import MIXED, OpenDss, write_feeder


@pytest.fixture(params=[(10**6, 10**6), (0, 10**6), (0, 0)], ids=["whole", "sections", "sparse"])
def _each_way(request, monkeypatch):
    monkeypatch.setattr(circuit, "WHOLE_LEGS", request.param[0])
    monkeypatch.setattr(circuit, "DENSE_LEGS", request.param[1])


pytestmark = pytest.mark.usefixtures("_each_way")


def assert_follows_opendss(master, sites, dispatch_mw):
    feeder = read_feeder(master)
    theirs = OpenDss(master).connect(sites).vm_pu(feeder.nodes.names, dispatch_mw)
    ours = PowerFlow(feeder, sites).solve([dispatch_mw, 0 * dispatch_mw]).vm_pu[0]
    assert ours == pytest.approx(theirs, abs=2e-7)


def test_a_large_radial_feeder(tmp_path):
    master, sites = synthetic_feeder.write_feeder(tmp_path, 600)
    assert_follows_opendss(master, sites, np.linspace(0.0, 0.3, len(sites)))


def test_a_loop_an_ungrounded_secondary_and_a_dead_section(tmp_path):
    dead = "new line.off bus1=d bus2=e linecode=c\nnew line.ef bus1=e bus2=f linecode=c\n"
    dead += "new load.dark bus1=f kv=12.47 kw=50\nopen line.off 1"
    sites = [Site("one", "c", (2,)), Site("ring", "lv", (1, 2, 3), delta=True)]
    assert_follows_opendss(write_feeder(tmp_path, MIXED + dead), sites, np.array([0.4, 0.6]))


@pytest.mark.parametrize("side", [4, 11], ids=["small", "too meshed to cut"])
def test_a_grid_of_streets(tmp_path, side):
    body = "new line.in bus1=sub bus2=n0_0 length=1\n"
    for x, y in itertools.product(range(side), repeat=2):
        body += f"new load.n{x}_{y} bus1=n{x}_{y} kv=12.47 kw={10 + 5 * x}\n"
        for end in [f"n{x - 1}_{y}"] * (x > 0) + [f"n{x}_{y - 1}"] * (y > 0):
            body += f"new line.n{x}_{y}_{end} bus1=n{x}_{y} bus2={end} length=2\n"
    sites = [Site("one", "n3_3", (1,))]
    assert_follows_opendss(write_feeder(tmp_path, body), sites, np.array([0.5]))


def test_safe_caps_are_safe_and_tight(tmp_path):
    master, sites = synthetic_feeder.write_feeder(tmp_path, 400)
    sites = sites[-5:]
    caps = qualify(PowerFlow(read_feeder(master), sites), 2.0).qualified_mw
    corners = np.array(list(itertools.product([0, 1], repeat=5)))
    excess = OpenDss(master).connect(sites).worst_excess_pu(corners * caps)
    assert excess.max() == pytest.approx(0, abs=3e-5)
