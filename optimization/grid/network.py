"""Distribution factors of the DC network: of flows over lines, and of demand over buses."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from optimization.arrays import Floats, Ints
from optimization.errors import InputError

# Factors below this are rounding noise. It is also the smallest entry that HiGHS keeps.
_NOISE = 1e-9


def shift_factors(buses: Sequence[str], from_bus: Ints, to_bus: Ints, reactance: Floats) -> Floats:
    """The PTDF matrix, lines by buses, with the first bus as the slack."""
    count = len(from_bus)
    lines = np.tile(np.arange(count), 2)
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], count), (lines, np.concatenate([from_bus, to_bus]))),
        shape=(count, len(buses)),
    )
    _, island = connected_components(abs(incidence.T) @ abs(incidence), directed=False)
    main = np.bincount(island).argmax()
    apart = [bus for bus, number in zip(buses, island, strict=True) if number != main]
    if apart:
        raise InputError(f"no line joins these buses to the rest: {', '.join(apart)}")
    factors = np.zeros((count, len(buses)))
    if count:
        branch = (sparse.diags_array(1 / reactance) @ incidence)[:, 1:]
        susceptance = sparse.csc_array(incidence[:, 1:].T @ branch)
        factors[:, 1:] = splu(susceptance).solve(branch.T.toarray()).T
    factors[np.abs(factors) < _NOISE] = 0
    return factors


def load_share(demand_mw: Floats) -> Floats:
    """Each bus's share of demand, along the last axis. With no demand, the shares are equal."""
    weight = demand_mw.clip(min=0)
    weight = np.where(weight.any(axis=-1, keepdims=True), weight, 1)
    return weight / weight.sum(axis=-1, keepdims=True)
