"""What comes before a stage runs: its params, and the proof that DVC knows which code it is."""

import os
from pathlib import Path
from typing import Any

from optimization.errors import InputError
from pipeline import paths
from pipeline.inputs.faults import suggestion
from pipeline.inputs.params_file import read_params
from pipeline.notes import print_notes
from pipeline.params import Params
from pipeline.project.layout import PARAMS, STAGES, holds_source
from pipeline.project.release import why_outdated
from pipeline.project.stage_code import code_fingerprint, stage_files
from pipeline.project.stage_list import read_stages
from pipeline.project.stage_params import feeder_values, unlisted_sections, unlisted_values
from pipeline.project.workspace import settle_bytecode
from pipeline.storage import load_json


def prepare_stage(name: str, group: str | None = None) -> Params:
    """The params of a stage of the project in this folder, if it may run.

    It gets only the sections that DVC watches for it, so that it cannot use one unseen.
    """
    project = Path()
    stages = read_stages(project)["stages"]
    stage = stages.get(f"{name}_{group}") or stages.get(name)
    if stage is None or name not in stage_files():
        raise InputError(f"{STAGES}: there is no stage '{name}'{suggestion(name, stage_files())}")
    stage = stage.get("do", stage)
    if is_tracked := "DVC_STAGE" in os.environ:
        _require_known_code(project, name, stage.get("deps", []))
    params, listed = read_params(project / PARAMS), stage.get("params", [])
    unlisted = {paths.fingerprint_of(name): unlisted_values(params, name)}
    seen: dict[str, Any] = {}
    if name == "learn_feeder":
        if group is None or group not in params.feeders:
            hint = suggestion(group or "", params.feeders)
            raise InputError(f"{PARAMS}: feeders: there is no feeder '{group or ''}'{hint}")
        unlisted[paths.feeder_fingerprint(group)] = feeder_values(params, group)
        seen["feeders"] = {group: params.feeders[group]}
    for path, values in unlisted.items():
        if is_tracked and values and (not path.exists() or load_json(path).get("params") != values):
            raise InputError(f"{PARAMS} has changed since the stage check; run `dvc repro`")
    if {PARAMS: None} in listed:
        return params
    sections = {entry.split(".")[0] for entry in listed if isinstance(entry, str)}
    sections |= unlisted_sections(name)
    return Params.model_construct(
        **{key: value for key, value in params if key in sections}, **seen
    )


def _require_known_code(project: Path, name: str, dependencies: list[str]) -> None:
    """Otherwise DVC would record the result under code that did not make it."""
    path = paths.fingerprint_of(name)
    if name == "check":
        if reason := why_outdated(project):
            raise InputError(reason)
    elif path.as_posix() not in dependencies:  # the first release's projects name the source
        print_notes(filter(None, [why_outdated(project)]))
        settle_bytecode()
    elif load_json(path).get("sha256") != code_fingerprint(name):
        reason = None if holds_source(project) else why_outdated(project)
        raise InputError(reason or "the code has changed since the stage check; run `dvc repro`")
