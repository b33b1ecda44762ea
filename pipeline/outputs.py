"""A command's `--out` folder: what may be replaced there, and the record of what was written.

A command replaces only files that bear flexmarket's stamp, and never one of its own inputs. Its
`summary.json` names the `command`, the `files` beside it, and the `parts` in subfolders.
"""

import os
import re
import shutil
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from optimization.errors import InputError
from pipeline.notes import print_notes
from pipeline.replacing import check_place, files_below, output_folder, writing_to
from pipeline.storage import has_stamp, load_json, write_json

SUMMARY, PAGE = "summary.json", "index.html"

_PAGE_STAMP = re.compile(rb"<footer>[^<]*flexmarket \d")
# The first release recorded no command, but each summary has a key that no other has.
_TELLING_KEYS = {
    "binding_lines": "clear",
    "within_limits": "powerflow",
    "fairness_cost_mw": "qualify",
    "warnings": "study backtest",
    "policies": "simulate",
}


def table_files(*tables: str) -> list[str]:
    """The files of the tables with these names."""
    return [f"{name}.parquet" for name in tables]


@dataclass(frozen=True)
class Record:
    """What the summary in a folder says was written there; nothing, if it has none of ours."""

    command: str = ""
    files: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()
    summary: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, folder: Path) -> "Record":
        """Only files that still exist are listed, and no summary among the `files`."""
        summary = _summary_in(folder)
        if not summary:
            return cls()
        telling = (command for key, command in _TELLING_KEYS.items() if key in summary)
        command = str(summary.get("command") or next(telling, "study"))
        beside = sorted(path.name for path in folder.iterdir() if path.name != SUMMARY)
        files = [name for name in beside if name in summary.get("files", beside)]
        if "command" in summary:
            parts = summary.get("parts", [])
        else:
            parts = _first_release_parts(folder, command, summary)
        return cls(
            command,
            tuple(name for name in files if (folder / name).is_file()),
            tuple(name for name in parts if _is_part(folder, Path(name))),
            summary,
        )


