"""The circuit's regulators and switched capacitors, as controls that our power flow can move."""

import numpy as np
from scipy import sparse

from optimization.arrays import Ints
from optimization.distribution.controls import Bank, Controls, Currents, Regulator, Trigger
from optimization.distribution.devices import GROUND
from optimization.distribution.feeder import Nodes
from pipeline.inputs.opendss.engine import (
    Engine,
    controls_act,
    number,
    numbers,
    phasors,
    terminal_nodes,
    word,
)


class _Held(Exception):
    """Why a control cannot move in our power flow."""


def read_controls(dss: Engine, nodes: Nodes) -> Controls:
    """The controls of a settled circuit. Those that are off, locked or dead are left out."""
    if not controls_act(dss):
        return Controls()
    found: list[Regulator | Bank | None] = []
    notes = []
    for kind, names, read in (
        ("regcontrol", [each.Name() for each in dss.RegControls], _regulator),
        ("capcontrol", [each.Name() for each in dss.CapControls], _bank),
    ):
        for name in names:
            dss.Circuit.SetActiveElement(f"{kind}.{name}")
            settings = {key.lower(): word(dss, key) for key in dss.CktElement.AllPropertyNames()}
            try:
                found.append(read(dss, nodes, name, settings))
            except _Held as why:
                notes.append(f"{kind}.{name} is held where it settled, even if it would act: {why}")
    regulators = tuple(each for each in found if isinstance(each, Regulator))
    banks = {each.name: each for each in found if isinstance(each, Bank)}
    return Controls(regulators, tuple(banks.values()), tuple(notes))


def _regulator(dss: Engine, nodes: Nodes, name: str, has: dict[str, str]) -> Regulator | None:
    element = f"transformer.{has['transformer']}"
    if dss.Circuit.SetActiveElement(element) < 0:
        raise _Held("it is on an autotransformer")
    winding, tapped = int(has["winding"]), int(has["tapwinding"])
    if not (_is_live(dss, nodes) and int(has["maxtapchange"])):
        return None
    if float(has["ldc_z"]):
        raise _Held("it compensates by LDC_Z")
    dss.Transformers.Name(has["transformer"])
    transformer, count = dss.Transformers, dss.CktElement.NumPhases()
    transformer.Wdg(winding)
    node, in_ring = _terminal(dss, winding), transformer.IsDelta() and count > 1
    rated_v = 1e3 * transformer.kV() / (np.sqrt(3) if count > 1 and not in_ring else 1)
    ends = np.roll(node[:count], 1) if in_ring else np.full(count, node[count])
    own = _volts(nodes, node[:count], ends)
    phases, ratio = _phases(has["ptphase"], count), float(has["ptratio"])
    set_v, sensed = float(has["vreg"]), own / ratio
    compensator = complex(float(has["r"]), float(has["x"])) / float(has["ctprim"])
    if has["bus"]:
        remote = np.append(_bus_nodes(nodes, has["bus"]), [GROUND] * 4)
        ends = np.roll(remote[:count], 1) if in_ring else np.full(count, GROUND)
        ends = remote[1:2] if transformer.IsDelta() and count == 1 else ends
        sensed, compensator = _volts(nodes, remote[:count], ends) / float(has["remoteptratio"]), 0j
    reverses = "yes" in (has["reversible"], has["cogen"]) and not has["bus"]
    threshold_kw = float(has["revthreshold"])
    if reverses and _terminal_kva(dss, winding).real > threshold_kw:
        raise _Held("its flow is reversed")
    limit_v = float(has["vlimit"]) or np.inf
    transformer.Wdg(tapped)
    low, high = transformer.MinTap(), transformer.MaxTap()
    return Regulator(
        name=name,
        tapped=_currents(dss, nodes, element, tapped, _terminal(dss, tapped) != GROUND),
        tap=transformer.Tap(),
        tap_range=(min(low, transformer.Tap()), max(high, transformer.Tap())),
        tap_step=(high - low) / transformer.NumTaps(),
        most_steps=int(has["maxtapchange"]),
        tap_per_pu=set_v * ratio / rated_v * (1 if tapped == winding else -1),
        delay_s=float(has["delay"]),
        sensed=sensed[phases] / set_v,
        compensated=_currents(dss, nodes, element, winding, phases),
        compensator=compensator / set_v,
        follows_lowest=has["ptphase"] == "min",
        half_band=float(has["band"]) / 2 / set_v,
        guarded=own[phases[:1]] * (1 / ratio / limit_v),
        reverses_at_mw=threshold_kw / 1e3 if reverses else None,
    )


