"""PyPSA networks, with no PyPSA. Figures are PyPSA 1.4.0's own, or are worked out beside them."""

import datetime as dt
import shutil
import sys
from dataclasses import replace
from math import inf, nan
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from optimization import InputError, clear_day_ahead
from optimization.solver.program import SolveOptions
from pipeline import clear, load_result, to_pypsa
from pipeline.inputs.pypsa_network import frames, horizon, is_pypsa, read_pypsa
from tests.pipeline.cases.pypsa_networks import Plan, random_plan, two_buses

EXPORTS = Path(__file__).parent / "pypsa_exports"
RANDOM = pd.read_csv(EXPORTS / "random_results.csv")
SECOND_DAY = dt.date(2030, 6, 2)
USD = {"1.4.0": (17933.925145, 15017.020671), "0.25.2": (25267.772204, 19050.0)}
"""Of the whole horizon, and of the second day."""


def solved(source, date=None):
    source = source.stand_in() if isinstance(source, Plan) else source
    return clear_day_ahead(read_pypsa(source, date).case, options=SolveOptions(gap=0))


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(EXPORTS / "1.4.0" / "csv", tmp_path / "network"))


def rewrite(path, old, new):
    text = path.read_text("utf-8") if path.exists() else ""
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(e, id=f"{e.feature}-{e.seed}", marks=[pytest.mark.exhaustive] * (e.seed > 1))
        for e in RANDOM.itertuples()
    ],
)
def test_a_random_network_has_pypsas_cost_and_prices(row):
    result = solved(random_plan(row.feature, row.seed))
    assert result.objective_usd == pytest.approx(row.objective_usd, rel=1e-7)
    if not np.isnan(row.mean_usd_per_mwh):
        assert result.lmp[:, :4].mean() == pytest.approx(row.mean_usd_per_mwh, abs=1e-3)


@pytest.mark.parametrize("name", ["csv", "network.nc"])
@pytest.mark.parametrize("version", USD)
def test_an_export_costs_what_its_own_version_finds(version, name):
    path = EXPORTS / version / name
    whole, day = read_pypsa(path), read_pypsa(str(path), SECOND_DAY)
    assert (whole.date, whole.clock_hours.tolist()) == (dt.date(2030, 6, 1), [22, 23, 0, 1])
    assert (day.date, day.clock_hours.tolist()) == (SECOND_DAY, [0, 1])
    costs = [clear_day_ahead(e.case, options=SolveOptions(gap=0)) for e in (whole, day)]
    assert [each.objective_usd for each in costs] == pytest.approx(USD[version])
    system = whole.case.system
    assert [line.name for line in system.lines] == ["Line 2", "Transformer 2", "t"]
    assert [(e.name, e.fuel, e.offer_usd_per_mwh) for e in system.renewables] == [
        ("wind", "wind", 2.5)
    ]


@pytest.mark.slow
def test_scigrid_costs_what_pypsa_finds(reference):
    cleared = clear(reference / "systems" / "scigrid-de" / "scigrid-de.nc")
    assert cleared.result.objective_usd == pytest.approx(6_684_817.32, abs=0.01)
    assert cleared.result.lmp.min() == pytest.approx(-10.496846, abs=1e-5)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_scigrid_is_the_same_from_csv(reference):
    paths = (reference / "systems" / "scigrid-de" / name for name in ("csv", "scigrid-de.nc"))
    one, other = (read_pypsa(path).case for path in paths)
    assert one.system.units == other.system.units
    assert clear_day_ahead(one).objective_usd == pytest.approx(6_684_817.32, abs=0.01)


def test_what_is_a_pypsa_network(folder, tmp_path):
    assert all(map(is_pypsa, [folder, str(folder), "grid.NC", two_buses().stand_in()]))
    assert not any(map(is_pypsa, [tmp_path, "case14", "a.json", None, pd.DataFrame(), "x" * 999]))
    (folder / "units.csv").write_text("unit,bus\n")
    assert not is_pypsa(folder)
    with pytest.raises(InputError, match=r"expected a pypsa\.Network"):
        read_pypsa(folder)


