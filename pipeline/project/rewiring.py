"""Bringing a project's dvc.yaml and dvc.lock up to the template, and keeping what the user added.

Both documents are edited in place, so comments, order and the user's own stages stay.
"""

import posixpath
import re
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy
from operator import methodcaller
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from optimization.errors import InputError
from pipeline import paths
from pipeline.project.layout import LAUNCHER_FILES, PYTHON, RELEASE, STAGES
from pipeline.project.stage_list import is_source, module_of, remove_items

# What earlier templates listed for a stage, and this one does not. Anything else is the user's.
_RETIRED_DEPENDENCIES = ("${feeder.folder}", "data/deployments/series.parquet")
# How version 0.1 named an interpreter, and what it told that to run.
_INTERPRETER = re.compile(
    r"""env PATH="\.venv/bin:\$PATH" python|"[^"]*/python[\d.]*"|[^\s"'=]*/python[\d.]*(?!\S)"""
)
_FIRST_CALL = re.compile(r"-m\s+pipeline\s+stage\b")
_CALL = "-P -m flexmarket stage"
_READ_BY_CHECK = {
    "${feeder.folder}": paths.fingerprint_of("feeder").as_posix(),
    paths.SYSTEMS.as_posix(): paths.SYSTEMS.as_posix(),
}
"""A dependency of `check`, and the one that another stage has if the project needs it."""
_CODE = "${code}"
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

    for name in [name for name, stage in stages.items() if _is_our_group(name, stage, wanted)]:
        _write_out_group(stages, name)
        changed("split, so that it can be frozen, with _ for the @ in each name", name)
    python = _portable(variables_of(document).get("python"))
    for name, stage in stages.items():
        is_ours = name in wanted and module_of(stage) == module_of(wanted[name])
        if not is_ours and name in wanted and module_of(wanted[name]) not in known:
            raise InputError(
                f"{STAGES}: your stage '{name}' has the name of a new stage of flexmarket's; "
                "rename it there and in dvc.lock, and upgrade again"
            )
        if name != "check":
            for what in (
                _rewire(stage, wanted[name], python) if is_ours else _rewire_own(stage, python)
            ):
                changed(what, name)
    for name, stage in wanted.items():
        if name not in stages and name != "check" and module_of(stage) not in known:
            stages[name] = deepcopy(stage)
            changed("added", name)
    # A project may have only the market's stages, or only the feeder's.
    check = deepcopy(wanted["check"])
    used = [dep for name in stages if name != "check" for dep in stages[name].get("deps", [])]
    remove_items(check["deps"], [dep for dep, sign in _READ_BY_CHECK.items() if sign not in used])
    if "check" in stages:
        for what in _rewire(stages["check"], check, python):
            changed(what, "check")
    else:
        stages["check"] = check
        changed("added", "check")
    lines = [f"{what}: {listed(names)}" for what, names in changes.items()]
    return lines + _drop_variables(document)


def rewire_lock(lock: Any, stages: Mapping[str, Any], variables: Mapping[str, Any]) -> list[str]:
    """Take a machine's paths out of a dvc.lock. Every output keeps its record, and so its place in
    the cache and on a remote.

    Parameters
    ----------
    lock
        The project's dvc.lock.
    stages, variables
        The stages of its dvc.yaml as they now are, and its `vars` as they were.

    Returns
    -------
    list of str
        What changed; empty if nothing did.
    """
    python, code, changed = variables.get("python"), variables.get("code"), []
    for place, (name, entry) in enumerate(list(lock["stages"].items())):
        before, recorded = deepcopy(entry), entry.get("deps", [])
        if python and "cmd" in entry:
            own = _from_folder(str(_portable(python)), stages.get(name.partition("@")[0], {}))
            _edit_texts(entry, "cmd", methodcaller("replace", str(python), own))
        if _FIRST_CALL.search(str(entry.get("cmd"))):
            if name not in stages and (split := name.replace("@", "_")) in stages:
                lock["stages"].insert(place, split, lock["stages"].pop(name))
                name = split
            wanted = stages.get(name, {}).get("deps", [])
            gone = [dep for dep in recorded if dep.get("path") not in wanted]
            _edit_texts(entry, "cmd", _relaunched)
        else:
            below = f"{code}/" if is_absolute(code) else None
            gone = [dep for dep in recorded if below and str(dep.get("path")).startswith(below)]
        remove_items(recorded, gone)
        if gone and not recorded:
            del entry["deps"]
        changed += [name] * (entry != before)
    return [f"{len(changed)} stages name no path of a machine, and keep their outputs"] * bool(
        changed
    )


def listed(stages: list[str]) -> str:
    """Their names, or their count if that is easier to read."""
    return ", ".join(stages) if len(stages) <= _MOST_NAMED else f"{len(stages)} stages"


def variables_of(document: Any) -> dict[str, Any]:
    """The values that a dvc.yaml defines under `vars`."""
    groups = (group for group in document.get("vars") or () if isinstance(group, Mapping))
    return {name: value for group in groups for name, value in group.items()}


def is_absolute(path: object) -> bool:
    """On either kind of system."""
    return PurePosixPath(str(path)).is_absolute() or PureWindowsPath(str(path)).is_absolute()


def _is_our_group(name: str, stage: Any, wanted: Mapping[str, Any]) -> bool:
    if not isinstance(stage.get("foreach"), list | Mapping) or module_of(stage["do"]) != name:
        return False
    return all(f"{name}_{key}" in wanted for key in stage["foreach"])


