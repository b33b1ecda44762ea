"""`ReserveRule`, `Requirement`, `DayAheadRamp` and `RampPolicy` as products, and their awards."""

from dataclasses import replace
from functools import partial

import numpy as np

from optimization.arrays import Floats
from optimization.grid.ancillary import Direction, Product
from optimization.grid.case import Case
from optimization.grid.day_ahead_ramp import INTRA_HOUR_H, REGULATION_H, DayAheadRamp
from optimization.grid.products import RampPolicy, ReserveRule
from optimization.grid.system import System
from optimization.markets.result import (
    ProductAwards,
    RampAwards,
    RequirementAwards,
    ReserveAwards,
    Result,
)

RESERVE, RAMP = "reserve", ("flexible_ramp_up", "flexible_ramp_down")
"""The names of a reserve rule's product, and of a ramp policy's two."""
IMBALANCE: dict[Direction, str] = {"up": "imbalance_reserve_up", "down": "imbalance_reserve_down"}
"""Those of the room that a day-ahead market holds for its forecast's error."""

_SIDES: tuple[Direction, Direction] = "up", "down"


def of_reserve_rule(rule: ReserveRule, case: Case) -> Product:
    """Spinning reserve from units, as a share of demand."""
    return Product(
        name=RESERVE,
        kind="spinning",
        need_mw=(rule.load_share * case.usual_demand_mw.sum(axis=1)).clip(min=0),
        direction="up" if rule.upward_only else "both",
        minutes=rule.response_minutes,
        eligible=tuple(case.system.fleet.names),
        shortfall_usd_per_mwh=rule.shortfall_usd_per_mwh,
        covers_largest_unit=rule.cover_largest_unit,
    )


def of_requirements(case: Case) -> list[Product]:
    """A case's own requirements, under the rules of the formats that state them."""
    return [
        Product(
            name=each.name,
            kind="spinning" if each.kind == "spinning" else "ramp",
            need_mw=each.need_mw,
            direction="down" if each.kind == "ramp_down" else "up",
            eligible=each.units,
            shortfall_usd_per_mwh=each.shortfall_usd_per_mwh,
            offered=False,
            delivery="with_schedule" if each.kind == "spinning" else "next_period",
        )
        for each in case.requirements
    ]


def of_day_ahead_ramp(rule: DayAheadRamp, case: Case) -> list[Product]:
    """Hourly ramp, its intra-hour part and regulation, as far as the rule buys them."""
    hours = {"ramp": case.period_hours, "intra_hour": INTRA_HOUR_H, "regulation": REGULATION_H}
    products = []
    for name, need_mw in rule.needs_mw(case).items():
        kind, _, side = name.rpartition("_")
        products.append(
            Product(
                name=name,
                kind="regulation" if kind == "regulation" else "ramp",
                need_mw=need_mw,
                direction=_SIDES[side == "down"],
                minutes=60 * hours[kind],
                eligible=tuple(case.system.fleet.names),
                shortfall_usd_per_mwh=rule.shortfall_usd_per_mwh,
                within=f"ramp_{side}" if kind == "intra_hour" else None,
                offered=False,
            )
        )
    return products


def of_ramp_policy(
    policy: RampPolicy, system: System, forecast_move_mw: Floats | None = None
) -> list[Product]:
    """The up and the down product of a policy that has no response factors left.

    By default an award is for the whole move, as in the paper. Given the forecast's own move out
    of each period, awards are only for what the requirements ask beyond that.
    """
    penalties, needs, whole = policy.penalties, (policy.up_mw, policy.down_mw), policy.uncertain_mw
    if forecast_move_mw is not None:
        moves = forecast_move_mw, -forecast_move_mw
        up, down = ((n - m).clip(min=0) * (n > 0) for n, m in zip(needs, moves, strict=True))
        needs = whole or (up, down)
    product = partial(
        Product,
        kind="ramp",
        eligible=tuple(system.fleet.names) if policy.units_only else None,
        shortfall_usd_per_mwh=penalties.shortfall_usd_per_mwh,
        plant_usd_per_mwh=penalties.spill_usd_per_mwh,
        floor_usd_per_mwh=penalties.floor_usd_per_mwh,
        delivery="whole_move" if forecast_move_mw is None else None,
    )
    return [
        product(
            name=RAMP[at],
            direction=side,
            need_mw=needs[at],
            steps=tuple(
                (share * (whole or needs)[at], usd) for share, usd in penalties.shortfall_steps
            ),
            floor_mw=policy.floor_mw and policy.floor_mw[at],
        )
        for at, side in enumerate(_SIDES)
    ]


def with_day_ahead_awards(
    result: Result, reserve: ReserveRule | None = None, ramp: DayAheadRamp | None = None
) -> Result:
    """The result with its awards also in the fields for a rule and for the case's requirements."""
    case, bought = result.case, result.procurement
    if bought is None:
        return result
    units = slice(len(case.system.units))

    def of(names: list[str]) -> dict[str, Floats]:
        own = bought.only(names)
        return {
            "award_mw": own.award_mw[..., units],
            "shortfall_mw": own.shortfall_mw,
            "usd_per_mwh": own.usd_per_mwh,
        }

    if reserve:
        own = {name: values[:, 0] for name, values in of([RESERVE]).items()}
        result = replace(result, reserve=ReserveAwards(rule=reserve, **own))
    if names := [each.name for each in case.requirements]:
        result = replace(result, requirements=RequirementAwards(**of(names)))
    if ramp:
        names = list(ramp.needs_mw(case))
        explained = bought.only(names)
        assert explained.capacity_usd_per_mwh is not None and explained.rate_usd_per_mwh is not None
        awards = ProductAwards(
            rule=ramp,
            products=tuple(names),
            capacity_usd_per_mwh=explained.capacity_usd_per_mwh,
            rate_usd_per_mwh=explained.rate_usd_per_mwh,
            **of(names),
        )
        result = replace(result, products=awards)
    return result


def with_ramp_awards(result: Result, policy: RampPolicy, revised: np.ndarray) -> Result:
    """The result with a policy's awards also in `ramp`. Plants are not paid for theirs."""
    system, bought = result.case.system, result.procurement
    assert bought is not None and bought.nodal is not None
    award = bought.award_mw.clip(min=0)
    units, batteries, plants = np.split(award, [len(system.units), len(system.holder_bus)], axis=2)
    sides = {
        f"{prefix}{side}{suffix}_mw": values[:, at]
        for prefix, suffix, values in (
            ("", "", units),
            ("battery_", "", batteries),
            ("", "_by_plants", plants.sum(axis=2)),
            ("", "_shortfall", bought.shortfall_mw),
        )
        for at, side in enumerate(_SIDES)
    }
    ramp = RampAwards(
        policy=policy, revised=revised, prices=bought.nodal, deployed=bought.deployed, **sides
    )
    paid = bought.paid_usd_per_mwh.copy()
    paid[..., len(system.holder_bus) :] = 0
    return replace(result, ramp=ramp, procurement=replace(bought, paid_usd_per_mwh=paid))
