"""Clearing the four designs, and making each schedule secure."""

from dataclasses import dataclass
from functools import partial

from features.streams import stream
from optimization.arrays import Bools, Floats
from optimization.errors import InfeasibleError
from optimization.grid.case import Case
from optimization.markets.result import Result
from optimization.security.commitment import (
    SecureCommitment,
    commit_secure,
    correct_out_of_market,
)
from optimization.solver.program import SolveOptions
from pipeline.clearing import secure_designs
from pipeline.execution import run_jobs
from pipeline.studies.n_1_pricing import near_optimal
from pipeline.studies.n_1_pricing.near_optimal import Costs, Pool

DESIGNS = {
    "proxy": "proxy reserve",
    "lodf": "with line outages",
    "base": "secure, base cost",
    "expected": "secure, expected cost",
}
STOCHASTIC = ("base", "expected")


@dataclass(frozen=True, eq=False)
class Plan:
    """The case, its outages' probabilities, and how the designs are cleared."""

    case: Case
    probability: Floats
    reserve_share: float
    options: SolveOptions
    solutions: int
    seed: int

    def weights(self, design: str) -> Floats | None:
        return self.probability if design == "expected" else None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a design's market cleared, and the secure schedule that runs in the end.

    That has `replaced` the market's, if no correction could make it secure.
    """

    market: Result
    secure: SecureCommitment
    replaced: bool = False


def clear_all(plan: Plan) -> tuple[dict[str, Outcome], dict[str, list[Costs]]]:
    """The slowest go first. Each objective then tries the others' commitments, and neighbours."""
    order = list(DESIGNS)[::-1]
    cleared = dict(zip(order, run_jobs(partial(_clear, plan), order, "Markets"), strict=True))
    outcomes = {design: cleared[design] for design in DESIGNS}
    commitments = [each.secure.result.on for each in outcomes.values()]
    jobs = [(design, outcomes[design].secure) for design in STOCHASTIC]
    explored = run_jobs(partial(_explore, plan, commitments), jobs, "Near-optimal solutions")
    pools = dict(zip(STOCHASTIC, explored, strict=True))
    # Both choose between the same two at last, so that luck in the search cannot set them apart.
    finalists = [pool.best.result.on for pool in pools.values()]
    for design, pool in pools.items():
        for on in finalists:
            if not pool.has(on):
                pool.add(commit_secure(plan.case, plan.weights(design), commitment=on))
        outcomes[design] = Outcome(pool.best.result, pool.best)
    return outcomes, {design: pool.near()[: plan.solutions] for design, pool in pools.items()}


def _clear(plan: Plan, design: str) -> Outcome:
    try:
        if design in STOCHASTIC:
            secure = commit_secure(plan.case, plan.weights(design), options=plan.options)
            return Outcome(secure.result, secure)
        market = secure_designs.clear_with_proxy(
            plan.case, plan.reserve_share, plan.options, lines=design == "lodf"
        )
        try:
            return Outcome(market, correct_out_of_market(plan.case, market, plan.options))
        except InfeasibleError:
            return Outcome(market, commit_secure(plan.case, options=plan.options), replaced=True)
    except InfeasibleError as error:
        raise InfeasibleError(f"the design '{DESIGNS[design]}' has no schedule: {error}") from None


def _explore(plan: Plan, commitments: list[Bools], job: tuple[str, SecureCommitment]) -> Pool:
    design, own = job
    generator = stream(plan.seed, "n-1", "neighbours", design)
    return near_optimal.explore(
        plan.case, plan.weights(design), own, commitments, plan.solutions, generator
    )
