"""The state that a day starts from, and the file in which each day's result hands it on."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from pydantic import BaseModel, ConfigDict, NonNegativeFloat, ValidationError

from optimization.errors import InputError
from optimization.grid.system import System
from optimization.simulation.day_ahead import Handover
from pipeline.storage import load_json, write_json

STATE = "state.json"


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    on: dict[str, bool]
    power_mw: dict[str, float]
    hours_in_state: dict[str, NonNegativeFloat]
    stored_mwh: dict[str, float]
    ahead: dict[str, list[bool]]


class _File(BaseModel):
    date: dt.date
    started_from: str | None
    start: _Stored | None
    end: _Stored


@dataclass(frozen=True)
class Start:
    """The state, or None if the market is to choose one; and where it came from."""

    handover: Handover | None = None
    source: str | None = None


def save_state(folder: Path, date: dt.date, start: Start, end: Handover) -> None:
    """The start is kept too, since a day may have replaced the result that it started from."""
    states = {"start": start.handover and asdict(start.handover), "end": asdict(end)}
    write_json({"date": str(date), "started_from": start.source, **states}, folder / STATE)


def start_after(folder: Path, date: dt.date, system: System) -> Start:
    """From a folder that must hold the result of the day before this `date`."""
    if not (folder / STATE).is_file():
        raise InputError(f"{folder}: is no result of `daily`, since it has no {STATE}")
    if (file := _load(folder)).date != date - dt.timedelta(days=1):
        raise InputError(
            f"{folder}: is the result of {file.date}, and not of the day before {date}"
        )
    if 2 * len(file.end.on.keys() & set(system.fleet.names)) <= len(system.units):
        raise InputError(f"{folder}: is the result of another system, with other units")
    return Start(Handover(**dict(file.end)), f"the result of {file.date}")


def find_start(own: Path, others: Iterable[Path], date: dt.date, system: System) -> Start | None:
    """From the first folder that holds the day before; or as this day did in its `own` folder."""
    files = {each: _load(each) for each in (own, *others) if (each / STATE).is_file()}
    for folder, file in files.items():
        if file.date == date - dt.timedelta(days=1):
            return start_after(folder, date, system)
    if (again := files.get(own)) and again.date == date and again.start:
        return Start(Handover(**dict(again.start)), again.started_from)
    return None


def is_stale(folder: Path, date: dt.date, end: Handover) -> bool:
    """Whether a folder holds the day after this `date`, and that did not start from this `end`."""
    if not (folder / STATE).is_file() or (file := _load(folder)).date != date + dt.timedelta(
        days=1
    ):
        return False
    return file.start is None or Handover(**dict(file.start)) != end


def _load(folder: Path) -> _File:
    try:
        return _File.model_validate(load_json(folder / STATE))
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{folder / STATE}: {place}: is not as `daily` wrote it") from None
