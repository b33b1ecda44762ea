"""Small feeders that the first release got wrong, through the commands and against OpenDSS."""

import json
from pathlib import Path

import numpy as np
import pytest

from pipeline import load_result
from tests.pipeline.opendss_judge import solved

FOLDER = Path(__file__).parent / "failing_feeders"


@pytest.fixture
def run(flexmarket, tmp_path, monkeypatch):
    """Gives a command's result, and all that it printed."""
    monkeypatch.chdir(FOLDER)

    def run(line):
        code, out, err = flexmarket(*line.split(), "--out", tmp_path / "out")
        assert code == 0, err
        return load_result(tmp_path / "out"), out + err

    return run


def assert_voltages(table, dss, within_pu=1e-5):
    theirs = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    ours = dict(zip(table.bus + "." + table.phase.astype(str), table.vm_pu, strict=True))
    assert ours == pytest.approx({node: theirs[node] for node in ours}, abs=within_pu)


def exporting(master, bus, kv, mw, more=""):
    """OpenDSS with a three-phase aggregator."""
    unit = f"new generator.x bus1={bus} kv={kv} kw={1e3 * mw} pf=1 vminpu=0.5 vmaxpu=2 {more}"
    return solved(FOLDER / master, commands=unit)


def amperes(dss, element):
    dss.Circuit.SetActiveElement(element)
    return dss.CktElement.CurrentsMagAng()[0]


def test_pv_is_scaled_before_its_inverter_clips_it(run):
    result, said = run("powerflow bare.dss --pv pv_table.csv --pv-output 0.7")
    assert_voltages(result.tables["voltages"], exporting("bare.dss", "a", 12.47, 0.7 * 2.8))
    assert result.summary["max_primary_vm_pu"] == pytest.approx(1.0560, abs=5e-5)
    assert not result.summary["within_limits"]
    assert "upper voltage at a.1 (by 0.0060 pu)" in said


@pytest.mark.parametrize(
    ("name", "load_scale", "pv_output"),
    [
        *[("pv_clipped_half", 1, 0.7), ("pv_clipped_vv", 1, 0.7), ("pv_cutout", 1, 0.15)],
        *[("pv_low_irr", 1, 6), ("pv_over", 1, 1.3), ("pv_limitcurrent", 20, 1)],
        *[(name, 1, 1) for name in ("vv_controlmode_off", "load_rneut_small")],
        *[(name, 1, 1) for name in ("pv_balanced", "invcontrol_voltwatt", "invcontrol_vv_vw")],
        *[(name, 1, 1) for name in ("storagecontroller", "generator_model3", "nul_byte")],
    ],
)
def test_voltages_are_opendsss(run, name, load_scale, pv_output):
    result, _ = run(f"powerflow {name}.dss --load-scale {load_scale} --pv-output {pv_output}")
    tolerance = 1e-6 if "rneut" in name else 1e-9  # OpenDSS gets no closer with that neutral
    dss = solved(FOLDER / f"{name}.dss", load_scale, pv_output, tolerance=tolerance)
    assert_voltages(result.tables["voltages"], dss)


def test_an_open_load_draws_nothing(run):
    result, _ = run("powerflow load_open.dss")
    assert_voltages(result.tables["voltages"], solved(FOLDER / "bare.dss"))


@pytest.mark.parametrize(("name", "mw"), [("vv_default_clipped", 1.8), ("vv_varaval_full", 2)])
def test_an_inverter_at_its_rating_gives_no_vars(run, name, mw):
    result, _ = run(f"powerflow {name}.dss")
    assert_voltages(result.tables["voltages"], exporting("bare.dss", "a", 12.47, mw))


@pytest.mark.parametrize(
    ("name", "conductor", "rating_a", "broken"),
    [
        ("xfmrcode_rated", "transformer.t.1", 500 / 12.47 / 3**0.5, True),
        ("reactor_rated", "reactor.r.1", 20, True),
        ("line_seasons", "line.l2.1", 20, True),
        ("line_400b", "line.l1.1", 400, False),
        ("line_pct_normal", "line.l1.1", np.nan, False),
    ],
)
def test_a_rating_is_neither_dropped_nor_invented(run, name, conductor, rating_a, broken):
    result, _ = run(f"powerflow {name}.dss")
    ratings = result.tables["currents"].set_index("conductor").rating_a
    assert ratings[conductor] == pytest.approx(rating_a, rel=1e-6, nan_ok=True)
    assert (f"current in {conductor}" in result.summary["violations"]) == broken


def test_the_feeders_own_shapes_are_followed(run):
    master = "loadshape_ignored.dss"
    assert "--series follows load shapes" in run(f"powerflow {master}")[1]
    voltages = run(f"powerflow {master} --series {master}")[0].tables["voltages"]
    assert voltages.time.nunique() == 24
    assert_voltages(voltages, solved(FOLDER / master))  # which the file leaves in yearly mode


