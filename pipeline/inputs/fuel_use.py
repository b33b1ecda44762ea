"""How much of a unit's costs is fuel, so that they can follow the fuel's price."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.components import Unit
from optimization.grid.system import System
from pipeline.inputs.case_series import FUEL_PRICE, Values


@dataclass(frozen=True, kw_only=True, eq=False)
class FuelUse:
    """The fuel and the other costs at each point of a unit's curve, and for each kind of start."""

    usd_per_mmbtu: float
    mmbtu_per_h: Floats
    other_usd_per_h: Floats
    start_mmbtu: Floats
    other_start_usd: Floats

    def costs(self, hours_off: list[float], factor: float = 1.0) -> dict[str, Any]:
        """Those arguments of the unit that go with the fuel, at so many times its price."""
        price = factor * self.usd_per_mmbtu
        starts = self.other_start_usd + price * self.start_mmbtu
        return {
            "curve_usd_per_h": tuple((self.other_usd_per_h + price * self.mmbtu_per_h).tolist()),
            "start_costs": tuple(zip(hours_off, starts.tolist(), strict=True)),
        }


def price_key(fuel: str) -> str:
    """The name of a fuel's series of prices."""
    return f"{fuel.casefold()}:{FUEL_PRICE}"


def repricing(
    system: System, uses: Mapping[str, FuelUse], values: Values, periods: int
) -> dict[str, Floats]:
    """The cost factors and offer adders, by period and unit, that fuels' series of prices make."""
    factor, adder = np.ones((periods, len(system.units))), np.zeros((periods, len(system.units)))
    for at, unit in enumerate(system.units):
        if unit.name in uses and (price := values.get(price_key(unit.fuel))) is not None:
            use = uses[unit.name]
            variable = _variable_usd_per_mwh(unit, use)
            factor[:, at] = price / use.usd_per_mmbtu
            adder[:, at] = (1 - factor[:, at]) * variable
    found = {"cost_factor": (factor, 1), "offer_adder_usd_per_mwh": (adder, 0)}
    return {name: own for name, (own, blank) in found.items() if (own != blank).any()}


def _variable_usd_per_mwh(unit: Unit, use: FuelUse) -> float:
    """Scaling the whole curve is right only if an adder can take back what is not fuel."""
    mw = np.array(unit.curve_mw)
    rate = use.other_usd_per_h[-1] / (mw[-1] or 1)
    if not (use.usd_per_mmbtu > 0 and np.allclose(use.other_usd_per_h, rate * mw, atol=1e-6)):
        raise InputError(
            f"'{price_key(unit.fuel)}': unit {unit.name} can follow a series of fuel prices only "
            "if its usual fuel price is above 0, and its other running costs are one price a MWh"
        )
    return float(rate)
