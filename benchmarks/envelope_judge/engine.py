"""One copy of a feeder in OpenDSS, solved tightly, which writes nothing beside its files."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect
from dss import DSSException

from optimization.arrays import Complexes

# Line-to-line kV, by the name of a published circuit whose files set no voltage bases.
_MISSING_BASES = {"lv28": "22 0.433"}
_CONTROLS_KEPT_MOVING = 485
_TOLERANCE_PU, _STEPS = 1e-8, 10
_INVERTERS_PU, _HOP_PU = 1e-6, 1e-4
_MOST_ROUNDS, _MOST_INVERTER_ROUNDS = 200, 1500
_PROTECTION = ("fuse", "relay", "recloser", "swtcontrol")
_spare: list[Any] = []  # OpenDSSDirect.py never frees an engine


class Unsolved(RuntimeError):
    """The feeder has no steady state even with no aggregator."""


class Engine:
    """A feeder as its files leave it.

    Attributes:
        dss: The OpenDSSDirect.py engine.
    """

    def __init__(self, master: Path | str) -> None:
        opendssdirect.Basic.AllowChangeDir(False)
        self.master = Path(master).resolve()
        self.dss = dss = _spare.pop() if _spare else opendssdirect.NewContext()
        scratch = tempfile.mkdtemp(prefix="judge-")
        weakref.finalize(self, _release, dss, scratch)
        dss.Basic.AllowEditor(False)
        dss.Basic.AllowDOScmd(False)
        dss("clear\nset defaultbasefrequency=60")
        dss.Basic.DataPath(scratch)
        dss.Text.Command(f'redirect "{self.master}"')
        if bases := _MISSING_BASES.get(dss.Circuit.Name()):
            dss(f"set voltagebases=[{bases}]\ncalcvoltagebases")
        if dss.Solution.Mode():
            dss("set mode=snapshot")
        rounds = _MOST_INVERTER_ROUNDS if any(self.each("invcontrol")) else _MOST_ROUNDS
        dss(f"set maxiterations=200 maxcontroliter={rounds} tolerance={_TOLERANCE_PU}")
        self.edit("regcontrol", "debugtrace=no eventlog=no")
        self.edit("invcontrol", "deltaq_factor=0.2 deltap_factor=0.2 eventlog=no")
        self._rest_inverters_at(_INVERTERS_PU)

    def _rest_inverters_at(self, change_pu: float) -> None:
        self.edit(
            "invcontrol",
            f"voltagechangetolerance={change_pu} varchangetolerance={10 * change_pu} "
            f"activepchangetolerance={10 * change_pu}",
        )

    def each(self, kind: str) -> Iterator[str]:
        """Make each enabled element of a class the active one, and give its full name."""
        self.dss.Circuit.SetActiveClass(kind)
        for name in self.dss.ActiveClass.AllNames():
            if self.dss.Circuit.SetActiveElement(f"{kind}.{name}") >= 0:  # noqa: SIM102
                if self.dss.CktElement.Enabled():
                    yield f"{kind}.{name}"

    def edit(self, kind: str, properties: str) -> None:
        """Set properties on every enabled element of a class."""
        for name in self.each(kind):
            self.dss.Text.Command(f"edit {name} {properties}")

    def meter(self, kva: Mapping[str, complex]) -> None:
        """Set each named load to its kW + j kvar."""
        for name, power in kva.items():
            self.dss.Loads.Name(name)
            self.dss.Loads.kW(power.real)
            self.dss.Loads.kvar(power.imag)

    def settle(self, load_scale: float, pv_output: float) -> None:
        """Multiply the loads and the irradiance, and let the controls come to rest.

        Protection and switches then stay as they are.
        """
        solution = self.dss.Solution
        load = solution.LoadMult()
        sun = {
            name: float(self.dss.Properties.Value("irradiance")) for name in self.each("pvsystem")
        }

        def move(share: float) -> None:
            solution.LoadMult(load * (1 + share * (load_scale - 1)))
            for name, irradiance in sun.items():
                self.dss(f"edit {name} irradiance={irradiance * (1 + share * (pv_output - 1))}")

        if not self.reach(move):
            raise Unsolved(f"{self.master}: no steady state at load scale {load_scale:g}")
        for kind in _PROTECTION:
            self.edit(kind, "enabled=no")

    def hold(self) -> None:
        """Keep the taps and the capacitors where they are. Inverters go on acting."""
        self.edit("regcontrol", "enabled=no")
        self.edit("capcontrol", "enabled=no")

    def positions(self) -> Callable[[], None]:
        """What puts the taps and the capacitors back where they are now."""
        dss = self.dss
        taps = [each.TapNumber() for each in dss.RegControls]
        states = {each.Name(): each.States() for each in dss.Capacitors}

        def restore() -> None:
            for each, tap in zip(dss.RegControls, taps, strict=True):
                each.TapNumber(tap)
            for name, closed in states.items():
                dss.Capacitors.Name(name)
                if dss.Capacitors.States() != closed:
                    (dss.Capacitors.Close if any(closed) else dss.Capacitors.Open)()
                    dss.Capacitors.States(closed)

        return restore

    def solve(self) -> bool:
        """Solve from the last state, and say whether the voltages and controls came to rest."""
        try:
            self.dss.Text.Command("solve")  # which, unlike the call, recovers from a failure
        except DSSException as error:
            if error.args[0] != _CONTROLS_KEPT_MOVING:
                raise
            return False
        return self.dss.Solution.Converged() and bool(np.isfinite(self.volts()).all())

    def reach(self, move: Callable[[float], None], insist: bool = True) -> bool:
        """Solve the state that `move(1)` sets. To `insist` is to retry in steps from `move(0)`."""
        move(1.0)
        if self.solve() or self._solve_hopping():
            return True
        self.dss.YMatrix.SolutionInitialized(False)
        if not insist:
            return False
        for share in np.linspace(0, 1, _STEPS + 1):
            move(float(share))
            solved = self.solve()
            if not np.isfinite(self.volts()).all():
                break
        if not solved:
            self.dss.YMatrix.SolutionInitialized(False)
        return solved

    def _solve_hopping(self) -> bool:
        """A device at a jump in its law hops across it. OpenDSS's own tolerance lets it rest."""
        self._rest_inverters_at(_HOP_PU)
        self.dss.Solution.Convergence(_HOP_PU)
        solved = self.solve()
        self.dss.Solution.Convergence(_TOLERANCE_PU)
        self._rest_inverters_at(_INVERTERS_PU)
        return solved

    def volts(self) -> Complexes:
        """Each node's voltage to ground in V, in the order of `AllNodeNames`."""
        return np.asarray(self.dss.Circuit.AllBusVolts(), dtype=float).view(complex)


def _release(dss: Any, scratch: str) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    _spare.append(dss)
