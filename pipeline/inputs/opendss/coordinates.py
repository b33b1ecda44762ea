"""Where the buses are drawn. Nothing here can change a power flow, so faults are passed over."""

import re
from contextlib import suppress
from math import isfinite
from pathlib import Path

from optimization.errors import InputError
from pipeline.inputs.opendss.files import FIELD, read_script, statements, unquoted

Coordinates = dict[str, tuple[float, float]]

_SEPARATOR = re.compile(r"[\s,]+")


def read_coordinates(path: Path, latitude_first: bool) -> Coordinates:
    """The x and y of each bus in a file of `bus, x, y` or `bus, latitude, longitude`."""
    found: Coordinates = {}
    with suppress(InputError):
        for _, line in statements(read_script(path, [])):
            row = [unquoted(word) for word in _SEPARATOR.split(line.strip())]
            if len(row) >= 3:
                found |= _place(row[0], *(row[2:0:-1] if latitude_first else row[1:3]))
    return found


def one_bus(fields: str) -> Coordinates:
    """The place that the fields of a `SetBusXY` give."""
    order, given, position = ("b", "x", "y"), {}, -1
    for name, value in FIELD.findall(fields):
        initial = name[:1].lower()
        position = order.index(initial) if initial in order else position + 1
        given[position] = unquoted(value)
    return _place(*(given.get(position, "") for position in range(3)))


def _place(bus: str, x: str, y: str) -> Coordinates:
    try:
        point = float(x), float(y)
    except ValueError:
        return {}
    return {bus.lower().partition(".")[0]: point} if all(map(isfinite, point)) else {}
