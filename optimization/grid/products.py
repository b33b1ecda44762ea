"""What a market is asked to buy besides energy: reserve and flexible ramp."""

from dataclasses import dataclass, field

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError


def _check_not_negative(owner: object) -> None:
    for name, value in vars(owner).items():
        if value is not None and not 0 <= value < np.inf:
            raise InputError(f"{name} must be finite, and zero or more")


@dataclass(frozen=True, kw_only=True)
class ReserveRule:
    """Reserve of at least `load_share` of demand. With no shortfall price, the rule is hard."""

    load_share: float = 0.03
    cover_largest_unit: bool = False
    response_minutes: float = 10.0
    shortfall_usd_per_mwh: float | None = 1000.0

    def __post_init__(self) -> None:
        _check_not_negative(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenarios:
    """Paths of demand, by scenario, period and bus, and of availability, by plant."""

    demand_mw: Floats
    renewable_mw: Floats

    def __len__(self) -> int:
        return len(self.demand_mw)

    @property
    def net_load_mw(self) -> Floats:
        """System demand less available renewable output, by scenario and period."""
        return self.demand_mw.sum(axis=2) - self.renewable_mw.sum(axis=2)


@dataclass(frozen=True, kw_only=True)
class RampPenalties:
    """Prices of the soft limits on ramp awards. The last two are averaged over the scenarios."""

    shortfall_usd_per_mwh: float = 1000.0
    floor_usd_per_mwh: float = 50.0
    deployment_usd_per_mwh: float = 1000.0
    spill_usd_per_mwh: float = 25.0

    def __post_init__(self) -> None:
        _check_not_negative(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class RampPolicy:
    """How flexible ramp is bought. Row t is for the move from period t to period t + 1.

    Requirements alone make the proxy policy. `deployments` adds the deployment limits, and
    `response_factors`, by scenario, period and unit, add the learned floors.
    """

    up_mw: Floats
    down_mw: Floats
    deployments: Scenarios | None = None
    response_factors: Floats | None = None
    penalties: RampPenalties = field(default_factory=RampPenalties)

    def __post_init__(self) -> None:
        for name in ("up_mw", "down_mw"):
            if not (np.isfinite(getattr(self, name)) & (getattr(self, name) >= 0)).all():
                raise InputError(f"{name} must be finite, and zero or more")
        if self.response_factors is not None:
            if self.deployments is None:
                raise InputError("response_factors need the deployments that they respond to")
            if not np.isfinite(self.response_factors).all():
                raise InputError("response_factors has a value that is not finite")
