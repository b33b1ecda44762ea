"""dvc.yaml must name all the code and params that a stage uses, or edits leave stale results."""

from pathlib import Path

import grimp
import pytest
from ruamel.yaml import YAML

from pipeline.inputs.params_file import read_params, tracked_by
from pipeline.project import CODE_ROOT

STAGES = {
    name: stage.get("do", stage)
    for name, stage in YAML(typ="safe").load(CODE_ROOT / "dvc.yaml")["stages"].items()
}
# These hold names, types, checks and the way out, but nothing that could change a result.
INERT = {
    *("optimization.arrays", "optimization.errors"),
    *("pipeline.interrupts", "pipeline.params", "pipeline.paths"),
}


@pytest.fixture(scope="module")
def imports():
    return grimp.build_graph("pipeline", "training", "features", "optimization", cache_dir=None)


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_depends_on_all_the_code_that_it_imports(imports, name):
    module = f"pipeline.stages.{name}"
    listed = [Path(dep.removeprefix("${code}/")).with_suffix("") for dep in STAGES[name]["deps"]]
    used = {module, *imports.find_upstream_modules(module)} - INERT - {"pipeline.stages"}
    missing = [
        each for each in used if not any(Path(*each.split(".")).is_relative_to(at) for at in listed)
    ]
    assert missing == []


def test_a_stage_cannot_read_params_that_it_does_not_list():
    """So the end-to-end run fails on any section that dvc.yaml leaves out."""
    whole = read_params(CODE_ROOT / "params.yaml")
    seen = tracked_by(whole, "clear_ramp", CODE_ROOT / "dvc.yaml")
    assert (seen.fmm, seen.days) == (whole.fmm, whole.days)
    assert not hasattr(seen, "replay_ramp")
