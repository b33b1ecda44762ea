"""What every suite reports, and how it is timed."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import highspy


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Our figure and the one that it is held to, both in `unit`. Lower is better in both.

    `note` says what was checked to agree, and where the two problems differ. With `wider_gap`,
    a time limit stopped ours with less proven than the peer, so no ratio meets the target.
    """

    name: str
    against: str
    ours: float
    theirs: float
    target: float
    unit: str = "s"
    highs_share: float | None = None
    note: str = ""
    wider_gap: bool = False

    @property
    def speedup(self) -> float:
        return self.theirs / self.ours


@dataclass(frozen=True, kw_only=True)
class Growth:
    """The time and the peak memory of some work at one size."""

    name: str
    size: str
    seconds: float
    peak_mb: float


@dataclass(frozen=True, kw_only=True)
class Caps:
    """The total of our caps, how OpenDSS judged dispatches within them, and the simple baseline.

    `voltage_pu` and `rating` are the most that any of the `dispatches` passed a limit by, in pu
    and as a share of a rating. `alike_mw` is the total when all offers are cut by one fraction.
    """

    name: str
    case: str
    ours_mw: float
    alike_mw: float
    dispatches: int
    passed: int
    voltage_pu: float
    rating: float


@dataclass(frozen=True, kw_only=True)
class Scores:
    """How learned caps fared on a feeder: the `capacity` metrics of a report, and some more."""

    name: str
    figures: dict[str, Any]


class Disagreement(Exception):
    """Two tools gave different answers, so their times say nothing."""


def require_close(what: str, ours: float, theirs: float, share: float) -> None:
    """Stop unless two figures are within this share of the larger."""
    if not abs(ours - theirs) <= share * max(abs(ours), abs(theirs)):
        raise Disagreement(f"{what}: ours is {ours:,.4f} and the peer's {theirs:,.4f}")


@dataclass
class Clock:
    """Wall seconds in all, and inside HiGHS's solves."""

    seconds: float = 0.0
    highs_seconds: float = 0.0

    @property
    def highs_share(self) -> float:
        return self.highs_seconds / self.seconds

    @contextmanager
    def running(self) -> Iterator["Clock"]:
        """Add the time of a block."""
        solve = highspy.Highs.run

        def timed(highs: Any) -> Any:
            started = time.perf_counter()
            status = solve(highs)
            self.highs_seconds += time.perf_counter() - started
            return status

        with patch.object(highspy.Highs, "run", timed):
            started = time.perf_counter()
            yield self
            self.seconds += time.perf_counter() - started


def peak_mb() -> float:
    """The most memory that this process has held."""
    with Path("/proc/self/status").open(encoding="ascii") as status:
        kib = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return kib * 1024 / 1e6
