"""What a case is made of: lines, links, units, renewable plants, batteries and contingencies."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from optimization.errors import InputError

AGGREGATED = "aggregated DER"
"""The `fuel` of an aggregator that the market commits. It is no part of the system's identity."""


def _require(condition: object, component: str, cause: str) -> None:
    if not condition:
        raise InputError(f"{component}: {cause}")


@dataclass(frozen=True, kw_only=True)
class _Branch:
    """Flow is positive from `from_bus`. It keeps within the limit, the minimum and the maximum."""

    name: str
    from_bus: str
    to_bus: str
    limit_mw: float = inf
    min_flow_mw: float = -inf
    max_flow_mw: float = inf

    @property
    def range_mw(self) -> tuple[float, float]:
        """The lowest and the highest flow."""
        return max(-self.limit_mw, self.min_flow_mw), min(self.limit_mw, self.max_flow_mw)

    def _check_ends_and_range(self, me: str) -> None:
        _require(self.from_bus != self.to_bus, me, "both ends are at the same bus")
        fits = self.min_flow_mw <= self.max_flow_mw and self.range_mw[0] <= self.range_mw[1]
        _require(fits, me, "no flow lies within all of its limits")


@dataclass(frozen=True, kw_only=True)
class Line(_Branch):
    """A line or transformer.

    `shift_mw` is the flow that a phase shift drives when both ends are at the same angle. The
    emergency limit holds just after a contingency, and the long one while it is being corrected.
    With an overload price, the limits may be exceeded. An outage lasts `repair_h` on average.
    """

    reactance_pu: float
    shift_mw: float = 0.0
    emergency_limit_mw: float = inf
    long_emergency_limit_mw: float = inf
    overload_usd_per_mwh: float | None = None
    outages_per_year: float | None = None
    repair_h: float | None = None

    def __post_init__(self) -> None:
        me = f"line {self.name}"
        _require(0 <= (self.repair_h or 0) < inf, me, "repair_h is negative")
        _require(0 < abs(self.reactance_pu) < inf, me, "reactance_pu must be finite and not zero")
        for field in ("limit_mw", "emergency_limit_mw", "long_emergency_limit_mw"):
            _require(getattr(self, field) > 0, me, f"{field} must be positive")
        _require(0 <= (self.outages_per_year or 0) < inf, me, "outages_per_year is negative")
        _require(abs(self.shift_mw) < inf, me, "shift_mw must be finite")
        _require(0 <= (self.overload_usd_per_mwh or 0) < inf, me, "the overload price is negative")
        self._check_ends_and_range(me)


@dataclass(frozen=True, kw_only=True)
class Contingency:
    """The loss of some lines at once, which the rest must survive with no redispatch."""

    name: str
    lines: tuple[str, ...]

    def __post_init__(self) -> None:
        once = 0 < len(self.lines) == len(set(self.lines))
        _require(once, f"contingency {self.name}", "it needs one or more lines, each once")


