"""Solves the circuit with its controls acting or held, and reads where they stopped."""

from collections.abc import Callable, Sequence

from opendssdirect import DSSException

from pipeline.inputs.opendss.engine import Engine

# Rounding keeps some large feeders from the first tolerance. The second is OpenDSS's default.
_TOLERANCES_PU = (1e-6, 1e-4)
_FINE_TOLERANCES_PU = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4)
_ITERATIONS, _FINE_ITERATIONS = 200, 30
# OpenDSS moves the vars of a generator that holds its voltage by a small step in each iteration.
_HOLDING_ITERATIONS = 3000
_CONTROL_ITERATIONS = 500
_CONTROLS_KEPT_MOVING = 485


def _converge(
    dss: Engine, attempt: Callable[[], None], tolerances_pu: Sequence[float], iterations: int
) -> None:
    solution = dss.Solution
    if any(generator.Model() == 3 for generator in dss.Generators):
        iterations = max(iterations, _HOLDING_ITERATIONS)
    solution.MaxIterations(iterations)
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _CONTROL_ITERATIONS))
    for tolerance_pu in tolerances_pu:
        solution.Convergence(tolerance_pu)
        attempt()
        if solution.Converged():
            return


def _iterations(dss: Engine) -> int:
    return max(dss.Solution.MaxIterations(), _ITERATIONS)


def solve(dss: Engine) -> bool:
    """Solve with the controls as the file sets them, and say whether they came to rest."""
    try:
        _converge(dss, dss.Solution.Solve, _TOLERANCES_PU, _iterations(dss))
    except DSSException as error:
        if error.args[0] != _CONTROLS_KEPT_MOVING:
            raise
        return False
    return True


def solve_held(dss: Engine) -> None:
    """Solve without moving any control."""
    _converge(dss, dss.Solution.SolveNoControl, _TOLERANCES_PU, _iterations(dss))


def solve_afresh(dss: Engine) -> None:
    """Solve without moving any control, forgetting the voltages of a solution that failed."""
    dss.Text.Command("init")
    solve_held(dss)


def refine(dss: Engine) -> None:
    """Take a solved circuit as close to its solution as rounding lets OpenDSS come."""
    iterations = _iterations(dss)
    _converge(dss, dss.Solution.SolveNoControl, _FINE_TOLERANCES_PU, _FINE_ITERATIONS)
    dss.Solution.MaxIterations(iterations)


def taps(dss: Engine) -> dict[str, int]:
    """Each regulator control's tap, in steps from neutral."""
    return {control.Name(): control.TapNumber() for control in dss.RegControls}


def capacitor_steps(dss: Engine) -> dict[str, int]:
    """How many steps of each capacitor bank are closed."""
    return {bank.Name(): int(sum(bank.States())) for bank in dss.Capacitors}
