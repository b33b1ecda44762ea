import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from features import ForecastErrors
from features.streams import stream
from optimization import Renewable
from tests.builders import case, unit

PLANTS = [
    Renewable(name="sun", bus="a", capacity_mw=105),
    Renewable(name="river", bus="a", capacity_mw=99, uncertain=False),
]
FORECAST = case(
    [unit("g", 0, 1, 1)],
    [1000, 1100, 900],
    renewables=PLANTS,
    renewable_mw=np.array([[50.0, 20], [100, 20], [50, 20]]),
)
ERRORS = ForecastErrors(load_sigma=0.01, renewable_sigma=0.1)


def test_the_requirement_runs_from_the_forecast_to_the_next_extremes():
    # Net load is 930, 980, 830. At two sigma the second period lies between 1078 - 105 - 20
    # (the sun stops at its capacity) and 1122 - 80 - 20; the third between 802 and 858.
    up, down = ERRORS.requirement(FORECAST, sigmas=2)
    assert_allclose(up, [1022 - 930, 0, 858 - 830])
    assert_allclose(down, [0, 980 - 802, 830 - 802])


def test_scenarios_centre_on_the_forecast_with_the_stated_errors():
    drawn = ERRORS.draw(FORECAST, (stream(1, "test", number) for number in range(4000)))
    assert_allclose(drawn.demand_mw.mean(axis=0)[:, 0], [1000, 1100, 900], atol=0.6)
    assert_allclose(drawn.demand_mw.std(axis=0)[:, 0], [10, 11, 9], rtol=0.05)
    assert drawn.renewable_mw[:, 0, 0].std() == pytest.approx(5, rel=0.05)
    assert drawn.renewable_mw[..., 0].max() == 105
    assert (drawn.renewable_mw[..., 1] == 20).all()


def test_a_stream_depends_on_each_part_of_its_name_and_nothing_else():
    def first(*name):
        return stream(*name).random(3)

    assert_array_equal(first(1, "training", 7), first(1, "training", 7))
    others = [(1, "training", 7), (2, "training", 7), (1, "validation", 7), (1, "training", 8)]
    assert len({value for name in others for value in first(*name)}) == 12
