"""The search for the caps comes to rest, where it could creep or go round in a cycle."""

import numpy as np
import pytest

from benchmarks.envelope_judge import REFERENCE_MASTERS, place_sites
from optimization.distribution import TOLERANCE_PU, PowerFlow, qualify, worst_violation
from optimization.distribution.moves import MoveLimits
from pipeline import read_feeder


def test_a_fall_beyond_the_move_limit_still_halves_it():
    moves, at, ceiling = MoveLimits(1), np.array([10.0]), np.array([100.0])
    for step in (2.0, -2.0):
        moves.record(np.array([step]))
    assert moves.bounds(at, ceiling)[1] == pytest.approx([11.0])
    moves.record(np.array([0.9]))
    moves.record(np.array([-5.0]))
    assert moves.bounds(at, ceiling)[1] == pytest.approx([10.5])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "imports"),
    [
        pytest.param("K1", False, id="a limit that is less steep than with no aggregator"),
        pytest.param("J1", True, id="a jump in a load's model"),
    ],
)
def test_the_caps_come_to_rest_on_a_limit(reference, name, imports):
    master = reference / REFERENCE_MASTERS[name]
    sites, export_mw, import_mw = place_sites(master, 30, "primary")
    flow = PowerFlow(read_feeder(master), sites)
    caps = qualify(flow, export_mw, import_mw=import_mw * imports)
    assert caps.converged
    scale = np.array([[1.0], [1.03]])
    at_caps, beyond = worst_violation(
        flow, scale * caps.qualified_mw, import_mw=scale * caps.qualified_import_mw
    )
    assert at_caps <= TOLERANCE_PU < beyond
