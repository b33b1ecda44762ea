"""The circuit's linear elements, and which buses they join."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from optimization.arrays import Ints
from optimization.distribution.devices import GROUND
from pipeline.inputs.opendss.engine import LINEAR, Engine, elements, number, word

TRANSFORMERS = ("transformer", "autotrans")


class Winding(NamedTuple):
    """A transformer's winding. Its `kv` is line to line, unless it has one phase."""

    kv: float
    kva: float
    delta: bool


class Branch(NamedTuple):
    """A linear element. `node` runs terminal by terminal, `width` to each. Ground is -1."""

    name: str
    kind: str
    node: list[int]
    width: int
    phases: int
    windings: tuple[Winding, ...] = ()

    def terminal(self, index: int) -> list[int]:
        """The nodes of one terminal, counted from 0."""
        return self.node[index * self.width : (index + 1) * self.width]


def read_branches(dss: Engine) -> list[Branch]:
    """The enabled linear elements of a solved circuit, in the order of the files."""
    branches, element = [], dss.CktElement
    for name in elements(dss, *LINEAR):
        kind, node = name.partition(".")[0], [ref - 1 for ref in element.NodeRef()]
        windings = _windings(dss) if kind in TRANSFORMERS else ()
        branches.append(
            Branch(name, kind, node, element.NumConductors(), element.NumPhases(), windings)
        )
    return branches


def joined(buses: Sequence[str], branches: Iterable[Branch]) -> Ints:
    """For each node, given its bus, a label that it shares with all that these branches join."""
    names, bus = np.unique(buses, return_inverse=True)
    start: list[int] = []
    end: list[int] = []
    for branch in branches:
        nodes = [node for node in branch.node if node != GROUND]
        start += nodes[:1] * len(nodes)
        end += nodes
    links = sparse.csr_array((np.ones(len(end)), (bus[start], bus[end])), shape=(len(names),) * 2)
    return connected_components(links, directed=False)[1][bus]


def _windings(dss: Engine) -> tuple[Winding, ...]:
    kv, kva, connection = (
        word(dss, name).strip("[] ").replace(",", " ").split() for name in ("kvs", "kvas", "conns")
    )
    count = int(number(dss, "windings"))
    return tuple(
        Winding(float(kv[n]), float(kva[n]), connection[n] == "delta") for n in range(count)
    )
