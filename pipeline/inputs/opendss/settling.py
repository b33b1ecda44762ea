"""Takes the circuit to a load and PV output, and lets its controls come to rest there."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from optimization.errors import InfeasibleError
from pipeline.inputs.opendss import controls
from pipeline.inputs.opendss.devices import FeederDevices
from pipeline.inputs.opendss.engine import Engine, elements, names_of, number, phasors
from pipeline.inputs.opendss.nodes import bases_kv, node_names
from pipeline.inputs.opendss.panels import AVAILABLE_AXIS, PvSystem

_STEPS = 10
# OpenDSS's own tolerances stop an inverter up to 2.5 % of its rating from its curve.
_INVERTER_TOLERANCES = {
    "voltagechangetolerance": 1e-5,
    "varchangetolerance": 2e-5,
    "activepchangetolerance": 2e-5,
}
# The shares of the way to its curve that an inverter is moved in a round, if its own share hunts.
_GENTLER_STEPS = (0.2, 0.05, 0.01)
_GENTLE_ROUNDS = 3000
_JUST_BELOW = 1 - 1e-10
_LARGEST_HOP_PU = 0.02
# A voltage that swings within this range has not collapsed.
_SOUND_PU = (0.8, 1.2)


def settle(
    dss: Engine, devices: FeederDevices, load_scale: float, pv_output: float, master: Path
) -> None:
    """Scale the load and the irradiance, and let the controls move until they rest.

    A state that OpenDSS does not reach at once is approached in steps: from the files' own, and
    failing that from no load and no sun.
    """
    for _ in elements(dss, "invcontrol"):
        for key, tolerance in _INVERTER_TOLERANCES.items():
            dss.Properties.Value(key, repr(min(number(dss, key), tolerance)))
    path = _Path(dss, devices.pv_systems, f"{master}: at load scale {load_scale:g}")
    goal = np.array([load_scale, pv_output])
    if not path.reach(goal) and not path.walk(np.ones(2), goal) and not path.walk(0 * goal, goal):
        raise InfeasibleError(f"{path.where}, {_hop(dss, devices) or path.collapse()}")
    controls.refine(dss)


class _Path:
    """Moves the circuit between states, each a load scale and a PV output."""

    def __init__(self, dss: Engine, units: Sequence[PvSystem], where: str) -> None:
        self._dss, self._units, self.where = dss, units, where
        self._load_multiplier = dss.Solution.LoadMult()
        self._last_solved: np.ndarray | None = None

    def reach(self, state: np.ndarray) -> bool:
        """Go straight to a state, and say whether it has a solution. Hunting is an error."""
        self._set(*state)
        if not controls.solve(self._dss) and not self._calm_inverters():
            raise InfeasibleError(f"{self.where}, {self._hunting()}")
        return self._dss.Solution.Converged()

    def walk(self, start: np.ndarray, goal: np.ndarray) -> bool:
        """Go in steps, starting afresh after any that fails, and say whether the last is solved."""
        solved, self._last_solved = False, None
        for state in np.linspace(start, goal, _STEPS + 1)[:-1] if (start != goal).any() else ():
            self._set(*state)
            if not solved:
                self._dss.Text.Command("init")
            controls.solve(self._dss)
            if solved := self._dss.Solution.Converged():
                self._last_solved = state
        return self._last_solved is not None and self.reach(goal)

    def collapse(self) -> str:
        """Why the last walk failed, if no load's model is the cause."""
        if self._last_solved is None:
            return (
                "OpenDSS finds no solution, nor one with no load or PV; look at the generators, "
                "the fixed loads, and any section with no path to ground"
            )
        load, pv = self._last_solved
        sun = f" and PV output {pv:.3g}" if self._units else ""
        return (
            "the power flow has no solution: the voltage collapses. Rising in steps, the last "
            f"solution was at load scale {load:.3g}{sun}"
        )

    def _set(self, load_scale: float, pv_output: float) -> None:
        dss = self._dss
        dss.Solution.LoadMult(self._load_multiplier * load_scale)
        for unit in self._units:
            irradiance = float(unit.irradiance * _steady_output(unit, pv_output))
            dss.Text.Command(f"edit {unit.name} irradiance={irradiance!r}")

    def _calm_inverters(self) -> bool:
        """Try ever smaller steps of the inverters, and say whether the controls then rest."""
        for step in _GENTLER_STEPS:
            if not any(name.startswith("invcontrol.") for name in self._moving()):
                break
            for name in list(elements(self._dss, "invcontrol")):
                self._dss.Text.Command(f"edit {name} deltaq_factor={step} deltap_factor={step}")
            self._dss.Solution.MaxControlIterations(_GENTLE_ROUNDS)
            if controls.solve(self._dss):
                return True
        return False

    def _moving(self) -> list[str]:
        """The controls that would act next."""
        dss = self._dss
        dss.Text.Command("get mode")  # Any command lifts the stop that follows too many rounds.
        dss.Solution.SolveNoControl()
        dss.Solution.SampleControlDevices()
        queued = {row.split(",")[-1].strip().lower() for row in dss.CtrlQueue.Queue()[1:]}
        kinds = ("regcontrol", "capcontrol", "invcontrol", "storagecontroller", "gendispatcher")
        names = (name for kind in kinds for name in names_of(dss, kind))
        return [name for name in names if name.partition(".")[2] in queued]

    def _hunting(self) -> str:
        moving = self._moving()
        remedies = {
            "regcontrol": "widen its band",
            "capcontrol": "set its on and off levels further apart",
            "invcontrol": "flatten its curve, or use RefReactivePower=VARMAX",
        }
        hunters = "; ".join(
            f"{name} hunts: {remedies.get(name.partition('.')[0], 'widen its band')}"
            for name in moving[:3]
        )
        rounds = self._dss.Solution.MaxControlIterations()
        return (
            f"the controls still move after {rounds} rounds; "
            f"{hunters or 'widen the band of the one that hunts'}"
        )


