"""Reading, editing and writing a project's YAML files, with their comments."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from optimization.errors import InputError
from pipeline.execution.identity import PACKAGES
from pipeline.inputs.params_file import read_yaml
from pipeline.project.layout import OUR_STAGE, RELEASE, STAGES, TEMPLATE


def read_stages(project: Path, name: str = STAGES) -> Any:
    """A dvc.yaml or dvc.lock, once it is known to hold stages."""
    document = read_yaml(project / name)
    stages = document.get("stages") if isinstance(document, Mapping) else None
    if not isinstance(stages, Mapping):
        raise InputError(f"{project / name}: expected a section 'stages:'")
    for key, stage in stages.items():
        is_group = isinstance(stage, Mapping) and "foreach" in stage
        body, place = stage.get("do") if is_group else stage, f"{project / name}: stages.{key}"
        if not isinstance(body, Mapping):
            raise InputError(f"{place}{'.do' * is_group}: expected a cmd, deps and outs")
        for part in ("deps", "params", "outs"):
            if not isinstance(body.get(part, []), list | Mapping):
                raise InputError(f"{place}.{part}: expected a list")
    return document


def template_stages(code: list[str] | None = None) -> Any:
    """The shipped dvc.yaml, whose stage `check` watches this `code`, or else `release.json`."""
    document = read_stages(TEMPLATE)
    deps = document["stages"]["check"]["deps"]
    remove_items(deps, [dep for dep in deps if is_source(dep)])
    deps.extend([RELEASE] if code is None else code)
    return document


def body_of(stage: Any) -> Any:
    """The part with a stage's command, dependencies and outputs. A `foreach` has them in `do`."""
    return stage.get("do", stage)


def module_of(stage: Any) -> str | None:
    """Which of our stages a stage of dvc.yaml runs, if any."""
    found = OUR_STAGE.search(str(body_of(stage).get("cmd", "")))
    return found[1] if found else None


def our_modules(stages: Mapping[str, Any]) -> set[str]:
    """All those that these stages run."""
    return {module for module in map(module_of, stages.values()) if module}


def is_source(dependency: object) -> bool:
    """Whether a dependency of the stage `check` is part of flexmarket's source."""
    return str(dependency).partition("/")[0] in PACKAGES


def remove_items(items: list[Any], unwanted: list[Any]) -> None:
    """One at a time, so that the others keep their comments."""
    for item in unwanted:
        del items[items.index(item)]


def yaml_text(document: Any, *, as_dvc: bool = False) -> str:
    """With lists indented as in the template, or `as_dvc` writes them."""
    yaml = YAML()
    yaml.width = 4096
    if not as_dvc:
        yaml.indent(sequence=4, offset=2)
    text = io.StringIO()
    yaml.dump(document, text)
    return text.getvalue()


def substitute(node: Any, variable: str, value: str) -> bool:
    """Write a value in place of each `${variable}` below a mapping; say if there was one."""

    def edit(text: str) -> str:
        return text.replace(f"${{{variable}}}", value)

    return any([edit_texts(node, key, edit) for key in list(node)])  # noqa: C419


def edit_texts(parent: Any, key: object, edit: Callable[[str], str]) -> bool:
    """Edit every text at or below `parent[key]`, the keys of mappings too; say if any changed."""
    node = parent[key]
    if isinstance(node, str):
        if (edited := edit(node)) != node:
            parent[key] = edited
        return edited != node
    keys = range(len(node)) if isinstance(node, list) else [*node] if isinstance(node, dict) else []
    changed = [edit_texts(node, each, edit) for each in keys]
    for place, each in enumerate(keys):
        if isinstance(each, str) and edit(each) != each:
            node.insert(place, edit(each), node.pop(each))
            changed.append(True)
    return any(changed)


def variables_of(document: Any) -> dict[str, Any]:
    """The values that a dvc.yaml defines under `vars`."""
    groups = (group for group in document.get("vars") or () if isinstance(group, Mapping))
    return {name: value for group in groups for name, value in group.items()}