def test_a_folder_that_a_spreadsheet_saved_gives_the_same_cost(folder):
    for path in folder.glob("*.csv"):
        if path.stem not in ("network", "lines", "generators-marginal_cost-pw"):
            text = path.read_text("utf-8").replace(",", ";").replace(".", ",")
            text = text.replace("True", "TRUE").replace("\n", "\r\n")
            path.write_bytes(text.encode("utf-8-sig"))
    rewrite(folder / "generators.csv", "\xfc", "u\u0308")
    rewrite(folder / "generators-p_max_pu.csv", "\ufeff", "Availability per unit\n\n")
    rewrite(folder / "snapshots.csv", "2030-06-01", "01.06.2030")
    rewrite(folder / "snapshots.csv", "2030-06-02", "02.06.2030")
    assert solved(folder, SECOND_DAY).objective_usd == pytest.approx(USD["1.4.0"][1])


def test_the_layout_of_early_versions_is_read(folder):
    times = [f"2030-06-01 {hour:02}:00:00" for hour in (0, 2, 4, 6)]
    (folder / "snapshots.csv").write_text("name,weightings\n" + "".join(f"{t},2\n" for t in times))
    loads = "".join(f"{time},{mw}\n" for time, mw in zip(times, (1, 2, 3, 4), strict=True))
    (folder / "loads-p_set.csv").write_text("name,1\n" + loads)
    rewrite(folder / "buses.csv", "name,", "Bus,")
    read = read_pypsa(folder)
    assert (read.case.period_hours, read.clock_hours.tolist()) == (2, [0, 2, 4, 6])
    assert read.case.demand_mw[:, 1].tolist() == [1, 2, 3, 4]


def test_a_folder_with_no_snapshots_has_one_period(tmp_path):
    (tmp_path / "buses.csv").write_text("name\na\n")
    (tmp_path / "generators.csv").write_text("name,bus,p_nom,marginal_cost\ng,a,inf,7\n")
    (tmp_path / "loads.csv").write_text("name,bus,p_set\nl,a,30\n")
    assert solved(tmp_path).objective_usd == pytest.approx(210)
    assert read_pypsa(tmp_path).date is None
    with pytest.raises(InputError, match="its snapshots are not times, so it takes no date"):
        read_pypsa(tmp_path, SECOND_DAY)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("generators", "160.0", "big", r"generators\.csv: row 2, column 'p_nom': 'big' is not"),
        ("generators", "coal,1", "wind,1", r"generators\.csv: row 3.*repeats an earlier row"),
        ("loads", "name,bus", "bus,place", "column 'name' is missing"),
        ("loads-p_set", "3,90.0\n", "", "the series 'p_set': has 3 rows for 4 snapshots"),
        ("loads-p_set", "0,60.5\n1,110.0", "1,110.0\n0,60.5", "not in the order of snapshots"),
        ("snapshots", ",snapshot", "period,timestep", "has investment periods"),
        ("snapshots", "23:00:00,1,1", "23:00:00,1,3", "'stores': the weightings run from"),
        ("snapshots", "1,1,1", "0,1,1", "'objective': every weighting must be"),
        ("snapshots", "2030-06-01 22:00:00", "47635.9167", "a spreadsheet's day numbers"),
        ("scenarios", "", "scenario,weight\nwet,1\n", "has scenarios"),
        ("generators-marginal_cost-pw", "120.0", "30.0", "generators, oil: the cost is not convex"),
        ("generators-marginal_cost-pw", "0.25", "x", "oil: its piecewise 'marginal_cost' needs"),
        ("generators-marginal_cost-pw", "attribute", "x", "needs a row 'name' and a row 'attr"),
    ],
)
def test_a_fault_in_a_folder_is_named(folder, name, old, new, message):
    rewrite(folder / f"{name}.csv", old, new)
    with pytest.raises(InputError, match=message):
        read_pypsa(folder)


def test_a_gap_blocks_only_its_day(folder):
    rewrite(folder / "loads-p_set.csv", "110.0", "")
    with pytest.raises(InputError, match="'p_set' of 1: has no value in snapshot 2030-06-01 23:00"):
        read_pypsa(folder)
    assert solved(folder, SECOND_DAY).objective_usd == pytest.approx(USD["1.4.0"][1])
    with pytest.raises(InputError, match="on 2030-06-03; they run from 2030-06-01 to 2030-06-02"):
        read_pypsa(folder, dt.date(2030, 6, 3))


