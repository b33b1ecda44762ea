"""Text files as people save them: with byte-order marks, in UTF-16, or in a Windows code page."""

import codecs
import re
from os.path import normpath
from pathlib import Path

from optimization.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Decode a file and end its lines with LF.

    A file that is neither UTF-8 nor UTF-16 is read as Windows-1252 if it looks like Latin
    script. A wrong guess there can change only the accents in names, never a number.
    """
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    for encoding in _candidates(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: not a text file in a known encoding; save it as UTF-8")


def _candidates(raw: bytes) -> list[str]:
    marked = [encoding for mark, encoding in _MARKS if raw.startswith(mark)]
    if marked:
        return marked[:1]
    head = raw[:4096]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    # Accents come singly or in pairs; longer runs of high bytes are another script's code page.
    return ["utf-8"] if re.search(rb"[\x80-\xff]{3}", raw) else ["utf-8", "cp1252"]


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
