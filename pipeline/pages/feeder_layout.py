"""Where to draw a feeder's buses: on its own coordinates, or as a tree."""

import numpy as np
import pandas as pd

# A bus this many times the feeder's size away from it has a placeholder for its coordinates.
_FAR = 10


def own_layout(buses: pd.DataFrame) -> pd.DataFrame | None:
    """`x`, `y` and `upstream` by bus, from the feeder's coordinates, or None if it has too few.

    `buses` has `bus`, `upstream`, `x` and `y`, and lists each bus after its upstream one. A bus
    without coordinates takes its upstream bus's, and a source those of the first bus that it feeds.
    Degrees of longitude are shrunk to the length of those of latitude.
    """
    xy = buses[["x", "y"]].to_numpy(dtype=float, na_value=np.nan)
    given, at_origin = np.isfinite(xy).all(axis=1), (xy == 0).all(axis=1)
    known = given & ~at_origin
    if not known.any():
        return None
    low, high = np.percentile(xy[known], [2, 98], axis=0)
    away = np.maximum(low - xy, xy - high).max(axis=1) / ((high - low).max() or np.inf)
    known &= away <= _FAR
    if at_origin.sum() == 1:  # a drawing may truly start there
        known |= at_origin & (away <= 2)
    if not known.any() or not np.ptp(xy[known], axis=0).any():
        return None

    names, upstream = buses["bus"].tolist(), buses["upstream"].fillna("").tolist()
    place = {name: row for row, name in enumerate(names)}
    above = [place.get(name, -1) for name in upstream]
    own = np.where(known, np.arange(len(names)), -1).tolist()
    first_below = own.copy()
    for row in reversed(range(len(names))):
        if above[row] >= 0 and own[above[row]] < 0 and first_below[row] >= 0:
            first_below[above[row]] = first_below[row]
    for row, parent in enumerate(above):
        if own[row] < 0:
            own[row] = own[parent] if parent >= 0 else first_below[row]
    x, y = xy[np.where(np.array(own) < 0, known.argmax(), own)].T
    if np.abs(x).max() <= 180 and np.abs(y).max() < 85 and max(np.ptp(x), np.ptp(y)) < 1:
        x = x * np.cos(np.radians(y.mean()))
    return pd.DataFrame({"x": x, "y": y, "upstream": upstream}, index=names)


def tree_layout(buses: pd.DataFrame, wanted: set[str]) -> pd.DataFrame:
    """`x`, `y` and `upstream` of the wanted buses, and of those between them and a source.

    `buses` lists each after its upstream one. At a fork the longest branch goes straight on, and
    each other one takes the first row that is free beneath it, so that no lines cross.
    """
    upstream = dict(zip(buses["bus"], buses["upstream"].fillna(""), strict=True))
    below: dict[str, list[str]] = {}
    length: dict[str, int] = {}
    for bus in reversed(upstream):
        if bus in wanted or bus in below:
            below.setdefault(bus, []).sort(key=lambda name: (length[name], name))
            length[bus] = 1 + (length[below[bus][-1]] if below[bus] else 0)
            below.setdefault(upstream[bus], []).append(bus)
    taken = np.zeros(max(length.values()), dtype=int)  # rows, by column
    place, starts = {}, [(source, 0) for source in below[""]]
    while starts:
        bus, first = starts.pop()
        end = first + length[bus]
        row = taken[first:end].max()
        taken[first:end] = row + 1
        if first:  # the way down from the fork
            taken[first - 1] = max(taken[first - 1], row + 1)
        for column in range(first, end):
            place[bus] = column, -row
            *others, bus = below[bus] or [""]
            starts += [(other, column + 1) for other in others]
    table = pd.DataFrame.from_dict(place, orient="index", columns=["x", "y"])
    return table.assign(upstream=table.index.map(upstream))
