"""PyPSA's generators as units, plants and bids."""

from dataclasses import replace

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.components import Renewable, Unit
from optimization.grid.terms import Bid
from pipeline.inputs.cost_curves import curve
from pipeline.inputs.pypsa_network.branches import output_range
from pipeline.inputs.pypsa_network.components import Component
from pipeline.inputs.pypsa_network.parts import Parts, varies
from pipeline.inputs.pypsa_network.past import set_past

_QUADRATIC_BLOCKS = 20
_NEVER_H = 1e6


def add_generators(generators: Component, parts: Parts) -> None:
    """Add every generator that has a capacity, and the state in which the units start."""
    read = _Generators(generators, parts)
    parts.faults.raise_any()
    rows = []
    for at in np.flatnonzero(generators.rating > 0).tolist():
        with parts.faults.at(generators.place(at)):
            if read.is_plant[at]:
                read.add_plant(at)
            elif read.is_bid[at]:
                read.add_bid(at)
            else:
                read.add_unit(at)
                rows.append(at)
    read.note_ramps()
    _cut_quadratic_costs(parts)
    set_past(generators, rows, parts)


class _Generators:
    """Their data at the bus: `sign` times PyPSA's `p` is output in MW."""

    def __init__(self, each: Component, parts: Parts) -> None:
        self._each, self._parts, self._hours = each, parts, each.horizon.hours
        self._bus, self._fuel = each.text("bus"), each.text("carrier")
        committed = self._committed = each.flag("committable")
        each.refuse(each.number("sign") == 0, "sign", "is zero; set 'active' to False instead")
        sign = self._sign = np.where(each.number("sign") == 0, 1, each.number("sign"))
        rating = parts.finite_rating(each) / np.where(np.isinf(each.rating), np.abs(sign), 1)
        self._size = rating * np.abs(sign)
        low, high = (sign * side + 0 for side in output_range(each, rating))
        self._low, self._high = np.where(sign > 0, low, high), np.where(sign > 0, high, low)
        self._price = each.series("marginal_cost") / sign
        self._square = each.steady("marginal_cost_quadratic") / sign**2
        self._curves = each.curves("marginal_cost")
        self._costs = {
            name: np.where(committed, each.steady(name, committed), 0)
            for name in ("stand_by_cost", "start_up_cost", "shut_down_cost")
        }
        self._times = [each.number(f"min_{side}_time") * committed for side in ("up", "down")]
        self._ramps = {
            side: np.nan_to_num(each.steady(f"ramp_limit_{side}"), nan=np.inf, posinf=np.inf)
            for side in ("up", "down", "start_up", "shut_down")
        }
        self._budget = each.number("e_sum_max") * sign / each.horizon.energy_weight
        is_budgeted = np.isfinite(self._budget)

        is_ramped = np.minimum(self._ramps["up"], self._ramps["down"]) < np.inf
        is_curved = (self._square != 0) | each.names.isin(list(self._curves))
        is_simple = ~(committed | is_ramped | is_curved | is_budgeted)
        self._is_fixed = (self._low == self._high).all(axis=0) & self._low.any(axis=0)
        follows = each.has_series("p_max_pu") | each.has_series("p_set")
        is_negative = (self._low < 0).any(axis=0)
        self.is_plant = is_simple & follows & ~varies(self._price) & ~is_negative
        self.is_plant &= self._is_fixed | ~self._low.any(axis=0)
        shifts = is_negative & (varies(self._low) | (varies(self._high) & (self._high < 0).any(0)))
        self.is_bid = is_simple & shifts
        # A case needs a unit, and any plant can be one with a cap.
        if (exists := each.rating > 0).any() and (self.is_plant | self.is_bid)[exists].all():
            self.is_plant[np.flatnonzero(self.is_plant & exists)[:1]] = False

        each.refuse_any("maintainable", "the scheduling of maintenance")
        least_mwh = (self._low / sign * ~committed).sum(axis=0) * self._hours
        needed_mwh = each.number("e_sum_min") / each.horizon.energy_weight
        no_commitment = "set 'committable' to False, or "
        for where, attribute, cause in (
            (
                (needed_mwh > least_mwh + 1e-6) | ((needed_mwh > -np.inf) & is_negative),
                "e_sum_min",
                "a least energy is not modelled; remove it, or raise 'p_min_pu'",
            ),
            (
                is_budgeted & is_negative,
                "e_sum_max",
                "is not modelled for a generator that can consume; remove it",
            ),
            (is_budgeted & ~is_negative & (self._budget < 0), "e_sum_max", "is negative"),
            (
                shifts & ~is_simple & ~committed,
                "p_min_pu",
                "a limit below zero may vary only with no ramp limit and a linear cost",
            ),
            (committed & is_negative, "p_min_pu", f"{no_commitment}keep its output above zero"),
            (
                committed & varies(self._low),
                "p_min_pu' or 'p_set",
                f"a committed unit's minimum may not vary; {no_commitment}give it one value",
            ),
            (
                committed & ~np.isnan(each.series("p_set")),
                "p_set",
                f"{no_commitment}remove it",
            ),
            (
                committed & (each.number("p_nom_mod") > 0),
                "p_nom_mod",
                f"modules are not committed one by one; {no_commitment}add a generator for each",
            ),
            (
                (sign < 0) & each.names.isin(list(self._curves)),
                "marginal_cost",
                "may be piecewise only with a positive 'sign'",
            ),
            (self._square < 0, "marginal_cost_quadratic", "is negative, so the cost is not convex"),
            *(
                (ramp < 0, f"ramp_limit_{side}", "is negative")
                for side, ramp in self._ramps.items()
            ),
            *((self._costs[n] < 0, n, "is negative") for n in ("start_up_cost", "shut_down_cost")),
        ):
            each.refuse(where, attribute, cause)

    def add_plant(self, at: int) -> None:
        name, available = self._each.case_names[at], self._high[:, at]
        plant = Renewable(
            name=name,
            bus=self._bus[at],
            capacity_mw=float(max(self._size[at], available.max())),
            must_take=bool(self._is_fixed[at]),
            fuel=self._fuel[at],
            offer_usd_per_mwh=float(self._price[0, at]),
        )
        self._parts.plants.append(plant)
        self._parts.columns["renewable_mw"][name] = available

    def add_bid(self, at: int) -> None:
        bid = Bid(
            name=self._each.case_names[at],
            bus=self._bus[at],
            min_mw=self._low[:, at],
            max_mw=self._high[:, at],
            usd_per_mwh=self._price[:, at],
        )
        self._parts.bids.append(bid)

    def add_unit(self, at: int) -> None:
        name, columns, committed = self._each.case_names[at], self._parts.columns, self._committed
        low, high, size = self._low[:, at], self._high[:, at], self._size[at]
        least, most = float(low.min()), float(max(high.max(), low.min()))
        up, down, start, stop = (float(each[at] * size) for each in self._ramps.values())
        if self._sign[at] < 0:
            up, down = down, up
        if not committed[at]:
            start = stop = np.inf
        is_curved = self._each.names[at] in self._curves
        price = np.zeros(len(low)) if is_curved else self._price[:, at]
        mw, usd = self._cost(at, least, most, price.min())
        weight = self._each.horizon.cost_weight
        unit = Unit(
            name=name,
            bus=self._bus[at],
            **curve(mw.tolist(), usd.tolist()),
            quadratic_usd_per_mw2h=float(self._square[at]) if most > least else 0.0,
            start_costs=((0.0, float(self._costs["start_up_cost"][at] / weight)),),
            stop_cost_usd=float(self._costs["shut_down_cost"][at] / weight),
            ramp_up_mw_per_min=up / self._hours / 60,
            ramp_down_mw_per_min=down / self._hours / 60,
            start_limit_mw=max(start, least),
            stop_limit_mw=least if np.isclose(stop, least) else stop,
            min_up_h=float(self._times[0][at] * self._hours),
            min_down_h=float(self._times[1][at] * self._hours),
            must_run=not committed[at],
            fuel=self._fuel[at],
        )
        can_start = start >= least or np.isclose(start, least)
        self._parts.units.append(unit if can_start else replace(unit, min_down_h=_NEVER_H))
        if (high < most).any():
            columns["unit_cap_mw"][name] = high.clip(min=min(most, 0))
        if varies(low):
            columns["unit_min_mw"][name] = low
        if varies(price):
            columns["offer_adder_usd_per_mwh"][name] = price - price.min()
        if np.isfinite(self._budget[at]):
            columns["energy_limit_mwh"][name] = np.full(len(low), self._budget[at])

    def _cost(self, at: int, least: float, most: float, price: float) -> tuple[Floats, Floats]:
        """Points of MW and dollars an hour, less the square of the output above the least."""
        mw, usd = np.unique([least, most]), 0.0
        if (points := self._curves.get(self._each.names[at])) is not None:
            if self._square[at]:
                raise InputError("has both a piecewise and a quadratic cost; remove one")
            shares, prices = _breakpoints(points)
            corners = shares * self._size[at]
            if least < 0 or most > corners[-1]:
                raise InputError("its piecewise 'marginal_cost' does not cover all its output")
            inside = (corners > least + 1e-9) & (corners < most - 1e-9)
            mw = np.union1d(mw, corners[inside])
            totals = np.append(0, (np.diff(corners) * prices[1:] / self._sign[at]).cumsum())
            usd = np.interp(mw, corners, totals)
        tangent = self._square[at] * least * (2 * mw - least)
        return mw, usd + price * mw + tangent + self._costs["stand_by_cost"][at]

    def note_ramps(self) -> None:
        """PyPSA's two ramp rows each hold at a start and at a stop too, where they set a floor."""
        up, down, start, stop = (np.where(np.isinf(e), 1, e) for e in self._ramps.values())
        floor_mw = np.maximum(start - up, stop - down) * self._size
        self._parts.note(
            self._each,
            self._committed & (floor_mw > self._low[0] + 1e-6),
            "they may start and stop at minimum output, so the cost may be below PyPSA's, which "
            "keeps a start above ramp_limit_shut_down less ramp_limit_down, and a stop above "
            "ramp_limit_start_up less ramp_limit_up",
        )


