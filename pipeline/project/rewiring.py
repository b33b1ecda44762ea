"""Bringing a project's dvc.yaml up to the template, and keeping what the user added.

The document is edited in place, so comments, order and the user's own stages stay.
"""

from collections.abc import Collection, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from optimization.errors import InputError
from pipeline import paths
from pipeline.project.layout import RELEASE, STAGES
from pipeline.project.stage_list import (
    body_of,
    edit_texts,
    is_source,
    module_of,
    remove_items,
    substitute,
    variables_of,
)
from pipeline.project.version_0_1 import (
    drop_variables,
    is_installed_source,
    is_our_group,
    portable,
    relaunched,
    rewire_own,
    write_out_group,
)

# What earlier templates listed for a stage, and this one does not. Anything else is the user's.
_RETIRED_DEPENDENCIES = ("${feeder.folder}", "data/deployments/series.parquet")
_READ_BY_CHECK = {
    "${feeder.folder}": paths.fingerprint_of("feeder").as_posix(),
    paths.FEEDERS.as_posix(): paths.feeder_fingerprint("${key}").as_posix(),
    paths.SYSTEMS.as_posix(): paths.SYSTEMS.as_posix(),
}
"""A dependency of `check`, and the one that another stage has if the project needs it."""
_MOST_NAMED = 6
_OUTPUT_LISTS = ("outs", "metrics", "plots")


def rewire_stages(document: Any, template: Any, known: Collection[str]) -> list[str]:
    """Edit a dvc.yaml, and say what changed.

    Parameters
    ----------
    document, template
        The project's dvc.yaml, and this release's.
    known
        The stages of the release that the project was set up for. If one of them is missing, the
        user deleted it, and it stays away.

    Returns
    -------
    list of str
        A line for each kind of change. It is empty if the document is as it was.
    """
    stages, wanted = document["stages"], template["stages"]
    changes: dict[str, list[str]] = {}

    def changed(what: str, stage: str) -> None:
        changes.setdefault(what, []).append(stage)

    for name in [name for name, stage in stages.items() if is_our_group(name, stage, wanted)]:
        write_out_group(stages, name)
        changed("split, so that it can be frozen, with _ for the @ in each name", name)
    python = portable(variables_of(document).get("python"))
    for name, stage in stages.items():
        is_ours = name in wanted and module_of(stage) == module_of(wanted[name])
        if not is_ours and name in wanted and module_of(wanted[name]) not in known:
            raise InputError(
                f"{STAGES}: your stage '{name}' has the name of a new stage of flexmarket's; "
                "rename it there and in dvc.lock, and upgrade again"
            )
        if name != "check":
            for what in (
                _rewire(body_of(stage), body_of(wanted[name]), python)
                if is_ours
                else rewire_own(stage, python)
            ):
                changed(what, name)
    for name, stage in wanted.items():
        if name not in stages and name != "check" and module_of(stage) not in known:
            stages[name] = deepcopy(stage)
            changed("added", name)
            if "foreach" in stage:
                _add_variables(document, template)
    # A project may have only the market's stages, or only the feeder's.
    check = deepcopy(wanted["check"])
    used = [
        dep for name in stages if name != "check" for dep in body_of(stages[name]).get("deps", [])
    ]
    remove_items(check["deps"], [dep for dep, sign in _READ_BY_CHECK.items() if sign not in used])
    if "check" in stages:
        for what in _rewire(stages["check"], check, python):
            changed(what, "check")
    else:
        stages["check"] = check
        changed("added", "check")
    lines = [f"{what}: {_listed(names)}" for what, names in changes.items()]
    return lines + drop_variables(document)


def leave_out(template: Any, names: Collection[str]) -> None:
    """Take these stages out of a template, and their outputs out of the others' dependencies."""
    stages = template["stages"]
    outputs = [Path(_path_of(out)) for name in names for out in body_of(stages.pop(name))["outs"]]
    for deps in (body_of(stage)["deps"] for stage in stages.values()):
        remove_items(deps, [dep for dep in deps if any(e.is_relative_to(dep) for e in outputs)])


def _add_variables(document: Any, template: Any) -> None:
    """Those without which DVC could not read a `foreach` whose section params.yaml lacks."""
    if not document.get("vars"):
        document.pop("vars", None)
        document.insert(list(document).index("stages"), "vars", [])
    present = variables_of(document)
    document["vars"].extend({e: {}} for e in variables_of(template) if e not in present)


def _listed(stages: list[str]) -> str:
    """Their names, or their count if that is easier to read."""
    return ", ".join(stages) if len(stages) <= _MOST_NAMED else f"{len(stages)} stages"


def _rewire(stage: Any, wanted: Any, python: str | None) -> list[str]:
    """One of our stages. Whatever the user put round its command stays there."""
    changes = []
    if edit_texts(stage, "cmd", relaunched):
        changes.append("command now finds the environment by itself")
    if python:
        substitute(stage, "python", python)
    deps = stage.setdefault("deps", [])
    is_check = module_of(stage) == "check"
    retired = [
        dep
        for dep in deps
        if dep not in wanted["deps"]
        and (
            dep in _RETIRED_DEPENDENCIES
            or (is_check and (is_source(dep) or dep == RELEASE))
            or is_installed_source(dep)
        )
    ]
    remove_items(deps, retired)
    added = [dep for dep in wanted["deps"] if dep not in deps]
    for dep in added:
        deps.insert(min(wanted["deps"].index(dep), len(deps)), dep)
    if retired or added:
        changes.append("dependencies renewed")
    written = {_path_of(out) for kind in _OUTPUT_LISTS for out in stage.get(kind, [])}
    for kind, missing in (
        ("params", [e for e in wanted.get("params", []) if e not in stage.get("params", [])]),
        ("outs", [out for out in wanted["outs"] if _path_of(out) not in written]),
    ):
        if missing:
            stage.setdefault(kind, []).extend(deepcopy(missing))
            changes.append(f"{kind} added")
    return changes


def _path_of(output: Any) -> str:
    """An output with options is a mapping from its path to them."""
    return str(next(iter(output)) if isinstance(output, Mapping) else output)
