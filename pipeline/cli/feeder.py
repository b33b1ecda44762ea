"""Commands that work on one distribution feeder."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

import typer

from pipeline.notes import print_notes

if TYPE_CHECKING:
    from pandas import DataFrame

    from optimization.distribution import Feeder, PowerFlow, Qualification

commands = typer.Typer()

Allocation = Literal["fair", "max-total"]
Master = Annotated[
    Path, typer.Argument(metavar="MASTER.dss", help="The feeder's OpenDSS master file.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
LoadScale = Annotated[float, typer.Option(metavar="X", help="Multiplies every load.")]
PvTable = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="PV units to add: pv, bus, phase, capacity_mw, volt_var."),
]
PvOutput = Annotated[float, typer.Option(metavar="X", help="Multiplies every PV unit's output.")]


@commands.command(epilog="Example: flexmarket powerflow data/example/feeder/ieee123.dss")
def powerflow(
    master: Master,
    out: Out = Path("results"),
    load_scale: LoadScale = 1.0,
    pv: PvTable = None,
    pv_output: PvOutput = 1.0,
) -> None:
    """Solve a feeder's three-phase power flow.

    Taps and capacitors stand where OpenDSS's controls leave them. Writes voltages.parquet,
    currents.parquet and summary.json.
    """
    import numpy as np
    import pandas as pd

    from optimization.distribution import PowerFlow
    from optimization.errors import InfeasibleError

    flow = PowerFlow(_feeder(master, pv, load_scale, pv_output))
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
    print(f"Results are in {out}")


@commands.command(
    epilog="Example: flexmarket qualify data/example/feeder/master.dss "
    "--aggregators data/example/feeder/aggregators.csv --load-scale 0.6"
)
def qualify(
    master: Master,
    aggregators: Annotated[
        Path,
        typer.Option(metavar="FILE", help="A table of aggregator, bus, phase, capacity_mw."),
    ],
    out: Out = Path("results"),
    load_scale: LoadScale = 1.0,
    envelope: Annotated[
        Literal["safe", "corner"],
        typer.Option(help="Hold the limits for every dispatch up to the caps, or only at them."),
    ] = "safe",
    allocation: Annotated[
        Allocation,
        typer.Option(help="Share the room by proportional fairness, or for the largest total."),
    ] = "fair",
    pv: PvTable = None,
    pv_output: PvOutput = 1.0,
) -> None:
    """Find how many MW each aggregator may offer on a feeder.

    Taps and capacitors settle with the aggregators at zero, then hold. The limits are
    0.95-1.05 pu on the primary, and the current ratings that the feeder's files state. Writes
    capacity.parquet and summary.json.
    """
    import pandas as pd

    from optimization import distribution
    from pipeline.inputs.aggregators import read_aggregators

    feeder = _feeder(master, pv, load_scale, pv_output)
    offers = read_aggregators(aggregators, feeder=feeder)
    flow = distribution.PowerFlow(feeder, offers.sites)
    results = {
        rule: distribution.qualify(flow, offers.capacity_mw, envelope=envelope, allocation=rule)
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
    print(f"Results are in {out}")


def _feeder(master: Path, pv: Path | None, load_scale: float, pv_output: float) -> "Feeder":
    from pipeline.inputs.aggregators import read_pv
    from pipeline.inputs.opendss import read_feeder

    units = read_pv(pv) if pv else ()
    feeder = read_feeder(master, units, load_scale=load_scale, pv_output=pv_output)
    print_notes(feeder.notes)
    return feeder


def _cautions(flow: "PowerFlow", result: "Qualification") -> Iterator[str]:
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
    out: Path, tables: dict[str, "DataFrame"], summary: dict[str, Any], feeder: "Feeder"
) -> None:
    from pipeline.storage import output_folder, write_json, write_table

    state = ("load_scale", "pv_output", "taps", "capacitor_steps", "notes")
    with output_folder(out) as folder:
        for name, table in tables.items():
            write_table(table, folder / f"{name}.parquet")
        summary = summary | {name: getattr(feeder, name) for name in state}
        write_json(summary, folder / "summary.json")
