"""Chains of jobs in which each takes up where the last left off, such as a simulation's days."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

from pipeline.execution.identity import digest, environment
from pipeline.execution.jobs import job_runner, with_progress
from pipeline.execution.shards import ShardStore, packed, unpacked
from pipeline.notes import print_notes

Step = TypeVar("Step")
Done = TypeVar("Done")


class Chains(Generic[Step, Done]):
    """`work` takes a step and what the step before it carried over, or None for a chain's first.

    It gives what to carry on, and its result. Both go to the `store`, under the step and the
    `recipe`: all else that they depend on. So a run that was killed resumes at its last steps.
    """

    def __init__(
        self, work: Callable[[Step, Any], tuple[Any, Done]], recipe: object, store: ShardStore
    ) -> None:
        self._work, self._store = work, store
        self._recipe = digest((environment(), recipe))

    def run(self, chains: Sequence[Sequence[Step]], title: str, workers: int | None = None) -> None:
        """Run the chains side by side, a step of each at a time."""
        total = sum(map(len, chains))
        reused = sum(with_progress(self._steps(chains, workers), total, title))
        if reused:
            print_notes([f"{title}: {reused} of {total} were done already"])

    def result(self, step: Step) -> Done:
        """What a step that has run gave."""
        done: Done = self._stored(step)[1]
        return done

    def _steps(self, chains: Sequence[Sequence[Step]], workers: int | None) -> Iterator[bool]:
        """Says of each step, once it is done, whether it was so already."""
        waiting: list[tuple[Sequence[Step], Any]] = []
        for chain in chains:
            done = next(
                (n for n, step in enumerate(chain) if not self._store.has(self._key(step))),
                len(chain),
            )
            yield from [True] * done
            if done < len(chain):
                waiting.append((chain[done:], self._stored(chain[done - 1])[0] if done else None))
        with job_runner(
            partial(_take_step, self._work), min(workers or len(waiting), len(waiting))
        ) as run:
            while jobs := [(chain[0], carried) for chain, carried in waiting]:
                later = []
                for (chain, _), (carried, shard) in zip(waiting, run(jobs), strict=True):
                    self._store.write(self._key(chain[0]), shard)
                    later += [(chain[1:], carried)] * (len(chain) > 1)
                    yield False
                waiting = later

    def _key(self, step: Step) -> str:
        return digest((self._recipe, step))

    def _stored(self, step: Step) -> Any:
        return unpacked(self._store.read(self._key(step)))


def _take_step(
    work: Callable[[Any, Any], tuple[Any, Any]], job: tuple[Any, Any]
) -> tuple[Any, bytes]:
    carried, done = work(*job)
    return carried, packed((carried, done))
