"""How a schedule's units can answer each outage within their reserves, and what that proves.

For any prices on a state's balance and flows, the units' best answers bound the state's cost from
below. That bound is linear in the schedule, and so is a Benders cut. With no costs, it is one for
feasibility.
"""

from dataclasses import dataclass

import numpy as np

from optimization.arrays import Floats, Ints
from optimization.grid.case import Case
from optimization.grid.system import System
from optimization.security.outages import INTACT, AfterOutage, redistributed
from optimization.security.relief import SECURE_MW, UP_AND_DOWN, Relief, States, in_batches

RESPONSE_MINUTES = 10.0

_RUNNING, _AT_LIMIT_MW = 1e-7, 1e-7
_EFFORT = 1e-4


@dataclass(frozen=True, kw_only=True, eq=False)
class Hour:
    """One period of a schedule, whose `on` may be fractional."""

    on: Floats
    power_mw: Floats
    reserve_mw: Floats
    injection_mw: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Bounds:
    """By outage: `constant` plus these weights on an `Hour`, less `price` on its other injections.

    The other injections are all but the units' output. So `price` is that state's LMP.
    """

    on: Floats
    power: Floats
    reserve: Floats
    price: Floats
    constant: Floats


def usable_reserve_mw(case: Case, on: Floats, power_mw: Floats, award_mw: Floats) -> Floats:
    """Reserve that costs nothing is held in full, which can only help; the rest, as awarded."""
    fleet = case.system.fleet
    room = np.minimum(fleet.max_mw * on, case.cap_mw) - power_mw
    most = np.minimum(fleet.ramp_up_mw(RESPONSE_MINUTES / 60) * on, room)
    return np.where(fleet.reserve_usd_per_mwh > 0, award_mw, most).clip(min=0)


