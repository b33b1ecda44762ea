"""A case's folder as it is published, packed in one file."""

import atexit
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from optimization.errors import InputError
from pipeline.inputs.tables.sheet import MOST_BYTES

ARCHIVE_ENDINGS = (".zip", ".tar", ".tar.gz", ".tgz")
MOST_FILES = 20_000

_Member = tuple[str, int, Callable[[], IO[bytes] | None]]


def is_archive(path: Path) -> bool:
    """Whether a file's name says that it is one."""
    return path.name.lower().endswith(ARCHIVE_ENDINGS) and path.is_file()


def unpacked(path: Path) -> Path:
    """A temporary folder, which lasts as long as the process, with an archive's plain files.

    If all lie in one folder, that is it. It lies below one of the archive's name, for messages.
    """
    home = tempfile.mkdtemp(prefix="flexmarket-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    (folder := Path(home) / path.name).mkdir()
    total = 0
    try:
        with ExitStack() as stack:
            for count, (name, size, opened) in enumerate(_members(path, stack), start=1):
                if (total := total + size) > MOST_BYTES or count > MOST_FILES:
                    raise InputError(
                        f"{path}: holds more than the limit of {MOST_BYTES / 1e9:g} GB or "
                        f"{MOST_FILES:,} files; unpack it, and name the folder"
                    )
                parts = PurePosixPath(name.replace("\\", "/")).parts
                if not parts or any(part in ("/", "..") or ":" in part for part in parts):
                    raise InputError(f"{path}: '{name}' would lie outside its folder")
                if parts[0] != "__MACOSX" and not parts[-1].startswith("._"):
                    (place := folder.joinpath(*parts)).parent.mkdir(parents=True, exist_ok=True)
                    with opened() as packed, place.open("wb") as file:  # type: ignore[union-attr]
                        shutil.copyfileobj(packed, file)
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be unpacked ({str(error).splitlines()[0]})") from None
    while len(inside := list(folder.iterdir())) == 1 and inside[0].is_dir():
        folder = inside[0]
    return folder


def _members(path: Path, stack: ExitStack) -> Iterator[_Member]:
    if path.suffix.lower() == ".zip":
        zipped = stack.enter_context(zipfile.ZipFile(path))
        files = (each for each in zipped.infolist() if not each.is_dir())
        return ((e.filename, e.file_size, partial(zipped.open, e)) for e in files)
    tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
    return ((e.name, e.size, partial(tar.extractfile, e)) for e in tar if e.isfile())
