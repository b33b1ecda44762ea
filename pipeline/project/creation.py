"""Making a DVC project from the shipped template."""

import os
import shutil
from pathlib import Path
from typing import Any, Literal

from ruamel.yaml import YAML

from optimization.errors import InputError
from pipeline.project.layout import (
    FEEDERS_README,
    LAUNCHER_FILES,
    LOCK,
    PARAMS,
    RELEASE,
    STAGES,
    TEMPLATE,
)
from pipeline.project.release import installed_release
from pipeline.project.stage_list import body_of, template_stages, yaml_text
from pipeline.project.stage_params import ONE_DAY_KEYS, YEAR_KEYS
from pipeline.project.workspace import prepare_workspace, start_git
from pipeline.replacing import output_folder, writing_to
from pipeline.storage import write_json

Preset = Literal["quick", "standard", "full", "paper"]

_COPIED = (
    *(".dvcignore", ".dvc/.gitignore", ".dvc/config", *LAUNCHER_FILES),
    *("data/.gitattributes", "data/.gitignore", "data/systems/README.md", FEEDERS_README),
)
_TAKEN = (STAGES, LOCK, PARAMS, ".dvc", ".dvcignore", ".flexmarket", "data")

PRESETS: dict[Preset, dict[str, Any]] = {
    "quick": {
        "system.days": ["2020-07-10"],
        "closed_loop.first_days": 45,
        "closed_loop.day_ahead_gap": 0.02,
        "simulate_policy.blocks": 1,
        "train_policy.rounds": 0,
        "validate_policy.blocks": 1,
        "validate_policy.parts": False,
        "validate_policy.frontier": [],
        "day_ahead.gap": 0.01,
        "clear_ramp.gap": 0.01,
        "fmm.shard_scenarios": 15,
        "simulate_ramp.scenarios": 30,
        "train_response.trees": 30,
        "draw_deployments.scenarios": 3,
        "replay_ramp.scenarios": 3,
        "simulate_feeder.states": 200,
        "train_capacity.trees": 40,
        "validate_capacity.days": 1,
        "validate_capacity.sampled_hours": 1,
    },
    "standard": {},
    "full": {
        "simulate_policy.blocks": 8,
        "simulate_policy.block_days": 3,
        "train_policy.blocks": 8,
        "validate_policy.blocks": None,
        "validate_policy.block_days": 23,
        "validate_policy.parts": False,
        "validate_policy.frontier": [],
        "validate_capacity.days": None,
    },
    "paper": {
        "system.days": ["2020-07-10"],
        "simulate_ramp.scenarios": 5000,
        "replay_ramp.scenarios": 500,
        "feeder.series": None,
        "feeder.aggregators": "aggregators.csv",
        "feeder.load_sigma": 0.025,
        "feeder.pv_sigma": 0.025,
        "simulate_feeder.spread": 0.05,
        "simulate_feeder.states_per_hour": 1000,
        "train_capacity.linear_leaves": True,
        "train_capacity.test_share": 0.2,
        "train_capacity.risk_covers_forecast_error": True,
        "train_capacity.calibration_states_per_hour": 40,
        "replay_feeder.events": 100,
    },
}


def create_project(folder: Path, preset: Preset) -> None:
    """Write a project. Nothing in it that is committed names a path of this machine."""
    with output_folder(folder) as scratch, writing_to(folder):
        # DVC deletes a stage's outputs before it runs, whoever wrote them.
        taken = (*_TAKEN, *_outputs(stages := template_stages()))
        if clashes := [name for name in dict.fromkeys(taken) if os.path.lexists(folder / name)]:
            raise InputError(f"{folder}: already holds {', '.join(clashes)}; choose another folder")
        shutil.copytree(TEMPLATE / "data" / "example", scratch / "data" / "example")
        for name in _COPIED:
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(TEMPLATE / name, scratch / name)
        shutil.copyfile(TEMPLATE / PARAMS, scratch / PARAMS)
        change_params(scratch / PARAMS, PRESETS[preset])
        (scratch / STAGES).write_text(yaml_text(stages), encoding="utf-8")
        write_json(installed_release(), scratch / RELEASE)
    start_git(folder)
    prepare_workspace(folder)


def _outputs(document: Any) -> list[str]:
    """Those that lie outside `data`."""
    outputs = (out for stage in document["stages"].values() for out in body_of(stage)["outs"])
    named = (out.removesuffix("/${key}") for out in outputs if isinstance(out, str))
    return [out for out in named if not out.startswith("data/")]


def change_params(path: Path, changes: dict[str, Any]) -> None:
    """Set some `section.key`s in a new project's params file, keeping its comments.

    With `feeder.series` set to None, the year's keys give way to those of the one-day protocol.
    """
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(sequence=4, offset=2)
    # Left to itself, the writer spells null as nothing.
    yaml.representer.add_representer(
        type(None), lambda writer, _: writer.represent_scalar("tag:yaml.org,2002:null", "null")
    )
    document = yaml.load(path)
    if changes.get("feeder.series", "") is None:
        for section, key in (dotted.split(".") for dotted in YEAR_KEYS):
            document[section].pop(key)
        del document["validate_capacity"]
    for dotted, value in changes.items():
        section, key = dotted.split(".")
        if isinstance(value, list):
            document[section][key][:] = value
        elif key not in document[section] and dotted in ONE_DAY_KEYS:
            document[section].fa.set_block_style()
            document[section].insert(max(len(document[section]) - 1, 0), key, value)
            document[section].yaml_add_eol_comment(ONE_DAY_KEYS[dotted], key, column=0)
        else:
            document[section][key] = value
    yaml.dump(document, path)
