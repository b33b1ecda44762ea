import numpy as np
import pytest

from optimization.distribution import PowerFlow, Site
from pipeline.inputs.opendss import read_feeder
from tests.resistive_feeder import MASTER, export_mw


def test_a_load_rests_at_the_jump_in_its_model(tmp_path):
    """At 1.05 pu it draws 1 / 1.05 MW just inside its range, and 1 MW just outside."""
    text = MASTER.replace("vmaxpu=1.2", "vmaxpu=1.05 model=4 cvrwatts=-1")
    (tmp_path / "master.dss").write_text(text)
    flow = PowerFlow(read_feeder(tmp_path / "master.dss"), [Site("x", "end", (1, 2, 3))])
    drawn_mw = np.array([0.9, 0.96, 0.975, 0.99, 1.06])
    solved = flow.solve(export_mw(drawn_mw, ohms=2.001)[:, None])
    assert solved.converged.all()
    at_end = solved.vm_pu[:, np.array(flow.feeder.nodes.bus) == "end"].max(axis=1)
    assert at_end[1:4] == pytest.approx(1.05, abs=2e-5)  # the two sides are 5.6e-4 pu apart
    assert (at_end[0] < 1.0495, at_end[4] > 1.0505) == (True, True)


def test_phases_that_push_each_other_across_the_jump_come_to_rest(tmp_path):
    """Coupled phases hop in cycles of many lengths. No voltage may fall as the export rises."""
    (tmp_path / "master.dss").write_text(
        "new circuit.coupled basekv=12.47 pu=1 mvasc3=1e9 mvasc1=1e9\n"
        "new line.only bus1=sourcebus bus2=end r1=2 x1=2 r0=6 x0=12 c1=0 c0=0 length=1\n"
        "new load.large bus1=end kv=12.47 kw=1000 kvar=0 vmaxpu=1.05 model=4 cvrwatts=-1\n"
        "set voltagebases=[12.47]\ncalcvoltagebases\n"
    )
    sites = [Site("all", "end", (1, 2, 3)), Site("one", "end", (1,))]
    flow = PowerFlow(read_feeder(tmp_path / "master.dss"), sites)
    solved = flow.solve(np.c_[np.linspace(5.05, 5.3, 100), np.full(100, 0.002)])
    assert solved.converged.all()
    at_end = solved.vm_pu[:, np.array(flow.feeder.nodes.bus) == "end"]
    assert at_end[0].max() < 1.05 < at_end[-1].min()
    assert (abs(at_end - 1.05) < 2e-5).any(axis=1).sum() > 10
    assert np.diff(at_end.mean(axis=1)).min() > -1e-4
