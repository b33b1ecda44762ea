"""Taking out of a project what only version 0.1 put there.

Its dvc.yaml named an interpreter and the installed source, as the variables `python` and `code`,
and ran two stages as `foreach` groups. Its dvc.lock recorded those paths.
"""

import posixpath
import re
from collections.abc import Mapping
from copy import deepcopy
from operator import methodcaller
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from pipeline.project.layout import LAUNCHER_FILES, PYTHON, RELEASE
from pipeline.project.stage_list import (
    edit_texts,
    is_source,
    module_of,
    remove_items,
    substitute,
    variables_of,
)

_INTERPRETER = re.compile(
    r"""env PATH="\.venv/bin:\$PATH" python|"[^"]*/python[\d.]*"|[^\s"'=]*/python[\d.]*(?!\S)"""
)
_FIRST_CALL = re.compile(r"-m\s+pipeline\s+stage\b")
_CALL = "-P -m flexmarket stage"
_CODE = "${code}"


def is_our_group(name: str, stage: Any, wanted: Mapping[str, Any]) -> bool:
    """Whether it is a `foreach` whose members are among the `wanted` stages."""
    if not isinstance(stage.get("foreach"), list | Mapping) or module_of(stage["do"]) != name:
        return False
    return all(f"{name}_{key}" in wanted for key in stage["foreach"])


def write_out_group(stages: Any, name: str) -> None:
    """DVC cannot freeze a member of a `foreach`, and keeps the `@` in a name for those."""
    place, group = list(stages).index(name), stages.pop(name)
    items = group["foreach"]
    for number, key in enumerate(items):
        own = items[key] if isinstance(items, Mapping) else {}
        values = {"key": key, "item": key} | {f"item.{part}": value for part, value in own.items()}
        member = deepcopy(group["do"])
        for variable, value in values.items():
            substitute(member, variable, str(value))
        if number + 1 < len(items):
            _end_with_a_blank_line(member)
        stages.insert(place + number, f"{name}_{key}", member)


def _end_with_a_blank_line(stage: Any) -> None:
    """A comment above the next stage is held by this one's last line, and must not be doubled."""
    last = list(stage.values())[-1]
    if isinstance(last, list) and (comments := last.ca.items.get(len(last) - 1)):  # type: ignore[attr-defined]
        comments[0].value = comments[0].value.partition("\n")[0] + "\n\n"


def portable(python: object) -> str | None:
    """The variable `python` with the launcher for its interpreter; anything round that stays."""
    return None if python is None else _INTERPRETER.sub(PYTHON, str(python))


def relaunched(command: str) -> str:
    """A user may have written the interpreter's path into the command itself."""
    before, *after = _FIRST_CALL.split(command, maxsplit=1)
    if not after:
        return command
    if PYTHON not in before and "${python}" not in before:
        before = _INTERPRETER.sub(PYTHON, before)
    return before + _CALL + after[0]


def rewire_own(stage: Any, python: str | None) -> list[str]:
    """A user's stage, which may use the variables that version 0.1 defined."""
    changes, body = [], stage.get("do", stage)
    if "${" in str(body.get("wdir", "")) or is_absolute(body.get("wdir", "")):
        return []  # from there, we cannot tell the way to the project's folder
    if python and substitute(stage, "python", own := _from_folder(python, stage)):
        changes.append(f"your own, with `{own}` for ${{python}}")
    deps = body.get("deps", [])
    if ours := [dep for dep in deps if str(dep).startswith(_CODE)]:
        remove_items(deps, ours)
        deps.append(_from_folder(RELEASE, stage))
        changes.append(f"your own, depending on {RELEASE} for files below {_CODE}")
    return changes


def drop_variables(document: Any) -> list[str]:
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
            own = _from_folder(str(portable(python)), stages.get(name.partition("@")[0], {}))
            edit_texts(entry, "cmd", methodcaller("replace", str(python), own))
        if _FIRST_CALL.search(str(entry.get("cmd"))):
            if name not in stages and (split := name.replace("@", "_")) in stages:
                lock["stages"].insert(place, split, lock["stages"].pop(name))
                name = split
            wanted = stages.get(name, {}).get("deps", [])
            gone = [dep for dep in recorded if dep.get("path") not in wanted]
            edit_texts(entry, "cmd", relaunched)
        else:
            below = f"{code}/" if is_absolute(code) else None
            gone = [dep for dep in recorded if below and str(dep.get("path")).startswith(below)]
        remove_items(recorded, gone)
        if gone and not recorded:
            del entry["deps"]
        changed += [name] * (entry != before)
    done = f"{len(changed)} stages name no path of a machine, and keep their outputs"
    return [done] if changed else []


def is_installed_source(dependency: object) -> bool:
    """Below `${code}`, or with that written out, as a user may have done to freeze the stage."""
    _, found, below = str(dependency).partition("/site-packages/")
    return str(dependency).startswith(_CODE) or (bool(found) and is_source(below))


def is_absolute(path: object) -> bool:
    """On either kind of system."""
    return PurePosixPath(str(path)).is_absolute() or PureWindowsPath(str(path)).is_absolute()


def _from_folder(text: str, stage: Any) -> str:
    """With our files' paths as they are from the stage's own working folder."""
    up = posixpath.relpath(".", str(stage.get("do", stage).get("wdir", ".")))
    for name in (LAUNCHER_FILES[0], RELEASE) if up != "." else ():
        text = text.replace(name, f"{up}/{name}")
    return text
