import numpy as np
import pytest
from numpy.testing import assert_allclose

from optimization import Case, InputError, System, Unit
from tests.builders import case, line, unit


def test_shift_factors_split_by_reactance():
    lines = (line("ab"), line("bc"), line("ac", reactance=0.2))
    system = System(buses=tuple("abc"), lines=lines, units=(unit("g", 0, 1, 1),))
    # From b to a: 0.1 directly against 0.3 round, so 3/4 and 1/4. From c: 0.2 either way.
    assert_allclose(system.ptdf, [[0, -0.75, -0.5], [0, 0.25, -0.5], [0, -0.25, -0.5]])


def test_a_bus_without_lines_is_named():
    system = System(buses=tuple("abc"), lines=(line("ab"),), units=(unit("g", 0, 1, 1),))
    with pytest.raises(InputError, match="these buses to the rest: c"):
        system.require_one_island("this")


def test_all_faults_of_a_system_come_at_once():
    units = (unit("g", 0, 1, 1), unit("g", 0, 1, 1, bus="z"))
    with pytest.raises(InputError, match="g appears 2 times\ng: there is no bus z"):
        System(buses=("a",), units=units)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"curve_usd_per_h": (0, 200, 300)}, "not convex"),
        ({"curve_mw": (10, 10, 30)}, "must rise"),
        ({"curve_mw": (10, 20)}, "one cost for each"),
        ({"curve_usd_per_h": (0, np.nan, 300)}, "finite"),
        ({"start_limit_mw": 5}, "below minimum output"),
        ({"start_costs": ((0, 9), (4, 5))}, "colder start"),
        ({"stop_cost_usd": np.inf}, "costs must be finite"),
        ({"min_up_h": np.nan}, "min_up_h"),
    ],
)
def test_an_impossible_unit_is_refused(fields, cause):
    sound = {"name": "g", "bus": "a", "curve_mw": (10, 20, 30), "curve_usd_per_h": (0, 100, 300)}
    with pytest.raises(InputError, match=f"unit g: .*{cause}"):
        Unit(**sound | fields)


def test_series_must_fit_the_system():
    system = System(buses=("a",), units=(unit("g", 0, 1, 1),))
    with pytest.raises(InputError, match=r"demand_mw has shape \(3, 2\), not \(3, 1\)"):
        Case(system=system, demand_mw=np.ones((3, 2)))


def test_quarter_hours_are_interpolated_between_the_hours_centres():
    quarters = case([unit("g", 0, 1, 1)], [100, 180]).subdivided(4)
    assert quarters.period_hours == 0.25
    assert_allclose(quarters.demand_mw[:, 0], [100, 100, 110, 130, 150, 170, 180, 180])
