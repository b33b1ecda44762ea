"""The four kinds of demand bid of Y. Liu's dissertation, chapter 4.

Consumption is positive. A series has one value a period, or is one number for all of them. Each
kind tells the `usual_mw` that it would take as fixed demand, and its `min_mw` and `max_mw`.
"""

from dataclasses import dataclass, fields, replace
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from optimization.arrays import Floats, Ints
from optimization.errors import InputError

Series: TypeAlias = Floats | float


@dataclass(frozen=True, kw_only=True, eq=False)
class _DemandBid:
    """It offers up to `ramp_mw` of flexible ramp each way, where a market buys that."""

    kind: ClassVar[str]
    name: str
    bus: str
    ramp_mw: Series = 0.0
    ramp_usd_per_mwh: Series = 0.0

    def __post_init__(self) -> None:
        for name, values in self._numbers().items():
            if np.ndim(values):
                object.__setattr__(self, name, values := np.array(values))
            self._require(np.isfinite(values), f"{name} must be finite")
            if name not in ("usd_per_mwh", "up_usd_per_mwh", "down_usd_per_mwh", "window"):
                self._require(np.greater_equal(values, 0), f"{name} must be zero or more")
        self._require(len(self.lengths) < 2, "its series must be equally long")

    @property
    def lengths(self) -> set[int]:
        """How many periods its series have."""
        return {len(values) for values in self._numbers().values() if np.ndim(values)}

    def _numbers(self) -> dict[str, Floats]:
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        return {k: v for k, v in given.items() if k not in ("name", "bus") and v is not None}

    def _require(self, holds: ArrayLike, cause: str) -> None:
        if len(broken := np.argwhere(np.logical_not(holds))):
            where = f", in period {broken[0, 0]}" if broken.size else ""
            raise InputError(f"{self.kind} bid {self.name}: {cause}{where}")

    def _require_flat(self, *blocks: str) -> None:
        for name, values in self._numbers().items():
            self._require(np.ndim(values) < 2 or name in blocks, f"{name} must be one series")


@dataclass(frozen=True, kw_only=True, eq=False)
class ElasticBid(_DemandBid):
    """Blocks of demand, by period and block, each with the most that it will pay."""

    kind = "elastic"
    mw: Floats
    usd_per_mwh: Floats

    def __post_init__(self) -> None:
        alike = np.ndim(self.mw) == 2 and np.shape(self.mw) == np.shape(self.usd_per_mwh)
        self._require(alike, "mw and usd_per_mwh must both be by period and block")
        super().__post_init__()
        self._require_flat("mw", "usd_per_mwh")

    @property
    def usual_mw(self) -> Floats:
        """All of its blocks."""
        return self.mw.sum(axis=1)

    min_mw: ClassVar[float] = 0.0
    max_mw = usual_mw


@dataclass(frozen=True, kw_only=True, eq=False)
class _Ranged(_DemandBid):
    usual_mw: Series
    min_mw: Series = 0.0
    max_mw: Series

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_flat()
        within = np.less_equal(self.min_mw, self.usual_mw) & (self.usual_mw <= self.max_mw)
        self._require(within, "usual_mw must lie from min_mw to max_mw")


@dataclass(frozen=True, kw_only=True, eq=False)
class AdjustableBid(_Ranged):
    """Demand that departs from its usual MW at a cost: a price a MWh, and a quadratic term.

    With `blocks`, each quadratic cost is replaced by that many tangents, which lie below it.
    """

    kind = "adjustable"
    up_usd_per_mwh: Series = 0.0
    down_usd_per_mwh: Series = 0.0
    up_usd_per_mw2h: Series = 0.0
    down_usd_per_mw2h: Series = 0.0
    blocks: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        convex = np.add(self.up_usd_per_mwh, self.down_usd_per_mwh) >= 0
        self._require(convex, "up_usd_per_mwh and down_usd_per_mwh must sum to zero or more")
        self._require(self.blocks != 1, "blocks must be 0, or 2 or more")

    @property
    def is_quadratic(self) -> bool:
        """Whether a model of it has squares, which none with a free integer may."""
        return not self.blocks and bool(np.any(self.up_usd_per_mw2h + self.down_usd_per_mw2h))

    def in_blocks(self, count: int) -> "AdjustableBid":
        """The bid with no squares."""
        return replace(self, blocks=count) if self.is_quadratic else self

    @property
    def tangent_shares(self) -> Floats:
        """Where the tangents touch, as shares of the room each way. Most are near the usual MW."""
        return np.linspace(0, 1, self.blocks) ** 2


@dataclass(frozen=True, kw_only=True, eq=False)
class ShiftableBid(_Ranged):
    """Demand that needs its usual energy in each window, whenever it comes.

    Periods with the same number in `window` are one window.
    """

    kind = "shiftable"
    window: Ints | int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class StorageBid(_DemandBid):
    """Storage that ends with the energy that it began with: `initial_mwh`, or the market's choice.

    It keeps the share `efficiency` of what it buys, and may split a period between both ways.
    """

    kind = "storage"
    charge_mw: float
    discharge_mw: float
    capacity_mwh: float
    efficiency: float = 1.0
    initial_mwh: float | None = None

    usual_mw: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_flat()
        for name in ("charge_mw", "discharge_mw", "capacity_mwh", "efficiency"):
            value = getattr(self, name)
            self._require(np.ndim(value) == 0 and value > 0, f"{name} must be one positive number")
        self._require(self.efficiency <= 1, "efficiency must be at most 1")
        initial = 0 if self.initial_mwh is None else self.initial_mwh
        fits = np.ndim(initial) == 0 and initial <= self.capacity_mwh
        self._require(fits, "initial_mwh does not fit in it")

    @property
    def min_mw(self) -> float:
        """Minus its rate of discharge."""
        return -self.discharge_mw

    @property
    def max_mw(self) -> float:
        """Its rate of charge."""
        return self.charge_mw


DemandBid: TypeAlias = ElasticBid | AdjustableBid | ShiftableBid | StorageBid
KINDS = ("elastic", "adjustable", "shiftable", "storage")
