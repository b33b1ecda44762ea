import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimization.errors import InputError
from pipeline.inputs.aggregators import read_aggregators, read_profiles, read_pv
from pipeline.inputs.opendss import read_feeder
from tests.optimization.distribution.oracle import EXAMPLE
from tests.pipeline.test_clear_with_predictions import with_caps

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
        ("Total,7,1,1,", "row 3, column 'aggregator': 'Total' is the sum of the other rows"),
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


def test_a_column_of_notes_in_the_profiles_is_passed_over(table):
    day = read_profiles(table("hour,load,pv,Notes", *(f"{h},1,0,ok" for h in range(24))))
    assert list(day.availability) == ["pv"]


class TestSeveralSites:
    def test_without_factors_each_site_is_a_resource(self, table):
        rows = "x,a,1,3,,", "y,a,1,2,5,", "x,b,1,1,20,pv"
        offers = read_aggregators(table(f"{HEADER},energy_offer_usd_per_mwh,availability", *rows))
        assert (offers.names, offers.resource.tolist()) == (("x", "y", "x"), [0, 1, 2])
        assert offers.energy_offer_usd_per_mwh.tolist() == [20, 5, 20]
        assert offers.availability == ("pv", "", "pv")
        whole = offers.whole()
        assert (whole.names, whole.resource.tolist()) == (("x", "y"), [0, 1, 0])
        assert whole.capacity_mw.tolist() == [4, 2]
        assert [site.factor for site in whole.sites] == [0.75, None, 0.25]
        assert whole.available_mw(read_profiles(EXAMPLE / "profiles.csv"))[0].tolist() == [0, 2]

    def test_with_factors_the_first_site_to_fill_sets_the_capacity(self, table):
        rows = "x,a,1,3,0.33,1", "y,a,1,2,,", "x,b,1,1,0.33,2", "x,c,1,2,0.33,0.5", "x,d,1,0,0,"
        offers = read_aggregators(table(f"{HEADER},distribution_factor,import_mw", *rows))
        assert (offers.names, offers.resource.tolist()) == (("x", "y"), [0, 1, 0, 0, 0])
        assert offers.sites[0].factor == pytest.approx(1 / 3)
        assert offers.capacity_mw == pytest.approx([3, 2])
        assert offers.import_mw == pytest.approx([1.5, 0])
        assert "limits the export: x 3 of 6 MW" in offers.notes[0]
        assert offers.whole() is offers

    def test_a_column_of_the_users_own_may_tell_two_sites_apart(self, table):
        offers = read_aggregators(table(f"{HEADER},meter", "x,a,1,1,17", "x,a,1,1,18"))
        assert offers.whole().capacity_mw.tolist() == [2]

    def test_a_name_is_the_same_whatever_its_spaces_but_not_its_case(self, table):
        offers = read_aggregators(table(HEADER, "x y,a,1,1", "x  y,b,1,1", "X y,c,1,1"))
        assert offers.whole().names == ("x y", "X y")
        assert "differ only in letter case" in offers.notes[0]

    def test_a_firm_may_be_called_total(self, table):
        assert read_aggregators(table(HEADER, "x,a,1,1", "Total,a,1,3")).names == ("x", "Total")

    @pytest.mark.parametrize(
        ("column", "cells", "message"),
        [
            ("distribution_factor", ("0.5", "0.4"), "row 2.*factors of x add up to 0.9, not 1"),
            ("distribution_factor", ("1", ""), "row 3.*is blank, where other sites of x have"),
            ("distribution_factor", ("0.5", "50"), "row 3.*'50' is above 1"),
            ("ramp_mw_per_min", ("1", "2"), "row 3.*'2' differs from an earlier row"),
            ("availability", ("sun", "wind"), "row 3.*'wind' differs from an earlier row"),
            ("import_mw", ("-1", ""), "row 2.*'-1' is below 0"),
            ("import_mw", ("", "2"), "row 3.*'2' differs from the import that a negative"),
            ("power_factor", ("0", ""), "row 2.*may not be zero"),
            ("volt_var,inverter_mva", ("no,", "yes,0.9"), "row 3.*is less than the site's MW"),
        ],
    )
    def test_a_fault_is_told_once(self, table, column, cells, message):
        path = table(f"{HEADER},{column}", f"x,a,1,1,{cells[0]}", f"x,b,1,-1,{cells[1]}")
        with pytest.raises(InputError, match=message) as error:
            read_aggregators(path)
        assert len(str(error.value).splitlines()) == 1

    @settings(max_examples=10)
    @given(st.lists(st.tuples(st.sampled_from("xyz"), *[st.integers(0, 3)] * 2), min_size=1))
    def test_a_whole_aggregator_asks_no_site_for_more_than_it_has(self, rows):
        frame = pd.DataFrame(rows, columns=["aggregator", "capacity_mw", "import_mw"])
        whole = read_aggregators(frame.assign(bus=frame.index, phase=1)).whole()
        share = np.array([1.0 if site.factor is None else site.factor for site in whole.sites])
        assert [whole.names[each] for each in whole.resource] == frame["aggregator"].tolist()
        assert np.bincount(whole.resource, share) == pytest.approx(1)
        assert share * whole.capacity_mw[whole.resource] == pytest.approx(frame["capacity_mw"])
        assert (share * whole.import_mw[whole.resource] <= frame["import_mw"] + 1e-9).all()

    def test_the_market_clears_an_aggregator_as_one_unit(self, table, capsys):
        path = table(f"{HEADER},owner", "x,a,1,3,", "x,b,1,1,", "cars,a,1,-1,")
        assert with_caps(None, aggregators=path).result.power_mw[0, 2:] == pytest.approx([4, 0])
        notes = capsys.readouterr().err
        assert "not used: owner" in notes
        assert "no import is cleared, so these only export: cars" in notes


