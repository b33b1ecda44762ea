"""The frames of a folder that PyPSA's `export_to_csv_folder` wrote, or that follows its layout."""

from collections.abc import Callable
from math import inf
from pathlib import Path
from unicodedata import normalize

import pandas as pd

from optimization.errors import InputError
from pipeline.inputs.faults import Faults
from pipeline.inputs.pypsa_network.attributes import DEFAULTS, WEIGHTINGS, Default, default_of
from pipeline.inputs.pypsa_network.frames import PERIODS, SCENARIOS, Frames
from pipeline.inputs.tables import Column, Table, read_table
from pipeline.inputs.tables.delimited import delimited_sheet
from pipeline.inputs.tables.sheet import Header

_NUMBER = Column(required=False, words={"inf": inf, "-inf": -inf})
_LABEL = Column("any", required=False)


def is_csv_folder(path: Path) -> bool:
    """Our own folder has `buses` too, but also `units`, and none of PyPSA's other tables."""
    telling = (path / f"{name}.csv" for name in ("network", "snapshots", "generators"))
    is_there = (path / "buses.csv").is_file() and any(each.is_file() for each in telling)
    return is_there and not any(path.glob("units.*"))


def folder_frames(folder: Path) -> Frames:
    """Every table that bears on a dispatch. Results are not opened."""
    if (folder / "scenarios.csv").is_file():
        raise InputError(f"{folder}: {SCENARIOS}")
    snapshots, labels = _snapshots(folder / "snapshots.csv")
    frames = Frames(str(folder), snapshots, _version(folder / "network.csv"))
    paths = [each for each in folder.iterdir() if each.suffix.lower() == ".csv"]
    for path in sorted(paths, key=lambda each: ("-" in each.stem, each.name)):
        component, _, attribute = path.stem.lower().partition("-")
        if component not in DEFAULTS:
            continue
        if not attribute:
            frames.static[component] = _static(path, component, frames)
        elif attribute.endswith("-pw"):
            frames.piecewise[component, attribute.removesuffix("-pw")] = _piecewise(path)
        elif frames.wants(component, attribute):
            names = frames.static.get(component, pd.DataFrame()).index
            frames.series[component, attribute] = _series(path, labels, names)
    spelling = _spelling(frames.static["buses"].index)
    for table in frames.static.values():
        for end in table.columns.intersection(["bus", "bus0", "bus1"]):
            table[end] = table[end].map(spelling, na_action="ignore")
    return frames


def _spelling(names: pd.Index) -> Callable[[str], str]:
    """Spells a name as its own table does. An accented letter has two encodings."""
    known = {normalize("NFC", name): name for name in names}
    return lambda name: name if name in names else known.get(normalize("NFC", name), name)


def _version(path: Path) -> str:
    if not path.is_file():
        return ""
    table = read_table(path, {"pypsa_version": _LABEL}, others="ignore", may_be_empty=True)
    return "".join(table["pypsa_version"].dropna().iloc[:1])


def _column(default: Default | None) -> Column:
    if isinstance(default, float):
        return _NUMBER
    return Column("yes/no" if isinstance(default, bool) else "text", required=False)


def _static(path: Path, component: str, frames: Frames) -> pd.DataFrame:
    """The names are in the first column, whose header varies with PyPSA's version."""
    table = Table(path, ["name", *DEFAULTS[component]], index="name")
    first = "name" if "name" in table.header else table.header[0]
    if first in DEFAULTS[component]:
        raise InputError(f"{path}: header: column 'name' is missing")
    wanted = [name for name in table.header if name != first and frames.wants(component, name)]
    columns = {name: _column(default_of(component, name)) for name in wanted}
    rows = table.read(
        {first: Column("text"), **columns}, key=[first], others="ignore", may_be_empty=True
    )
    return rows.set_index(first)


def _snapshots(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The weightings by snapshot, and the labels of the rows, which the series repeat."""
    if not path.is_file():
        return pd.DataFrame(index=["now"]), ["now"]
    numbers = [*WEIGHTINGS, "weightings"]
    expected = ["snapshot", "name", "period", *numbers]
    table = Table(path, expected, index="name")
    if "period" in table.header:
        raise InputError(f"{path.parent}: {PERIODS}")
    first = table.header[0]
    stamp = "snapshot" if "snapshot" in table.header else first
    weightings = {name: Column() for name in numbers if name in table.header}
    rows = table.read({first: _LABEL, stamp: _LABEL, **weightings}, others="ignore")
    stamps = pd.Index(rows[stamp])
    if stamps.str.fullmatch(r"\d{5}[.,]\d*[1-9]\d*", na=False).any():
        raise InputError(
            f"{path}: column '{stamp}' holds a spreadsheet's day numbers; write its times as "
            "YYYY-MM-DD HH:MM"
        )
    if stamps.str.contains(r"\d:\d\d|\d[-/.]\d+[-/.]\d", na=False).any():
        times = Table(path, expected, index="name").read({stamp: Column("time")}, others="ignore")
        # As on the clock: PyPSA's snapshots have no time zone.
        stamps = pd.DatetimeIndex(times[stamp].str[: len("YYYY-MM-DD HH:MM")])
    return rows[list(weightings)].set_axis(stamps), rows[first].tolist()


def _series(path: Path, labels: list[str], names: pd.Index) -> pd.DataFrame:
    """PyPSA goes by the order of the rows, whatever their labels say."""
    # A name that is a number cannot tell the header from the rows below it.
    worded = names[pd.isna(pd.to_numeric(names, errors="coerce"))]
    table = Table(path, ["snapshot", "name", *worded], index="snapshot")
    first = table.header[0]

    def in_order(rows: pd.DataFrame, faults: Faults) -> None:
        own = rows[first].tolist()
        if own != labels and len(own) == len(labels) and set(own) == set(labels):
            faults.note("its rows are not in the order of snapshots.csv; sort them alike")

    rows = table.read({first: _LABEL}, others=_NUMBER, check=in_order)
    return rows.drop(columns=first).rename(columns=_spelling(names))


def _piecewise(path: Path) -> pd.DataFrame:
    """The header has the names, and the row below it the coordinate that each column holds."""
    header, *parts = delimited_sheet(path, {"name"}, streamed=False)
    assert isinstance(header, Header)
    cells = pd.concat(parts) if parts else pd.DataFrame()
    if cells.shape[1] != len(header.names) or cells.iloc[:1, 0].tolist() != ["attribute"]:
        raise InputError(f"{path}: needs a row 'name' and a row 'attribute' above its breakpoints")
    columns = pd.MultiIndex.from_arrays([header.names[1:], cells.iloc[0, 1:]])
    points = cells.iloc[1:, 1:][cells.iloc[1:, 0] != "breakpoint"]
    return points.mask(points == "").set_axis(columns, axis=1)
