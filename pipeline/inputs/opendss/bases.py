"""Voltage bases that the files leave out or get wrong, from the sources and the transformers.

`CalcVoltageBases` gives every bus the nearest base on the file's list, however far off that is,
and gives a dead bus the first on the list.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from optimization.arrays import Floats, Ints
from optimization.distribution.devices import GROUND
from optimization.distribution.feeder import Nodes
from optimization.errors import InputError
from pipeline.inputs.opendss.branches import Branch, joined
from pipeline.inputs.opendss.engine import Engine, number
from pipeline.inputs.opendss.nodes import (
    NEUTRAL_PU,
    bases_kv,
    node_names,
    solved_nodes,
    voltages_kv,
)

# How far a base may lie from the rated voltage. Transformers of 13.8 kV serve 12.47 kV systems, so
# a base that the files state has room. One from OpenDSS's own list has none.
_STATED_RATIO, _DEFAULT_RATIO = 1.12, 1.02


def read_nodes(
    dss: Engine,
    branches: Sequence[Branch],
    master: Path,
    notes: list[str],
    stated_buses: Collection[str] | None,
) -> Nodes:
    """The nodes of a solved circuit, once its missing or wrong bases are set.

    `stated_buses` are those whose base the files chose, or None for all.
    """
    bus, phase = node_names(dss)
    given, present = bases_kv(dss, bus), voltages_kv(dss, master)
    zone = joined(bus, (branch for branch in branches if not branch.windings))
    rated = _rated_kv(dss, branches, zone, phase)[zone]
    names, of_node = np.unique(bus, return_inverse=True)
    highest = np.zeros(len(names))
    np.maximum.at(highest, of_node, present)
    present = highest[of_node]

    stated = True if stated_buses is None else np.isin(bus, list(stated_buses))
    with np.errstate(all="ignore"):
        apart = np.abs(np.log(given / rated)) > np.log(
            np.where(stated, _STATED_RATIO, _DEFAULT_RATIO)
        )
        live = present > NEUTRAL_PU * rated
        # An unusual connection can mislead us, so a stated base that the voltage bears out stands.
        borne_out = stated & live & (np.abs(np.log(present / given)) < np.log(_STATED_RATIO))
        borne_out &= np.abs(np.log(present / given)) < np.abs(np.log(present / rated))
    wrong = apart & ~borne_out
    if (unknown := (given <= 0) & np.isnan(rated)).any():
        if (present[unknown] > 0).any():
            raise InputError(
                f"{master}: bus {bus[np.flatnonzero(unknown & (present > 0))[0]]} has no base "
                "voltage, and no source or transformer gives it one; end the file with "
                "'Set VoltageBases=[...]' and 'CalcVoltageBases'"
            )
        rated[unknown], wrong[unknown] = (
            np.nanmax([*rated, 1.0]),
            True,
        )  # it is dead, so any will do
    if not wrong.any():
        return solved_nodes(dss, master, bus, phase, given, None)
    for name, kv in {bus[node]: rated[node] for node in np.flatnonzero(wrong)}.items():
        dss.Text.Command(f'setkvbase bus="{name}" kvln={float(kv)!r}')
    if len(told := np.flatnonzero(wrong & live)):
        levels = dict.fromkeys(f"{kv * np.sqrt(3):.4g}" for kv in np.unique(rated[told])[::-1])
        count, first = len(set(of_node[told])), told[0]
        had = f"{given[first] * np.sqrt(3):.4g} kV" if given[first] > 0 else "none"
        notes.append(
            f"{master}: the voltage base of {count} bus{'es' * (count > 1)} was missing or wrong "
            f"({bus[first]} had {had}), so the rating of the source or transformer was taken: "
            f"{', '.join(levels)} kV; to choose others, list them in 'Set VoltageBases=[...]'"
        )
    return solved_nodes(dss, master, bus, phase, np.where(wrong, rated, given), given)


def _rated_kv(dss: Engine, branches: Sequence[Branch], zone: Ints, phase: Ints) -> Floats:
    """The line-to-neutral kV of each zone between transformers, or NaN if no source leads to it."""
    rated = np.full(zone.max() + 1, np.nan)
    onward: dict[int, list[tuple[int, float | None]]] = defaultdict(list)
    reached: deque[int] = deque()
    for branch in branches:
        if branch.kind == "vsource" and (start := max(branch.terminal(0))) != GROUND:
            dss.Circuit.SetActiveElement(branch.name)
            if np.isnan(rated[zone[start]]):
                rated[zone[start]] = _to_neutral(number(dss, "basekv"), branch, branch.node, phase)
                reached.append(zone[start])
        ends = [
            (zone[max(nodes)], _to_neutral(winding.kv, branch, nodes, phase))
            for n, winding in enumerate(branch.windings)
            if max(nodes := branch.terminal(n)) != GROUND
        ]
        for here, from_kv in ends:
            # A regulator may be rated above its system, and passes the system's voltage on.
            onward[here] += [(there, None if kv == from_kv else kv) for there, kv in ends]
    while reached:
        here = reached.popleft()
        for there, kv in onward[here]:
            if np.isnan(rated[there]):
                rated[there] = rated[here] if kv is None else kv
                reached.append(there)
    return rated


def _to_neutral(kv: float, branch: Branch, nodes: list[int], phase: Ints) -> float:
    """A winding's or source's rated kV as line to neutral."""
    between_phases = branch.kind != "autotrans" and all(
        node != GROUND and phase[node] <= 3 for node in nodes[:2]
    )
    return kv / np.sqrt(3) if branch.phases > 1 or between_phases else kv
