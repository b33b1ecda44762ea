"""A map of the grid: where ramp was awarded, and which lines are congested."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from optimization.arrays import Floats
from optimization.grid.system import System
from pipeline.market_files import at_limit
from pipeline.pages.page import Page
from pipeline.pages.plots import GREY, RED, legend, name_point, panels
from pipeline.pages.policies import COLOURS
from pipeline.report.run import Run

_POLICIES = ("proxy", "learned")
_PERIOD_HOURS = 0.25
_VISIBLE = 0.005
_LARGEST_AREA = 420
_BUSES_NAMED, _LINES_NAMED = 3, 3
_BUSES_LISTED, _LINES_LISTED = 12, 15
# Placing buses by their distances takes time with the square of their number.
_PLACED_BY_DISTANCE = 1000


def add_network_section(page: Page, run: Run) -> None:
    """The proxy's awards beside the learned ones, as means over the days."""
    page.heading("The network")
    system, awards, lines = run.system, awards_by_bus(run), congestion(run)
    place, most = _layout(system), awards.to_numpy().max() or 1
    figure, axes = panels(1, len(_POLICIES), height=4.2)
    for axis, policy in zip(axes, _POLICIES, strict=True):
        _draw_lines(axis, system, place, lines.loc[policy])
        mw = awards[policy]
        style: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.5, "zorder": 3}
        axis.scatter(*place.T, s=5, color=GREY, linewidths=0, zorder=2)
        axis.scatter(
            *place.T, s=_LARGEST_AREA * mw / most, color=COLOURS[policy], alpha=0.6, **style
        )
        axis.scatter([], [], s=60, color="white", label="ramp awarded", **style)
        for bus in mw[mw > _VISIBLE].nlargest(_BUSES_NAMED).index:
            name_point(axis, bus, place[system.buses.index(bus)], (0, 12))
        axis.set_title(f"{policy}: {mw.sum():,.0f} MW at {(mw > _VISIBLE).sum()} buses")
        axis.margins(0.08)
        axis.set_axis_off()
    legend(figure)
    page.figure(
        figure,
        "A schematic, not to scale. A circle's area is the mean award, up plus down, of its bus's "
        f"units and batteries; the largest is {awards.to_numpy().max():,.0f} MW. The policies' "
        "table above counts units alone.",
    )

    largest = awards.max(axis=1).sort_values(ascending=False, kind="stable")
    top = awards.loc[largest.index[largest > _VISIBLE]].rename(columns="Award, {} (MW)".format)
    table, formats = top.rename_axis("Bus").reset_index(), dict.fromkeys(top, ",.1f")
    page.table(table, "Buses, from the largest award.", formats, _BUSES_LISTED)
    _add_lines(page, system, lines)


def awards_by_bus(run: Run) -> pd.DataFrame:
    """Each policy's mean award an interval, up plus down, with a row for every bus."""
    system, awards = run.system, run.awards
    bus = {e.name: e.bus for e in system.units} | {e.name: e.bus for e in system.batteries}
    mw = (awards["ramp_up_mw"] + awards["ramp_down_mw"]).groupby([awards["unit"], awards["policy"]])
    by_bus = mw.mean().unstack().groupby(bus).sum()
    return by_bus.reindex(index=list(system.buses), columns=list(_POLICIES), fill_value=0.0)


def congestion(run: Run) -> pd.DataFrame:
    """By policy and line, a day: the hours at its limit, and the awards that it strands."""
    system, days, parts = run.system, len(run.params.days), {}
    names = [line.name for line in system.lines]
    for policy in _POLICIES:
        flows, stranded = (table[table["policy"] == policy] for table in (run.flows, run.stranded))
        periods = np.zeros(len(names))
        for _, of_day in flows.groupby("day"):
            flow_mw = of_day.pivot(index="period", columns="line", values="flow_mw")[names]
            periods += at_limit(system, flow_mw.to_numpy()).sum(axis=0)
        mw = stranded.groupby("line")["stranded_mw"].sum().reindex(names, fill_value=0.0)
        parts[policy] = pd.DataFrame({"hours": periods, "stranded_mwh": mw}) * _PERIOD_HOURS / days
    return pd.concat(parts, names=["policy", "line"])


def _layout(system: System) -> Floats:
    """Two coordinates for each bus. Cases have none of their own."""
    graph = nx.empty_graph(system.buses)
    graph.add_edges_from((line.from_bus, line.to_bus) for line in system.lines)
    small = len(graph) <= _PLACED_BY_DISTANCE
    place = nx.kamada_kawai_layout(graph) if small else nx.spring_layout(graph, seed=0)
    return np.array([place[bus] for bus in system.buses]).round(3)


def _draw_lines(axis: Any, system: System, place: Floats, lines: pd.DataFrame) -> None:
    at = dict(zip(system.buses, place, strict=True))
    branches = (*system.lines, *system.links)
    ends = np.array([(at[each.from_bus], at[each.to_bus]) for each in branches]).reshape(-1, 2, 2)
    axis.add_collection(LineCollection(list(ends), colors="#b5b5b5", linewidths=0.8, zorder=1))
    full, strands = (lines[name].to_numpy() > _VISIBLE for name in ("hours", "stranded_mwh"))
    for chosen, style, label in (
        (full, "-", "line at its limit"),
        (strands & ~full, (0, (1, 0.7)), "line that only strands ramp"),
    ):
        drawn = list(ends[: len(lines)][chosen])
        axis.add_collection(
            LineCollection(drawn, colors=RED, linewidths=3, linestyles=[style], zorder=4)
        )
        axis.plot([], [], color=RED, linewidth=3, linestyle=style, label=label)
    for line in _worst_first(lines)[:_LINES_NAMED]:
        middle = ends[lines.index.get_loc(line)].mean(axis=0)
        name_point(axis, line, middle, (0, -10), color="#a54800")


def _worst_first(lines: pd.DataFrame) -> list[str]:
    congested = lines[(lines > _VISIBLE).any(axis=1)]
    return list(congested.sort_values(["hours", "stranded_mwh"], ascending=False).index)


def _add_lines(page: Page, system: System, lines: pd.DataFrame) -> None:
    names = _worst_first(lines.groupby("line").max())
    if not names:
        page.text("No line reaches its limit, and every awarded MW can be delivered.")
        return
    headers = {"hours": "At its limit, {} (h)", "stranded_mwh": "Strands, {} (MWh)"}
    ends = {line.name: f"{line.from_bus} to {line.to_bus}" for line in system.lines}
    rows = [
        {"Line": name, "Buses": ends[name]}
        | {h.format(p): lines.at[(p, name), key] for key, h in headers.items() for p in _POLICIES}
        for name in names
    ]
    page.table(
        pd.DataFrame(rows),
        "Congested lines, a day on the forecast. A line strands the awarded ramp "
        "that it could not carry to or from the load.",
        dict.fromkeys(list(rows[0])[2:], ",.1f"),
        _LINES_LISTED,
    )
