import numpy as np
import pytest
from numpy.testing import assert_allclose

from features.feeder_states import FeederStates, capacity_features
from features.streams import stream
from optimization.distribution import PowerFlow, Site
from pipeline.inputs.aggregators import read_aggregators, read_pv
from pipeline.inputs.opendss import read_feeder
from pipeline.project.layout import EXAMPLE_FEEDER


@pytest.fixture(scope="module")
def example():
    aggregators, pv = (
        read_aggregators(EXAMPLE_FEEDER / "aggregators.csv"),
        read_pv(EXAMPLE_FEEDER / "pv.csv"),
    )
    feeder = read_feeder(EXAMPLE_FEEDER / "master.dss", pv, load_scale=0.5, pv_output=0.4)
    return PowerFlow(feeder, aggregators.sites), aggregators.capacity_mw


def test_features_hold_load_by_phase_pv_taps_and_availability(example):
    flow, capacity = example
    row = capacity_features(flow, FeederStates.forecast(flow, capacity / 2)).iloc[0]
    assert row["load_mw"] == pytest.approx(0.5 * 3.49)  # the feeder's published load
    assert row["pv_mw"] == pytest.approx(0.4 * 0.52, abs=0.005)
    by_phase = row.filter(like="net_load_mw:")
    assert len(by_phase) == 3
    assert by_phase.sum() == pytest.approx(row["load_mw"] - row["pv_mw"], rel=0.04)
    assert len(row.filter(like="tap:")) == 7
    assert row["available_mw:der02"] == 0.3


def test_states_spread_as_asked_and_stay_within_capacity(example):
    flow, capacity = example
    available = capacity * np.resize([1, 0.98], len(capacity))
    generators = [stream(0, number) for number in range(2000)]
    states = FeederStates.forecast(flow, available, 2000).spread(capacity, 0.08, 0.06, generators)
    assert_allclose(states.load_scale.std(axis=0), 0.5 * 0.1, rtol=0.08)
    assert states.load_scale.mean(axis=1).std() == pytest.approx(0.5 * 0.08, rel=0.06)
    assert (states.available_mw <= capacity).all()
    assert (states.available_mw[:, 0] == capacity[0]).all()
    assert states.available_mw[:, 1].std() > 0


def test_acting_controls_are_no_feature_and_an_aggregator_of_two_sites_is_one(example):
    sites = [Site("a", "6", (3,), factor=0.5), Site("a", "12", (2,), factor=0.5)]
    flow = PowerFlow(example[0].feeder, sites, controls="acting")
    row = capacity_features(flow, FeederStates.forecast(flow, np.array([0.7]))).iloc[0]
    assert list(row.index[3:]) == ["load_mw", "pv_mw", "available_mw:a"]
    assert row["available_mw:a"] == 0.7
