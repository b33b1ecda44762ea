"""The text of an OpenDSS file, as OpenDSS would take it."""

import re
from collections.abc import Iterator
from pathlib import Path

from optimization.errors import InputError
from pipeline.inputs.text import MOST_TEXT_BYTES, read_text

QUOTED = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?"""
VALUE = rf"(?:{QUOTED}|[^\s,=]+)"
FIELD = re.compile(rf"(?:([^\s,=\"'(\[{{]+)\s*=\s*)?({VALUE})")
"""One field of a statement: its name, if it has one, and its value."""

_COMMENT = re.compile(rf"({QUOTED})|(?:!|//).*")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def read_script(path: Path, notes: list[str]) -> str:
    """A file's text. Stray NUL bytes, which some exporters leave, are dropped with a note."""
    try:
        return read_text(path)
    except InputError:
        try:
            raw = path.read_bytes() if path.stat().st_size <= MOST_TEXT_BYTES else b""
        except OSError:
            raw = b""
        inner = raw.rstrip(b"\0")
        if b"\0" not in raw or _BINARY.search(raw) or 10 * inner.count(0) >= len(inner):
            raise
    line, count = raw.count(b"\n", 0, raw.index(0)) + 1, raw.count(0)
    notes.append(f"{path}, line {line}: {count} NUL byte{'s' * (count > 1)} passed over")
    raw = raw.replace(b"\0", b"")
    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each line's number, and what it holds besides comments."""
    in_block = False
    for line_number, line in enumerate(text.split("\n"), start=1):
        line = line.replace("\xa0", " ").strip(" \t\r\x1a")
        if in_block or line.startswith("/*"):
            in_block = "*/" not in line
        elif "!" in line or "//" in line:
            yield line_number, _COMMENT.sub(lambda found: found[1] or "", line)
        else:
            yield line_number, line


def unquoted(value: str) -> str:
    """A value without the quotes or brackets around it."""
    return value[1:].rstrip("\"')]}").strip() if value.startswith(tuple("\"'([{")) else value


def first_value(fields: str) -> str:
    """The value of the first of these fields, unquoted."""
    field = FIELD.search(fields)
    return unquoted(field[2]) if field else ""