def test_a_netcdf_file_that_cannot_be_read_is_named(tmp_path, monkeypatch):
    import xarray

    good, path = EXPORTS / "1.4.0" / "network.nc", tmp_path / "grid.nc"
    with pytest.raises(InputError, match=r"grid\.nc: there is no such file"):
        read_pypsa(path)
    path.write_bytes(good.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"grid\.nc: cannot be read as PyPSA's netCDF"):
        read_pypsa(path)
    for content, message in (
        ({"wind_speed": ("time", [3.0])}, "has no buses, so it is not from PyPSA"),
        ({"buses_i": ["a"], "scenario": ["wet"]}, "has scenarios"),
        ({"buses_i": ["a"], "snapshots_period": ("snapshots", [2030])}, "has investment periods"),
    ):
        xarray.Dataset(content).to_netcdf(path)
        with pytest.raises(InputError, match=message):
            read_pypsa(path)
    monkeypatch.setattr(frames, "MOST_CELLS", 20)
    with pytest.raises(InputError, match="is beyond the limits of 20 values"):
        read_pypsa(good)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r'pip install "\.\[pypsa\]"'):
        read_pypsa(good)


def test_a_long_horizon_needs_a_date():
    network = two_buses(periods=horizon.MOST_SNAPSHOTS + 1).stand_in()
    with pytest.raises(InputError, match=r"10,001 snapshots of 5 components .* give a date"):
        read_pypsa(network)
    assert read_pypsa(network, SECOND_DAY).case.periods == 24


AB = {"bus0": "a", "bus1": "b", "p_nom": 10.0}
AT_A = {"bus": "a", "p_nom": 10.0}


@pytest.mark.parametrize(
    ("kind", "name", "attributes", "message"),
    [
        ("Load", "town", {"bus": "bb"}, "loads, 'bus' of town: there is no bus 'bb'; did you"),
        ("Load", "town", {"p_set": "much"}, "'p_set' of town: is not a number"),
        ("Load", "town", {"p_set": [1.0, inf]}, "'p_set' of town: must be finite"),
        ("Bus", "a", {"v_nom": 0.0}, "'bus0' of ab: its v_nom must be positive"),
        ("Line", "ab", {"type": "wire"}, "'type' of ab: wire is not among the line_types"),
        ("Line", "ab", {"s_max_pu": -1.0}, "'s_max_pu' of ab: is negative"),
        ("Line", "ab", {"s_nom_extendable": True}, "solve the network with n.optimize"),
        ("Transformer", "t", {**AB, "phase_shift_max": 9.0}, "does not set a phase shift"),
        ("Transformer", "t", {**AB, "phase_shift": [0.0, 1.0]}, "'phase_shift' of t: may not vary"),
        ("Link", "k", {**AB, "bus2": "a"}, "'bus2' of k: a link has two ends"),
        ("Link", "k", {**AB, "marginal_cost": 2.0}, "the cost of a link is not modelled"),
        ("Link", "k", {**AB, "efficiency": 3.0}, "'efficiency' of k: must be above 0 and at most"),
        ("Link", "k", {**AB, "efficiency": [0.8, 0.9]}, "'efficiency' of k: may not vary"),
        ("Link", "k", {**AB, "p_set": [2.0, 3.0]}, "range may vary by snapshot only as one cap"),
        ("Link", "k", {**AB, "committable": True}, "not modelled; set it to False"),
        ("Link", "k", {**AB, "ramp_limit_up": 0.1}, "ramp limit is not modelled; remove it"),
        ("Link", "k", {**AB, "delay": 1}, "a delay is not modelled; set it to 0"),
        ("Process", "p", AB, "processes, 'name' of p: a process is not modelled"),
        ("GlobalConstraint", "co2", {"constant": 9.0}, "'type' of co2: a limit on the energy"),
        ("Generator", "dear", {"p_nom": -1.0}, "'p_nom' of dear: is negative"),
        ("Generator", "dear", {"p_min_pu": 0.5, "p_max_pu": [1.0, 0.4]}, "is above 'p_max_pu'"),
        ("Generator", "dear", {"p_set": 300.0}, "'p_set' of dear: is outside the limits"),
        ("Generator", "dear", {"e_sum_min": 5.0}, "a least energy is not modelled"),
        ("Generator", "dear", {"e_sum_max": 5.0, "sign": -1.0}, "a generator that can consume"),
        ("Generator", "dear", {"maintainable": True}, "the scheduling of maintenance"),
        ("Generator", "dear", {"ramp_limit_up": [0.1, 0.2]}, "'ramp_limit_up' of dear: may not"),
        ("Generator", "dear", {"committable": True, "p_min_pu": [0.1, 0.2]}, "minimum may not"),
        ("Generator", "dear", {"committable": True, "p_nom_mod": 50.0}, "modules are not"),
        ("StorageUnit", "s", {**AT_A, "p_set": [nan, 1.0]}, "a fixed schedule of storage"),
        ("StorageUnit", "s", {**AT_A, "sign": 0.001}, "scale is not modelled; set it to 1"),
        ("StorageUnit", "s", {**AT_A, "efficiency_store": 1.2}, "must be above 0 and at most 1"),
        ("StorageUnit", "s", {**AT_A, "inflow": 1.0, "spill_cost": 1.0}, "a cost of spilling"),
        ("StorageUnit", "s", {**AT_A, "inflow": 1.0, "marginal_cost": 1.0}, "a pump with inflow"),
        ("Store", "s", {"bus": "a", "e_nom": 5.0, "e_min_pu": -1.0}, "a level below zero"),
        ("Store", "s", {"bus": "a", "marginal_cost_storage": 1.0}, "a cost of holding energy"),
    ],
)
def test_what_would_change_the_answer_is_refused(kind, name, attributes, message):
    with pytest.raises(InputError, match=f"^the PyPSA network: .*{message}"):
        read_pypsa(two_buses().add(kind, name, **attributes).stand_in())


