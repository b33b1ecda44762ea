import gzip
import json

import pandas as pd
import pytest

from optimization import InfeasibleError, InputError, audit
from pipeline import clear, read_case
from tests.builders import edit
from tests.pipeline.cases.json_files import put, saver, small
from tests.pipeline.cases.oracles import Ucjl

saved = pytest.fixture(saver)


@pytest.mark.parametrize(
    ("number", "prices"), [(1, [50, 50]), (2, [50, 60]), (3, [50, 70, 100]), (4, [50, 70, 90])]
)
def test_the_packages_own_price_tests(reference, flexmarket, tmp_path, number, prices):
    path = reference / "ucjl" / f"lmp_simple_test_{number}.json.gz"
    assert flexmarket("clear", path, "--out", tmp_path)[0] == 0
    assert list(pd.read_parquet(tmp_path / "prices.parquet")["lmp"]) == pytest.approx(prices)


@pytest.mark.slow
def test_every_reference_instance_clears_and_passes_the_audit(reference):
    paths = sorted((reference / "ucjl").glob("*.json*"))
    assert len(paths) >= 14
    for path in paths:
        cleared = clear(path)
        assert (cleared.summary["status"], audit(cleared.result)) == ("optimal", []), path
        assert cleared.tables["settlements"]["total_usd"].sum() == pytest.approx(0, abs=1e-4), path


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("name", ["", "-fixed-status", "-profiled", "-storage", "-sub-hourly"])
def test_the_optimum_is_that_of_an_independent_model(reference, saved, name, tight):
    content = json.loads(gzip.decompress((reference / f"ucjl/case14{name}.json.gz").read_bytes()))
    if tight:  # as published, no line limit binds
        lines = content["Transmission lines"]
        content["Contingencies"] = {c: content["Contingencies"][c] for c in ("c1", "c3", "c7")}
        lines["l2"] |= {"Emergency flow limit (MW)": 90}
        lines["l6"] |= {"Normal flow limit (MW)": 5, "Emergency flow limit (MW)": 9}
        lines["l6"] |= {"Flow limit penalty ($/MW)": 3}
    cleared = clear(saved(content), gap=0)
    assert cleared.summary["objective"] == pytest.approx(Ucjl(content).optimum(), abs=0.01)
    assert (cleared.result.overload_mw.sum() > 1) == tight


def test_costs_and_ramps_are_for_one_step(saved):
    content = small()
    content["Parameters"] = {"Version": "0.4", "Time horizon (min)": 30, "Time step (min)": 15}
    content["Generators"]["cheap"]["Ramp up limit (MW)"] = 20
    cleared = clear(saved(content))
    assert list(cleared.result.power_mw[:, 0]) == pytest.approx([60, 80])
    assert cleared.summary["objective"] == pytest.approx(140 * 10 + 30 * 30)
    assert list(cleared.tables["prices"]["lmp"]) == pytest.approx([4 * 30] * 4)


def test_flexiramp_is_a_requirement_each_way(saved):
    content = small()
    content["Reserves"] = {"r": {"Type": "flexiramp", "Amount (MW)": 30}}
    content["Generators"]["cheap"]["Reserve eligibility"] = ["r"]
    assert list(clear(saved(content)).result.power_mw[:, 0]) == pytest.approx([70, 90])
    assert list(clear(saved(content), design="energy-only").result.power_mw[:, 0]) == [80, 90]
    content["Buses"]["b"]["Load (MW)"] = 20
    content["Parameters"]["Reserve shortfall penalty ($/MW)"] = 3
    short = clear(saved(content)).tables["requirements"].query("period == 0")
    by_kind = dict(short[["kind", "shortfall_mw"]].to_numpy())
    assert by_kind == pytest.approx({"ramp_up": 0, "ramp_down": 10})
    content["Parameters"]["Flexiramp penalty ($/MW)"] = 7
    assert clear(saved(content)).result.penalty_usd.sum() == pytest.approx(70)


def test_version_0_2_has_every_unit_spin_unless_it_says_not(saved):
    content = small()
    content["Parameters"]["Version"] = "0.2.2"
    content["Reserves"] = {"Spinning (MW)": 30}
    assert list(clear(saved(content)).result.power_mw[:, 0]) == pytest.approx([80, 90])
    content["Generators"]["dear"]["Provides spinning reserves?"] = False
    assert list(clear(saved(content)).result.power_mw[:, 0]) == pytest.approx([70, 70])


