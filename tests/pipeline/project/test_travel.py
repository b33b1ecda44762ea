"""A project goes from one user to another: other folders, other environments, and no rerun."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.pipeline.installed import copy_source, install
from tests.pipeline.projects import edit, make_small, run, stages_run

pytestmark = [pytest.mark.slow, pytest.mark.exhaustive]

BARE = {"PATH": "/usr/bin:/bin"}


@pytest.fixture(scope="module")
def top(tmp_path_factory):
    return tmp_path_factory.mktemp("travel")


@pytest.fixture(scope="module")
def author(top):
    """An environment with flexmarket from a git URL, at a path that a shell must take care with."""
    copy_source(source := top / "source")
    for command in (["init"], ["add", "--all"], ["commit", "--message", "The source"]):
        run(None, source, "git", *command)
    install(environment := top / "josé's env", f"git+{source.as_uri()}")
    shutil.rmtree(source)
    return environment


@pytest.fixture(scope="module")
def colleague(top):
    (top / "elsewhere").mkdir()
    install(environment := top / "elsewhere" / "env")
    return environment


@pytest.fixture(scope="module")
def pushed(top, author, small_system):
    """It has run with no environment activated, among files that have our packages' names."""
    project = top / "mine" / "study"
    run(author, top, "flexmarket", "init", project, "--preset", "quick")
    make_small(project, small_system)
    edit(project / "params.yaml", "scenarios: 62", "scenarios: 12")
    for name in ("flexmarket", "pipeline", "training", "features", "optimization", "numpy"):
        (project / f"{name}.py").write_text(f"raise SystemExit('ran {name}.py')")
    ran = run(None, project, author / "bin/dvc", "repro", FLEXMARKET_WORKERS="2", **BARE)
    assert len(stages_run(ran)) == 20
    for command in (
        ["dvc", "remote", "add", "--local", "--default", "shared", top / "remote"],
        ["dvc", "push"],
        ["git", "add", "--all"],
        ["git", "commit", "--message", "A first run"],
    ):
        run(author, project, *command)
    return project


@pytest.fixture
def clone(top, pushed, colleague, tmp_path):
    """With the line ends that git gives on Windows."""
    run(None, tmp_path, "git", "clone", "--config", "core.autocrlf=true", pushed, "theirs")
    project = tmp_path / "theirs"
    run(colleague, project, "dvc", "remote", "add", "--local", "-d", "shared", top / "remote")
    run(colleague, project, "dvc", "pull")
    return project


def test_nothing_that_is_committed_names_a_path_of_this_machine(top, pushed):
    names = run(None, pushed, "git", "ls-files").splitlines()
    assert {"dvc.yaml", "dvc.lock", ".flexmarket/release.json"} <= set(names)
    for name in names:
        text = (pushed / name).read_text()
        assert not [path for path in (str(top), sys.prefix, "site-packages") if path in text], name


def test_a_clone_pulls_and_has_nothing_to_run(pushed, colleague, clone):
    assert stages_run(run(colleague, clone, "dvc", "repro")) == set()
    assert "needs no upgrade" in run(colleague, clone, "flexmarket", "upgrade", "--check")
    for name in ("reports/index.html", "models/response/trees.json"):
        assert (clone / name).read_bytes() == (pushed / name).read_bytes()


def test_a_clone_freezes_stages_and_runs_experiments(colleague, clone):
    def dvc(*arguments):
        return run(None, clone, colleague / "bin/dvc", *arguments, **BARE)

    stages = dvc("stage", "list", "--name-only").split()
    assert len(stages) == 20
    dvc("freeze", *(name for name in stages if name not in ("check", "replay_feeder")))
    assert "needs no upgrade" in run(colleague, clone, "flexmarket", "upgrade", "--check")
    edit(clone / "params.yaml", "seed: 2020", "seed: 1")
    assert stages_run(dvc("repro")) == {"check", "replay_feeder"}
    for command in (["add", "--all"], ["commit", "--message", "Frozen"]):
        run(None, clone, "git", *command)

    dvc("exp", "run", "--temp", "--name", "apart", "-S", "replay_feeder.events=2")
    dvc("exp", "run", "--queue", "--name", "queued", "-S", "replay_feeder.events=3")
    run(colleague, clone, "dvc", "exp", "run", "--run-all")  # DVC's queue needs itself on the path
    for name, events in (("apart", 2), ("queued", 3)):
        dvc("exp", "apply", name)
        assert (
            pd.read_parquet(clone / "data/feeder_replay/events.parquet")["event"].nunique()
            == events
        )


def test_other_code_is_refused_until_the_upgrade_and_reruns_only_its_stages(colleague, clone):
    (site,) = colleague.glob("lib/*/site-packages")
    unused, used = site / "optimization/markets/markups.py", site / "pipeline/report/metrics.py"
    originals = {path: path.read_bytes() for path in (unused, used)}
    try:
        edit(unused, "\n", "\n# edited\n")
        run(colleague, clone, "flexmarket", "upgrade", "--check")
        edit(used, "\n", "\n# edited\n")
        refusal = run(colleague, clone, "dvc", "repro", "--force", "check", code=255)
        assert "run `flexmarket upgrade`" in refusal
        assert "code differs: report\n" in run(colleague, clone, "flexmarket", "upgrade")
        assert stages_run(run(colleague, clone, "dvc", "repro")) == {"check", "report"}
    finally:
        for path, content in originals.items():
            path.write_bytes(content)
    refusal = run(colleague, clone, "dvc", "repro", "--force", "--single-item", "report", code=255)
    assert "run `flexmarket upgrade`" in refusal


def test_the_launcher_falls_back_on_the_python_that_made_the_project(author, pushed, tmp_path):
    """As on a system with no /proc to tell which Python runs DVC."""
    project = shutil.copytree(pushed, tmp_path / "copy")
    launcher = project / ".flexmarket/python"
    launcher.write_text(launcher.read_text().replace("/proc/", "/no-proc/"))
    script = "sh .flexmarket/python -c 'import sys; print(sys.prefix)'"
    assert Path(run(None, project, "sh", "-c", script, **BARE).strip()) == author
    (project / ".dvc/tmp/flexmarket-python").unlink()
    assert "activate the environment" in run(None, project, "sh", "-c", script, code=2, **BARE)


def test_the_installed_package_is_typed_and_knows_its_version(author, pushed):
    (site,) = author.glob("lib/*/site-packages")
    assert (site / "flexmarket/py.typed").exists() and (site / "flexmarket/__init__.pyi").exists()
    version = run(
        author, pushed.parent, "python", "-c", "import flexmarket as f; print(f.__version__)"
    )
    assert (
        version.strip() == json.loads((pushed / ".flexmarket/release.json").read_text())["version"]
    )
