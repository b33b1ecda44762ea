"""Commands that work on one distribution feeder."""

from pathlib import Path
from typing import Annotated, Literal

import typer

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
    from pipeline.single_feeder import load, write_power_flow

    write_power_flow(load(master, pv, load_scale, pv_output), master, out)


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
    from pipeline.single_feeder import load, write_capacity

    write_capacity(load(master, pv, load_scale, pv_output), aggregators, envelope, allocation, out)
