"""A long simulation as blocks of days that run side by side, each after a lead-in."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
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


def cut_into_blocks(
    days: range, length: int, lead_in: int, has_initial_state: bool, gaps: Collection[int] = ()
) -> list[Block]:
    """Blocks of at most `length` days, between the `gaps`. A lead-in is as long as it can be."""
    edges = [days.start - 1, *sorted(day for day in gaps if day in days), days.stop]
    blocks = [
        _after_lead_in(range(start, min(start + length, end)), lead_in, gaps)
        for before, end in pairwise(edges)
        for start in range(before + 1, end, length)
    ]
    if has_initial_state:
        blocks[0] = Block(days.start, blocks[0].days, as_given=True)
    return blocks


def spread_blocks(
    days: range, count: int | None, length: int, lead_in: int, gaps: Collection[int] = ()
) -> list[Block]:
    """So many blocks, each in the middle of an equal part of the days; with None, all the days.

    One that would meet a gap moves to the nearest days that are whole and free.
    """
    if count is None or count * length >= len(days):
        return cut_into_blocks(days, length, lead_in, False, gaps)
    starts, taken = [], set(gaps)
    for number in range(count):
        middle = days.start + int((number + 0.5) * len(days) / count - length / 2)
        free = (e for e in days[: len(days) - length + 1] if taken.isdisjoint(range(e, e + length)))
        if (start := min(free, key=lambda e: abs(e - middle), default=None)) is not None:
            starts.append(start)
            taken |= {*range(start, start + length)}
    return [_after_lead_in(range(e, e + length), lead_in, gaps) for e in sorted(starts)]


def _after_lead_in(days: range, lead_in: int, gaps: Collection[int]) -> Block:
    return Block(max(days.start - lead_in, 0, *(e + 1 for e in gaps if e < days.start)), days)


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
    world.history.require(days_of(blocks))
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
