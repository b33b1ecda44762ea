"""PyPSA networks, from netCDF, CSV or an object, and results back into one. PyPSA is not needed."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

from optimization.arrays import Ints
from optimization.errors import InputError
from optimization.grid.case import Case
from pipeline.inputs.pypsa_network.csv_folder import folder_frames, is_csv_folder
from pipeline.inputs.pypsa_network.frames import (
    Frames,
    is_network,
    netcdf_frames,
    network_frames,
)
from pipeline.inputs.pypsa_network.network import Reading
from pipeline.inputs.pypsa_network.results import to_pypsa
from pipeline.notes import print_notes

__all__ = ["PypsaCase", "is_pypsa", "read_pypsa", "to_pypsa"]


@dataclass(frozen=True, eq=False)
class PypsaCase:
    """A case, the date of its first snapshot if those are times, and each one's hour of the day."""

    case: Case
    date: dt.date | None
    clock_hours: Ints


def is_pypsa(source: object) -> bool:
    """Whether this is a `pypsa.Network`, a `.nc` file, or a folder of PyPSA's CSV files."""
    if not isinstance(source, str | Path):
        return is_network(source)
    path = Path(source)
    try:
        return is_csv_folder(path) if path.is_dir() else path.suffix.lower() == ".nc"
    except OSError:
        return False


def read_pypsa(source: object, date: dt.date | None = None) -> PypsaCase:
    """A network as PyPSA's `optimize` would dispatch it: all its snapshots, or one day's."""
    reading = Reading(_frames(source), date)
    print_notes(reading.notes)
    return PypsaCase(reading.case, reading.horizon.date, reading.horizon.clock_hours)


def _frames(source: object) -> Frames:
    if not is_pypsa(source):
        raise InputError(
            f"{source!s:.200}: expected a pypsa.Network, a .nc file, or a folder with PyPSA's "
            "buses.csv and generators.csv"
        )
    if not isinstance(source, str | Path):
        return network_frames(source)
    path = Path(source)
    return folder_frames(path) if path.is_dir() else netcdf_frames(path)
