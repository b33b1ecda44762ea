"""The command that clears one market."""

from pathlib import Path
from typing import Annotated, Literal

import typer

commands = typer.Typer()


@commands.command(epilog="Example: flexmarket clear rts-gmlc --date 2020-07-10 --out july")
def clear(
    case: Annotated[
        str, typer.Argument(metavar="CASE", help="rts-gmlc, or a folder in RTS-GMLC's layout.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path(
        "results"
    ),
    design: Annotated[
        Literal["day-ahead", "energy-only"],
        typer.Option(help="Unit commitment with spinning reserve of 3 % of demand, or with none."),
    ] = "day-ahead",
    date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The day. [default: the first]")
    ] = None,
    gap: Annotated[
        float, typer.Option(metavar="G", help="Stop within this share of the optimum.")
    ] = 0.005,
    time_limit: Annotated[
        float, typer.Option(metavar="S", help="Seconds after which the best schedule is taken.")
    ] = 300,
) -> None:
    """Clear one day's market, price it and audit it.

    Writes summary.json, and prices, dispatch, flows, balance, batteries, awards and settlements.
    """
    from optimization import ReserveRule, SolveOptions, clear_day_ahead
    from pipeline.inputs.cases import load_case
    from pipeline.storage import output_folder
    from pipeline.stored import save_result

    options = SolveOptions(gap=gap, time_limit_s=time_limit)
    with output_folder(out) as folder:
        loaded, day = load_case(case, date)
        reserve = ReserveRule() if design == "day-ahead" else None
        result = clear_day_ahead(loaded, reserve=reserve, options=options)
        save_result(result, folder, design=design, date=day.isoformat())
    print(
        f"{day}: {result.status}; ${result.objective_usd:,.0f}, at most ${result.gap_usd:,.0f} "
        f"above the optimum; {result.violation_mwh:.1f} MWh of shortfall or surplus"
    )
    print(f"Results are in {out}")
