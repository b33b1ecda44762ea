"""Finding the files that an input names."""

from collections.abc import Collection
from os.path import normpath
from pathlib import Path

from optimization.errors import InputError
from pipeline.output_record import Record

TABLE_ENDINGS = (".csv", ".csv.gz", ".parquet", ".xlsx")


def require_within(path: Path, folder: Path | None, place: str) -> None:
    """Refuse a file outside the folder that a stage depends on. A link counts as inside."""
    if folder is not None and not Path(normpath(path.absolute())).is_relative_to(
        normpath(folder.absolute())
    ):
        raise InputError(f"{place}: {path} must lie inside {folder}, where DVC sees it change")


def in_any_case(folder: Path, name: str) -> Path:
    """Resolve a path as Windows, where many input files are written, would."""
    for part in Path(name.replace("\\", "/")).parts:
        if not (folder / part).exists() and folder.is_dir():
            alike = sorted(p.name for p in folder.iterdir() if p.name.lower() == part.lower())
            part = alike[0] if alike else part
        folder = folder / part
    return folder


def case_table(folder: Path, name: str) -> Path | None:
    """A case's table of this name, if it has one. A command's results there are no part of it."""
    record = Record.of(folder)
    results = [e for owner, names in record.outputs.items() if owner != "convert" for e in names]
    path = find_table(folder, name, results)
    return path if path.is_file() else None


def find_table(folder: Path, name: str, unless: Collection[str] = ()) -> Path:
    """The table of this name, in whichever form it was saved, or else where its CSV would be."""
    saved = (in_any_case(folder, name + end) for end in TABLE_ENDINGS)
    found = [path for path in saved if path.is_file() and path.name not in unless]
    if len(found) > 1:
        raise InputError(f"{folder}: holds {' and '.join(p.name for p in found)}; keep only one")
    return found[0] if found else folder / f"{name}.csv"
