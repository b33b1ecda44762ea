"""Bringing a project up to the installed release: what `flexmarket upgrade` does."""

import datetime as dt
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from packaging.version import InvalidVersion, Version

from optimization.errors import InputError
from pipeline import paths
from pipeline.inputs.params_file import read_yaml
from pipeline.inputs.text import read_text
from pipeline.params import CLOSED_LOOP_STAGES
from pipeline.project import layout
from pipeline.project.layout import LOCK, RELEASE, STAGES
from pipeline.project.release import installed_release, recorded_release
from pipeline.project.rewiring import leave_out, rewire_stages
from pipeline.project.stage_code import source_dependencies, stage_files
from pipeline.project.stage_list import (
    our_modules,
    read_stages,
    template_stages,
    variables_of,
    yaml_text,
)
from pipeline.project.stage_params import YEAR_STAGES
from pipeline.project.version_0_1 import is_absolute, rewire_lock
from pipeline.project.workspace import SCRATCH
from pipeline.replacing import output_folder, writing_to
from pipeline.storage import json_text

_FIRST_STAGES = (
    *("day_ahead", "simulate_ramp", "train_response", "draw_deployments", "predict_response"),
    *("clear_ramp", "replay_ramp", "simulate_feeder", "train_capacity", "predict_capacity"),
    *("clear_der", "replay_feeder", "report"),
)
_FIRST_COMMENTS = ("# The interpreter that has", "# Update both if", "# none: retraining")


