"""Commands that make a DVC project and run its stages."""

import gc
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer

commands = typer.Typer()


@commands.command(epilog="Example: flexmarket init study --preset quick")
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to make the project.")],
    preset: Annotated[
        Literal["quick", "standard", "paper"], typer.Option(help="How many days and scenarios.")
    ] = "standard",
) -> None:
    """Make a DVC project, with the example's data, in which `dvc repro` runs."""
    from pipeline.project import create_project

    create_project(folder, preset)
    print(f"Made {folder}. Run `dvc repro` there, then open reports/index.html.")


@commands.command(hidden=True, epilog="Example: flexmarket stage day_ahead")
def stage(name: str, group: Annotated[str | None, typer.Argument()] = None) -> None:
    """Run one stage of dvc.yaml in this folder. It is for DVC to call."""
    with _importing():
        from pipeline.execution.orphan import end_with_dvc
        from pipeline.inputs.params_file import read_params, tracked_by
        from pipeline.project import settle_bytecode

    end_with_dvc()
    settle_bytecode()
    params = tracked_by(read_params(Path("params.yaml")), name, Path("dvc.yaml"))
    with _importing():
        module = importlib.import_module(f"pipeline.stages.{name}")
    module.run(params, *([group] if group else []))


@contextmanager
def _importing() -> Iterator[None]:
    """Keep the garbage collector off the libraries' objects, which spares a stage half a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
