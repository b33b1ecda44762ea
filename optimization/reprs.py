"""Short reprs for objects that hold large arrays, as a terminal or a notebook shows them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

Kind = TypeVar("Kind", bound=type)

_LONGEST_TEXT = 40


def brief(*names: str) -> Callable[[Kind], Kind]:
    """Give a class a repr of one line.

    Parameters
    ----------
    names
        The attributes to show, which may be dotted. By default, all fields of the dataclass. An
        array is shown by its shape, a collection by its length, and what is absent not at all.

    Returns
    -------
    Callable
        A decorator, to stand above `@dataclass`.
    """

    def describe(self: Any) -> str:
        shown = []
        for name in names or [field.name for field in fields(self)]:
            value = self
            for part in name.split("."):
                value = getattr(value, part)
            if value is not None and not (isinstance(value, tuple | list | Mapping) and not value):
                shown.append(f"{name.rpartition('.')[2]}: {_in_short(value)}")
        return f"<{type(self).__name__} {', '.join(shown)}>"

    def decorate(kind: Kind) -> Kind:
        kind.__repr__ = describe  # type: ignore[assignment]
        return kind

    return decorate


def _in_short(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"array {value.shape}"
    if isinstance(value, float):
        return f"{value:.2f}" if abs(value) >= 100 else f"{value:.4g}"
    if isinstance(value, Collection) and not isinstance(value, str):
        return str(len(value))
    text = type(value).__name__ if is_dataclass(value) else str(value)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 3]}..."
