"""Loads, generators, storage and PV as legs, each checked against OpenDSS's own solution."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from optimization.arrays import Complexes
from optimization.distribution.devices import Devices, Leg
from optimization.distribution.feeder import Nodes, leg_incidence
from optimization.distribution.volt_var import VoltVar
from pipeline.inputs.opendss.engine import (
    Engine,
    elements,
    number,
    phasors,
    refuse,
    terminal_nodes,
    word,
)
from pipeline.inputs.opendss.inverters import as_volt_var, read_inverters

_POWER, _CURRENT, _IMPEDANCE = 0.0, 1.0, 2.0
_AGREEMENT = 2e-3


class _Part(NamedTuple):
    """A share of a device's power that follows one law, and the group whose level it follows."""

    group: str
    drawn_kva: complex
    exponent: float
    edge_exponent: float


class FeederDevices(NamedTuple):
    loads: Devices
    pv: Devices
    fixed: Devices
    volt_var: VoltVar
    notes: list[str]


def read_devices(dss: Engine, nodes: Nodes, master: Path) -> FeederDevices:
    """The devices of a solved circuit, at the power that its file gives them."""
    problems: list[str] = []
    notes: list[str] = []
    inverters = read_inverters(dss, problems)
    names: dict[str, list[str]] = {"loads": [], "pv": [], "fixed": []}
    legs: dict[str, list[Leg]] = {group: [] for group in names}
    solved_mva = {}
    for name in elements(dss, "load", "generator", "pvsystem", "storage"):
        is_load = name.startswith("load.")
        parts = _load_parts(dss, name, notes) if is_load else _source_parts(dss, name, notes)
        if not parts:
            problems.append(f"{name}: model={word(dss, 'model')} is not one that we have")
            continue
        if name in inverters:
            available_kw = min(_available_kw(dss), 1e3 * inverters[name].rating_mva)
            parts = [parts[0]._replace(drawn_kva=-available_kw)]
        else:
            solved_mva[name] = phasors(dss.CktElement.Powers()).sum() / 1e3
        pairs, rated_kv = _connection(dss)
        limits = number(dss, "vminpu"), number(dss, "vmaxpu")
        tapers = is_load and word(dss, "model") not in ("6", "7")
        low_pu = number(dss, "vlowpu") if tapers else 0.0
        for group, drawn_kva, *exponents in parts:
            if names[group][-1:] != [name]:
                names[group].append(name)
            device, each_mva = len(names[group]) - 1, drawn_kva / 1e3 / len(pairs)
            law = (*exponents, *limits, low_pu)
            legs[group] += [Leg(device, *pair, rated_kv, each_mva, *law) for pair in pairs]
    groups = [Devices.from_legs(names[group], legs[group]) for group in names]
    if dss.Solution.Converged():
        problems += _disagreements(dss, nodes, Devices.join(groups), solved_mva)
    refuse(master, problems)
    loads, pv, fixed = groups
    return FeederDevices(loads, pv, fixed, as_volt_var(inverters, names["pv"]), notes)


def _available_kw(dss: Engine) -> float:
    """What the active PVSystem's panels could deliver through the inverter, in kW."""
    state = dict(
        zip(dss.CktElement.AllVariableNames(), dss.CktElement.AllVariableValues(), strict=True)
    )
    if state["PanelkW"] < number(dss, "%cutout") / 100 * number(dss, "kva"):
        return 0.0
    ceiling_kw = number(dss, "pmpp") * number(dss, "%pmpp") / 100
    return min(state["PanelkW"] * state["Efficiency"], ceiling_kw)


def _connection(dss: Engine) -> tuple[list[tuple[int, int]], float]:
    """The active device's pairs of nodes, and the rated voltage across each."""
    node, phases, kv = terminal_nodes(dss).tolist(), dss.CktElement.NumPhases(), number(dss, "kv")
    if word(dss, "conn") == "delta":
        return [(node[n], node[(n + 1) % len(node)]) for n in range(phases)], kv
    return [(node[n], node[-1]) for n in range(phases)], kv / np.sqrt(3) if phases > 1 else kv


