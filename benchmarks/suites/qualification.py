"""One qualified-capacity solve, beside our full IVACOPF MILP on the same problem.

That problem is the dissertation's: the largest total, with every aggregator at its cap.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.apart import apart
from benchmarks.feeders import EXAMPLE, iowa_master, median_run
from benchmarks.measure import Clock, Comparison, Disagreement, require_close
from optimization.arrays import Floats
from optimization.distribution import PowerFlow, qualify
from optimization.distribution.ivacopf import maximize_total
from pipeline import read_aggregators, read_feeder, read_pv

# Load scale and PV output. The taps settle at each.
_STATES = ((0.4, 0.0), (0.55, 0.6), (0.7, 1.0), (0.85, 0.7), (1.0, 0.3))
_REPEATS = 9
_AGREEMENT = 1e-3


def run() -> Iterator[Comparison]:
    """The mean over a few states of load and PV."""
    yield _compare("Qualified capacity, IEEE 123", EXAMPLE / "master.dss", EXAMPLE / "pv.csv")
    if master := iowa_master(name := "Qualified capacity, Iowa 240"):
        yield _compare(name, master, None)


def _compare(name: str, master: Path, pv: Path | None) -> Comparison:
    ours, ours_mw, default = apart(_fast, master, pv)
    theirs, theirs_mw = apart(_full, master, pv)
    for state, one, other in zip(_STATES, ours_mw, theirs_mw, strict=True):
        require_close(f"{name}, the total MW at {state}", one, other, _AGREEMENT)
    each_ms = 1e3 / len(_STATES)
    return Comparison(
        name=name,
        against="our full IVACOPF MILP",
        ours=each_ms * ours.seconds,
        theirs=each_ms * theirs.seconds,
        target=50,
        unit="ms",
        highs_share=ours.highs_share,
        note=f"The largest total at the corner, mean of {len(_STATES)} states; ours is the median "
        f"of {_REPEATS} runs. Totals agree within {np.abs(ours_mw - theirs_mw).max() * 1e3:.2g} "
        f"kW. The MILP spends {100 * theirs.highs_share:.1f} % of its time in HiGHS. Safe and "
        f"fair caps, which it cannot give, take {each_ms * default.seconds:.0f} ms.",
    )


def _problems(master: Path, pv: Path | None) -> tuple[list[PowerFlow], Floats]:
    """Each state's feeder, read and factored before either side is timed."""
    aggregators = read_aggregators(master.parent / "aggregators.csv")
    units = read_pv(pv) if pv else ()
    feeders = [read_feeder(master, units, load_scale=load, pv_output=sun) for load, sun in _STATES]
    flows = [PowerFlow(feeder, aggregators.sites) for feeder in feeders]
    for flow in flows:
        _ = flow.solve(), flow.limits  # each builds a matrix on first use
    return flows, aggregators.capacity_mw


def _fast(master: Path, pv: Path | None) -> tuple[Clock, Floats, Clock]:
    flows, offered_mw = _problems(master, pv)
    clock, answers = median_run(
        lambda: [
            qualify(flow, offered_mw, envelope="corner", allocation="max-total") for flow in flows
        ],
        _REPEATS,
    )
    for flow, answer in zip(flows, answers, strict=True):
        if flow.solve(answer.qualified_mw).violated[0]:
            raise Disagreement(f"{master}: the fast method's caps break a limit")
    default, _ = median_run(lambda: [qualify(flow, offered_mw) for flow in flows], _REPEATS)
    return clock, np.array([answer.qualified_mw.sum() for answer in answers]), default


def _full(master: Path, pv: Path | None) -> tuple[Clock, Floats]:
    """One run, as each state takes seconds. An iteration beforehand loads Pyomo's modules."""
    flows, offered_mw = _problems(master, pv)
    maximize_total(flows[0], offered_mw, max_iterations=1)
    clock, answers = median_run(lambda: [maximize_total(flow, offered_mw) for flow in flows], 1)
    if not all(answer.converged for answer in answers):
        raise Disagreement(f"{master}: the full IVACOPF did not converge")
    return clock, np.array([answer.dispatch_mw.sum() for answer in answers])
