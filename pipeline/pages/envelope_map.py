"""The feeder's map: each site shaded by the share that it gets, and tied to what limits it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pipeline.inputs.faults import some
from pipeline.pages.envelope_marks import WIDTH, drawing, hover, megawatts, shade, shade_key
from pipeline.pages.feeder_layout import own_layout, tree_layout
from pipeline.pages.page import Page

_TALLEST, _MARGIN, _MOST_BETWEEN_ROWS = 760, 32, 44
_MOST_MARKS, _MOST_LIMITS, _MOST_TIES = 700, 120, 40
_NUMBERED, _LISTED, _CROWD_OF_TIES = 15, 3, 200
_HOVER = "Hover over a mark for its figures and its ties."
_SOURCE = '<path d="M-7 6h14l-7-13z" fill="#fff" stroke="#000" stroke-width="1.5"/>'

_Point = tuple[int, int]


def add_map(page: Page, buses: pd.DataFrame, sites: pd.DataFrame, binding: pd.DataFrame) -> None:
    """Add the map. Bus names match in any letter case.

    Args:
        page: The page.
        buses: As for `write_envelope_page`.
        sites: The same, with no blanks among the MW.
        binding: The limits that bind, the most important first, each with its `number`.
    """
    buses = buses.assign(bus=_lower(buses["bus"]), upstream=_lower(buses["upstream"]))
    sites, binding = (
        sites.assign(at=_lower(sites["bus"])),
        binding.assign(at=_lower(binding["bus"])),
    )
    primary = set(buses.loc[buses["primary"].astype(bool), "bus"])
    layout = own_layout(buses)
    if is_tree := layout is None:
        layout = tree_layout(buses, {buses["bus"].iloc[0], *primary, *sites["at"], *binding["at"]})
    at, height = _on_page(layout, is_tree)
    unplaced = (~sites["at"].isin(at)).sum()
    marks, radius = _gathered(sites[sites["at"].isin(at)], at)
    imports = bool((sites["import_mw"] > 0).any())

    parts = list(_sections(layout, at, primary, is_tree))
    for bus in layout.index[layout["upstream"] == ""]:
        title = hover([f"Source, bus {bus}"])
        parts.append(f'<g transform="translate({at[bus][0]} {at[bus][1]})">{title}{_SOURCE}</g>')
    parts += ['<g stroke="#333" stroke-width=".6">', *_sites(marks, radius, imports), "</g>"]
    parts += _limits(binding[binding["at"].isin(at)], marks, at, radius)
    key = [*shade_key(), (_SOURCE, "source")]
    if len(binding):
        diamond = '<path d="M0-7l7 7-7 7-7-7z" fill="none" stroke="#d55e00" stroke-width="2"/>'
        key.append((diamond, "binding limit, tied to its sites"))

    caption = "Each site is shaded by the share of its offer that qualifies"
    caption += ": export above, import below. " if imports else ". "
    if any(len(members) > 1 for members in marks.values()):
        caption += "Sites close together share a mark. "
    if len(binding):
        caption += "Limits have the numbers of their table. "
    if len(binding) > _MOST_LIMITS:
        caption += f"The first {_MOST_LIMITS} of {len(binding):,} are marked. "
    if unplaced:
        caption += f"{unplaced:,} of the sites have no place on the map. "
    if is_tree:
        caption += "The feeder has no coordinates, so it is drawn as a tree. "
    page.drawing(drawing(parts, height, "Map of the feeder", key), caption + _HOVER)


def _lower(names: pd.Series) -> pd.Series:
    return names.astype(object).where(names.notna(), "").astype(str).str.lower()


def _on_page(layout: pd.DataFrame, is_tree: bool) -> tuple[dict[str, _Point], int]:
    """Each bus's point, with north up, and the drawing's height. Only a tree is stretched."""
    xy = layout[["x", "y"]].to_numpy(dtype=float) * [1, -1]
    span = np.ptp(xy, axis=0)
    scale = (np.array([WIDTH, _TALLEST]) - 2 * _MARGIN) / np.where(span > 0, span, 1e-12)
    scale = np.minimum(scale, [np.inf, _MOST_BETWEEN_ROWS] if is_tree else scale.min())
    corner = [(WIDTH - span[0] * scale[0]) / 2, _MARGIN]
    points = np.rint((xy - xy.min(axis=0)) * scale + corner).astype(int).tolist()
    at = {bus: (x, y) for bus, (x, y) in zip(layout.index.tolist(), points, strict=True)}
    return at, round(span[1] * scale[1]) + 2 * _MARGIN


def _sections(
    layout: pd.DataFrame, at: dict[str, _Point], primary: set[str], is_tree: bool
) -> Iterator[str]:
    """One path for the secondaries, and one for the primary."""
    ends: dict[bool, dict[tuple[_Point, _Point], None]] = {False: {}, True: {}}
    for bus, upstream in zip(layout.index.tolist(), layout["upstream"].tolist(), strict=True):
        if upstream in at and at[upstream] != at[bus]:
            ends[bus in primary][at[upstream], at[bus]] = None
    for is_primary, colour, width in ((False, "#bbb", 0.7), (True, "#777", 1.2)):
        steps, pen = [], None
        for start, end in ends[is_primary]:
            right, down = end[0] - start[0], end[1] - start[1]
            steps.append("" if start == pen else f"M{start[0]} {start[1]}")
            steps.append(f"v{down}h{right}" if is_tree else f"l{right} {down}")
            pen = end
        yield f'<path d="{"".join(steps)}" fill="none" stroke="{colour}" stroke-width="{width}"/>'


def _gathered(sites: pd.DataFrame, at: dict[str, _Point]) -> tuple[dict[_Point, list[Any]], int]:
    """The sites at each mark, and the marks' radius. A grid is coarsened until they are few."""
    points = np.array([at[bus] for bus in sites["at"].tolist()], dtype=int).reshape(-1, 2)
    radius = 8 if len(sites) <= 60 else 6 if len(sites) <= 250 else 5
    for side in range(radius, WIDTH, 2):
        cells, cell = np.unique(points // side @ [WIDTH, 1], return_inverse=True)
        if len(cells) <= _MOST_MARKS:
            break
    centres = [np.bincount(cell, along) / np.bincount(cell) for along in points.T]
    xs, ys = (np.rint(along[cell]).astype(int).tolist() for along in centres)
    marks = defaultdict(list)
    for x, y, site in zip(xs, ys, sites.astype(object).itertuples(index=False), strict=True):
        marks[x, y].append(site)
    return marks, radius


def _sites(marks: dict[_Point, list[Any]], radius: int, imports: bool) -> Iterator[str]:
    columns = ("qualified_mw", "capacity_mw", "qualified_import_mw", "import_mw")
    totals = np.array(
        [[sum(getattr(site, name) for site in each) for name in columns] for each in marks.values()]
    ).reshape(-1, 4)
    shades = shade(totals[:, ::2], totals[:, 1::2]).tolist()
    for ((x, y), members), total, both in zip(marks.items(), totals, shades, strict=True):
        fills = [f'class="s{number}"' if number >= 0 else 'fill="#fff"' for number in both]
        shape = f'<circle cx="{x}" cy="{y}" r="{radius}" {fills[0]}/>'
        if imports:
            shape += f'<path d="M{x - radius} {y}a1 1 0 0 0 {2 * radius} 0z" {fills[1]}/>'
        yield f"<g>{hover(_about(members, *total))}{shape}</g>"


def _about(members: list[Any], *total_mw: float) -> Iterator[str]:
    first, alone = members[0], len(members) == 1
    if alone:
        yield f"{first.aggregator} at bus {first.bus}, phase {first.phase}"
    else:
        names = list(dict.fromkeys(str(site.aggregator) for site in members))
        yield f"{len(members):,} sites near bus {first.bus}: {some(names, _LISTED)}"
    for way, column, (qualified, offered) in (
        ("Export", "limited_by", total_mw[:2]),
        ("Import", "import_limited_by", total_mw[2:]),
    ):
        if offered > 0:
            names = list(filter(None, dict.fromkeys(getattr(site, column) for site in members)))
            why = f", limited by {some(names, 2)}" if names else ""
            yield f"{way} {megawatts(qualified)} of {megawatts(offered)} MW{why}"


def _limits(
    binding: pd.DataFrame, marks: dict[_Point, list[Any]], at: dict[str, _Point], radius: int
) -> list[str]:
    """A diamond at each place with a binding limit. The most important are drawn last, on top."""
    limited: dict[str, dict[_Point, None]] = defaultdict(dict)
    for point, members in marks.items():
        for site in members:
            limited[site.limited_by][point] = limited[site.import_limited_by][point] = None
    places = defaultdict(list)
    for limit in binding.head(_MOST_LIMITS).itertuples(index=False):
        places[at[limit.at]].append(limit)

    parts, tie_count = [], 0
    labelled: list[_Point] = []
    for (x, y), limits in places.items():
        ends = list(dict.fromkeys(point for each in limits for point in limited[each.limit]))
        ends = ends[:: 1 + (len(ends) - 1) // _MOST_TIES] if ends else []
        is_shown = tie_count < _CROWD_OF_TIES  # the others appear on hover
        tie_count += len(ends) * is_shown
        ties = "".join(f"M{x} {y}L{a} {b}" for a, b in ends if (a, b) != (x, y))
        leading = limits[0].number <= _NUMBERED
        size, label = radius + (7 if leading else 4), ""
        if leading and all(abs(x - a) > 28 or abs(y - b) > 14 for a, b in labelled):
            labelled.append((x, y))
            numbers = ",".join(str(each.number) for each in limits[:2]) + "+" * (len(limits) > 2)
            side = -1 if x > WIDTH - 3 * _MARGIN else 1
            anchor = ' text-anchor="end"' * (side < 0)
            label = f'<text x="{x + side * (size - 2)}" y="{y - size + 4}"{anchor}>{numbers}</text>'
        lines = [_describe(each) for each in limits[:6]]
        outline = f"M{x} {y - size}l{size} {size} {-size} {size} {-size} {-size}z"
        parts.append(
            f'<g class="limit">{hover(lines + [f"and {len(limits) - 6} more"] * (len(limits) > 6))}'
            f'<path class="ties{"" if is_shown else " hidden"}" d="{ties}"/>'
            f'<path d="{outline}" stroke-width="{3 if leading else 1.5}"/>{label}</g>'
        )
    opacity = 0.6 if tie_count <= 60 else 0.25
    return [f'<g style="--ties:{opacity}">', *reversed(parts), "</g>"]


def _describe(limit: Any) -> str:
    state = f" in state {limit.state}" if limit.state else ""
    frees = "" if pd.isna(limit.frees_mw) else f"; lifting it frees {megawatts(limit.frees_mw)} MW"
    return (
        f"{limit.number}. {limit.limit}{state}: {limit.worst:.4f} {limit.unit} at worst, "
        f"{limit.allowed:.4f} allowed{frees}"
    )
