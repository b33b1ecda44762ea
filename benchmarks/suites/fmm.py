"""A seven-interval window of the fifteen-minute market on RTS-GMLC, beside Egret."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.apart import apart
from benchmarks.measure import Clock, Comparison
from benchmarks.peers.agreement import Proven, require_same_optimum
from benchmarks.peers.windows import SolvedWindow, roll, solved_windows
from optimization import (
    Case,
    FifteenMinuteMarket,
    ReserveRule,
    SolveOptions,
    clear_day_ahead,
    real_time_basis,
)
from optimization.arrays import Bools
from pipeline import read_case

DAY = "2020-07-10"
GAP = 0.001
_DAY_AHEAD_GAP = 0.005
_REPEATS = 3
_ROWS = (("FMM window", 1.0, 150), ("FMM window, load raised 15 %", 1.15, 30))


@dataclass(frozen=True)
class _Day:
    """Our times for one day, its windows, and the starts that day-ahead had not planned."""

    compiling: Clock
    rolling: Clock
    windows: list[SolvedWindow]
    starts: int


def run() -> Iterator[Comparison]:
    """The mean over the day's windows, on the forecast and with load beyond it."""
    forecast, commitment = apart(_basis)
    for name, load_factor, target in _ROWS:
        ours = apart(_ours, forecast, commitment, load_factor)
        yield _compare(name, target, ours, apart(_egret, ours.windows))


def _basis() -> tuple[Case, Bools]:
    """The battery is left out: Egret's has binaries and a hard target, and ours has neither."""
    case = read_case("rts-gmlc", DAY)
    case = replace(case, system=replace(case.system, batteries=()))
    cleared = clear_day_ahead(case, reserve=ReserveRule(), options=SolveOptions(gap=_DAY_AHEAD_GAP))
    return real_time_basis(cleared.case, cleared.on)


def _ours(forecast: Case, commitment: Bools, load_factor: float) -> _Day:
    """The median of a few days, each in a new market, since one is over in a moment."""
    actual = replace(forecast, demand_mw=load_factor * forecast.demand_mw)
    clocks = []
    for _ in range(_REPEATS):
        with Clock().running() as compiling:
            market = FifteenMinuteMarket(forecast, commitment, options=SolveOptions(gap=GAP))
        with Clock().running() as rolling:
            result = roll(market, actual)
        clocks.append((compiling, rolling))
    compiling, rolling = sorted(clocks, key=lambda pair: pair[1].seconds)[_REPEATS // 2]
    assert forecast.initial is not None
    starts = result.on & ~np.vstack([forecast.initial.on, result.on[:-1]]) & ~commitment
    return _Day(compiling, rolling, solved_windows(market, actual), int(starts.sum()))


def _egret(windows: list[SolvedWindow]) -> list[tuple[Clock, Proven]]:
    from benchmarks.peers.egret_runs import solve_windows

    return list(solve_windows(windows, GAP))


def _compare(name: str, target: float, ours: _Day, egret: list[tuple[Clock, Proven]]) -> Comparison:
    apart_by = 0.0
    for number, (window, (_, theirs)) in enumerate(zip(ours.windows, egret, strict=True)):
        require_same_optimum(f"{name}, window {number}", window.ours, theirs, GAP)
        apart_by = max(apart_by, abs(window.ours.cost_usd / theirs.cost_usd - 1))
    seconds = [clock.seconds for clock, _ in egret]
    in_highs = sum(clock.highs_seconds for clock, _ in egret) / sum(seconds)
    with_compiling = sum(seconds) / (ours.compiling.seconds + ours.rolling.seconds)
    return Comparison(
        name=name,
        against="Egret",
        ours=ours.rolling.seconds / len(seconds),
        theirs=sum(seconds) / len(seconds),
        target=target,
        highs_share=ours.rolling.highs_share,
        note=(
            f"Mean of {len(seconds)} windows at a gap of {100 * GAP:g} %, with {ours.starts} "
            "starts beyond day-ahead's and no battery. In each, neither cost is below the "
            f"other's bound, and they differ by at most {100 * apart_by:.4f} %. Egret's slowest "
            f"took {max(seconds):.1f} s, and {100 * in_highs:.0f} % of its time is in HiGHS. "
            f"Compiling our market once takes {ours.compiling.seconds:.2f} s; with that, a single "
            f"day is {with_compiling:.0f} times as fast."
        ),
    )
