"""A long simulation as blocks of days that run side by side, each after a lead-in."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from uuid import uuid4

from optimization.simulation.closed_loop import Carried, ClosedLoop, day_ahead_of
from optimization.simulation.day import Day
from optimization.simulation.policy import Policy
from optimization.simulation.rules import MarketRules
from optimization.simulation.world import HistoryWorld
from pipeline.execution import ShardStore
from pipeline.execution.chains import Chains
from pipeline.execution.identity import digest

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Block:
    """The `days` that count, after a lead-in from the day `first`.

    Only a block that starts `as_given` takes the case's own initial state. One that is `final`
    clears no market for the day after its last.
    """

    first: int
    days: range
    as_given: bool = False
    final: bool = False


def cut_into_blocks(days: range, length: int, lead_in: int, has_initial_state: bool) -> list[Block]:
    """Blocks of at most `length` days. A lead-in is as long as the history allows."""
    blocks = [
        Block(max(start - lead_in, 0), range(start, min(start + length, days.stop)))
        for start in range(days.start, days.stop, length)
    ]
    if has_initial_state:
        blocks[0] = Block(days.start, blocks[0].days, as_given=True)
    return blocks


def spread_blocks(days: range, count: int | None, length: int, lead_in: int) -> list[Block]:
    """So many blocks, each in the middle of an equal part of the days; with None, all the days."""
    if count is None or count * length >= len(days):
        return cut_into_blocks(days, length, lead_in, has_initial_state=False)
    starts = (days.start + int((n + 0.5) * len(days) / count - length / 2) for n in range(count))
    return [Block(max(start - lead_in, 0), range(start, start + length)) for start in starts]


def days_of(blocks: Sequence[Block]) -> list[int]:
    """Every day that is run, the lead-ins too."""
    return sorted({day for block in blocks for day in range(block.first, block.days.stop)})


@dataclass(frozen=True)
class _Step:
    policies: tuple[str, ...]
    identity: str
    block: Block
    day: int


class _Runner(Generic[Kept]):
    """Goes to each worker once, and keeps its compiled markets there."""

    def __init__(
        self,
        world: HistoryWorld,
        rules: MarketRules,
        policies: Mapping[str, Policy],
        keep: Callable[[Day], Kept],
    ) -> None:
        self._world, self._rules, self._policies, self._keep = world, rules, policies, keep
        self._loops: dict[tuple[str, ...], ClosedLoop] = {}
        self._compiled: dict[str, Any] = {}

    def __call__(
        self, step: _Step, carried: dict[str, Carried] | None
    ) -> tuple[Any, dict[str, Kept]]:
        if step.policies not in self._loops:
            own = {name: self._policies[name] for name in step.policies}
            self._loops[step.policies] = ClosedLoop(self._world, self._rules, own, self._compiled)
        loop, initial = self._loops[step.policies], self._world.operations.initial
        carried = carried or loop.begin(step.day, initial if step.block.as_given else None)
        final = step.block.final and step.day == step.block.days[-1]
        days = loop.run_day(step.day, carried, final=final)
        counts = step.day in step.block.days
        return carried, {name: self._keep(day) for name, day in days.items() if counts}


def run_blocks(
    world: HistoryWorld,
    rules: MarketRules,
    policies: Mapping[str, Policy],
    blocks: list[Block],
    keep: Callable[[Day], Kept],
    store: ShardStore,
    *,
    workers: int | None = None,
    resumable: bool = True,
    title: str = "Simulating days",
) -> Iterator[tuple[str, Kept]]:
    """Run every block under every policy; then give what `keep` made of each day, in order of time.

    Days that the `store` has from an earlier run with the same inputs are not run again, if the
    policies are `resumable`: made of nothing that cannot be hashed.
    """
    groups: dict[object, list[str]] = {}
    for name, policy in policies.items():
        leader = getattr(policy, "follows", name)
        groups.setdefault(day_ahead_of(leader, policies.get(leader, policy), rules), []).append(
            name
        )
    known = {name: getattr(each, "identity", each) for name, each in policies.items()}
    together = {
        names: digest([known[name] for name in names]) if resumable else uuid4().hex
        for names in sorted(map(tuple, groups.values()), key=len, reverse=True)
    }
    recipe = (world, rules, keep) if resumable else None
    chains = Chains(_Runner(world, rules, policies, keep), recipe, store)
    chains.run(
        [
            [_Step(*group, block, day) for day in range(block.first, block.days.stop)]
            for group in together.items()
            for block in blocks
        ],
        title,
        workers,
    )

    def in_order() -> Iterator[tuple[str, Kept]]:
        for block in blocks:
            for day in block.days:
                steps = (_Step(*group, block, day) for group in together.items())
                kept = {name: each for step in steps for name, each in chains.result(step).items()}
                yield from ((name, kept[name]) for name in policies)

    return in_order()
