"""The front of cost and emissions, by the augmented epsilon-constraint method."""

from dataclasses import dataclass

import numpy as np

from optimization.errors import InputError
from optimization.time_of_use.market import TimeOfUseMarket
from optimization.time_of_use.schedule import Schedule

# Costs or emissions that differ by less than this share are the same.
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class Front:
    """The payoff table's two rows, and the `points` that nothing dominates, cheapest first."""

    cheapest: Schedule
    cleanest: Schedule
    points: tuple[Schedule, ...]

    def chosen(self, limit_kg: float = np.inf) -> Schedule:
        """The cheapest point within a limit on emissions; if there is none, the cleanest."""
        return next((each for each in self.points if each.emissions_kg <= limit_kg), self.cleanest)


def trace_front(market: TimeOfUseMarket, points: int) -> Front:
    """Solve for each goal alone, then for cost under evenly spaced caps between the two.

    A search may stop within its gap at a schedule that another search beats. So the payoff table
    takes the best of all that were found, and a dominated schedule is dropped.
    """
    if points < 2:
        raise InputError(f"a front needs 2 points or more, not {points}")
    found = [market.cheapest(), market.cleanest()]
    most, least = (each.emissions_kg for each in found)
    if _below(least, most):
        found += [market.cheapest(cap) for cap in np.linspace(most, least, points)[1:-1]]
    kept: list[Schedule] = []
    for each in sorted(found, key=lambda each: each.cost_usd):
        if not kept or _below(each.emissions_kg, kept[-1].emissions_kg):
            kept = [*(other for other in kept if _below(other.cost_usd, each.cost_usd)), each]
    return Front(
        cheapest=_best(found, "cost_usd", "emissions_kg"),
        cleanest=_best(found, "emissions_kg", "cost_usd"),
        points=tuple(kept),
    )


def _below(value: float, other: float) -> bool:
    return value < other - _SAME * max(abs(other), 1)


def _best(found: list[Schedule], first: str, then: str) -> Schedule:
    least = min(getattr(each, first) for each in found)
    ties = [each for each in found if not _below(least, getattr(each, first))]
    return min(ties, key=lambda each: getattr(each, then))
