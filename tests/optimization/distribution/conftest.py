import pytest

from optimization.distribution import PowerFlow
from pipeline.inputs.aggregators import read_aggregators, read_pv
from pipeline.inputs.opendss import read_feeder
from tests.optimization.distribution.oracle import EXAMPLE


@pytest.fixture(scope="session")
def aggregators():
    return read_aggregators(EXAMPLE / "aggregators.csv")


@pytest.fixture(scope="session")
def example(aggregators):
    """The example feeder on a sunny afternoon, with its Volt-VAr units."""
    pv = read_pv(EXAMPLE / "pv.csv")
    feeder = read_feeder(EXAMPLE / "master.dss", pv, load_scale=0.9, pv_output=0.8)
    return PowerFlow(feeder, aggregators.sites)
