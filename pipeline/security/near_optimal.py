"""Near-optimal secure commitments, their costs, and how often one objective's are the lower."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.grid.case import Case
from optimization.security.analysis import analyse_outages
from optimization.security.commitment import SecureCommitment, SecureMarket
from optimization.solver.program import SolveOptions

WITHIN = 0.01
"""A near-optimal solution's objective is within this share of the best one's."""

_FREE_SHARE, _FIRST_TILT, _TILT_STEP = 0.4, 0.1, 1.4
_SEARCH = SolveOptions(gap=0.003, node_limit=30)
_TRIES_A_SOLUTION, _SPARE_TRIES = 2, 20
# The base case's probability is well known, so a draw that moves it further is dropped.
_BASE_PROBABILITY_KNOWN_TO = 0.002
_MOST_DRAWS = 1000
_RESAMPLES = 400
_TIE_USD = 0.005


@dataclass(frozen=True, kw_only=True, eq=False)
class Costs:
    """A solution's costs over the horizon. The arrays hold the variable cost after each outage.

    `planned_usd` is for the cheapest response, and `realised_usd` for one that is blind to cost.
    """

    objective_usd: float
    base_usd: float
    variable_usd: float
    planned_usd: Floats
    realised_usd: Floats

    def under(self, probability: Floats) -> dict[str, Floats]:
        """The paper's four costs, for probabilities by outage along the last axis."""
        rest = self.base_usd - probability.sum(axis=-1) * self.variable_usd
        return {
            "base_usd": np.full(rest.shape, self.base_usd),
            "expected_usd": rest + probability @ self.planned_usd,
            "scenario_usd": probability @ self.planned_usd,
            "realised_usd": rest + probability @ self.realised_usd,
        }


def costs_of(secure: SecureCommitment) -> Costs:
    """Run the contingency analysis, and price it and the planned responses."""
    result = secure.result
    fleet, hours = result.case.system.fleet, result.case.period_hours
    left = np.arange(len(secure.outages))[:, None, None] != np.arange(len(fleet.names))

    def by_outage(after_mw: Floats) -> Floats:
        return hours * fleet.variable_usd_per_h(result.on & left, after_mw).sum(axis=(1, 2))

    return Costs(
        objective_usd=secure.objective_usd,
        base_usd=result.objective_usd,
        variable_usd=hours * fleet.variable_usd_per_h(result.on, result.power_mw).sum(),
        planned_usd=by_outage(secure.after_mw),
        realised_usd=by_outage(analyse_outages(result).after_mw),
    )


def explore(
    case: Case,
    probability: Floats | None,
    own: SecureCommitment,
    others: Sequence[Bools],
    count: int,
    generator: np.random.Generator,
) -> tuple[SecureCommitment, list[Costs]]:
    """The best solution met, and up to `count` distinct ones near it, the best first.

    The `others` are rival designs' commitments, which may be better than the search's `own`. Each
    further one frees some units of the best and tilts their running costs at random: more
    after a repeat, and less after a solution that was too dear.
    """
    market = SecureMarket(case, probability, _SEARCH)
    best, seen = own, {own.result.on.tobytes()}
    for commitment in others:
        if commitment.tobytes() not in seen:
            seen.add(commitment.tobytes())
            best = min(best, market.clear(commitment), key=lambda each: each.objective_usd)
    found, seen = [costs_of(best)], {best.result.on.tobytes()}
    scale = _FIRST_TILT * case.period_hours * np.abs(case.system.fleet.min_usd_per_h)
    for _ in range(_SPARE_TRIES + _TRIES_A_SOLUTION * count):
        if len(_near(found)) >= count:
            break
        free = generator.random(len(scale)) < _FREE_SHARE
        on = market.neighbour(best.result.on, free, scale * generator.normal(size=len(scale)))
        if on.tobytes() in seen:
            scale = scale * _TILT_STEP
            continue
        seen.add(on.tobytes())
        cleared = market.clear(on)
        if cleared.objective_usd - best.objective_usd > WITHIN * abs(best.objective_usd):
            scale = scale / _TILT_STEP
            continue
        found.append(costs_of(cleared))
        best = min(best, cleared, key=lambda each: each.objective_usd)
    gap_usd = max(own.result.gap_usd - (own.objective_usd - best.objective_usd), 0)
    result = replace(best.result, status=own.result.status, gap_usd=gap_usd)
    return replace(best, result=result), _near(found)[:count]


def _near(found: list[Costs]) -> list[Costs]:
    ordered = sorted(found, key=lambda each: each.objective_usd)
    best = ordered[0].objective_usd
    return [each for each in ordered if each.objective_usd - best <= WITHIN * abs(best)]


def mistaken(
    probability: Floats, error: float, count: int, generator: np.random.Generator
) -> Floats:
    """Up to `count` estimates of the probabilities, each with its own Gaussian relative errors."""
    kept: list[Floats] = []
    for _ in range(_MOST_DRAWS):
        drawn = (probability * generator.normal(1, error, (count, len(probability)))).clip(min=0)
        kept += list(
            drawn[np.abs(drawn.sum(axis=1) - probability.sum()) <= _BASE_PROBABILITY_KNOWN_TO]
        )
        if len(kept) >= count:
            break
    return np.reshape(kept[:count], (-1, len(probability)))


def share_lower(first: Floats, second: Floats) -> float:
    """In what share of all pairs the first's value is lower. A tie counts as half."""
    ordered, values = np.sort(second, axis=None), first.ravel()
    below, up_to = (np.searchsorted(ordered, values + tie) for tie in (-_TIE_USD, _TIE_USD))
    return float(1 - (below + up_to).mean() / 2 / len(ordered))


def compare(first: Floats, second: Floats, generator: np.random.Generator) -> dict[str, float]:
    """Costs by solution and draw: the share of pairs in which the first is lower.

    `any_draws` pairs every draw with every other, as the paper does. `same_draw` gives both the
    same probabilities; `low` and `high` bound it, at 95 %, over the choice of solutions.
    """
    gap = second[None] - first[:, None]
    wins = ((gap > _TIE_USD) + (np.abs(gap) <= _TIE_USD) / 2).mean(axis=2)
    rows, columns = (generator.integers(n, size=(_RESAMPLES, n)) for n in wins.shape)
    low, high = np.quantile(
        wins[rows[..., None], columns[:, None]].mean(axis=(1, 2)), [0.025, 0.975]
    )
    return {
        "any_draws": share_lower(first, second),
        "same_draw": float(wins.mean()),
        "low": float(low),
        "high": float(high),
    }
