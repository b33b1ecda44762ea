"""The batteries' schedule, read from a solution."""

from collections.abc import Callable

from optimization.arrays import Floats
from optimization.formulation.storage import BATTERY_COST
from optimization.grid.system import System
from optimization.markets.result import Cycling


def cycling(system: System, solved: Callable[[str], Floats]) -> Cycling:
    """`solved` gives an array by name. Energy is cleared of the solver's tolerance."""
    return Cycling(
        charge_mw=solved("charge_mw"),
        discharge_mw=solved("discharge_mw"),
        stored_mwh=solved("stored_mwh").clip(0, system.of_batteries("capacity_mwh")),
        cost_usd=solved(BATTERY_COST),
    )
