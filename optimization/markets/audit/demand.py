"""Checks of each demand bid's consumption, cost and ramp awards."""

from collections.abc import Callable

import numpy as np

from optimization.arrays import Floats
from optimization.grid.demand_bids import AdjustableBid, ElasticBid, ShiftableBid, StorageBid
from optimization.markets.audit.findings import Inspection

_Flag = Callable[[str, Floats, str], None]
_RELATIVE = 1e-6


def check_demand_bids(seen: Inspection) -> None:
    """Each bid's load is one that it offered, costs what it said, and leaves room for its ramp."""
    if (got := seen.result.demand) is None:
        seen.flag("demand bids without awards", np.full(seen.case.periods, np.nan))
        return
    for number, bid in enumerate(seen.case.demand_bids):

        def flag(rule: str, excess: Floats, measure: str, name: str = bid.name) -> None:
            seen.flag(rule, excess[:, None], [name], measure=measure)

        load, hourly = got.load_mw[:, number], np.zeros(seen.case.periods)
        rooms = load - bid.min_mw, bid.max_mw - load
        flag("demand bid's range", -np.minimum(*rooms), "MW")
        if isinstance(bid, ElasticBid):
            hourly -= _value(bid, load)
        elif isinstance(bid, AdjustableBid):
            hourly += _discomfort(bid, load)
        elif isinstance(bid, ShiftableBid):
            rooms = _check_windows(bid, load, rooms, seen.hours, flag)
        else:
            stored = got.stored_mwh[:, number]
            _check_storage(bid, load, got.charge_mw[:, number], stored, seen.hours, flag)
            lasts = stored / seen.hours, (bid.capacity_mwh - stored) / seen.hours
            rooms = np.minimum(rooms[0], lasts[0]), np.minimum(rooms[1], lasts[1])
        if got.ramp_mw is not None:
            awards = got.ramp_mw[..., number]
            held = _check_ramp(awards, seen.result.requirement_kinds, bid.ramp_mw, rooms, flag)
            hourly += bid.ramp_usd_per_mwh * held
        cost = hourly * seen.hours
        flag("cost", np.abs(cost - got.cost_usd[:, number]) - _RELATIVE * np.abs(cost), "$")


def _value(bid: ElasticBid, load: Floats) -> Floats:
    """The most valuable blocks are served first."""
    order = np.argsort(-bid.usd_per_mwh, axis=1)
    mw, usd = (np.take_along_axis(each, order, axis=1) for each in (bid.mw, bid.usd_per_mwh))
    return (usd * (load[:, None] - (mw.cumsum(axis=1) - mw)).clip(0, mw)).sum(axis=1)


def _discomfort(bid: AdjustableBid, load: Floats) -> Floats:
    total = np.zeros(len(load))
    for moved, room, price, weight in (
        (load - bid.usual_mw, bid.max_mw - bid.usual_mw, bid.up_usd_per_mwh, bid.up_usd_per_mw2h),
        (
            bid.usual_mw - load,
            bid.usual_mw - bid.min_mw,
            bid.down_usd_per_mwh,
            bid.down_usd_per_mw2h,
        ),
    ):
        mw = moved.clip(min=0)
        touching = bid.tangent_shares[:, None] * room if bid.blocks else mw[None]
        total += price * mw + weight * (touching * (2 * mw - touching)).max(axis=0)
    return total


def _check_windows(
    bid: ShiftableBid, load: Floats, rooms: tuple[Floats, Floats], hours: float, flag: _Flag
) -> tuple[Floats, Floats]:
    """Gives the room each way that the rest of the window could make up for."""
    window = np.broadcast_to(bid.window, len(load))
    together = window[:, None] == window
    later = np.triu(together, 1)
    owed = np.abs(together @ (load - bid.usual_mw)) * hours
    flag("shifted energy", owed * ~later.any(axis=1), "MWh")
    return np.minimum(rooms[0], later @ rooms[1]), np.minimum(rooms[1], later @ rooms[0])


def _check_storage(
    bid: StorageBid, load: Floats, charge: Floats, stored: Floats, hours: float, flag: _Flag
) -> None:
    discharge = charge - load
    beyond = discharge - bid.discharge_mw * (1 - charge / bid.charge_mw)
    flag("storage power", np.maximum.reduce([beyond, -charge, -discharge]), "MW")
    began = stored[-1] if bid.initial_mwh is None else bid.initial_mwh
    held = began + hours * np.cumsum(bid.efficiency * charge - discharge)
    wrong = np.abs(held - stored)
    wrong[-1] += abs(stored[-1] - began)
    flag("stored energy", wrong, "MWh")
    flag("storage capacity", np.maximum(-stored, stored - bid.capacity_mwh), "MWh")


def _check_ramp(
    awards: Floats,
    kinds: tuple[str, ...],
    offered: Floats | float,
    rooms: tuple[Floats, Floats],
    flag: _Flag,
) -> Floats:
    """An award could be deployed in its own period or the next. Gives what is held both ways."""

    def of(*wanted: str) -> Floats:
        return awards[:, np.isin(kinds, wanted)].sum(axis=1)

    flag("negative award", -awards.min(axis=1), "MW")
    flag("reserve from demand", of("spinning", "regulation_up", "regulation_down"), "MW")
    for side, room in zip(("up", "down"), rooms, strict=True):
        held = of(f"ramp_{side}")
        flag(f"{side} awards beyond the offer", held - offered, "MW")
        both = np.minimum(room, np.append(room[1:], np.inf)).clip(min=0)
        flag(f"{side} awards beyond capacity", held - both, "MW")
        flag(
            f"intra-hour {side} award beyond the hourly one", of(f"intra_hour_{side}") - held, "MW"
        )
    return of("ramp_up", "ramp_down")
