"""What flexmarket offers its users: public names, and commands."""

import typer

from pipeline.cli import app

PUBLIC = (
    *("pipeline", "training", "features"),
    *("optimization", "optimization.ac", "optimization.distribution"),
)


def commands(command=None, name="flexmarket"):
    """Every command and subcommand, with its name as typed."""
    command = command or typer.main.get_command(app)
    yield name, command
    for each in command.list_commands(None) if hasattr(command, "list_commands") else ():
        yield from commands(command.get_command(None, each), f"{name} {each}")
