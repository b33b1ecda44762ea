"""The feeder's voltage and current limits (6.38, 6.39), as one list."""

import numpy as np
from scipy import sparse

from optimization.arrays import Complexes, Floats
from optimization.distribution.circuit import Circuit, Readout
from optimization.distribution.feeder import Feeder

# A limit counts as broken beyond this: per unit of voltage, or as a share of a current rating.
TOLERANCE_PU = 1e-5


class Limits:
    """Each limit is `sign * |phasor| <= bound`: upper voltages, currents, then lower voltages.

    The phasors are the primary's voltages, then the rated conductors' currents over their ratings.
    """

    def __init__(self, feeder: Feeder, circuit: Circuit, voltage_pu: tuple[float, float]) -> None:
        self.nodes = np.flatnonzero(feeder.nodes.primary)
        self.conductors = np.flatnonzero(np.isfinite(feeder.conductors.rating_a))
        per_ampere = sparse.diags_array(1 / feeder.conductors.rating_a[self.conductors])
        voltages = sparse.eye_array(len(feeder.nodes.bus), format="csr")[self.nodes]
        currents = per_ampere @ feeder.current_matrix[self.conductors]
        self.phasors = Readout(circuit, sparse.vstack([voltages, currents], format="csr"))

        counts = [len(self.nodes), len(self.conductors), len(self.nodes)]
        self.phasor = np.concatenate([np.arange(counts[0] + counts[1]), np.arange(counts[0])])
        self.is_current = np.repeat([False, True, False], counts)
        self.sign = np.repeat([1.0, 1.0, -1.0], counts)
        self.bound = np.repeat([voltage_pu[1], 1.0, -voltage_pu[0]], counts)
        self.node = np.concatenate(
            [self.nodes, feeder.conductors.node[self.conductors], self.nodes]
        )
        self.names = (
            *(f"upper voltage at {feeder.nodes.names[node]}" for node in self.nodes),
            *(f"current in {feeder.conductors.names[row]}" for row in self.conductors),
            *(f"lower voltage at {feeder.nodes.names[node]}" for node in self.nodes),
        )

    def values(self, phasors: Complexes) -> Floats:
        """The left side of every limit, for phasors in the last axis."""
        magnitude = np.abs(phasors)
        return np.concatenate([magnitude, -magnitude[..., : len(self.nodes)]], axis=-1)
