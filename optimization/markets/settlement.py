"""Who is paid what at the cleared prices, in one market or in a chain of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from optimization.arrays import Bools, Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.network import load_share
from optimization.markets.result import RequirementAwards, Result

PAYMENTS = ("energy_usd", "real_time_usd", "reserve_usd", "ramp_usd", "make_whole_usd")
SUPPLIERS = ("unit", "battery", "plant")


@dataclass(frozen=True)
class _Ledger:
    """One market by period and account: the position in MW, and its price."""

    mw: Floats
    usd_per_mwh: Floats
    hours: float


def settle(first: Result, *later: Result, start_h: float = 0.0) -> pd.DataFrame:
    """One row for each unit, battery, plant, bid, bus with demand, line and link.

    The `first` market pays for its whole schedule (`energy_usd`), and each `later` one for what
    departs from the market before it (`real_time_usd`). Later markets may run for longer: the
    first one's horizon begins `start_h` hours into theirs. Lines and links earn the congestion
    rent. Demand pays for reserve, ramp and make-whole by its energy, so each payment sums to zero.

    `cost_usd` is the offered cost of the last schedule and of all awards. A unit is made whole
    if its payments over the horizon fall short of that.
    """
    system, length_h = first.case.system, first.case.periods * first.case.period_hours
    markets = [(first, slice(None)), *((each, _rows(each, start_h, length_h)) for each in later)]
    table = _accounts(first.case)
    if any(not _accounts(each.case).equals(table) for each in later):
        raise InputError("the markets of a settlement must be of the same system")
    paid = {name: np.zeros(len(table)) for name in (*PAYMENTS, "cost_usd")}
    units, holders = len(system.units), len(system.units) + len(system.batteries)

    earlier = None
    for result, rows in markets:
        ledger = _ledger(result, rows)
        departure = ledger.mw if earlier is None else ledger.mw - _held(earlier, ledger)
        energy = ledger.hours * (ledger.usd_per_mwh * departure).sum(axis=0)
        paid["energy_usd" if earlier is None else "real_time_usd"] += energy
        offered = np.zeros(holders)
        for product, (payment, offer) in _products(result, rows).items():
            paid[product][: len(payment)] += payment
            offered[: len(offer)] += offer
        paid["cost_usd"][:holders] += offered
        earlier = ledger
    # The last market's cost holds its own awards' offers, which are counted already.
    costs = np.hstack([result.unit_cost_usd, result.batteries.cost_usd])
    paid["cost_usd"][:holders] += costs[rows].sum(axis=0) - offered
    paid["cost_usd"][table["kind"] == "bid"] = result.bid_cost_usd[rows].sum(axis=0)
    loss = paid["cost_usd"] - sum(paid[name] for name in PAYMENTS)
    paid["make_whole_usd"][:units] = loss[:units].clip(min=0)

    demand = (table["kind"] == "demand").to_numpy()
    share = load_share((result.case.demand_mw - result.shortfall_mw)[rows].sum(axis=0))
    for name in ("reserve_usd", "ramp_usd", "make_whole_usd"):
        paid[name][demand] = -share * paid[name].sum()
    table = table.assign(**paid, total_usd=sum(paid[name] for name in PAYMENTS))
    idle = demand & ~np.any(list(paid.values()), axis=0)
    return table[~idle].reset_index(drop=True)


def _accounts(case: Case) -> pd.DataFrame:
    system = case.system
    names = {
        "unit": system.fleet.names,
        "battery": [each.name for each in system.batteries],
        "plant": [each.name for each in system.renewables],
        "bid": [each.name for each in case.bids],
        "demand": system.buses,
        "line": [each.name for each in system.lines],
        "link": [each.name for each in system.links],
    }
    rows = [(name, kind) for kind, members in names.items() for name in members]
    return pd.DataFrame(rows, columns=["name", "kind"])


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
    return products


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
