"""JSON objects as checked records. A field that no record knows draws a note."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import (
    AliasChoices,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from optimization.errors import InputError
from pipeline.inputs.json_cases.findings import Findings
from pipeline.inputs.text import read_text
from pipeline.notes import print_notes

MOST_PERIODS = 10_000
MOST_SERIES_VALUES = 20_000_000
"""Periods times the buses, units and other parts that have series."""

_LABELS = frozenset(
    {"author", "comment", "comments", "coordinates", "description", "id", "label", "latitude"}
    | {"licence", "license", "longitude", "name", "note", "notes", "source", "title", "url"}
)
"""Fields that can change no answer, in any object and any letter case."""


def read_json(path: Path) -> dict[str, Any]:
    """The file's object, plain or gzipped. A key may not repeat, since one value would be lost."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(content := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key '{key}' appears twice in one object")
        return content

    text = read_text(path)
    try:
        start = len(text) - len(text.lstrip())
        content, end = json.JSONDecoder(object_pairs_hook=unique).raw_decode(text, start)
        if text[end:].strip(" \t\n}"):
            raise json.JSONDecodeError("more follows the first object", text, end)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {place}: not valid JSON ({error.msg})") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is nested too deeply, or has an endless number") from None
    if text[end:].strip():
        print_notes([f"{path}: a stray closing brace at the end is passed over"])
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object")
    return content


def check_size(path: Path, periods: float, parts: int) -> None:
    """Refuse a horizon before its series are made; one number in the file can stand for each."""
    if periods > MOST_PERIODS or periods * parts > MOST_SERIES_VALUES:
        raise InputError(
            f"{path}: {periods:,.0f} periods of {parts:,} parts are beyond the limits of "
            f"{MOST_PERIODS:,} periods and {MOST_SERIES_VALUES:,} values"
        )


def _by_period(value: object, info: ValidationInfo) -> list[Any]:
    assert info.context is not None
    periods = info.context["periods"]
    if isinstance(value, list) and len(value) != periods:
        raise ValueError(f"has {len(value)} values, but there are {periods} periods")
    return value if isinstance(value, list) else [value] * periods


def _series(value: object, info: ValidationInfo, low: float) -> np.ndarray:
    values = _by_period(value, info)
    for period, each in enumerate(values):
        where = f"in period {period}, " if isinstance(value, list) else ""
        if type(each) not in (int, float) or not abs(each) < 1e300:
            raise ValueError(f"{where}{json.dumps(each)[:40]} is not a finite number")
        if each < low:
            raise ValueError(f"{where}{each:g} is below {low:g}")
    return np.array(values, dtype=float)


def _limits(value: object, info: ValidationInfo, low: float, none: float) -> np.ndarray:
    """A series in which null, like infinity, stands for no limit."""
    values = _by_period(value, info)
    absent = [each is None or each == none for each in values]
    given = [0 if gone else each for each, gone in zip(values, absent, strict=True)]
    return np.where(
        absent, none, _series(given if isinstance(value, list) else given[0], info, low)
    )


def _constant(value: object, info: ValidationInfo, low: float) -> float:
    if np.ptp(values := _series(value, info, low)):
        raise ValueError("changes from period to period, which is not modelled; give one number")
    return float(values[0])


def _flags(value: object, info: ValidationInfo) -> np.ndarray:
    values = _by_period(value, info)
    if any(each not in (True, False, None) for each in values):
        raise ValueError("expected true, false or null")
    return np.array([np.nan if each is None else each for each in values], dtype=float)


def _flag(value: object, info: ValidationInfo) -> bool:
    return bool(_constant((_flags(value, info) == 1).astype(int).tolist(), info, 0))


def _validated(check: Callable[..., Any], *bounds: float) -> PlainValidator:
    return PlainValidator(lambda value, info: check(value, info, *bounds))


def absent(remedy: str) -> PlainValidator:
    """For a field that is not modelled, and so must be zero, false or empty."""

    def check(value: object) -> None:
        if any(value) if isinstance(value, list) else value:
            raise ValueError(f"is not modelled; {remedy}")

    return PlainValidator(check)


def named(key: str, default: Any = ..., *others: str) -> Any:
    """A field under its key in the file, or under any of the `others`."""
    return Field(default, validation_alias=AliasChoices(key, *others))


def spread(key: str, default: float | bool | None, *others: str) -> Any:
    """A series whose default holds in every period."""
    return Field(default, validation_alias=AliasChoices(key, *others), validate_default=True)


Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Limit = Annotated[float, Field(ge=0, allow_inf_nan=True)]
Series = Annotated[np.ndarray, _validated(_series, -np.inf)]
"""A number for each period, or one for all."""
Amounts = Annotated[np.ndarray, _validated(_series, 0)]
Ratings = Annotated[np.ndarray, _validated(_limits, 0, np.inf)]
Ceilings = Annotated[np.ndarray, _validated(_limits, -np.inf, np.inf)]
Floors = Annotated[np.ndarray, _validated(_limits, -np.inf, -np.inf)]
Constant = Annotated[float, _validated(_constant, -np.inf)]
"""What the format allows to be a series, but the case holds as one number."""
ConstantAmount = Annotated[float, _validated(_constant, 0)]
Flags = Annotated[np.ndarray, PlainValidator(_flags)]
"""1, 0 or NaN for each period."""
Flag = Annotated[bool, PlainValidator(_flag)]


class Record(BaseModel):
    """Null stands for a field that is left out. Those `passed_over` can change no answer."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)
    passed_over: ClassVar[frozenset[str]] = frozenset()

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, content: Any, info: ValidationInfo) -> Any:
        if not isinstance(content, dict):
            raise ValueError("expected an object")
        assert info.context is not None
        known, kept = keys_of(cls), dict[str, str]()
        for key, value in content.items():
            if value is None:
                continue
            if key in known:
                if kept.setdefault(known[key], key) != key:
                    raise ValueError(f"'{kept[known[key]]}' and '{key}' are one field; keep one")
            elif key not in cls.passed_over and key.lower() not in _LABELS:
                info.context["findings"].unknown(key, known)
        return {key: value for key, value in content.items() if value is not None}


Kind = TypeVar("Kind", bound=Record)


@cache
def keys_of(kind: type[Record]) -> dict[str, str]:
    """The name of the field that each key of the file stands for."""
    return {
        str(key): name
        for name, field in kind.model_fields.items()
        for key in getattr(field.validation_alias, "choices", [name])
    }


def parse(
    kind: type[Kind], content: object, place: str, findings: Findings, periods: int = 1
) -> Kind | None:
    """The record, or None after noting all of its faults."""
    try:
        return kind.model_validate(content, context={"periods": periods, "findings": findings})
    except ValidationError as error:
        for fault in error.errors():
            keys = [f"'{key}'" if isinstance(key, str) else f"item {key}" for key in fault["loc"]]
            cause = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "missing":
                strange = set(fault["input"]) if isinstance(fault["input"], dict) else set()
                close = get_close_matches(str(fault["loc"][-1]), strange - set(keys_of(kind)), 1)
                cause = "is missing" + "".join(f"; is '{key}' meant for it?" for key in close)
            where = ", ".join(filter(None, [place, *keys]))
            findings.note(": ".join(filter(None, [where, cause])))
        return None


def parse_each(
    kind: type[Kind], section: Mapping[str, Any], title: str, findings: Findings, periods: int
) -> dict[str, Kind]:
    """The sound records of a section, by name."""
    records = {
        name: parse(kind, content, f"{title}, {name}", findings, periods)
        for name, content in section.items()
    }
    return {name: record for name, record in records.items() if record is not None}
