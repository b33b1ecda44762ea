"""Loads, generators, storage and PV as legs."""

from collections.abc import Mapping
from math import inf, sqrt
from pathlib import Path
from typing import NamedTuple

from optimization.distribution.devices import GROUND, Devices, Leg, VoltageHolder
from pipeline.inputs.opendss.cut_off import OpenLoad
from pipeline.inputs.opendss.engine import (
    ADDED,
    Engine,
    controls_act,
    elements,
    is_yes,
    number,
    refuse,
    word,
)
from pipeline.inputs.opendss.inverters import read_inverter_controls
from pipeline.inputs.opendss.panels import PvSystem, read_pv_system

_POWER, _CURRENT, _IMPEDANCE = 0.0, 1.0, 2.0
_SOURCE_EXPONENTS = {"1": _POWER, "2": _IMPEDANCE}
_GENERATOR_EXPONENTS = _SOURCE_EXPONENTS | {"3": _POWER, "7": _POWER}
_LEAST_HELD_PU = 0.1


class _Part(NamedTuple):
    """A share of a device's power that follows one law, and the group whose level it follows."""

    group: str
    drawn_kva: complex
    exponent: float
    edge_exponent: float


class _Range(NamedTuple):
    """The fields of `Leg` that all of a device's legs share."""

    min_pu: float
    max_pu: float
    low_pu: float = 0.0
    balanced: bool = False
    current_limited: bool = False


class FeederDevices(NamedTuple):
    """A circuit's devices. `drawn_mva` is what OpenDSS has each draw, where its law is ours."""

    loads: Devices
    pv: Devices
    fixed: Devices
    pv_systems: list[PvSystem]
    voltage_holders: tuple[VoltageHolder, ...]
    drawn_mva: dict[str, complex]
    notes: list[str]


def read_devices(dss: Engine, master: Path, opened: Mapping[str, OpenLoad]) -> FeederDevices:
    """The devices of a solved circuit, at the power that they now have."""
    reader = _Reader(dss, opened)
    for name in elements(dss, "load", "generator", "pvsystem", "storage"):
        if not name.startswith(f"load.{ADDED}"):
            reader.add(name)
    refuse(master, reader.problems)
    loads, pv, fixed = (Devices.from_legs(reader.names[e], reader.legs[e]) for e in reader.names)
    return FeederDevices(
        loads, pv, fixed, reader.pv_systems, tuple(reader.holders), reader.drawn_mva, reader.notes
    )


