"""The dispatch's optimality conditions: each zone, link and line lies on its own price curve."""

import numpy as np
from scipy.linalg import qr

from optimization.arrays import Bools, Floats, Ints
from optimization.markets.result import Result
from optimization.order_745.bounding import Reach
from optimization.order_745.curve import PriceCurve
from optimization.order_745.market import Market

_SAME_DECIMALS = 10
_NOISE = 1e-9
_NEAR_MW = 1e-5


class Equilibrium:
    """The curves, and the rows that tie them: a balance for each island, then each line's flow.

    A zone is the buses that these rows cannot tell apart. Its curve is their merit order. That of
    a link or a line is its flow against the price across it or its shadow price: zero between its
    limits. Each curve ends in jumps, as far as prices go if the lines' shadow prices total at
    most `big_m`.

    The rows say `curve_rows @ MW + bus_rows @ (injections with no curve) == 0`. With a price on
    each row, the LMPs are `prices @ bus_rows`, and the curves' prices `prices @ curve_rows`.
    """

    def __init__(self, market: Market, reach: Reach, big_m: float) -> None:
        self._market, self._lines, self.big_m = market, reach.lines, big_m
        factors = market.system.network.factors(reach.lines)
        self.bus_rows = np.vstack([market.island_rows(), -factors])
        columns = self.bus_rows[:, market.block_bus].round(_SAME_DECIMALS)
        _, first, zone = np.unique(columns, axis=1, return_index=True, return_inverse=True)
        self._zone, self.zones = zone.ravel(), len(first)
        self.islands = len(self.bus_rows) - len(factors)
        self.curve_rows = np.hstack(
            [
                self.bus_rows[:, market.block_bus[first]],
                market.link_factors(self.bus_rows),
                np.eye(len(self.bus_rows))[:, self.islands :],
            ]
        )
        self.curve_rows[np.abs(self.curve_rows) < _NOISE] = 0

        # A block sets some price, and no other lies further from it than this.
        spread = big_m * np.ptp(factors, axis=1).max(initial=0)
        cheapest, dearest = market.cost_range
        floor, ceiling = self.price_range = cheapest - spread - 1, dearest + spread + 1
        supply = [market.supply_curve(self._zone == each) for each in range(self.zones)]
        self.cost_ranges = np.array([curve.usd_per_mwh[[0, -1]] for curve in supply])
        curves = [_extended(curve, floor, ceiling) for curve in supply]
        for ends in np.transpose(market.system.link_range_mw)[market.links]:
            curves.append(
                _extended(PriceCurve(ends, np.zeros(2)), floor - ceiling, ceiling - floor)
            )
        widest = _widest_flow_mw(market, factors)
        for line, ways, most in zip(reach.lines, reach.ways.T, widest, strict=True):
            ends = np.clip([side[line] for side in market.flow_range_mw], -most, most)
            curves.append(_extended(PriceCurve(ends, np.zeros(2)), *(ways * [-big_m, big_m])))
        self._set_pieces(curves)

    def _set_pieces(self, curves: list[PriceCurve]) -> None:
        """A piece is measured in MW, or if it is a jump in $/MWh."""
        self.curves = len(curves)
        self.curve: Ints = np.repeat(np.arange(len(curves)), [len(c.mw) - 1 for c in curves])
        self.jumps: Bools = np.concatenate([curve.jumps for curve in curves])
        self.start_mw = np.concatenate([curve.mw[:-1] for curve in curves])
        self.start_usd = np.concatenate([curve.usd_per_mwh[:-1] for curve in curves])
        rise = np.concatenate([np.diff(curve.usd_per_mwh) for curve in curves])
        width = np.concatenate([np.diff(curve.mw) for curve in curves])
        self.length = np.where(self.jumps, rise, width)
        self.slope = rise / self.length
        self.first: Ints = np.searchsorted(self.curve, np.arange(len(curves)))
        self.last: Ints = np.append(self.first[1:], len(self.curve)) - 1
        # The jumps at which a line is at a limit, and the row of each.
        self.limits = np.flatnonzero(self.jumps & (self.curve >= self.curves - len(self._lines)))
        self.limit_row = self.curve[self.limits] - self.curves + len(self.bus_rows)

    def pieces_of(self, result: Result) -> Ints:
        """The piece of each curve that a plain dispatch is on; at a limit of flow, the jump."""
        market = self._market
        assert result.lmp is not None
        price = np.zeros(self.zones)
        price[self._zone] = result.lmp[0][market.block_bus]
        flow = (result.flow_mw[0] - market.system.loop_flow_mw)[self._lines]
        flow = np.concatenate([result.link_mw[0][market.links], flow])
        pieces = []
        for number, (first, last) in enumerate(zip(self.first, self.last, strict=True)):
            own = slice(first, last + 1)
            if number < self.zones:
                start = self.start_usd[own]
                end = start + self.slope[own] * self.length[own]
                off = np.maximum(start - price[number], price[number] - end).clip(min=0)
                off += _NEAR_MW * self.jumps[own]
            else:
                off = np.abs(self.start_mw[own] - flow[number - self.zones])
                off = np.where(self.jumps[own], off, _NEAR_MW)
            pieces.append(first + off.argmin())
        return np.array(pieces)

    def position_of(self, result: Result) -> Floats:
        """How far a plain dispatch is along each sloped piece."""
        assert result.lmp is not None
        price = np.zeros(self.curves)
        price[self._zone] = result.lmp[0][self._market.block_bus]
        rise = price[self.curve] - self.start_usd
        return (rise / np.where(self.slope > 0, self.slope, np.inf)).clip(0, self.length)

    def reached(self, pieces: Ints) -> Floats:
        """1 for each piece up to these, and 0 for those after."""
        return (np.arange(len(self.curve)) <= pieces[self.curve]).astype(float)

    def open_binaries(self, along: Floats) -> int:
        """How many are not fixed by the least and the most distance along each piece."""
        return int(np.delete((along[0] == 0) & (along[1] > 0), self.first).sum())

    def loose_curves(self, pieces: Ints) -> list[Bools]:
        """For each way in which these pieces leave the prices open, the curves that could close it.

        A curve sets a price unless it is on a jump.
        """
        setting = self.curve_rows[:, ~self.jumps[pieces]]
        directions, sizes, _ = np.linalg.svd(np.pad(setting, [(0, 0), (0, 1)]))
        moves = directions[:, (sizes > 100 * _NOISE).sum() :].T @ self.curve_rows
        if len(moves):  # Ways that each move few curves give stronger cuts.
            moves = np.linalg.solve(moves[:, qr(moves, pivoting=True)[2][: len(moves)]], moves)
        return list(self.jumps[pieces] & (np.abs(moves) > 10 * _NOISE))


def _extended(curve: PriceCurve, floor: float, ceiling: float) -> PriceCurve:
    """With a jump at each end, out to these prices."""
    mw = np.concatenate([curve.mw[:1], curve.mw, curve.mw[-1:]])
    usd = np.concatenate([[floor], curve.usd_per_mwh, [ceiling]])
    distinct = np.append(True, (np.diff(mw) > 0) | (np.diff(usd) > 0))
    return PriceCurve(mw[distinct], usd[distinct])


def _widest_flow_mw(market: Market, factors: Floats) -> Floats:
    """More than any dispatch can send through each line, for the side that has no limit."""
    links = np.abs(market.system.link_range_mw).sum()
    injections = np.abs(market.fixed_mw).sum() + np.abs(market.demand_mw).sum() + links
    return np.abs(factors).max(axis=1) * (injections + market.block_mw.sum()) + 1
