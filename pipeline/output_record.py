"""Which files in a folder flexmarket wrote, as the `summary.json` there records.

It names the `command` that ran last and the `files` beside it. Its `outputs` give, for each command
that has written there, a checksum of every file that is left of it.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from optimization.errors import InputError
from pipeline.replacing import files_below
from pipeline.storage import file_sha256, has_stamp, load_json, open_parquet, write_json

SUMMARY = "summary.json"
KEYS = ("command", "files", "outputs")

_CHECKSUM_DIGITS = 16
_PAGE_STAMP = re.compile(rb"<footer>Made with flexmarket \d")
_PREDICTIONS_HEADER = re.compile(rb',"out_of_range"(,"system_id")?\r?\n')
_LONGEST_HEADER = 2**20
# Version 0.1 recorded no command, but each summary has a key that no other has.
_TELLING_KEYS = {
    "binding_lines": "clear",
    "within_limits": "powerflow",
    "fairness_cost_mw": "qualify",
    "warnings": "study backtest",
    "policies": "simulate",
}
_UNKNOWN = "an earlier command"


@dataclass(frozen=True)
class Record:
    """A folder's record, of the files that still exist. It is empty if no summary of ours is there.

    A checksum is None for a file of version 0.1, which is known only by its stamp.
    """

    folder: Path
    summary: dict[str, Any] = field(default_factory=dict)
    command: str = ""
    files: tuple[str, ...] = ()
    outputs: dict[str, dict[str, str | None]] = field(default_factory=dict)

    @classmethod
    def of(cls, folder: Path) -> "Record":
        """Read it."""
        summary = _summary_in(folder)
        if not summary:
            return cls(folder)
        telling = (command for key, command in _TELLING_KEYS.items() if key in summary)
        command = str(summary.get("command") or next(telling, "study"))
        listed, recorded = summary.get("files"), summary.get("outputs")
        beside = sorted(path.name for path in folder.iterdir() if path.name != SUMMARY)
        if isinstance(listed, list):
            files = [name for name in beside if name in listed and (folder / name).is_file()]
        else:
            files = [name for name in beside if _is_stamped(folder / name)]
        if not isinstance(recorded, dict):
            own = files if isinstance(listed, list) else []
            recorded = {
                _UNKNOWN: {e: None for e in beside if e not in own and _is_stamped(folder / e)},
                command: dict.fromkeys([*own, *_unrecorded_parts(folder, command, summary)]),
            }
        outputs = {
            owner: {name: checksum for name, checksum in sums.items() if _lies_in(folder, name)}
            for owner, sums in recorded.items()
            if isinstance(sums, dict)
        }
        return cls(folder, summary, command, tuple(files), outputs)

    def written_by(self, command: str) -> list[str]:
        """The files that are left of a command, relative to the folder."""
        return list(self.outputs.get(command, ()))

    def is_of_the_day(self, summary: Mapping[str, Any]) -> bool:
        """Whether the result here is of the same system and date as another `summary`."""
        return all(self.summary.get(key) == summary.get(key) for key in ("system_id", "date"))

    def is_unchanged(self, name: str) -> bool:
        """Whether a file is as a command left it.

        A subfolder that was later given as an `--out` itself belongs to that run.
        """
        path, own_summary = self.folder / name, Path(name).with_name(SUMMARY).as_posix()
        if path.is_symlink() or not self.summary:
            return False
        if name == SUMMARY:
            return True
        found = [sums[name] for sums in self.outputs.values() if name in sums]
        is_shared = name != own_summary and (self.folder / own_summary).exists()
        if not found or (is_shared and not self.is_unchanged(own_summary)):
            return False
        if found[0] is None:  # an estimator's own formats have no place for a stamp
            return name.startswith("models/") or _is_stamped(path)
        return found[0] == _checksum(path)


def write_record(
    scratch: Path,
    command: str,
    new: Mapping[str, list[str]],
    earlier: Record,
    stale: Collection[str],
) -> None:
    """Add the record to the summary in `scratch`.

    Parameters
    ----------
    scratch, command
        Where the new files lie, and what wrote them.
    new
        Their names, by the owner that is to be recorded.
    earlier, stale
        The record of the folder that they go to, and the files there that are to be deleted.
    """
    outputs: dict[str, dict[str, str]] = {}
    for owner, sums in earlier.outputs.items():
        for name, checksum in sums.items():
            stays = name not in stale and not (scratch / name).exists()
            if stays and (checksum or earlier.is_unchanged(name)):
                outputs.setdefault(owner, {})[name] = checksum or _checksum(earlier.folder / name)
    for owner, names in new.items():
        fresh = {name: _checksum(scratch / name) for name in names if name != SUMMARY}
        outputs[owner] = dict(sorted((outputs.get(owner, {}) | fresh).items()))
    files = [name for name in new[command] if "/" not in name and name != SUMMARY]
    record = {"command": command, "files": files, "outputs": outputs}
    write_json(load_json(scratch / SUMMARY) | record, scratch / SUMMARY)


def holds_predictions(path: Path) -> bool:
    """Whether a file is as `predict` writes one, with the column that only predictions have."""
    if path.suffix.lower() == ".csv":
        with path.open("rb") as file:
            return bool(_PREDICTIONS_HEADER.search(file.readline(_LONGEST_HEADER)))
    if path.suffix.lower() != ".parquet" or not has_stamp(path):
        return False
    with open_parquet(path) as parquet:
        return "out_of_range" in parquet.schema_arrow.names


def _checksum(path: Path) -> str:
    return file_sha256(path)[:_CHECKSUM_DIGITS]


def _is_stamped(path: Path) -> bool:
    if not path.is_file():
        return False
    if path.name == "index.html":
        return bool(_PAGE_STAMP.search(path.read_bytes()))
    return has_stamp(path) and not holds_predictions(path)


def _summary_in(folder: Path) -> dict[str, Any]:
    try:
        return load_json(folder / SUMMARY) if has_stamp(folder / SUMMARY) else {}
    except InputError:
        return {}


def _lies_in(folder: Path, name: str) -> bool:
    inside = not Path(name).is_absolute() and ".." not in Path(name).parts
    return inside and (folder / name).is_file()


def _unrecorded_parts(folder: Path, command: str, summary: dict[str, Any]) -> list[str]:
    """What version 0.1 wrote to subfolders."""
    if command == "study backtest":
        return [f"models/{name.as_posix()}" for name in files_below(folder / "models")]
    if summary.get("design") not in ("fmm", "residual"):
        return []
    ahead = Record.of(folder / "day_ahead")
    is_own = ahead.is_of_the_day(summary) and "command" not in ahead.summary
    return [f"day_ahead/{name}" for name in (*ahead.files, SUMMARY)] if is_own else []
