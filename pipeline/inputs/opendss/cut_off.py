"""Devices that are cut off from the source, restated so that OpenDSS solves them soundly."""

from collections.abc import Sequence
from itertools import combinations
from math import sqrt
from typing import NamedTuple

from optimization.distribution.devices import GROUND
from pipeline.inputs.opendss.branches import Branch, joined
from pipeline.inputs.opendss.engine import ADDED, Engine, elements, is_yes, word
from pipeline.inputs.opendss.nodes import node_names


class OpenLoad(NamedTuple):
    """A load with an open conductor, which OpenDSS takes as its impedance.

    `legs` has the two conductors of each leg that still draws, and its share of `rated_kva`.
    """

    rated_kva: complex
    legs: list[tuple[int, int, float]]


def restate_open_loads(dss: Engine) -> dict[str, OpenLoad]:
    """Replace each open load by what is left of it. OpenDSS adds a stale current to an open one."""
    opened, commands, element = {}, [], dss.CktElement
    for load in dss.Loads:
        if not element.IsOpen(1, 0):
            continue
        name, count, phases = load.Name().lower(), element.NumConductors(), load.Phases()
        closed = [n for n in range(count) if not element.IsOpen(1, n + 1)]
        rated_kva = complex(load.kW(), load.kvar())
        legs = _legs(closed, count, phases, load.IsDelta())
        opened[f"load.{name}"] = OpenLoad(rated_kva, legs)
        bus, *given = element.BusNames()[0].split(".")
        node = [*given, *[*map(str, range(1, phases + 1)), "0"][len(given) :]]
        kv = load.kV() if load.IsDelta() or phases == 1 else load.kV() / sqrt(3)
        status = "variable" if int(load.Status()) == 0 else "fixed"
        for start, end, share in legs:
            commands.append(
                f"new load.{ADDED}{name}_{start}_{end} phases=1 model=2 status={status} "
                f"bus1={bus}.{node[start]}.{node[end]} kv={kv} "
                f"kw={share * rated_kva.real} kvar={share * rated_kva.imag}"
            )
        commands.append(f"edit load.{name} kw=0 kvar=0")
        for conductor in range(1, count + 1):
            element.Close(1, conductor)
    for command in commands:
        dss.Text.Command(command)
    return opened


def calm_islands(dss: Engine, branches: Sequence[Branch]) -> bool:
    """Make plain each generator that would drive a current into a dead section. True if any did."""
    edits = {}
    for name in elements(dss, "generator"):
        if word(dss, "model") in ("3", "7"):
            edits[f"edit {name} model=1"] = max(dss.CktElement.NodeRef()) - 1
    for name in elements(dss, "pvsystem"):
        if is_yes(dss, "limitcurrent"):
            edits[f"edit {name} limitcurrent=no"] = max(dss.CktElement.NodeRef()) - 1
    if not edits:
        return False
    part = joined(node_names(dss)[0], (each for each in branches if not _is_open(dss, each)))
    fed = {part[max(each.node)] for each in branches if each.kind == "vsource"}
    stranded = [edit for edit, node in edits.items() if node != GROUND and part[node] not in fed]
    for edit in stranded:
        dss.Text.Command(edit)
    return bool(stranded)


def _legs(closed: list[int], count: int, phases: int, delta: bool) -> list[tuple[int, int, float]]:
    if delta:
        # One open corner of three leaves a leg in parallel with two in series.
        return [(*pair, 1.5 / phases) for pair in combinations(closed, 2)]
    if count - 1 in closed:
        return [(n, count - 1, 1 / phases) for n in closed[:-1]]
    return [(*pair, 1 / phases / len(closed)) for pair in combinations(closed, 2)]


def _is_open(dss: Engine, branch: Branch) -> bool:
    """Whether every phase is open at one of its first two terminals."""
    element, phases = dss.CktElement, range(1, branch.phases + 1)
    dss.Circuit.SetActiveElement(branch.name)
    return any(all(element.IsOpen(end, phase) for phase in phases) for end in (1, 2))
