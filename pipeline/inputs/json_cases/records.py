"""JSON objects as checked records. A field that no record knows is refused by name."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from optimization.errors import InputError
from pipeline.inputs.faults import Faults, suggestion
from pipeline.inputs.text import read_text
from pipeline.notes import print_notes

MOST_PERIODS = 10_000
MOST_SERIES_VALUES = 20_000_000
"""Periods times the buses, units and other parts that have series."""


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


def _constant(value: object, info: ValidationInfo, low: float) -> float:
    if np.ptp(values := _series(value, info, low)):
        raise ValueError("changes from period to period, which is not modelled here")
    return float(values[0])


def _flags(value: object, info: ValidationInfo) -> np.ndarray:
    values = _by_period(value, info)
    if any(each not in (True, False, None) for each in values):
        raise ValueError("expected true, false or null")
    return np.array([np.nan if each is None else each for each in values], dtype=float)


def _flag(value: object, info: ValidationInfo) -> bool:
    return bool(_constant((_flags(value, info) == 1).astype(int).tolist(), info, 0))


def _validated(check: Callable[..., Any], low: float) -> PlainValidator:
    return PlainValidator(lambda value, info: check(value, info, low))


Amount = Annotated[float, Field(ge=0)]
Series = Annotated[np.ndarray, _validated(_series, -np.inf)]
"""A number for each period, or one for all."""
Amounts = Annotated[np.ndarray, _validated(_series, 0)]
Constant = Annotated[float, _validated(_constant, -np.inf)]
"""What the format allows to be a series, but the case holds as one number."""
ConstantAmount = Annotated[float, _validated(_constant, 0)]
Flags = Annotated[np.ndarray, PlainValidator(_flags)]
"""1, 0 or NaN for each period."""
Flag = Annotated[bool, PlainValidator(_flag)]


class Record(BaseModel):
    """Null stands for a field that is left out."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, content: Any) -> Any:
        if not isinstance(content, dict):
            raise ValueError("expected an object")
        return {key: value for key, value in content.items() if value is not None}


Kind = TypeVar("Kind", bound=Record)


def parse(
    kind: type[Kind], content: object, place: str, faults: Faults, periods: int = 1
) -> Kind | None:
    """The record, or None after noting all of its faults."""
    try:
        return kind.model_validate(content, context={"periods": periods})
    except ValidationError as error:
        known = [field.alias or name for name, field in kind.model_fields.items()]
        for fault in error.errors():
            keys = [f"'{key}'" if isinstance(key, str) else f"item {key}" for key in fault["loc"]]
            cause = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "missing":
                cause = "is missing"
            elif fault["type"] == "extra_forbidden":
                cause = f"is not modelled here{suggestion(str(fault['loc'][-1]), known)}"
            faults.note(": ".join(filter(None, [", ".join(filter(None, [place, *keys])), cause])))
        return None


def parse_each(
    kind: type[Kind], section: Mapping[str, Any], title: str, faults: Faults, periods: int
) -> dict[str, Kind]:
    """The sound records of a section, by name."""
    records = {
        name: parse(kind, content, f"{title}, {name}", faults, periods)
        for name, content in section.items()
    }
    return {name: record for name, record in records.items() if record is not None}
