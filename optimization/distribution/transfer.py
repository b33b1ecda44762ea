"""From the legs' currents to the drop in any linear function of the node voltages.

The three ways give the same numbers, and each is the fastest at some size of feeder.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from optimization.arrays import Bools, Complexes, Ints
from optimization.distribution.sections import cut
from optimization.distribution.tiles import Tiles

# Scenarios by legs in, scenarios by functions out.
Drop = Callable[[Complexes], Complexes]
# Given the functions, one a row over the nodes, and the complex type that the currents come in.
Transfer = Callable[[sparse.csr_array, type], Drop]

# A section's nodes and legs, over the root of the feeder's. More hubs cost as larger sections do.
_SECTION_SIZE = 2.5
# Loops may make a section this many times too large before the sparse factors are faster.
_OVERSIZE = 4


def through_factors(factors: SuperLU, injection: sparse.csr_array) -> Transfer:
    """A sparse solve each time. Memory grows in step with the feeder."""

    def transfer(matrix: sparse.csr_array, _: type) -> Drop:
        return lambda current: (matrix @ factors.solve(injection @ current.T)).T.copy()

    return transfer


def whole(factors: SuperLU, injection: sparse.csr_array) -> Transfer:
    """One dense matrix."""
    response = factors.solve(injection.toarray())

    def transfer(matrix: sparse.csr_array, precision: type) -> Drop:
        dense: Complexes = np.ascontiguousarray((matrix @ response).T, dtype=precision)
        return lambda current: current @ dense

    return transfer


def by_sections(
    factors: SuperLU,
    injection: sparse.csr_array,
    admittance: sparse.csr_array,
    buses: Sequence[str],
) -> Transfer:
    """The hubs' voltages from all legs, then each section's from its own legs and its hubs."""
    _, bus = np.unique(buses, return_inverse=True)
    at_bus = sparse.csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))))
    legs_at = at_bus @ abs(injection)
    weight = np.bincount(bus) + np.diff(legs_at.indptr).astype(float)
    most = _SECTION_SIZE * np.sqrt(weight.sum())
    sections = cut(at_bus @ abs(admittance) @ at_bus.T + legs_at @ legs_at.T, weight, most)
    if sections.largest > _OVERSIZE * most:
        return through_factors(factors, injection)
    is_hub, section = sections.is_hub[bus], sections.section[bus]
    at_hubs = sparse.eye_array(len(bus), dtype=complex, format="csc")[:, is_hub]
    to_hubs = injection.T @ factors.solve(at_hubs.toarray(), trans="T")
    response = _within_sections(admittance, injection, is_hub, section)
    # A function joins the section of one of its nodes, and a hub's only if it has no other.
    node_rank = section + len(bus) * ~is_hub

    def transfer(matrix: sparse.csr_array, precision: type) -> Drop:
        rank = np.zeros(matrix.shape[0], dtype=np.int64)
        rows, nodes = matrix.nonzero()
        np.maximum.at(rank, rows, node_rank[nodes])
        tiles = Tiles(matrix @ response, rank % len(bus), precision)
        hubs = to_hubs.astype(precision, copy=False)
        return lambda current: tiles(np.concatenate([current, current @ hubs], axis=1))

    return transfer


def _within_sections(
    admittance: sparse.csr_array, injection: sparse.csr_array, is_hub: Bools, section: Ints
) -> sparse.csr_array:
    """Each node's drop, for a unit of current in each leg and then a unit drop at each hub."""
    hubs = np.flatnonzero(is_hub)
    causes = sparse.hstack([injection, -admittance[:, hubs]], format="csr")
    rows, columns = [hubs], [injection.shape[1] + np.arange(len(hubs))]
    values = [np.ones(len(hubs), dtype=complex)]
    for each in np.unique(section[~is_hub]):
        nodes = np.flatnonzero((section == each) & ~is_hub)
        own = causes[nodes]
        used = np.unique(own.indices)
        drop = np.linalg.solve(admittance[nodes][:, nodes].toarray(), own[:, used].toarray())
        row, column = np.nonzero(drop)
        rows.append(nodes[row])
        columns.append(used[column])
        values.append(drop[row, column])
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=causes.shape)
