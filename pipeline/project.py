"""Making a DVC project from the shipped template."""

import compileall
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, Literal

from ruamel.yaml import YAML

from optimization.errors import InputError
from pipeline.storage import output_folder

Preset = Literal["quick", "standard", "paper"]

CODE_ROOT = Path(__file__).resolve().parents[1]
_PACKAGED = Path(__file__).resolve().parent / "template"
TEMPLATE = _PACKAGED if _PACKAGED.is_dir() else CODE_ROOT
"""The template is the repository itself; a wheel carries a copy of its files."""

EXAMPLE_FEEDER = TEMPLATE / "data" / "example" / "feeder"

_COPIED = (
    ".dvcignore",
    ".dvc/.gitignore",
    ".dvc/config",
    "data/.gitignore",
    "data/systems/README.md",
)

PRESETS: dict[Preset, dict[str, Any]] = {
    "quick": {
        "system.days": ["2020-07-10"],
        "day_ahead.gap": 0.01,
        "clear_ramp.gap": 0.01,
        "fmm.shard_scenarios": 15,
        "simulate_ramp.scenarios": 30,
        "train_response.trees": 30,
        "draw_deployments.scenarios": 3,
        "replay_ramp.scenarios": 3,
        "simulate_feeder.states_per_hour": 20,
        "train_capacity.trees": 60,
        "train_capacity.calibration_states_per_hour": 6,
        "replay_feeder.events": 5,
    },
    "standard": {},
    "paper": {
        "system.days": ["2020-07-10"],
        "simulate_ramp.scenarios": 5000,
        "replay_ramp.scenarios": 500,
        "simulate_feeder.states_per_hour": 1000,
        "replay_feeder.events": 100,
    },
}


def create_project(folder: Path, preset: Preset) -> None:
    """Write a project whose stages run this interpreter and depend on this installed code."""
    taken = ("dvc.yaml", "params.yaml", ".dvc", ".dvcignore", "data")
    if clashes := [name for name in taken if (folder / name).exists()]:
        raise InputError(f"{folder}: already holds {', '.join(clashes)}; choose another folder")
    with output_folder(folder) as scratch:
        shutil.copytree(TEMPLATE / "data" / "example", scratch / "data" / "example")
        for name in _COPIED:
            (scratch / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(TEMPLATE / name, scratch / name)
        _rewrite("params.yaml", scratch, PRESETS[preset])
        launch = {"vars.0.python": json.dumps(sys.executable), "vars.0.code": CODE_ROOT.as_posix()}
        _rewrite("dvc.yaml", scratch, launch)
    if not _start_git(folder):
        with (folder / ".dvc" / "config").open("a", encoding="utf-8") as config:
            config.write("    no_scm = true\n")


def settle_bytecode() -> None:
    """Compile all the code now, unless it is this project's own.

    Elsewhere DVC does not ignore `__pycache__`, and a module's first use would rerun stages.
    """
    if not CODE_ROOT.samefile(".") and os.access(CODE_ROOT, os.W_OK):
        for package in ("pipeline", "training", "features", "optimization"):
            compileall.compile_dir(CODE_ROOT / package, quiet=2)


def _rewrite(name: str, folder: Path, changes: dict[str, Any]) -> None:
    """Copy a YAML file from the template with some values changed, keeping its comments."""
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(sequence=4, offset=2)
    # Left to itself, the writer spells null as nothing.
    yaml.representer.add_representer(
        type(None), lambda writer, _: writer.represent_scalar("tag:yaml.org,2002:null", "null")
    )
    document = yaml.load(TEMPLATE / name)
    for dotted, value in changes.items():
        *parents, key = (int(part) if part.isdigit() else part for part in dotted.split("."))
        node = document
        for parent in parents:
            node = node[parent]
        if isinstance(value, list):
            node[key][:] = value
        else:
            node[key] = value
    yaml.dump(document, folder / name)


def _start_git(folder: Path) -> bool:
    """Make the folder a git repository, which DVC needs to compare runs; False without git."""
    if shutil.which("git") is None:
        return False
    return subprocess.run(["git", "init", "--quiet"], cwd=folder, check=False).returncode == 0