@dataclass(frozen=True, kw_only=True)
class Unit:
    """A dispatchable resource: a thermal generator or a DER aggregator.

    The cost curve is convex and piecewise linear. Its first point is minimum output and its
    last is capacity. `start_costs` pairs hours off with the cost of a start after at least that
    long, hottest first. The start and stop limits cap output in the first and last period on;
    `reserve_stop_limit_mw` caps output plus the reserve for a spinning requirement in the last.
    With either stop limit below minimum output, a running unit may not stop, though an outage or a
    derate to below its minimum still trips it.

    A curve of one block may have a quadratic term, which adds `quadratic_usd_per_mw2h` times the
    square of the output above the minimum. Only a unit that must run can go below zero.

    Only `simulate` uses the last six fields. An outage lasts `repair_h` on average. A unit comes
    on no sooner than `notification_h` plus `start_up_h` after it is told to, and gives at most
    `daily_energy_mwh` in a day. `co2_curve` pairs output in MW with kg of CO2 an hour.
    """

    name: str
    bus: str
    curve_mw: tuple[float, ...]
    curve_usd_per_h: tuple[float, ...]
    quadratic_usd_per_mw2h: float = 0.0
    start_costs: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
    stop_cost_usd: float = 0.0
    ramp_up_mw_per_min: float = inf
    ramp_down_mw_per_min: float = inf
    start_limit_mw: float = inf
    stop_limit_mw: float = inf
    reserve_stop_limit_mw: float = inf
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    fast_start: bool = False
    must_run: bool = False
    reserve_usd_per_mwh: float = 0.0
    ramp_usd_per_mwh: float = 0.0
    outages_per_year: float | None = None
    repair_h: float | None = None
    notification_h: float = 0.0
    start_up_h: float = 0.0
    daily_energy_mwh: float = inf
    fuel: str = ""
    co2_curve: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        me = f"unit {self.name}"
        for field in ("outages_per_year", "repair_h", "notification_h", "start_up_h"):
            _require(0 <= (getattr(self, field) or 0) < inf, me, f"{field} is negative")
        pairs = all(len(point) == 2 for point in self.co2_curve)
        _require(pairs, me, "co2_curve is pairs of MW and kg an hour")
        mw, usd = np.array(self.curve_mw, float), np.array(self.curve_usd_per_h, float)
        _require(0 < len(mw) == len(usd), me, "the cost curve needs one cost for each MW point")
        _require(np.isfinite([mw, usd]).all(), me, "the cost curve must be finite")
        rises = (mw[0] >= 0 or self.must_run) and (np.diff(mw) > 0).all()
        _require(rises, me, "curve_mw must rise from 0 or more")
        _require(0 <= self.quadratic_usd_per_mw2h < inf, me, "the cost is not convex")
        one_block = len(mw) == 2 or not self.quadratic_usd_per_mw2h
        _require(one_block, me, "a quadratic cost needs a curve of two points")
        _require((np.diff(self.slopes_usd_per_mwh) > -1e-6).all(), me, "the cost is not convex")
        _require(len(self.start_costs) > 0, me, "start_costs needs at least one entry")
        hours, costs = np.array(self.start_costs, float).T
        _require(np.isfinite([*costs, self.stop_cost_usd]).all(), me, "its costs must be finite")
        _require((np.diff(hours) > 0).all(), me, "start_costs must be in order of hours off")
        _require((np.diff(costs, prepend=0) >= 0).all(), me, "a colder start cannot cost less")
        _require(self.start_limit_mw >= mw[0], me, "start_limit_mw is below minimum output")
        for field in ("stop_limit_mw", "reserve_stop_limit_mw"):
            _require(getattr(self, field) >= min(mw[0], 0), me, f"{field} must be zero or more")
        for field in (
            "ramp_up_mw_per_min",
            "ramp_down_mw_per_min",
            "min_up_h",
            "min_down_h",
            "stop_cost_usd",
            "reserve_usd_per_mwh",
            "ramp_usd_per_mwh",
            "daily_energy_mwh",
        ):
            _require(getattr(self, field) >= 0, me, f"{field} must be zero or more")

    def in_blocks(self, count: int) -> "Unit":
        """The unit with a quadratic cost cut into equal blocks, exact at their ends."""
        if not self.quadratic_usd_per_mw2h:
            return self
        mw = np.linspace(self.curve_mw[0], self.curve_mw[-1], count + 1)
        usd = np.interp(mw, self.curve_mw, self.curve_usd_per_h)
        usd += self.quadratic_usd_per_mw2h * (mw - mw[0]) ** 2
        points, costs = tuple(mw.tolist()), tuple(usd.tolist())
        return replace(self, curve_mw=points, curve_usd_per_h=costs, quadratic_usd_per_mw2h=0.0)

    def scaled(self, *, energy: float = 1.0, commitment: float = 1.0) -> "Unit":
        """The unit with its energy costs, and its start, stop and no-load costs, multiplied."""
        usd = np.array(self.curve_usd_per_h)
        no_load = usd[0] - self.curve_mw[0] * self.first_block_usd_per_mwh
        return replace(
            self,
            curve_usd_per_h=tuple((commitment * no_load + energy * (usd - no_load)).tolist()),
            quadratic_usd_per_mw2h=energy * self.quadratic_usd_per_mw2h,
            start_costs=tuple((hours, commitment * cost) for hours, cost in self.start_costs),
            stop_cost_usd=commitment * self.stop_cost_usd,
        )

    def repriced(self, factor: float, adder_usd_per_mwh: float) -> "Unit":
        """The unit with its running cost multiplied by `factor`, and then dearer by the adder."""
        usd = factor * np.array(self.curve_usd_per_h) + adder_usd_per_mwh * np.array(self.curve_mw)
        square = factor * self.quadratic_usd_per_mw2h
        return replace(self, curve_usd_per_h=tuple(usd.tolist()), quadratic_usd_per_mw2h=square)

    @property
    def may_stop(self) -> bool:
        """Whether both stop limits reach its minimum output."""
        return bool(min(self.stop_limit_mw, self.reserve_stop_limit_mw) >= self.curve_mw[0])

    @property
    def slopes_usd_per_mwh(self) -> tuple[float, ...]:
        """The marginal cost of each block above minimum output."""
        return tuple(np.diff(self.curve_usd_per_h) / np.diff(self.curve_mw))

    @property
    def first_block_usd_per_mwh(self) -> float:
        """The marginal cost just above minimum output, and zero if there is none or it is less."""
        return float(max([0.0, *self.slopes_usd_per_mwh[:1]]))


