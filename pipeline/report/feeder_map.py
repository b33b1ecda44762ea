"""The feeder as a one-line diagram and a voltage profile, with the buses that limit it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from optimization.distribution import TOLERANCE_PU
from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREY, ORANGE, RED, legend, name_point, panels
from pipeline.report.run import Run

_TITLES = {"unqualified": "No qualification", "learned": "Learned caps"}
_LIMITS_NAMED, _LIMITS_LISTED = 4, 12
_MANY_BUSES = 600


def add_feeder_map(page: Page, run: Run) -> None:
    """The replay's voltages at each primary bus, without caps and with the learned ones."""
    limits, feeder = limiting(run), run.params.feeder
    at = tree_layout(run.feeder_buses, {*run.feeder_voltages["bus"], *run.feeder_places["bus"]})
    by_policy = {
        policy: run.feeder_voltages[run.feeder_voltages["policy"] == policy].join(at, on="bus")
        for policy in _TITLES
    }
    named = list(dict.fromkeys(limits["Bus"].dropna()))
    sites = at.reindex(run.feeder_places.query("kind == 'aggregator'")["bus"])
    highest = pd.concat(by_policy.values())["max_vm_pu"]
    figure, axes = panels(len(_TITLES), height=3.8)
    for axis, (policy, buses) in zip(axes, by_policy.items(), strict=True):
        beyond = (buses["max_vm_pu"] > feeder.max_voltage_pu + TOLERANCE_PU) | (
            buses["min_vm_pu"] < feeder.min_voltage_pu - TOLERANCE_PU
        )
        size = 26 * min(1, _MANY_BUSES / len(buses) / 2)
        _draw_sections(axis, at)
        shade = {"vmin": highest.min(), "vmax": highest.max(), "cmap": "cividis_r", "zorder": 3}
        dots = axis.scatter(buses["x"], buses["y"], size, buses["max_vm_pu"], linewidths=0, **shade)
        for chosen, area, marker, colour, label in (
            (buses[beyond], 1.7 * size, "o", RED, "beyond a voltage limit"),
            (sites, 85, "s", "black", "aggregator"),
            (at.reindex(named), 190, "D", BLUE, "limits the caps"),
        ):
            ring = {"facecolors": "none", "edgecolors": colour, "linewidths": 1.1, "zorder": 4}
            axis.scatter(chosen["x"], chosen["y"], area, marker=marker, label=label, **ring)
        for bus, each in at.reindex(named[:_LIMITS_NAMED]).iterrows():
            name_point(axis, bus, (each["x"], each["y"]), (12, 0), ha="left")
        figure.colorbar(dots, ax=axis, label="Highest voltage (pu)", fraction=0.04)
        title = f"{_TITLES[policy]}: {beyond.sum()} of {len(buses)} buses leave the limits"
        if unsolved := (~run.events.loc[run.events["policy"] == policy, "converged"]).sum():
            title += f",\nbesides {unsolved:,} events in which the voltage collapses"
        axis.set_title(title)
        axis.set(xlabel="Distance from the substation (sections)", yticks=[])
        axis.margins(0.07)
        axis.locator_params("x", integer=True)
        axis.spines["left"].set_visible(False)
        axis.grid(False)
    legend(figure)
    page.figure(
        figure,
        "The primary, with each bus's highest voltage over all phases and events. A mesh is drawn "
        "as its shortest paths.",
    )
    _add_profile(page, run, by_policy)
    if len(limits):
        page.table(
            limits,
            "The limits that hold an exact cap below what is available. A node is bus.phase.",
            {"Withheld (MWh a day)": ".2f"},
            _LIMITS_LISTED,
        )
    else:
        page.text("No limit holds any aggregator below what it has available.")


def limiting(run: Run) -> pd.DataFrame:
    """Each limit that binds on the forecast, from the one that withholds the most."""
    exact = run.exact[run.exact["limited_by"] != ""]
    by_limit = exact.assign(mw=exact["available_mw"] - exact["qualified_mw"]).groupby("limited_by")
    places = run.feeder_places.query("kind == 'limit'").groupby("name")["bus"].first()
    table = pd.DataFrame(
        {
            "Hours": by_limit["hour"].nunique(),
            "Aggregators": by_limit["aggregator"].nunique(),
            "Withheld (MWh a day)": by_limit["mw"].sum(),
        }
    )
    table.insert(0, "Bus", places.reindex(table.index))
    table = table.sort_values("Withheld (MWh a day)", ascending=False, kind="stable")
    return table.rename_axis("Limit").reset_index()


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


def _draw_sections(axis: Any, at: pd.DataFrame) -> None:
    ends = at.join(at.add_suffix("0"), on="upstream").dropna()
    corners = ends[["x0", "y0", "x0", "y", "x", "y"]].to_numpy().reshape(-1, 3, 2)
    many = len(at) > _MANY_BUSES
    axis.add_collection(LineCollection(list(corners), colors=GREY, linewidths=0.7, rasterized=many))


def _add_profile(page: Page, run: Run, by_policy: dict[str, pd.DataFrame]) -> None:
    figure, axes = panels(1, len(by_policy), height=2.6, sharey=True)
    for axis, (policy, buses), colour in zip(axes, by_policy.items(), (ORANGE, BLUE), strict=True):
        style = {"color": colour, "markersize": 3.5, "rasterized": len(buses) > _MANY_BUSES}
        axis.plot(buses["x"], buses["max_vm_pu"], "^", label="highest", **style)
        axis.plot(buses["x"], buses["min_vm_pu"], "v", label="lowest", fillstyle="none", **style)
        band = np.array([run.params.feeder.min_voltage_pu, run.params.feeder.max_voltage_pu])
        axis.hlines(band, 0, buses["x"].max(), RED, "--", linewidth=1, label="limits")
        axis.set(title=_TITLES[policy], xlabel="Distance from the substation (sections)")
        axis.locator_params("x", integer=True)
    axes[0].set_ylabel("Voltage (pu)")
    legend(figure)
    page.figure(figure, "Each primary bus's highest and lowest voltage in the replay.")
