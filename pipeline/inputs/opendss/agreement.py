"""Checks our model against OpenDSS's solution, so that no setting is lost in silence."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from optimization.arrays import Complexes
from optimization.distribution import PowerFlow
from optimization.distribution.circuit import POSITIVE_SEQUENCE
from optimization.distribution.devices import GROUND, Devices
from optimization.distribution.feeder import Feeder, Nodes, leg_incidence
from optimization.errors import InfeasibleError, InputError
from pipeline.inputs.opendss.devices import FeederDevices
from pipeline.inputs.opendss.engine import Engine, phasors, refuse

_POWER_AGREEMENT = 2e-3
# What OpenDSS's convergence explains: with no curve or held voltage, with either, and as a
# multiple of the last step of its iteration.
_PLAIN_PU, _CONTROLLED_PU, _STEPS_LEFT = 1e-5, 1e-4, 20


def check_devices(dss: Engine, nodes: Nodes, devices: FeederDevices, master: Path) -> None:
    """Refuse the devices that, at OpenDSS's voltages, do not draw what OpenDSS says they do."""
    legs = Devices.join([devices.loads, devices.pv, devices.fixed])
    across, current = _leg_flows(nodes, legs, _voltage_pu(dss, nodes))
    ours = dict.fromkeys(legs.names, 0j)
    for device, power in zip(legs.device.tolist(), (across * current.conj()).tolist(), strict=True):
        ours[legs.names[device]] += power
    refuse(
        master,
        [
            f"{name}: it draws {1e3 * theirs:.3f} kVA in OpenDSS but {1e3 * ours[name]:.3f} in our "
            "model, so it uses a setting that we do not have"
            for name, theirs in devices.drawn_mva.items()
            if abs(ours[name] - theirs) > _POWER_AGREEMENT * abs(theirs) + 1e-6
        ],
    )


def check_voltages(dss: Engine, feeder: Feeder, master: Path) -> list[str]:
    """Refuse a feeder whose voltage at any node is not OpenDSS's. Returns notes."""
    theirs = _voltage_pu(dss, feeder.nodes)
    controlled = len(feeder.volt_var.pv_unit) or feeder.voltage_holders
    allowed = max(
        _CONTROLLED_PU if controlled else _PLAIN_PU, _STEPS_LEFT * dss.Solution.Convergence()
    )
    apart = _difference_pu(feeder, theirs)
    if apart.max() <= allowed:
        return []
    pv, node = feeder.pv, int(np.argmax(apart))
    floating = np.isin(pv.device, feeder.volt_var.pv_unit) & (pv.to_node != GROUND)
    sensed_apart = floating.any() and np.isfinite(apart).all()
    if sensed_apart and _difference_pu(_as_in_opendss(dss, feeder), theirs).max() <= allowed:
        return [
            f"inverters such as {pv.names[pv.device[floating][0]]} sense the voltage across them, "
            f"and in OpenDSS that to ground; voltages differ by up to {apart.max():.1g} pu"
        ]
    where = f"{master}: at load scale {feeder.load_scale:g}"
    suspect = _likeliest(dss, feeder, theirs)
    if not np.isfinite(apart).all():
        raise InfeasibleError(
            f"{where}, OpenDSS finds a solution and our power flow does not: the feeder is close "
            f"to voltage collapse, or {suspect} uses a setting that we do not have"
        )
    raise InputError(
        f"{where}, node {feeder.nodes.names[node]} is at {abs(theirs[node]):.5f} pu in OpenDSS, "
        f"and {apart[node]:.2g} pu from that in our model. Most likely {suspect} uses a setting "
        "that we do not have; change it, or set enabled=no"
    )


def _voltage_pu(dss: Engine, nodes: Nodes) -> Complexes:
    return phasors(dss.Circuit.YNodeVArray()) / nodes.base_kv / 1e3


def _difference_pu(feeder: Feeder, theirs: Complexes) -> np.ndarray:
    """How far each node's voltage magnitude is from OpenDSS's, or NaN if we find none."""
    return np.abs(PowerFlow(feeder).solve().vm_pu[0] - np.abs(theirs))


def _leg_flows(nodes: Nodes, legs: Devices, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """The voltage across each leg and the current through it, in per unit."""
    across = leg_incidence(nodes, legs) @ voltage
    seen = across.copy()
    seen[legs.balanced] = (across[legs.balanced].reshape(-1, 3) @ POSITIVE_SEQUENCE).ravel()
    return across, legs.power_mva.conj() * legs.admittance_factor(np.abs(seen)) * seen


def _with_power(devices: Devices, drawn_mva: Complexes) -> Devices:
    each = drawn_mva / np.bincount(devices.device, minlength=len(devices.names))
    return replace(devices, power_mva=each[devices.device])


def _as_in_opendss(dss: Engine, feeder: Feeder) -> Feeder:
    """The feeder with each PV unit held at the output that it has in OpenDSS."""
    output = {f"pvsystem.{e.Name().lower()}": complex(e.kW(), e.kvar()) for e in dss.PVsystems}
    pv = _with_power(feeder.pv, np.array([-output[name] / 1e3 for name in feeder.pv.names]))
    return replace(feeder.without_volt_var(), pv=pv, panels=None, pv_output=1.0)


def _likeliest(dss: Engine, feeder: Feeder, voltage: Complexes) -> str:
    """The elements at the node where our currents, at OpenDSS's voltages, balance worst."""
    nodes, pv, units = feeder.nodes, feeder.pv, feeder.volt_var.pv_unit
    if feeder.panels is not None:
        output = feeder.panels.output_mva(np.full(len(pv.names), feeder.pv_output))
        across = np.abs(leg_incidence(nodes, pv) @ voltage)
        sensed = np.bincount(pv.device, across) / np.bincount(pv.device)
        output[units] = feeder.volt_var.delivered_mva(sensed[units], output[units].real)
        pv = _with_power(pv, -output)
    loads = replace(feeder.loads, power_mva=feeder.loads.power_mva * feeder.load_scale)
    fixed = replace(feeder.fixed, power_mva=feeder.fixed.power_mva.copy())
    for holder in feeder.voltage_holders:
        dss.Generators.Name(fixed.names[holder.device].partition(".")[2])
        own = fixed.device == holder.device
        fixed.power_mva[own] -= 1j * dss.Generators.kvar() / 1e3 / own.sum()
    legs = Devices.join([loads, pv, fixed])
    drawn = leg_incidence(nodes, legs).T @ _leg_flows(nodes, legs, voltage)[1]
    surplus = feeder.network.admittance @ voltage + drawn - feeder.network.source_current
    node = int(np.argmax(np.abs(surplus)))

    there = np.flatnonzero((legs.from_node == node) | (legs.to_node == node))
    names = list(dict.fromkeys(legs.names[device] for device in legs.device[there]))
    if not names:
        dss.Circuit.SetActiveBus(nodes.bus[node])
        listed = [*dss.Bus.AllPCEatBus(), *dss.Bus.AllPDEatBus()]
        names = [name.lower() for name in listed if "." in name]
        return " or ".join(names[:3]) or f"an element at bus {nodes.bus[node]}"
    across, current = _leg_flows(nodes, legs, voltage)
    power = across * current.conj()

    def mismatch_mva(name: str) -> float:
        dss.Circuit.SetActiveElement(name)
        own = np.isin(legs.device, [n for n, each in enumerate(legs.names) if each == name])
        return abs(power[own].sum() - complex(*dss.CktElement.TotalPowers()[:2]) / 1e3)

    return max(names, key=mismatch_mva)
