"""Inverters that set their reactive power from their voltage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optimization.arrays import Bools, Floats, Ints

# IEEE 1547-2018, table 8, category B: voltage, and reactive power over the inverter's rating.
IEEE_1547_VOLTAGE_PU = (0.92, 0.98, 1.02, 1.08)
IEEE_1547_REACTIVE_PU = (0.44, 0.0, 0.0, -0.44)


@dataclass(frozen=True, eq=False)
class VoltVar:
    """The PV units that follow a Volt-VAr curve, one row each. A curve is flat beyond its ends.

    The curve's unit is `reactive_limit_mvar` or, where `follows_headroom`, what the active power
    leaves of the rating. At the rating, active power gives way unless `active_priority`.
    """

    pv_unit: Ints
    rating_mva: Floats
    reactive_limit_mvar: Floats
    follows_headroom: Bools
    active_priority: Bools
    curve_voltage_pu: Floats
    curve_reactive_pu: Floats

    @cached_property
    def slopes(self) -> Floats:
        """The slope of each segment of each curve."""
        width = np.diff(self.curve_voltage_pu)
        return np.diff(self.curve_reactive_pu) / np.where(width > 0, width, 1.0)

    def reactive_range(self, available_mw: Floats) -> tuple[Floats, Floats]:
        """The MVAr that one unit of the curve stands for, and the most the inverter gives."""
        headroom = np.sqrt(np.maximum(self.rating_mva**2 - available_mw**2, 0.0))
        unit = np.where(self.follows_headroom & (headroom > 0), headroom, self.reactive_limit_mvar)
        room = np.where(self.active_priority, headroom, self.rating_mva)
        return unit, np.minimum(room, self.reactive_limit_mvar)

    def curve(self, voltage_pu: Floats) -> Floats:
        """Each curve's value at these voltages (units last). Positive is injection."""
        first, last, shift, voltages, values = self._end_to_end
        return np.interp(np.minimum(np.maximum(voltage_pu, first), last) + shift, voltages, values)

    @cached_property
    def _end_to_end(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Each curve's ends and its shift along one axis, then all the curves on that axis."""
        voltages, start = self.curve_voltage_pu, self.curve_reactive_pu[:, :1]
        shift = np.arange(len(voltages)) * (np.ptp(voltages) + 1)
        values = np.hstack([start, self.slopes * np.diff(voltages)]).cumsum(axis=1)
        laid_out = (voltages + shift[:, None]).ravel()
        return voltages[:, 0], voltages[:, -1], shift, laid_out, values.ravel()

    def corners(self, inverter: int, available_mw: Floats) -> tuple[Floats, Floats]:
        """The voltages and MVAr at the corners of one inverter's curve, cut off at its limit."""
        unit, most = (limit[inverter] for limit in self.reactive_range(available_mw))
        voltage, mvar = self.curve_voltage_pu[inverter], unit * self.curve_reactive_pu[inverter]
        crossings = [
            voltage[n] + (level - mvar[n]) / (unit * self.slopes[inverter, n])
            for level in (most, -most)
            for n in np.flatnonzero((mvar[:-1] - level) * (mvar[1:] - level) < 0)
        ]
        corners = np.unique([*voltage, *crossings])
        return corners, np.clip(np.interp(corners, voltage, mvar), -most, most)

    def active_mw(self, available_mw: Floats, reactive_mvar: Floats) -> Floats:
        """The active power that the rating leaves room for (6.42, 6.43)."""
        room = np.sqrt(np.maximum(self.rating_mva**2 - reactive_mvar**2, 0.0))
        return np.minimum(available_mw, room)
