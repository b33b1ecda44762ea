"""Whether a project is set up for the code that is installed.

DVC cannot watch installed code without naming its path. So a project commits a fingerprint of each
stage's code, in `.flexmarket/release.json`, and `flexmarket upgrade` renews them.
"""

from importlib.metadata import version
from pathlib import Path
from typing import Any

from optimization.errors import InputError
from pipeline.execution.identity import source_digest
from pipeline.project.layout import LAUNCHER_FILES, RELEASE, STAGES, TEMPLATE, holds_source
from pipeline.project.stage_code import code_fingerprint, source_dependencies, stage_files
from pipeline.project.stage_list import read_stages
from pipeline.storage import load_json

_REMEDY = "run `flexmarket upgrade`"


def installed_release() -> dict[str, Any]:
    """What `release.json` holds in a project that is up to date."""
    return {
        "version": version("flexmarket"),
        "wiring": source_digest(TEMPLATE, (STAGES, *LAUNCHER_FILES)),
        "stages": {stage: code_fingerprint(stage) for stage in stage_files()},
    }


def recorded_release(project: Path) -> dict[str, Any] | None:
    """What the project's `release.json` holds. One that the first release made has none."""
    if not (path := project / RELEASE).exists():
        return None
    recorded = load_json(path)
    if not isinstance(recorded.get("stages"), dict) or "version" not in recorded:
        raise InputError(f"{path}: is damaged; restore it from git, or delete it and {_REMEDY}")
    return recorded


def why_outdated(project: Path) -> str | None:
    """Why the project needs an upgrade, with the remedy; None if it needs none."""
    if holds_source(project):
        listed = read_stages(project)["stages"].get("check", {}).get("deps", [])
        if set(source_dependencies()) <= set(listed):
            return None
        return f"{STAGES} does not list all the source files that the stages import; {_REMEDY}"
    recorded = recorded_release(project)
    if recorded is None:
        return (
            "this project was made by an earlier flexmarket. It names paths of one machine, and "
            f"does not see every change to the code; {_REMEDY}"
        )
    installed = installed_release()
    if all(recorded.get(key) == installed[key] for key in ("wiring", "stages")):
        return None
    return (
        f"this project is set up for other code (flexmarket {recorded['version']}) than is "
        f"installed ({installed['version']}). Install that code, or {_REMEDY}, after which "
        "`dvc repro` reruns the stages whose code differs"
    )
