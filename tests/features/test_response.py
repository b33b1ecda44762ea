import numpy as np
from numpy.testing import assert_allclose

from features.response import response_features, response_targets
from optimization import Renewable
from tests.builders import case, scenarios, unit

UNITS = [unit("slow", 10, 100, 1, ramp=2), unit("turbine", 5, 20, 1, fast_start=True)]
PLANTS = [Renewable(name=name, bus="a", capacity_mw=99) for name in ("sun", "wind")]
FORECAST = case(
    UNITS,
    [50] * 4,
    period_hours=0.25,
    renewables=PLANTS,
    renewable_mw=np.array([[1.0, 2], [3, 4], [5, 6], [7, 8]]),
)
COMMITMENT = np.array([[1, 0], [1, 0], [1, 1], [0, 1]], bool)


def test_features_are_the_papers_seven_intervals_and_the_commitment():
    paths = scenarios(FORECAST, [0] * 4, [100, 110, 130, 160])
    table = response_features(FORECAST, COMMITMENT, paths)
    assert table.shape == (8, 7 * (4 + 2 * 1) + 8)
    expected = {
        "load_mw_t+0": 110,
        "load_mw_t-3": 100,
        "load_change_mw_t+1": 30,
        "renewable_a_mw_t+0": 7,
        "renewable_a_change_mw_t+0": 4,
        "net_load_mw_t+2": 145,
        "net_load_change_mw_t+0": 20 - 4,
        "footroom_mw_t+1": 119 - 15,
        "headroom_mw_t+0": 100 - 103,
        "hour": 0.25,
    }
    assert table.loc[5, list(expected)].to_dict() == expected


def test_the_target_is_the_next_move_over_the_ramp_while_the_unit_runs():
    power = np.array([[40.0, 0], [55, 0], [25, 9], [0, 9]])
    table = response_targets(FORECAST, COMMITMENT, [power])
    assert list(table) == ["response:slow"]
    assert_allclose(table["response:slow"], [0.5, -1, np.nan, np.nan])
