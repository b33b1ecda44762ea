"""Price against quantity, as a chain of straight pieces on which neither falls."""

from dataclasses import dataclass

import numpy as np

from optimization.arrays import Bools, Floats

# Marginal costs that agree to this many decimals are one price.
_DECIMALS = 8


@dataclass(frozen=True, eq=False)
class PriceCurve:
    """The corners. Where two have the same MW, the price jumps and may be any between them."""

    mw: Floats
    usd_per_mwh: Floats

    @classmethod
    def of_blocks(
        cls, width_mw: Floats, first_usd_per_mwh: Floats, last_usd_per_mwh: Floats
    ) -> "PriceCurve":
        """The merit order of blocks whose marginal cost rises evenly from first to last."""
        first, last = first_usd_per_mwh.round(_DECIMALS), last_usd_per_mwh.round(_DECIMALS)
        flat = last <= first
        rise = np.where(flat, 1, last - first)
        corners = []
        for price in np.union1d(first, last):
            sloped = ((price - first) / rise).clip(0, 1)
            below, above = (
                width_mw @ np.where(flat, taken, sloped)
                for taken in (first < price, first <= price)
            )
            corners += [(below, price)] + [(above, price)] * int(above > below)
        return cls(*np.reshape(corners, (-1, 2)).T)

    @property
    def jumps(self) -> Bools:
        """Which pieces have no width."""
        return np.diff(self.mw) == 0

    def price(self, mw: float) -> float:
        """The price of the last MW. It is infinite beyond either end."""
        if not self.mw[0] <= mw <= self.mw[-1]:
            return float(np.copysign(np.inf, mw - self.mw[0]))
        ends = slice(max((at := int(np.searchsorted(self.mw, mw))) - 1, 0), at + 1)
        return float(np.interp(mw, self.mw[ends], self.usd_per_mwh[ends]))

    def threshold(self) -> tuple[float, float] | None:
        """The MW and the positive price at which a line from the origin touches the curve.

        From any higher demand, a cut to this one passes the net-benefit test. It is None where no
        such corner lies below the top of the curve.
        """
        usable = np.flatnonzero((self.mw > 0) & (self.usd_per_mwh > 0))
        if not len(usable):
            return None
        at = usable[np.argmin(self.usd_per_mwh[usable] / self.mw[usable])]
        if self.mw[at] == self.mw[-1]:
            return None
        return float(self.mw[at]), float(self.usd_per_mwh[at])
