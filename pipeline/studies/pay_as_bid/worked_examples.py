"""The three examples of section 3.4 of Y. Liu's dissertation, as markets that are cleared."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from optimization.grid.case import Case, State
from optimization.grid.components import Unit
from optimization.grid.system import System
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.result import Result
from optimization.markets.settlement import Rule, settle
from optimization.solver.program import SolveOptions

_MW, _START_USD = 100.0, 200.0


def market(offer: float, *, replaces: bool = False) -> Case:
    """GEN1 offers 100 MW and a start of $200, against a marginal unit at 15 $/MWh.

    That unit runs anyway, or GEN1 `replaces` all of its 100 MW and saves its start of $400.
    """
    units = (
        _unit("GEN1", _MW, offer, _START_USD),
        _unit("marginal", 300, 15, 400),
        _unit("base", 200, 5, 0),
    )
    running = np.array([False, not replaces, True])
    return Case(
        system=System(buses=("bus",), lines=(), units=units),
        demand_mw=np.array([[300.0 if replaces else 450.0]]),
        initial=State(on=running, power_mw=200.0 * running, hours_in_state=np.ones(3)),
    )


def worked_examples() -> dict[str, dict[str, Any]]:
    """GEN1's highest offer that is accepted, and its profit at that offer under each rule."""
    found = {}
    for name, cost, replaces in (
        ("cost of 10", 10, False),
        ("cost of 14", 14, False),
        ("replacing the marginal unit", 10, True),
    ):
        with_it, without = (_cleared(market(0, replaces=replaces), on) for on in (True, False))
        highest = (without.objective_usd - with_it.objective_usd) / _MW
        result = _cleared(market(highest, replaces=replaces), True)
        true_usd = _START_USD + cost * _MW
        # A unit at its capacity that replaces the marginal one leaves the LMP open.
        profit = {
            rule: settle(result, rule=rule)["total_usd"].iloc[0] - true_usd
            for rule in get_args(Rule)
            if rule == "pay-as-bid" or not replaces
        }
        found[name] = {"highest_offer_usd_per_mwh": highest, "profit_usd": profit}
    return found


def _unit(name: str, mw: float, usd_per_mwh: float, start_usd: float) -> Unit:
    return Unit(
        name=name,
        bus="bus",
        curve_mw=(0, mw),
        curve_usd_per_h=(0, mw * usd_per_mwh),
        start_costs=((0, start_usd),),
    )


def _cleared(case: Case, accepted: bool) -> Result:
    first = np.array([[True, False, False]])
    case = replace(case, must_be_on=first & accepted, must_be_off=first & (not accepted))
    return clear_day_ahead(case, options=SolveOptions(gap=0))
