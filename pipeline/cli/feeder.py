"""Commands that work on one distribution feeder."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from optimization.errors import InputError
from pipeline.cli import feeder_options as shared
from pipeline.cli.command import Command, importing

commands = typer.Typer()

Allocation = Literal["fair", "max-total"]


@commands.command(
    cls=Command, epilog="Example: flexmarket powerflow data/example/feeder/ieee123.dss"
)
def powerflow(
    master: shared.Master,
    out: shared.Out = Path("results"),
    load_scale: shared.LoadScale = 1.0,
    pv: shared.PvTable = None,
    pv_output: shared.PvOutput = 1.0,
    series: shared.Series = None,
    kvar: shared.Kvar = None,
    start: shared.Start = None,
    days: shared.Days = None,
    switching: shared.Switching = None,
    state: Annotated[
        str | None, typer.Option(metavar="NAME", help="The switching state to solve.")
    ] = None,
    min_voltage: shared.MinVoltage = None,
    max_voltage: shared.MaxVoltage = None,
    min_secondary_voltage: shared.MinSecondaryVoltage = None,
    max_secondary_voltage: shared.MaxSecondaryVoltage = None,
    nameplate_share: shared.NameplateShare = None,
    emergency: shared.Emergency = False,
    unbalance: shared.Unbalance = None,
    reverse_flow: shared.ReverseFlow = None,
    limits: shared.LimitTable = None,
    waive: shared.Waive = None,
) -> None:
    """Solve a feeder's three-phase power flow, and say which limits it breaks.

    Taps and capacitors stand where OpenDSS's controls leave them. Writes voltages.parquet,
    currents.parquet and summary.json.
    """
    with importing():
        from pipeline.outputs import Output
        from pipeline.single_feeder.options import Options
        from pipeline.single_feeder.setting import read_setting
        from pipeline.single_feeder.voltages import POWER_FLOW_FILES, write_power_flow

    options = Options.among(locals() | {"states": [] if state is None else [state]})
    output = Output(out, "powerflow", POWER_FLOW_FILES, options.files)
    output.check()
    write_power_flow(read_setting(options, one_state=True), output)


@commands.command(
    cls=Command,
    epilog="Example: flexmarket qualify data/example/feeder/master.dss "
    "--aggregators data/example/feeder/aggregators.csv --load-scale 0.6",
)
def qualify(
    master: shared.Master,
    aggregators: Annotated[
        Path,
        typer.Option(metavar="FILE", help="A table of aggregator, bus, phase, capacity_mw."),
    ],
    out: shared.Out = Path("results"),
    load_scale: shared.LoadScale = 1.0,
    envelope: Annotated[
        Literal["safe", "corner"],
        typer.Option(help="Hold the limits for every dispatch up to the caps, or only at them."),
    ] = "safe",
    allocation: Annotated[
        Allocation,
        typer.Option(help="Share the room by proportional fairness, or for the largest total."),
    ] = "fair",
    pv: shared.PvTable = None,
    pv_output: shared.PvOutput = 1.0,
    controls: Annotated[
        Literal["held", "acting"] | None,
        typer.Option(help="Whether taps and capacitors respond to the dispatch; held by default."),
    ] = None,
    series: shared.Series = None,
    kvar: shared.Kvar = None,
    start: shared.Start = None,
    days: shared.Days = None,
    switching: shared.Switching = None,
    states: Annotated[
        list[str] | None,
        typer.Option(
            "--state",
            metavar="NAME",
            help="A state in which the caps must hold; by default all of them. Repeatable.",
        ),
    ] = None,
    min_voltage: shared.MinVoltage = None,
    max_voltage: shared.MaxVoltage = None,
    min_secondary_voltage: shared.MinSecondaryVoltage = None,
    max_secondary_voltage: shared.MaxSecondaryVoltage = None,
    nameplate_share: shared.NameplateShare = None,
    emergency: shared.Emergency = False,
    unbalance: shared.Unbalance = None,
    reverse_flow: shared.ReverseFlow = None,
    limits: shared.LimitTable = None,
    waive: shared.Waive = None,
    voltage_step: shared.VoltageStep = None,
    either_bank_state: shared.EitherBankState = False,
    voltage_tolerance: shared.VoltageTolerance = None,
    rating_tolerance: shared.RatingTolerance = None,
) -> None:
    """Find how many MW each aggregator may export and import on a feeder.

    Taps and capacitors settle with the aggregators at zero, then hold or act. The usual limits
    are 0.95-1.05 pu on the primary and the secondaries, the ratings that the feeder's files state,
    and transformers' nameplates. Writes capacity.parquet, sites.parquet, limits.parquet,
    index.html and summary.json.
    """
    with importing():
        from pipeline.outputs import Output
        from pipeline.single_feeder.capacity import CAPACITY_FILES, write_capacity
        from pipeline.single_feeder.options import Options
        from pipeline.single_feeder.setting import read_setting

    if voltage_step is not None and controls != "acting":
        raise InputError("--voltage-step is a limit for --controls acting; give that too")
    if either_bank_state and controls != "acting":
        raise InputError("--either-bank-state is for --controls acting; give that too")
    options = Options.among(locals())
    output = Output(out, "qualify", CAPACITY_FILES, (aggregators, *options.files))
    output.check()
    write_capacity(read_setting(options), aggregators, envelope, allocation, controls, output)
