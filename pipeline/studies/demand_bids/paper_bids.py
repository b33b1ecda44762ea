"""The bids of section 4.4 of Y. Liu's dissertation, for any case.

The paper has one bidder of each kind and no network. Here each is divided among the buses by
their energy, and offers all its usual MW, or its rate, as ramp.
"""

from dataclasses import replace

import numpy as np

from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.demand_bids import (
    AdjustableBid,
    DemandBid,
    ElasticBid,
    ShiftableBid,
    StorageBid,
)
from optimization.grid.network import load_share

EFFICIENCY = 0.75
_BLOCK_USD_PER_MWH = np.linspace(99, 0, 10)
_UP_USD_PER_MW2H, _DOWN_USD_PER_MW2H = 0.05, 0.1
_WINDOW_H, _STORAGE_H = 8, 5


def with_paper_bids(case: Case, share: float, mean_lmp: float) -> Case:
    """Three kinds each replace this share of demand, and storage of that share comes on top."""
    stores, bids = storage_bids(case, share, EFFICIENCY), list[DemandBid]()
    usual = share * case.demand_mw.clip(min=0)
    window = (np.arange(case.periods) * case.period_hours // _WINDOW_H).astype(int)
    blocks = np.ones((case.periods, len(_BLOCK_USD_PER_MWH)))
    for bus, mw, part in zip(
        case.system.buses, usual.T, load_share(usual.sum(axis=0)), strict=True
    ):
        if not part:
            continue
        elastic = ElasticBid(
            name=f"elastic {bus}",
            bus=bus,
            mw=mw[:, None] * blocks / blocks.shape[1],
            usd_per_mwh=blocks * _BLOCK_USD_PER_MWH,
        )
        adjustable = AdjustableBid(
            name=f"adjustable {bus}",
            bus=bus,
            usual_mw=mw,
            max_mw=mw + mw.sum(),
            down_usd_per_mwh=max(mean_lmp, 0),
            up_usd_per_mw2h=_UP_USD_PER_MW2H / part,
            down_usd_per_mw2h=_DOWN_USD_PER_MW2H / part,
        )
        most = np.bincount(window, mw)[window]
        shiftable = ShiftableBid(
            name=f"shiftable {bus}", bus=bus, usual_mw=mw, max_mw=most, window=window
        )
        bids += [replace(each, ramp_mw=mw) for each in (elastic, adjustable, shiftable)]
    return replace(case, demand_mw=case.demand_mw - 3 * usual, demand_bids=(*bids, *stores))


def storage_bids(case: Case, share: float, efficiency: float) -> tuple[StorageBid, ...]:
    """Five-hour storage at each bus, which holds this share of the bus's energy."""
    energy = share * case.period_hours * case.demand_mw.clip(min=0).sum(axis=0)
    if not energy.any():
        raise InputError("the case has no demand, so no share of it can bid")
    return tuple(
        StorageBid(
            name=f"storage {bus}",
            bus=bus,
            charge_mw=mwh / _STORAGE_H,
            discharge_mw=mwh / _STORAGE_H,
            capacity_mwh=mwh,
            efficiency=efficiency,
            ramp_mw=mwh / _STORAGE_H,
        )
        for bus, mwh in zip(case.system.buses, energy.tolist(), strict=True)
        if mwh
    )
