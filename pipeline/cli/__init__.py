"""The `flexmarket` command. Each command imports its libraries only when it runs."""

import errno
import io
import os
import sys

import typer

from optimization.errors import FlexmarketError, InfeasibleError, InputError
from pipeline.cli import feeder, market, model, operation, project, simulation, study
from pipeline.interrupts import end_on_ctrl_c
from pipeline.replacing import NO_ROOM

_BAD_PLACE = (
    *(errno.EACCES, errno.EPERM, errno.EROFS, errno.ELOOP, errno.ENAMETOOLONG),
    *(errno.ENOENT, errno.ENOTDIR, errno.EISDIR),
)

app = typer.Typer(
    help="Deliverable ramping and feeder-safe DER capacity for electricity markets.",
    epilog="Example: flexmarket init my-study --preset quick",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(project.commands)
app.add_typer(operation.commands)
app.add_typer(market.commands)
app.add_typer(simulation.commands)
app.add_typer(model.commands)
app.add_typer(feeder.commands)
app.add_typer(study.commands)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit 2 on bad input, 3 when infeasible, and 1 on any other failure.

    Without `arguments` it is the process's own command, and Ctrl-C ends the process with 130.
    """
    if arguments is None:
        end_on_ctrl_c()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A user's name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(args=arguments, prog_name="flexmarket")
    except FlexmarketError as error:
        print(f"error: {error}", file=sys.stderr)
        codes = {InputError: 2, InfeasibleError: 3}
        sys.exit(next((code for kind, code in codes.items() if isinstance(error, kind)), 1))
    except OSError as error:
        if error.errno in NO_ROOM:
            cause = f"cannot write ({os.strerror(error.errno)}); make room, and run it again"
        elif error.errno in _BAD_PLACE and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        else:
            raise
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(1 if error.errno in NO_ROOM else 2)
