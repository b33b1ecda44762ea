"""Adds PV units from a table to the circuit, so that the regulators see them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optimization.distribution import Site
from optimization.distribution.devices import GROUND
from optimization.distribution.feeder import Nodes
from optimization.distribution.volt_var import IEEE_1547_REACTIVE_PU, IEEE_1547_VOLTAGE_PU
from optimization.errors import InputError
from pipeline.inputs.opendss.engine import ADDED, Engine, elements, phasors

# An inverter this much larger than its panels gives 0.44 of its rating in vars at full output.
INVERTER_RATIO = 1.12


@dataclass(frozen=True)
class PvUnit:
    """A PV unit on the IEEE 1547-2018 Volt-VAr curve, or else at a fixed power factor.

    A negative power factor absorbs reactive power. Without `inverter_mva`, the inverter is large
    enough never to limit the active power.
    """

    site: Site
    capacity_mw: float
    volt_var: bool = False
    power_factor: float = 1.0
    inverter_mva: float | None = None


def add_pv(dss: Engine, nodes: Nodes, units: Sequence[PvUnit]) -> None:
    """Define each unit as a PVSystem at full output."""
    voltage = np.append(phasors(dss.Circuit.YNodeVArray()), 0.0)
    taken = {name.lower() for name in dss.Circuit.AllElementNames()}
    for control in elements(dss, "invcontrol"):  # or it would take in our units too
        dss.Text.Command(f"edit {control} derlist={dss.Properties.Value('derlist')}")
    controlled = []
    for unit in units:
        site, pairs = unit.site, nodes.terminals(unit.site)
        name = "pvsystem." + "".join(c if c.isalnum() else "_" for c in site.name.lower())
        if name in taken:
            raise InputError(f"{site.label}: the feeder already has a {name}")
        taken.add(name)
        start, end = pairs[0]
        split_phase = end != GROUND and abs(np.angle(voltage[start] / voltage[end])) > 2.6
        to_line = 2.0 if split_phase else np.sqrt(3) if len(site.phases) > 1 else 1.0
        ratio = INVERTER_RATIO if unit.volt_var else 1 / abs(unit.power_factor)
        kva = 1e3 * (unit.inverter_mva or unit.capacity_mw * ratio)
        dss.Text.Command(
            f"new {name} phases={len(pairs)} conn={'delta' if site.delta else 'wye'} "
            f"bus1={site.bus}.{'.'.join(map(str, site.phases))} "
            f"kv={nodes.base_kv[start] * to_line} pmpp={1e3 * unit.capacity_mw} "
            f"kva={kva} kvarmax={kva} kvarmaxabs={kva} pf={unit.power_factor} "
            f"pfpriority={'no' if unit.volt_var else 'yes'} "
            "%cutin=0 %cutout=0 vminpu=0.5 vmaxpu=2"
        )
        if unit.volt_var:
            controlled.append(name)
    if controlled:
        voltages = [0.0, *IEEE_1547_VOLTAGE_PU, 2.0]
        reactive = [IEEE_1547_REACTIVE_PU[0], *IEEE_1547_REACTIVE_PU, IEEE_1547_REACTIVE_PU[-1]]
        dss.Text.Command(f"new xycurve.{ADDED}curve npts=6 xarray={voltages} yarray={reactive}")
        dss.Text.Command(
            f"new invcontrol.{ADDED}volt_var derlist=[{' '.join(controlled)}] mode=voltvar "
            f"vvc_curve1={ADDED}curve refreactivepower=varmax deltaq_factor=0.3"
        )
