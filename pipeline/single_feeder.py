"""One feeder in one state: what `flexmarket powerflow` and `flexmarket qualify` do."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from optimization.distribution import Feeder, PowerFlow, Qualification, qualify
from optimization.distribution.qualification import Allocation, Envelope
from optimization.errors import InfeasibleError
from pipeline.inputs.aggregators import read_aggregators, read_pv
from pipeline.inputs.opendss import read_feeder
from pipeline.notes import print_notes
from pipeline.outputs import Output, table_files
from pipeline.storage import write_json, write_table

POWER_FLOW_FILES = table_files("voltages", "currents")
CAPACITY_FILES = table_files("capacity")


def load(master: Path, pv: Path | None, load_scale: float, pv_output: float) -> Feeder:
    """The feeder with its added PV. The reader's notes are printed."""
    units = read_pv(pv) if pv else ()
    feeder = read_feeder(master, units, load_scale=load_scale, pv_output=pv_output)
    print_notes(feeder.notes)
    return feeder


def write_power_flow(feeder: Feeder, master: Path, out: Output) -> None:
    """Solve it, and write its voltages and currents."""
    flow = PowerFlow(feeder)
    solution, nodes, conductors = flow.solve(), flow.feeder.nodes, flow.feeder.conductors
    if not solution.converged[0]:
        raise InfeasibleError(f"{master}: the power flow has no solution: the voltage collapses")
    vm_pu = solution.vm_pu[0]
    voltages = pd.DataFrame(
        {
            "bus": nodes.bus,
            "phase": nodes.phase,
            "vm_pu": vm_pu,
            "va_deg": np.angle(solution.voltage_pu[0], deg=True),
            "primary": nodes.primary,
        }
    )
    currents = pd.DataFrame(
        {
            "conductor": conductors.names,
            "current_a": solution.current_a[0],
            "rating_a": np.where(np.isfinite(conductors.rating_a), conductors.rating_a, np.nan),
        }
    )
    low_pu, high_pu = vm_pu[nodes.primary].min(), vm_pu[nodes.primary].max()
    summary = {
        "min_primary_vm_pu": low_pu,
        "max_primary_vm_pu": high_pu,
        "head_mw": dict(zip(flow.feeder.head_names, solution.head_mw[0], strict=True)),
        "within_limits": not solution.violated[0],
    }
    _write(out, {"voltages": voltages, "currents": currents}, summary, flow.feeder)
    verdict = "some limits are broken" if solution.violated[0] else "all limits hold"
    print(f"{len(vm_pu)} nodes; the primary is at {low_pu:.4f}-{high_pu:.4f} pu; {verdict}")
    print(f"Results are in {out.folder}")


def write_capacity(
    feeder: Feeder, aggregators: Path, envelope: Envelope, allocation: Allocation, out: Output
) -> None:
    """Qualify the aggregators under both allocations, and write the chosen one's caps."""
    offers = read_aggregators(aggregators, feeder=feeder)
    flow = PowerFlow(feeder, offers.sites)
    results = {
        rule: qualify(flow, offers.capacity_mw, envelope=envelope, allocation=rule)
        for rule in get_args(Allocation)
    }
    result = results[allocation]
    total_mw = {rule: float(each.qualified_mw.sum()) for rule, each in results.items()}
    capacity = pd.DataFrame(
        {
            "aggregator": offers.names,
            "capacity_mw": offers.capacity_mw,
            "qualified_mw": result.qualified_mw,
            "limited_by": result.limited_by,
        }
    )
    summary = {
        "envelope": envelope,
        "allocation": allocation,
        "capacity_mw": offers.capacity_mw.sum(),
        "qualified_mw": total_mw[allocation],
        "fairness_cost_mw": max(total_mw["max-total"] - total_mw["fair"], 0.0),
        "converged": result.converged,
        "existing_violations": result.existing_violations,
    }
    _write(out, {"capacity": capacity}, summary, flow.feeder)
    print_notes(_cautions(flow, result))
    print(capacity.to_string(index=False, float_format="{:.4f}".format))
    print(
        f"Qualified {total_mw[allocation]:.4f} of {summary['capacity_mw']:.4f} MW "
        f"({envelope}, {allocation}); fairness costs {summary['fairness_cost_mw']:.4f} MW"
    )
    print(f"Results are in {out.folder}")


def _cautions(flow: PowerFlow, result: Qualification) -> Iterator[str]:
    """What a reader of the caps should know besides."""
    if broken := result.existing_violations:
        worst = ", ".join(f"{name} (by {by:.4f} pu)" for name, by in list(broken.items())[:5])
        yield (
            f"with no aggregator the feeder already breaks {len(broken)} of its limits, which the "
            f"caps do not worsen; summary.json lists them all, and the worst are: {worst}"
        )
    nodes = flow.feeder.nodes
    for site in flow.aggregators:
        if not nodes.primary[nodes.terminals(site)[0][0]]:
            yield (
                f"{site.name} is not on the primary: its own voltage is not limited, nor is its "
                "transformer's current unless the feeder's files state a rating"
            )
    if not result.converged:
        yield "the iteration did not come to rest: the caps hold, but may not be the largest"


def _write(
    out: Output, tables: dict[str, pd.DataFrame], summary: dict[str, Any], feeder: Feeder
) -> None:
    state = ("load_scale", "pv_output", "taps", "capacitor_steps", "notes")
    with out.writing() as folder:
        for name, table in tables.items():
            write_table(table, folder / f"{name}.parquet")
        summary = summary | {name: getattr(feeder, name) for name in state}
        write_json(summary, folder / "summary.json")
