"""The power flows behind a feeder's caps, for any number of hours and on all cores.

Caps are arrays by hour, then export and import, then aggregator, in MW.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from time import process_time
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from features.feeder_hours import Errors, FeederHours
from features.streams import stream
from optimization.arrays import Floats, Ints
from optimization.distribution import TOLERANCE_PU, PowerFlow, qualify, safe_share, worst_violation
from optimization.distribution.qualification import Allocation, Envelope
from optimization.errors import InfeasibleError, SolveError
from pipeline.execution import ShardStore, run_jobs

ROUTES = LEARNED, REPAIRED, EXACT, UNSOLVED = "learned", "repaired", "exact", "unsolved"
"""How an hour's caps came about: see `Physics.issue`."""

Answer = TypeVar("Answer")

_HOURS_A_JOB = 24
# For so many samples that set the caps' size, one more sets their proportions first.
_SAMPLES_A_SHAPING = 5


class Hour(NamedTuple):
    """One hour, with caps for it by export and import, and aggregator."""

    hours: FeederHours
    caps_mw: Floats


class Solved(NamedTuple, Generic[Answer]):
    """An answer for each hour, and the processor's seconds that each took."""

    answers: list[Answer]
    seconds: Floats


@dataclass(frozen=True, eq=False)
class Physics:
    """A feeder's power flow in each switching state, and how its forecasts have erred.

    `samples` of the `errors` allow for them in an exact solve. Where those are of one scale for
    all loads, each load also has noise of its own, of `each_load_sigma`.
    """

    flows: tuple[PowerFlow, ...]
    allocation: Allocation = "fair"
    errors: Errors | None = None
    samples: int = 0
    each_load_sigma: float = 0.0
    seed: int = 0

    def exact(self, hour: Hour, envelope: Envelope = "safe") -> Floats:
        """The largest caps within the given ones that hold in the hour; NaN with no solution."""
        flow, levels = self._state(hour)
        rule: dict[str, Any] = {"envelope": envelope, "allocation": self.allocation}
        try:
            found = qualify(flow, hour.caps_mw[0], **levels, **rule)
        except (InfeasibleError, SolveError):
            return np.full(hour.caps_mw.shape, np.nan)
        return np.array([found.qualified_mw, found.qualified_import_mw])

    def share(self, hour: Hour) -> float:
        """The hour's `safe_share` of its caps: 1 if they are safe, and NaN with no solution."""
        flow, levels = self._state(hour)
        return float(safe_share(flow, hour.caps_mw[0], **levels)[0])

    def holds(self, hour: Hour) -> bool:
        """Whether every dispatch within the caps keeps the limits in this hour."""
        flow, levels = self._state(hour)
        return bool(worst_violation(flow, hour.caps_mw[0], **levels)[0] <= TOLERANCE_PU)

    def sampled(self, hour: Hour) -> Floats:
        """The exact caps, within the given ones, for a forecast with sampled errors.

        The caps are solved on the forecast, and again within themselves for each of a few samples
        that they fail in. They are then scaled down alike until they hold in `samples` more, so a
        further sample fails with a chance of at most one in `samples + 1`.
        """
        assert self.errors is not None
        forecast, rated_mw = hour.hours, self.flows[0].feeder.loads.rated_mw
        shaping = self.samples // _SAMPLES_A_SHAPING
        draw, count = (
            stream(self.seed, "feeder", "errors", forecast.time.hour[0]),
            shaping + self.samples,
        )
        outcomes = self.errors.outcomes(forecast, rated_mw, count, draw)
        outcomes = outcomes.with_noise(self.each_load_sigma, len(rated_mw), [draw] * count)
        if np.isnan(caps_mw := self.exact(hour)).any():
            return caps_mw
        for number in range(count):
            trial = Hour(outcomes[number : number + 1], caps_mw)
            if number >= shaping:
                caps_mw = caps_mw * np.nan_to_num(self.share(trial), nan=1.0)
            elif not self.holds(trial):
                caps_mw = np.fmin(caps_mw, self.exact(trial))
        return np.asarray(caps_mw * self.share(Hour(forecast, caps_mw)))

    def issue(self, hour: Hour) -> tuple[Floats, str]:
        """Caps that hold in the hour as forecast, and their route.

        A proposal that holds is `learned`. One that does not is `repaired`, by the `sampled` solve
        within it. With NaN for a proposal, that solve is `exact`, within the offers. An hour that
        has no solution even with no aggregator is `unsolved`, and its caps are zero.
        """
        route = REPAIRED
        if np.isnan(hour.caps_mw).any():
            route, hour = EXACT, Hour(hour.hours, hour.hours.offered_mw[0])
        elif self.holds(hour):
            return hour.caps_mw, LEARNED
        caps_mw = self.sampled(hour)
        return (0 * hour.caps_mw, UNSOLVED) if np.isnan(caps_mw).any() else (caps_mw, route)

    def _state(self, hour: Hour) -> tuple[PowerFlow, dict[str, Any]]:
        flow = self.flows[hour.hours.state[0]]
        return flow, hour.hours.levels(0, flow) | {"import_mw": hour.caps_mw[1]}


def for_each_hour(
    work: Callable[[Hour], Answer],
    hours: Callable[[Ints], FeederHours],
    caps_mw: Floats,
    title: str,
    store: ShardStore | None = None,
    *,
    at_once: int = _HOURS_A_JOB,
) -> Solved[Answer]:
    """Apply a method of `Physics`, or a function of such methods, to each hour with its caps.

    `hours` gives those with some numbers, so that only the running jobs' are held. A job has
    `at_once` of them.
    """
    parts = [np.arange(len(caps_mw))[at : at + at_once] for at in range(0, len(caps_mw), at_once)]
    jobs = ((hours(rows), caps_mw[rows]) for rows in parts)
    done = run_jobs(partial(_timed, work), jobs, title, total=len(parts), store=store)
    pairs = [pair for part in done for pair in part]
    return Solved([answer for answer, _ in pairs], np.array([seconds for _, seconds in pairs]))


def _timed(
    work: Callable[[Hour], Answer], job: tuple[FeederHours, Floats]
) -> list[tuple[Answer, float]]:
    def each() -> Iterator[tuple[Answer, float]]:
        for row, caps_mw in enumerate(job[1]):
            start = process_time()
            yield work(Hour(job[0][row : row + 1], caps_mw)), process_time() - start

    return list(each())