def _breakpoints(points: pd.DataFrame) -> Floats:
    """Shares of capacity, and the price of the output up to each."""
    table = points.reindex(columns=["p_pu", "marginal_cost"]).apply(pd.to_numeric, errors="coerce")
    values = np.asarray(table.to_numpy(dtype=float).T)
    rises = len(table) > 1 and values[0, 0] == 0 and (np.diff(values[0]) > 0).all()
    if not (rises and np.isfinite(values).all()):
        raise InputError("its piecewise 'marginal_cost' needs numbers, and 'p_pu' rising from 0")
    return values


def _cut_quadratic_costs(parts: Parts) -> None:
    """HiGHS takes a quadratic cost only where there is no integer to choose."""
    curved = [unit for unit in parts.units if unit.quadratic_usd_per_mw2h]
    if not curved or (all(unit.must_run for unit in parts.units) and not parts.battery_terms):
        return
    error = sum(e.quadratic_usd_per_mw2h * np.ptp(e.curve_mw) ** 2 for e in curved)
    error /= (2 * _QUADRATIC_BLOCKS) ** 2
    parts.units = [unit.in_blocks(_QUADRATIC_BLOCKS) for unit in parts.units]
    parts.notes.append(
        f"beside commitment or storage by period, {len(curved):,} quadratic costs are each cut "
        f"into {_QUADRATIC_BLOCKS} blocks, which adds ${error:,.2f} an hour at most"
    )
