"""Whether two answers, each proven only within a gap, can be those of one problem."""

from dataclasses import dataclass

from benchmarks.measure import Disagreement
from optimization import Result

TOLERANCE = 1e-6
"""The share of a cost that the solver's own tolerances may move it by."""


@dataclass(frozen=True)
class Proven:
    """A schedule's objective, and the bound that no schedule is below."""

    cost_usd: float
    bound_usd: float

    @classmethod
    def of(cls, result: Result) -> "Proven":
        """What one of our markets found and proved."""
        return cls(result.objective_usd, result.objective_usd - result.gap_usd)

    @property
    def gap(self) -> float:
        return (self.cost_usd - self.bound_usd) / abs(self.cost_usd)

    def __str__(self) -> str:
        return f"${self.cost_usd:,.2f} (proven within {100 * self.gap:.3f} %)"


def require_same_optimum(
    what: str, ours: Proven, theirs: Proven, gap: float | None, tolerance: float = TOLERANCE
) -> None:
    """Stop if either cost is below the other's bound, or is not proven within the `gap`.

    With no `gap`, as under a time limit, a side may have proven any.
    """
    both = f"ours is {ours} and the peer's {theirs}"
    for one, other in ((ours, theirs), (theirs, ours)):
        if not one.cost_usd >= other.bound_usd - tolerance * abs(other.bound_usd):
            raise Disagreement(f"{what}: one cost is below the other's bound; {both}")
        if gap is not None and not one.gap <= gap + TOLERANCE:
            raise Disagreement(f"{what}: a gap of {100 * gap:g} % was not reached; {both}")
