"""`clear --design ac-opf` and `study ac-security`, as users run them."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from optimization import InputError
from optimization.ac import power_flow, solvers
from optimization.ac.subproblems import Job, Subproblems
from pipeline import clear, read_ac_case, read_case
from pipeline.pages.page import Page
from pipeline.project.layout import CODE_ROOT
from tests.optimization.ac.networks import branch, bus, gen, price, two_towns, write

pytestmark = pytest.mark.usefixtures("one_worker")

AC = ("--design", "ac-opf")


def results(folder):
    tables = {path.stem: pd.read_parquet(path) for path in folder.glob("*.parquet")}
    return json.loads((folder / "summary.json").read_text()), tables


def test_clear_writes_the_usual_files_and_removes_those_of_a_dc_result(flexmarket, tmp_path):
    """A unit that must make 50 MW at 40 $/MWh is paid 30, and so made whole by $500."""
    buses, gens, lines, costs = two_towns(r=0.01, rate=30)
    buses[1][4] = 5  # a shunt of 5 MW
    case = write(tmp_path / "a.m", buses, [*gens, gen(2, least=50)], lines, [*costs, price(40)])
    assert flexmarket("clear", case, "--out", tmp_path / "out")[0] == 0
    code, out, _ = flexmarket("clear", case, *AC, "--out", tmp_path / "out")
    summary, tables = results(tmp_path / "out")
    assert code == 0 and "a.m, ac-opf: optimal" in out
    assert set(tables) == {"prices", "dispatch", "flows", "voltages", "balance", "settlements"}
    assert not (tmp_path / "out/system.json").exists()
    assert summary["binding_lines"] == ["l1"]
    assert summary["loss_mw"] == pytest.approx(100 * 0.3**2 * 0.01, rel=1e-4)
    assert summary["lower_bound"] == pytest.approx(summary["objective"], abs=0.01)
    assert list(tables["prices"])[:3] == ["period", "bus", "lmp"]
    assert tables["prices"]["lmp"].tolist() == pytest.approx([10, 30], abs=1e-4)
    assert list(tables["dispatch"])[:4] == ["period", "unit", "on", "power_mw"]
    assert tables["dispatch"]["power_mw"].sum() == pytest.approx(105.09, abs=1e-3)
    paid = tables["settlements"].set_index("name")
    assert paid.loc["g3", "make_whole_usd"] == pytest.approx(500, abs=0.01)
    assert paid.loc["2", "total_usd"] == pytest.approx(-105 * 30 - 500, abs=0.01)
    assert paid["total_usd"].sum() == pytest.approx(0, abs=0.01)
    assert paid["cost_usd"].sum() == pytest.approx(summary["objective"])


@pytest.mark.parametrize("command", [("clear", *AC), ("study", "ac-security", "--case")])
def test_an_infeasible_case_exits_3_and_writes_nothing(flexmarket, tmp_path, command):
    lines = [branch(1, 2, rate=50)]
    case = write(tmp_path / "a.m", [bus(1, 3), bus(2, pd=100)], [gen(1)], lines, [price(1)])
    code, _, error = flexmarket(*command, case, "--out", tmp_path / "out")
    assert code == 3 and "the rating of lines l1" in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("clear", "rts-gmlc", *AC), "needs a MATPOWER .m file"),
        (("clear", "day.json", *AC), "needs a MATPOWER .m file"),
        (("clear", "absent.m", *AC), "absent.m"),
        (("clear", "case9", *AC, "--date", "2020-01-01"), "ac-opf takes no --date"),
        (("clear", "case9", *AC, "--day-ahead", "x"), "ac-opf takes no --day-ahead"),
        (("clear", "case9", *AC, "--scenarios", 2), "not for ac-opf"),
        (("clear", "case9Q", *AC), "row 1: in mpc.gencost, a cost of reactive power"),
        (("clear", "case4gs", *AC), "has no mpc.gencost"),
        (("study", "ac-security", "--load-scale", "nan"), "--load-scale is a positive"),
        (("study", "ac-security", "--ramp-share", 2), "--ramp-share is a share"),
        (("study", "ac-security", "--short-rating", 0.9), "a multiple from 1"),
        (("study", "ac-security", "--model", "sdp1"), "did you mean 'sdp'"),
        (("study", "ac-security", "--case", "pglib_opf_case588_sdet"), "has 588 buses"),
        (("study", "ac-security", "--outage", "l42"), "no line l42"),
    ],
)
def test_what_does_not_apply_exits_2(flexmarket, tmp_path, arguments, message):
    code, _, error = flexmarket(*arguments, "--out", tmp_path / "out")
    assert code == 2 and message in error


def test_a_dc_case_is_refused_in_python():
    with pytest.raises(InputError, match="needs a MATPOWER file"):
        clear(read_case("case9"), design="ac-opf")


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        (0, bus(2, qd="NaN"), "mpc.bus, row 2, column QD: nan is not a finite"),
        (0, bus(2, low=1.2), "mpc.bus, row 2, column VMIN: 1.2 is not from 0 to VMAX"),
        (0, bus(2, 3), "1, 2 are all reference buses"),
        (1, gen(2, q=(5, -5)), "mpc.gen, row 2, column QMIN: 5 and QMAX"),
        (1, gen(2, 0, -10, q=(-3, 0)), "fixed power factor"),
        (1, [*gen(2), 0, 100], "capability curve"),
        (2, branch(1, 2, x=0), "no impedance"),
        (2, branch(2, 2), "is also its other end"),
        (2, branch(1, 2, rate=-1), "column RATE_A: -1"),
        (2, branch(1, 2, tap=-1), "column TAP: -1"),
        (2, branch(1, 2, angle=(5, 2)), "leave no angle"),
    ],
)
def test_the_reader_names_what_it_cannot_honour(tmp_path, table, row, message):
    tables = two_towns()
    tables[table][-1] = row
    with pytest.raises(InputError, match=message):
        read_ac_case(write(tmp_path / "a.m", *tables))


def test_the_reader_refuses_dc_lines_and_buses_without_voltage_limits(tmp_path):
    link = "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 9 0 0 0 0 0 0];"
    with pytest.raises(InputError, match="dcline, row 1: a DC line is not modelled"):
        read_ac_case(write(tmp_path / "a.m", *two_towns(), link))
    buses, *rest = two_towns()
    with pytest.raises(InputError, match="bus has only 11 columns"):
        read_ac_case(write(tmp_path / "a.m", [row[:11] for row in buses], *rest))


def test_a_power_flow_needs_no_costs(tmp_path):
    case = read_ac_case(write(tmp_path / "a.m", *two_towns()[:3], None), costs=False)
    assert np.angle(power_flow(case).voltage_pu) == pytest.approx([0, -np.arcsin(0.1)])


@pytest.mark.parametrize("command", [("clear", "case9", *AC), ("study", "ac-security")])
def test_without_the_extra_one_message_says_what_to_install(
    flexmarket, monkeypatch, tmp_path, command
):
    monkeypatch.setattr(solvers, "find_spec", lambda name: None)
    code, _, error = flexmarket(*command, "--out", tmp_path / "out")
    assert code == 2 and error.count("\n") == 1 and 'pip install ".[ac]"' in error


def test_help_and_the_power_flow_need_no_solver(flexmarket, monkeypatch):
    """Nor does any import, as the solvers come only through `solver_package`."""
    monkeypatch.setattr(solvers, "find_spec", lambda name: None)
    code, out, _ = flexmarket("study", "ac-security", "--help")
    assert code == 0 and "--load-scale" in out
    assert power_flow(read_ac_case("case9")).power_mw[1] == 163
    statement = re.compile(r"^\s*(import|from) (casadi|clarabel|cvxpy)", re.M)
    files = [
        file for top in ("optimization", "pipeline") for file in (CODE_ROOT / top).rglob("*.py")
    ]
    assert files and not [file for file in files if statement.search(file.read_text("utf-8"))]


@pytest.mark.slow
def test_the_study_on_the_14_bus_case(flexmarket, tmp_path):
    """At least 200 MW must leave bus 1, and without l1 only a line of 128 MVA is left there."""
    arguments = "--case", "pglib_opf_case14_ieee", "--out", tmp_path
    arguments += tuple(f"--outage=l{row}" for row in (1, 2, 3, 10, 14))
    code, out, _ = flexmarket("study", "ac-security", *arguments)
    summary, tables = results(tmp_path)
    models, outages = summary["models"], tables["contingencies"]
    assert code == 0 and "sdp0: $" in out
    assert (summary["contingencies"], round(summary["ac_opf_usd"], 1)) == (5, 2178.1)
    assert list(models) == ["lp", "sdp", "sdp0", "ac"] and len(outages) == 20
    assert models["lp"]["falsely_secure"] > 0
    for name, of in models.items():
        assert "l1" in of["lines"]["abandoned"] and "l14" not in of["lines"]["abandoned"]
        assert of["falsely_abandoned"] == 0
        assert name == "lp" or of["falsely_secure"] == 0
        assert of["base_case"] == ("feasible" if name in ("sdp0", "ac") else "infeasible")
    assert (outages["bound_mw"] <= outages["violation_mw"] + 1e-6).all()
    assert ((outages["findings"] == "") == (outages["ac_check"] == "feasible")).all()

    flows, made = summary["power_flows"], tables["dispatch"].groupby("model")["power_mw"].sum()
    assert made["lp"] == pytest.approx(259)
    assert flows["lp"]["slack_mw"] == pytest.approx(flows["lp"]["loss_mw"])
    assert made["ac"] == pytest.approx(259 + flows["ac"]["loss_mw"], abs=0.1)
    page = (tmp_path / "index.html").read_text()
    assert page.count("<img") == 3
    assert all(
        text in page
        for text in (
            "13,253.3",
            "FALSELY SECURE",
            "1% of its capacity",
            "20 lines may carry 1.25 times",
        )
    )


@pytest.mark.parametrize(
    ("short", "options", "sent"),
    [
        (50, (), 62.5 + 15),
        (55, (), 55 + 15),
        (55, ("--short-rating", 1.4, "--ramp-share", 0.005), 70 + 7.5),
        (0, ("--load-scale", 0.5), 50),
    ],
)
def test_the_assumed_ratings_ramps_and_load(
    flexmarket, monkeypatch, tmp_path, short, options, sent
):
    monkeypatch.setattr("pipeline.studies.ac_security.security_page", lambda *_: Page("unread"))
    buses, gens, lines, costs = two_towns(rate=50, short=short)
    case = write(tmp_path / "a.m", buses, gens, lines * 2, costs)
    arguments = "--case", case, "--model", "lp", "--outage", "l2", "--out", tmp_path
    assert flexmarket("study", "ac-security", *arguments, *options)[0] == 0
    assert results(tmp_path)[1]["dispatch"]["power_mw"][0] == pytest.approx(sent)


def test_a_model_that_fails_is_shown_beside_the_others(flexmarket, tmp_path):
    """At 1.1 pu, 5.5 degrees carry 116 MW; the DC network, at 1 pu, carries only 96."""
    lines = [branch(1, 2, angle=(-5.5, 5.5))]
    case = write(tmp_path / "a.m", [bus(1, 3), bus(2, pd=100)], [gen(1)], lines, [price(1)])
    arguments = "study", "ac-security", "--case", case, "--out", tmp_path, "--model", "lp"
    assert flexmarket(*arguments)[0] == 3
    code, _, error = flexmarket(*arguments, "--model", "sdp0")
    assert code == 0 and list(results(tmp_path)[0]["models"]) == ["sdp0"]
    assert "lp has no dispatch" in error
    assert "lp has no dispatch" in (tmp_path / "index.html").read_text()


def test_a_worker_gives_the_same_cut_whatever_it_solved_before():
    case = read_ac_case("case9")
    used, job = Subproblems(case, np.full(3, 5.0)), Job(1, np.array([50.0, 100, 60]), "cut")
    used(Job(2, np.array([200.0, 200, 200]), "verdict"))
    one, other = used(job), pickle.loads(pickle.dumps(used))(job)
    assert (one.limit_mw, *one.by_unit) == (other.limit_mw, *other.by_unit)
