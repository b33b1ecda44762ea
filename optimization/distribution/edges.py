"""Brings to rest the loads that hop across a jump in their model.

Some load models draw another power just outside their voltage range than just inside. Where
each side's draw takes the voltage to the other side, the power flow has no solution in either. The
load then rests at the edge, and draws something in between.
"""

import numpy as np

from optimization.arrays import Floats
from optimization.distribution.devices import Devices

# After so many iterations, a leg hops once it has crossed its edge so many times.
_SETTLING, _CROSSINGS = 8, 3
# Each move of a hopping leg is this share of the last. A half would be bisection, which cannot
# take back a move that the other legs have made wrong.
_SHRINK = 0.75


class Edges:
    """Follows one solve of a block of scenarios."""

    def __init__(self, legs: Devices) -> None:
        self._legs, self._count = legs, 0

    def admittance_factor(self, voltage_pu: Floats) -> Floats:
        """As the legs' own, but for those that hop: theirs lies between the two sides'."""
        legs, jumpy = self._legs, self._legs.jumpy
        factor, self._count = legs.admittance_factor(voltage_pu), self._count + 1
        if self._count < _SETTLING or not jumpy.size:
            return factor
        own = voltage_pu[..., jumpy]
        held = own.clip(legs.min_pu[jumpy], legs.max_pu[jumpy])
        outside = held != own
        if self._count == _SETTLING:
            self._outside, self._crossings = outside, np.zeros(own.shape, dtype=int)
            self._share, self._move = np.full(own.shape, 0.5), np.full(own.shape, 0.25)
        self._crossings += outside != self._outside
        self._outside, hops = outside, self._crossings >= _CROSSINGS
        if hops.any():
            moved = self._share + np.where(outside, self._move, -self._move)
            self._share = np.where(hops, moved.clip(0, 1), self._share)
            self._move[hops] *= _SHRINK
            jump = held ** (legs.edge_exponent[jumpy] - 2) - held ** (legs.exponent[jumpy] - 2)
            factor[..., jumpy] += np.where(hops, (self._share - outside) * jump, 0.0)
        return factor
