"""The devices whose power follows their own voltage, as a part of the power flow's iteration."""

from collections.abc import Callable, Sequence

import numpy as np

from optimization.arrays import Complexes, Floats, Ints
from optimization.distribution.devices import Devices, VoltageHolder
from optimization.distribution.set_points import SetPoints
from optimization.distribution.volt_var import VoltVar

_NUDGE = 1e-6
_BLOCK = 256


class Units:
    """Some devices of a circuit. Each senses the mean voltage of its legs, and shares its power."""

    def __init__(self, legs: Devices, devices: Ints) -> None:
        first, end = (np.searchsorted(legs.device, devices, side) for side in ("left", "right"))
        self.count = len(devices)
        self.unit: Ints = np.repeat(np.arange(self.count), end - first)
        self._starts = np.searchsorted(self.unit, np.arange(self.count))
        self.legs: Ints = first[self.unit] + np.arange(len(self.unit)) - self._starts[self.unit]
        self.share: Floats = 1 / (end - first)[self.unit]

    def mean(self, by_leg: np.ndarray) -> np.ndarray:
        """Over each unit's legs, from scenarios by all the circuit's legs."""
        return np.add.reduceat(by_leg.take(self.legs, axis=1) * self.share, self._starts, axis=1)

    def shared(self, by_unit: np.ndarray) -> np.ndarray:
        """Each of `legs`' part of its unit's value."""
        return by_unit.take(self.unit, axis=1) * self.share

    def rise_pu(self, unloaded: Complexes, drop: Callable[[Complexes], Complexes]) -> Complexes:
        """Each unit's rise in voltage (columns) for a MW (real) and a MVAr from each (rows)."""
        direction = np.exp(1j * np.angle(unloaded))
        rise = np.empty((self.count, self.count), dtype=complex)
        for first in range(0, self.count, _BLOCK):
            rows = np.arange(first, min(first + _BLOCK, self.count))
            current = np.zeros((len(rows), len(unloaded)), dtype=complex)
            current[:, self.legs] = (self.unit == rows[:, None]) * self.share * direction[self.legs]
            rise[rows] = self.mean(drop(current) * direction.conj())
        return rise


class Inverters(Units):
    """The units on Volt-VAr and Volt-Watt curves: one group after another."""

    def __init__(
        self,
        legs: Devices,
        devices: Ints,
        curves: Sequence[VoltVar],
        unloaded: Complexes,
        drop: Callable[[Complexes], Complexes],
    ) -> None:
        super().__init__(legs, devices)
        ends = np.cumsum([len(each.rating_mva) for each in curves])
        self._groups = [
            (each, slice(end - len(each.rating_mva), end))
            for each, end in zip(curves, ends, strict=True)
            if len(each.rating_mva)
        ]
        droop = np.concatenate(
            [np.zeros(0, dtype=complex), *(e.droop_mva for e, _ in self._groups)]
        )
        # Following a steep curve outright would overshoot. Newton's step for a curve a little
        # over half as steep as its steepest part converges on every part of it, even where load
        # has made the voltages more sensitive.
        self._droop = 0.65 * droop
        self._rise = self.rise_pu(unloaded, drop).conj()
        loop = (self._droop[:, None] * self._rise).real
        self._damping = np.linalg.inv(np.eye(self.count) + loop)

    def wanted_mva(self, sensed_pu: Floats, available_mw: Floats) -> Complexes:
        """What the curves ask for."""
        parts = [e.delivered_mva(sensed_pu[:, at], available_mw[:, at]) for e, at in self._groups]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def step(self, delivered_mva: Complexes, sensed_pu: Floats, available_mw: Floats) -> Complexes:
        """The next power of each unit."""
        wanted = self.wanted_mva(sensed_pu, available_mw)
        rise = ((wanted - delivered_mva) @ self._rise).real
        return wanted - rise @ self._damping * self._droop

    def slopes(self, sensed_pu: Floats, available_mw: Floats) -> tuple[Complexes, Complexes]:
        """The change in `wanted_mva` with the voltage, and with the available MW."""
        here = self.wanted_mva(sensed_pu, available_mw)
        higher = self.wanted_mva(sensed_pu + _NUDGE, available_mw)
        more = self.wanted_mva(sensed_pu, available_mw + _NUDGE)
        return (higher - here) / _NUDGE, (more - here) / _NUDGE

    def damped(self, change: Floats) -> Floats:
        """The part of a change in the sensed voltages' multipliers that is taken at once."""
        return change @ self._damping.T


class Holders(Units):
    """The generators that hold their voltage."""

    def __init__(
        self,
        legs: Devices,
        first_device: int,
        holders: Sequence[VoltageHolder],
        unloaded: Complexes,
        drop: Callable[[Complexes], Complexes],
    ) -> None:
        device, self.target_pu, least, most = np.array(holders, dtype=float).reshape(-1, 4).T
        super().__init__(legs, first_device + device.astype(np.int64))
        self.mvar = SetPoints(self.rise_pu(unloaded, drop).imag.T, least, most)
