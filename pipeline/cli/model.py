"""The command that predicts with a stored model."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli.command import Command

commands = typer.Typer()


@commands.command(
    cls=Command,
    epilog="Example: flexmarket predict models/capacity data/feeder_runs/forecast.parquet "
    "--out caps.csv",
)
def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL_DIR", help="A model's folder.")],
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="Feeder states or deployment scenarios: CSV, Parquet or xlsx."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A name ending in .csv or .parquet.")],
    day_ahead: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="If TABLE has scenarios' series: that day's day-ahead result."
        ),
    ] = None,
) -> None:
    """Predict qualified capacities or response factors, for a table of any length.

    Each prediction says whether its row lies outside the training range. `flexmarket clear`
    takes the output.
    """
    from pipeline.prediction import write_predictions

    rows, outside = write_predictions(model, table, out, day_ahead)
    print(f"{rows:,} predictions are in {out}; {outside:,} are outside the training range")