def test_imports_and_vars(table):
    offers = read_aggregators(
        table(
            f"{HEADER},power_factor,volt_var,import_mw,energy_mwh,export_mw",
            "x,a,abc,20,-0.9,yes,1,4,",
            "y,a,abc,-2,,yes,,,",
            "z,a,abc,1,-0.9,no,,,",
        )
    )
    assert (offers.capacity_mw.tolist(), offers.import_mw.tolist()) == ([20, 0, 1], [1, 2, 0])
    assert [site.power_factor for site in offers.sites] == [1, 1, -0.9]
    assert [site.volt_var_mva for site in offers.sites] == pytest.approx([22.4, 2.24, 0])
    unknown, vars_ = offers.notes
    assert unknown.endswith("not used: energy_mwh, export_mw")
    assert vars_.endswith("'power_factor' is not used in row 2")


def test_only_traits_that_are_set_change_the_fingerprint(table):
    assert read_aggregators(EXAMPLE / "aggregators.csv").fingerprint == "sites-abedf51177"
    header = f"{HEADER},power_factor,volt_var,distribution_factor"
    rows = "x,a,1,1,,,", "x,a,1,1,1,no,1", "x,a,1,1,0.9,,", "x,a,1,1,,yes,"
    plain, spelled_out, *others = (read_aggregators(table(header, e)).fingerprint for e in rows)
    assert plain == spelled_out
    assert len({plain, *others}) == 3


def test_a_dead_site_is_no_fault_but_a_missing_one_is(table, tmp_path):
    (master := tmp_path / "master.dss").write_text(
        "new circuit.s basekv=12.47\nnew line.trunk bus1=sourcebus bus2=a\n"
        "new line.sw bus1=a bus2=b switch=yes\nnew load.l bus1=a kv=12.47 kw=90\n"
        "set voltagebases=[12.47]\ncalcvoltagebases\nopen line.sw 1\n"
    )
    feeder = read_feeder(master)
    assert read_aggregators(table(HEADER, "x,b,abc,3"), feeder=feeder).names == ("x",)
    with pytest.raises(InputError, match="row 3, column 'bus': x: the feeder has no bus 'c'"):
        read_aggregators(table(HEADER, "x,b,abc,3", "x,c,abc,3"), feeder=feeder)