def test_what_cannot_change_the_answer_is_passed_over_with_a_note(capsys):
    plan = two_buses().add("Generator", "cheap", marginal_costs=1.0, capital_cost=9.0, owner="me")
    plan.add("Link", "off", **AB, active=False, committable=True, bus2="nowhere")
    plan.add("GlobalConstraint", "grid", type="transmission_volume_expansion_limit")
    plan.add("Line", "planned", bus0="a", bus1="b", x=inf)
    assert solved(plan).objective_usd == pytest.approx(2 * (60 * 10 + 40 * 50))
    notes = capsys.readouterr().err
    assert "2 columns are not PyPSA's" in notes
    assert "marginal_costs (did you mean 'marginal_cost'?), owner" in notes
    assert "1 of the links are not active" in notes
    assert "1 of the lines (planned): left out" in notes


def test_a_links_small_cost_is_noted_with_its_size(capsys):
    plan = two_buses().add("Link", "k", **AB, marginal_cost=0.01)
    assert solved(plan).objective_usd == pytest.approx(2 * (70 * 10 + 30 * 50))
    assert "it comes to $0.20 at most" in capsys.readouterr().err


def test_no_impedance_is_a_short_unless_it_goes_all_round_a_loop():
    plan = two_buses().add("Line", "bar", bus0="a", bus1="b", s_nom=80.0)
    assert solved(plan).flow_mw[0] == pytest.approx([0, 80], abs=1e-3)
    with pytest.raises(InputError, match="'x' of ab, bar: is zero all round a loop"):
        solved(plan.add("Line", "ab", x=0.0))


def test_a_networks_own_type_wins():
    name = "Al/St 240/40 2-bundle 220.0"
    plan = two_buses().add("Bus", "a", v_nom=100.0).add("Line", "ab", type=name, length=10.0)
    for ohms_per_km in (0.301, 0.5):
        (line,) = read_pypsa(plan.stand_in()).case.system.lines
        assert line.reactance_pu == pytest.approx(ohms_per_km * 10 / (100**2 / 100))
        plan.add("LineType", name, x_per_length=0.5)


def test_a_solved_network_has_the_capacity_that_pypsa_chose(capsys):
    plan = two_buses().add("Line", "ab", s_nom_extendable=True, s_nom_opt=90.0)
    plan.add("Generator", "cheap", p_nom_extendable=True, p_nom_set=95.0)
    result = solved(plan)
    assert result.objective_usd == pytest.approx(2 * (90 * 10 + 10 * 50))
    assert result.case.system.fleet.max_mw.tolist() == [95, 200]
    assert "they have their s_nom_opt, 90.0 in all" in capsys.readouterr().err


