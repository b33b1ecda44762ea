"""What a result depends on: the code, the libraries, and the content of its job."""

import datetime as dt
import hashlib
import sys
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy import sparse

PACKAGES = ("pipeline", "training", "features", "optimization")
_LIBRARIES = (
    *("highspy", "lightgbm", "numpy", "pandas"),
    *("pyarrow", "pyomo", "scikit-learn", "scipy"),
)
_PLAIN = (type(None), bool, int, float, complex, str, range, dt.date, np.generic)


@cache
def environment() -> dict[str, str]:
    """A hash of our source, and the versions of Python and of the libraries that compute."""
    root = Path(__file__).resolve().parents[2]
    files = (path for package in PACKAGES for path in (root / package).rglob("*.py"))
    return {
        "flexmarket's source": source_digest(root, (e.relative_to(root) for e in files))[:12],
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        **{name: version(name) for name in _LIBRARIES},
    }


def source_digest(root: Path, names: Iterable[str | Path]) -> str:
    """A hash of some text files below `root`: the same on any machine, with either line end."""
    source = {
        Path(name).as_posix(): (root / name).read_bytes().replace(b"\r\n", b"\n") for name in names
    }
    return digest(sorted(source.items()))


def digest(value: object) -> str:
    """A hash of a value's content, the same in any process.

    A hash of its pickle would change with what an object has cached, and with what is shared.
    """
    hashed = hashlib.sha256()
    for piece in _pieces(value):
        hashed.update(len(piece).to_bytes(8))
        hashed.update(piece)
    return hashed.hexdigest()


def _pieces(value: Any) -> Iterator[bytes | memoryview]:
    yield type(value).__qualname__.encode()
    if isinstance(value, _PLAIN):
        yield repr(value).encode()
    elif isinstance(value, bytes):
        yield value
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype.str}{value.shape}".encode()
        yield value.ravel().view(np.uint8).data
    else:
        parts = _parts(value)
        yield str(len(parts)).encode()
        for part in parts:
            yield from _pieces(part)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, tuple | list | BaseModel):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, pd.DataFrame):
        columns = [(name, str(cells.dtype), cells.to_numpy()) for name, cells in value.items()]
        return [value.index.to_numpy(), *columns]
    if isinstance(value, pd.DatetimeIndex):
        return [str(value.dtype), value.tz_localize(None).to_numpy().view(np.int64)]
    if sparse.issparse(value):
        entries = value.tocoo()
        return [value.shape, *entries.coords, entries.data]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, FunctionType) and "<" not in value.__qualname__:
        return [value.__module__, value.__qualname__]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    if type(value).__module__.startswith(PACKAGES) and "__reduce__" in vars(type(value)):
        return list(value.__reduce__()[1:])
    raise TypeError(f"the content of a {type(value).__qualname__} cannot be hashed")
