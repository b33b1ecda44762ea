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
