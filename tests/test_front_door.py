"""`import flexmarket`: every public name, whatever the user's own files are called."""

import importlib
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexmarket as fm
from pipeline.project.layout import CODE_ROOT, EXAMPLE_FEEDER
from tests.interface import PUBLIC
from tests.processes import finish, start_python

PACKAGES = ("pipeline", "training", "features", "optimization")
STORED = CODE_ROOT / "tests/released/format-1"


def python(folder, *arguments, **variables):
    return finish(start_python(arguments, folder, {"PYTHONPATH": str(CODE_ROOT)} | variables))


@pytest.fixture
def crowded(tmp_path):
    """A folder in which a file has each package's name. Running any of them is a failure."""
    for name in PACKAGES:
        (tmp_path / f"{name}.py").write_text(f"raise SystemExit('ran {name}.py')")
    return tmp_path


def test_it_offers_the_very_objects_of_the_packages():
    packages = map(importlib.import_module, PUBLIC)
    offered = [(name, getattr(each, name)) for each in packages for name in each.__all__]
    assert sorted(name for name, _ in offered) == fm.__all__
    assert all(getattr(fm, name) is member for name, member in offered)
    assert {"read_case", "clear", "simulate", "qualify", "predict"} <= set(dir(fm))
    assert not hasattr(fm, "no_such_name")


def test_importing_it_imports_no_library(tmp_path):
    """That is what keeps it quick."""
    code = "import sys, flexmarket; print(*{'numpy', 'pandas', 'pipeline'} & set(sys.modules))"
    assert python(tmp_path, "-c", code) == (0, "\n")


def test_a_script_gets_our_packages_and_hears_which_files_they_hide(crowded):
    code, output = python(crowded, "-c", "import flexmarket as fm; print(fm.read_case('case9'))")
    assert (code, "<Case buses: 9" in output) == (0, True), output
    assert all(str(crowded / f"{name}.py") in output for name in PACKAGES)


@pytest.mark.slow
def test_a_script_may_itself_be_named_pipeline(tmp_path):
    (tmp_path / "pipeline.py").write_text("import flexmarket; print(flexmarket.clear.__name__)")
    assert python(tmp_path, "pipeline.py") == (0, "clear\n")


@pytest.mark.parametrize("name", ["features.py", "features/__init__.py"])
def test_a_file_that_is_imported_already_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    code, output = python(tmp_path, "-c", "import features, flexmarket")
    assert (code, f"ImportError: {tmp_path / name} is in the way" in output) == (1, True), output


@pytest.mark.slow
def test_a_command_ignores_them_in_silence(crowded):
    command = "-m", "flexmarket", "clear", "case9"
    code, output = python(crowded, *command, PYTHONPATH=f"{crowded}:{CODE_ROOT}")
    assert (code, "Warning" in output) == (0, False), output


def test_the_first_releases_command_ignores_what_it_can(crowded):
    (crowded / "pipeline.py").unlink()
    assert python(crowded, "-m", "pipeline", "--help")[0] == 0


@pytest.mark.slow
def test_workers_ignore_them(crowded):
    """As from a notebook, where a worker has no main script to import."""
    code = "import flexmarket, pipeline.execution as e; print(*e.run_jobs(abs, [-1, -2], ''))"
    code, output = python(crowded, "-W", "ignore", "-c", code, FLEXMARKET_WORKERS="2")
    assert (code, "1 2" in output) == (0, True), output


@pytest.fixture(scope="module")
def fmm(small_system):
    return fm.clear(small_system, design="fmm")


def test_results_have_short_reprs(fmm, history, small_system):
    feeder = fm.read_feeder(EXAMPLE_FEEDER / "master.dss")
    offers = fm.read_aggregators(EXAMPLE_FEEDER / "aggregators.csv")
    flow, case = fm.PowerFlow(feeder, offers.sites), fmm.result.case
    paths = fm.ForecastErrors().draw(case, np.random.default_rng(0).spawn(3))
    residual = fm.clear(small_system, design="residual", scenarios=2)
    ac, corrective = (fm.clear("case9", design=name) for name in ("ac-opf", "corrective"))
    secure = fm.clear("case9", design="n-1-base")
    things = [
        *(fmm, fmm.result, case, case.system, fmm.result.final, history, paths),
        *(residual, residual.stochastic, fm.reduce_scenarios(paths, 2)),
        *(ac, ac.result, ac.result.case, ac.result.point, corrective, corrective.security),
        *(secure, secure.security, fm.Model.load(STORED / "capacity")),
        *(feeder, flow.solve(), fm.qualify(flow, offers.capacity_mw)),
    ]
    assert [text for text in map(repr, things) if len(text) > 160 or "\n" in text] == []
    assert f"optimal, ${fmm.summary['objective']:,.2f}" in repr(fmm)
    assert repr(case.system) == "<System buses: 3, lines: 3, units: 4, " + (
        "renewables: 2, batteries: 1, links: 1>"
    )


def test_a_saved_result_comes_back(fmm, tmp_path):
    fmm.save(tmp_path)
    (tmp_path / "mine.parquet").write_text("not part of it")
    loaded = pickle.loads(pickle.dumps(fm.load_result(tmp_path)))
    for ours, back in ((fmm, loaded), (fmm.day_ahead, loaded.day_ahead)):
        assert ours.summary.items() <= back.summary.items()
        assert set(back.tables) - {"initial"} == set(ours.tables)
        for name, table in ours.tables.items():
            pd.testing.assert_frame_equal(back.tables[name], table)
    with pytest.raises(fm.InputError, match="no table 'mine'; choose: awards"):
        loaded.table("mine")
    with pytest.raises(fm.InputError, match="holds no result"):
        fm.load_result(tmp_path / "elsewhere")


def test_a_notebook_shows_the_summary_as_text(fmm, tmp_path):
    fmm.save(folder := tmp_path / "<b>")
    for page in (fmm._repr_html_(), fm.load_result(folder)._repr_html_()):
        assert ("<td>optimal</td>" in page, "<b>" in page, len(page) < 3000) == (True, False, True)


def test_the_first_releases_results_come_back(released_project):
    fmm = fm.load_result(released_project / "results/fmm")
    assert (len(fmm.tables["prices"]), len(fmm.day_ahead.tables["prices"])) == (3 * 96, 3 * 24)
    assert len(fm.load_result(released_project / "results/feeder").table("capacity")) == 2
    assert "dispatch" in fm.load_result(released_project / "data/day_ahead/2021-03-15").tables


@pytest.mark.parametrize("package", ["flexmarket", *PACKAGES])
def test_type_checkers_are_told_to_read_it(package):
    assert Path(importlib.import_module(package).__file__).with_name("py.typed").is_file()