@dataclass
class Upgrade:
    """What an upgrade would do to a project. Its `files` hold no params, results or models.

    `stale` are the stages whose code differs from that of their results, and `notes` what is left
    for the user to mend.
    """

    project: Path
    files: dict[str, str] = field(default_factory=dict)
    changes: list[str] = field(default_factory=list)
    stale: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def apply(self) -> Path | None:
        """Write all the files at once. Returns the folder with copies of the earlier ones."""
        replaced = [name for name in self.files if (self.project / name).is_file()]
        copies = self.project / SCRATCH / f"before-upgrade-{dt.datetime.now():%Y%m%d-%H%M%S-%f}"
        with output_folder(self.project) as scratch, writing_to(self.project):
            for name, text in self.files.items():
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                (scratch / name).write_bytes(text.encode())
            for name in replaced:
                (copies / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(self.project / name, copies / name)
                shutil.copymode(self.project / name, scratch / name)
        return copies if replaced else None

    def add(self, name: str, text: str, changes: list[str]) -> None:
        """Plan to write a file, if there are any `changes` to it."""
        if changes:
            self.files[name] = text
            self.changes += [f"{name}: {change}" for change in changes]


def plan_upgrade(start: Path) -> Upgrade:
    """Compare the project at or above `start` with this release. Nothing is written."""
    project = layout.find_project(start) if start.is_dir() else None
    if project is None:
        raise InputError(
            f"{start}: is not within a flexmarket project, whose {STAGES} runs its stages; "
            "`flexmarket init` makes one"
        )
    upgrade, document = Upgrade(project), read_stages(project)
    if layout.holds_source(project):
        if not project.samefile(layout.CODE_ROOT):
            raise InputError(
                f"{project}: holds flexmarket's source, which is not the code that is running; "
                "run `python -m flexmarket upgrade` there"
            )
        template, known = template_stages(source_dependencies()), list(stage_files())
    else:
        template, known = template_stages(), _renew_release(upgrade)
    present, params = our_modules(document["stages"]), _params_of(project)
    # Until an added stage has run, `dvc checkout` and `dvc pull` fail on its outputs.
    if not present & CLOSED_LOOP_STAGES:
        known = [name for name in known if name not in CLOSED_LOOP_STAGES]
        if not ("day_ahead" in present and params.get("closed_loop") is not None):
            leave_out(template, CLOSED_LOOP_STAGES)
    known = [name for name in known if name not in YEAR_STAGES - present]
    leave_out(template, YEAR_STAGES - present - _year_stages(params, present))
    variables, before = variables_of(document), yaml_text(document)
    changes = rewire_stages(document, template, known)
    upgrade.add(STAGES, after := yaml_text(document), changes)
    if "learn_feeder" in our_modules(document["stages"]):
        _add_feeders_folder(upgrade)
    if (project / LOCK).is_file() and (project / LOCK).stat().st_size:
        lock = read_stages(project, LOCK)
        changes = rewire_lock(lock, document["stages"], variables)
        upgrade.add(LOCK, yaml_text(lock, as_dvc=True) if changes else "", changes)
    upgrade.notes += [*_machine_paths(document), *_lost_comments(before, after)]
    return upgrade


def _renew_release(upgrade: Upgrade) -> list[str]:
    """Plan the files of `.flexmarket`. Returns the stages that the project's release had."""
    project, installed = upgrade.project, installed_release()
    recorded = recorded_release(project)
    if recorded and _is_later(str(recorded["version"]), installed["version"]):
        raise InputError(
            f"{project / RELEASE}: the project is set up for flexmarket {recorded['version']}, "
            f"which is later than the installed {installed['version']}; install that release"
        )
    for name in layout.LAUNCHER_FILES:
        text = (layout.TEMPLATE / name).read_text(encoding="utf-8")
        if not (project / name).is_file():
            upgrade.add(name, text, ["added"])
        elif (project / name).read_bytes() != text.encode():
            upgrade.add(name, text, ["renewed"])
    if recorded != installed:
        earlier = recorded["stages"] if recorded else {}
        upgrade.stale = [e for e, code in installed["stages"].items() if earlier.get(e) != code]
        upgrade.add(RELEASE, json_text(installed), [f"now of flexmarket {installed['version']}"])
    return list(recorded["stages"] if recorded else _FIRST_STAGES)


def _params_of(project: Path) -> Mapping[str, Any]:
    """Params that cannot be read ask for nothing. They are the stage `check`'s to report."""
    try:
        params = read_yaml(project / layout.PARAMS)
    except InputError:
        return {}
    return params if isinstance(params, Mapping) else {}


def _year_stages(params: Mapping[str, Any], present: set[str]) -> frozenset[str]:
    """Those of the `YEAR_STAGES` that the params ask for, in a project that has these stages."""
    feeder = params.get("feeder")
    has_series = isinstance(feeder, Mapping) and feeder.get("series")
    if "predict_capacity" not in present or not (has_series or params.get("feeders")):
        return frozenset()
    # A project that has only `validate_capacity` may have deleted the other on purpose.
    return (
        YEAR_STAGES if params.get("feeders") or "validate_capacity" not in present else frozenset()
    )


def _add_feeders_folder(upgrade: Upgrade) -> None:
    """The stage `check` depends on it, so it must be there, and in git."""
    if not (upgrade.project / paths.FEEDERS).exists():
        text = (layout.TEMPLATE / layout.FEEDERS_README).read_text(encoding="utf-8")
        upgrade.add(layout.FEEDERS_README, text, ["added"])
    if (path := upgrade.project / "data/.gitignore").is_file():
        lines, kept = read_text(path).splitlines(), f"!/{paths.FEEDERS.name}"
        if "/*" in lines and kept not in lines:
            text = "\n".join([*lines, kept, ""])
            upgrade.add("data/.gitignore", text, [f"lets git track {paths.FEEDERS.as_posix()}"])


def _is_later(recorded: str, installed: str) -> bool:
    try:
        return Version(recorded) > Version(installed)
    except InvalidVersion:
        return False


def _machine_paths(document: Any) -> list[str]:
    """Those of the user's own that are left."""
    found = [value for value in variables_of(document).values() if is_absolute(value)]
    for stage in document["stages"].values():
        found += filter(is_absolute, stage.get("do", stage).get("deps", []))
    return [f"{STAGES} names {path}, which a clone on another machine may lack" for path in found]


def _lost_comments(before: str, after: str) -> list[str]:
    """A comment belongs to the line above it, and goes if that does."""
    lost = [
        comment
        for comment in dict.fromkeys(re.findall(r"(?:^|\s)(#.*)", before))
        if comment not in after and not comment.startswith(_FIRST_COMMENTS)
    ]
    return [f"{STAGES} loses this comment with the line that it stood by: {each}" for each in lost]
