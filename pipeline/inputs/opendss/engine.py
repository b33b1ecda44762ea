"""A private OpenDSS engine, and the kinds of element that we take from it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect
from opendssdirect import DSSException

from optimization.arrays import Complexes, Ints
from optimization.errors import InputError

Engine = Any

ADDED = "flexmarket_"
"""The start of the name of whatever we add to a circuit."""

SOURCES = ("vsource", "isource")
LINEAR = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault", *SOURCES)
_DEVICES = ("load", "generator", "pvsystem", "storage", "invcontrol")
DISPATCHERS = ("storagecontroller", "gendispatcher")
_SETTLED = ("regcontrol", "capcontrol", "swtcontrol", "fuse", "recloser", "relay", *DISPATCHERS)
_OBSERVERS = ("monitor", "energymeter", "sensor")
_CONTROLS_OFF = -1
# The options that outlive a circuit and bear on the next, at their defaults.
_LASTING_OPTIONS = "defaultbasefrequency=60 seasonrating=no eventlogdefault=no"

# OpenDSSDirect.py never frees an engine, as its own registries hold each one. So they are reused.
_idle: list[Engine] = []


@contextmanager
def engine(master: Path) -> Iterator[Engine]:
    """An empty engine that cannot change directory or start a program, and writes to scratch.

    One in which reading failed is not used again.
    """
    opendssdirect.Basic.AllowChangeDir(False)
    dss = _idle.pop() if _idle else opendssdirect.NewContext()
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowDOScmd(False)
    dss.Basic.AllowForms(False)
    with tempfile.TemporaryDirectory(prefix="flexmarket-dss-") as scratch:
        dss.Basic.DataPath(scratch)
        dss.Text.Commands(["new circuit.blank", f"set {_LASTING_OPTIONS}", "clear"])
        try:
            yield dss
        except DSSException as error:
            raise InputError(f"{master}: {explain(error)}") from None
        finally:
            dss.Basic.ClearAll()
    _idle.append(dss)


def explain(error: DSSException) -> str:
    """What OpenDSS said, on one line."""
    return "OpenDSS says: " + " ".join(str(error.args[-1]).split())


def names_of(dss: Engine, kind: str) -> list[str]:
    """The full name of every element of one kind, enabled or not."""
    dss.Circuit.SetActiveClass(kind)
    names = dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else []
    return [f"{kind}.{name.lower()}" for name in names]


def elements(dss: Engine, *kinds: str) -> Iterator[str]:
    """Make each enabled element of these kinds (or of any) active in turn, and give its name."""
    one_kind = len(kinds) == 1
    for name in (
        names_of(dss, *kinds) if one_kind else map(str.lower, dss.Circuit.AllElementNames())
    ):
        if not kinds or name.partition(".")[0] in kinds:
            dss.Circuit.SetActiveElement(name)
            if dss.CktElement.Enabled():
                yield name


def terminal_nodes(dss: Engine) -> Ints:
    """The node of each conductor of the active element, terminal by terminal. Ground is -1."""
    return np.array(dss.CktElement.NodeRef(), dtype=np.int64) - 1


def phasors(pairs: list[float]) -> Complexes:
    """OpenDSS's list of real and imaginary parts, as complex numbers."""
    return np.array(pairs, dtype=float).view(complex)


def number(dss: Engine, name: str) -> float:
    """A numeric property of the active element."""
    return float(dss.Properties.Value(name))


def word(dss: Engine, name: str) -> str:
    """A property of the active element, in lower case."""
    return dss.Properties.Value(name).strip().lower()


def numbers(dss: Engine, name: str) -> list[float]:
    """A property of the active element that is a list of numbers."""
    return [float(each) for each in word(dss, name).strip("[]").replace(",", " ").split()]


def is_yes(dss: Engine, name: str) -> bool:
    """A yes-or-no property of the active element."""
    return word(dss, name) in ("yes", "true")


def variables(dss: Engine) -> dict[str, float]:
    """The state variables of the active element."""
    element = dss.CktElement
    return dict(zip(element.AllVariableNames(), element.AllVariableValues(), strict=True))


def controls_act(dss: Engine) -> bool:
    """False if the files end with `Set ControlMode=Off`."""
    return int(dss.Solution.ControlMode()) != _CONTROLS_OFF


def refuse(master: Path, problems: list[str]) -> None:
    """Stop if any element cannot be modelled, naming each."""
    if problems:
        listed = "".join(f"\n  {problem}" for problem in problems)
        raise InputError(f"{master}: cannot model these; change them, or set enabled=no:{listed}")


def refuse_unmodelled(dss: Engine, master: Path) -> None:
    """Stop at elements of a kind that the power flow does not have."""
    known = {*LINEAR, *_DEVICES, *_SETTLED, *_OBSERVERS}
    others = {name.partition(".")[0].lower() for name in dss.Circuit.AllElementNames()} - known
    names = elements(dss, *others) if others else ()
    refuse(master, [f"{name}: there is no {name.partition('.')[0]} model" for name in names])
