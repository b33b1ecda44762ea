"""What a reader of the caps should know besides them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from optimization.distribution import PowerFlow
from optimization.distribution.power_flow import CONVERGENCE_PU
from pipeline.inputs.faults import some
from pipeline.inputs.feeder_scales import FeederSeries
from pipeline.single_feeder.caps import Caps

_MOST_NAMED = 5


def worst_limits(violations: Mapping[str, float]) -> str:
    """The first few of the limits that are broken, each with its excess."""

    def excess(name: str, by: float) -> str:
        if name.startswith("current"):
            return f"{by:.1%} of its rating"
        return f"{by:.4f} {'MW' if name.startswith('reverse flow') else 'pu'}"

    worst = list(violations.items())[:_MOST_NAMED]
    return ", ".join(f"{name} (by {excess(name, by)})" for name, by in worst)


def limit_cautions(caps: Caps) -> Iterator[str]:
    """Notes on the feeder's own violations, the tolerance, and a search that did not rest."""
    if broken := caps.existing_violations:
        yield (
            f"with no aggregator the feeder already breaks {len(broken):,} of its limits"
            f"{' at some time' * (caps.time is not None)}, which the caps worsen by no more than "
            f"the tolerance; limits.parquet lists them all, and the worst are: "
            f"{worst_limits(broken)}"
        )
    beyond = (caps.limits["in_bands"] - caps.limits["bound"]) * (
        caps.limits["allowed"] - caps.limits["bound"]
    )
    if len(by_bands := caps.limits.loc[(beyond > 0) & ~caps.limits["broken"], "limit"].unique()):
        yield (
            "the controls' own bands can break these limits, with no aggregator; the caps add at "
            f"most the tolerance to that: {some(by_bands)}"
        )
    if len(used := caps.limits.loc[caps.limits["uses_tolerance"], "limit"].unique()):
        yield f"the caps use the tolerance on these limits: {some(used)}"
    if not caps.converged:
        yield "the iteration did not come to rest: the caps hold, but may not be the largest"


def cautions(caps: Caps) -> Iterator[str]:
    """Notes on dead sites, on caps that are sums, and on rows that have no solution."""
    sites = caps.aggregators.sites
    if dead := [
        f"{sites[e].name} at {sites[e].bus}" for e in np.flatnonzero(caps.shares.ever_dead)
    ]:
        yield f"no source reaches these sites, so their MW do not qualify: {some(dead)}"
    names, counts = np.unique(caps.aggregators.names, return_counts=True)
    if len(split := names[counts > 1]):
        yield (
            "these aggregators' caps are sums over their sites, and are safe only if each site "
            f"keeps to its own cap in sites.parquet: {some(split)}"
        )
    if caps.time is not None and len(failed := caps.time[~caps.solved]):
        yield (
            f"{len(failed):,} of {len(caps.time):,} times have no solution, and so caps of zero: "
            f"{some(failed.strftime('%Y-%m-%d %H:%M'))}"
        )


def held_controls(
    caps: Caps, flows: Sequence[PowerFlow], series: FeederSeries | None
) -> Iterator[str]:
    """A note if it matters that the controls were held. Of a series, the fullest row is tried."""
    if not (movable := [flow for flow in flows if flow.feeder.controls]):
        return
    binding = caps.limits.loc[caps.limits["binds"], "limit"]
    row = int(caps.caps_mw.sum(axis=(0, 2)).argmax())
    if len(voltages := binding[binding.str.match("(upper|lower) voltage")]):
        why = f"{voltages.iloc[0]} binds"
    elif any(_moves(flow, caps, series, row) for flow in movable):
        why = "these caps would move them"
    else:
        return
    yield (
        f"taps and capacitors are held where they settle with no aggregator, and {why}; "
        "--controls acting finds the caps that hold once they respond"
    )


def _moves(flow: PowerFlow, caps: Caps, series: FeederSeries | None, row: int) -> bool:
    """Whether the controls rest elsewhere at the export caps, or the import caps, than at zero."""
    dispatch_mw = np.array([[0], [1], [-1]]) * caps.caps_mw[[0, 0, 1], row]
    if series is None:
        loading = flow.loading(flow.levels(dispatch_mw, None, None))
    else:
        state = series.part(slice(row, row + 1))
        levels = flow.levels(dispatch_mw, state.load_scale, state.pv_output)
        loading = flow.loading(levels, flow.reactive_levels(state.reactive_scale, len(levels)))
    _, settings, _ = flow.settler(loading, CONVERGENCE_PU)
    return bool((np.ptp(np.hstack([settings.tap, settings.closed]), axis=0) > 1e-9).any())
