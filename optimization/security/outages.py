"""Single line outages: which split the network, and the flows after the others."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from optimization.arrays import Bools, Floats, Ints
from optimization.errors import InputError
from optimization.grid.network import Outages
from optimization.grid.system import System

INTACT = -1
"""In place of a line's number, for a state in which none is out."""


def splits_network(system: System) -> Bools:
    """Which lines are the only path between their ends."""
    import networkx as nx  # a fifth of a second, which no other design of `clear` should pay

    ends = list(zip(*(side.tolist() for side in system.line_ends), strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
    return np.array([frozenset(pair) in bridges for pair in ends], dtype=bool)


def line_numbers(system: System, names: Sequence[str] | None) -> Ints:
    """The positions of these lines, each once; by default, of all."""
    number = {line.name: at for at, line in enumerate(system.lines)}
    if unknown := [name for name in names or () if name not in number]:
        raise InputError(f"there is no line {', '.join(unknown)}")
    return np.array(
        [number[name] for name in dict.fromkeys(number if names is None else names)], int
    )


class AfterOutage:
    """How flows follow the controls at these buses, once a line is out."""

    def __init__(self, system: System, buses: Ints) -> None:
        self.system, self.buses = system, buses

    @cached_property
    def shift(self) -> Floats:
        """MW on each line of the intact network (columns) for a MW of each control (rows)."""
        at_bus = np.zeros((len(self.buses), len(self.system.buses)))
        at_bus[np.arange(len(self.buses)), self.buses] = 1
        return self.system.network.flows(at_bus)

    def lodf(self, lines: Ints) -> Floats:
        """The share of each outage's flow (rows) that each line takes over; none if `INTACT`."""
        system = self.system
        out, place = np.unique(lines[lines != INTACT], return_inverse=True)
        shares = np.zeros((len(lines), len(system.lines)))
        if len(out):
            removed = {system.lines[line].name: np.array([line]) for line in out}
            outages = Outages(system.network, removed, np.arange(len(system.lines)))
            shares[lines != INTACT] = outages.lodf[place, :, 0]
        return shares


def redistributed(flow_mw: Floats, lines: Ints, lodf: Floats) -> Floats:
    """Intact flows by state and line, as they are once each state's line is out."""
    if not flow_mw.size:
        return flow_mw
    return flow_mw + lodf * np.take_along_axis(flow_mw, lines[:, None], axis=1)
