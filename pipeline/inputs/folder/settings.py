"""A folder's `case.yaml`: what holds for the whole case."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from optimization.errors import InputError
from pipeline.inputs.clock import check_time_zone
from pipeline.inputs.faults import suggestion
from pipeline.inputs.locations import in_any_case
from pipeline.inputs.params_file import read_yaml, validated
from pipeline.params import Section

SETTINGS = "case.yaml"

_Texts = Annotated[tuple[str, ...], BeforeValidator(lambda e: [e] if isinstance(e, str) else e)]


class Settings(Section):
    """The keys of the file, each of which may be left out."""

    format_version: int = 1
    time_zone: str | None = None
    stamps: Literal["start", "end"] | None = None
    day_ahead: _Texts = ()
    real_time: _Texts = ()
    period_minutes: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    lost_load_usd_per_mwh: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    allows_surplus: bool = True
    assumptions: _Texts = ()

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        try:
            return name and check_time_zone(name)
        except InputError as error:
            raise ValueError(str(error)) from None


def read_settings(folder: Path) -> Settings:
    """The folder's file, or the defaults."""
    path = in_any_case(folder, SETTINGS)
    if (document := read_yaml(path) if path.is_file() else None) is None:
        return Settings()
    if not isinstance(document, Mapping):
        raise InputError(f"{path}: expected lines such as 'time_zone: America/Chicago'")
    names = Settings.model_fields
    return validated(Settings, document, path, lambda at: suggestion(str(at[-1]).lower(), names))
