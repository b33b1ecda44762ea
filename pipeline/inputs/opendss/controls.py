"""Lets OpenDSS's regulators and capacitor controls settle, and reads where they stopped."""

from collections.abc import Callable
from pathlib import Path

from opendssdirect import DSSException

from optimization.errors import InfeasibleError
from pipeline.inputs.opendss.engine import Engine, elements

# Rounding keeps some large feeders from the first tolerance. The second is OpenDSS's default.
_TOLERANCES_PU = (1e-6, 1e-4)
_ITERATIONS = 200
_CONTROL_ITERATIONS = 500
_CONTROLS_KEPT_MOVING = 485


def _converge(dss: Engine, attempt: Callable[[], None]) -> None:
    solution = dss.Solution
    solution.MaxIterations(max(solution.MaxIterations(), _ITERATIONS))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _CONTROL_ITERATIONS))
    for tolerance_pu in _TOLERANCES_PU:
        solution.Convergence(tolerance_pu)
        attempt()
        if solution.Converged():
            return


def solve(dss: Engine) -> bool:
    """Solve with the controls as the file sets them, and say whether they came to rest."""
    try:
        _converge(dss, dss.Solution.Solve)
    except DSSException as error:
        if error.args[0] != _CONTROLS_KEPT_MOVING:
            raise
        return False
    return True


def solve_held(dss: Engine) -> None:
    """Solve without moving any control."""
    _converge(dss, dss.Solution.SolveNoControl)


def settle(dss: Engine, load_scale: float, pv_output: float, master: Path) -> None:
    """Scale the load and the PV, and let the controls move until they rest."""
    dss.Solution.LoadMult(dss.Solution.LoadMult() * load_scale)
    for name in elements(dss, "pvsystem"):
        irradiance = float(dss.Properties.Value("irradiance")) * pv_output
        dss.Text.Command(f"edit {name} irradiance={irradiance}")
    where = f"{master}: at load scale {load_scale:g}"
    if not solve(dss):
        raise InfeasibleError(
            f"{where}, the controls still move after {dss.Solution.MaxControlIterations()} rounds; "
            "widen the band of the regulator or capacitor that hunts"
        )
    if not dss.Solution.Converged():
        raise InfeasibleError(f"{where}, the power flow has no solution: the voltage collapses")


def taps(dss: Engine) -> dict[str, int]:
    """Each regulator control's tap, in steps from neutral."""
    return {control.Name(): control.TapNumber() for control in dss.RegControls}


def capacitor_steps(dss: Engine) -> dict[str, int]:
    """How many steps of each capacitor bank are closed."""
    return {bank.Name(): int(sum(bank.States())) for bank in dss.Capacitors}
