"""Commands that work on one distribution feeder."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from pipeline.cli.command import Command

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


@commands.command(
    cls=Command, epilog="Example: flexmarket powerflow data/example/feeder/ieee123.dss"
)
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
    from pipeline.outputs import Output
    from pipeline.single_feeder import POWER_FLOW_FILES, load, write_power_flow

    output = Output(out, "powerflow", POWER_FLOW_FILES, (master, pv))
    output.check()
    write_power_flow(load(master, pv, load_scale, pv_output), master, output)


@commands.command(
    cls=Command,
    epilog="Example: flexmarket qualify data/example/feeder/master.dss "
    "--aggregators data/example/feeder/aggregators.csv --load-scale 0.6",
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
    from pipeline.outputs import Output
    from pipeline.single_feeder import CAPACITY_FILES, load, write_capacity

    output = Output(out, "qualify", CAPACITY_FILES, (master, aggregators, pv))
    output.check()
    feeder = load(master, pv, load_scale, pv_output)
    write_capacity(feeder, aggregators, envelope, allocation, output)