def test_a_weight_on_costs_leaves_the_periods_their_length(capsys):
    plan = two_buses().add("Store", "tank", bus="b", e_nom=10.0, e_initial=10.0)
    plan.add("Generator", "dear", committable=True, up_time_before=0, start_up_cost=730.0)
    plan.add("Generator", "cheap", e_sum_max=200.0)
    network = plan.stand_in()
    network.snapshot_weightings[["objective", "generators"]] = 365.0, 2.0
    assert solved(network).objective_usd == pytest.approx(100 * 10 + 90 * 50 + 730 / 365)
    assert "the cost is PyPSA's divided by 365" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "level"),
    [({}, 10), ({"state_of_charge_initial": 4.0}, 4), ({"state_of_charge": [0.0, 17.0]}, 17)],
)
def test_cyclic_storage_ends_where_it_began(given, level, capsys):
    plan = two_buses().add("Generator", "dear", marginal_cost=[90.0, 50.0])
    plan.add("StorageUnit", "s", bus="b", p_nom=20.0, cyclic_state_of_charge=True, **given)
    assert solved(plan).batteries.stored_mwh.ravel() == pytest.approx([0, level])
    assert f"cyclic, they start with {level:.1f} MWh" in capsys.readouterr().err


def test_plain_storage_can_enter_any_market():
    plan = two_buses().add("StorageUnit", "s", **AT_A, efficiency_store=0.9, marginal_cost=3.0)
    case = read_pypsa(plan.stand_in()).case
    assert case.day_ahead_only == []
    assert [(e.charge_efficiency, e.discharge_usd_per_mwh) for e in case.system.batteries] == [
        (0.9, 3)
    ]


def test_a_ramp_from_an_unknown_output_is_free_and_minimum_times_still_hold(capsys):
    ramps = {"ramp_limit_up": 0.05, "ramp_limit_down": 0.05}
    plan = two_buses(3).add("Generator", "cheap", **ramps)
    held = {"committable": True, "p_min_pu": 0.5, "min_up_time": 3, "marginal_cost": 80.0}
    plan.add("Generator", "held", bus="b", p_nom=20.0, **held)
    assert solved(plan).objective_usd == pytest.approx(3 * 2600 + 2 * 10 * (80 - 50))
    assert "p_init" not in capsys.readouterr().err
    plan.add("Generator", "dear", committable=True, up_time_before=0, start_up_cost=70.0)
    assert solved(plan).objective_usd == pytest.approx(8400)
    assert "no cost ($70.00 at most)" in capsys.readouterr().err
    assert solved(plan.add("Generator", "cheap", p_init=60.0)).objective_usd == pytest.approx(8470)


def test_limits_below_the_minimum_forbid_a_start_or_a_stop():
    unit = {"bus": "b", "p_nom": 20.0, "committable": True, "p_min_pu": 0.5}
    plan = two_buses().add("Generator", "off", **unit, ramp_limit_start_up=0.4, up_time_before=0)
    plan.add("Generator", "on", **unit, ramp_limit_shut_down=0.4, marginal_cost=80.0, p_init=10.0)
    assert solved(plan).power_mw[:, 2:] == pytest.approx(np.array([[0, 10], [0, 10]]))


def test_a_quadratic_cost_beside_commitment_is_cut_into_blocks(capsys):
    plan = two_buses(1).add("Generator", "dear", committable=True, marginal_cost_quadratic=0.1)
    assert solved(plan).objective_usd == pytest.approx(2600 + 0.1 * 40**2)
    assert "20 blocks, which adds $2.50 an hour at most" in capsys.readouterr().err


def test_a_network_of_plants_alone_clears():
    plan = two_buses().add("Generator", "cheap", p_max_pu=[1.0, 0.1])
    plan.add("Generator", "dear", p_max_pu=[1.0, 1.0])
    assert solved(plan).objective_usd == pytest.approx(2600 + 20 * 10 + 80 * 50)


