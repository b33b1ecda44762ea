"""Reading params.yaml and other YAML files. Every fault is reported at once, with its line."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from optimization.errors import InputError
from pipeline.inputs.faults import suggestion
from pipeline.inputs.text import read_text
from pipeline.params import FurtherFeederParams, Params
from pipeline.storage import check_version

Schema = TypeVar("Schema", bound=BaseModel)
Place = tuple[Any, ...]
Hint = Callable[[Place], str]


def read_yaml(path: Path) -> Any:
    """Parse a file as DVC does, as YAML 1.2, where `1e-5` is a number. Comments and quotes stay."""
    yaml, text = YAML(), read_text(path)
    yaml.preserve_quotes = True
    try:
        return yaml.load(text)
    except MarkedYAMLError as error:
        raise InputError(f"{path}: line {error.problem_mark.line + 1}: {error.problem}") from None
    except (YAMLError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML ({error})") from None


def read_params(path: Path) -> Params:
    """A params.yaml of any released format."""
    document = read_yaml(path)
    if not isinstance(document, Mapping):
        raise InputError(f"{path}: expected sections such as 'system:' and 'fmm:'")
    return validated(Params, document, path, _hint)


def validated(schema: type[Schema], document: Any, path: Path, hint: Hint) -> Schema:
    """A parsed file as its `schema`. `hint` says what an unknown key at some place may mean."""
    check_version(document.get("format_version", 1), path)
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        lines = (_explain(path, document, fault, hint) for fault in error.errors())
        raise InputError("\n".join(lines)) from None


def located(document: Any, place: Place) -> str:
    """A place in a parsed file, as messages name it: its line, if that is known, and its keys."""
    node, line = document, ""
    for key in place:
        keys = range(len(node)) if isinstance(node, list) else node
        if not isinstance(node, Mapping | list) or key not in keys:
            break
        if hasattr(node, "lc") and (position := node.lc.data.get(key)):
            line = f"line {position[0] + 1}: "
        node = node[key]
    return f"{line}{'.'.join(map(str, place))}"


def _explain(path: Path, document: Any, fault: Any, hint: Hint) -> str:
    place = fault["loc"]
    if fault["type"] == "missing":
        cause = "is missing"
    elif fault["type"] == "extra_forbidden":
        cause = f"is not a parameter{hint(place)}"
    else:
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "model_type":
            cause = "expected a section of indented 'name: value' lines"
        if not isinstance(fault["input"], Mapping):
            cause += f" (found {str(fault['input'])[:60]})"
        if fault["type"] == "literal_error":
            choices = re.findall("'(.+?)'", fault["ctx"]["expected"])
            cause += suggestion(str(fault["input"]).lower(), choices)
    return f"{path}: {located(document, place)}: {cause}"


def _hint(place: Place) -> str:
    """The nearest name in the same section, or else the section where this name belongs."""
    sections = {
        name: getattr((*get_args(field.annotation), field.annotation)[0], "model_fields", {})
        for name, field in Params.model_fields.items()
    }
    sections["feeders"] = FurtherFeederParams.model_fields
    name, own = str(place[-1]).lower(), sections[place[0]] if place[1:] else sections
    homes = [section for section, names in sections.items() if name in names]
    if "feeder" in homes:
        homes.remove("feeders")
    if homes and name not in own:
        return f"; it belongs under {' or '.join(homes)}"
    return suggestion(name, own)
