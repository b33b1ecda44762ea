import numpy as np
import pytest

from optimization.errors import InputError
from pipeline.inputs.aggregators import read_aggregators, read_profiles, read_pv
from tests.optimization.distribution.oracle import EXAMPLE

HEADER = "aggregator,bus,phase,capacity_mw"


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        path = tmp_path / "table.csv"
        path.write_text("\n".join(lines) + "\n")
        return path

    return write


def test_the_example_tables():
    offers, pv = read_aggregators(EXAMPLE / "aggregators.csv"), read_pv(EXAMPLE / "pv.csv")
    available = offers.available_mw(read_profiles(EXAMPLE / "profiles.csv"))
    assert available.shape == (24, 15)
    assert (np.ptp(available, axis=0) > 0).sum() == 7
    assert available[0, :3] == pytest.approx([0.4, 0.6, 0.25 * 0.2])
    assert (len(pv), sum(unit.volt_var for unit in pv)) == (15, 5)
    assert sum(unit.capacity_mw for unit in pv) == pytest.approx(0.15 * 3.49, rel=0.02)


def test_optional_columns_have_defaults(table):
    offers = read_aggregators(table(HEADER, "a,007,1,0.5"))
    assert offers.sites[0].bus == "007"
    assert not offers.sites[0].delta
    assert offers.energy_offer_usd_per_mwh == offers.reserve_offer_usd_per_mw == 0
    assert offers.ramp_mw_per_min == np.inf
    assert offers.availability == ("",)


@pytest.mark.parametrize(
    ("text", "phases"),
    [
        ("3", (3,)),
        ("2.0", (2,)),
        ("B", (2,)),
        ("3.1", (3, 1)),
        ("1.2.3", (1, 2, 3)),
        ("123", (1, 2, 3)),
        ("abc", (1, 2, 3)),
        ('"1, 2"', (1, 2)),
    ],
)
def test_ways_to_write_phases(table, text, phases):
    assert read_aggregators(table(HEADER, f"a,7,{text},1")).sites[0].phases == phases


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,7,north,1,", "row 3, column 'phase': 'north' is not a phase"),
        ("b,7,0,1,", "row 3, column 'phase': '0' is not a phase"),
        ("b,7,-1,1,", "row 3, column 'phase': '-1' is not a phase"),
        ("b,7.1,1,1,", "row 3, column 'bus': '7.1' is not a bus name"),
        ("b,7,1,-1,", "row 3, column 'capacity_mw': '-1' is below 0"),
        ("b,7,1,1,star", "row 3, column 'connection': 'star' is not wye or delta"),
        ("a,7,1,1,", "row 3, column 'aggregator': repeats"),
    ],
)
def test_a_bad_aggregator_is_located(table, row, message):
    with pytest.raises(InputError, match=f"table.csv: {message}"):
        read_aggregators(table(f"{HEADER},connection", "a,7,1,1,", row))


def test_a_column_of_remarks_is_passed_over_but_a_misspelt_one_is_not(table):
    offers = read_aggregators(table(f"{HEADER},Remarks,availability", "a,7,1,2,new,Solar Storage"))
    assert offers.available_mw(read_profiles(EXAMPLE / "profiles.csv"))[0] == pytest.approx([0.4])
    with pytest.raises(InputError, match="'conection' is not known; did you mean 'connection'"):
        read_aggregators(table(f"{HEADER},conection", "a,7,12,1,delta"))


def test_an_unknown_availability_profile_is_located(table):
    offers = read_aggregators(table(f"{HEADER},availability", "a,7,1,1,solar_storge"))
    with pytest.raises(InputError, match=r"row 2.*did you mean 'solar_storage'"):
        offers.available_mw(read_profiles(EXAMPLE / "profiles.csv"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("p,7,1,1,maybe,", "'maybe' is not yes or no"),
        ("p,7,1,1,yes,0.9", "cannot be held by a unit under Volt-VAr"),
        ("p,7,1,1,no,0", "may not be zero"),
    ],
)
def test_a_bad_pv_unit_is_located(table, row, message):
    with pytest.raises(InputError, match=f"row 2.*{message}"):
        read_pv(table("pv,bus,phase,capacity_mw,volt_var,power_factor", row))


def test_hours_may_run_from_one_and_come_in_any_order(table):
    day = read_profiles(table("hour,load,pv", *(f"{h},{h / 100},0" for h in range(24, 0, -1))))
    assert day.load_scale == pytest.approx(np.arange(1, 25) / 100)
    assert not day.pv_output.any()


def test_a_missing_pv_profile_is_not_taken_for_darkness(table):
    with pytest.raises(InputError, match="column 'pv' is missing"):
        read_profiles(table("hour,load,solar", *(f"{h},1,1" for h in range(24))))


def test_a_missing_hour_or_a_blank_is_refused(table):
    with pytest.raises(InputError, match=r"missing or extra: 5$"):
        read_profiles(table("hour,load,pv", *(f"{h},1,0" for h in range(24) if h != 5)))
    with pytest.raises(InputError, match="row 2, column 'pv': is blank"):
        read_profiles(table("hour,load,pv", "0,1,", *(f"{h},1,0" for h in range(1, 24))))
