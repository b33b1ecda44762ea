"""Units' output and cost in terms of their blocks, as both kinds of model state them."""

import numpy as np
from scipy import sparse

from optimization.ac.case import AcCase


class Blocks:
    """Output is `min_pu + of_unit @ x`, with each block's `x` from 0 to `width_pu`.

    The cost is `fixed + linear @ x + square @ x**2`, in units of `usd_per_h`, which keeps
    marginal costs near 1 for the solvers.
    """

    def __init__(self, case: AcCase) -> None:
        fleet, base = case.fleet, case.base_mva
        unit, block = np.nonzero(fleet.block_mw)
        shape = len(fleet.names), len(unit)
        self.of_unit = sparse.csr_array((np.ones(len(unit)), (unit, np.arange(len(unit)))), shape)
        self.min_pu = fleet.min_mw / base
        self.width_pu = fleet.block_mw[unit, block] / base
        linear = base * fleet.block_usd_per_mwh[unit, block]
        square = base**2 * fleet.quadratic_usd_per_mw2h[unit]
        middle = abs(linear) + square * self.width_pu
        self.usd_per_h = float(np.median(middle[middle > 0])) if middle.any() else 1.0
        self.fixed = fleet.min_usd_per_h.sum() / self.usd_per_h
        self.linear, self.square = linear / self.usd_per_h, square / self.usd_per_h
