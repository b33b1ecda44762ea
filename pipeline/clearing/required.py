"""What a market buys for a requirement that is given as a table."""

from dataclasses import replace

import numpy as np

from optimization.grid.ancillary import (
    USUAL_SHORTFALL_USD_PER_MWH,
    Product,
    below_lost_load,
)
from optimization.grid.case import Case
from optimization.grid.network import load_share
from optimization.grid.products import UpAndDown
from optimization.markets.released_products import IMBALANCE
from pipeline.inputs.requirement_table import Band


def with_imbalance_reserve(case: Case, band: Band) -> Case:
    """The case with its demand corrected, and with room that units can reach within the hour."""
    price = below_lost_load(case.lost_load_usd_per_mwh, USUAL_SHORTFALL_USD_PER_MWH["ramp"])
    products = [
        Product(
            name=name,
            kind="ramp",
            direction=side,
            need_mw=mw,
            minutes=60,
            eligible=tuple(case.system.fleet.names),
            shortfall_usd_per_mwh=price,
        )
        for (side, name), mw in zip(IMBALANCE.items(), (band.up_mw, band.down_mw), strict=True)
        if mw.any()
    ]
    demand = case.demand_mw + band.correction_mw[:, None] * load_share(case.demand_mw)
    demand = np.maximum(demand, case.demand_mw.clip(max=0))
    return replace(case, demand_mw=demand, products=(*case.products, *products))


def ramp_need_mw(forecast: Case, band: Band) -> UpAndDown:
    """From each interval's forecast to either edge of the next one's band."""
    centre = forecast.net_load_mw + band.correction_mw
    edges = centre + band.up_mw, centre - band.down_mw
    highest, lowest = (np.append(each[1:], each[-1]) - forecast.net_load_mw for each in edges)
    return highest.clip(min=0), (-lowest).clip(min=0)
