"""How customers answer a time-of-use tariff or an incentive, and how far they may be moved."""

from dataclasses import dataclass

import numpy as np

from optimization.arrays import Floats, Ints
from optimization.errors import InputError

BANDS = ("low", "off_peak", "peak")
PEAK = BANDS.index("peak")


@dataclass(frozen=True, kw_only=True, eq=False)
class TariffRule:
    """`band` gives each period's place in `BANDS`. Customers pay `flat_usd_per_mwh` at present.

    `elasticity` is the relative change of one band's demand (rows) for a relative change of one
    band's price (columns). No period's demand may move by more than `most_share`. With an
    `incentive` the tariff stays flat, and the operator pays for each MWh saved at the peak.
    """

    band: Ints
    flat_usd_per_mwh: float
    elasticity: Floats
    most_share: float = 0.0
    incentive: bool = False

    def __post_init__(self) -> None:
        if not np.isin(self.band, range(len(BANDS))).all():
            raise InputError("each period's band must be 0 (low), 1 (off-peak) or 2 (peak)")
        if not 0 < self.flat_usd_per_mwh < np.inf:
            raise InputError(f"the flat tariff must be positive, not {self.flat_usd_per_mwh:g}")
        if not 0 <= self.most_share <= 0.5:
            raise InputError(f"the response is a share from 0 to 0.5, not {self.most_share:g}")
        if np.shape(self.elasticity) != (3, 3) or not np.isfinite(self.elasticity).all():
            raise InputError("the elasticities must be three rows of three finite numbers")
        if (np.where(np.eye(3), -1, 1) * self.elasticity < 0).any():
            raise InputError(
                "a self elasticity cannot be positive, nor a cross elasticity negative"
            )
