"""Brings to rest the loads that hop across a jump in their model.

Some load models draw another power just outside their voltage range than just inside. Where
each side's draw takes the voltage to the other side, the power flow has no solution in either. The
load then rests at the edge, and draws something in between.
"""

import numpy as np

from optimization.arrays import Floats
from optimization.distribution.devices import Devices

# An iteration that has gone on for a multiple of this is searched for hops.
_EVERY = 10
# A voltage hops if two iterations bring it back to within this share of one's move.
_RETURN = 0.2


class Edges:
    """Follows one solve of a block of scenarios."""

    def __init__(self, legs: Devices) -> None:
        self._legs, self._count = legs, 0
        self._earlier: list[Floats] = []
        self._pinned: Floats | None = None

    def admittance_factor(self, voltage_pu: Floats) -> Floats:
        """As the legs' own, but for those that have come to rest at an edge."""
        factor, self._count = self._legs.admittance_factor(voltage_pu), self._count + 1
        if self._count % _EVERY == 0 and self._legs.changes_at_edge:
            self._pin(voltage_pu, factor)
        self._earlier = [*self._earlier[-1:], voltage_pu]
        if self._pinned is None:
            return factor
        return np.where(np.isnan(self._pinned), factor, self._pinned)

    def _pin(self, now: Floats, factor: Floats) -> None:
        """Each side's factor leads to the other's voltage, so one between leads to the edge."""
        legs, (before, last) = self._legs, self._earlier
        edge = np.where(np.maximum(now, last) > legs.max_pu, legs.max_pu, legs.min_pu)
        hops = ((now - edge) * (last - edge) < 0) & (abs(now - before) < _RETURN * abs(now - last))
        hops &= legs.exponent != legs.edge_exponent
        if hops.any():
            other = legs.admittance_factor(last)
            between = other + (factor - other) * (edge - now) / (last - now)
            known = np.full(now.shape, np.nan) if self._pinned is None else self._pinned
            self._pinned = np.where(hops & np.isnan(known), between, known)