@dataclass(frozen=True, kw_only=True)
class Renewable:
    """A plant whose available output follows a series. One that is `must_take` is never curtailed.

    An `uncertain` plant's series is a forecast, to which scenarios add an error. All its output
    costs `offer_usd_per_mwh`, which may be negative; it is curtailed where the price is lower.
    """

    name: str
    bus: str
    capacity_mw: float
    must_take: bool = False
    uncertain: bool = True
    fuel: str = ""
    offer_usd_per_mwh: float = 0.0

    def __post_init__(self) -> None:
        me = f"plant {self.name}"
        _require(self.capacity_mw >= 0, me, "capacity_mw must be zero or more")
        _require(abs(self.offer_usd_per_mwh) < inf, me, "offer_usd_per_mwh must be finite")


@dataclass(frozen=True, kw_only=True)
class Link(_Branch):
    """An HVDC link, whose flow the market sets.

    The flow is measured at `from_bus`. Of it, `loss_mw` and a `loss_share` do not reach `to_bus`.
    The rule is linear, as in MATPOWER, so the share is a gain on a flow below zero; a link that
    loses either way is two links, each with a `min_flow_mw` of 0. One that is out of service loses
    nothing.
    """

    loss_mw: float = 0.0
    loss_share: float = 0.0

    def __post_init__(self) -> None:
        me = f"link {self.name}"
        _require(0 <= self.limit_mw < inf, me, "limit_mw must be finite, and zero or more")
        _require(0 <= self.loss_mw < inf, me, "loss_mw must be finite, and zero or more")
        _require(0 <= self.loss_share < 1, me, "loss_share must be from 0 to below 1")
        self._check_ends_and_range(me)


@dataclass(frozen=True, kw_only=True)
class Battery:
    """Storage that can reach any output at once. Power is measured at the grid."""

    name: str
    bus: str
    charge_mw: float
    discharge_mw: float
    capacity_mwh: float
    initial_mwh: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    discharge_usd_per_mwh: float = 0.0
    ramp_usd_per_mwh: float = 0.0

    def __post_init__(self) -> None:
        me = f"battery {self.name}"
        for field in ("charge_mw", "discharge_mw", "capacity_mwh"):
            _require(0 < getattr(self, field) < inf, me, f"{field} must be positive and finite")
        for field in ("charge_efficiency", "discharge_efficiency"):
            _require(0 < getattr(self, field) <= 1, me, f"{field} must be above 0 and at most 1")
        for field in ("discharge_usd_per_mwh", "ramp_usd_per_mwh"):
            _require(0 <= getattr(self, field) < inf, me, f"{field} must be zero or more")
        _require(0 <= self.initial_mwh <= self.capacity_mwh, me, "initial_mwh does not fit in it")