@dataclass(frozen=True)
class Output:
    """Where a command is to write.

    Parameters
    ----------
    folder
        The user's `--out`.
    command
        As it is typed, such as `clear` or `study backtest`.
    names
        Every file that it may write besides the summary, relative to the folder.
    inputs
        What it reads. Paths among them are protected, and so are the files in such a folder.
    """

    folder: Path
    command: str
    names: Collection[str]
    inputs: Collection[object] = ()

    def check(self) -> None:
        """Refuse now what would be refused after the solve."""
        with output_folder(self.folder), writing_to(self.folder):
            earlier = Record.of(self.folder)
            for name in (*self.names, SUMMARY):
                check_place(self.folder, Path(name))
                self._check_replaceable(name, earlier)

    @contextmanager
    def writing(self, keeps: Callable[[str], bool] = lambda _: False) -> Iterator[Path]:
        """Check, give a scratch folder, and then replace the earlier result by what is in it.

        What an earlier run of this command wrote and this one did not is deleted, unless `keeps`
        says otherwise of its name. Another command's result is kept whole, in a subfolder.
        """
        self.check()
        stale: list[str] = []
        with output_folder(self.folder, lambda: stale) as scratch:
            yield scratch
            with writing_to(self.folder):
                earlier, written = Record.of(self.folder), _names_below(scratch)
                if unchecked := set(written) - {*self.names, SUMMARY}:
                    warnings.warn(f"{self.command} did not declare {unchecked}", stacklevel=1)
                for name in written:
                    self._check_replaceable(name, earlier)
                kept, aside = [], None
                if earlier.command in (self.command, self.command.partition(" ")[0]):
                    left = [name for name in self._own(earlier) if name not in written]
                    kept = [name for name in left if keeps(name) or self._is_input(name)]
                    stale += [name for name in left if name not in kept]
                elif earlier.command:
                    aside = self._keep_aside(earlier, scratch)
                record = {
                    "command": self.command,
                    "files": [name for name in written if "/" not in name and name != SUMMARY],
                    "parts": sorted(name for name in (*written, *kept) if "/" in name),
                }
                write_json(load_json(scratch / SUMMARY) | record, scratch / SUMMARY)
        if aside:
            print_notes([f"the result of `{earlier.command}` that was there is kept in {aside}"])

    def _own(self, earlier: Record) -> list[str]:
        """A summary that lists no files cannot tell its own from those of other commands."""
        files = earlier.files if "files" in earlier.summary else ()
        return [name for name in (*files, *earlier.parts) if self._is_ours(name, earlier)]

    def _keep_aside(self, earlier: Record, scratch: Path) -> Path:
        place = f"earlier-{re.sub('[^a-z0-9]+', '-', earlier.command)}"
        for name in (*earlier.files, SUMMARY):
            if self._is_ours(name, earlier):
                target = f"{place}/{name}"
                self._check_replaceable(target, Record(parts=(target,)))
                (scratch / place).mkdir(exist_ok=True)
                shutil.copy2(self.folder / name, scratch / target)
        return self.folder / place

    def _check_replaceable(self, name: str, earlier: Record) -> None:
        if os.path.lexists(path := self.folder / name):
            refuse_loss(path, self.inputs, is_ours=self._is_ours(name, earlier))

    def _is_ours(self, name: str, earlier: Record) -> bool:
        path = self.folder / name
        if path.is_symlink() or not path.is_file() or ("/" in name and name not in earlier.parts):
            return False
        if name.startswith("models/"):  # an estimator's own formats have no place for a stamp
            return True
        return bool(_PAGE_STAMP.search(path.read_bytes())) if path.name == PAGE else has_stamp(path)

    def _is_input(self, name: str) -> bool:
        return _is_among(self.folder / name, self.inputs)


def refuse_loss(path: Path, inputs: Iterable[object], *, is_ours: bool) -> None:
    """Refuse to replace an existing file that is among the `inputs`, or is no earlier output."""
    if _is_among(path, inputs):
        raise InputError(f"{path}: is an input, and would be lost; choose another --out")
    if path.is_symlink():
        leads = "" if path.exists() else " that leads nowhere"
        raise InputError(f"{path}: is a link{leads}; remove it, or choose another --out")
    if not is_ours:
        raise InputError(
            f"{path}: is not this command's earlier output, and would be lost; "
            "move it, or choose another --out"
        )


def _is_among(path: Path, inputs: Iterable[object]) -> bool:
    given = [each for each in inputs if isinstance(each, str | Path) and os.path.exists(each)]  # noqa: PTH110
    return path.exists() and any(path.samefile(e) or path.parent.samefile(e) for e in given)


def _names_below(folder: Path) -> list[str]:
    return [name.as_posix() for name in files_below(folder)]


def _summary_in(folder: Path) -> dict[str, Any]:
    try:
        return load_json(folder / SUMMARY) if has_stamp(folder / SUMMARY) else {}
    except InputError:
        return {}


def _is_part(folder: Path, name: Path) -> bool:
    """A subfolder that was later given as an `--out` itself belongs to that run."""
    inside = not name.is_absolute() and ".." not in name.parts
    own_run = "command" in _summary_in((folder / name).parent)
    return inside and (folder / name).is_file() and not own_run


def _first_release_parts(folder: Path, command: str, summary: dict[str, Any]) -> list[str]:
    if command == "study backtest":
        return [f"models/{name}" for name in _names_below(folder / "models")]
    ahead = _summary_in(folder / "day_ahead")
    same = all(ahead.get(key) == summary.get(key) for key in ("system_id", "date"))
    if summary.get("design") in ("fmm", "residual") and same:
        return [f"day_ahead/{name}" for name in (*ahead.get("files", []), SUMMARY)]
    return []
