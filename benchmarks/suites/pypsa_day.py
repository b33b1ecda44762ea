"""A day-ahead commitment of RTS-GMLC, cut down to what PyPSA can state, beside PyPSA."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.apart import apart
from benchmarks.measure import Clock, Comparison
from benchmarks.peers.agreement import Proven, require_same_optimum
from benchmarks.peers.rts_day import all_at_minimum
from optimization import Case, SolveOptions, Unit, clear_day_ahead
from pipeline import read_case

DAY = "2020-07-10"
GAP = 0.001


def run() -> Iterator[Comparison]:
    """From a case in memory to its result. Only ours also gives prices and an audit."""
    our_clock, ours = apart(_ours)
    their_clock, theirs = apart(_pypsa)
    require_same_optimum("Day-ahead", ours, theirs, GAP)
    yield Comparison(
        name="Day-ahead commitment",
        against="PyPSA",
        ours=our_clock.seconds,
        theirs=their_clock.seconds,
        target=1,
        highs_share=our_clock.highs_share,
        note=(
            f"24 h at a gap of {100 * GAP:g} %, with no reserve or load shedding, and one marginal "
            f"and one start cost a unit. Ours costs {ours}, and PyPSA's {theirs}."
        ),
    )


def _case() -> Case:
    """PyPSA has no reserve rule, and needs an initial state."""
    case = read_case("rts-gmlc", DAY)
    units = tuple(map(_simplified, case.system.units))
    system = replace(case.system, units=units)
    return replace(case, system=system, initial=all_at_minimum(system), lost_load_usd_per_mwh=None)


def _simplified(unit: Unit) -> Unit:
    """Every start is cold, and the cost curve is the line between its ends.

    PyPSA can state blocks, but spends a binary on each, which makes it many times slower.
    """
    return replace(
        unit,
        curve_mw=(unit.curve_mw[0], unit.curve_mw[-1]),
        curve_usd_per_h=(unit.curve_usd_per_h[0], unit.curve_usd_per_h[-1]),
        start_costs=unit.start_costs[-1:],
    )


def _ours() -> tuple[Clock, Proven]:
    case = _case()
    with Clock().running() as clock:
        result = clear_day_ahead(case, options=SolveOptions(gap=GAP))
    return clock, Proven.of(result)


def _pypsa() -> tuple[Clock, Proven]:
    from benchmarks.peers.pypsa_network import commit

    return commit(_case(), GAP)
