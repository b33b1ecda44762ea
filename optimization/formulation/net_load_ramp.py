"""Day-ahead ramp whose requirements are the moves of a net load that the model itself shapes."""

from dataclasses import replace

import numpy as np

from optimization.arrays import Floats
from optimization.formulation.base import MarketModel
from optimization.formulation.dispatch import Dispatch
from optimization.formulation.ramp_products import RampProducts
from optimization.grid.day_ahead_ramp import INTRA_HOUR_H, DayAheadRamp
from optimization.solver.model import Terms
from optimization.solver.program import Solution

RAMP_COST, RAMP_NEED = "ramp_usd", "net_load_move_mw"


class NetLoadRamp(RampProducts):
    """`held` by period, side and unit, paid at the units' offers.

    The hourly product covers the expected move into the next period. Its intra-hour part covers
    the steepest move out of any of the period's intervals in any scenario. `net_load_mw` is by
    scenario and interval, and `response` adds to it by period.
    """

    def __init__(
        self,
        model: MarketModel,
        dispatch: Dispatch,
        net_load_mw: Floats,
        response: Terms,
        shortfall_usd_per_mwh: float,
    ) -> None:
        # The rows below add the moves to these requirements, which are left to carry the prices.
        none = np.zeros(model.periods), np.zeros(model.periods)
        self._rule = DayAheadRamp(
            hourly_mw=none, intra_hour_mw=none, shortfall_usd_per_mwh=shortfall_usd_per_mwh
        )
        names = ("ramp_up", "ramp_down", "intra_hour_up", "intra_hour_down")
        super().__init__(model, dispatch, self._rule, dict.fromkeys(names, none[0]))
        award, short, need = (
            model.variables[f"product{name}_mw"].terms for name in ("", "_shortfall", "_need")
        )
        self.held = award[:, :2]
        model.minimise(
            RAMP_COST, model.fleet.ramp_usd_per_mwh * model.hours * self.held.sum(axis=1)
        )

        parts = net_load_mw.shape[1] // model.periods
        expected = net_load_mw.mean(axis=0).reshape(-1, parts).mean(axis=1)
        hourly = _moves(expected + response)[:, None].repeat(parts, axis=1)
        pace = INTRA_HOUR_H * parts / model.hours
        moves, shift = _moves(net_load_mw), _moves(response.repeat(parts))
        rise, fall = (
            (pace * (way(moves, 0) + shift)).reshape(-1, parts) for way in (np.max, np.min)
        )
        asked = model.output(RAMP_NEED, np.stack([hourly, -hourly, rise, -fall], axis=1))
        model.axes["part"] = range(parts)
        model.at_most(
            "net_load_ramp",
            ("period", "product", "part"),
            need[..., None] + asked,
            (award.sum(axis=2) + short)[..., None],
            where=(np.arange(len(names)) >= 2)[:, None] | (np.arange(parts) == 0),
        )

    def rule(self, solution: Solution) -> DayAheadRamp:
        """The requirements that the chosen net load gives."""
        up, down, rise, fall = solution[RAMP_NEED].max(axis=2).clip(min=0).T
        return replace(self._rule, hourly_mw=(up, down), intra_hour_mw=(rise, fall))


def _moves(series: Terms) -> Terms:
    """Along the last axis, the move out of each entry; none out of the last."""
    return np.diff(series, append=series[..., -1:])
