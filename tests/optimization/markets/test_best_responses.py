"""Liu's Theorem 4.1: at the cleared prices, no bidder can do better than its award.

Each bidder's own problem, (4.1) to (4.19), is stated here anew and solved by SciPy.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from optimization import (
    AdjustableBid,
    DayAheadRamp,
    ElasticBid,
    ShiftableBid,
    SolveOptions,
    StorageBid,
    clear_day_ahead,
    settle,
)
from tests.builders import case, line, unit

pytestmark = pytest.mark.slow

PERIODS = 5
EACH, NONE = np.eye(PERIODS), np.zeros((PERIODS, PERIODS))


def series(low, high, *shape):
    size = int(np.prod([PERIODS, *shape]))
    values = st.lists(st.integers(low, high), min_size=size, max_size=size)
    return values.map(lambda each: np.reshape(each, (PERIODS, *shape)).astype(float))


@st.composite
def markets(draw, *, quadratic):
    """Every kind of bid on a congested ring. Prices swing, and may be negative."""

    def bidder(name):
        offer = {"ramp_mw": draw(series(0, 12)), "ramp_usd_per_mwh": draw(series(0, 6))}
        return {"name": name, "bus": draw(st.sampled_from("abc"))} | offer

    def ranged():
        least, above = draw(series(0, 4)), draw(series(0, 12))
        most = least + above + draw(series(0, 12))
        return {"min_mw": least, "usual_mw": least + above, "max_mw": most}

    weights = {f"{way}_usd_per_mw2h": quadratic * draw(series(0, 4)) for way in ("up", "down")}
    bids = (
        ElasticBid(**bidder("e"), mw=draw(series(0, 9, 2)), usd_per_mwh=draw(series(0, 99, 2))),
        AdjustableBid(
            **bidder("j") | ranged() | weights,
            up_usd_per_mwh=draw(series(-20, 5)),
            down_usd_per_mwh=draw(series(20, 60)),
        ),
        ShiftableBid(**bidder("h") | ranged(), window=draw(series(0, 1)).astype(int)),
        StorageBid(
            **bidder("s"),
            charge_mw=draw(st.integers(1, 20)),
            discharge_mw=draw(st.integers(1, 20)),
            capacity_mwh=draw(st.integers(5, 40)),
            efficiency=draw(st.sampled_from([0.65, 0.85, 1])),
            initial_mwh=draw(st.sampled_from([None, 0, 4])),
        ),
    )
    units = [
        unit(name, 0, mw, draw(st.integers(*usd)), bus=bus, ramp=ramp, must_run=True)
        for name, bus, mw, usd, ramp in (
            ("base", "a", 90, (-15, 15), 0.3),
            ("middle", "b", 60, (20, 45), 0.2),
            ("peak", "c", 300, (50, 95), 0.5),
        )
    ]
    return case(
        units,
        30 + 15 * draw(series(0, 9)),
        buses="abc",
        lines=[line("ab"), line("bc"), line("ac", draw(st.integers(30, 80)))],
        demand_bids=bids,
        period_hours=draw(st.sampled_from([1, 0.5])),
        lost_load_usd_per_mwh=500,
    )


class Choice:
    """A bidder's LP in x: it takes `base + load @ x` MW, at a cost of `cost @ x` an hour."""

    def __init__(self, bid, hours):
        self.base, self.equal, self.at_most = np.zeros(PERIODS), [], []
        self.least, self.most = (np.zeros(PERIODS) + each for each in (bid.min_mw, bid.max_mw))
        self.lasting = None
        getattr(self, f"_{bid.kind}")(bid, hours)

    def _elastic(self, bid, hours):
        self.load, self.cost = np.hstack([EACH, EACH]), -bid.usd_per_mwh.T.ravel()
        self.bounds = [(0, mw) for mw in bid.mw.T.ravel()]

    def _adjustable(self, bid, hours):
        self.base, self.load = bid.usual_mw, np.hstack([EACH, -EACH])
        self.cost = np.r_[bid.up_usd_per_mwh, bid.down_usd_per_mwh]
        self.bounds = [(0, mw) for mw in np.r_[self.most - self.base, self.base - self.least]]

    def _shiftable(self, bid, hours):
        self.load, self.cost = EACH, np.zeros(PERIODS)
        self.bounds = list(zip(self.least, self.most, strict=True))
        together = 1.0 * (bid.window[:, None] == bid.window)
        self.equal = [(together, together @ bid.usual_mw)]
        later = np.triu(together, 1)
        self.lasting = (-later, later @ self.most), (later, -later @ self.least)

    def _storage(self, bid, hours):
        self.load, self.cost = np.hstack([EACH, -EACH, NONE]), np.zeros(3 * PERIODS)
        self.bounds = [(0, None)] * 2 * PERIODS + [(0, bid.capacity_mwh)] * PERIODS
        if bid.initial_mwh is not None:
            self.bounds[-1] = bid.initial_mwh, bid.initial_mwh
        change = (np.roll(EACH, 1, axis=0) - EACH) / hours
        self.equal = [(np.hstack([bid.efficiency * EACH, -EACH, change]), np.zeros(PERIODS))]
        busy = np.hstack([EACH / bid.charge_mw, EACH / bid.discharge_mw, NONE])
        self.at_most = [(busy, np.ones(PERIODS))]
        held, full = np.hstack([NONE, NONE, EACH]) / hours, np.full(PERIODS, bid.capacity_mwh)
        self.lasting = (held, np.zeros(PERIODS)), (-held, full / hours)

    def best_usd_per_h(self, lmp, ramp_margin, ramp_mw):
        """The highest surplus. The awards of ramp, up and then down, follow x."""
        rooms = (self.load, self.base - self.least), (-self.load, self.most - self.base)
        rows = [(np.hstack([row, NONE, NONE]), side) for row, side in self.at_most]
        for side, award in enumerate((np.hstack([EACH, NONE]), np.hstack([NONE, EACH]))):
            for row, room in (rooms[side], *([self.lasting[side]] if self.lasting else [])):
                rows += [(np.hstack([-row, award]), room)]
                rows += [(np.hstack([-row[1:], award[:-1]]), room[1:])]
        equal = [(np.hstack([row, NONE, NONE]), side) for row, side in self.equal]
        found = linprog(
            np.r_[self.cost + lmp @ self.load, -ramp_margin.T.ravel()],
            *stacked(rows),
            *stacked(equal),
            bounds=self.bounds + [(0, mw) for mw in np.tile(ramp_mw, 2)],
        )
        assert found.success
        return -found.fun - lmp @ self.base


