"""Commands that make a DVC project, upgrade it, and run its stages."""

import importlib
from pathlib import Path
from typing import Annotated, Literal

import typer

from pipeline.cli.command import Command, importing

commands = typer.Typer()


@commands.command(cls=Command, epilog="Example: flexmarket init study --preset quick")
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to make the project.")],
    preset: Annotated[
        Literal["quick", "standard", "full", "paper"],
        typer.Option(help="How many days and scenarios."),
    ] = "standard",
) -> None:
    """Make a DVC project, with the example's data, in which `dvc repro` runs."""
    from pipeline.project.creation import create_project

    create_project(folder, preset)
    print(f"Made {folder}. Run `dvc repro` there, then open reports/index.html.")


@commands.command(cls=Command, epilog="Example: flexmarket upgrade --check")
def upgrade(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The project, or a folder within it.")
    ] = Path(),
    check: Annotated[
        bool, typer.Option("--check", help="Only say what would change, and exit 1 if anything.")
    ] = False,
) -> None:
    """Bring a project up to the installed release, and mend what keeps DVC from running in it.

    It rewrites dvc.yaml, dvc.lock and .flexmarket/. Params, data, models and your own stages stay.
    """
    from pipeline.notes import print_notes
    from pipeline.project.upgrade import plan_upgrade
    from pipeline.project.workspace import prepare_workspace

    plan = plan_upgrade(folder)
    copies = None if check or not plan.files else plan.apply()
    for line in [*plan.changes, *(() if check else prepare_workspace(plan.project))]:
        print(line)
    print_notes(plan.notes)
    if not plan.files:
        print("The project needs no upgrade.")
        return
    if stale := [name for name in plan.stale if name != "check"]:
        print(f"Stages whose code differs: {', '.join(stale)}")
        print("`dvc repro` then reruns them. To keep a stage's result, `dvc freeze` it first.")
    if check:
        print("Nothing was changed. Run `flexmarket upgrade` to do so.")
        raise typer.Exit(1)
    print(f"Upgraded; commit these files.{f' The earlier ones are in {copies}' * bool(copies)}")


@commands.command(cls=Command, hidden=True, epilog="Example: flexmarket stage day_ahead")
def stage(name: str, group: Annotated[str | None, typer.Argument()] = None) -> None:
    """Run one stage of dvc.yaml in this folder. It is for DVC to call."""
    with importing():
        from pipeline.execution.orphan import end_with_dvc
        from pipeline.project.running import prepare_stage

    end_with_dvc()
    params = prepare_stage(name, group)
    with importing():
        module = importlib.import_module(f"pipeline.stages.{name}")
    module.run(params, *([group] if group else []))
