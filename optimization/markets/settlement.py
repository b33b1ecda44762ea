"""Who is paid what at the cleared prices, in one market or in a chain of them."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from optimization.arrays import Bools, Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.demand_bids import KINDS
from optimization.grid.network import load_share
from optimization.markets.result import RequirementAwards, Result

Rule = Literal["uniform", "uniform-plus-commitment", "pay-as-bid"]

PAYMENTS = ("energy_usd", "real_time_usd", "reserve_usd", "ramp_usd", "make_whole_usd")
SUPPLIERS = ("unit", "battery", "plant")


@dataclass(frozen=True)
class _Ledger:
    """One market by period and account: the position in MW, and its price."""

    mw: Floats
    usd_per_mwh: Floats
    hours: float


def settle(
    first: Result, *later: Result, start_h: float = 0.0, rule: Rule = "uniform"
) -> pd.DataFrame:
    """One row for each unit, battery, plant, bid, bus with demand, line and link.

    The `first` market pays for its whole schedule (`energy_usd`), and each `later` one for what
    departs from the market before it (`real_time_usd`). Later markets may run for longer: the
    first one's horizon begins `start_h` hours into theirs. Lines and links earn the congestion
    rent. Demand pays for reserve, ramp and make-whole by its energy, so each payment sums to zero.

    `cost_usd` is the offered cost of the last schedule and of all awards. Under the `rule`
    `uniform`, a unit is made whole if its payments over the horizon fall short of that. Under
    `uniform-plus-commitment` it is instead paid its start, stop and no-load costs, whatever it
    earns. Under `pay-as-bid`, sellers and awards are paid as offered, and lines nothing; storage
    and buyers that bid keep the LMP, and demand shares the rest.
    """
    check_rule(rule)
    length_h = first.case.periods * first.case.period_hours
    markets = [(first, slice(None)), *((each, _rows(each, start_h, length_h)) for each in later)]
    table = _accounts(first.case)
    if any(not _accounts(each.case).equals(table) for each in later):
        raise InputError("the markets of a settlement must be of the same system")
    paid = {name: np.zeros(len(table)) for name in (*PAYMENTS, "cost_usd")}
    as_bid, units = rule == "pay-as-bid", len(first.case.system.units)
    by_offer = _paid_by_offer(first.case, table["kind"]) & as_bid

    earlier, schedule = None, np.zeros(len(table))
    for result, rows in markets:
        ledger, before = _ledger(result, rows), schedule
        schedule = _offered_cost(result, rows, len(table))
        for product, both in _products(result, rows).items():
            payment, offer = (np.pad(each, (0, len(table) - len(each))) for each in both)
            paid[product] += offer if as_bid else payment
            paid["cost_usd"] += offer
            schedule -= offer
        departure = ledger.mw if earlier is None else ledger.mw - _held(earlier, ledger)
        energy = ledger.hours * (ledger.usd_per_mwh * departure).sum(axis=0)
        name = "energy_usd" if earlier is None else "real_time_usd"
        paid[name] += np.where(by_offer, schedule - before, energy)
        earlier = ledger
    paid["cost_usd"] += schedule
    owed = (paid["cost_usd"] - sum(paid[name] for name in PAYMENTS))[:units]
    if rule == "uniform-plus-commitment":
        owed = schedule[:units] - result.energy_cost_usd[rows].sum(axis=0)
    paid["make_whole_usd"][:units] = owed.clip(min=0) * ~by_offer[:units]

    demand = (table["kind"] == "demand").to_numpy()
    share = load_share((result.case.demand_mw - result.shortfall_mw)[rows].sum(axis=0))
    for name in PAYMENTS if as_bid else PAYMENTS[2:]:
        paid[name][demand] = -share * paid[name][~demand].sum()
    table = table.assign(**paid, total_usd=sum(paid[name] for name in PAYMENTS))
    idle = demand & ~np.any(list(paid.values()), axis=0)
    return table[~idle].reset_index(drop=True)


def check_rule(rule: str) -> None:
    """Refuse a rule of settlement that does not exist."""
    if rule not in get_args(Rule):
        raise InputError(f"there is no settlement '{rule}'; choose: {', '.join(get_args(Rule))}")


def _accounts(case: Case) -> pd.DataFrame:
    system = case.system
    rows = [
        *((name, "unit") for name in system.fleet.names),
        *((each.name, "battery") for each in system.batteries),
        *((each.name, "plant") for each in system.renewables),
        *((each.name, "bid") for each in case.bids),
        *((each.name, each.kind) for each in case.demand_bids),
        *((name, "demand") for name in system.buses),
        *((each.name, "line") for each in system.lines),
        *((each.name, "link") for each in system.links),
    ]
    return pd.DataFrame(rows, columns=["name", "kind"])


def _paid_by_offer(case: Case, kind: pd.Series) -> Bools:
    """The accounts that pay-as-bid takes off the LMP: sellers, and the network."""
    chosen = kind.isin(["plant", "line", "link"]).to_numpy(copy=True)
    chosen[kind == "unit"] = case.system.fleet.max_mw > 0
    chosen[kind == "bid"] = (case.of_bids("max_mw") > 0).any(axis=0)
    return chosen


def _offered_cost(result: Result, rows: slice, accounts: int) -> Floats:
    """What each account's schedule and awards in one market cost, by its own offers."""
    costs = [
        result.unit_cost_usd,
        result.batteries.cost_usd,
        np.zeros(result.renewable_mw.shape),
        result.bid_cost_usd,
        *([result.demand.cost_usd] if result.demand else []),
    ]
    total = np.hstack(costs)[rows].sum(axis=0)
    return np.pad(total, (0, accounts - len(total)))


