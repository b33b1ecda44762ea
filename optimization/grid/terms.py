"""What a day-ahead case may state period by period: bids, requirements and batteries' terms."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.errors import InputError
from optimization.reprs import brief


@dataclass(frozen=True, kw_only=True, eq=False)
class Bid:
    """Energy at one price a period, anywhere from `min_mw` to `max_mw`.

    Supply is positive. A price-sensitive load runs from minus its demand to zero.
    """

    name: str
    bus: str
    min_mw: Floats
    max_mw: Floats
    usd_per_mwh: Floats

    def __post_init__(self) -> None:
        if not np.shape(self.min_mw) == np.shape(self.max_mw) == np.shape(self.usd_per_mwh):
            raise InputError(f"bid {self.name}: its three series must be equally long")
        if not np.isfinite([self.min_mw, self.max_mw, self.usd_per_mwh]).all():
            raise InputError(f"bid {self.name}: its series must be finite")
        if len(crossed := np.flatnonzero(np.greater(self.min_mw, self.max_mw))):
            raise InputError(
                f"bid {self.name}: the minimum is above the maximum in period {crossed[0]}"
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class Requirement:
    """Capacity that the named `units` hold, free of charge. With no shortfall price it is hard.

    `spinning` is output that a unit could have reached in the same period. `ramp_up` and
    `ramp_down` are moves that it could make into the next period, so the last period has none.
    """

    name: str
    kind: Literal["spinning", "ramp_up", "ramp_down"]
    need_mw: Floats
    units: tuple[str, ...]
    shortfall_usd_per_mwh: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in ("spinning", "ramp_up", "ramp_down"):
            raise InputError(f"requirement {self.name}: '{self.kind}' is no kind of requirement")
        amounts = np.append(self.need_mw, self.shortfall_usd_per_mwh or 0)
        if not (np.isfinite(amounts) & (amounts >= 0)).all():
            raise InputError(f"requirement {self.name}: MW and price must be finite, and 0 or more")


@brief("charge_mw", "discharge_mw", "capacity_mwh")
@dataclass(frozen=True, kw_only=True, eq=False)
class BatteryTerms:
    """The batteries' limits and costs by period and battery, in place of their own.

    A minimum rate holds unless the rate is zero. A battery charges and discharges at once, each
    up to its limit, except where `one_way`. `kept_share` of its energy outlasts each period.
    """

    charge_mw: Floats
    discharge_mw: Floats
    min_charge_mw: Floats
    min_discharge_mw: Floats
    min_mwh: Floats
    capacity_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    kept_share: Floats
    charge_usd_per_mwh: Floats
    discharge_usd_per_mwh: Floats
    one_way: Bools

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            if np.shape(values) != np.shape(self.one_way) or not np.isfinite(values).all():
                raise InputError(f"the battery terms' {name} must be finite, and shaped as one_way")
            if "usd" not in name and np.less(values, 0).any():
                raise InputError(f"the battery terms' {name} has a negative value")
        for name in ("charge_efficiency", "discharge_efficiency"):
            if not ((getattr(self, name) > 0) & (getattr(self, name) <= 1)).all():
                raise InputError(f"the battery terms' {name} must be above 0 and at most 1")
