"""The energy-only fifteen-minute market, which simulates scenarios and replays ramp awards."""

from dataclasses import replace

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.errors import InfeasibleError, InputError, SolveError
from optimization.grid.case import Case
from optimization.grid.products import Scenarios
from optimization.markets.audit import certified
from optimization.markets.result import Awards, Result
from optimization.markets.rolling import Path, Roller, Window
from optimization.solver.program import SolveOptions

Failure = InfeasibleError | SolveError


def real_time_basis(day_ahead: Case, commitment: Bools, parts: int = 4) -> tuple[Case, Bools]:
    """A day-ahead case and its commitment, with each period cut into `parts` intervals.

    The forecast is interpolated from the one that the commitment was made for.
    """
    return day_ahead.subdivided(parts), commitment.repeat(parts, axis=0)


class FifteenMinuteMarket:
    """One day's market, compiled once and run on any number of scenarios."""

    def __init__(
        self,
        forecast: Case,
        commitment: Bools,
        *,
        window: Window | None = None,
        options: SolveOptions | None = None,
    ) -> None:
        roller = self._roller = Roller(forecast, commitment, window or Window(), merge=True)
        roller.dispatch.cap_moves(roller.model, ~roller.model.fleet.fast_start)
        roller.compile(options)

    def run(
        self, scenarios: Scenarios, *, awards: Awards | None = None, prices: bool = False
    ) -> list[Result | Failure]:
        """Roll through each scenario. Each gives an audited result, or the error that ended it.

        With `awards`, up and down, a running slow unit moves by no more than it was awarded the
        interval before. The results depend on this call alone, never on an earlier one.
        """
        roller = self._roller
        if awards and any(side.shape != roller.commitment.shape for side in awards):
            raise InputError(f"the awards must each have the shape {roller.commitment.shape}")
        rise, fall, cap = self._move_limits(awards)
        paths = [
            Path(
                replace(roller.forecast, demand_mw=demand, renewable_mw=available), [roller.initial]
            )
            for demand, available in zip(scenarios.demand_mw, scenarios.renewable_mw, strict=True)
        ]
        outcomes: dict[int, Result | Failure] = {}
        roller.program.reset()
        # Hour by hour, not path by path: the same hour of another path is the better warm start.
        for span in roller.spans:
            roller.dispatch.load_moves(roller.program, rise[span], fall[span])
            for number, path in enumerate(paths):
                if number in outcomes:
                    continue
                try:
                    roller.step(path, span, cap, prices)
                    if span is roller.spans[-1]:
                        result = roller.result(path, prices)
                        outcomes[number] = certified(result, roller.commitment, awards)
                except (InfeasibleError, SolveError) as error:
                    outcomes[number] = type(error)(f"window from interval {span[0]}: {error}")
        return [outcomes[number] for number in range(len(paths))]

    def costs_usd(self, scenarios: Scenarios) -> Floats:
        """Each scenario's costs and penalties. One that fails raises its error."""
        costs = []
        for number, outcome in enumerate(self.run(scenarios)):
            if not isinstance(outcome, Result):
                raise type(outcome)(f"scenario {number}, {outcome}")
            costs.append(outcome.objective_usd)
        return np.array(costs)

    def _move_limits(self, awards: Awards | None) -> tuple[Floats, Floats, Floats]:
        """How far each slow unit may rise and fall into each interval, and its cap there."""
        roller = self._roller
        case, on = roller.forecast, roller.commitment
        rise = np.tile(case.system.fleet.ramp_up_mw(case.period_hours), (case.periods, 1))
        fall = np.tile(case.system.fleet.ramp_down_mw(case.period_hours), (case.periods, 1))
        if awards is not None:
            np.minimum(rise[1:], awards[0][:-1], out=rise[1:])
            np.minimum(fall[1:], awards[1][:-1], out=fall[1:])
        cap = roller.glide_path(fall)
        starts_or_stops = on != np.vstack([roller.initial.on, on[:-1]])
        rise[starts_or_stops] = fall[starts_or_stops] = np.inf
        return rise, fall, cap
