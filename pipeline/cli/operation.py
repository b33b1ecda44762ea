"""The commands that use a project's trained models: running a day, and judging the models."""

from pathlib import Path
from typing import Annotated

import typer

from optimization.errors import InputError
from pipeline.cli.command import Command
from pipeline.paths import MAIN_FEEDER

commands = typer.Typer()


@commands.command(cls=Command, epilog="Example: flexmarket daily --date 2020-10-05")
def daily(
    date: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The day to clear.")],
    days: Annotated[int, typer.Option(metavar="N", help="How many days, each after the last.")] = 1,
    forecast: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            show_default="the case's day-ahead series",
            help="time, and any columns of the case's day-ahead series.",
        ),
    ] = None,
    feeder_forecast: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TABLE",
            show_default="the feeder's own",
            help="A series, or 24 rows of hour, load, pv and availabilities. For a further feeder, "
            "NAME=TABLE. Repeatable.",
        ),
    ] = None,
    outages: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="unit, start, end, and optional max_mw and planned."),
    ] = None,
    previous: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", show_default="found by its date", help="The result of the day before."
        ),
    ] = None,
    initial: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Or the units' state at midnight, as in initial_status."),
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(metavar="NAME", show_default="learned", help="As simulate takes it."),
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="DIR", show_default="the project's", help="A models folder."),
    ] = None,
    no_feeders: Annotated[
        bool, typer.Option("--no-feeders", help="Leave out the feeders and their aggregators.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            show_default="daily/DATE in the project",
            help="The folder for the results. Several days each get a subfolder.",
        ),
    ] = None,
) -> None:
    """In a project: predict with its trained models, and clear a day-ahead market.

    Writes the requirement, response factors, qualified capacity, the market's tables and a
    briefing. It uses no actual from after noon of the day before, and is safe to run again.
    """
    from pipeline.inputs.cases import parse_date
    from pipeline.notes import print_notes
    from pipeline.operating.daily import Request, run_days
    from pipeline.pages.prices import shortage_list
    from pipeline.project.opened import Project

    forecasts = {}
    for each in feeder_forecast or ():
        name, _, table = ("", "", each) if Path(each).exists() else each.rpartition("=")
        if (name := name or MAIN_FEEDER) in forecasts:
            raise InputError(f"--feeder-forecast: the feeder {name} has two; write NAME=TABLE")
        forecasts[name] = Path(table)
    request = Request(
        first=parse_date(date),
        days=days,
        forecast=forecast,
        feeder_forecasts=forecasts,
        outages=outages,
        previous=previous,
        initial=initial,
        policy=policy,
        models=model,
        feeders=not no_feeders,
        out=out,
    )
    for result, was_there in run_days(Project.around(None, "daily"), request):
        summary = result.summary
        ((name, totals),) = summary["policies"].items()
        short = "; ".join(map(shortage_list, summary["shortages"][name].values())) or "nothing"
        print_notes(() if was_there else summary["notes"])
        print(
            f"{summary['date']}, {name}: ${totals['cost_usd']:,.0f}; short: {short}",
            f"{'Already up to date' if was_there else 'Results are'} in {result.folder}; "
            f"open {result.folder / 'index.html'}",
            sep="\n",
        )


@commands.command(
    cls=Command, epilog="Example: flexmarket evaluate models candidate --start 2020-10-01 --days 14"
)
def evaluate(
    models: Annotated[
        list[Path],
        typer.Argument(
            metavar="MODEL_DIR...",
            help="A project's models folder or a copy of it, or its policy or capacity. The first "
            "is the incumbent.",
        ),
    ],
    start: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The first day.")],
    days: Annotated[int, typer.Option(metavar="N", help="How many days; a week or more.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path(
        "results"
    ),
    case: Annotated[
        str | None,
        typer.Option("--case", metavar="CASE", show_default="the project's", help="The system."),
    ] = None,
    outages: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|random", show_default="as in training", help="As simulate takes them."
        ),
    ] = None,
    no_closed_loop: Annotated[
        bool, typer.Option("--no-closed-loop", help="Run no markets, which is much faster.")
    ] = False,
) -> None:
    """Score stored models on new days, side by side, and say: keep, retrain or replace.

    Writes summary.json, index.html, and tables of drift and of each day.
    """
    from pipeline.evaluating.evaluate import evaluate as run
    from pipeline.evaluating.page import verdict_line
    from pipeline.notes import print_notes

    options = {"case": case, "outages": outages, "closed_loop": not no_closed_loop}
    summary = run(models, start, days, out=out, workers=None, **options).summary  # type: ignore[arg-type]
    print_notes(summary["notes"])
    for name, part in summary["parts"].items():
        print(f"{name.capitalize()}: {verdict_line(part)}")
    print(f"Results are in {out}; open {out / 'index.html'}")
