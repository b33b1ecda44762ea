"""Opens and closes lines by name, whichever way the files left them."""

from collections.abc import Mapping
from pathlib import Path

from optimization.errors import InputError
from pipeline.inputs.faults import suggestion
from pipeline.inputs.opendss.engine import LINEAR, Engine, elements, names_of, word


def set_switches(dss: Engine, switches: Mapping[str, bool], master: Path, notes: list[str]) -> None:
    """Close each named line (`line.x` or `x`) whose value is true, and open the others."""
    lines = names_of(dss, "line")
    wanted: dict[str, bool] = {}
    for given, closed in switches.items():
        name = _line(given, lines, master)
        if closed not in (True, False):
            raise InputError(f"{master}: {name} must be True (closed) or False, not {closed!r}")
        if wanted.setdefault(name, bool(closed)) != closed:
            raise InputError(f"{master}: {name} is to be both open and closed")
    for control in list(elements(dss, "swtcontrol")):
        dss.Circuit.SetActiveElement(control)
        if word(dss, "switchedobj") in wanted:
            dss.CktElement.Enabled(False)
    dss.Text.Command("makebuslist")
    present = set(dss.Circuit.AllNodeNames())
    for name in lines:
        dss.Circuit.SetActiveElement(name)
        if wanted.get(name):
            _close(dss, name, master, notes)
        elif dss.CktElement.Enabled():
            if name in wanted:
                dss.CktElement.Open(1, 0)
        elif present.issuperset(_nodes(dss, 0) + _nodes(dss, 1)):
            # Nodes are numbered as the enabled lines meet them. With every tie enabled, but
            # open, they have one order in all switching states.
            dss.CktElement.Enabled(True)
            dss.CktElement.Open(1, 0)
            dss.CktElement.Open(2, 0)


def _line(given: str, lines: list[str], master: Path) -> str:
    spelled = str(given).strip().lower()
    for name in (spelled, f"line.{spelled}"):
        if name in lines:
            return name
    hint = suggestion(spelled.removeprefix("line."), (name[len("line.") :] for name in lines))
    raise InputError(f"{master}: there is no line '{given}' to switch{hint}")


def _nodes(dss: Engine, terminal: int) -> list[str]:
    """The nodes that the active element names at one end, apart from ground."""
    bus, *given = dss.CktElement.BusNames()[terminal].lower().split(".")
    width, phases = dss.CktElement.NumConductors(), dss.CktElement.NumPhases()
    numbers = [*given, *map(str, range(len(given) + 1, phases + 1))][:width]
    return [f"{bus}.{node}" for node in numbers if node != "0"]


def _close(dss: Engine, name: str, master: Path, notes: list[str]) -> None:
    element = dss.CktElement
    if not element.Enabled():
        element.Enabled(True)
    for terminal in (1, 2):
        for conductor in range(element.NumConductors() + 1):
            element.Close(terminal, conductor)
    for terminal in (0, 1):
        if (meant := _meant_end(dss, name, terminal, master)) is not None:
            dss.Text.Command(f"edit {name} bus{terminal + 1}={meant}")
            notes.append(f"{name} is drawn open, so to close it one end was moved to {meant}")


def _meant_end(dss: Engine, name: str, terminal: int, master: Path) -> str | None:
    """Where an end belongs that is drawn open, on `bus.4.5.6` or `bus_open` with nothing else."""
    dss.Circuit.SetActiveElement(name)
    here, there = _nodes(dss, terminal), _nodes(dss, 1 - terminal)
    if not here or len(here) != len(there):
        return None
    bus, other_bus = (nodes[0].rpartition(".")[0] for nodes in (here, there))
    phases, other_phases = ([e.rpartition(".")[2] for e in nodes] for nodes in (here, there))
    if bus.endswith("_open") and bus.removesuffix("_open") in dss.Circuit.AllBusNames():
        meant = [bus.removesuffix("_open"), *phases]
    elif min(map(int, phases)) > 3 >= max(map(int, other_phases)):
        meant = [bus, *other_phases]
    else:
        return None
    for other in elements(dss, *LINEAR, "load", "generator", "pvsystem", "storage"):
        ends = range(dss.CktElement.NumTerminals()) if other != name else ()
        if any(node in here for end in ends for node in _nodes(dss, end)):
            return None
    if meant[0] == other_bus:
        raise InputError(
            f"{master}: closing {name} would join nothing, as it is drawn from {other_bus} to "
            f"spare nodes of that bus; give it its far bus in the file, and 'Open {name} 1'"
        )
    return ".".join(meant)
