import numpy as np
import pytest

from optimization.distribution import PowerFlow, qualify
from pipeline.inputs.aggregators import read_profiles, read_pv
from pipeline.inputs.opendss import read_feeder
from tests.optimization.distribution.oracle import EXAMPLE, OpenDss


def test_our_model_meets_the_published_figures():
    """278 nodes, 0.9792-1.0500 pu, 3615.2 kW at the source and 96.0 kW of losses."""
    solution = PowerFlow(read_feeder(EXAMPLE / "ieee123.dss")).solve()
    assert solution.vm_pu.shape == (1, 278)
    assert (solution.vm_pu.min(), solution.vm_pu.max()) == pytest.approx((0.9792, 1.05), abs=5e-5)
    assert solution.head_mw.sum() == pytest.approx(3.6152, abs=1e-4)
    judge = OpenDss(EXAMPLE / "ieee123.dss")
    assert judge.dss.Circuit.Losses()[0] == pytest.approx(96.0e3, abs=50)


@pytest.mark.slow
def test_every_hour_has_headroom_and_limits_the_aggregators(aggregators):
    day, pv = read_profiles(EXAMPLE / "profiles.csv"), read_pv(EXAMPLE / "pv.csv")
    random, taps = np.random.default_rng(0), set()
    for load, sun, available in zip(
        day.load_scale, day.pv_output, aggregators.available_mw(day), strict=True
    ):
        feeder = read_feeder(EXAMPLE / "master.dss", pv, load_scale=load, pv_output=sun)
        flow = PowerFlow(feeder, aggregators.sites)
        taps.add(tuple(feeder.taps.values()))
        assert np.abs(flow.solve().vm_pu[0, feeder.nodes.primary] - 1).max() < 0.04
        noise = random.normal(0, 0.03, (200, 1)) + random.normal(0, 0.05, (200, 91))
        # At peak, phase 1 is at 92 % of the substation's 5,000 kVA, which the rarest errors pass.
        noisy = flow.solve(load_scale=load * (1 + noise))
        passed = np.array(flow.limits.names)[(noisy.excess > 0).any(axis=0)]
        assert set(passed) <= {"current in transformer.150.1"}
        assert noisy.violated.mean() <= (0.01 if load > 0.95 else 0)
        assert flow.solve(available).violated[0]
        assert 0.35 < qualify(flow, available).qualified_mw.sum() / available.sum() < 0.7
    assert len(taps) > 10