class Responses:
    """The outages of every unit, and then of these `lines`.

    The normal limits hold after a unit's outage, and the emergency limits after a line's. Only
    units move. A unit's variable cost prices its minimum output as its first block.
    """

    def __init__(self, system: System, lines: Ints) -> None:
        self.system, units = system, len(system.units)
        self.grid = AfterOutage(system, system.unit_bus)
        self.line = np.concatenate([np.full(units, INTACT), lines])
        self.lodf = self.grid.lodf(self.line)
        self.left = np.arange(len(self.line))[:, None] != np.arange(units)
        self.emergency_mw = np.array([line.emergency_limit_mw for line in system.lines])
        self._limit_mw = np.where(
            self.line[:, None] == INTACT, system.line_limit_mw, self.emergency_mw
        )
        self._fall_mw = system.fleet.ramp_down_mw(RESPONSE_MINUTES / 60)
        self._loop_mw = self._flows_after(system.loop_flow_mw)

    def window_mw(self, hour: Hour) -> tuple[Floats, Floats]:
        """The lowest and the highest output of each unit after each outage."""
        fall = np.minimum(hour.reserve_mw, self._fall_mw * hour.on)
        lowest = np.maximum(hour.power_mw - fall, self.system.fleet.min_mw * hour.on)
        highest = hour.power_mw + hour.reserve_mw
        return np.minimum(lowest, hour.power_mw) * self.left, highest * self.left

    def pro_rata_mw(self, hour: Hour) -> Floats:
        """Outputs once each lost unit is made up for in proportion to the others' reserves."""
        kept, reserve = hour.power_mw * self.left, hour.reserve_mw * self.left
        lost, held = hour.power_mw.sum() - kept.sum(axis=1), reserve.sum(axis=1)
        return kept + reserve * (lost / held.clip(min=SECURE_MW)).clip(0, 1)[:, None]

    def overloads_mw(self, hour: Hour, after_mw: Floats, limit_mw: Floats | None = None) -> Floats:
        """The largest overload after each outage, with the units at these outputs."""
        flow = self._flows_after(self._intact_mw(hour, after_mw))
        limit_mw = self._limit_mw if limit_mw is None else limit_mw
        return (np.abs(flow) - limit_mw).max(axis=1, initial=0)

    def states(self, hour: Hour, outages: Ints, start_mw: Floats, need_mw: Floats) -> States:
        """These outages, with the units at these outputs and so much still to be made up."""
        return States(
            line=self.line[outages],
            lodf=self.lodf[outages],
            flow_mw=self._intact_mw(hour, start_mw),
            limit_mw=self._limit_mw[outages],
            need_mw=need_mw,
            group=np.arange(len(outages)),
        )

    def secure(self, hour: Hour) -> tuple[Floats, Floats, Bounds]:
        """By outage: outputs, the least overload, and a bound that is 0 or less when secure.

        The reserves must be enough to replace each unit.
        """
        after, (lowest, highest) = self.pro_rata_mw(hour), self.window_mw(hour)
        overload = self.overloads_mw(hour, after)
        price, constant = np.zeros((len(after), len(hour.injection_mw))), np.zeros(len(after))
        for states in in_batches(self._distinct(hour, overload > SECURE_MW)):
            start = after[states]
            room = np.stack([highest[states] - start, start - lowest[states]], axis=2).clip(min=0)
            described = self.states(hour, states, start, np.zeros(len(states)))
            relief, state = (
                Relief.within(self.grid, described, room, UP_AND_DOWN),
                room.nonzero()[0],
            )
            overload[states] = relief.least_overload(np.full(len(state), _EFFORT), state)
            after[states] += relief.move_mw
            price[states], constant[states] = self._dual(relief, states)
        after, overload, price, constant = self._copied(hour, after, overload, price, constant)
        at_unit = price[:, self.system.unit_bus] * self.left
        # A unit that should fall is held by its reserve or its ramp, or else by its minimum.
        by_minimum = (at_unit < 0) & (lowest <= self.system.fleet.min_mw * hour.on + _AT_LIMIT_MW)
        pull = -at_unit * ~by_minimum
        on = -at_unit * by_minimum * self.system.fleet.min_mw
        return after, overload, self._bounds(hour, on, pull, price, constant)

    def cheapest(self, hour: Hour, allowed_mw: Floats | None) -> tuple[Floats, Bounds]:
        """By outage: the outputs of least variable cost, and a bound on that cost.

        Flows may be over their limits by `allowed_mw`; with None, they are not looked at.
        """
        fleet, (lowest, highest) = self.system.fleet, self.window_mw(hour)
        starts, widths = fleet.block_start_mw * hour.on[:, None], fleet.block_mw * hour.on[:, None]
        ends = ((side[..., None] - starts).clip(0, widths) for side in (highest, lowest))
        room = np.subtract(*ends)
        need = (hour.power_mw.sum() - lowest.sum(axis=1)).clip(0, room.sum(axis=(1, 2)))
        taken, marginal = _merit_order(room, fleet.block_usd_per_mwh, need)
        after = lowest + taken
        price, constant = np.outer(marginal, np.ones(len(hour.injection_mw))), np.zeros(len(after))
        if allowed_mw is not None:
            congested = self.overloads_mw(hour, after) > allowed_mw + SECURE_MW
            for states in in_batches(self._distinct(hour, congested)):
                described = self.states(hour, states, lowest[states], need[states])
                relief = Relief.within(self.grid, described, room[states], np.ones(room.shape[2]))
                cost = fleet.block_usd_per_mwh[room[states].nonzero()[1:]]
                relief.least_cost(cost, allowed_mw[states] + SECURE_MW / 5)
                after[states] = lowest[states] + relief.move_mw
                price[states], constant[states] = self._dual(relief, states)
            after, price, constant = self._copied(hour, after, price, constant)
        return after, self._cost_bounds(hour, after, price, constant)

    def _cost_bounds(self, hour: Hour, after_mw: Floats, price: Floats, constant: Floats) -> Bounds:
        """A unit that its reserve holds back has a marginal cost other than its price.

        The difference is what its reserve is worth. A unit that is off is priced at minimum output.
        """
        fleet, at_unit = self.system.fleet, price[:, self.system.unit_bus]
        slopes, real = fleet.block_usd_per_mwh, fleet.block_mw > 0
        beyond = after_mw[..., None] - fleet.block_start_mw * hour.on[:, None]
        begun = real & (beyond > _AT_LIMIT_MW)
        unfilled = real & (beyond < fleet.block_mw * hour.on[:, None] - _AT_LIMIT_MW)
        unfilled[:, hour.on < _RUNNING] = real[hour.on < _RUNNING]
        below = np.where(begun, slopes, -np.inf).max(axis=2)
        above = np.where(unfilled, slopes, np.inf).min(axis=2)
        marginal = np.minimum(np.maximum(at_unit, below), above)
        gains = ((marginal[..., None] - slopes).clip(min=0) * fleet.block_mw).sum(axis=2)
        on = (fleet.least_variable_usd_per_h - marginal * fleet.min_mw - gains) * self.left
        pull = (marginal - at_unit) * self.left
        return self._bounds(hour, on, pull, price, constant)

    def _bounds(
        self, hour: Hour, on: Floats, pull: Floats, price: Floats, constant: Floats
    ) -> Bounds:
        """`pull` prices each unit's move: positive where it would fall further, were it free to."""
        by_ramp = (pull > 0) & (self._fall_mw * hour.on < hour.reserve_mw)
        on, reserve = on - by_ramp * pull * self._fall_mw, -np.abs(pull) * ~by_ramp
        return Bounds(on=on, power=pull, reserve=reserve, price=price, constant=constant)

    def _intact_mw(self, hour: Hour, power_mw: Floats) -> Floats:
        return self.system.flow_mw(hour.injection_mw) + (power_mw - hour.power_mw) @ self.grid.shift

    def _flows_after(self, flow_mw: Floats) -> Floats:
        return redistributed(np.broadcast_to(flow_mw, self.lodf.shape), self.line, self.lodf)

    def _dual(self, relief: Relief, states: Ints) -> tuple[Floats, Floats]:
        """The states' LMPs, and the part of their bounds that no schedule changes."""
        balance, by_line, _ = relief.prices()
        limit = np.where(by_line == 0, 0, self._limit_mw[states])
        constant = (by_line * self._loop_mw[states] - np.abs(by_line) * limit).sum(axis=1)
        return balance[:, None] - relief.by_bus(by_line), constant

    def _distinct(self, hour: Hour, chosen: np.ndarray) -> Ints:
        """The outages of units that are off all come to the same, so the first stands for all."""
        chosen[np.flatnonzero(hour.on < _RUNNING)[1:]] = False
        return np.flatnonzero(chosen)

    def _copied(self, hour: Hour, *by_outage: Floats) -> tuple[Floats, ...]:
        off = np.flatnonzero(hour.on < _RUNNING)
        for values in by_outage:
            values[off] = values[off[:1]]
        return by_outage


def _merit_order(room_mw: Floats, usd_per_mwh: Floats, need_mw: Floats) -> tuple[Floats, Floats]:
    """Fill the blocks, by state, unit and block, cheapest first: each unit's MW, and the price."""
    order = np.argsort(usd_per_mwh, axis=None, kind="stable")
    room = room_mw.reshape(len(room_mw), -1)[:, order]
    before = room.cumsum(axis=1) - room
    taken = np.empty(room.shape)
    taken[:, order] = (need_mw[:, None] - before).clip(0, room)
    reached = (room > _AT_LIMIT_MW) & (before <= need_mw[:, None] + _AT_LIMIT_MW)
    prices = usd_per_mwh.ravel()[order]
    marginal = np.where(reached, prices, prices[0]).max(axis=1)
    return taken.reshape(room_mw.shape).sum(axis=2), marginal
