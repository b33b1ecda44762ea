"""From a user's choice of errors to scenarios, and from a choice of reduction to a few of them."""

from collections.abc import Sequence
from typing import Literal, get_args

from features.history_errors import HistoricalErrors
from features.reduction import Method, reduce_scenarios
from features.scenarios import ForecastErrors
from features.streams import stream
from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.history import History
from optimization.grid.products import Scenarios
from optimization.markets.stochastic import foresight_costs_usd
from optimization.solver.program import SolveOptions

Gaussian = Literal["gaussian", "nodal"]
Errors = Literal["gaussian", "nodal", "history"]

INTERVAL_HOURS = 0.25
SEED = 2020
# Derand averages away the moves between intervals, which are what a first pass measures.
FIRST_PASS_REDUCTION: Method = "forward-error"
# A path's cost only has to rank it among the others.
RANKING = SolveOptions(gap=0.005, node_limit=50)


def quarters(case: Case) -> int:
    """How many fifteen-minute intervals each period has."""
    parts = case.period_hours / INTERVAL_HOURS
    if parts % 1:
        raise InputError(
            f"periods of {60 * case.period_hours:g} minutes cannot be cut into fifteen-minute ones"
        )
    return int(parts)


def gaussian_errors(share: float, kind: str = "gaussian") -> ForecastErrors:
    """An error for each plant, and one for all load or, if `nodal`, one for each bus."""
    if not 0 <= share < 1:
        raise InputError(f"the forecast error is a share from 0 to below 1, not {share:g}")
    if kind not in get_args(Gaussian):
        raise InputError(f"the errors must be gaussian or nodal here, not {kind}")
    if kind == "nodal":
        return ForecastErrors(load_sigma=0, renewable_sigma=share, each_load_sigma=share)
    return ForecastErrors(load_sigma=share, renewable_sigma=share)


def draw(errors: ForecastErrors, case: Case, numbers: range, seed: int, purpose: str) -> Scenarios:
    """These fifteen-minute scenarios of a purpose's own stream."""
    streams = (stream(seed, "day-ahead", purpose, number) for number in numbers)
    return errors.draw(case.subdivided(quarters(case)), streams)


def historical(
    history: History, case: Case, day: int, donors: Sequence[int], bias_days: Sequence[int]
) -> Scenarios:
    """The case under each donor day's own errors, less the mean error of `bias_days`."""
    if case.periods * case.period_hours != 24:
        raise InputError("other days' errors need a day of 24 hours, and clocks change on this one")
    errors = HistoricalErrors.of(history, day, donors, bias_days)
    return errors.paths(case.subdivided(quarters(case)), range(len(donors)))


def reduced_for_commitment(
    case: Case, paths: Scenarios, method: Method, count: int, seed: int
) -> tuple[Scenarios, Floats]:
    """A few paths and their probabilities. A path's cost is that of committing for it alone."""
    cost = (
        foresight_costs_usd(case, paths, options=RANKING)[0] if method == "forward-cost" else None
    )
    generator = stream(seed, "day-ahead", "reduction")
    chosen = reduce_scenarios(paths, count, method, generator=generator, cost_usd=cost)
    return chosen.of(paths), chosen.probability