def test_a_result_goes_back_under_pypsas_names_and_signs():
    plan = two_buses().add("Generator", "cheap", sign=0.001, p_nom=2e5, marginal_cost=0.01)
    plan.add("Link", "ab", **AB, efficiency=0.8).add("Load", "town", p_set=[100.0, 34.0])
    plan.add("Generator", "dear", committable=True, p_min_pu=0.1, up_time_before=0)
    plan.add("Store", "dear", bus="b", e_nom=5.0, e_initial=5.0)
    network = plan.stand_in()
    to_pypsa(clear(network, gap=0), network)
    expected = {
        ("generators", "p"): {"cheap": [70_000, 34_000], "dear": [27, 0]},
        ("generators", "status"): {"dear": [1, 0]},
        ("generators", "start_up"): {"dear": [1, 0]},
        ("generators", "shut_down"): {"dear": [0, 1]},
        ("stores", "p"): {"dear": [5, 0]},
        ("stores", "e"): {"dear": [0, 0]},
        ("lines", "p0"): {"ab": [60, 34]},
        ("lines", "p1"): {"ab": [-60, -34]},
        ("links", "p0"): {"ab": [10, 0]},
        ("links", "p1"): {"ab": [-8, 0]},
        ("loads", "p"): {"town": [100, 34]},
        ("buses", "p"): {"a": [60, 34], "b": [-60, -34]},
        ("buses", "marginal_price"): {"a": [10, 10], "b": [50, 10]},
    }
    for (kind, attribute), values in expected.items():
        wanted = pd.DataFrame(values, plan.snapshots, dtype=float)
        pd.testing.assert_frame_equal(getattr(network, f"{kind}_t")[attribute], wanted, atol=1e-6)
    assert network.objective == pytest.approx(104 * 10 + 27 * 50)
    assert network.generators["p_nom_opt"].tolist() == [2e5, 200]


@pytest.mark.parametrize("seed", [0, 1])
def test_what_goes_back_keeps_pypsas_balances(seed):
    plan = random_plan("all", seed)
    network = plan.stand_in()
    to_pypsa(solved(network), network)
    leaving = pd.DataFrame(0.0, plan.snapshots, network.buses.index)
    for kind in ("lines", "transformers"):
        for end in "01":
            for name, bus in getattr(network, kind)[f"bus{end}"].items():
                leaving[bus] += getattr(network, f"{kind}_t")[f"p{end}"][name]
    pd.testing.assert_frame_equal(network.buses_t["p"], leaving, atol=1e-5)
    found = network.storage_units_t
    for name in network.storage_units.index:
        given = {"efficiency_store": 1, "efficiency_dispatch": 1, "inflow": 0, "standing_loss": 0}
        given = {key: np.array(e) for key, e in (given | plan.rows["StorageUnit", name]).items()}
        gain = given["inflow"] + found["p_store"][name] * given["efficiency_store"]
        gain -= found["spill"][name] + found["p_dispatch"][name] / given["efficiency_dispatch"]
        level = found["state_of_charge"][name]
        before = level.shift() * (1 - given["standing_loss"]) ** plan.hours
        before.iloc[0] = given.get("state_of_charge_initial", 0)
        assert level.to_numpy() == pytest.approx(before + plan.hours * gain, abs=1e-5)


def test_days_go_back_one_by_one_from_any_kind_of_result(tmp_path):
    plan = two_buses(4).add("Load", "town", p_set=[10.0, 20.0, 30.0, 40.0])
    network, first = plan.stand_in(), dt.date(2030, 6, 1)
    clear(network, date=SECOND_DAY, out=tmp_path)
    to_pypsa(load_result(tmp_path), network)
    assert network.generators_t["p"]["cheap"].tolist() == pytest.approx([0, 0, 30, 40])
    with pytest.raises(InputError, match="has 2 periods of 1 h, but the network has 4 snapshots"):
        to_pypsa(solved(network, first), network)
    to_pypsa(solved(network, first), network, "2030-06-01")
    assert network.generators_t["p"]["cheap"].tolist() == pytest.approx([10, 20, 30, 40])


def test_a_result_that_does_not_fit_is_refused_or_noted(capsys):
    network = two_buses().stand_in()
    result, other = solved(network), two_buses().add("Generator", "new", **AT_A).stand_in()
    for arguments, message in (
        ((result, other), "the result is not of this network: it has no new"),
        ((result, "grid.nc"), "needs a pypsa.Network, not a str"),
        ((result.case, network), "needs the result of one market"),
        ((result, network, "June"), "'June' is not a date"),
    ):
        with pytest.raises(InputError, match=message):
            to_pypsa(*arguments)
    assert other.generators_t == {}
    short = replace(result.case, demand_mw=3 * result.case.demand_mw, lost_load_usd_per_mwh=900.0)
    to_pypsa(clear_day_ahead(short), network)
    assert "no place for the result's 80.0 MWh of shortfall" in capsys.readouterr().err
