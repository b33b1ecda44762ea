"""The options that `powerflow` and `qualify` share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


def _figure(metavar: str, most: float | None, text: str) -> Any:
    """The upper bound catches volts and percentages."""
    return typer.Option(metavar=metavar, min=0, max=most, help=text)


Master = Annotated[
    Path, typer.Argument(metavar="MASTER.dss", help="The feeder's OpenDSS master file.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
LoadScale = Annotated[
    float, typer.Option(metavar="X", help="Multiplies every load, in a series too.")
]
PvTable = Annotated[Path | None, _file("PV units to add: pv, bus, phase, capacity_mw, volt_var.")]
PvOutput = Annotated[
    float, typer.Option(metavar="X", help="Multiplies every PV unit's irradiance, in a series too.")
]

Series = Annotated[
    Path | None,
    _file(
        "Solve every row of a table of time and either load, a multiple of all loads, or each "
        "load's kW. Give the master file to follow its own load shapes."
    ),
]
Kvar = Annotated[Path | None, _file("The loads' kvar, in a table like that of --series.")]
Start = Annotated[
    str | None, typer.Option(metavar="YYYY-MM-DD", help="The first day of the series to solve.")
]
Days = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=3660, help="How many of its days to solve.")
]
Switching = Annotated[Path | None, _file("A table of switching states: state, switch, closed.")]

MinVoltage = Annotated[float | None, _figure("PU", 2, "The primary's lowest; 0.95 by default.")]
MaxVoltage = Annotated[float | None, _figure("PU", 2, "The primary's highest; 1.05 by default.")]
MinSecondaryVoltage = Annotated[
    float | None, _figure("PU", 2, "The lowest at 1 kV or less; by default the primary's.")
]
MaxSecondaryVoltage = Annotated[
    float | None, _figure("PU", 2, "The highest at 1 kV or less; by default the primary's.")
]
NameplateShare = Annotated[
    float | None,
    _figure("X", 5, "The share of its kVA that an unrated transformer may carry; 1 by default."),
]
Emergency = Annotated[
    bool, typer.Option("--emergency", help="Use emergency ratings, where the files state them.")
]
Unbalance = Annotated[
    float | None,
    _figure(
        "SHARE", 0.25, "The most negative-sequence voltage, such as 0.02; no limit by default."
    ),
]
ReverseFlow = Annotated[
    float | None,
    _figure("MW", None, "The most through each line back to the substation; no limit by default."),
]
LimitTable = Annotated[Path | None, _file("A table of limit and value: pu, amperes, or waive.")]
Waive = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LIMIT",
        help="A limit, bus, element or pattern that does not count; or secondaries; or "
        "nameplates. Repeatable.",
    ),
]
VoltageStep = Annotated[
    float | None,
    _figure("PU", 0.5, "The most a voltage may move before acting controls do; 0.06 by default."),
]
EitherBankState = Annotated[
    bool,
    typer.Option(
        "--either-bank-state",
        help="With acting controls, a switched capacitor may begin in any state that its control "
        "allows, and not only as it settled.",
    ),
]
VoltageTolerance = Annotated[
    float | None,
    _figure("PU", 0.05, "The least room that a voltage limit leaves; 0.003 by default."),
]
RatingTolerance = Annotated[
    float | None,
    _figure("SHARE", 0.5, "The least room that a rating leaves; 0.01 by default."),
]
