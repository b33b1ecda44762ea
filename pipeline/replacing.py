"""Putting files into a folder all at once, or not at all."""

import errno
import json
import os
import shutil
import socket
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from optimization.errors import InputError
from pipeline.interrupts import scratch_folder, uninterrupted

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_SCRATCH = f".flexmarket-{zlib.crc32(socket.gethostname().encode()):08x}-"
_JOURNAL, _EARLIER = "journal.json", "earlier"


@contextmanager
def output_folder(folder: Path, stale: Callable[[], Iterable[str]] = tuple) -> Iterator[Path]:
    """Give a scratch folder, and move what is written there into `folder` only on success.

    It replaces any file of the same name, which is right for the declared outputs of a stage. A
    command goes through `pipeline.outputs`.

    Parameters
    ----------
    folder
        It is made if it is missing. If it cannot be written, that is an error at once.
    stale
        Is called after the writing, and names the earlier files that are to go.
    """
    with ExitStack() as stack:
        with writing_to(folder):
            base = existing_folder(folder, folder).resolve()
            below = folder.resolve().relative_to(base)
            _sweep(base)
            top = stack.enter_context(scratch_folder(_own_prefix(), base))
            (scratch := top / below).mkdir(parents=True, exist_ok=True)
        yield scratch
        with writing_to(folder):
            written = files_below(scratch)
            for name in written:
                check_place(folder, name)
            with uninterrupted():
                _move_in(top, base, [below / e for e in written], [below / e for e in stale()])


def files_below(folder: Path) -> list[Path]:
    """Relative to the folder. A summary comes last, so that only a whole result ever has one."""
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(found, key=lambda name: (name.name == "summary.json", -len(name.parts), name))


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn the system's refusal into a message. A full disk is not bad input, and passes."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM:
            raise
        raise InputError(f"{folder}: cannot write there ({error.strerror})") from None


def existing_folder(path: Path, wanted: Path) -> Path:
    """The nearest folder that exists, from `path` upwards, on the way to a `wanted` output."""
    found = next(each for each in (path, *path.parents) if each.is_symlink() or each.exists())
    if not found.exists():
        raise InputError(f"{wanted}: cannot write there, because the link {found} leads nowhere")
    if not found.is_dir():
        raise InputError(f"{wanted}: cannot write there, because {found} is a file")
    if ".." in path.relative_to(found).parts:
        raise InputError(f"{wanted}: cannot write there, since the folder before '..' is missing")
    return found


def check_place(folder: Path, name: Path) -> None:
    """Refuse a name that no file could be given."""
    path = folder / name
    parent = existing_folder(path.parent, path)
    if not os.access(
        parent, os.W_OK | os.X_OK, effective_ids=os.access in os.supports_effective_ids
    ):
        raise InputError(f"{parent}: cannot write there ({os.strerror(errno.EACCES)})")
    if path.is_dir():
        raise InputError(f"{path}: a folder is in the way of this output")


def _move_in(source: Path, base: Path, written: list[Path], stale: list[Path]) -> None:
    """Earlier files are set aside under a journal, by which a failure or a kill is undone."""
    if not written and not stale:
        return
    aside = Path(tempfile.mkdtemp(prefix=_own_prefix(), dir=base))
    try:
        made = {up for name in written for up in name.parents if not (base / up).exists()}
        journal = {
            "files": {str(name): _mark(source / name) for name in written},
            "folders": sorted(map(str, made), reverse=True),
        }
        (aside / _JOURNAL).write_text(json.dumps(journal), encoding="utf-8")
        # A single file is replaced in one step, and so is never missing.
        for name in reversed([*stale, *written] if stale or len(written) > 1 else []):
            if os.path.lexists(base / name):
                _move(base / name, aside / _EARLIER / name)
        for name in written:
            _move(source / name, base / name)
        (aside / _JOURNAL).unlink()
    finally:
        _settle(aside)


def _settle(scratch: Path) -> None:
    """Undo the moves of a journal that is still open; then delete the folder."""
    try:
        journal = json.loads((scratch / _JOURNAL).read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):  # all was moved, or nothing yet
        pass
    else:
        base = scratch.parent
        for name, mark in journal["files"].items():
            with suppress(FileNotFoundError, NotADirectoryError):
                if _mark(base / name) == mark:
                    (base / name).unlink()
        for name in files_below(scratch / _EARLIER):
            if not os.path.lexists(base / name):
                _move(scratch / _EARLIER / name, base / name)
        for name in journal["folders"]:
            with suppress(OSError):
                (base / name).rmdir()
    shutil.rmtree(scratch, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _mark(path: Path) -> list[int]:
    """Tells a file from any that took its place, and survives a move."""
    status = path.lstat()
    return [status.st_ino, status.st_size, status.st_mtime_ns]


def _own_prefix() -> str:
    return f"{_SCRATCH}{os.getpid()}-"


def _sweep(folder: Path) -> None:
    """Clear up after this machine's killed processes. Another user's folder is left alone."""
    for path in folder.glob(f"{_SCRATCH}*"):
        process = path.name.removeprefix(_SCRATCH).partition("-")[0]
        if process.isdecimal() and not _is_alive(int(process)):
            with suppress(PermissionError):
                _settle(path)


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.AccessDenied)