def _bank(dss: Engine, nodes: Nodes, _: str, has: dict[str, str]) -> Bank | None:
    dss.Capacitors.Name(has["capacitor"])
    dss.Circuit.SetActiveElement(f"capacitor.{has['capacitor']}")
    if not _is_live(dss, nodes):
        return None
    count, node, delta = dss.CktElement.NumPhases(), _terminal(dss, 1), dss.Capacitors.IsDelta()
    ends = np.roll(node, -1)[:count] if delta else _terminal(dss, 2)
    base_v = 1e3 * nodes.base_kv[node[0]]
    farads, ohms, henry_ohms = (np.array(numbers(dss, key)) for key in ("cuf", "r", "xl"))
    reactance = henry_ohms - 1e6 / (2 * np.pi * number(dss, "basefreq") * farads)
    steps = base_v**2 / 1e6 / (ohms + 1j * reactance)
    states = np.array(dss.Capacitors.States()) * (not dss.CktElement.IsOpen(1, 0))
    return Bank(
        name=has["capacitor"],
        across=_volts(nodes, node[:count], ends) / base_v,
        admittance=np.full(count, steps.sum()),
        closed=float(np.abs(steps) @ states / np.abs(steps).sum()),
        steps=len(steps),
        delays_s=(float(has["delay"]), float(has["delayoff"])),
        triggers=_triggers(dss, nodes, has, delta),
    )


def _triggers(dss: Engine, nodes: Nodes, has: dict[str, str], delta: bool) -> tuple[Trigger, ...]:
    kind, on, off = has["type"], float(has["onsetting"]), float(has["offsetting"])
    if kind not in ("voltage", "current", "kvar"):
        return ()
    dss.Circuit.SetActiveElement(has["element"])
    terminal, count = int(has["terminal"]), dss.CktElement.NumPhases()
    node, ratio = _terminal(dss, terminal)[:count], float(has["ptratio"])

    def sensed(at: Ints) -> sparse.csr_array:
        between = delta and has["ptphase"].isdigit() and len(at) > 1
        ends = np.roll(at, -1) if between else np.full(len(at), GROUND)
        return _volts(nodes, at, ends)[_phases(has["ptphase"], len(at))]

    if kind == "voltage":
        low = Trigger(False, -1, on * ratio, sensed(node), None)
        return low, Trigger(True, 1, off * ratio, sensed(node), None)
    phases = np.arange(count) if kind == "kvar" else _phases(has["ctphase"], count)
    current = _currents(dss, nodes, has["element"], terminal, phases)
    voltage = _volts(nodes, node, np.full(count, GROUND)) if kind == "kvar" else None
    scale = 1.0 if kind == "kvar" else float(has["ctratio"])
    triggers = [
        Trigger(False, 1, on * scale, voltage, current),
        Trigger(True, -1, off * scale, voltage, current),
    ]
    if has["voltoverride"] == "yes":
        guarded = sensed(_bus_nodes(nodes, has["vbus"]) if has["vbus"] else node)
        triggers.append(Trigger(False, -1, float(has["vmin"]) * ratio, guarded, None))
        triggers.append(Trigger(True, 1, float(has["vmax"]) * ratio, guarded, None))
    return tuple(triggers)


def _is_live(dss: Engine, nodes: Nodes) -> bool:
    if not dss.CktElement.Enabled():
        return False
    node = terminal_nodes(dss)
    return bool(nodes.energized[node[node != GROUND]].all())


def _terminal(dss: Engine, terminal: int) -> Ints:
    """The nodes of one terminal of the active element."""
    return terminal_nodes(dss).reshape(dss.CktElement.NumTerminals(), -1)[terminal - 1]


def _terminal_kva(dss: Engine, terminal: int) -> complex:
    powers = phasors(dss.CktElement.Powers()).reshape(dss.CktElement.NumTerminals(), -1)
    return complex(powers[terminal - 1].sum())


def _bus_nodes(nodes: Nodes, written: str) -> Ints:
    """The nodes of `bus.1.2`, or of a bare bus's phases."""
    bus, *phases = written.split(".")
    names = [f"{bus}.{phase}" for phase in phases or "123"]
    found = [nodes.names.index(name) for name in names if name in nodes.names]
    if not found:
        raise _Held(f"the feeder has no bus {written}")
    return np.array(found)


def _phases(written: str, count: int) -> Ints:
    """The one phase that a control senses, or all for `max`, `min` and `avg`."""
    return np.array([min(int(written), count) - 1]) if written.isdigit() else np.arange(count)


def _volts(nodes: Nodes, starts: Ints, ends: Ints) -> sparse.csr_array:
    """Per-unit node voltages to the volts between each pair of nodes."""
    row, node = np.tile(np.arange(len(starts)), 2), np.concatenate([starts, ends])
    weight = np.repeat([1e3, -1e3], len(starts)) * nodes.base_kv[node]
    live = node != GROUND
    return sparse.csr_array((weight[live], (row[live], node[live])), (len(starts), len(nodes.bus)))


def _currents(
    dss: Engine, nodes: Nodes, element: str, terminal: int, conductors: np.ndarray
) -> Currents:
    """Of some conductors at one terminal of the active element."""
    node = terminal_nodes(dss)
    siemens = phasors(dss.CktElement.YPrim()).reshape(len(node), len(node)).T
    own = np.arange(len(node)).reshape(dss.CktElement.NumTerminals(), -1)[terminal - 1][conductors]
    volts = _volts(nodes, node, np.full(len(node), GROUND))
    return Currents(element, node[own], sparse.csr_array(siemens[own]) @ volts)
