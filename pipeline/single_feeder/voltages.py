"""What `flexmarket powerflow` does."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.distribution import TOLERANCE_PU, PowerFlow, Solution
from optimization.distribution.limits import Kind
from optimization.distribution.wiring import Wiring
from optimization.errors import InfeasibleError
from pipeline.inputs.faults import some
from pipeline.inputs.feeder_scales import FeederSeries
from pipeline.notes import print_notes
from pipeline.outputs import Output, table_files
from pipeline.single_feeder.caps import at_each_time
from pipeline.single_feeder.cautions import worst_limits
from pipeline.single_feeder.setting import Setting
from pipeline.storage import TableWriter

POWER_FLOW_FILES = table_files("voltages", "currents")

_VOLTAGES_A_PART = 250_000


def write_power_flow(setting: Setting, out: Output) -> None:
    """Solve the feeder, or each row of its series, and write the voltages and currents."""
    series = setting.series
    # Acting controls settle at each row's own load.
    (flow,) = setting.flows((), "held" if series is None else "acting")
    notes = [*setting.notes, *(() if series is None else setting.control_notes())]
    if (flow.feeder.nodes.primary & Wiring(flow.feeder).three_wire).any():
        notes.append(
            "vm_pu is to ground, but where the primary has three wires and no ground, its limits "
            "are on the voltages between phases"
        )
    print_notes(notes)
    totals = _Totals(flow)
    with out.writing() as folder:
        with (
            TableWriter(folder / "voltages.parquet") as voltages,
            TableWriter(folder / "currents.parquet") as currents,
        ):
            for time, solution in _solutions(flow, series):
                totals.add(solution)
                voltages.add(_voltages(solution, time))
                currents.add(_currents(solution, flow.limits.rating_a, time))
        if not any(totals.solved):
            where = setting.options.master if series is None else series.path
            raise InfeasibleError(f"{where}: the power flow has no solution: the voltage collapses")
        summary = totals.summary(series is not None)
        if series is not None and len(failed := series.time[~np.array(totals.solved)]):
            notes.append(
                f"{len(failed):,} of {len(series):,} times have no solution, and so blank "
                f"figures: {some(failed.strftime('%Y-%m-%d %H:%M'))}"
            )
            print_notes(notes[-1:])
        setting.write_summary(summary | {"notes": notes}, folder)
    _print(summary, len(flow.feeder.nodes.bus))
    print(f"Results are in {out.folder}")


def _solutions(
    flow: PowerFlow, series: FeederSeries | None
) -> Iterator[tuple[pd.DatetimeIndex | None, Solution]]:
    if series is None:
        yield None, flow.solve()
        return
    from pipeline.execution import with_progress

    size = max(_VOLTAGES_A_PART // len(flow.feeder.nodes.bus), 1)
    starts = range(0, len(series), size)
    for start in with_progress(
        starts, len(starts), f"Rows ({len(series):,}), in parts of {size:,}"
    ):
        part = series.part(slice(start, start + size))
        scales = {e: getattr(part, e) for e in ("load_scale", "reactive_scale", "pv_output")}
        yield part.time, flow.solve(**scales)


def _voltages(solution: Solution, time: pd.DatetimeIndex | None) -> pd.DataFrame:
    nodes = solution.feeder.nodes
    return at_each_time(pd.DataFrame({"bus": nodes.bus, "phase": nodes.phase}), time).assign(
        vm_pu=solution.vm_pu.ravel(),
        va_deg=np.angle(solution.voltage_pu, deg=True).ravel(),
        primary=np.tile(nodes.primary, len(solution.converged)),
    )


def _currents(solution: Solution, rating_a: Floats, time: pd.DatetimeIndex | None) -> pd.DataFrame:
    names = pd.DataFrame({"conductor": solution.feeder.conductors.names})
    return at_each_time(names, time).assign(
        current_a=solution.current_a.ravel(),
        rating_a=np.tile(np.where(np.isinf(rating_a), np.nan, rating_a), len(solution.converged)),
    )


class _Totals:
    """The summary's figures, gathered part by part."""

    def __init__(self, flow: PowerFlow) -> None:
        self._flow, self._low_pu, self._high_pu = flow, np.inf, -np.inf
        self._excess = np.full(len(flow.limits.names), -np.inf)
        self._head_mw, self._violating = np.zeros(len(flow.feeder.head_names)), 0
        self.solved: list[bool] = []

    def add(self, solution: Solution) -> None:
        """Take in these rows."""
        solved = solution.converged
        self.solved += solved.tolist()
        self._violating += int(solution.violated.sum())
        if solved.any():
            primary_pu = solution.vm_pu[solved][:, self._flow.feeder.nodes.primary]
            self._low_pu = min(self._low_pu, primary_pu.min())
            self._high_pu = max(self._high_pu, primary_pu.max())
            self._excess = np.maximum(self._excess, solution.excess[solved].max(axis=0))
            self._head_mw += solution.head_mw[solved].sum(axis=0)

    def summary(self, is_series: bool) -> dict[str, Any]:
        """The extremes over the rows that were solved, and their mean MW."""
        limits, head_mw = self._flow.limits, self._head_mw / sum(self.solved)
        by = self._excess * np.where(limits.kind == Kind.REVERSE_FLOW, limits.flow_base_mw, 1.0)
        broken = np.argsort(-self._excess, kind="stable")[: (self._excess > TOLERANCE_PU).sum()]
        counts = {
            "times": len(self.solved),
            "violating_times": self._violating,
            "unsolved_times": self.solved.count(False),
        }
        return {
            "min_primary_vm_pu": self._low_pu,
            "max_primary_vm_pu": self._high_pu,
            "head_mw": dict(zip(self._flow.feeder.head_names, head_mw, strict=True)),
            "within_limits": not self._violating,
            "violations": {limits.names[each]: by[each] for each in broken},
            **(counts if is_series else {}),
        }


def _print(summary: dict[str, Any], nodes: int) -> None:
    line = "the primary is at {min_primary_vm_pu:.4f}-{max_primary_vm_pu:.4f} pu; "
    line += "all limits hold" if summary["within_limits"] else "some limits are broken"
    if "times" in summary:
        line = "{times:,} times; " + line
        line += " at {violating_times:,} of the times" * (not summary["within_limits"])
    print(f"{nodes} nodes; {line.format_map(summary)}")
    if broken := summary["violations"]:
        print(f"The worst of {len(broken):,}, which summary.json lists: {worst_limits(broken)}")
