"""Cutting scenarios into shards, and the folder that keeps finished ones between runs."""

import hashlib
import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import pyarrow as pa

_HEADER = b"flexmarket shard, format 1\n"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def shards(count: int, size: int, most: int | None = None) -> list[range]:
    """Runs of `size` numbers that cover those below `count`, and stay below `most`.

    No border depends on `count`, so a later run with more scenarios finds every earlier shard
    whole. The last may thus run past `count`; the first is cut in two, to keep small runs short.
    """
    borders = sorted({size // 5, *range(0, count + size, size)})
    end = borders[-1] if most is None else most
    return [range(start, min(stop, end)) for start, stop in pairwise(borders) if start < count]


def packed(result: object) -> bytes:
    """A result as it travels and is kept: compressed, behind a header and a checksum."""
    sink = pa.BufferOutputStream()
    with pa.CompressedOutputStream(sink, "zstd") as stream:
        pickle.dump(result, stream, pickle.HIGHEST_PROTOCOL)
    body = sink.getvalue().to_pybytes()
    return _HEADER + hashlib.sha256(body).digest() + body


def unpacked(shard: bytes) -> Any:
    """The result that was `packed`."""
    body = memoryview(shard)[len(_HEADER) + _CHECKSUM_BYTES :]
    with pa.CompressedInputStream(pa.BufferReader(body), "zstd") as stream:
        return pickle.loads(stream.read())


class ShardStore:
    """One stage's packed results, each in a file named by its job's hash."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._used: set[Path] = set()

    def has(self, key: str) -> bool:
        """Whether the result is here and undamaged."""
        self._used.add(self._path(key))
        try:
            shard = self.read(key)
        except FileNotFoundError:
            return False
        start = len(_HEADER) + _CHECKSUM_BYTES
        return shard[:start] == _HEADER + hashlib.sha256(memoryview(shard)[start:]).digest()

    def read(self, key: str) -> bytes:
        return self._path(key).read_bytes()

    def write(self, key: str, shard: bytes) -> None:
        """Keep a result. Under its own name a file is whole or absent."""
        self._folder.mkdir(parents=True, exist_ok=True)
        partial = self._folder / f"{key}.{os.getpid()}.partial"
        try:
            partial.write_bytes(shard)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)

    def prune(self) -> None:
        """Delete the shards that this run did not ask for, and what a killed run half wrote."""
        for path in {*self._folder.glob("*.shard"), *self._folder.glob("*.partial")} - self._used:
            path.unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.shard"


@contextmanager
def shard_store(folder: Path) -> Iterator[ShardStore]:
    """A stage's store. Only once the stage has succeeded does it drop older shards."""
    store = ShardStore(folder)
    yield store
    store.prune()