def stacked(rows):
    return [np.concatenate(side) for side in zip(*rows, strict=True)] or [None, None]


def best_adjustment(bid, lmp):
    """Each period and way is a parabola of its own."""
    surplus = -lmp @ bid.usual_mw
    for gain, weight, room in (
        (-lmp - bid.up_usd_per_mwh, bid.up_usd_per_mw2h, bid.max_mw - bid.usual_mw),
        (lmp - bid.down_usd_per_mwh, bid.down_usd_per_mw2h, bid.usual_mw - bid.min_mw),
    ):
        mw = (gain / np.maximum(2 * weight, 1e-12)).clip(0, room)
        surplus += gain @ mw - weight @ mw**2
    return surplus


def best_output(generator, lmp, hours):
    step = np.diff(EACH, axis=0)
    found = linprog(
        generator.slopes_usd_per_mwh[0] - lmp,
        np.vstack([step, -step]),
        np.full(2 * len(step), 60 * hours * generator.ramp_up_mw_per_min),
        bounds=generator.curve_mw,
    )
    return -found.fun


def surplus_per_h(result):
    paid = settle(result).set_index("name")
    own = paid["total_usd"] - paid["make_whole_usd"] - paid["cost_usd"]
    return own / result.case.period_hours


@settings(max_examples=40)
@given(markets(quadratic=True))
def test_no_bidder_or_generator_gains_by_another_schedule(market):
    result = clear_day_ahead(market, options=SolveOptions(gap=0))
    got, hours, nothing = surplus_per_h(result), market.period_hours, np.zeros((PERIODS, 2))
    for bid, lmp in zip(market.demand_bids, result.lmp.T[market.demand_bid_bus], strict=True):
        if bid.kind == "adjustable":
            best = best_adjustment(bid, lmp)
        else:
            best = Choice(bid, hours).best_usd_per_h(lmp, nothing, bid.ramp_mw)
        assert got[bid.name] == pytest.approx(best, abs=1e-3)
    for generator, lmp in zip(market.system.units, result.lmp.T, strict=True):
        assert got[generator.name] == pytest.approx(best_output(generator, lmp, hours), abs=1e-3)


@given(markets(quadratic=False), series(0, 90, 2))
def test_no_bidder_gains_by_another_mix_of_energy_and_ramp(market, need):
    ramp = DayAheadRamp(hourly_mw=tuple(need.T), shortfall_usd_per_mwh=40)
    result = clear_day_ahead(market, ramp=ramp, options=SolveOptions(gap=0))
    got = surplus_per_h(result)
    for bid, lmp in zip(market.demand_bids, result.lmp.T[market.demand_bid_bus], strict=True):
        margin = result.products.usd_per_mwh - bid.ramp_usd_per_mwh[:, None]
        best = Choice(bid, market.period_hours).best_usd_per_h(lmp, margin, bid.ramp_mw)
        assert got[bid.name] == pytest.approx(best, abs=1e-3)
