"""Stored tables and JSON files, each of which carries a format version."""

import codecs
import hashlib
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Self

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from optimization.errors import InputError

FORMAT_VERSION = 1
_VERSION_KEY = b"flexmarket.format_version"
_ROW_GROUP_BYTES = 24_000_000
_JSON_STAMP = re.compile(rb'\{\r?\n  "format_version": \d+,')
_FORMULA = r"\s*[-+=@]|[\t\r]"


def check_version(found: object, path: Path) -> None:
    """Refuse a file that a later release wrote."""
    if str(found) not in {str(version) for version in range(1, FORMAT_VERSION + 1)}:
        raise InputError(
            f"{path}: format version {found} is not one that this release reads "
            f"(up to {FORMAT_VERSION}); upgrade flexmarket"
        )


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table as Parquet, without its index."""
    write_parts([table], path)


def write_parts(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write tables with the same columns as one Parquet file, holding only a few at a time."""
    with TableWriter(path) as writer:
        for part in parts:
            writer.add(part)


class TableWriter:
    """A Parquet file that tables with the same columns are added to, within a `with`.

    The writer keeps a record of each row group's every column, so small parts share a group.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._group, self._size = path, list[Any](), 0
        self._writer: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._writer is not None:
            with self._writer:
                if kind is None and self._group:
                    self._flush()

    def add(self, part: pd.DataFrame) -> None:
        """Add these rows."""
        arrow = pa.Table.from_pandas(part, preserve_index=False)
        if self._writer is None:
            stamp = {**arrow.schema.metadata, _VERSION_KEY: str(FORMAT_VERSION)}
            # Before pandas 3, a column of text that is empty so far has no type.
            fields = [
                field.with_type(pa.large_string()) if pa.types.is_null(field.type) else field
                for field in arrow.schema
            ]
            self._writer = pq.ParquetWriter(self._path, pa.schema(fields, stamp))
        schema = self._writer.schema
        self._group.append(arrow if arrow.schema == schema else arrow.cast(schema))
        self._size += arrow.nbytes
        if self._size >= _ROW_GROUP_BYTES:
            self._flush()

    def _flush(self) -> None:
        self._writer.write_table(pa.concat_tables(self._group))
        self._group, self._size = [], 0


def write_csv(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write tables with the same columns as one CSV file, holding one at a time.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, which our reader
    takes off again.
    """
    with path.open("wb") as file:
        for number, part in enumerate(parts):
            _append_csv(part, file, header=not number)


def csv_bytes(table: pd.DataFrame) -> bytes:
    """What `write_csv` writes, behind the mark by which spreadsheets know UTF-8."""
    file = io.BytesIO()
    _append_csv(table, file, header=True)
    return codecs.BOM_UTF8 + file.getvalue()


def _append_csv(part: pd.DataFrame, file: BinaryIO, *, header: bool) -> None:
    columns = [pa.array(cells) for _, cells in part.items()]
    names = _guarded(pa.array(list(map(str, part.columns)))).to_pylist()
    table = pa.table(list(map(_guarded, columns)), names)
    pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=header))


def _guarded(cells: Any) -> Any:
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        guarded = pc.replace_substring_regex(cells, f"^({_FORMULA})", r"'\1")
        return pc.if_else(pc.match_substring_regex(cells, r"^-\d+([.,]\d+)?$"), cells, guarded)
    return cells


def unguarded(text: pd.Series) -> pd.Series:
    """Text without the apostrophe that `write_csv` puts before a formula."""
    return text.str.replace(f"^'({_FORMULA})", r"\1", regex=True)


@contextmanager
def open_parquet(path: Path, buffer_size: int = 0) -> Iterator[Any]:
    """A Parquet file. One made by another tool has no version, and is taken as it is."""
    try:
        with pq.ParquetFile(path, pre_buffer=False, buffer_size=buffer_size) as file:
            stamp = (file.schema_arrow.metadata or {}).get(_VERSION_KEY, b"1")
            check_version(stamp.decode(), path)
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: not a readable Parquet table ({error})") from None


def load_table(path: Path, where: Sequence[tuple[str, str, Any]] = ()) -> pd.DataFrame:
    """Read one of our own Parquet tables, or only its rows `where` pyarrow's filters all hold."""
    with open_parquet(path) as file:
        arrow = pq.read_table(path, filters=list(where)) if where else file.read()
    table = arrow.to_pandas()
    del arrow
    pa.default_memory_pool().release_unused()
    return table


def write_json(content: dict[str, Any], path: Path) -> None:
    """Write a JSON object. A figure that does not exist must be None, never NaN."""
    path.write_bytes(json_text(content).encode())


def json_text(content: dict[str, Any]) -> str:
    """What `write_json` writes."""
    stamped = {"format_version": FORMAT_VERSION, **content}
    return json.dumps(stamped, indent=2, allow_nan=False) + "\n"


def load_json(path: Path) -> dict[str, Any]:
    """Read what `write_json` wrote."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error})") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object")
    check_version(content.pop("format_version", None), path)
    return content


def has_stamp(path: Path) -> bool:
    """Whether a Parquet or JSON file is as `write_table` or `write_json` writes one.

    A table that pandas has saved again has lost the stamp.
    """
    try:
        if path.suffix.lower() == ".parquet":
            return _VERSION_KEY in (pq.read_schema(path).metadata or {})
        with path.open("rb") as file:
            return path.suffix == ".json" and bool(_JSON_STAMP.match(file.read(40)))
    except (OSError, pa.ArrowException):
        return False


def file_sha256(path: Path) -> str:
    """The hash of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
