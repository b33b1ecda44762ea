"""Loads and generators, as two-terminal legs whose power depends on the voltage across them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimization.arrays import Complexes, Floats, Ints

GROUND = -1


class Leg(NamedTuple):
    """One phase of a device, from a node to another node or to ground.

    From `min_pu` to `max_pu` it draws `power_mva * voltage ** exponent`. Above, it is the impedance
    that draws `power_mva * max_pu ** edge_exponent` at `max_pu`. Below, its current runs in a
    straight line from the like value at `min_pu` to that of its rated impedance at `low_pu`.
    """

    device: int
    from_node: int
    to_node: int
    rated_kv: float
    power_mva: complex
    exponent: float = 0.0
    edge_exponent: float = 0.0
    min_pu: float = 0.5
    max_pu: float = 2.0
    low_pu: float = 0.0


@dataclass(frozen=True, eq=False)
class Devices:
    """Named devices, and each field of their `Leg`s as an array."""

    names: tuple[str, ...]
    device: Ints
    from_node: Ints
    to_node: Ints
    rated_kv: Floats
    power_mva: Complexes
    exponent: Floats
    edge_exponent: Floats
    min_pu: Floats
    max_pu: Floats
    low_pu: Floats

    @classmethod
    def from_legs(cls, names: Sequence[str], legs: Sequence[Leg]) -> "Devices":
        columns = {
            name: np.array([getattr(leg, name) for leg in legs], dtype=kind)
            for name, kind in Leg.__annotations__.items()
        }
        return cls(tuple(names), **columns)

    @classmethod
    def join(cls, groups: Sequence["Devices"]) -> "Devices":
        """The groups one after another, with their devices numbered through."""
        columns = {
            field.name: np.concatenate([getattr(group, field.name) for group in groups])
            for field in fields(cls)[1:]
        }
        first = np.cumsum([0] + [len(group.names) for group in groups[:-1]])
        columns["device"] += np.repeat(first, [len(group.device) for group in groups])
        return cls(tuple(name for group in groups for name in group.names), **columns)

    @property
    def rated_mw(self) -> Floats:
        """Each device's active power at its rated voltage, drawn or delivered."""
        return np.abs(np.bincount(self.device, self.power_mva.real, len(self.names)))

    @cached_property
    def _constant_power(self) -> bool:
        return not self.exponent.any()

    @cached_property
    def _changes_at_edge(self) -> bool:
        return bool((self.exponent != self.edge_exponent).any())

    def admittance_factor(self, voltage_pu: Floats) -> Floats:
        """Each leg's admittance at these voltages (legs last), over its rated admittance."""
        held = np.minimum(np.maximum(voltage_pu, self.min_pu), self.max_pu)
        factor = 1 / (held * held) if self._constant_power else held ** (self.exponent - 2)
        if self._changes_at_edge:
            factor = np.where(held == voltage_pu, factor, held ** (self.edge_exponent - 2))
        sagging = voltage_pu < self.min_pu
        if sagging.any():
            leg = np.nonzero(sagging)[-1]
            voltage, top, low = voltage_pu[sagging], self.min_pu[leg], self.low_pu[leg]
            along = (voltage - low) / np.maximum(top - low, 1e-9)
            current = low + along * (factor[sagging] * top - low)
            factor[sagging] = np.where(along > 0, current / np.maximum(voltage, 1e-9), 1.0)
        return factor
