"""Volt-VAr and Volt-Watt curves, from the circuit's InvControls."""

import re
from typing import NamedTuple

from optimization.distribution.curves import Points
from pipeline.inputs.opendss.engine import Engine, controls_act, elements, number, word

_CONTROL_MUST_HAVE = {
    "voltage_curvex_ref": "rated",
    "hysteresis_offset": "0",
    "monvoltagecalc": "avg",
    "monbus": "",
}
_VOLT_VAR_MUST_HAVE = {"pfpriority": "no"}
_VOLT_WATT_MUST_HAVE = {"%pminnovars": "0", "%pminkvarmax": "0"}
_HIGHEST_PU = 2.0


class Control(NamedTuple):
    """The curves that a PVSystem follows, against its voltage in per unit.

    `watt_axis` is OpenDSS's name for the unit of the Volt-Watt curve.
    """

    volt_var: Points | None
    follows_headroom: bool
    volt_watt: Points | None
    watt_axis: str


def read_inverter_controls(dss: Engine, problems: list[str]) -> dict[str, Control]:
    """The PVSystems that follow a curve, by name. Adds to `problems` what we cannot model."""
    controlled: dict[str, Control] = {}
    if not controls_act(dss):
        return controlled
    present = set(elements(dss, "pvsystem", "storage"))
    for name in elements(dss, "invcontrol"):
        listed = re.findall(r"[^\s,\[\]]+", word(dss, "derlist"))
        if (control := _control(dss, name, problems)) is None:
            continue
        for unit in sorted(present.intersection(listed or present)):
            dss.Circuit.SetActiveElement(unit)
            if unit.startswith("storage."):
                problems.append(f"{name}: it controls {unit}, and only PV may follow a curve")
                continue
            problems += _unit_problems(dss, unit, control)
            if (other := controlled.setdefault(unit, control)) != control:
                controlled[unit] = _both(other, control, unit, problems)
    return controlled


def read_curve(dss: Engine, name: str, highest: float) -> Points:
    """An XYCurve's corners. OpenDSS carries a sloping end on, so it is drawn to 0 or `highest`."""
    dss.XYCurves.Name(name)
    points = list(zip(dss.XYCurves.XArray(), dss.XYCurves.YArray(), strict=True))
    for edge in (min(0.0, points[0][0]), max(highest, points[-1][0])):
        if len(points) > 1:
            (x0, y0), (x1, y1) = points[:2]
            if y0 == y1:
                del points[0]
            elif x0 != x1:
                points[0] = (edge, y0 + (y1 - y0) * (edge - x0) / (x1 - x0))
        points.reverse()
    return points


def _control(dss: Engine, name: str, problems: list[str]) -> Control | None:
    key = "combimode" if word(dss, "combimode") else "mode"
    mode = word(dss, key)
    needs = {
        "voltvar": ["vvc_curve1"],
        "voltwatt": ["voltwatt_curve"],
        "vv_vw": ["vvc_curve1", "voltwatt_curve"],
    }.get(mode)
    if needs is None:
        problems.append(f"{name}: {key}={mode}, where we have voltvar, voltwatt and vv_vw")
        return None
    curves = {need: word(dss, need) for need in needs}
    faults = _departures(dss, name, _CONTROL_MUST_HAVE, "a curve")
    faults += [f"{name}: {key}={mode} needs a {need}" for need in needs if not curves[need]]
    if faults:
        problems += faults
        return None
    follows_headroom = "vvc_curve1" in needs and word(dss, "refreactivepower") == "varaval"
    axis = word(dss, "voltwattyaxis") if "voltwatt_curve" in needs else ""
    points = {need: read_curve(dss, curve, _HIGHEST_PU) for need, curve in curves.items()}
    return Control(points.get("vvc_curve1"), follows_headroom, points.get("voltwatt_curve"), axis)


def _both(first: Control, second: Control, unit: str, problems: list[str]) -> Control:
    """One InvControl may set a unit's vars, and another its watts."""
    if (first.volt_var and second.volt_var) or (first.volt_watt and second.volt_watt):
        problems.append(f"{unit}: two InvControls give it different curves; list it in only one")
    reactive, active = (first, second) if first.volt_var else (second, first)
    return reactive._replace(volt_watt=active.volt_watt, watt_axis=active.watt_axis)


def _unit_problems(dss: Engine, name: str, control: Control) -> list[str]:
    problems = []
    if control.volt_var:
        problems += _departures(dss, name, _VOLT_VAR_MUST_HAVE, "Volt-VAr")
    if control.volt_watt:
        problems += _departures(dss, name, _VOLT_WATT_MUST_HAVE, "Volt-Watt")
    if dss.CktElement.NumPhases() == 1 and dss.CktElement.NodeOrder()[1] in (1, 2, 3):
        problems.append(
            f"{name}: between two phases, OpenDSS's InvControl senses the wrong voltage; "
            "connect it in wye on both phases"
        )
    if control.volt_var and min(number(dss, "kvarmax"), number(dss, "kvarmaxabs")) <= 0:
        problems.append(f"{name}: under Volt-VAr, kvarMax and kvarMaxAbs must be above zero")
    return problems


def _departures(dss: Engine, name: str, wanted: dict[str, str], purpose: str) -> list[str]:
    return [
        f"{name}: {key}={word(dss, key)}, where {purpose} needs {value or 'none'}"
        for key, value in wanted.items()
        if word(dss, key) != value
    ]