def test_a_service_transformer_is_loaded_to_its_nameplate_and_no_more(run):
    result, said = run("qualify service_transformer.dss --aggregators at_lv.csv")
    (cap,) = result.tables["capacity"].itertuples()
    dss = exporting("service_transformer.dss", "lv", 0.48, cap.qualified_mw)
    assert amperes(dss, "transformer.t") == pytest.approx(75 / 12.47 / 3**0.5, rel=1e-3)
    assert max(dss.Circuit.AllBusMagPu()) < 1.05
    assert cap.limited_by.startswith("current in transformer.t")
    assert "not on the primary" not in said


def test_one_customers_overload_leaves_the_others_their_room(run):
    result, said = run("qualify overloaded_service.dss --aggregators at_a.csv")
    assert result.summary["qualified_mw"] == 1
    limit = result.tables["limits"].set_index("limit").loc["current in transformer.t.1"]
    loading = [
        amperes(exporting("overloaded_service.dss", "a", 12.47, mw), "transformer.t")
        / (75 / 12.47 / 3**0.5)
        for mw in (0, 1)
    ]
    assert [limit.idle, limit.worst] == pytest.approx(loading, abs=1e-4)
    assert limit.allowed == pytest.approx(loading[0] + 0.01, abs=1e-4)
    assert (limit.broken, limit.uses_tolerance, limit.binds) == (True, True, False)
    assert "already breaks 3 of its limits" in said
    assert "the caps use the tolerance" in said


def test_a_regulator_may_move(run):
    command = "qualify regulator_held.dss --aggregators at_b.csv"
    held, said = run(command)
    held_mw = held.summary["qualified_mw"]
    assert "--controls acting" in said
    acting, said = run(f"{command} --controls acting")
    assert (acting.summary["controls"], "--controls acting" in said) == ("acting", False)
    assert held_mw < acting.summary["qualified_mw"] == 3
    assert max(exporting("regulator_held.dss", "b", 12.47, 3).Circuit.AllBusMagPu()) < 1.05


def test_a_three_wire_system_is_judged_between_phases(run):
    master = "delta_false_undervoltage.dss"
    assert run(f"qualify {master} --aggregators at_c.csv")[0].summary["qualified_mw"] == 0.5
    dss = exporting(master, "c", 4.8, 0.5, "conn=delta")
    dss.Circuit.SetActiveBus("c")
    between = np.hypot(*np.reshape(dss.Bus.VLL(), (-1, 2)).T) / 4800
    assert min(dss.Circuit.AllBusMagPu()) < 0.95 < between.min() <= between.max() < 1.05
    result, said = run(f"powerflow {master}")
    assert (result.summary["within_limits"], "between phases" in said) == (True, True)


def test_a_dead_aggregator_gets_zero(run):
    result, said = run("qualify switching.dss --aggregators at_b.csv")
    (cap,) = result.tables["capacity"].itertuples()
    assert (cap.qualified_mw, cap.limited_by) == (0, "a site is not energized")
    assert "no source reaches these sites, so their MW do not qualify: x at b" in said


def test_imports_second_sites_and_unknown_columns(run):
    """A megawatt at `a` moves its voltage by 1 / 12.47^2 = 0.006 pu, of the 0.02 that are free."""
    command = "qualify service_transformer.dss --aggregators"
    (cap,) = run(f"{command} import.csv")[0].tables["capacity"].itertuples()
    assert (cap.qualified_mw, cap.qualified_import_mw) == (0, 1)

    result, said = run(f"{command} two_sites.csv")
    assert result.tables["capacity"].qualified_mw.tolist() == pytest.approx([1.05])
    assert result.tables["sites"].qualified_mw.tolist() == pytest.approx([1, 0.05])
    assert "only if each site keeps to its own cap" in said

    assert "not known, and not used: energy_mwh" in run(f"{command} extra_columns.csv")[1]


@pytest.mark.parametrize(
    ("case", "more"),
    [
        ("fifty-hertz-source", ""),
        ("voltage-base-left-out", ""),
        ("regulator-frozen", ""),
        # Its right value is that of voltage alone, at three times the transformer's nameplate.
        ("qualify-names-wrong-limit", "--waive nameplates"),
    ],
)
def test_a_case_gives_its_right_value(run, monkeypatch, case, more):
    expected = json.loads((FOLDER / case / "expected.json").read_text())
    monkeypatch.chdir(FOLDER / case)
    result, _ = run(" ".join([*expected["arguments"][:-2], more]))
    right = expected["right"]
    if limit := right.pop("limited_by", None):
        assert result.tables["capacity"].limited_by[0].startswith(limit)
    within = 5e-3 if "qualified_mw" in right else 1e-5
    assert {name: result.summary[name] for name in right} == pytest.approx(right, abs=within)
