"""Cuts a feeder at a few hub buses, into sections of like size that meet only at those hubs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from optimization.arrays import Bools, Floats, Ints


class Sections(NamedTuple):
    """Whether each bus is a hub, the section that it falls in, and the largest section's weight."""

    is_hub: Bools
    section: Ints
    largest: float


def cut(links: sparse.csr_array, weight: Floats, most: float) -> Sections:
    """Sections that weigh at most `most`, unless loops tie them together."""
    is_hub = _hubs(links, weight, most)
    inner = sparse.diags_array(1.0 * ~is_hub)
    _, piece = connected_components(inner @ links @ inner, directed=False)
    section = _packed(np.bincount(piece, weight).astype(float), most)[piece]
    return Sections(is_hub, section, np.bincount(section, weight).max())


def _hubs(links: sparse.csr_array, weight: Floats, most: float) -> Bools:
    """Going up a spanning tree, the buses at which what hangs below first weighs too much."""
    below, is_hub = weight.copy(), np.zeros(len(weight), dtype=bool)
    _, island = connected_components(links, directed=False)
    for root in np.unique(island, return_index=True)[1][np.bincount(island, weight) > most]:
        order, parent = breadth_first_order(links, root, directed=False)
        for bus in order[::-1].tolist():
            is_hub[bus] = below[bus] > most
            if not is_hub[bus] and bus != root:
                below[parent[bus]] += below[bus]
    return is_hub


def _packed(weight: Floats, most: float) -> Ints:
    """A bin for each piece: heaviest first, each in the first bin with room."""
    room = np.full(len(weight), max(most, weight.max()))
    bins = np.empty(len(weight), dtype=np.int64)
    for piece in np.argsort(-weight, kind="stable"):
        bins[piece] = np.argmax(room >= weight[piece])
        room[bins[piece]] -= weight[piece]
    return bins