def test_a_free_profiled_unit_is_a_plant_that_the_fifteen_minute_market_takes(saved):
    content = small()
    profile = {"Type": "Profiled", "Bus": "b", "Cost ($/MW)": 0, "Maximum power (MW)": [10, 50]}
    content["Generators"]["sun"] = profile
    cleared = clear(saved(content), design="fmm")
    assert list(cleared.result.renewable_mw[:, 0]) == pytest.approx(
        [10, 10, 15, 25, 35, 45, 50, 50]
    )


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("Parameters > Time step (min)", 7, "must divide 60"),
        ("Parameters > Time horizon (h)", 1e9, "beyond the limits of 10,000 periods"),
        ("Parameters > Power balance penalty ($/MW)", [1, 2], r"\(\$/MW\)': changes from period"),
        ("Branches", {}, "'Transmission lines' and 'Branches' are one field"),
        ("Buses > b > Load (MW)", [1], r"Buses, b, 'Load \(MW\)': has 1 values, but there are 2"),
        ("Buses > b > Load (MW)", [1, "x"], 'in period 1, "x" is not a finite number'),
        ("Buses > b > Load (MW)", float("nan"), "NaN is not a finite number"),
        ("Generators > dear > Bus", "bb", "dear, 'Bus': there is no bus 'bb'; did you mean 'b'"),
        ("Generators > dear > Type", "Hydro", "is not Thermal or Profiled"),
        ("Generators > dear > Investment cost ($)", 5, r"cost \(\$\)': is not modelled; remove"),
        ("Generators > dear > Initial status (h)", -3, "40 MW, but the unit is off"),
        ("Generators > dear > Initial status (h)", None, "dear: needs an 'Initial power"),
        ("Generators > dear > Reserve eligibility", ["r9"], "there is no reserve 'r9'"),
        ("Transmission lines > l1 > Susceptance (S)", 0, r"l1: 'Susceptance \(S\)' is zero"),
        ("Interfaces > i > Branches", {"l2": 1}, "there is no line 'l2'"),
        ("Virtual transactions > v > Type", "UTC", "v, 'Type': only INC and DEC"),
        ("Reserves > r", {"Type": "regulation", "Amount (MW)": 1}, "r: 'Type' is not spinning"),
        ("Reserves > r", {"Type": "spinning", "Amount (MW)": 1, "Parent": "r"}, "in a circle"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(saved, place, value, message):
    content = small()
    put(content, place, value)
    with pytest.raises(InputError, match=f"case.json: .*{message}"):
        read_case(saved(content))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"Buses": {"a": 1, "a": 2}}', "the key 'a' appears twice"),
        ('{"Buses":\n {', "line 2, column 3: not valid JSON"),
        ('{"Buses": {}} {"Buses": {}}', "more follows the first object"),
        ("[" * 100_000, "nested too deeply"),
        ("[1]", "expected a JSON object"),
        ('{"units": 1}', "has neither"),
    ],
    ids=lambda text: text[:20],
)
def test_broken_json_is_refused(tmp_path, text, message):
    (tmp_path / "case.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / "case.json")


def test_gzip_is_told_by_content_and_a_cut_file_is_refused(saved):
    plain = saved(small(), "plain.json.gz")
    packed, data = plain.with_name("packed.json"), gzip.compress(plain.read_bytes())
    packed.write_bytes(data)
    assert clear(packed).summary["objective"] == clear(plain).summary["objective"] == 1700
    packed.write_bytes(data[:-20])
    with pytest.raises(InputError, match="the gzip file is damaged"):
        read_case(packed)


def test_an_infeasible_instance_exits_3_and_names_the_limits(flexmarket, saved, tmp_path):
    content = small()
    content["Reserves"] = {"r": {"Type": "spinning", "Amount (MW)": [0, 150]}}
    content["Generators"]["dear"]["Reserve eligibility"] = ["r"]
    code, _, error = flexmarket("clear", saved(content), "--out", tmp_path / "out")
    assert (code, (tmp_path / "out").exists()) == (3, False)
    assert "product requirement (period 1, product r)" in error
    assert "spinning headroom (period 1, unit dear)" in error


def test_load_may_be_shed_but_output_cannot_be_spilled(saved):
    content = small()
    content["Buses"]["b"]["Load (MW)"] = [80, 250]
    short = clear(saved(content))
    assert short.summary["objective"] == pytest.approx(800 + 4000 + 50 * 1000)
    spilled = edit(edit(short.result, "surplus_mw", (0, 0), 5), "power_mw", (0, 0), 85)
    assert "surplus" in {finding.rule for finding in audit(spilled)}
    content["Generators"]["cheap"] |= {"Must run?": True, "Initial power (MW)": 95}
    content["Generators"]["cheap"]["Production cost curve (MW)"] = [90, 100]
    with pytest.raises(InfeasibleError, match=r"period 0: demand is 80 MW, but .* from 90 to 200"):
        clear(saved(content))


def test_a_straight_cost_that_rounding_bent_is_straight(saved, capsys):
    content = small()
    cheap = content["Generators"]["cheap"]
    cheap["Production cost curve (MW)"] = [0, 33.33, 66.67, 100, 100]
    cheap["Production cost curve ($)"] = [0, 411.33, 822.67, 1234, 1234]
    assert clear(saved(content)).summary["objective"] == pytest.approx(170 * 12.34, abs=0.1)
    assert not capsys.readouterr().err


def test_storage_may_go_only_one_way(saved):
    content = small()
    levels = {"Maximum level (MWh)": 30, "Initial level (MWh)": 30}
    rates = {"Maximum charge rate (MW)": 0, "Maximum discharge rate (MW)": 10}
    costs = {"Charge cost ($/MW)": -99, "Discharge cost ($/MW)": 0}
    content["Storage units"] = {"lake": {"Bus": "b", **levels, **rates, **costs}}
    assert list(clear(saved(content)).result.batteries.output_mw[:, 0]) == [10, 10]
