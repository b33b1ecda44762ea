"""Commands that work on one distribution feeder."""

import typer

commands = typer.Typer()
