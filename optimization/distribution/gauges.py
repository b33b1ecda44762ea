"""The quantities that limits are put on, as functions of phasors that are linear in the network."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from optimization.arrays import Complexes, Floats, Ints
from optimization.distribution.control_ports import feedthrough
from optimization.distribution.controls import Currents
from optimization.distribution.feeder import Feeder


class Gauges:
    """Each phasor's magnitude, then some ratios of two magnitudes, then some powers.

    All the phasors are added first. Each `add` returns the numbers of its gauges.
    """

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._rows = [sparse.csr_array((0, len(feeder.nodes.bus)), dtype=complex)]
        self._currents: list[tuple[int, Currents, complex]] = []
        self.phasor_count = 0
        self._ratios = np.zeros((0, 2), dtype=np.int64)
        self._powers: list[tuple[Ints, Ints, Complexes]] = []

    def add_phasors(self, rows: sparse.csr_array) -> Ints:
        """These linear functions of the node voltages."""
        self._rows.append(rows)
        self.phasor_count += rows.shape[0]
        return np.arange(self.phasor_count - rows.shape[0], self.phasor_count)

    def add_currents(self, currents: Currents, per_ampere: float) -> Ints:
        """These currents, scaled."""
        numbers = self.add_phasors(currents.rows * per_ampere)
        self.through(numbers, currents, np.full(len(numbers), per_ampere))
        return numbers

    def through(self, phasors: Ints, currents: Currents, per_ampere: np.ndarray) -> None:
        """Say that these phasors are currents in an element, which its tap may change directly."""
        for row, phasor in enumerate(phasors.tolist()):
            one = Currents(currents.element, currents.nodes[[row]], currents.rows[[row]])
            self._currents.append((phasor, one, per_ampere[row]))

    def add_ratios(self, over: Ints, under: Ints) -> Ints:
        """The magnitudes of some phasors over those of others. Call it once, before any power."""
        self._ratios = np.column_stack([over, under])
        return self.phasor_count + np.arange(len(over))

    def add_power(self, voltages: Ints, currents: Ints, weight: complex) -> int:
        """`Re(weight * sum(voltage * conj(current)))`."""
        self._powers.append((voltages, currents, np.full(len(voltages), weight)))
        return self.phasor_count + len(self._ratios) + len(self._powers) - 1

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Node voltages to the phasors."""
        matrix = sparse.vstack(self._rows, format="csr", dtype=complex)
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def direct(self) -> sparse.csr_array:
        """The controls' causes to the phasors, besides what they do to the node voltages."""
        phasors, currents, scales = (
            zip(*self._currents, strict=True) if self._currents else [()] * 3
        )
        entries = np.array(scales), (np.array(phasors, dtype=int), np.arange(len(phasors)))
        placed = sparse.csr_array(entries, shape=(self.phasor_count, len(phasors)))
        return placed @ feedthrough(self._feeder, currents)

    @cached_property
    def _padded(self) -> tuple[Ints, Ints, Complexes]:
        """The powers' voltages, currents and weights, as arrays of one width."""
        width = max((len(weights) for *_, weights in self._powers), default=0)
        voltage, current, weight = (
            np.array([np.pad(each[part], (0, width - len(each[part]))) for each in self._powers])
            for part in range(3)
        )
        return voltage, current, weight

    def values(self, phasors: Complexes) -> Floats:
        """Scenarios by gauges."""
        parts = [np.abs(phasors)]
        if len(self._ratios):
            parts.append(parts[0][:, self._ratios[:, 0]] / parts[0][:, self._ratios[:, 1]])
        if self._powers:
            voltage, current, weight = self._padded
            parts.append(
                (weight * phasors[:, voltage] * phasors[:, current].conj()).real.sum(axis=2)
            )
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def tangents(
        self, gauges: Ints, phasors: Complexes, scenarios: Ints
    ) -> Sequence[tuple[Ints, Ints, Complexes]]:
        """Terms `(row, phasor, weight)`: each gauge, in its scenario, changes by the sum over its
        row of `Re(weight * the phasor's change)`. No row is twice in a term. The first has all.
        """
        first_power, every = self.phasor_count + len(self._ratios), np.arange(len(gauges))
        main, terms = gauges.copy(), []
        ratios = np.flatnonzero((gauges >= self.phasor_count) & (gauges < first_power))
        powers = np.flatnonzero(gauges >= first_power)
        over, under = self._ratios[gauges[ratios] - self.phasor_count].T
        main[ratios], main[powers] = over, 0
        at = phasors[scenarios, main]
        weight = np.exp(-1j * np.angle(at))
        if len(ratios):
            below = phasors[scenarios[ratios], under]
            weight[ratios] /= np.abs(below)
            terms.append((ratios, under, -np.abs(at[ratios]) * below.conj() / np.abs(below) ** 3))
        if len(powers):
            weight[powers], rows = 0.0, scenarios[powers]
            for voltage, current, scale in zip(
                *(part[gauges[powers] - first_power].T for part in self._padded), strict=True
            ):
                terms.append((powers, voltage, scale * phasors[rows, current].conj()))
                terms.append((powers, current, (scale * phasors[rows, voltage]).conj()))
        return [(every, main, weight), *terms]
