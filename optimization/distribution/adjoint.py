"""The slopes of one function of a solved power flow, in all its inputs, for the cost of a solve.

The power flow's iteration is linearised at the solution and run transposed. A multiplier `m` of a
phasor `y` stands for the change `Re(m dy)` in the function. The network is taken as reciprocal.
"""

from typing import NamedTuple

import numpy as np

from optimization.arrays import Complexes, Floats
from optimization.distribution.circuit import POSITIVE_SEQUENCE, Circuit, Iterate, Loading
from optimization.distribution.control_ports import Settings

_MAX_ITERATIONS = 40
_TOLERANCE = 1e-3
_NUDGE_PU = 1e-5
# A law that is steeper than this has jumped.
_STEEPEST = 20.0


class Slopes(NamedTuple):
    """One row a scenario: in each port's MW, each place in a band, and each bank's closed share.

    `jump` is the function's rise if the loads that are beside a jump in their model took it.
    """

    port_mw: Floats
    in_band: Floats
    closed: Floats
    jump: Floats


def slopes(
    circuit: Circuit,
    loading: Loading,
    at: Iterate,
    settings: Settings | None,
    on_legs: Complexes,
    on_causes: Complexes | None,
) -> Slopes:
    """The function changes by `Re(on_legs d leg_current + on_causes d causes)`."""
    devices = _Devices(circuit, loading, at)
    controls = None
    if settings is not None and on_causes is not None:
        controls = _Controls(circuit, at, settings, on_causes)
    on_currents = on_legs
    least = _TOLERANCE * np.abs(on_legs).max(axis=1, initial=0.0) + 1e-9
    for iteration in range(_MAX_ITERATIONS):
        on_voltages = devices.on_voltages(on_currents)
        last, on_currents = on_currents, on_legs - circuit.small_drop(on_voltages)
        if controls is not None:
            on_currents -= controls.on_currents(on_voltages)
        if iteration and (np.abs(on_currents - last).max(axis=1, initial=0.0) < least).all():
            break
    nothing = np.zeros((len(on_legs), 0))
    in_band, closed = (nothing, nothing) if controls is None else controls.slopes()
    return Slopes(devices.by_port(on_currents), in_band, closed, devices.jump(on_currents))


class _Devices:
    """The legs' currents as functions of their voltages."""

    def __init__(self, circuit: Circuit, loading: Loading, at: Iterate) -> None:
        self._circuit, self._holding = circuit, at.holding_mvar
        admittance, available_mw = circuit.expanded(loading)
        circuit.set_units(admittance, at.delivered_mva, at.holding_mvar)
        magnitude = np.maximum(np.abs(at.leg_voltage), 1e-9)
        voltage, size = circuit.seen(at.leg_voltage, magnitude)
        factor = circuit.legs.admittance_factor(size)
        bend = (circuit.legs.admittance_factor(size + _NUDGE_PU) - factor) / _NUDGE_PU
        bend[np.abs(bend) > _STEEPEST] = 0.0
        self._with_phasor = (admittance * factor - circuit.stamp).astype(np.complex64)
        self._with_size = (admittance * bend * voltage).astype(np.complex64)
        self._along = (voltage.conj() / size).astype(np.complex64)
        self._jumps = admittance * circuit.legs.jump_ahead(size) * voltage
        self._per_admittance = (factor * voltage).astype(np.complex64)
        self._sensing = at.leg_voltage.conj() / magnitude if len(circuit.balanced) else self._along
        inverters = circuit.inverters
        if inverters.count:
            self._curve, self._passed = inverters.slopes(inverters.mean(magnitude), available_mw)
        self._on_sensed = np.zeros_like(available_mw)
        self._on_held = np.zeros_like(at.holding_mvar)

    def on_voltages(self, on_currents: Complexes) -> Complexes:
        circuit, inverters, holders = self._circuit, self._circuit.inverters, self._circuit.holders
        result: np.ndarray = (on_currents * self._with_size).real * self._along
        result += on_currents * self._with_phasor
        if len(circuit.balanced):
            result[:, circuit.balanced] = result[:, circuit.balanced] @ POSITIVE_SEQUENCE.T
        if inverters.count:
            wanted = self._through_inverters(on_currents, self._curve)
            self._on_sensed += inverters.damped(wanted - self._on_sensed)
            sensing = self._sensing[:, inverters.legs]
            result[:, inverters.legs] += inverters.shared(self._on_sensed) * sensing
        if holders.count:
            per_mvar = -holders.mean(on_currents * self._per_admittance).imag
            self._on_held += holders.mvar.multiplier_step(self._holding, per_mvar)
            sensing = self._sensing[:, holders.legs]
            result[:, holders.legs] += holders.shared(self._on_held) * sensing
        return result

    def jump(self, on_currents: Complexes) -> Floats:
        return np.maximum((on_currents * self._jumps).real.sum(axis=1), 0.0)

    def by_port(self, on_currents: Complexes) -> Floats:
        circuit, ports = self._circuit, self._circuit.ports
        per_mw = ports.mean((on_currents * self._per_admittance * circuit.rated).real)
        per_mw *= np.bincount(ports.unit)
        if count := len(circuit.volt_var_ports):
            passed = self._through_inverters(on_currents, self._passed)
            per_mw[:, circuit.volt_var_ports] = passed[:, -count:]
        return per_mw

    def _through_inverters(self, on_currents: Complexes, change_mva: Complexes) -> Floats:
        on_admittance = self._circuit.inverters.mean(on_currents * self._per_admittance)
        return -(on_admittance * change_mva.conj()).real


class _Controls:
    """The taps and banks, with each regulator that is not at the end of its range on target."""

    def __init__(
        self, circuit: Circuit, at: Iterate, settings: Settings, on_causes: Complexes
    ) -> None:
        self._ports = ports = circuit.controls
        self._tap, self._given, self._on_causes = at.tap, on_causes, on_causes
        self._readings, self._gains = circuit.readings(at), ports.gains(at.tap, settings.closed)
        self._on_readings = np.zeros_like(self._readings)
        self._on_errors = np.zeros_like(at.tap)
        self._sensed, self._still = None, settings.still
        if settings.in_band is not None and at.tap.size:
            _, reading = ports.errors(self._readings, settings.in_band)
            self._sensed = np.arange(len(at.tap))[:, None], reading
            self._along = np.exp(-1j * np.angle(self._readings[self._sensed]))

    def on_currents(self, on_voltages: Complexes) -> Complexes:
        """What the legs' currents lose by way of the readings."""
        ports, count = self._ports, self._tap.shape[1]
        given = self._given - on_voltages @ ports.leg_drop.T
        for turn in range(4):
            self._on_causes = given - self._on_readings @ ports.from_causes.T
            self._on_readings[:, : ports.count] = self._on_causes * self._gains
            if turn == 1 and self._sensed is not None:
                per_tap = ports.slopes(self._on_causes, self._readings)[:, :count]
                self._on_errors += ports.taps.multiplier_step(self._tap, per_tap, self._still)
                self._on_readings[self._sensed] = self._on_errors * self._along
        return self._on_readings @ ports.from_legs.T

    def slopes(self) -> tuple[Floats, Floats]:
        per_bank = self._ports.slopes(self._on_causes, self._readings)[:, self._tap.shape[1] :]
        return -self._on_errors * self._ports.half_band, per_bank
