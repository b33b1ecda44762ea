"""The zones that congestion cuts off, found from the lines that bind in simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from optimization.arrays import Floats
from optimization.grid.network import load_share
from optimization.grid.system import System
from optimization.markets.result import Result
from optimization.simulation.loop import View
from optimization.simulation.rules import FIVE_MINUTE

_MOST_ZONES, _LEAST_SHARE = 2, 0.02
_BEHIND, _NEARLY_FULL = 0.4, 0.95


@dataclass(frozen=True)
class Zone:
    """The `buses` that do not lie behind a `line` when its flow goes this `way`, 1 or -1."""

    line: str
    way: int
    buses: tuple[str, ...]

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "Zone":
        """From its fields, as JSON holds them."""
        return cls(stored["line"], int(stored["way"]), tuple(stored["buses"]))

    def is_cut_off(self, view: View) -> bool:
        """Whether the line was nearly full in the last five-minute dispatch."""
        lines = view.case.system.lines
        at = next((n for n, line in enumerate(lines) if line.name == self.line), None)
        if at is None or not (runs := view.upstream.get(FIVE_MINUTE)):
            return False
        return bool(self.way * runs[-1].result.flow_mw[0, at] >= _NEARLY_FULL * lines[at].limit_mw)


def binding_shares(result: Result) -> Floats:
    """By way, forward first, and by line: the share of periods in which its limit has a price."""
    assert result.line_usd_per_mwh is not None
    binds = (np.abs(result.line_usd_per_mwh) > 1e-3) & ~result.case.is_open
    return np.array([(binds & (way * result.flow_mw > 0)).mean(axis=0) for way in (1, -1)])


def find_zones(system: System, shares: Floats, demand_mw: Floats) -> tuple[Zone, ...]:
    """A zone for each of the two lines that bind most, if they do so 2 % of the time.

    A bus lies behind a line if a MW from there to the load, whose MW by bus are `demand_mw`, loads
    the line at least 0.4 times as much as one from the worst bus does.
    """
    zones: dict[tuple[str, ...], Zone] = {}
    for flat in np.argsort(-shares, axis=None, kind="stable"):
        side, line = np.unravel_index(flat, shares.shape)
        if shares[side, line] < _LEAST_SHARE or len(zones) == _MOST_ZONES:
            break
        way = 1 - 2 * int(side)
        factor = way * (system.ptdf[line] - system.ptdf[line] @ load_share(demand_mw))
        buses = tuple(np.array(system.buses)[factor < _BEHIND * factor.max()].tolist())
        zones.setdefault(buses, Zone(system.lines[line].name, way, buses))
    return tuple(zones.values())
