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
    replaced_its_start: bool
    start: _Stored | None
    end: _Stored


@dataclass(frozen=True)
class Start:
    """The state, or None if the market is to choose one; and where it came from."""

    handover: Handover | None = None
    source: str | None = None


def save_state(scratch: Path, own: Path, date: dt.date, start: Start, end: Handover) -> None:
    """The start is kept too, since the day's `own` folder may be the one that it started from."""
    content = {
        "date": str(date),
        "started_from": start.source,
        "replaced_its_start": bool(start.source)
        and Path(start.source or "").resolve() == own.resolve(),
        "start": start.handover and asdict(start.handover),
        "end": asdict(end),
    }
    write_json(content, scratch / STATE)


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
    return Start(Handover(**dict(file.end)), str(folder))


def find_start(own: Path, others: Iterable[Path], date: dt.date, system: System) -> Start | None:
    """From the first folder that holds the day before, or as this day did in its `own` folder.

    That comes first if this day has replaced the result that it started from.
    """
    files = {each: _load(each) for each in (own, *others) if (each / STATE).is_file()}
    again = None
    if (file := files.get(own)) and file.date == date and file.start:
        again = Start(Handover(**dict(file.start)), file.started_from)
        if file.replaced_its_start:
            return again
    before = (e for e, file in files.items() if file.date == date - dt.timedelta(days=1))
    return start_after(folder, date, system) if (folder := next(before, None)) else again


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
