"""The command that runs one study. Each folder of `pipeline.studies` is a subcommand."""

import ast
import importlib
import pkgutil
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from optimization.errors import InputError
from pipeline import studies
from pipeline.cli.command import Command

commands = typer.Typer()


def study_names() -> list[str]:
    """The studies that exist, found without importing them."""
    modules = (module.name for module in pkgutil.iter_modules(studies.__path__))
    return sorted(name.replace("_", "-") for name in modules if not name.startswith("_"))


def _summary(name: str) -> str:
    """The docstring of a study's package, read without importing it."""
    source = Path(studies.__path__[0], name.replace("-", "_"), "__init__.py")
    return ast.get_docstring(ast.parse(source.read_bytes())) or ""


class _Studies(TyperGroup):
    """Imports a study only when it is asked for."""

    def list_commands(self, ctx: Any) -> list[str]:
        return study_names()

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Studies"):
            formatter.write_dl([(name, _summary(name)) for name in study_names()])

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in study_names():
            raise InputError(f"there is no study '{cmd_name}'; choose: {', '.join(study_names())}")
        module = importlib.import_module(f"{studies.__name__}.{cmd_name.replace('-', '_')}")
        single = typer.Typer(add_completion=False, rich_markup_mode=None)
        single.command(cmd_name, cls=Command, epilog=f"Example: {module.EXAMPLE}")(module.study)
        return typer.main.get_command(single)


def _print_names(wanted: bool) -> None:
    if wanted:
        print("\n".join(study_names()))
        raise typer.Exit


_group = typer.Typer(
    cls=_Studies,
    no_args_is_help=True,
    subcommand_metavar="NAME [ARGS]...",
    epilog="Example: flexmarket study volt-var --out volt-var",
)
commands.add_typer(_group, name="study")


@_group.callback()
def study(
    names: Annotated[
        bool, typer.Option("--list", callback=_print_names, help="Print the studies' names.")
    ] = False,
) -> None:
    """Run one study, and write its summary.json, tables and index.html."""