def _write_out_group(stages: Any, name: str) -> None:
    """DVC cannot freeze a member of a `foreach`, and keeps the `@` in a name for those."""
    place, group = list(stages).index(name), stages.pop(name)
    items = group["foreach"]
    for number, key in enumerate(items):
        own = items[key] if isinstance(items, Mapping) else {}
        values = {"key": key, "item": key} | {f"item.{part}": value for part, value in own.items()}
        member = deepcopy(group["do"])
        for variable, value in values.items():
            _substitute(member, variable, str(value))
        if number + 1 < len(items):
            _end_with_a_blank_line(member)
        stages.insert(place + number, f"{name}_{key}", member)


def _end_with_a_blank_line(stage: Any) -> None:
    """A comment above the next stage is held by this one's last line, and must not be doubled."""
    last = list(stage.values())[-1]
    if isinstance(last, list) and (comments := last.ca.items.get(len(last) - 1)):  # type: ignore[attr-defined]
        comments[0].value = comments[0].value.partition("\n")[0] + "\n\n"


def _rewire(stage: Any, wanted: Any, python: str | None) -> list[str]:
    """One of our stages. Whatever the user put round its command stays there."""
    changes = []
    if _edit_texts(stage, "cmd", _relaunched):
        changes.append("command now finds the environment by itself")
    if python:
        _substitute(stage, "python", python)
    deps = stage.setdefault("deps", [])
    is_check = module_of(stage) == "check"
    retired = [
        dep
        for dep in deps
        if dep not in wanted["deps"]
        and (
            str(dep).startswith(_CODE)
            or dep in _RETIRED_DEPENDENCIES
            or (is_check and (is_source(dep) or dep == RELEASE))
            or _is_installed_source(dep)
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


def _rewire_own(stage: Any, python: str | None) -> list[str]:
    """A user's stage, which may use the variables that version 0.1 defined."""
    changes, body = [], stage.get("do", stage)
    if "${" in str(body.get("wdir", "")) or is_absolute(body.get("wdir", "")):
        return []  # from there, we cannot tell the way to the project's folder
    if python and _substitute(stage, "python", own := _from_folder(python, stage)):
        changes.append(f"your own, with `{own}` for ${{python}}")
    deps = body.get("deps", [])
    if ours := [dep for dep in deps if str(dep).startswith(_CODE)]:
        remove_items(deps, ours)
        deps.append(_from_folder(RELEASE, stage))
        changes.append(f"your own, depending on {RELEASE} for files below {_CODE}")
    return changes


def _portable(python: object) -> str | None:
    """The variable `python` with the launcher for its interpreter; anything round that stays."""
    return None if python is None else _INTERPRETER.sub(PYTHON, str(python))


def _relaunched(command: str) -> str:
    """A user may have written the interpreter's path into the command itself."""
    before, *after = _FIRST_CALL.split(command, maxsplit=1)
    if not after:
        return command
    if PYTHON not in before and "${python}" not in before:
        before = _INTERPRETER.sub(PYTHON, before)
    return before + _CALL + after[0]


def _from_folder(text: str, stage: Any) -> str:
    """With our files' paths as they are from the stage's own working folder."""
    up = posixpath.relpath(".", str(stage.get("do", stage).get("wdir", ".")))
    for name in (LAUNCHER_FILES[0], RELEASE) if up != "." else ():
        text = text.replace(name, f"{up}/{name}")
    return text


def _drop_variables(document: Any) -> list[str]:
    """The interpreter and the code's folder, once no stage names them."""
    changes, groups = [], document.get("vars")
    for name, value in variables_of(document).items():
        if name in ("python", "code") and f"${{{name}}}" not in str(document["stages"]):
            for group in groups:
                if isinstance(group, Mapping):
                    group.pop(name, None)  # type: ignore[attr-defined]
            changes.append(f"vars.{name} removed; it was {value}")
    if changes:
        remove_items(groups, [group for group in groups if not group])
        document.ca.items.pop("vars", None)  # its comment, which tells how to update the two
        groups.ca.comment = None
        if not groups:
            del document["vars"]
    return changes


def _is_installed_source(dependency: object) -> bool:
    """As a user may have written it, to get rid of `${code}` and freeze the stage."""
    _, found, below = str(dependency).partition("/site-packages/")
    return bool(found) and is_source(below)


def _path_of(output: Any) -> str:
    """An output with options is a mapping from its path to them."""
    return str(next(iter(output)) if isinstance(output, Mapping) else output)


def _substitute(node: Any, variable: str, value: str) -> bool:
    def edit(text: str) -> str:
        return text.replace(f"${{{variable}}}", value)

    return any([_edit_texts(node, key, edit) for key in list(node)])  # noqa: C419


def _edit_texts(parent: Any, key: object, edit: Callable[[str], str]) -> bool:
    """Edit every text at or below `parent[key]`, the keys of mappings too; say if any changed."""
    node = parent[key]
    if isinstance(node, str):
        if (edited := edit(node)) != node:
            parent[key] = edited
        return edited != node
    keys = range(len(node)) if isinstance(node, list) else [*node] if isinstance(node, dict) else []
    changed = [_edit_texts(node, each, edit) for each in keys]
    for place, each in enumerate(keys):
        if isinstance(each, str) and edit(each) != each:
            node.insert(place, edit(each), node.pop(each))
            changed.append(True)
    return any(changed)
