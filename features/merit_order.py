"""A first guess at dispatch: the running units in order of cost, with no ramps and no lines."""

from dataclasses import dataclass

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.grid.network import load_share
from optimization.grid.products import Scenarios
from optimization.grid.system import System


@dataclass(frozen=True)
class MeritOrder:
    """By scenario and period, and then by unit for `power_mw` and `exposure_mw`.

    `overload_mw` sums the flows beyond the lines' limits. A unit's exposure weights each of them
    by what a MW from the unit to the load adds to it: positive behind a bottleneck.
    """

    power_mw: Floats
    usd_per_mwh: Floats
    loading: Floats
    overload_mw: Floats
    exposure_mw: Floats


def merit_order(system: System, running: Bools, cap_mw: Floats, paths: Scenarios) -> MeritOrder:
    """Meet each path's net load with the units that are `running`, each within its `cap_mw`."""
    fleet = system.fleet
    bottom = fleet.min_mw[:, None] + fleet.block_mw.cumsum(axis=1) - fleet.block_mw
    width = (cap_mw[..., None] - bottom).clip(0, fleet.block_mw) * running[..., None]
    used = np.flatnonzero(width.any(axis=0).ravel())
    order = used[np.argsort(fleet.block_usd_per_mwh.ravel()[used], kind="stable")]
    width, price = width.reshape(len(width), -1)[:, order], fleet.block_usd_per_mwh.ravel()[order]

    least = running * fleet.min_mw
    rest = paths.net_load_mw - least.sum(axis=1)
    filled = (rest[..., None] - (width.cumsum(axis=1) - width)).clip(0, width)
    owner = order // fleet.block_mw.shape[1]
    power = least + filled @ (owner[:, None] == np.arange(len(system.units)))

    # Curtailable plants share a surplus, and the load takes up whatever imbalance remains.
    free = paths.renewable_mw * ~system.must_take
    spilled = (-rest / np.maximum(free.sum(axis=2), 1e-9)).clip(0, 1)[..., None] * free
    injection = system.by_bus(system.unit_bus, power) - paths.demand_mw
    injection += system.by_bus(system.renewable_bus, paths.renewable_mw - spilled)
    share = load_share(paths.demand_mw)
    flow = system.flow_mw(injection - share * injection.sum(axis=2, keepdims=True))
    beyond = system.beyond_range_mw(flow).clip(min=0)
    at_bus = (np.sign(flow) * beyond) @ system.ptdf
    return MeritOrder(
        power_mw=power,
        usd_per_mwh=np.max(price * (filled > 0), axis=2, initial=0),
        loading=np.max(np.abs(flow) / system.line_limit_mw, axis=2, initial=0),
        overload_mw=beyond.sum(axis=2),
        exposure_mw=at_bus[..., system.unit_bus] - (at_bus * share).sum(axis=2, keepdims=True),
    )