def _load_parts(dss: Engine, name: str, notes: list[str]) -> list[_Part]:
    dss.Loads.Name(name.partition(".")[2])
    scales = word(dss, "status") == "variable"
    group, multiplier = ("loads", dss.Solution.LoadMult()) if scales else ("fixed", 1.0)
    active, reactive = dss.Loads.kW() * multiplier, 1j * dss.Loads.kvar() * multiplier
    model = int(dss.Loads.Model())
    if law := {1: (_POWER,) * 2, 2: (_IMPEDANCE,) * 2, 5: (_CURRENT,) * 2}.get(model):
        return [_Part(group, active + reactive, *law)]
    if model in (3, 4):
        exponents = (dss.Loads.CVRwatts(), dss.Loads.CVRvars()) if model == 4 else (0.0, 2.0)
        return [
            _Part(group, active, exponents[0], _POWER),
            _Part(group, reactive, exponents[1], _POWER),
        ]
    if model in (6, 7):
        exponent = _POWER if model == 6 else _IMPEDANCE
        return [
            _Part(group, active, _POWER, _POWER),
            _Part("fixed", 1j * dss.Loads.kvar(), exponent, _IMPEDANCE),
        ]
    shares = dss.Loads.ZipV()
    if shares[6] > 0:
        notes.append(f"{name}: its drop-out below {shares[6]:g} pu is not modelled")
    return [
        _Part(group, active * shares[n] + reactive * shares[n + 3], exponent, exponent)
        for n, exponent in enumerate((_IMPEDANCE, _CURRENT, _POWER))
    ]


def _source_parts(dss: Engine, name: str, notes: list[str]) -> list[_Part]:
    kind, _, short_name = name.partition(".")
    model = word(dss, "model")
    exponent = {"1": _POWER, "2": _IMPEDANCE, "7": _POWER}.get(model)
    if model == "7":
        notes.append(f"{name}: its current limit is not modelled; it is taken as model=1")
    if exponent is None:
        return []
    if kind == "pvsystem":
        dss.PVsystems.Name(short_name)
        active, reactive = -dss.PVsystems.kW(), -1j * dss.PVsystems.kvar()
        if "kvar" in json.loads(dss.Element.ToJSON()):
            return [
                _Part("pv", active, *(exponent,) * 2),
                _Part("fixed", reactive, *(exponent,) * 2),
            ]
        return [_Part("pv", active + reactive, exponent, exponent)]
    given_kva = complex(number(dss, "kw"), number(dss, "kvar"))
    if kind == "storage":
        notes.append(f"{name} is held at {given_kva.real:g} kW")
    elif word(dss, "status") == "variable":
        given_kva *= dss.Solution.GenMult()
    return [_Part("fixed", -given_kva, exponent, exponent)]


def _disagreements(
    dss: Engine, nodes: Nodes, devices: Devices, solved_mva: dict[str, complex]
) -> list[str]:
    """The devices that, at OpenDSS's voltages, do not draw what OpenDSS says they do."""
    voltage: Complexes = phasors(dss.Circuit.YNodeVArray()) / nodes.base_kv / 1e3
    across = np.abs(leg_incidence(nodes, devices) @ voltage)
    drawn_mva = devices.power_mva * devices.admittance_factor(across) * across**2
    ours = dict.fromkeys(devices.names, 0j)
    for device, power in zip(devices.device, drawn_mva, strict=True):
        ours[devices.names[device]] += power
    return [
        f"{name}: it draws {1e3 * theirs:.3f} kVA in OpenDSS but {1e3 * ours[name]:.3f} in our "
        "model, so it uses a setting that we do not have"
        for name, theirs in solved_mva.items()
        if abs(ours[name] - theirs) > _AGREEMENT * abs(theirs) + 1e-6
    ]
