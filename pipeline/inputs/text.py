"""Text files as people save them: gzipped, with byte-order marks, in UTF-16 or in a code page."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from optimization.errors import InputError
from pipeline.notes import print_notes

MOST_TEXT_BYTES = 256 * 10**6
"""Of a file that is read whole, once unpacked. The largest MATPOWER case has 23 MB."""

_BLOCK_BYTES = 2**22
_SAMPLED_BLOCKS, _SAMPLE_BYTES = 2, 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
# Read as Western, another script gives runs of accents, or signs and rare letters inside words.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{3}|[\xa1\xa3\xa5\xaf\xb3\xb9\xbc-\xbf\xd0\xdd\xde\xf0\xfd\xfe\u0178][a-z\xe0-\xff]"
)


def read_text(path: Path) -> str:
    """Decode a file and end its lines with LF."""
    with open_text(path, MOST_TEXT_BYTES) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a")


@contextmanager
def open_text(path: Path, most_bytes: float) -> Iterator[IO[str]]:
    """A file, unpacked if it is gzipped, as text whose lines end with LF.

    A code page has to be guessed, and a note says so. A wrong guess can change letters in names,
    never a number.
    """
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        _check_size(path, path.stat().st_size, most_bytes)
        opener: Any = gzip.open if is_gzipped(path) else open
        with opener(path, "rb") as raw:
            encoding = _encoding(path, raw, most_bytes)
            raw.seek(0)
            yield io.TextIOWrapper(raw, encoding)
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{path}: the gzip file is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not all of it is {encoding} text; save it as UTF-8") from None


def first_bytes(path: Path) -> bytes:
    """The start of a file, which tells its kind. What cannot be opened has none."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(8)
    except OSError:
        pass
    return b""


def is_gzipped(path: Path) -> bool:
    """By content, since browsers unpack a download and keep its name."""
    return first_bytes(path).startswith(b"\x1f\x8b")


def _check_size(path: Path, size: int, most_bytes: float) -> None:
    if size > most_bytes:
        raise InputError(f"{path}: holds more than the limit of {most_bytes / 1e6:,.0f} MB")


def _encoding(path: Path, raw: IO[bytes], most_bytes: float) -> str:
    """Pass through the whole file, to check its size and to see whether it is UTF-8."""
    head = raw.read(4096)
    known = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
    if not known and head.count(0) > len(head) // 4:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    raw.seek(0)
    decoder, size, valid, sample = codecs.getincrementaldecoder("utf-8")(), 0, True, b""
    sampled = 0
    while block := raw.read(_BLOCK_BYTES):
        size += len(block)
        _check_size(path, size, most_bytes)
        if b"\0" in block and (not known or b"\0" * 8 in block):
            raise InputError(f"{path}: not a text file in a known encoding; save it as UTF-8")
        if known or (block.isascii() and not decoder.getstate()[0]):
            continue
        try:
            if valid:
                decoder.decode(block)
        except UnicodeDecodeError:
            valid, sampled = False, 0
        if (sampled := sampled + 1) <= _SAMPLED_BLOCKS:
            words = re.split(rb"[\r\n\t,;]", block)
            sample += b" ".join(dict.fromkeys(word for word in words if not word.isascii())) + b" "
    if known or (valid and not decoder.getstate()[0]):
        return known or "utf-8"
    return _code_page(path, sample[:_SAMPLE_BYTES])


def _code_page(path: Path, sample: bytes) -> str:
    from charset_normalizer import from_bytes

    sound = [word for word in sample.split() if word.decode(errors="ignore").encode() == word]
    if any(not word.isascii() for word in sound) and 2 * len(sound) >= len(sample.split()):
        raise InputError(f"{path}: mixes UTF-8 with another encoding; save it as UTF-8")
    western, encoding = sample.decode("cp1252", errors="replace"), "cp1252"
    if "\ufffd" in western or _NOT_WESTERN.search(western):
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best is None:
            raise InputError(f"{path}: not a text file in a known encoding; save it as UTF-8")
        encoding = best.encoding
    example = next((word for word in sample.split() if not word.isascii()), b"")[:40]
    print_notes(
        [
            f"{path}: read as the code page {encoding}, as in "
            f"'{example.decode(encoding, errors='ignore')}'; if that is wrong, save it as UTF-8"
        ]
    )
    return encoding