def _ledger(result: Result, rows: slice) -> _Ledger:
    system, lmp = result.case.system, result.lmp
    if lmp is None:
        raise InputError("a market without prices cannot be settled; run it with prices=True")
    taken = result.case.demand_mw - result.shortfall_mw + result.surplus_mw
    positions = [
        (result.power_mw, lmp[:, system.unit_bus]),
        (result.batteries.output_mw, lmp[:, system.battery_bus]),
        (result.renewable_mw, lmp[:, system.renewable_bus]),
        (result.bid_mw, lmp[:, result.case.bid_bus]),
        *([(-result.demand.load_mw, lmp[:, result.case.demand_bid_bus])] if result.demand else []),
        (-taken, lmp),
        (result.flow_mw, lmp[:, system.line_ends[1]] - lmp[:, system.line_ends[0]]),
        (result.link_mw, lmp[:, system.link_ends[1]] - lmp[:, system.link_ends[0]]),
    ]
    mw, price = (np.hstack(side)[rows] for side in zip(*positions, strict=True))
    return _Ledger(mw, price, result.case.period_hours)


def _products(result: Result, rows: slice) -> dict[str, tuple[Floats, Floats]]:
    """For each product of a market, what its holders are paid and what they had offered it at."""
    system, hours, products = result.case.system, result.case.period_hours, {}
    if (reserve := result.reserve) is not None:
        award = hours * reserve.award_mw[rows]
        offer = system.fleet.reserve_usd_per_mwh * award.sum(axis=0)
        products["reserve_usd"] = reserve.usd_per_mwh[rows] @ award, offer
    if (ramp := result.ramp) is not None:
        bus, (up, down) = system.holder_bus, ramp.held_mw
        payment = ramp.prices.up[:, bus] * up + ramp.prices.down[:, bus] * down
        if ramp.policy.units_only:
            payment[:, len(system.units) :] = 0
        offers = np.concatenate(
            [system.fleet.ramp_usd_per_mwh, system.of_batteries("ramp_usd_per_mwh")]
        )
        products["ramp_usd"] = (
            hours * payment[rows].sum(axis=0),
            hours * offers * (up + down)[rows].sum(axis=0),
        )
    if (held := result.requirements) is not None:
        spinning = np.array([each.kind == "spinning" for each in result.case.requirements])
        products |= _free_products(held, spinning, rows, hours)
    if (bought := result.products) is not None:
        regulation = np.char.startswith(bought.products, "regulation")
        products |= _free_products(bought, regulation, rows, hours)
    if result.demand and result.demand.ramp_mw is not None:
        products["ramp_usd"] = _with_demand(
            result, result.demand.ramp_mw, rows, products["ramp_usd"]
        )
    return products


def _with_demand(
    result: Result, ramp_mw: Floats, rows: slice, of_units: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The units' ramp payments and offers, and in their own accounts those of the demand bids."""
    case, bought = result.case, result.products or result.requirements
    assert bought is not None
    hourly = np.char.startswith(result.requirement_kinds, "ramp")
    payment = (bought.usd_per_mwh[..., None] * ramp_mw).sum(axis=1)
    offer = case.of_demand_bids("ramp_usd_per_mwh") * ramp_mw[:, hourly].sum(axis=1)
    first = _accounts(case)["kind"].isin(KINDS).argmax()
    paid, offered = (
        np.append(np.pad(units, (0, first - len(units))), case.period_hours * own[rows].sum(axis=0))
        for units, own in zip(of_units, (payment, offer), strict=True)
    )
    return paid, offered


def _free_products(
    held: RequirementAwards, is_reserve: Bools, rows: slice, hours: float
) -> dict[str, tuple[Floats, Floats]]:
    """Awards that have no offer, as reserve and as ramp."""
    earned = hours * held.payment_usd_per_h[rows].sum(axis=0)
    kinds = {"reserve_usd": is_reserve, "ramp_usd": ~is_reserve}
    return {name: (earned[chosen].sum(axis=0), np.zeros(0)) for name, chosen in kinds.items()}


def _rows(result: Result, start_h: float, length_h: float) -> slice:
    ends = np.array([start_h, start_h + length_h]) / result.case.period_hours
    start, stop = ends.round().astype(int)
    if not np.allclose(ends, [start, stop]) or start < 0 or stop > result.case.periods:
        raise InputError(
            f"a later market has no periods from {start_h:g} to {start_h + length_h:g} h"
        )
    return slice(start, stop)


def _held(earlier: _Ledger, now: _Ledger) -> Floats:
    """An earlier market's positions in the shorter periods of a later one."""
    parts, rest = divmod(len(now.mw), len(earlier.mw))
    if rest:
        raise InputError("each market's periods must divide those of the market before it")
    return earlier.mw.repeat(parts, axis=0)
