"""Which files make up the folder."""

import difflib
from collections.abc import Collection
from pathlib import Path

from pipeline.inputs.dated import INITIAL_STATUS
from pipeline.inputs.folder import costs, layout, one_market, products
from pipeline.inputs.folder.settings import SETTINGS
from pipeline.inputs.folder.units import UNITS
from pipeline.inputs.locations import TABLE_ENDINGS, find_table
from pipeline.inputs.matpower import is_network_file
from pipeline.inputs.operations import FORECASTS
from pipeline.inputs.traces import PERIODS
from pipeline.inputs.unit_terms import UNIT_TERMS
from pipeline.notes import print_notes
from pipeline.output_record import Record

BUSES, OUTAGES = "buses", "outages"
TABLES = (
    *(BUSES, UNITS, costs.BANDS, costs.STARTS, costs.FUELS, products.CURVES),
    *(each.table for each in vars(layout).values() if isinstance(each, layout.Layout)),
    *(one_market.WEIGHTS, one_market.DEMAND_BIDS, OUTAGES, UNIT_TERMS, INITIAL_STATUS, FORECASTS),
    *(run.lower() for run in PERIODS),
)
"""Every table that the reader looks for."""

_NEAR = 0.74


def network_files(folder: Path) -> list[Path]:
    """The MATPOWER files of a folder or, if it has none, its PSS/E files."""
    found = sorted(filter(is_network_file, folder.iterdir())) if folder.is_dir() else []
    return [each for each in found if each.suffix.lower() == ".m"] or found


def is_folder(folder: Path) -> bool:
    """Whether a folder is meant as one of ours."""
    return bool(network_files(folder)) or any(
        find_table(folder, e).is_file() for e in (UNITS, BUSES)
    )


def note_strays(folder: Path, named: Collection[str]) -> None:
    """A file whose name is nearly that of a table was meant as one, unless it is `named`."""
    known = {*named, *Record.of(folder).files}
    for path in sorted(each for each in folder.iterdir() if each.is_file()):
        stem, _, ending = path.name.lower().partition(".")
        if (stem, ending) == ("case", "yml"):
            print_notes([f"{path}: is not read; did you mean '{SETTINGS}'?"])
        elif f".{ending}" in TABLE_ENDINGS and stem not in TABLES and path.name not in known:
            near = difflib.get_close_matches(stem, TABLES, n=1, cutoff=_NEAR)
            print_notes(f"{path}: is not read; did you mean '{e}.{ending}'?" for e in near)
