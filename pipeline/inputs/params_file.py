"""Reading params.yaml. Every fault is reported at once, with its line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from optimization.errors import InputError
from pipeline.inputs.faults import suggestion
from pipeline.inputs.text import read_text
from pipeline.params import Params
from pipeline.storage import check_version


def read_params(path: Path) -> Params:
    """Parse the file as DVC does, as YAML 1.2, where `1e-5` is a number."""
    text = read_text(path)
    try:
        document = YAML().load(text)
    except MarkedYAMLError as error:
        raise InputError(f"{path}: line {error.problem_mark.line + 1}: {error.problem}") from None
    except (YAMLError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML ({error})") from None
    if not isinstance(document, Mapping):
        raise InputError(f"{path}: expected sections such as 'system:' and 'fmm:'")
    check_version(document.get("format_version", 1), path)
    try:
        return Params.model_validate(document)
    except ValidationError as error:
        faults = error.errors()
        lines = (_explain(path, document, fault, faults) for fault in faults)
        raise InputError("\n".join(lines)) from None


def _explain(path: Path, document: Any, fault: Any, faults: list[Any]) -> str:
    place, node, line = fault["loc"], document, ""
    for key in place:
        if not isinstance(node, Mapping) or key not in node:
            break
        if position := node.lc.data.get(key):  # type: ignore[attr-defined]
            line = f"line {position[0] + 1}: "
        node = node[key]
    if fault["type"] == "missing":
        cause = "is missing"
    elif fault["type"] == "extra_forbidden":
        missing = [f["loc"][-1] for f in faults if f["type"] == "missing"]
        cause = f"is not a parameter{suggestion(str(place[-1]), missing)}"
    else:
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "model_type":
            cause = "expected a section of indented 'name: value' lines"
        if not isinstance(fault["input"], Mapping):
            cause += f" (found {fault['input']})"
    return f"{path}: {line}{'.'.join(map(str, place))}: {cause}"


def tracked_by(params: Params, stage: str, path: Path) -> Params:
    """Only the sections that dvc.yaml lists for a stage, so that it cannot use one unseen."""
    stages = YAML(typ="safe").load(read_text(path))["stages"]
    if stage not in stages:
        raise InputError(f"{path}: there is no stage '{stage}'{suggestion(stage, stages)}")
    listed = stages[stage].get("do", stages[stage]).get("params", [])
    if {"params.yaml": None} in listed:
        return params
    sections = {entry.split(".")[0] for entry in listed}
    return Params.model_construct(**{name: getattr(params, name) for name in sections})
