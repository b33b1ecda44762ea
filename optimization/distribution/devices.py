"""Loads and generators, as two-terminal legs whose power depends on the voltage across them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimization.arrays import Bools, Complexes, Floats, Ints

GROUND = -1
# Below this, a limited current falls with the voltage, so that a dead section stays dead.
_LEAST_LIMITED_PU = 0.1
# A load this near a jump in its model may have a second solution on the far side of it.
_NEAR_EDGE_PU = 7e-4


class Leg(NamedTuple):
    """One phase of a device, from a node to another node or to ground.

    From `min_pu` to `max_pu` it draws `power_mva * voltage ** exponent`. Above, it is the impedance
    that draws `power_mva * max_pu ** edge_exponent` at `max_pu`. Below, its current runs in a
    straight line from the like value at `min_pu` to that of its rated impedance at `low_pu`.
    A `current_limited` leg instead keeps the current that it has at `min_pu` when below it.
    The three legs of a `balanced` device see only the positive sequence of their voltages.
    A leg that is switched off runs from ground to ground.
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
    balanced: bool = False
    current_limited: bool = False


class VoltageHolder(NamedTuple):
    """A fixed device whose vars hold the mean voltage of its legs, as far as their range goes."""

    device: int
    target_pu: float
    least_mvar: float
    most_mvar: float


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
    balanced: Bools
    current_limited: Bools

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
    def jumpy(self) -> Ints:
        """The numbers of the legs whose model jumps at the edge of its voltage range."""
        return np.flatnonzero(self.exponent != self.edge_exponent)

    @cached_property
    def _limits_current(self) -> bool:
        return bool(self.current_limited.any())

    @cached_property
    def _jumps(self) -> Floats:
        edge = np.maximum([self.max_pu, self.min_pu], _LEAST_LIMITED_PU)
        return edge ** (self.edge_exponent - 2) - edge ** (self.exponent - 2)

    def jump_ahead(self, voltage_pu: Floats) -> Floats:
        """The jump in `admittance_factor` at an edge of the range, faded out further inside it."""
        if not self.jumpy.size:
            return np.zeros_like(voltage_pu)
        inside = np.minimum(self.max_pu - voltage_pu, voltage_pu - self.min_pu)
        nearness = np.clip(2 - inside / _NEAR_EDGE_PU, 0.0, 1.0) * (inside >= 0)
        at_top, at_bottom = self._jumps
        return nearness * np.where(2 * voltage_pu > self.min_pu + self.max_pu, at_top, at_bottom)

    def admittance_factor(self, voltage_pu: Floats) -> Floats:
        """Each leg's admittance at these voltages (legs last), over its rated admittance."""
        held = np.minimum(np.maximum(voltage_pu, self.min_pu), self.max_pu)
        if self.jumpy.size:
            factor = held ** np.where(held == voltage_pu, self.exponent - 2, self.edge_exponent - 2)
        else:
            factor = 1 / (held * held) if self._constant_power else held ** (self.exponent - 2)
        sagging = voltage_pu < self.min_pu
        if sagging.any():
            leg = np.nonzero(sagging)[-1]
            voltage, top, low = voltage_pu[sagging], self.min_pu[leg], self.low_pu[leg]
            along = (voltage - low) / np.maximum(top - low, 1e-9)
            current = low + along * (factor[sagging] * top - low)
            below = np.where(along > 0, current / np.maximum(voltage, 1e-9), 1.0)
            if self._limits_current:
                limited = factor[sagging] * top / np.maximum(voltage, _LEAST_LIMITED_PU)
                below = np.where(self.current_limited[leg], limited, below)
            factor[sagging] = below
        return factor
