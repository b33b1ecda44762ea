"""Volt-VAr curves, from the circuit's InvControls."""

import re
from typing import NamedTuple

import numpy as np

from optimization.distribution.volt_var import VoltVar
from pipeline.inputs.opendss.engine import Engine, elements, number, word

_CONTROL_MUST_HAVE = {
    "mode": "voltvar",
    "combimode": "",
    "voltage_curvex_ref": "rated",
    "hysteresis_offset": "0",
    "monvoltagecalc": "avg",
    "monbus": "",
}
_INVERTER_MUST_HAVE = {
    "varfollowinverter": "no",
    "pfpriority": "no",
    "%pminnovars": "0",
    "%pminkvarmax": "0",
}


class Inverter(NamedTuple):
    """One row of `VoltVar`."""

    rating_mva: float
    reactive_limit_mvar: float
    follows_headroom: bool
    active_priority: bool
    curve: list[tuple[float, float]]


def read_inverters(dss: Engine, problems: list[str]) -> dict[str, Inverter]:
    """The PVSystems under Volt-VAr control, by name. Adds to `problems` what we cannot model."""
    inverters = {}
    present = set(elements(dss, "pvsystem", "storage"))
    for control in elements(dss, "invcontrol"):
        if unlike := _departures(dss, control, _CONTROL_MUST_HAVE):
            problems += unlike
            continue
        follows_headroom = word(dss, "refreactivepower") == "varaval"
        listed = re.findall(r"[^\s,\[\]]+", word(dss, "derlist"))
        curve = _curve(dss, word(dss, "vvc_curve1"))
        for name in sorted(present.intersection(listed or present)):
            dss.Circuit.SetActiveElement(name)
            if name.startswith("storage."):
                problems.append(f"{control}: it controls {name}, and only PV may follow a curve")
                continue
            problems += _departures(dss, name, _INVERTER_MUST_HAVE)
            if dss.CktElement.NumPhases() == 1 and dss.CktElement.NodeOrder()[1] in (1, 2, 3):
                problems.append(
                    f"{name}: between two phases, OpenDSS's Volt-VAr senses the wrong voltage; "
                    "connect it in wye on both phases"
                )
            if number(dss, "kvarmax") != number(dss, "kvarmaxabs"):
                problems.append(f"{name}: under Volt-VAr, kvarMax and kvarMaxAbs must be equal")
            inverters[name] = Inverter(
                number(dss, "kva") / 1e3,
                number(dss, "kvarmax") / 1e3,
                follows_headroom,
                word(dss, "wattpriority") == "yes",
                curve,
            )
    return inverters


def as_volt_var(inverters: dict[str, Inverter], pv_names: list[str]) -> VoltVar:
    """The inverters as arrays. Short curves repeat their last point."""
    rows = list(inverters.values())
    length = max([2, *(len(row.curve) for row in rows)])
    padded = [row.curve + row.curve[-1:] * (length - len(row.curve)) for row in rows]
    curves = np.array(padded, dtype=float).reshape(len(rows), length, 2)
    return VoltVar(
        pv_unit=np.array([pv_names.index(name) for name in inverters], dtype=np.int64),
        rating_mva=np.array([row.rating_mva for row in rows], dtype=float),
        reactive_limit_mvar=np.array([row.reactive_limit_mvar for row in rows], dtype=float),
        follows_headroom=np.array([row.follows_headroom for row in rows], dtype=bool),
        active_priority=np.array([row.active_priority for row in rows], dtype=bool),
        curve_voltage_pu=curves[..., 0].copy(),
        curve_reactive_pu=curves[..., 1].copy(),
    )


def _departures(dss: Engine, name: str, wanted: dict[str, str]) -> list[str]:
    return [
        f"{name}: {key}={word(dss, key)}, where Volt-VAr needs {value or 'none'}"
        for key, value in wanted.items()
        if word(dss, key) != value
    ]


def _curve(dss: Engine, name: str) -> list[tuple[float, float]]:
    """A curve's corners. OpenDSS carries a sloping end on, so it is drawn out to 0 or 2 pu."""
    dss.XYCurves.Name(name)
    points = list(zip(dss.XYCurves.XArray(), dss.XYCurves.YArray(), strict=True))
    for edge_pu in (0.0, 2.0):
        if len(points) > 1:
            (x0, y0), (x1, y1) = points[:2]
            drawn_out = [(edge_pu, y0 + (y1 - y0) * (edge_pu - x0) / (x1 - x0))] if y0 != y1 else []
            points = drawn_out + points[1:]
        points.reverse()
    return points
