"""An independent check of a schedule, in plain NumPy. It shares no code with the formulation."""

from optimization.arrays import Bools
from optimization.errors import SolveError
from optimization.markets.audit import awards as all_awards
from optimization.markets.audit import (
    cost,
    day_ahead_ramp,
    demand,
    grid,
    products,
    requirements,
    storage,
    units,
)
from optimization.markets.audit.findings import Finding, Inspection
from optimization.markets.result import Awards, Result

__all__ = ["Finding", "audit", "certified", "refuse"]

_SHOWN = 10


def audit(
    result: Result, day_ahead: Bools | None = None, awards: Awards | None = None
) -> list[Finding]:
    """Everything that is wrong with a result; an empty list means that it passes.

    `day_ahead` is the commitment that a rolling market had to keep, and `awards` are the up and
    down awards within which its slow units had to move.
    """
    inspection = Inspection(result)
    units.check_output(inspection)
    units.check_ramps(inspection)
    units.check_minimum_times(inspection)
    units.check_conditions(inspection)
    storage.check_batteries(inspection)
    grid.check_plants_and_slack(inspection)
    grid.check_balance_and_flows(inspection)
    cost.check_cost(inspection)
    if result.case.demand_bids:
        demand.check_demand_bids(inspection)
    if day_ahead is not None:
        units.check_day_ahead(inspection, day_ahead)
    if awards is not None:
        products.check_moves_within(inspection, awards)
    if result.case.requirements:
        requirements.check_requirements(inspection)
    if result.reserve is not None:
        products.check_reserve(inspection, result.reserve)
    if result.products is not None:
        day_ahead_ramp.check_products(inspection, result.products)
    if result.ramp is not None:
        products.check_ramp_awards(inspection, result.ramp)
        products.check_deployments(inspection, result.ramp)
    if result.procurement is not None and result.is_mixed:
        all_awards.check_awards(inspection, result.procurement)
    return inspection.findings


def certified(
    result: Result, day_ahead: Bools | None = None, awards: Awards | None = None
) -> Result:
    """The result, if it passes the audit."""
    refuse(audit(result, day_ahead, awards))
    return result


def refuse(findings: list[Finding], what: str = "the schedule") -> None:
    """Fail if the audit has found anything."""
    if findings:
        shown = "\n  ".join(map(str, findings[:_SHOWN]))
        raise SolveError(f"{what} failed the audit in {len(findings)} places:\n  {shown}")