def _steady_output(unit: PvSystem, pv_output: float) -> float:
    """The PV output to give OpenDSS for this unit, so that it comes to rest.

    An inverter whose vars are a share of its headroom has none at its rating. OpenDSS hunts around
    that point, as it takes a headroom of exactly zero for the whole rating. So it is given just
    too little sun to get there.
    """
    control, rating_mw = unit.control, unit.inverter.rating_mva * _JUST_BELOW
    if control is None or not control.follows_headroom or control.watt_axis == AVAILABLE_AXIS:
        return pv_output
    if min(unit.available_mw(pv_output), unit.ceiling_mw) <= rating_mw:
        return pv_output
    from scipy.optimize import brentq  # few feeders need it, and it is slow to import

    return brentq(lambda share: unit.available_mw(share) - rating_mw, 0.0, pv_output, xtol=1e-14)


def _hop(dss: Engine, devices: FeederDevices) -> str:
    """Says where the iteration hops across a jump in a device's model, if that is what it does."""
    bus, phase = node_names(dss)
    base_v = np.append(bases_kv(dss, bus) * 1e3, 1.0)
    iterations, voltages = dss.Solution.MaxIterations(), []
    dss.Solution.MaxIterations(1)
    dss.Solution.MinIterations(1)
    for _ in range(6):
        dss.Solution.SolveNoControl()
        voltages.append(np.append(phasors(dss.Circuit.YNodeVArray()), 0.0))
    dss.Solution.MaxIterations(iterations)
    loads, voltage = devices.loads, np.array(voltages)
    with np.errstate(all="ignore"):
        magnitude = np.abs(voltage) / base_v
        swings = np.ptp(magnitude, axis=0)
        across = np.abs(voltage[:, loads.from_node] - voltage[:, loads.to_node])
    across /= 1e3 * loads.rated_kv
    node, swing = swings.argmax(), swings.max()
    for key, edge in (("vmaxpu", loads.max_pu), ("vminpu", loads.min_pu)):
        crosses = (across.min(axis=0) <= edge) & (across.max(axis=0) >= edge)
        jumps = crosses * np.abs(loads.power_mva * (loads.exponent - loads.edge_exponent))
        if swing < _LARGEST_HOP_PU and jumps.any():
            leg = jumps.argmax()
            return (
                f"the power flow has no solution: {loads.names[loads.device[leg]]} sits at its "
                f"{key} of {edge[leg]:g}, where its model jumps, and the voltage hops by "
                f"{swing:.1g} pu; move that {key}, or the load scale a little"
            )
    if _SOUND_PU[0] < magnitude[:, node].min() and magnitude[:, node].max() < _SOUND_PU[1]:
        return (
            f"the power flow does not converge: node {bus[node]}.{phase[node]} swings by "
            f"{swing:.1g} pu around {magnitude[:, node].mean():.2f} pu; look there for a device "
            "whose model jumps, such as a load that drops out"
        )
    return ""
