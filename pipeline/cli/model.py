"""The commands that learn a requirement, and that predict with a stored model."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli.command import Command

commands = typer.Typer()


@commands.command(
    cls=Command,
    epilog="Example: flexmarket predict models/capacity data/example/feeder/profiles.csv "
    "--out caps.csv",
)
def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL_DIR", help="A model's folder.")],
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE",
            help="A feeder's forecast, scenarios or a series of forecasts: CSV, Parquet or xlsx.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A name ending in .csv or .parquet.")],
    day_ahead: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="If TABLE has scenarios' series: that day's day-ahead result."
        ),
    ] = None,
    actual: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="For a feeder: how the forecast's earlier days turned out, to adapt the margin.",
        ),
    ] = None,
) -> None:
    """Predict qualified capacities, response factors or an uncertainty requirement.

    Each prediction says whether its row lies outside the training range. `flexmarket clear`
    takes the capacities and the factors.
    """
    from pipeline.prediction import write_predictions

    rows, outside = write_predictions(model, table, out, day_ahead, actual)
    print(f"{rows:,} predictions are in {out}; {outside:,} are outside the training range")


@commands.command(
    cls=Command,
    epilog="Example: flexmarket requirement wind.csv --test-from 2024-01-01 --lead 60 --out band",
)
def requirement(
    series: Annotated[
        Path,
        typer.Argument(
            metavar="SERIES",
            help="A table of time and, for any of load, wind and solar, either NAME_forecast and "
            "NAME_actual, or NAME_error; or an operator's export.",
        ),
    ],
    test_from: Annotated[
        str, typer.Option(metavar="YYYY-MM-DD", help="The first day that is predicted and scored.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path(
        "results"
    ),
    lead: Annotated[
        int, typer.Option(metavar="MINUTES", help="A row uses no actual later than this before it.")
    ] = 60,
    coverage: Annotated[
        float, typer.Option(metavar="SHARE", help="Of the errors that the band is to hold.")
    ] = 0.95,
    daily_forecasts: Annotated[
        bool,
        typer.Option(
            "--daily-forecasts",
            help="A day's forecasts are all issued together, so a row may use the later ones.",
        ),
    ] = False,
    time_zone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help="The market's, such as Europe/Brussels. It sets hours and days."
        ),
    ] = None,
    estimator: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="Or a scikit-learn regressor, such as sklearn.ensemble.ExtraTreesRegressor.",
        ),
    ] = "lightgbm",
    seed: Annotated[int, typer.Option(metavar="S", help="Of every random choice.")] = 2020,
) -> None:
    """Learn the band that holds net load's forecast error, walking forward, with no network.

    It is scored beside a rolling histogram, linear quantile regression and a mosaic-style
    regression. Writes requirement.parquet, model/, summary.json and index.html.
    """
    from pipeline.notes import print_notes
    from pipeline.requirement.learning import learn_requirement

    summary = learn_requirement(
        series,
        test_from,
        lead_minutes=lead,
        coverage=coverage,
        daily_forecasts=daily_forecasts,
        time_zone=time_zone,
        estimator=estimator,
        out=out,
        seed=seed,
        workers=None,
    ).summary
    print_notes(summary["notes"])
    for name, own in summary["methods"].items():
        print(
            f"{name}: holds {own['coverage']:.1%} with {own['mw']:,.0f} MW; "
            f"interval score {own['interval_score']:,.0f}"
        )
    print(f"Results are in {out}; open {out / 'index.html'}")