class _Reader:
    def __init__(self, dss: Engine, opened: Mapping[str, OpenLoad]) -> None:
        self._dss, self._opened = dss, opened
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.names: dict[str, list[str]] = {"loads": [], "pv": [], "fixed": []}
        self.legs: dict[str, list[Leg]] = {group: [] for group in self.names}
        self.pv_systems: list[PvSystem] = []
        self.holders: list[VoltageHolder] = []
        self.drawn_mva: dict[str, complex] = {}
        self._controls = read_inverter_controls(dss, self.problems)
        self._controls_stopped = not controls_act(dss) and any(elements(dss, "invcontrol"))

    def add(self, name: str) -> None:
        """Add the active device."""
        dss, kind = self._dss, name.partition(".")[0]
        law = self._load(name) if kind == "load" else self._source(name, kind)
        if law is None:
            self.problems.append(f"{name}: model={word(dss, 'model')} is not one that we have")
            return
        parts, voltages = law
        pairs, rated_kv = _connection(dss)
        legs = [(pair, 1 / len(pairs)) for pair in pairs]
        if (left := self._left_of_open(name, kind)) is not None:
            legs = [*left, ((GROUND, GROUND), 1 - sum(share for _, share in left))]
            parts = [part._replace(exponent=_IMPEDANCE, edge_exponent=_IMPEDANCE) for part in parts]
            voltages = _Range(voltages.min_pu, voltages.max_pu)
        elif name not in self._controls and not (kind == "generator" and word(dss, "model") == "3"):
            self.drawn_mva[name] = complex(*dss.CktElement.TotalPowers()[:2]) / 1e3
        limits = voltages._asdict()
        for group, drawn_kva, exponent, edge in parts:
            if self.names[group][-1:] != [name]:
                self.names[group].append(name)
            device = len(self.names[group]) - 1
            self.legs[group] += [
                Leg(device, *pair, rated_kv, drawn_kva / 1e3 * share, exponent, edge, **limits)
                for pair, share in legs
            ]

    def _left_of_open(self, name: str, kind: str) -> list[tuple[tuple[int, int], float]] | None:
        """If the active device is open, the legs that still draw, each with its share."""
        element = self._dss.CktElement
        if name in self._opened:
            node = [ref - 1 for ref in element.NodeRef()]
            return [((node[a], node[b]), share) for a, b, share in self._opened[name].legs]
        if kind == "load" or not element.IsOpen(1, 0):
            return None
        if kind == "generator":
            self.notes.append(f"{name} is open, yet delivers in OpenDSS and here; set enabled=no")
            return None
        if not all(element.IsOpen(1, phase + 1) for phase in range(element.NumPhases())):
            self.problems.append(f"{name}: only some of its conductors are open")
        return []

    def _load(self, name: str) -> tuple[list[_Part], _Range]:
        dss, load = self._dss, self._dss.Loads
        load.Name(name.partition(".")[2])
        scales, model = int(load.Status()) == 0, int(load.Model())
        group, multiplier = ("loads", dss.Solution.LoadMult()) if scales else ("fixed", 1.0)
        opened = self._opened.get(name)
        rated_kva = opened.rated_kva if opened else complex(load.kW(), load.kvar())
        active, reactive = rated_kva.real * multiplier, 1j * rated_kva.imag * multiplier
        low_pu = 0.0 if model in (6, 7) else number(dss, "vlowpu")
        voltages = _Range(load.Vminpu(), load.Vmaxpu(), low_pu)
        if law := {1: (_POWER,) * 2, 2: (_IMPEDANCE,) * 2, 5: (_CURRENT,) * 2}.get(model):
            parts = [_Part(group, active + reactive, *law)]
        elif model in (3, 4):
            exponents = (load.CVRwatts(), load.CVRvars()) if model == 4 else (0.0, 2.0)
            parts = [
                _Part(group, active, exponents[0], _POWER),
                _Part(group, reactive, exponents[1], _POWER),
            ]
        elif model in (6, 7):
            exponent = _POWER if model == 6 else _IMPEDANCE
            parts = [
                _Part(group, active, _POWER, _POWER),
                _Part("fixed", 1j * rated_kva.imag, exponent, _IMPEDANCE),
            ]
        else:
            shares = load.ZipV()
            if shares[6] > 0:
                self.notes.append(f"{name}: its drop-out below {shares[6]:g} pu is not modelled")
            parts = [
                _Part(group, active * shares[n] + reactive * shares[n + 3], exponent, exponent)
                for n, exponent in enumerate((_IMPEDANCE, _CURRENT, _POWER))
            ]
        return parts, voltages

    def _source(self, name: str, kind: str) -> tuple[list[_Part], _Range] | None:
        dss, model = self._dss, word(self._dss, "model")
        exponent = (_GENERATOR_EXPONENTS if kind == "generator" else _SOURCE_EXPONENTS).get(model)
        if exponent is None:
            return None
        voltages = _source_range(dss, kind, model)
        if kind == "pvsystem":
            return [_Part("pv", -self._pv_kva(name), exponent, exponent)], voltages
        given_kva = complex(number(dss, "kw"), number(dss, "kvar"))
        if kind == "storage":
            self.notes.append(f"{name} is held at {given_kva.real:g} kW")
        elif word(dss, "status") == "variable":
            given_kva *= dss.Solution.GenMult()
        if model == "3":
            least, most = (number(dss, key) / 1e3 for key in ("minkvar", "maxkvar"))
            device = len(self.names["fixed"])
            self.holders.append(VoltageHolder(device, number(dss, "vpu"), least, most))
            given_kva = complex(given_kva.real)
        return [_Part("fixed", -given_kva, exponent, exponent)], voltages

    def _pv_kva(self, name: str) -> complex:
        """What the active PVSystem delivers, or under a curve what it has available."""
        unit = read_pv_system(self._dss, name, self._controls.get(name), self._controls_stopped)
        self.pv_systems.append(unit)
        if unit.control is None:
            return complex(self._dss.PVsystems.kW(), self._dss.PVsystems.kvar())
        return 1e3 * min(unit.available_mw(1.0), unit.ceiling_mw, unit.inverter.rating_mva)


def _source_range(dss: Engine, kind: str, model: str) -> _Range:
    """How the active generator, PVSystem or storage acts away from its rated voltage."""
    if model == "3":
        return _Range(_LEAST_HELD_PU, inf)
    phases, least = dss.CktElement.NumPhases(), number(dss, "vminpu")
    # OpenDSS balances a generator only in model 7, and limits no current of storage.
    balanced = phases == 3 and (kind != "generator" or model == "7") and is_yes(dss, "balanced")
    if model == "7" or (kind == "pvsystem" and model == "1" and is_yes(dss, "limitcurrent")):
        if kind == "pvsystem" and phases == 1 and word(dss, "conn") == "delta":
            least *= sqrt(3)  # OpenDSS takes its limit for that of a three-phase delta.
        return _Range(least, inf, 0.0, balanced, current_limited=True)
    return _Range(least, number(dss, "vmaxpu"), 0.0, balanced)


def _connection(dss: Engine) -> tuple[list[tuple[int, int]], float]:
    """The active device's pairs of nodes, and the rated voltage across each."""
    node = [ref - 1 for ref in dss.CktElement.NodeRef()]
    phases, kv = dss.CktElement.NumPhases(), number(dss, "kv")
    if word(dss, "conn") == "delta":
        return [(node[n], node[(n + 1) % len(node)]) for n in range(phases)], kv
    return [(node[n], node[-1]) for n in range(phases)], kv / sqrt(3) if phases > 1 else kv
