"""The circuit's PVSystems: what each delivers at any irradiance, and under its curves."""

import json
from collections.abc import Sequence
from math import copysign, inf, sqrt
from typing import NamedTuple

import numpy as np

from optimization.distribution.capability import Capabilities, Capability
from optimization.distribution.curves import Curves, Points
from optimization.distribution.panels import Panels
from optimization.distribution.volt_var import VoltVar, VoltWatt
from pipeline.inputs.opendss.engine import Engine, is_yes, number, variables, word
from pipeline.inputs.opendss.inverters import Control, read_curve

AVAILABLE_AXIS = "pavailablepu"
"""The Volt-Watt curve's unit is the power that the panels could deliver."""

_ALWAYS: dict[float, Points] = {level: [(1.0, level)] for level in (0.0, 1.0)}
_MOST_DIRECT_PU = 20.0
_ANY_MW = 1e-12
_UNCUT = {
    **dict.fromkeys(("wattpriority", "pfpriority", "varfollowinverter"), "no"),
    **dict.fromkeys(("%pminnovars", "%pminkvarmax"), "0"),
}


class PvSystem(NamedTuple):
    """One PVSystem. The fields are those of `Panels`, with the file's irradiance and Pmpp."""

    name: str
    irradiance: float
    peak_mw: float
    direct_mw: float
    cut_out_mw: float
    efficiency: Points
    ceiling_mw: float
    mvar_per_mw: float
    fixed_mvar: float
    inverter: Capability
    control: Control | None

    @property
    def curtailable(self) -> bool:
        """Whether it follows a Volt-Watt curve."""
        return self.control is not None and self.control.volt_watt is not None

    def available_mw(self, pv_output: float) -> float:
        """The AC power at this multiple of its irradiance, before any limit."""
        direct = pv_output * self.direct_mw
        efficiency = np.interp(direct / self.inverter.rating_mva, *np.transpose(self.efficiency))
        return direct * float(efficiency) if direct >= self.cut_out_mw else 0.0


def read_pv_system(dss: Engine, name: str, control: Control | None, was_set: bool) -> PvSystem:
    """The active PVSystem. `was_set` says that a control, now off, may have set its vars."""
    dss.PVsystems.Name(name.partition(".")[2])
    rating, peak = dss.PVsystems.kVARated() / 1e3, dss.PVsystems.Pmpp() / 1e3
    direct = variables(dss)["PanelkW"] / 1e3
    cut_in, cut_out = (number(dss, key) / 100 * rating for key in ("%cutin", "%cutout"))
    if direct < cut_out or (direct < cut_in and dss.PVsystems.kW() == 0):
        cut_out = max(cut_in, cut_out)  # It is off, and stays so until it cuts in.
    no_vars, full_vars = (
        max(number(dss, key), 0.0) / 100 * peak for key in ("%pminnovars", "%pminkvarmax")
    )
    if cut_out > 0 and is_yes(dss, "varfollowinverter"):
        no_vars = max(no_vars, _ANY_MW)
    inverter = Capability(
        rating,
        number(dss, "kvarmax") / 1e3,
        number(dss, "kvarmaxabs") / 1e3,
        no_vars,
        full_vars,
        is_yes(dss, "wattpriority"),
        is_yes(dss, "pfpriority"),
    )
    vars_asked = (0.0, 0.0) if control and control.volt_var else _vars_asked(dss, was_set)
    irradiance, ceiling = number(dss, "irradiance"), peak * number(dss, "%pmpp") / 100
    curve = word(dss, "effcurve")
    efficiency = read_curve(dss, curve, _MOST_DIRECT_PU) if curve else _ALWAYS[1.0]
    dss.Circuit.SetActiveElement(name)
    return PvSystem(
        name, irradiance, peak, direct, cut_out, efficiency, ceiling, *vars_asked, inverter, control
    )


def as_panels(units: Sequence[PvSystem]) -> Panels:
    """The units as arrays."""
    return Panels(
        direct_mw=np.array([unit.direct_mw for unit in units]),
        cut_out_mw=np.array([unit.cut_out_mw for unit in units]),
        efficiency=Curves.through([unit.efficiency for unit in units]),
        ceiling_mw=np.array([unit.ceiling_mw for unit in units]),
        mvar_per_mw=np.array([unit.mvar_per_mw for unit in units]),
        fixed_mvar=np.array([unit.fixed_mvar for unit in units]),
        inverters=Capabilities.of([unit.inverter for unit in units]),
        curtailable=np.array([unit.curtailable for unit in units], dtype=bool),
    )


def as_volt_var(units: Sequence[PvSystem]) -> VoltVar:
    """Those of the units that follow a curve, as arrays, in the order of their names."""
    rows = sorted((unit.name, n, unit.control) for n, unit in enumerate(units) if unit.control)
    chosen, controls = [units[row[1]] for row in rows], [row[2] for row in rows]
    volt_watt = None
    if any(unit.curtailable for unit in chosen):
        volt_watt = VoltWatt(
            curve=Curves.through([each.volt_watt or _ALWAYS[1.0] for each in controls]),
            base_mw=np.array([_watt_base_mw(unit) for unit in chosen]),
            follows_available=np.array([e.watt_axis in (AVAILABLE_AXIS, "") for e in controls]),
            ceiling_mw=np.array([unit.ceiling_mw if unit.curtailable else inf for unit in chosen]),
            mvar_per_mw=np.array([unit.mvar_per_mw for unit in chosen]),
            fixed_mvar=np.array([unit.fixed_mvar for unit in chosen]),
        )
    return VoltVar(
        pv_unit=np.array([row[1] for row in rows], dtype=np.int64),
        inverters=Capabilities.of([unit.inverter for unit in chosen]),
        curve=Curves.through([each.volt_var or _ALWAYS[0.0] for each in controls]),
        follows_headroom=np.array([each.follows_headroom for each in controls], dtype=bool),
        volt_watt=volt_watt,
    )


def _vars_asked(dss: Engine, was_set: bool) -> tuple[float, float]:
    """The active PVSystem's MVAr for each MW, and its MVAr at any MW."""
    if "kvar" in json.loads(dss.Element.ToJSON()):
        return 0.0, _set_kvar(dss) / 1e3
    power_factor = number(dss, "pf")
    ratio = copysign(sqrt(max(1 / power_factor**2 - 1, 0.0)), power_factor) if power_factor else 0.0
    kw, kvar = dss.PVsystems.kW(), dss.PVsystems.kvar()
    if was_set and abs(kvar - ratio * kw) > 1e-6 * abs(kw):
        return 0.0, kvar / 1e3
    return ratio, 0.0


def _set_kvar(dss: Engine) -> float:
    """OpenDSS tells only the vars that a PVSystem gives, so what cuts them is lifted a moment."""
    cutting = {key: word(dss, key) for key, off in _UNCUT.items() if word(dss, key) != off}
    for key in cutting:
        dss.Properties.Value(key, _UNCUT[key])
    kvar = number(dss, "kvar")
    for key, value in cutting.items():
        dss.Properties.Value(key, value)
    return kvar


def _watt_base_mw(unit: PvSystem) -> float:
    bases = {"pctpmpppu": unit.ceiling_mw, "kvaratingpu": unit.inverter.rating_mva}
    return bases.get(unit.control.watt_axis if unit.control else "", unit.peak_mw)
